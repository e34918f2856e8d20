//! Joins that contradict a foreign key, and keys that are not unique.

use super::Report;
use crate::support::Engine;

const SCHEMA: &str = "
    CREATE TABLE person (id $KEY, surname VARCHAR(20));
    CREATE TABLE account (
        id $KEY, login VARCHAR(20) NOT NULL UNIQUE, nick VARCHAR(20), person_id INTEGER UNIQUE,
        FOREIGN KEY (person_id) REFERENCES person (id)
    );
    CREATE TABLE team (id $KEY, name VARCHAR(20) NOT NULL UNIQUE);
    CREATE TABLE seat (
        team_id INTEGER, account_id INTEGER,
        FOREIGN KEY (team_id) REFERENCES team (id), FOREIGN KEY (account_id) REFERENCES account (id)
    );
    CREATE TABLE named_seat (
        team VARCHAR(20), login VARCHAR(20),
        FOREIGN KEY (team) REFERENCES team (name), FOREIGN KEY (login) REFERENCES account (login)
    );
    CREATE TABLE loose_seat (team_id INTEGER, nick VARCHAR(20))";

/// A mapping whose groups have this related table, and this end of the rule for `members`.
fn groups(seats: &str, members: &str) -> String {
    format!(
        "
  User:
    sql: {{ table: account }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
  Group:
    sql:
      table: team
      related:
        seats: {{ {seats} }}
    id: id
    attributes:
      - {{ scim: displayName, backend: name }}
      - {{ scim: members, refers_to: User, backend: {members} }}"
    )
}

pub fn a_key_and_a_member_column_that_are_swapped_are_errors(engine: Engine) {
    let database = engine.database(SCHEMA);
    let check = |seats, members| Report::of(&database.url, &groups(seats, members));

    check("table: seat, key: account_id", "seats.team_id").errors(&[
        &["`seat.account_id`", "`account.id`", "`key: team_id`"],
        &["`seat.team_id`", "`team.id`", "`account_id`"],
    ]);
    check("table: seat, key: team_id", "seats.account_id").is_clean();
}

pub fn a_foreign_key_to_another_column_needs_references_or_by(engine: Engine) {
    let database = engine.database(SCHEMA);
    let check = |seats, members| Report::of(&database.url, &groups(seats, members));

    check("table: named_seat, key: team", "seats.login").errors(&[
        &["`named_seat.team`", "`references: name`"],
        &["`named_seat.login`", "`by: login`"],
    ]);
    check(
        "table: named_seat, key: team, references: name",
        "seats.login, by: login",
    )
    .is_clean();
}

pub fn a_foreign_key_in_the_main_table_needs_references(engine: Engine) {
    let database = engine.database(SCHEMA);
    let check = |references: &str| {
        let users = format!(
            "
  User:
    sql:
      table: account
      related:
        person: {{ table: person, key: id{references} }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: name.familyName, backend: person.surname }}"
        );
        Report::of(&database.url, &users)
    };

    check("").errors(&[&["`account.person_id`", "`references: person_id`"]]);
    check(", references: person_id").is_clean();
}

pub fn tables_that_share_a_key_may_be_joined_by_it(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE party (id INTEGER PRIMARY KEY);
        CREATE TABLE staff (id INTEGER PRIMARY KEY, login VARCHAR(20), FOREIGN KEY (id) REFERENCES party (id));
        CREATE TABLE driver (id INTEGER PRIMARY KEY, FOREIGN KEY (id) REFERENCES staff (id));
        CREATE TABLE phone (party_id INTEGER, digits VARCHAR(20), FOREIGN KEY (party_id) REFERENCES party (id));
        CREATE TABLE permit (driver_id INTEGER, class VARCHAR(20), FOREIGN KEY (driver_id) REFERENCES driver (id))",
    );
    let users = "
  User:
    sql:
      table: staff
      related:
        phones: { table: phone, key: party_id }
        permits: { table: permit, key: driver_id }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: externalId, backend: id }
      - { scim: phoneNumbers, backend: phones.digits }
      - { scim: entitlements, backend: permits.class }";

    Report::of(&database.url, users).is_clean();
}

pub fn an_id_must_be_unique_among_the_rows_in_scope(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (login VARCHAR(20), kind VARCHAR(20));
        INSERT INTO account VALUES ('ada', 'person'), ('bob', 'person'), ('ada', 'robot'), (NULL, 'ghost')",
    );
    let check = |condition: &str| {
        let users = format!(
            "
  User:
    sql: {{ table: account, where: \"{condition}\" }}
    id: login
    attributes:
      - {{ scim: userName, backend: login }}"
        );
        Report::of(&database.url, &users)
    };

    check("kind <> 'ghost'").errors(&[&["`account.login`", "1 value", "`distinct: true`"]]);
    check("kind <> 'robot'").errors(&[&["`account.login`", "no value in 1 row"]]);
    check("kind = 'person'")
        .errors(&[])
        .warnings(&[&["`account.login`", "no unique key"]]);

    database.execute("CREATE UNIQUE INDEX one_of_a_kind ON account (kind, login)");
    check("kind = 'person'").is_clean();
}

pub fn a_column_that_a_reference_holds_must_be_unique(engine: Engine) {
    let database = engine.database(SCHEMA);
    database.execute("INSERT INTO account (login, nick) VALUES ('ada', 'a'), ('bob', 'b')");
    let mapping = groups("table: loose_seat, key: team_id", "seats.nick, by: nick");

    Report::of(&database.url, &mapping)
        .errors(&[])
        .warnings(&[&["`account.nick`", "no unique key"]]);

    database.execute("UPDATE account SET nick = 'a'");
    Report::of(&database.url, &mapping).errors(&[&["`account.nick`", "`by`", "1 value"]]);
}

//! Keys and other values that the gateway generates for new rows.

use super::serve;
use crate::support::{Engine, Site, concurrently, json, replace, user};

const SCHEMA: &str = "
    CREATE TABLE account (id INTEGER NOT NULL PRIMARY KEY, login VARCHAR(20), guid CHAR(32));
    CREATE TABLE team (id $KEY, name VARCHAR(20));
    CREATE TABLE seat (
        id INTEGER NOT NULL PRIMARY KEY, team INTEGER NOT NULL, account INTEGER NOT NULL, app VARCHAR(9),
        login VARCHAR(20), team_name VARCHAR(20), place INTEGER, since $TIMESTAMP, token $BYTES
    );
    CREATE TABLE ids (name VARCHAR(20) PRIMARY KEY, n INTEGER NOT NULL)";

fn mapping(users: &str, seats: &str) -> String {
    format!(
        "
version: 1
resources:
  User:
    sql: {{ table: account, new_row: {{ {users} }} }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
  Group:
    sql:
      table: team
      related:
        seats: {{ table: seat, key: team, match: {{ app: hr }}, new_row: {{ {seats} }} }}
    id: id
    attributes:
      - {{ scim: displayName, backend: name }}
      - {{ scim: members, backend: seats.account, refers_to: User }}"
    )
}

pub fn a_counter_is_made_advanced_and_moved_past_the_table(engine: Engine) {
    let users = "id: { counter: ids.n, row: { name: account } }";
    let seats = "id: { counter: ids.n, row: { name: seat }, holds: next }";
    let (database, site) = serve(engine, SCHEMA, &mapping(users, seats));
    database.execute(
        "INSERT INTO account (id, login) VALUES (7, 'old'); INSERT INTO ids VALUES ('seat', 50)",
    );

    let body = user("dry", json!({})).to_string();
    site.config
        .expect(0, &["explain", Site::TENANT, "POST", "/Users", &body]);
    let users = concurrently(4, |index| site.user(&format!("u{index}")));
    site.group("Payroll", &[&users[0], &users[1]]);

    assert_eq!(
        database.rows("SELECT id FROM account"),
        ["10", "11", "7", "8", "9"]
    );
    assert_eq!(database.rows("SELECT id FROM seat"), ["50", "51"]);
    assert_eq!(
        database.rows("SELECT * FROM ids"),
        ["account|11", "seat|52"]
    );
}

pub fn a_sequence_gives_the_key_where_the_database_has_one(engine: Engine) {
    let (sequence, key) = match engine {
        Engine::Sqlite => ("", "1"),
        Engine::Postgres | Engine::MariaDb => ("CREATE SEQUENCE account_seq START WITH 40", "40"),
    };
    let schema = format!("{SCHEMA}; {sequence}");
    let (database, site) = serve(
        engine,
        &schema,
        &mapping("id: { sequence: account_seq }", "id: max"),
    );

    let body = user("dry", json!({})).to_string();
    site.config
        .expect(0, &["explain", Site::TENANT, "POST", "/Users", &body]);

    assert_eq!(site.user("ada").id(), key);
    assert_eq!(database.row("SELECT id FROM account"), key);
}

pub fn link_rows_get_computed_values(engine: Engine) {
    let seats = "id: max, since: now, token: uuid, login: { copy: User.login }, team_name: { copy: Group.name }, \
                 place: { sql: 'SELECT count(*) + 1 FROM seat WHERE team = :team' }";
    let (database, site) = serve(engine, SCHEMA, &mapping("id: max, guid: uuid", seats));
    let users = concurrently(3, |index| site.user(&format!("u{index}")));

    site.group("Payroll", &[&users[0], &users[2]]);

    assert_eq!(
        database.rows("SELECT id, length(guid) FROM account"),
        ["1|32", "2|32", "3|32"]
    );
    assert_eq!(
        database.rows("SELECT login, team_name, app FROM seat"),
        ["u0|Payroll|hr", "u2|Payroll|hr"]
    );
    let filled = "SELECT id, place, length(token) FROM seat WHERE since > '2020-01-01'";
    assert_eq!(database.rows(filled), ["1|1|16", "2|2|16"]);
}

pub fn a_key_from_max_inherits_nothing(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, &mapping("id: max", "id: max"));
    let ada = site.user("ada");
    site.group("Admins", &[&ada]);
    database.execute(
        "DELETE FROM account; INSERT INTO seat (id, team, account, app) VALUES (9, 1, 1, 'crm')",
    );

    let bob = site.user("bob");

    assert!(bob.values("groups").is_empty());
    assert_eq!(database.rows("SELECT app FROM seat"), ["crm"]);
}

pub fn a_write_never_changes_two_rows_with_one_id(engine: Engine) {
    let schema = SCHEMA.replacen(" PRIMARY KEY", "", 1);
    let generated = mapping("", "id: max");
    let statements = "update: 'UPDATE account SET login = :login WHERE id = :id', \
                      delete: 'DELETE FROM account WHERE id = :id'";
    for mapping in [generated.replace("new_row: {  }", statements), generated] {
        let (database, site) = serve(engine, &schema, &mapping);
        database.execute("INSERT INTO account (id, login) VALUES (1, 'ada'), (1, 'bob')");

        site.patch("/Users/1", &[replace("userName", "eve")])
            .error(503)
            .mentioning("not unique");
        site.delete("/Users/1").error(503);

        assert_eq!(database.rows("SELECT login FROM account"), ["ada", "bob"]);
    }
}

//! Leavers lose access, newcomers inherit nothing, and no row is lost.

use super::serve;
use crate::suite::{Fixture, Person};
use crate::support::{Engine, Staff, json, patch_of, remove, replace};

const ACCOUNTS: &str = "
version: 1
resources:
  User:
    sql:
      table: account
      related:
        badge: { table: badge, key: login }
        desk: { table: desk, key: login }
    id: login
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: status, values: { A: true, T: false }, default: true }
      - { scim: title, backend: title }
      - { scim: userType, backend: kind }
      - { scim: nickName, backend: badge.label }
      - { scim: locale, backend: desk.locale }
  Group:
    sql:
      table: team
      related:
        seats: { table: seat, key: team_no }
    id: team_no
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.login, refers_to: User }";

/// Only `payslip` has a foreign key.
const SCHEMA: &str = "
    CREATE TABLE account (
        login VARCHAR(20) PRIMARY KEY, status CHAR(1), title VARCHAR(20), kind VARCHAR(20),
        CONSTRAINT policy_17 CHECK (title <> 'forbidden')
    );
    CREATE TABLE badge (login VARCHAR(20) PRIMARY KEY, label VARCHAR(20) NOT NULL);
    CREATE TABLE desk (login VARCHAR(20) PRIMARY KEY, locale VARCHAR(20) NOT NULL, note VARCHAR(20));
    CREATE TABLE team (team_no $KEY, name VARCHAR(20));
    CREATE TABLE seat (team_no INTEGER NOT NULL, login VARCHAR(20) NOT NULL);
    CREATE TABLE payslip (login VARCHAR(20) NOT NULL REFERENCES account (login))";

pub fn a_disable_leaves_out_what_only_the_database_refuses(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, ACCOUNTS);
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));
    let changes = [
        replace("title", "forbidden"),
        replace("userType", "Former"),
        replace("active", false),
    ];
    site.patch(&ada.path(), &changes[..2]).error(400);

    site.patch(&ada.path(), &changes).expect(200);

    assert_eq!(
        database.rows("SELECT * FROM account"),
        ["ada|T|Clerk|Former"]
    );
    site.gateway
        .logged(&["provisioning", "dropped", "title", "200"]);
}

pub fn a_disable_in_bulk_leaves_out_what_does_not_fit(engine: Engine) {
    let (staff, site) = Staff::served(engine);
    let ada = site.user("ada");
    site.user("bob");
    let data = patch_of(&[replace("userName", "bob"), replace("active", false)]);

    let results = site.bulk(&[json!({ "method": "PATCH", "path": ada.path(), "data": data })]);

    assert_eq!(results[0]["status"], "200");
    let is_active = |login| staff.person(login).map(|it: Person| it.active);
    assert_eq!(
        [is_active("ada"), is_active("bob")],
        [Some(false), Some(true)]
    );
}

pub fn a_delete_that_a_foreign_key_blocks_disables_the_account(engine: Engine) {
    let mut schemas = vec![SCHEMA.to_owned()];
    // MariaDB has no deferred constraints.
    if !matches!(engine, Engine::MariaDb) {
        let key = "REFERENCES account (login)";
        schemas.push(SCHEMA.replace(key, &format!("{key} DEFERRABLE INITIALLY DEFERRED")));
    }
    for schema in schemas {
        let (database, site) = serve(engine, &schema, ACCOUNTS);
        let ada = site.user_with("ada", json!({ "nickName": "Addy" }));
        database.execute("INSERT INTO payslip VALUES ('ada')");

        site.delete(&ada.path()).error(409).mentioning("disabled");

        assert_eq!(database.rows("SELECT status FROM account"), ["T"]);
        assert_eq!(database.rows("SELECT label FROM badge"), ["Addy"]);
        assert_eq!(site.read(&ada)["active"], false);
    }
}

pub fn a_reused_key_inherits_no_rows(engine: Engine) {
    let schema = SCHEMA.replace(
        "$KEY",
        match engine {
            // A plain rowid, which SQLite gives out again.
            Engine::Sqlite => "INTEGER PRIMARY KEY",
            Engine::Postgres | Engine::MariaDb => "$KEY",
        },
    );
    let (database, site) = serve(engine, &schema, ACCOUNTS);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user_with(name, json!({ "nickName": "Root" })));
    let eve = site.user("eve");
    site.group("Admins", &[&ada, &bob]);
    site.group("Staff", &[&eve]);
    database.execute("DELETE FROM account WHERE login <> 'eve'");

    site.user("ada");
    site.change(&eve, &[replace("userName", "bob")]);

    assert_eq!(database.rows("SELECT * FROM seat"), ["2|bob"]);
    assert!(database.rows("SELECT * FROM badge").is_empty());

    database.execute("DELETE FROM team WHERE name = 'Staff'");
    let payroll = site.group("Payroll", &[]);
    assert!(site.read(&payroll).values("members").is_empty());
}

pub fn clearing_a_required_column_keeps_a_row_that_holds_more(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, ACCOUNTS);
    let ada = site.user_with("ada", json!({ "nickName": "Addy", "locale": "fi" }));
    database.execute("UPDATE desk SET note = 'not yours'");

    site.patch(&ada.path(), &[remove("locale")])
        .refused(400, "invalidValue")
        .mentioning("locale");
    site.change(&ada, &[remove("nickName")]);

    assert_eq!(database.rows("SELECT * FROM desk"), ["ada|fi|not yours"]);
    assert!(database.rows("SELECT * FROM badge").is_empty());
}

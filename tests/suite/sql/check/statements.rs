//! The operator's own statements.

use super::Report;
use crate::support::Engine;

pub const SCHEMA: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20) NOT NULL, title VARCHAR(20), hash VARCHAR(99), origin CHAR(1) NOT NULL);
    CREATE TABLE team (id $KEY, name VARCHAR(20));
    CREATE TABLE seat (team_id INTEGER, account_id INTEGER, origin CHAR(1) NOT NULL);
    CREATE VIEW v_accounts AS SELECT DISTINCT id, login, title FROM account;
    CREATE VIEW v_teams AS SELECT DISTINCT id, name FROM team;
    CREATE VIEW v_seats AS SELECT DISTINCT team_id, account_id FROM seat";

pub const USERS: &str = r#"
  User:
    sql:
      query: SELECT id, login, title FROM account
      create: INSERT INTO account (login, title, origin) VALUES (:login, :title, 'S')
      update:
        - { when: [login, title], run: "UPDATE account SET login = :login, title = :title WHERE id = :id" }
        - { when: [secret], run: "UPDATE account SET hash = :secret WHERE id = :id" }
      delete: DELETE FROM account WHERE id = :id
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: title }
      - { scim: password, backend: secret, format: bcrypt }"#;

pub fn each_statement_is_prepared(engine: Engine) {
    let database = engine.database(SCHEMA);
    Report::of(&database.url, USERS).is_clean();

    let mistaken = USERS
        .replace("SET hash", "SET hsah")
        .replace("DELETE FROM", "DELETE FORM");
    Report::of(&database.url, &mistaken).errors(&[&["`update`", "hsah"], &["`delete`"]]);
}

pub fn a_field_that_no_statement_takes_is_named(engine: Engine) {
    let database = engine.database(SCHEMA);
    let unchangeable = USERS
        .replace("[login, title]", "[login]")
        .replace(", title = :title", "");

    Report::of(&database.url, &unchangeable)
        .errors(&[])
        .warnings(&[&["`title`", "501"]]);

    let on_create = unchangeable.replace("backend: title", "backend: title, apply: create");
    Report::of(&database.url, &on_create).is_clean();

    let never_written = unchangeable.replace(":title", "NULL");
    Report::of(&database.url, &never_written)
        .errors(&[&["`title`", "no statement takes"]])
        .warnings(&[]);
}

pub fn a_statement_that_could_erase_a_write_only_field_is_warned_of(engine: Engine) {
    let database = engine.database(SCHEMA);

    for condition in ["", "when: [secret, title], "] {
        Report::of(&database.url, &USERS.replace("when: [secret], ", condition))
            .errors(&[])
            .warnings(&[&["`:secret`", "NULL", "`when: [secret]`"]]);
    }

    let kept = USERS
        .replace("when: [secret], ", "")
        .replace("= :secret", "= COALESCE(:secret, hash)");
    Report::of(&database.url, &kept).is_clean();
}

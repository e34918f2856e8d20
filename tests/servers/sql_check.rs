//! `scimgate check --live`, on what SQLite lacks: accounts, enumerations, sequences and procedures.

use crate::suite::sql::check::rights::users_in;
use crate::suite::sql::check::{Report, codes, rights, statements};
use crate::support::Engine;
use crate::support::account::Account;

macro_rules! on_server {
    ($name:ident, $engine:expr) => {
        mod $name {
            instantiate!($engine, sql_check in crate:
                codes_are_compared_with_the_labels_of_an_enumeration,
                each_missing_right_is_named,
                a_table_that_is_only_cleared_must_be_readable,
                the_table_beside_a_query_must_be_readable,
                sequences_and_counters_need_rights_too,
                a_computed_column_of_a_view_cannot_be_updated,
                a_statement_needs_its_own_rights,
                an_account_that_only_reads_views_and_calls_procedures_passes,
            );
        }
    };
}

on_server!(postgres, crate::support::Engine::Postgres);
on_server!(mariadb, crate::support::Engine::MariaDb);

const GROUPS: &str = "
  Group:
    sql:
      table: team
      create: none
      update: none
      delete: none
      related:
        seats: { table: seat, key: team_id }
    id: id
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.account_id, refers_to: User }";

pub fn codes_are_compared_with_the_labels_of_an_enumeration(engine: Engine) {
    let labels = "ENUM ('active', 'on leave', 'won''t return')";
    let database = engine.database(&match engine {
        Engine::Postgres => format!(
            "CREATE TYPE standing AS {labels};
            CREATE TABLE account (id $KEY, login VARCHAR(20), status standing)"
        ),
        _ => format!("CREATE TABLE account (id $KEY, login VARCHAR(20), status {labels})"),
    });
    let check = |rule: &str| Report::of(&database.url, &codes::users(&[rule]));

    check("{ scim: active, backend: status, values: { Active: true, won't return: false } }")
        .errors(&[&["`Active`", "`active`, `on leave`, `won't return`"]])
        .warnings(&[&["`active` (0 rows), `on leave` (0 rows)"]]);
    check("{ backend: status, constant: new }").errors(&[&["`constant`", "`on leave`"]]);
    check("{ scim: active, backend: status }").errors(&[&["`true`", "`values`"], &["`false`"]]);
    let matched = codes::users(&["{ scim: externalId, backend: id }"])
        .replace("where:", "match: { status: gone }, where:");
    Report::of(&database.url, &matched).errors(&[&["`gone`", "`on leave`"]]);
    check("{ scim: active, backend: status, values: { active: true, on leave: true, won't return: false } }")
        .is_clean();
}

pub fn each_missing_right_is_named(engine: Engine) {
    let database = engine.database(rights::SCHEMA);
    let account = Account::new(&database);
    account.grant(&["SELECT ON account", "SELECT ON team", "SELECT ON seat"]);
    account.grant(&["UPDATE (login) ON account", "INSERT (login) ON account"]);
    let mapping = [rights::USERS, GROUPS].concat();

    Report::of(&account.url, &mapping).errors(&[
        &["INSERT", "`account`", "`create: none`"],
        &["UPDATE (status) on `account`", "`update: none`"],
        &["DELETE on `account`", "`delete: none`"],
        &["INSERT", "`seat`", "`add: none`"],
        &["DELETE on `seat`", "`remove: none`"],
    ]);

    account.grant(&[
        "UPDATE (status) ON account",
        "INSERT (status, title, kind) ON account",
        "INSERT, DELETE ON seat",
    ]);
    let mapping = mapping.replacen("    id: id", "    id: id\n    on_delete: disable", 1);
    if engine == Engine::Postgres {
        Report::of(&account.url, &mapping).errors(&[&["USAGE", "`account_id_seq`"]]);
        account.grant(&["USAGE ON SEQUENCE account_id_seq"]);
    }
    Report::of(&account.url, &mapping).is_clean();
}

pub fn a_table_that_is_only_cleared_must_be_readable(engine: Engine) {
    let database = engine.database(rights::SCHEMA);
    let account = Account::new(&database);
    account.grant(&["ALL ON account", "DELETE, INSERT ON seat"]);
    let related = "related: { seats: { table: seat, key: account_id } }";
    let mapping = users_in(&["table: account", "create: none", related]);

    Report::of(&account.url, &mapping).errors(&[&["`seat` cannot be read", "denied"]]);

    account.grant(&["SELECT (account_id) ON seat"]);
    Report::of(&account.url, &mapping).is_clean();
}

pub fn the_table_beside_a_query_must_be_readable(engine: Engine) {
    let database = engine.database(rights::SCHEMA);
    database.execute("CREATE VIEW people AS SELECT * FROM account");
    let account = Account::new(&database);
    account.grant(&["SELECT ON people", "UPDATE, DELETE ON account"]);
    let mapping = users_in(&[
        "table: account",
        "query: SELECT * FROM people",
        "create: none",
    ]);

    Report::of(&account.url, &mapping).errors(&[&["`account` cannot be read", "denied"]]);

    account.grant(&["SELECT (id) ON account"]);
    Report::of(&account.url, &mapping).is_clean();
}

pub fn sequences_and_counters_need_rights_too(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (id INTEGER PRIMARY KEY, login VARCHAR(20), status CHAR(1), kind CHAR(1), title VARCHAR(20));
        CREATE TABLE ids (name VARCHAR(20) PRIMARY KEY, last_id INTEGER);
        INSERT INTO ids VALUES ('account', 4);
        CREATE SEQUENCE numbers",
    );
    let account = Account::new(&database);
    account.grant(&["ALL ON account", "SELECT ON ids", "SELECT ON numbers"]);
    let check = |source: &str| {
        let new_row = format!("new_row: {{ id: {source} }}");
        Report::of(&account.url, &users_in(&["table: account", &new_row]))
    };
    let counter = "{ counter: ids.last_id, row: { name: account } }";

    check("{ sequence: numbers }").errors(&[&["`numbers`"]]);
    check("{ sequence: missing }").errors(&[&["`missing`"]]);
    check(counter).errors(&[&["UPDATE (last_id) on `ids`"]]);

    account.grant(&["ALL ON numbers", "UPDATE ON ids"]);
    check("{ sequence: numbers }").is_clean();
    check(counter).is_clean();

    assert_eq!(database.row("SELECT last_id FROM ids"), "4");
    let next = match engine {
        Engine::Postgres => "SELECT nextval('numbers')",
        _ => "SELECT nextval(numbers)",
    };
    assert_eq!(database.row(next), "1");
}

pub fn a_computed_column_of_a_view_cannot_be_updated(engine: Engine) {
    let database = engine.database(rights::SCHEMA);
    database.execute(
        "CREATE VIEW people AS SELECT id, login, upper(status) AS status, kind, title FROM account",
    );

    Report::of(&database.url, &users_in(&["table: people", "create: none"]))
        .errors(&[&["UPDATE (status) on `people`"]]);
}

#[test]
fn postgres_row_locks_and_row_security_are_checked() {
    let database = Engine::Postgres.database(rights::SCHEMA);
    let account = Account::new(&database);
    account.grant(&["SELECT, DELETE ON account"]);
    let mapping = "
  User:
    sql: { table: account, create: none }
    id: id
    attributes:
      - { scim: userName, backend: login, apply: create }";

    Report::of(&account.url, mapping).errors(&[&["lock", "`account`", "UPDATE"]]);

    account.grant(&["UPDATE (title) ON account"]);
    database.execute(
        "ALTER TABLE account ENABLE ROW LEVEL SECURITY;
        CREATE POLICY reading ON account FOR SELECT USING (true)",
    );
    Report::of(&account.url, mapping).errors(&[&["DELETE on `account`", "policy"]]);

    database.execute("CREATE POLICY writing ON account USING (true)");
    Report::of(&account.url, mapping).errors(&[]);
}

pub fn a_statement_needs_its_own_rights(engine: Engine) {
    let database = engine.database(statements::SCHEMA);
    let account = Account::new(&database);
    account.grant(&["SELECT, INSERT, UPDATE ON account"]);
    if engine == Engine::Postgres {
        account.grant(&["USAGE ON SEQUENCE account_id_seq"]);
    }

    Report::of(&account.url, statements::USERS).errors(&[&["`delete`", "denied"]]);
}

pub fn an_account_that_only_reads_views_and_calls_procedures_passes(engine: Engine) {
    let database = engine.database(statements::SCHEMA);
    let account = Account::new(&database);
    account.grant(&[
        "SELECT ON v_accounts",
        "SELECT ON v_teams",
        "SELECT ON v_seats",
    ]);
    let procedures = [
        ("add_account", "a TEXT, b TEXT"),
        ("set_account", "a INTEGER, b TEXT, c TEXT"),
        ("set_password", "a INTEGER, b TEXT"),
        ("drop_account", "a INTEGER"),
        ("seat_account", "a INTEGER, b INTEGER, c TEXT"),
        ("unseat_account", "a INTEGER, b INTEGER"),
        ("forbidden", "a INTEGER"),
    ];
    let body = "INSERT INTO team (name) VALUES ('called')";
    for (name, parameters) in procedures {
        database.execute(&match engine {
            Engine::Postgres => format!(
                "CREATE PROCEDURE {name}({parameters}) LANGUAGE sql SECURITY DEFINER AS $$ {body} $$;
                REVOKE ALL ON PROCEDURE {name} FROM PUBLIC"
            ),
            _ => format!("CREATE PROCEDURE {name}({parameters}) {body}"),
        });
        if name != "forbidden" {
            account.grant(&[&format!("EXECUTE ON PROCEDURE {name}")]);
        }
    }
    let mapping = r#"
  User:
    sql:
      query: SELECT * FROM v_accounts
      create: CALL add_account(:login, :title)
      update:
        - { when: [login, title], run: "CALL set_account(:id, :login, coalesce(:title, 'a, b'))" }
        - { when: [secret], run: "call set_password (:id, :secret)" }
      delete: CALL drop_account(:id)
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: title }
      - { scim: password, backend: secret, format: bcrypt }
  Group:
    sql:
      table: v_teams
      create: none
      update: none
      delete: none
      related:
        seats:
          table: v_seats
          key: team_id
          add: CALL seat_account(:team_id, :account_id, ')')
          remove: CALL unseat_account(:team_id, :account_id)
    id: id
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.account_id, refers_to: User }"#;
    let with_delete = |call| Report::of(&account.url, &mapping.replace("drop_account(:id)", call));

    Report::of(&account.url, mapping).is_clean();
    with_delete("drop_acount(:id)").errors(&[&["`delete`", "drop_acount"]]);
    with_delete("drop_account(:id, :login)").errors(&[&["`delete`", "drop_account"]]);
    with_delete("forbidden(:id)").errors(&[&["`delete`", "forbidden", "EXECUTE"]]);

    assert!(database.rows("SELECT * FROM team").is_empty());
}

#[test]
fn postgres_does_not_write_while_it_plans_a_statement() {
    let database = Engine::Postgres.database(rights::SCHEMA);
    database.execute(
        "CREATE FUNCTION purge() RETURNS integer LANGUAGE sql AS 'DELETE FROM account; SELECT 1';
        CREATE FUNCTION mislabelled() RETURNS integer IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN purge(); END'",
    );

    Report::of(
        &database.url,
        &users_in(&["table: account", "after: SELECT mislabelled()"]),
    )
    .errors(&[]);

    assert_eq!(database.row("SELECT login FROM account"), "ada");
}

//! Whether the account may make the writes that the mapping can need.

use super::Report;
use crate::support::account::Account;
use crate::support::mariadb::MariaDb;
use crate::support::{Database, Engine};

pub const SCHEMA: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20), status CHAR(1), kind CHAR(1), title VARCHAR(20));
    CREATE TABLE team (id $KEY, name VARCHAR(20));
    CREATE TABLE seat (team_id INTEGER, account_id INTEGER);
    INSERT INTO account (login, status) VALUES ('ada', 'A')";

pub const USERS: &str = "
  User:
    sql:
      table: account
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: status, values: { A: true, T: false } }
      - { scim: title, backend: title, apply: create }
      - { backend: kind, constant: E }";

/// `USERS`, with these lines in place of its `table`.
pub fn users_in(lines: &[&str]) -> String {
    USERS.replace("table: account", &lines.join("\n      "))
}

pub fn the_check_changes_no_row_or_sequence_and_fires_no_trigger(engine: Engine) {
    let database = engine.database(SCHEMA);
    database.execute("CREATE VIEW people AS SELECT * FROM account");
    // A sequence and a MyISAM table keep what a rollback would undo.
    database.execute(match engine {
        Engine::Postgres => {
            "CREATE SEQUENCE calls; CREATE VIEW fired AS SELECT 1 FROM calls WHERE is_called;
            CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('calls'); RETURN NULL; END $$;
            CREATE TRIGGER noted BEFORE INSERT OR UPDATE OR DELETE ON account FOR EACH STATEMENT EXECUTE FUNCTION note()"
        }
        Engine::MariaDb => {
            "CREATE TABLE fired (n INTEGER) ENGINE = MyISAM;
            CREATE TRIGGER added BEFORE INSERT ON account FOR EACH ROW INSERT INTO fired VALUES (1);
            CREATE TRIGGER altered BEFORE UPDATE ON account FOR EACH ROW INSERT INTO fired VALUES (2);
            CREATE TRIGGER removed BEFORE DELETE ON account FOR EACH ROW INSERT INTO fired VALUES (3)"
        }
        Engine::Sqlite => {
            "CREATE TABLE fired (n INTEGER);
            CREATE TRIGGER added BEFORE INSERT ON account BEGIN SELECT RAISE(ABORT, 'fired'); END"
        }
    });
    let file = || std::fs::read(database.url.strip_prefix("sqlite://")?).ok();
    let before = (database.dump(&["account"]), file());

    let given = [
        "table: account",
        "after: [\"INSERT INTO account (login) VALUES ('x')\", DELETE FROM account WHERE 1 = 1]",
    ];
    Report::of(&database.url, USERS).is_clean();
    Report::of(&database.url, &users_in(&given)).is_clean();
    if engine != Engine::Sqlite {
        Report::of(&database.url, &users_in(&["table: people"])).is_clean();
    }

    assert_eq!((database.dump(&["account"]), file()), before);
    assert!(database.rows("SELECT * FROM fired").is_empty());
    if engine == Engine::Sqlite {
        database.execute("DROP TRIGGER added");
    }
    database.execute("INSERT INTO account (login) VALUES ('bob')");
    if engine == Engine::Postgres {
        assert_eq!(database.row("SELECT last_value FROM account_id_seq"), "2");
    }
    assert_eq!(database.row("SELECT max(id) FROM account"), "2");
}

pub fn a_view_that_cannot_be_written_needs_none(engine: Engine) {
    let database = engine.database(SCHEMA);
    database.execute("CREATE VIEW people AS SELECT DISTINCT * FROM account");

    Report::of(&database.url, &users_in(&["table: people"])).errors(&[
        &["INSERT", "`people`", "`create: none`"],
        &["UPDATE", "`people`", "`update: none`"],
        &["DELETE", "`people`", "`delete: none`"],
    ]);

    let read_only = users_in(&[
        "table: people",
        "create: none",
        "update: none",
        "delete: none",
    ]);
    Report::of(&database.url, &read_only).errors(&[]);
}

pub fn a_generated_column_cannot_be_written(engine: Engine) {
    let computed = "status CHAR(1) GENERATED ALWAYS AS (upper(title)) STORED";
    let schema = SCHEMA.replace("status CHAR(1)", computed);
    let (tables, _) = schema.split_once("INSERT").unwrap();
    let database = engine.database(tables.trim());

    Report::of(&database.url, USERS).errors(&[&["INSERT"], &["UPDATE (status)"]]);
}

pub fn a_read_only_database_is_one_error(engine: Engine) {
    // The setting is the whole server's.
    let server = (engine == Engine::MariaDb).then(MariaDb::private);
    let database = match &server {
        Some(server) => server.database(SCHEMA),
        None => engine.database(SCHEMA),
    };
    let url = read_only_url(&database);

    Report::of(&url, USERS).errors(&[&["read-only", "`none`"]]);

    let none = [
        "table: account",
        "create: none",
        "update: none",
        "delete: none",
    ];
    Report::of(&url, &users_in(&none)).errors(&[]);
    if engine == Engine::MariaDb {
        // An administrator is exempt.
        Report::of(&database.url, USERS).is_clean();
    }
}

fn read_only_url(database: &Database) -> String {
    match database.engine {
        Engine::Postgres => format!("{}?options[default_transaction_read_only]=on", database.url),
        Engine::MariaDb => {
            let account = Account::new(database);
            account.grant(&["ALL ON account"]);
            database.execute("SET GLOBAL read_only = 1");
            account.url
        }
        Engine::Sqlite => format!("{}?mode=ro", database.url),
    }
}

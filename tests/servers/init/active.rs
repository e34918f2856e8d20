//! `init` never guesses what disables a user.

use super::{ENGINES, init_answering, init_for};
use crate::support::{Config, Engine, Json, assert_mentions, json, replace, user};

const THREE_CODES: &str = "
CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL UNIQUE, status INTEGER NOT NULL DEFAULT 1, locked_at $TIMESTAMP);
INSERT INTO users (login, status) VALUES ('a', 1), ('b', 1), ('waiting', 2), ('gone', 3);";

#[test]
fn a_status_that_the_application_does_not_use_is_only_listed() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE site_users (id $KEY, user_login VARCHAR(40) NOT NULL, user_status INTEGER NOT NULL DEFAULT 0);
             INSERT INTO site_users (user_login) VALUES ('a'), ('b');",
        );
        let drafted = init_for(&database);
        drafted.assert_refuses_to_disable("a");
        assert_mentions(drafted.undecided(), &["`user_status`: 0 (2 rows)"]);

        drafted.scim.user_with("c", json!({ "active": true }));
        drafted
            .scim
            .post("/Users", &user("d", json!({ "active": false })))
            .error(400);
        assert_eq!(
            database.rows("SELECT user_login, user_status FROM site_users"),
            ["a|0", "b|0", "c|0"]
        );
    }
}

#[test]
fn numbered_codes_are_listed_with_their_counts_and_nobody_reads_as_active() {
    for engine in ENGINES {
        let drafted_from = engine.database(THREE_CODES);
        let drafted = init_for(&drafted_from);
        drafted.assert_refuses_to_disable("a");
        assert_eq!(drafted.scim.user_named("gone")["active"], Json::Null);
        assert_mentions(
            drafted.undecided(),
            &[
                "`status`: 1 (2 rows), 2 (1 row), 3 (1 row)",
                "`locked_at`: NULL (4 rows)",
            ],
        );
        assert!(!drafted.output.contains("Which of these"));
    }
}

#[test]
fn on_a_terminal_it_asks_until_the_answers_fit() {
    for engine in ENGINES {
        let database = engine.database(THREE_CODES);
        let drafted = init_answering(&database, &["7", "1", "one", "1", "1", "3"]);
        assert_mentions(
            &drafted.output,
            &[
                "1. `status`: 1 (2 rows)",
                "a number from 1 to 2",
                "a whole number",
                "does not let a user in",
            ],
        );
        assert_eq!(drafted.undecided(), "");

        for name in ["waiting", "gone"] {
            assert_eq!(drafted.scim.user_named(name)["active"], false);
        }
        drafted.disable("a");
        drafted.scim.user("new");
        assert_eq!(
            database.rows("SELECT login, status FROM users"),
            ["a|3", "b|1", "gone|3", "new|1", "waiting|2"]
        );
    }
}

#[test]
fn an_unfinished_answer_settles_nothing() {
    let database = Engine::Sqlite.database(THREE_CODES);
    for answers in [&[""][..], &["1", "1", ""], &["1"]] {
        init_answering(&database, answers).assert_refuses_to_disable("a");
    }
}

#[test]
fn json_output_asks_nothing_and_lists_what_is_undecided() {
    let database = Engine::Sqlite.database(THREE_CODES);
    let command = format!("scimgate init acme --json --backend '{}'", database.url);
    let output: Json = super::on_terminal(&Config::default(), &command, &[])
        .parse()
        .unwrap();
    assert_eq!(
        (&output["mapping"], &output["ready"]),
        (&json!("acme"), &json!(false))
    );
    assert_mentions(
        output["undecided"][0].as_str().unwrap(),
        &["What disables a user"],
    );
}

#[test]
fn a_time_can_be_named_as_an_expiry_or_as_a_lock() {
    for engine in ENGINES {
        for (meaning, is_active_before_it) in [("1", true), ("2", false)] {
            let database = engine.database(
                "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL, valid_until $TIMESTAMP);
                 INSERT INTO users (login, valid_until) VALUES ('a', NULL), ('b', '2099-01-01 00:00:00');",
            );
            let drafted = init_answering(&database, &["1", meaning]);
            assert_eq!(drafted.scim.user_named("b")["active"], is_active_before_it);
            drafted.disable("a");
            assert_eq!(
                database.row("SELECT login FROM users WHERE valid_until < '2098-01-01'"),
                "a"
            );
        }
    }
}

#[test]
fn a_plain_switch_needs_no_question() {
    let cases = [
        ("enabled BOOLEAN NOT NULL", "TRUE", "NOT enabled"),
        ("is_disabled BOOLEAN", "NULL", "is_disabled"),
        ("active CHAR(1) NOT NULL", "'Y'", "active = 'N'"),
        ("deactivated SMALLINT NOT NULL", "0", "deactivated = 1"),
    ];
    for engine in ENGINES {
        for (column, value, is_disabled) in cases {
            let database = engine.database(&format!(
                "CREATE TABLE users (login VARCHAR(40) PRIMARY KEY, mfa_enabled BOOLEAN, {column});
                 INSERT INTO users VALUES ('a', TRUE, {value}), ('b', NULL, {value});"
            ));
            let drafted = init_for(&database);
            assert_eq!(drafted.undecided(), "");
            assert_eq!(drafted.scim.user_named("a")["active"], true);

            drafted.disable("a");
            drafted.scim.user("c");
            let disabled = format!("SELECT login FROM users WHERE {is_disabled}");
            assert_eq!(database.rows(&disabled), ["a"]);
            drafted
                .scim
                .change(&drafted.scim.user_named("a"), &[replace("active", true)]);
            assert_eq!(database.rows(&disabled), [""; 0]);
        }
    }
}

#[test]
fn a_switch_elsewhere_or_with_a_rival_is_not_plain() {
    let schemas = [
        "CREATE TABLE users (id $KEY, login VARCHAR(40), is_active BOOLEAN DEFAULT TRUE, prohibit_login BOOLEAN DEFAULT FALSE);",
        "CREATE TABLE users (id $KEY, login VARCHAR(40), enabled BOOLEAN DEFAULT FALSE);",
        "CREATE TABLE users (id $KEY, login VARCHAR(40));
         CREATE TABLE user_profile (user_id INTEGER PRIMARY KEY, first_name VARCHAR(40), enabled BOOLEAN);",
    ];
    for schema in schemas {
        let database =
            Engine::Postgres.database(&format!("{schema} INSERT INTO users (login) VALUES ('a');"));
        init_for(&database).assert_refuses_to_disable("a");
    }
}

#[test]
fn in_another_language_the_columns_that_hold_codes_are_offered() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE benutzer (nr $KEY, kennung VARCHAR(40) NOT NULL UNIQUE, gesperrt CHAR(1) NOT NULL DEFAULT 'N');
         INSERT INTO benutzer (kennung, gesperrt) VALUES ('a', 'N'), ('b', 'N'), ('c', 'J');",
    );
    let drafted = super::init(&["--backend", &database.url, "--users-table", "benutzer"]);
    drafted.assert_refuses_to_disable("a");
    assert_mentions(drafted.undecided(), &["`gesperrt`: N (2 rows), J (1 row)"]);
}

#[test]
fn an_empty_field_can_be_named_as_either_state() {
    let cases = [
        (["1", "on", "''"], ["a|", "b|", "new|on"]),
        (["1", "''", "on"], ["a|on", "b|on", "new|"]),
    ];
    for engine in ENGINES {
        for (answers, expected) in cases {
            let database = engine.database(
                "CREATE TABLE users (id $KEY, login VARCHAR(40), status VARCHAR(2) NOT NULL DEFAULT 'on');
                 INSERT INTO users (login, status) VALUES ('a', 'on'), ('b', '');",
            );
            let drafted = init_answering(&database, &answers);
            assert_mentions(&drafted.output, &["Type '' for empty text"]);
            drafted.disable("a");
            drafted.disable("b");
            drafted.scim.user("new");
            assert_eq!(database.rows("SELECT login, status FROM users"), expected);
        }
    }
}

//! Drafts for views, and for accounts that may not write everything.

use super::{ENGINES, init, init_for};
use crate::support::account::Account;
use crate::support::{Database, Engine, assert_mentions, json, replace};

const STAFF: &str = "
CREATE TABLE staff (id $KEY, login VARCHAR(40) NOT NULL UNIQUE, first_name VARCHAR(40) NOT NULL, enabled BOOLEAN NOT NULL);
INSERT INTO staff (login, first_name, enabled) VALUES ('a', 'Ada', TRUE), ('b', 'Bo', TRUE);";

/// The URL of a new account that has only these rights, each as `RIGHTS ON table`.
fn account_with(database: &Database, rights: &[&str]) -> String {
    let account = Account::new(database);
    account.grant(rights);
    account.url
}

#[test]
fn a_table_is_preferred_to_a_view_of_it() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{STAFF} CREATE VIEW active_users AS SELECT * FROM staff WHERE enabled;"
        ));
        let drafted = init_for(&database);
        assert_mentions(
            &drafted.output,
            &[
                "The users are in `staff`",
                "--users-table: `active_users`",
                "a view",
            ],
        );
    }
}

#[test]
fn a_view_that_cannot_be_written_is_served_for_reading() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{STAFF} CREATE VIEW people AS SELECT DISTINCT id, login, enabled FROM staff;"
        ));
        let drafted = init(&["--backend", &database.url, "--users-table", "people"]);
        drafted.assert_refuses_to_create();
        assert_mentions(
            drafted.undecided(),
            &["changing and disabling users", "deleting users"],
        );

        let a = drafted.scim.user_named("a");
        drafted
            .scim
            .patch(&a.path(), &[replace("active", false)])
            .error(400);
        drafted.scim.delete(&a.path()).error(501);
    }
}

#[test]
fn an_account_that_sees_only_a_view_disables_through_it() {
    for engine in [Engine::Postgres, Engine::MariaDb] {
        let database = engine.database(&format!(
            "{STAFF} CREATE VIEW people AS SELECT id, login, enabled FROM staff;"
        ));
        let drafted = init(&[
            "--backend",
            &account_with(&database, &["SELECT, UPDATE ON people"]),
        ]);
        drafted.disable("a");
        assert_eq!(
            database.row("SELECT login FROM staff WHERE NOT enabled"),
            "a"
        );
    }
}

#[test]
fn what_the_account_may_not_do_is_switched_off() {
    for engine in [Engine::Postgres, Engine::MariaDb] {
        let database = engine.database(STAFF);
        let drafted = init(&[
            "--backend",
            &account_with(&database, &["SELECT, UPDATE ON staff"]),
        ]);
        drafted.assert_refuses_to_create();
        assert_mentions(drafted.undecided(), &["deleting users (`delete: none`)"]);
        drafted.disable("a");
        assert_eq!(
            database.row("SELECT login FROM staff WHERE NOT enabled"),
            "a"
        );

        let drafted = init(&["--backend", &account_with(&database, &["SELECT ON staff"])]);
        assert_mentions(drafted.undecided(), &["changing and disabling users"]);
        assert_eq!(drafted.scim.user_named("a")["active"], false);
    }
}

#[test]
fn a_missing_right_leaves_the_other_writes_on() {
    let database = Engine::MariaDb.database(STAFF);
    let url = account_with(&database, &["SELECT, INSERT, UPDATE ON staff"]);
    let drafted = init(&["--backend", &url]);
    let c = drafted
        .scim
        .user_with("c", json!({ "name": { "givenName": "Cy" } }));
    drafted.scim.delete(&c.path()).error(501);
    assert_eq!(
        database.row("SELECT first_name FROM staff WHERE NOT enabled"),
        "Cy"
    );
}

#[test]
fn a_generated_column_is_only_read() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL, enabled BOOLEAN NOT NULL,
                 display_name VARCHAR(40) GENERATED ALWAYS AS (upper(login)) STORED)",
        );
        let drafted = init_for(&database);
        let ada = drafted
            .scim
            .user_with("ada", json!({ "displayName": "Ada" }));
        assert_eq!(ada["displayName"], "ADA");
        drafted.disable("ada");
    }
}

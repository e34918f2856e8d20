//! Drafts for schemas that are more than one table of users with a generated key.

use super::{ENGINES, init_answering, init_for};
use crate::support::{ENTERPRISE, Engine, GROUP, assert_mentions, json, refs, remove, replace};

#[test]
fn the_login_is_in_a_table_that_the_account_refers_to() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE entity (entity_id $KEY, name VARCHAR(40) NOT NULL, type VARCHAR(10) NOT NULL, UNIQUE (type, name));
             CREATE TABLE app_user (user_id $KEY, entity_id INTEGER NOT NULL UNIQUE REFERENCES entity (entity_id),
                 password_hash VARCHAR(80), email_address VARCHAR(80), disabled BOOLEAN NOT NULL DEFAULT FALSE);
             CREATE TABLE app_group (group_id $KEY, entity_id INTEGER NOT NULL UNIQUE REFERENCES entity (entity_id));
             CREATE TABLE app_group_member (group_id INTEGER NOT NULL REFERENCES app_group (group_id),
                 member_id INTEGER NOT NULL REFERENCES entity (entity_id));
             INSERT INTO entity (name, type) VALUES ('red', 'GROUP'), ('blue', 'GROUP'), ('old', 'USER');
             INSERT INTO app_group (entity_id) VALUES (1), (2);
             INSERT INTO app_user (entity_id) VALUES (3);",
        );
        let drafted = init_for(&database);
        let scim = &drafted.scim;
        let ada = scim.user("ada");
        scim.group("green", &[&ada, &scim.user_named("old")]);
        drafted.disable("ada");
        assert_eq!(
            database.row(
                "SELECT name, type FROM entity JOIN app_user USING (entity_id) WHERE disabled"
            ),
            "ada|USER"
        );
        assert_eq!(
            database.rows("SELECT member_id FROM app_group_member"),
            ["3", "4"]
        );

        scim.destroy(&ada);
        assert_eq!(
            database.rows("SELECT name, type FROM entity"),
            ["blue|GROUP", "green|GROUP", "old|USER", "red|GROUP"]
        );
    }
}

#[test]
fn names_are_in_a_person_and_a_shared_department_is_only_read() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE department (id $KEY, name VARCHAR(40));
             CREATE TABLE person (id $KEY, first_name VARCHAR(40), email VARCHAR(80));
             CREATE TABLE account (id $KEY, login VARCHAR(40) NOT NULL, person_id INTEGER NOT NULL, department_id INTEGER);
             INSERT INTO department (name) VALUES ('Sales');
             INSERT INTO person (first_name) VALUES ('Contact'), ('Olga');
             INSERT INTO account (login, person_id, department_id) VALUES ('old', 2, 1);",
        );
        let drafted = init_for(&database);
        let old = drafted.scim.user_named("old");
        assert_eq!(old["name"]["givenName"], "Olga");
        assert_eq!(old[ENTERPRISE]["department"], "Sales");

        drafted
            .scim
            .user_with("ada", json!({ "name": { "givenName": "Ada" } }));
        drafted.scim.destroy(&old);
        assert_eq!(
            database.rows("SELECT first_name FROM person"),
            ["Ada", "Contact"]
        );
        assert_eq!(database.row("SELECT name FROM department"), "Sales");
    }
}

#[test]
fn link_rows_hold_names_in_place_of_keys() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE users (id $KEY, username VARCHAR(40) NOT NULL UNIQUE);
             CREATE TABLE teams (id $KEY, name VARCHAR(40) NOT NULL UNIQUE);
             CREATE TABLE team_members (team_name VARCHAR(40) NOT NULL, username VARCHAR(40) NOT NULL, since $TIMESTAMP NOT NULL);",
        );
        let drafted = init_for(&database);
        let ada = drafted.scim.user("ada");
        drafted.scim.group("red", &[&ada]);
        drafted
            .scim
            .change(&ada, &[replace("userName", "lovelace")]);
        assert_eq!(
            database.row("SELECT team_name, username FROM team_members"),
            "red|lovelace"
        );
    }
}

#[test]
fn groups_are_only_names_in_a_link_table() {
    for engine in ENGINES {
        for foreign_key in ["", "REFERENCES users (username)"] {
            let database = engine.database(&format!(
                "CREATE TABLE users (username VARCHAR(40) PRIMARY KEY, enabled BOOLEAN NOT NULL);
                 CREATE TABLE authorities (username VARCHAR(40) NOT NULL {foreign_key}, authority VARCHAR(40) NOT NULL);
                 INSERT INTO users VALUES ('old', TRUE);
                 INSERT INTO authorities VALUES ('old', 'ROLE_ADMIN');"
            ));
            let drafted = init_for(&database);
            let scim = &drafted.scim;
            let ada = scim.user("ada");
            let admins = scim.group_named("ROLE_ADMIN");
            scim.patch(&admins.path(), &[replace("members", refs(&[&ada]))])
                .expect(204);
            assert_eq!(
                database.row("SELECT username, authority FROM authorities"),
                "ada|ROLE_ADMIN"
            );

            // The last member can leave too.
            scim.patch(&admins.path(), &[remove("members")]).expect(204);
            assert_eq!(
                database.rows("SELECT 1 FROM authorities WHERE username = 'ada'"),
                [""; 0]
            );
        }
    }
}

const UNNUMBERED: &str = "
CREATE TABLE users (id INT NOT NULL, login VARCHAR(40) NOT NULL, PRIMARY KEY (id));
CREATE TABLE teams (id CHAR(36) NOT NULL PRIMARY KEY, name VARCHAR(40) NOT NULL);
CREATE TABLE team_users (id INT NOT NULL PRIMARY KEY, team_id CHAR(36) NOT NULL, user_id INT NOT NULL);
INSERT INTO users VALUES (41, 'old');";

#[test]
fn keys_that_the_database_does_not_make_are_counted_on() {
    for engine in ENGINES {
        let database = engine.database(UNNUMBERED);
        let drafted = init_for(&database);
        let ada = drafted.scim.user("ada");
        drafted.scim.group("red", &[&ada]);
        assert_eq!(
            database.row("SELECT id, length(team_id), user_id FROM team_users"),
            "1|36|42"
        );
    }
}

#[test]
fn keys_come_from_the_tables_own_sequence() {
    for engine in [Engine::Postgres, Engine::MariaDb] {
        let database = engine.database(&format!(
            "{UNNUMBERED} CREATE SEQUENCE users_id_seq START WITH 700;"
        ));
        assert_eq!(init_for(&database).scim.user("ada").id(), "700");
    }
}

#[test]
fn keys_are_not_made_up_beside_a_source_of_numbers() {
    for (source, name) in [
        ("CREATE SEQUENCE global_numbers", "`global_numbers`"),
        (
            "CREATE TABLE id_counter (name VARCHAR(40), next INTEGER)",
            "`id_counter`",
        ),
    ] {
        let database = Engine::Postgres.database(&format!("{UNNUMBERED} {source};"));
        let drafted = init_for(&database);
        drafted.assert_refuses_to_create();
        assert_mentions(drafted.undecided(), &[name, "adding rows to `team_users`"]);
        drafted.scim.create(
            "/Groups",
            &json!({ "schemas": [GROUP], "displayName": "red" }),
        );
    }
}

#[test]
fn text_is_kept_in_binary_columns() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE wiki_user (user_id $KEY, user_name VARBINARY(80) NOT NULL UNIQUE, user_real_name VARBINARY(80) NOT NULL DEFAULT '');
         CREATE TABLE wiki_user_groups (ug_user INTEGER NOT NULL, ug_group VARBINARY(40) NOT NULL, PRIMARY KEY (ug_user, ug_group));
         INSERT INTO wiki_user (user_name) VALUES ('Zoë');
         INSERT INTO wiki_user_groups VALUES (1, 'sysop');",
    );
    let drafted = init_for(&database);
    let zoe = drafted.scim.user_named("Zoë");
    assert_eq!(
        drafted.scim.group_named("sysop").values("members"),
        [zoe.id()]
    );
    drafted
        .scim
        .user_with("Ada", json!({ "displayName": "Ada Lovelace" }));
    assert_eq!(
        database.row("SELECT user_real_name FROM wiki_user WHERE user_id = 2"),
        "Ada Lovelace"
    );
}

#[test]
fn a_copy_of_the_login_in_one_letter_case_follows_it() {
    let database = Engine::Postgres.database(
        r#"CREATE TABLE "AppUsers" ("Id" TEXT PRIMARY KEY, "UserName" TEXT, "NormalizedUserName" TEXT UNIQUE,
               "Email" TEXT, "NormalizedEmail" TEXT, "EmailConfirmed" BOOLEAN NOT NULL, "AccessFailedCount" INTEGER NOT NULL);
           INSERT INTO "AppUsers" VALUES ('1', 'old', 'OLD', 'o@x.org', 'O@X.ORG', TRUE, 0);"#,
    );
    let drafted = init_for(&database);
    let ada = drafted.scim.user_with(
        "ada",
        json!({ "emails": [{ "type": "work", "value": "a@x.org" }] }),
    );
    drafted
        .scim
        .change(&ada, &[replace("userName", "Lovelace")]);
    assert_eq!(
        database.rows(r#"SELECT "NormalizedUserName", "NormalizedEmail" FROM "AppUsers""#),
        ["LOVELACE|A@X.ORG", "OLD|O@X.ORG"]
    );
}

const BRANCHES: &str = "
CREATE TABLE branch (id $KEY, town VARCHAR(40));
CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL, enabled BOOLEAN NOT NULL, branch_id INTEGER NOT NULL REFERENCES branch (id));
INSERT INTO branch (town) VALUES ('Ayr'), ('Rye');
INSERT INTO users (login, enabled, branch_id) VALUES ('a', TRUE, 1), ('b', TRUE, 1), ('c', TRUE, 2);";

#[test]
fn an_undecided_column_switches_off_only_the_create() {
    for engine in ENGINES {
        let database = engine.database(BRANCHES);
        let drafted = init_for(&database);
        drafted.assert_refuses_to_create();
        assert_mentions(
            drafted.undecided(),
            &["`users.branch_id`", "1 (2 rows), 2 (1 row)"],
        );

        drafted.disable("a");
        drafted.scim.destroy(&drafted.scim.user_named("b"));
        assert_eq!(database.row("SELECT login FROM users WHERE enabled"), "c");
    }
}

#[test]
fn on_a_terminal_it_asks_for_such_a_column() {
    let database = Engine::Sqlite.database(BRANCHES);
    init_answering(&database, &["Rye", "2"]).scim.user("ada");
    assert_eq!(
        database.row("SELECT branch_id FROM users WHERE login = 'ada'"),
        "2"
    );
}

#[test]
fn the_first_administrator_is_no_model_for_a_newcomer() {
    let database = Engine::Sqlite.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40), can_publish BOOLEAN NOT NULL, user_type INTEGER NOT NULL);
         INSERT INTO users (login, can_publish, user_type) VALUES ('root', TRUE, 3);",
    );
    init_for(&database).assert_refuses_to_create();
    init_answering(&database, &["", "1"]).scim.user("ada");
    assert_eq!(
        database.row("SELECT can_publish, user_type FROM users WHERE login = 'ada'"),
        "0|1"
    );
}

#[test]
fn rows_that_a_user_only_refers_to_are_not_theirs() {
    let database = Engine::Postgres.database(
        "CREATE TABLE desk (id $KEY, name VARCHAR(40));
         CREATE TABLE profile (id $KEY, name VARCHAR(40));
         CREATE TABLE users (id $KEY, login VARCHAR(40), desk_id INTEGER UNIQUE REFERENCES desk, profile_id INTEGER REFERENCES profile);
         INSERT INTO desk (name) VALUES ('By the window');
         INSERT INTO profile (name) VALUES ('Technician');
         INSERT INTO users (login, desk_id, profile_id) VALUES ('old', 1, 1);",
    );
    let scim = &init_for(&database).scim;
    scim.user_with("ada", json!({ "displayName": "Ada" }));
    scim.destroy(&scim.user_named("old"));
    assert_eq!(
        database.dump(&["desk", "profile"]),
        ["desk|1|By the window", "profile|1|Technician"]
    );
}

//! Which tables `init` takes for users and groups, and what it says of the others.

use super::{ENGINES, init, init_for};
use crate::support::{Config, Engine, assert_mentions, json};

const MAIL_SERVER: &str = "
CREATE TABLE admin_users (username VARCHAR(80) PRIMARY KEY, password VARCHAR(80), first_name VARCHAR(40),
    last_name VARCHAR(40), email VARCHAR(80), phone VARCHAR(20), enabled BOOLEAN NOT NULL DEFAULT TRUE);
CREATE TABLE login_log (id $KEY, username VARCHAR(80), email VARCHAR(80));
CREATE TABLE mailbox (username VARCHAR(80) PRIMARY KEY, password VARCHAR(80), enabled BOOLEAN NOT NULL DEFAULT TRUE);
CREATE TABLE users_backup (id $KEY, username VARCHAR(80), password VARCHAR(80), email VARCHAR(80));
INSERT INTO admin_users (username) VALUES ('root');
INSERT INTO mailbox (username) VALUES ('a'), ('b'), ('c');
INSERT INTO users_backup (username) VALUES ('a'), ('b'), ('c'), ('d');
INSERT INTO login_log (username) VALUES ('a'), ('a'), ('a'), ('b'), ('b');";

#[test]
fn administrators_logs_and_copies_are_considered_and_passed_over() {
    for engine in ENGINES {
        let database = engine.database(MAIL_SERVER);
        let drafted = init_for(&database);
        assert_mentions(
            &drafted.output,
            &[
                "The users are in `mailbox` (3 rows",
                "--users-table: `admin_users` (1 row",
                "named for administrators",
                "logins repeat",
                "`users_backup`",
            ],
        );
        drafted.disable("a");
        assert_eq!(
            database.row("SELECT username FROM mailbox WHERE NOT enabled"),
            "a"
        );
    }
}

#[test]
fn the_operator_can_name_the_table_of_users() {
    let database = Engine::Sqlite.database(MAIL_SERVER);
    let drafted = init(&["--backend", &database.url, "--users-table", "ADMIN_USERS"]);
    assert_eq!(drafted.scim.list("/Users", &[]).texts("userName"), ["root"]);

    let config = Config::default();
    let command = [
        "init",
        "acme",
        "--backend",
        &database.url,
        "--users-table",
        "mailbx",
    ];
    assert_mentions(
        &config.expect(1, &command),
        &["no table or view `mailbx`", "`mailbox`"],
    );
    assert_eq!(config.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_doubtful_choice_is_left_to_decide() {
    for schema in [
        "CREATE TABLE shop_users (id $KEY, login VARCHAR(40), enabled BOOLEAN);
         CREATE TABLE forum_users (id $KEY, login VARCHAR(40), enabled BOOLEAN);",
        "CREATE TABLE postauth (id $KEY, username VARCHAR(40), pass VARCHAR(40));",
    ] {
        let database = Engine::Sqlite.database(schema);
        assert_mentions(
            init_for(&database).undecided(),
            &["is the right table of users"],
        );
    }
}

#[test]
fn the_names_of_groups_are_not_looked_up_in_a_table_of_roles() {
    let database = Engine::Sqlite.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40));
         CREATE TABLE slot_roles (id $KEY, name VARCHAR(40) NOT NULL UNIQUE);
         CREATE TABLE user_former_groups (user_id INTEGER, group_name VARCHAR(40));
         CREATE TABLE user_groups (user_id INTEGER, group_name VARCHAR(40));",
    );
    assert_mentions(
        &init_for(&database).output,
        &["The groups are in `user_groups` (as the names"],
    );
}

#[test]
fn of_two_kinds_of_groups_one_is_served_and_the_other_cleared_by_a_delete() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL UNIQUE);
             CREATE TABLE roles (id $KEY, name VARCHAR(40) NOT NULL);
             CREATE TABLE teams (id $KEY, name VARCHAR(40) NOT NULL, user_id INTEGER,
                 FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE SET NULL);
             CREATE TABLE role_users (role_id INTEGER NOT NULL, user_id INTEGER NOT NULL);
             CREATE TABLE team_members (team_id INTEGER NOT NULL, user_id INTEGER NOT NULL);
             CREATE TABLE team_posts (id $KEY, team_id INTEGER, user_id INTEGER, body VARCHAR(80),
                 FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE SET NULL);
             CREATE TABLE team_invitations (team_id INTEGER, user_id INTEGER,
                 FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE);
             CREATE TABLE sessions (token VARCHAR(40), user_id INTEGER,
                 FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE);
             INSERT INTO users (login) VALUES ('a');
             INSERT INTO roles (name) VALUES ('editor');
             INSERT INTO teams (name, user_id) VALUES ('red', 1);
             INSERT INTO role_users VALUES (1, 1);
             INSERT INTO team_posts (team_id, user_id, body) VALUES (1, 1, 'hello');
             INSERT INTO sessions VALUES ('t', 1);",
        );
        let drafted = init_for(&database);
        assert_mentions(
            &drafted.output,
            &[
                "The groups are in `roles`",
                "--groups-table: `teams` (with members in `team_members`)",
            ],
        );

        let drafted = init(&["--backend", &database.url, "--groups-table", "teams"]);
        assert_mentions(
            &drafted.output,
            &["its rows in `role_users`, `team_members`"],
        );
        let a = drafted.scim.user_named("a");
        drafted.scim.group("blue", &[&a]);
        assert_eq!(
            database.row("SELECT team_id, user_id FROM team_members"),
            "2|1"
        );

        drafted.scim.destroy(&a);
        assert_eq!(
            database.dump(&["role_users", "team_members", "sessions"]),
            [""; 0]
        );
        assert_eq!(database.row("SELECT body FROM team_posts"), "hello");
        assert_eq!(database.rows("SELECT name FROM teams"), ["blue", "red"]);
    }
}

#[test]
fn a_named_table_of_groups_serves_without_members() {
    let database = Engine::Sqlite.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40));
         CREATE TABLE circle (id $KEY, name VARCHAR(40));
         CREATE TABLE stock (amount INTEGER);
         INSERT INTO circle (name) VALUES ('inner');",
    );
    let drafted = init(&["--backend", &database.url, "--groups-table", "circle"]);
    drafted.scim.group_named("inner");
    assert_mentions(drafted.undecided(), &["Where the members of `circle` are"]);

    let command = [
        "init",
        "acme",
        "--backend",
        &database.url,
        "--groups-table",
        "stock",
    ];
    assert_mentions(&Config::default().expect(1, &command), &["`stock` lacks"]);
}

#[test]
fn a_column_whose_name_misleads_is_checked_against_the_data() {
    let database = Engine::Postgres.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40) NOT NULL);
         CREATE TABLE teams (id $KEY, name VARCHAR(40));
         CREATE TABLE team_users (team_id INTEGER, user_id INTEGER);
         INSERT INTO users (login) VALUES ('a');
         INSERT INTO teams (name) VALUES ('red');
         INSERT INTO team_users VALUES (1, 9001), (1, 9002), (1, 1);",
    );
    assert_mentions(
        &init_for(&database).output,
        &["No table looks like groups", "`teams` (nothing links it"],
    );
}

#[test]
fn an_id_that_repeats_is_not_taken_for_the_key() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE users (id INTEGER, login VARCHAR(40), enabled BOOLEAN);
             INSERT INTO users VALUES (1, 'a', TRUE), (1, 'b', TRUE);",
        );
        init_for(&database).disable("a");
        assert_eq!(
            database.row("SELECT login FROM users WHERE NOT enabled"),
            "a"
        );
    }
}

#[test]
fn rows_that_are_not_users_stay_out_of_scope() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE users (id $KEY, login VARCHAR(40), type VARCHAR(20) NOT NULL);
             INSERT INTO users (login, type) VALUES ('a', 'User'), ('staff', 'Group'), ('guests', 'Group');",
        );
        let drafted = init_for(&database);
        drafted.scim.user_with("b", json!({}));
        assert_eq!(
            drafted.scim.list("/Users", &[]).texts("userName"),
            ["a", "b"]
        );
        assert_eq!(
            database.rows("SELECT login FROM users WHERE type = 'User'"),
            ["a", "b"]
        );
    }
}

#[test]
fn a_broken_view_and_odd_names_do_not_stop_it() {
    let database = Engine::Sqlite.database(
        r#"CREATE TABLE "my users" (id $KEY, "user name" TEXT, "first: name" TEXT, "a # note" TEXT NOT NULL, "it's" TEXT);
           CREATE TABLE gone (login TEXT);
           CREATE VIEW accounts AS SELECT login FROM gone;
           DROP TABLE gone;"#,
    );
    init_for(&database)
        .scim
        .user_with("a", json!({ "name": { "givenName": "Ada" } }));
    assert_eq!(
        database.row(r#"SELECT "user name", "first: name" FROM "my users""#),
        "a|Ada"
    );
}

#[test]
fn a_column_is_taken_to_refer_to_the_table_that_its_name_fits_best() {
    let database = Engine::Sqlite.database(
        "CREATE TABLE users (id $KEY, login VARCHAR(40));
         CREATE TABLE sessions (token VARCHAR(40), user_id INTEGER);
         CREATE TABLE admin_users (id $KEY, login VARCHAR(40));
         CREATE TABLE admin_sessions (token VARCHAR(40), user_id INTEGER);
         INSERT INTO users (login) VALUES ('a');
         INSERT INTO admin_users (login) VALUES ('root');
         INSERT INTO sessions VALUES ('of a', 1);
         INSERT INTO admin_sessions VALUES ('of root', 1);",
    );
    let drafted = init(&["--backend", &database.url, "--users-table", "admin_users"]);
    assert_mentions(
        drafted.undecided(),
        &["a deleted user in `admin_sessions.user_id`."],
    );
}

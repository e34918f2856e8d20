//! What the schema and the data do not settle, `init` switches off and leaves to decide.

use super::{Drafted, ENGINES, init, init_answering, init_for};
use crate::support::account::Account;
use crate::support::{Config, Database, Engine, assert_mentions, replace};

const USERS: &str = "
CREATE TABLE users (id $KEY, login VARCHAR(40), enabled BOOLEAN);
INSERT INTO users (login, enabled) VALUES ('a', TRUE), ('b', TRUE);";

/// Three users who all have `value` in a required column.
fn users_sharing(column: &str, value: &str) -> Database {
    Engine::Sqlite.database(&format!(
        "CREATE TABLE profiles (id $KEY, name TEXT);
         INSERT INTO profiles (name) VALUES ('Super-Admin'), ('Self-Service');
         CREATE TABLE users (id $KEY, login TEXT, enabled BOOLEAN, {column} NOT NULL);
         INSERT INTO users VALUES (1, 'a', 1, {value}), (2, 'b', 1, {value}), (3, 'c', 1, {value});"
    ))
}

#[track_caller]
fn assert_refuses_to_delete(drafted: &Drafted, columns: &[&str]) {
    let path = drafted.scim.user_named("b").path();
    drafted.scim.delete(&path).error(501);
    assert_eq!(drafted.scim.user_named("b")["active"], false);
    assert_mentions(drafted.undecided(), &["deleting users (`delete: none`)"]);
    assert_mentions(drafted.undecided(), columns);
    assert!(!drafted.output.contains("Deleting a user also"));
}

#[test]
fn a_secret_that_all_rows_share_is_neither_copied_nor_shown() {
    for (column, value) in [
        ("pw TEXT", "S3cret-1"),
        ("clave TEXT", "S3cret-1"),
        ("lock_code TEXT", "S3cret-1"),
        ("access_phrase TEXT", "S3cret-1"),
        ("geheimzahl INTEGER", "73519046"),
    ] {
        let database = users_sharing(column, &format!("'{value}'"));
        let drafted = init_for(&database);
        assert!(!drafted.output.contains(value) && !drafted.mapping().contains(value));
        if column == "pw TEXT" {
            drafted.scim.user("new");
            assert_eq!(
                database.row("SELECT length(pw) FROM users WHERE login = 'new'"),
                "32"
            );
        } else {
            drafted.assert_refuses_to_create();
        }
    }
}

#[test]
fn a_code_that_all_rows_share_is_asked_for() {
    for (column, value) in [
        ("grp TEXT", "'wheel'"),
        ("acl TEXT", "'all'"),
        ("senha TEXT", "''"),
        ("user_type INTEGER", "1"),
        ("access_level INTEGER", "0"),
        ("nivel INTEGER", "0"),
        ("profile_id INTEGER REFERENCES profiles", "1"),
    ] {
        let database = users_sharing(column, value);
        init_for(&database).assert_refuses_to_create();

        init_answering(&database, &["2"]).scim.user("new");
        let (name, _) = column.split_once(' ').unwrap();
        assert_eq!(
            database.row(&format!("SELECT {name} FROM users WHERE login = 'new'")),
            "2"
        );
    }
}

const DISABLED_AT: &str = "
CREATE TABLE users (id $KEY, login VARCHAR(40), disabled_at $TIMESTAMP);
INSERT INTO users (login, disabled_at) VALUES ('a', NULL), ('b', NULL), ('gone', '2020-01-01 00:00:00');";

/// Times that an application may read as "not disabled".
const ODD_TIMES: [(Engine, &str); 5] = [
    (Engine::Postgres, "2099-01-01 00:00:00"),
    (Engine::Postgres, "infinity"),
    (Engine::MariaDb, "0000-00-00 00:00:00"),
    (Engine::MariaDb, "2099-01-01 00:00:00"),
    (Engine::Sqlite, "0001-01-01 00:00:00"),
];

fn set_time_of_b(database: &Database, time: &str) {
    let mode = if database.engine == Engine::MariaDb {
        "SET STATEMENT sql_mode = '' FOR"
    } else {
        ""
    };
    database.execute(&format!(
        "{mode} UPDATE users SET disabled_at = '{time}' WHERE login = 'b'"
    ));
}

#[test]
fn a_future_or_zero_time_is_not_plain_evidence() {
    for (engine, time) in ODD_TIMES {
        let database = engine.database(DISABLED_AT);
        set_time_of_b(&database, time);
        let drafted = init_for(&database);
        drafted.assert_refuses_to_disable("b");
        assert_mentions(drafted.undecided(), &["a past time (1 row)"]);
    }
}

#[test]
fn such_a_time_that_appears_later_is_overwritten_by_a_disable() {
    for (engine, time) in ODD_TIMES {
        let database = engine.database(DISABLED_AT);
        let drafted = init_for(&database);
        assert_eq!(drafted.undecided(), "");
        set_time_of_b(&database, time);
        drafted.disable("b");
        assert_eq!(
            database.row("SELECT login FROM users WHERE disabled_at > '2021-01-01' AND disabled_at < '2098-01-01'"),
            "b"
        );
    }
}

#[test]
fn a_key_is_not_freed_for_reuse_while_other_rows_may_hold_it() {
    let others = "CREATE TABLE acl (wer INTEGER, rights VARCHAR(9));
        CREATE TABLE model_has_rights (model_type VARCHAR(20), model_id VARCHAR(20));
        CREATE TABLE model_has_roles (model_type VARCHAR(20), model_id INTEGER);";
    for engine in ENGINES {
        let database = engine.database(&format!(
            "CREATE TABLE users (id INTEGER PRIMARY KEY, login VARCHAR(40), enabled BOOLEAN);
             INSERT INTO users VALUES (1, 'a', TRUE), (2, 'b', TRUE); {others}"
        ));
        let drafted = init_for(&database);
        assert_refuses_to_delete(
            &drafted,
            &[
                "`acl.wer`",
                "`model_has_rights.model_id`",
                "`model_has_roles.model_id`",
            ],
        );
        drafted.scim.user("new");
        assert_eq!(
            database.row("SELECT id FROM users WHERE login = 'new'"),
            "3"
        );

        let never_reused = engine.database(&format!("{USERS} {others}"));
        let scim = &init_for(&never_reused).scim;
        scim.destroy(&scim.user_named("b"));
    }
}

#[test]
fn a_group_is_not_deleted_from_under_its_rights() {
    let database = Engine::Sqlite.database(&format!(
        "{USERS} CREATE TABLE roles (id INTEGER PRIMARY KEY, name TEXT);
         CREATE TABLE user_roles (user_id INTEGER, role_id INTEGER);
         CREATE TABLE role_rights (role_id INTEGER, action TEXT);
         INSERT INTO roles (name) VALUES ('admin');"
    ));
    let drafted = init_for(&database);
    let path = drafted.scim.group_named("admin").path();
    drafted.scim.delete(&path).error(501);
    assert_mentions(drafted.undecided(), &["`role_rights.role_id`"]);
}

#[test]
fn rows_are_not_deleted_for_their_tables_name() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{USERS} CREATE TABLE training_sessions (user_id INTEGER, fee INTEGER, FOREIGN KEY (user_id) REFERENCES users (id));
             CREATE TABLE api_tokens (user_id INTEGER);
             INSERT INTO training_sessions VALUES (2, 500);"
        ));
        assert_refuses_to_delete(
            &init_for(&database),
            &["`training_sessions.user_id`", "`api_tokens.user_id`"],
        );
        assert_eq!(database.row("SELECT fee FROM training_sessions"), "500");
    }
}

#[test]
fn a_row_that_holds_more_than_attributes_is_not_deleted() {
    let database = Engine::Sqlite.database(&format!(
        "{USERS} CREATE TABLE billing_details (user_id INTEGER PRIMARY KEY, city TEXT, balance INTEGER);
         INSERT INTO billing_details VALUES (2, 'Rye', 500);"
    ));
    assert_refuses_to_delete(&init_for(&database), &["`billing_details.balance`"]);
}

#[test]
fn a_link_table_with_other_columns_is_served_only_if_the_operator_says_so() {
    for (engine, column) in
        ENGINES
            .into_iter()
            .zip(["deleted_at $TIMESTAMP", "bis DATE", "revoked_by INTEGER"])
    {
        let database = engine.database(&format!(
            "{USERS} CREATE TABLE roles (id $KEY, name VARCHAR(40));
             CREATE TABLE user_roles (id $KEY, user_id INTEGER, role_id INTEGER, created_at $TIMESTAMP, {column});
             INSERT INTO roles (name) VALUES ('admin');
             INSERT INTO user_roles (user_id, role_id) VALUES (1, 1);"
        ));
        let drafted = init_for(&database);
        drafted.scim.get("/Groups").error(404);
        let (name, _) = column.split_once(' ').unwrap();
        assert_refuses_to_delete(&drafted, &[&format!("count as members: `{name}` may")]);
        assert_mentions(&drafted.mapping(), &["#  Group:"]);

        let scim = &init_answering(&database, &["1"]).scim;
        assert_eq!(
            scim.group_named("admin").values("members"),
            [scim.user_named("a").id()]
        );
    }
}

#[test]
fn a_column_with_a_dot_is_passed_over() {
    let database = Engine::Sqlite.database(
        r#"CREATE TABLE users (id $KEY, "user.name" TEXT, login TEXT, enabled BOOLEAN, "is.disabled" BOOLEAN, "a.password" TEXT)"#,
    );
    let drafted = init_for(&database);
    drafted.scim.user("a");
    drafted.disable("a");
    assert_eq!(
        database.row("SELECT login FROM users WHERE NOT enabled"),
        "a"
    );
    assert_mentions(drafted.undecided(), &["`user.name`", "`is.disabled`"]);
}

#[test]
fn rights_on_some_columns_are_enough() {
    for engine in [Engine::Postgres, Engine::MariaDb] {
        let database = engine.database(&format!(
            "{USERS} ALTER TABLE users ADD password VARCHAR(80);"
        ));
        let account = Account::new(&database);
        account.grant(&["SELECT (id, login, enabled), UPDATE (login, enabled) ON users"]);
        init(&["--backend", &account.url]).disable("a");
        assert_eq!(
            database.row("SELECT login FROM users WHERE NOT enabled"),
            "a"
        );
    }
}

#[test]
fn a_log_does_not_outrank_a_view_of_users() {
    let database = Engine::Postgres.database(
        "CREATE TABLE t1 (id $KEY, l TEXT);
         CREATE VIEW users AS SELECT id, l AS login FROM t1;
         CREATE TABLE login_log (id $KEY, username TEXT, password TEXT);
         INSERT INTO t1 (l) VALUES ('a'), ('b');
         INSERT INTO login_log (username) SELECT 'x' || i FROM generate_series(1, 50) i;",
    );
    assert_mentions(&init_for(&database).output, &["The users are in `users`"]);
}

#[test]
fn a_generated_switch_is_not_said_to_disable() {
    for engine in ENGINES {
        let database = engine.database(
            "CREATE TABLE users (id $KEY, login VARCHAR(40), left_on DATE,
                 enabled BOOLEAN GENERATED ALWAYS AS (left_on IS NULL) STORED)",
        );
        let drafted = init_for(&database);
        assert!(!drafted.output.contains("A disable writes"));
        assert_mentions(drafted.undecided(), &["disabling users"]);
        let path = drafted.scim.user("a").path();
        drafted
            .scim
            .patch(&path, &[replace("active", false)])
            .error(400);
    }
}

#[test]
fn sessions_are_pointed_out_with_a_statement_that_ends_them() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{USERS} CREATE TABLE web_session (data VARCHAR(40));
             CREATE TABLE rememberme (login VARCHAR(40));
             CREATE TABLE api_tokens (user_id INTEGER);
             INSERT INTO rememberme VALUES ('a'), ('b');
             INSERT INTO api_tokens VALUES (1), (2);"
        ));
        let drafted = init_for(&database);
        assert_mentions(
            drafted.undecided(),
            &["`web_session` keeps a disabled user", "`rememberme.login`"],
        );

        let mapping = drafted.mapping();
        let lines: Vec<&str> = mapping
            .lines()
            .filter(|line| !line.contains("COLUMN"))
            .collect();
        let edited = lines
            .join("\n")
            .replace("# after:", "after:")
            .replace("#   - { when", "  - { when");
        let config = Config::default();
        config.write(
            "tenants/acme.yaml",
            &drafted.site.config.read("tenants/acme.yaml"),
        );
        config.write("mappings/acme.yaml", &edited);
        Drafted::serve(config, drafted.output.clone()).disable("a");
        assert_eq!(
            database.dump(&["rememberme", "api_tokens"]),
            ["rememberme|b", "api_tokens|2"]
        );
    }
}

#[test]
fn a_new_group_is_switched_on() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{USERS} CREATE TABLE teams (id $KEY, name VARCHAR(40), active BOOLEAN DEFAULT FALSE, state INTEGER);
             CREATE TABLE team_users (team_id INTEGER, user_id INTEGER);"
        ));
        let drafted = init_for(&database);
        drafted.scim.group("red", &[]);
        assert_eq!(database.row("SELECT name FROM teams WHERE active"), "red");
        assert_mentions(drafted.undecided(), &["`teams.state`"]);
    }
}

#[test]
fn a_counter_is_noticed_although_the_database_could_make_the_key() {
    let database = Engine::Sqlite.database(&format!(
        "{USERS} CREATE TABLE ids (name TEXT, num INTEGER); INSERT INTO ids VALUES ('issues', 9);"
    ));
    init_for(&database).scim.user("c");

    database.execute("INSERT INTO ids VALUES ('users', 4)");
    let drafted = init_for(&database);
    drafted.assert_refuses_to_create();
    assert_mentions(drafted.undecided(), &["number from `ids`"]);
}

#[test]
fn values_overrule_a_name_and_a_default_is_no_name() {
    let database = Engine::Sqlite.database(
        "CREATE TABLE users (id $KEY, login TEXT, _address TEXT, full_name TEXT DEFAULT '0');
         INSERT INTO users (login, _address) VALUES ('a', 'a@example.com');",
    );
    let scim = &init_for(&database).scim;
    assert_eq!(scim.user_named("a").values("emails"), ["a@example.com"]);
    assert!(scim.user("b")["displayName"].is_null());
}

#[test]
fn a_newcomer_does_not_get_the_default_password() {
    for (engine, default) in ENGINES.into_iter().zip(["", "S3cret-1", ""]) {
        let database = engine.database(&format!(
            "{USERS} ALTER TABLE users ADD password VARCHAR(40) NOT NULL DEFAULT '{default}';"
        ));
        init_for(&database).scim.user("new");
        assert_eq!(
            database.row("SELECT length(password) FROM users WHERE login = 'new'"),
            "32"
        );
    }
}

#[test]
fn a_default_that_may_grant_rights_is_pointed_out() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{USERS} ALTER TABLE users ADD role VARCHAR(9) NOT NULL DEFAULT 'admin';"
        ));
        assert_mentions(
            init_for(&database).undecided(),
            &["default of `users.role`"],
        );
    }
}

#[test]
fn a_flag_that_all_rows_have_set_is_not_cleared_unless_it_grants() {
    for column in ["require_2fa", "is_restricted", "no_admin"] {
        let database = users_sharing(&format!("{column} BOOLEAN"), "1");
        init_for(&database).assert_refuses_to_create();

        database.execute(&format!("UPDATE users SET {column} = 0 WHERE id = 1"));
        init_for(&database).scim.user("new");
    }
    let database = users_sharing("is_admin BOOLEAN", "1");
    init_for(&database).scim.user("new");
    assert_eq!(
        database.row("SELECT login FROM users WHERE NOT is_admin"),
        "new"
    );
}

const REUSED_KEYS: &str = "
CREATE TABLE users (id INTEGER PRIMARY KEY, login VARCHAR(40), enabled BOOLEAN);
INSERT INTO users VALUES (1, 'a', TRUE), (2, 'b', TRUE);";

#[test]
fn nobody_is_created_while_rows_wait_under_the_next_key() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{REUSED_KEYS} CREATE TABLE permissions (user_id INTEGER, action VARCHAR(9));
             CREATE TABLE acl (holder VARCHAR(9), action VARCHAR(9));
             INSERT INTO permissions VALUES (1, 'read'), (2, 'read'), (3, 'root');
             INSERT INTO acl VALUES ('3', 'root');"
        ));
        let drafted = init_for(&database);
        drafted.assert_refuses_to_create();
        assert_mentions(
            drafted.undecided(),
            &["`acl.holder`, `permissions.user_id` whose key is above"],
        );
    }
}

#[test]
fn a_login_that_other_rows_hold_is_neither_renamed_nor_deleted() {
    for (engine, column) in ENGINES.into_iter().zip(["login", "principal", "wer"]) {
        let database = engine.database(&format!(
            "{USERS} CREATE TABLE acl ({column} VARCHAR(40), action VARCHAR(9));
             INSERT INTO acl VALUES ('b', 'root');"
        ));
        let drafted = init_for(&database);
        let changes = [replace("userName", "c"), replace("active", false)];
        drafted.scim.change(&drafted.scim.user_named("b"), &changes);
        assert_eq!(
            database.row("SELECT login FROM users WHERE NOT enabled"),
            "b"
        );
        assert_refuses_to_delete(&drafted, &[&format!("`acl.{column}`"), "renaming users"]);
    }
}

#[test]
fn a_key_is_seen_in_a_text_column_and_in_the_users_own_table() {
    for (change, column) in [
        (
            "CREATE TABLE acl (wer TEXT); INSERT INTO acl VALUES ('2');",
            "`acl.wer`",
        ),
        (
            "ALTER TABLE users ADD deputy_id INTEGER;",
            "`users.deputy_id`",
        ),
        (
            "ALTER TABLE users ADD pate INTEGER REFERENCES users (id);",
            "`users.pate`",
        ),
    ] {
        let database = Engine::Sqlite.database(&format!("{REUSED_KEYS} {change}"));
        assert_refuses_to_delete(&init_for(&database), &[column]);
    }
}

#[test]
fn a_mapped_manager_does_not_hold_up_a_delete() {
    let database = Engine::Sqlite.database(&format!(
        "{REUSED_KEYS} ALTER TABLE users ADD manager_id INTEGER REFERENCES users (id);
         UPDATE users SET manager_id = 2 WHERE id = 1;"
    ));
    let scim = &init_for(&database).scim;
    scim.destroy(&scim.user_named("b"));
    assert_eq!(
        database.row("SELECT login FROM users WHERE manager_id IS NULL"),
        "a"
    );
}

#[test]
fn who_wrote_a_link_and_when_raises_no_doubt() {
    let database = Engine::Sqlite.database(&format!(
        "{USERS} CREATE TABLE roles (id $KEY, name TEXT);
         CREATE TABLE user_roles (create_uid INTEGER, write_uid INTEGER, write_date $TIMESTAMP, user_id INTEGER, role_id INTEGER);
         INSERT INTO roles (name) VALUES ('admin');
         INSERT INTO user_roles (user_id, role_id) VALUES (1, 1);"
    ));
    let scim = &init_for(&database).scim;
    assert_eq!(scim.group_named("admin").values("members"), ["1"]);
}

#[test]
fn a_cascade_is_named_in_the_last_lines() {
    for engine in ENGINES {
        let database = engine.database(&format!(
            "{USERS} CREATE TABLE invoices (id $KEY, user_id INTEGER, FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE);
             CREATE TABLE payments (invoice_id INTEGER, FOREIGN KEY (invoice_id) REFERENCES invoices (id) ON DELETE CASCADE);"
        ));
        assert_mentions(init_for(&database).undecided(), &["`invoices`, `payments`"]);
    }
}

//! An account that may only read views and call procedures carries a user's whole life.

use crate::support::{
    Database, Engine, Site, Tenant, add, concurrently, ids, json, refs, remove, replace, user,
};

const TABLES: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20) UNIQUE, full_name VARCHAR(40), status CHAR(1), hash VARCHAR(60));
    CREATE TABLE app_role (id $KEY, name VARCHAR(20));
    CREATE TABLE app_grant (role_id INTEGER REFERENCES app_role (id), account INTEGER REFERENCES account (id));
    CREATE TABLE app_session (account INTEGER);
    CREATE VIEW v_accounts AS SELECT id, login, full_name, status FROM account;
    CREATE VIEW v_roles AS SELECT DISTINCT id, name FROM app_role;
    CREATE VIEW v_grants AS SELECT role_id, account FROM app_grant;
    INSERT INTO app_role (name) VALUES ('Payroll')";

/// Each procedure's name, parameters and one statement.
const PROCEDURES: [(&str, &str, &str); 9] = [
    (
        "add_account",
        "l VARCHAR(20), n VARCHAR(40)",
        "INSERT INTO account (login, full_name, status) VALUES (l, n, 'N')",
    ),
    (
        "rename_account",
        "o VARCHAR(20), l VARCHAR(20)",
        "UPDATE account SET login = l WHERE login = o",
    ),
    (
        "set_name",
        "a INTEGER, n VARCHAR(40)",
        "UPDATE account SET full_name = n WHERE id = a",
    ),
    (
        "set_status",
        "a INTEGER, s CHAR(1)",
        "UPDATE account SET status = s WHERE id = a",
    ),
    (
        "set_password",
        "a INTEGER, p VARCHAR(60)",
        "UPDATE account SET hash = md5(p) WHERE id = a",
    ),
    (
        "drop_account",
        "a INTEGER",
        "DELETE FROM account WHERE id = a",
    ),
    (
        "end_sessions",
        "a INTEGER",
        "DELETE FROM app_session WHERE account = a",
    ),
    (
        "grant_role",
        "r INTEGER, a INTEGER",
        "INSERT INTO app_grant VALUES (r, a)",
    ),
    (
        "revoke_role",
        "r INTEGER, a INTEGER",
        "DELETE FROM app_grant WHERE role_id = r AND account = a",
    ),
];

/// The manual's example, without its schema name.
fn mapping() -> String {
    let page = include_str!("../../docs/own-sql.md");
    let example = page.split("```").nth(1).unwrap().replace("app.", "");
    let resources: String = example
        .lines()
        .skip(1)
        .map(|line| format!("  {line}\n"))
        .collect();
    format!("version: 1\nresources:\n{resources}")
}

/// Returns the database, and a gateway that signs in as the restricted account.
fn serve(engine: Engine, account: &str) -> (Database, Site) {
    let database = engine.database(TABLES);
    for (name, parameters, body) in PROCEDURES {
        database.execute(&match engine {
            Engine::Postgres => format!("CREATE PROCEDURE {name}({parameters}) SECURITY DEFINER LANGUAGE sql AS $$ {body} $$"),
            _ => format!("CREATE PROCEDURE {name}({parameters}) {body}"),
        });
    }

    let grantee = match engine {
        Engine::Postgres => account.to_owned(),
        _ => format!("{account}@'127.0.0.1'"),
    };
    database.execute(&format!("CREATE USER {grantee}"));
    for view in ["v_accounts", "v_roles", "v_grants"] {
        database.execute(&format!("GRANT SELECT ON {view} TO {grantee}"));
    }
    for (name, ..) in PROCEDURES {
        database.execute(&format!("GRANT EXECUTE ON PROCEDURE {name} TO {grantee}"));
    }

    let mut url = url::Url::parse(&database.url).unwrap();
    url.set_username(account).unwrap();
    let backend = json!({ "sql": { "url": url.as_str() } });
    (
        database,
        Tenant::new(&mapping(), backend).uncached().serve(),
    )
}

fn a_whole_life(engine: Engine) {
    let (database, site) = serve(engine, "only_procedures");
    site.config.expect(0, &["check", "--live"]);
    let account = || {
        database
            .row("SELECT login, full_name, status, hash = md5('two') FROM account")
            .replace("|t", "|1")
    };
    let role = site.group_named("Payroll");

    let ada = site.user_with("ada", json!({ "displayName": "Ada", "password": "two" }));
    assert_eq!(account(), "ada|Ada|A|1");
    site.post("/Users", &user("ADA", json!({}))).error(409);
    site.change(
        &ada,
        &[
            replace("userName", "o'hara"),
            replace("displayName", "Scarlett"),
        ],
    );

    concurrently(4, |_| site.change(&role, &[add("members", refs(&[&ada]))]));
    assert_eq!(database.rows("SELECT * FROM app_grant"), ["1|1"]);
    assert_eq!(site.read(&ada).values("groups"), ids(&[&role]));
    site.change(&role, &[remove("members")]);
    assert!(database.rows("SELECT * FROM app_grant").is_empty());

    database.execute("INSERT INTO app_session VALUES (1)");
    site.change(
        &ada,
        &[
            replace("active", false),
            replace("displayName", "x".repeat(41)),
        ],
    );
    assert_eq!(account(), "o'hara|Scarlett|T|1");
    assert!(database.rows("SELECT * FROM app_session").is_empty());
    site.change(&ada, &[replace("active", true)]);
    assert_eq!(account(), "o'hara|Scarlett|A|1");

    site.change(&role, &[add("members", refs(&[&ada]))]);
    site.destroy(&ada);
    assert!(database.dump(&["account", "app_grant"]).is_empty());
}

#[test]
fn on_postgres() {
    a_whole_life(Engine::Postgres);
}

#[test]
fn on_mariadb() {
    a_whole_life(Engine::MariaDb);
}

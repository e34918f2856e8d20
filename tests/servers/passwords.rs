//! Passwords, as other implementations of their formats see them.

use crate::support::process::{in_repository, program, run};
use crate::support::{Config, Database, Engine, Json, json, remove, replace, sorted};

/// It has what WordPress trims and escapes, and a letter outside ASCII.
const PASSWORD: &str = r#" O'Brien's "ø" \ horse"#;

const REDMINE: &str = "
- scim: password
  backend: hashed_password
  format:
    template: <hex(sha1(salt, hex(sha1(password))))>
    salt: { backend: salt, alphabet: hex, length: 32 }";

fn mapping(rules: &str) -> String {
    let rules: Vec<String> = rules.lines().map(|line| format!("      {line}")).collect();
    let rules = rules.join("\n");
    format!(
        "
version: 1
resources:
  User:
    sql: {{ table: account }}
    id: account_no
    attributes:
      - {{ scim: userName, backend: login }}
{rules}"
    )
}

/// Only Guacamole's columns are binary.
fn accounts(columns: &[&str]) -> Database {
    let definition = |column: &&str| match *column {
        "password_hash" | "password_salt" => format!("{column} BLOB"),
        _ => format!("{column} TEXT"),
    };
    let columns: Vec<String> = columns.iter().map(definition).collect();
    let columns = columns.join(", ");
    Engine::Sqlite.database(&format!(
        "CREATE TABLE account (account_no $KEY, login TEXT, {columns})"
    ))
}

/// The columns of the only account in which the verifier finds the password, sorted.
fn verified(database: &Database, columns: &[&str], password: &str) -> Vec<String> {
    let cell = |column: &&str| {
        let digits = database.row(&format!("SELECT hex({column}) FROM account"));
        ((*column).to_owned(), Json::from(digits))
    };
    let row = Json::Object(columns.iter().map(cell).collect());
    let output = run(program("python3")
        .arg(in_repository("tests/fixtures/verify_passwords.py"))
        .args([password, &row.to_string()]));
    sorted(output.lines().map(str::to_owned))
}

#[test]
fn named_formats_verify() {
    let names = "bcrypt yescrypt sha512_crypt sha256_crypt md5_crypt nt scrypt pbkdf2 django \
                 django_scrypt werkzeug_scrypt werkzeug_pbkdf2 passlib_pbkdf2 mediawiki aspnet_v3 \
                 aspnet_v3_sha256 aspnet_v2 wordpress ssha ssha256 ssha512 smd5 md5 sha384";
    let mut columns: Vec<&str> = names.split(' ').collect();
    let rule = |name: &&str| format!("- {{ scim: password, backend: {name}, format: {name} }}");
    let mut rules: Vec<String> = columns.iter().map(rule).collect();
    rules.push(
        "- { scim: password, backend: iterated, format: { name: digest, rounds: 2 } }".into(),
    );
    columns.push("iterated");

    let database = accounts(&columns);
    let site = database.tenant(&mapping(&rules.join("\n"))).serve();
    site.user_with("ada", json!({ "password": PASSWORD }));
    assert_eq!(
        verified(&database, &columns, PASSWORD),
        sorted(columns.clone())
    );
    assert_eq!(verified(&database, &columns, "another"), [""; 0]);
}

#[test]
fn the_manuals_examples_verify() {
    let examples = include_str!("../../docs/passwords.md").split("```yaml\n");
    let rules: String = examples
        .skip(1)
        .filter_map(|rest| rest.split("```").next())
        .collect();
    let columns: Vec<&str> = rules
        .split("backend: ")
        .skip(1)
        .filter_map(|rest| rest.split([',', '\n']).next())
        .collect();

    let database = accounts(&columns);
    let site = database.tenant(&mapping(&rules)).serve();
    site.user_with("ada", json!({ "password": PASSWORD }));
    assert_eq!(
        verified(&database, &columns, PASSWORD).join(" "),
        "dovecot grafana_hash hashed_password passwd password_hash php secret_data spring web_hash"
    );
}

#[test]
fn a_salts_column_changes_with_the_hash_and_only_then() {
    let columns = ["hashed_password", "salt"];
    let database = accounts(&columns);
    let site = database.tenant(&mapping(REDMINE)).serve();
    let salt = || database.row("SELECT salt FROM account");

    let ada = site.user_with("ada", json!({ "password": "first" }));
    let first_salt = salt();
    site.change(&ada, &[replace("userName", "ada.king")]);
    assert_eq!(salt(), first_salt);

    site.change(&ada, &[replace("password", PASSWORD)]);
    assert_ne!(salt(), first_salt);
    assert_eq!(verified(&database, &columns, PASSWORD), ["hashed_password"]);

    site.change(&ada, &[remove("password")]);
    let stored = database.row("SELECT hashed_password, salt FROM account");
    assert_eq!(stored, "NULL|NULL");
}

#[test]
fn a_salts_column_gets_the_placeholder_too() {
    let database = accounts(&["hashed_password", "salt"]);
    let rules = format!("{REDMINE}\n  placeholder: '*'");
    database.tenant(&mapping(&rules)).serve().user("ada");
    let stored = database.row("SELECT hashed_password, salt FROM account");
    assert_eq!(stored, "*|*");
}

#[test]
fn check_warns_of_passwords_that_are_easy_to_recover() {
    let database = accounts(&["secret"]);
    for (keys, expected) in [
        ("format: md5", Some("quick to crack")),
        (
            "format: { name: django, rounds: 100 }",
            Some("quick to crack"),
        ),
        ("required: false", Some("as it was sent")),
        ("format: { name: md5, weak: true }", None),
        ("format: clear", None),
        ("format: django", None),
    ] {
        let rule = format!("- {{ scim: password, backend: secret, {keys} }}");
        let config = Config::default().tenant("acme", &database.tenant(&mapping(&rule)));
        let report = config.expect(0, &["check"]);
        let warnings = ["quick to crack", "as it was sent"];
        let found = warnings.into_iter().find(|words| report.contains(words));
        assert_eq!(found, expected, "{keys}: {report}");
    }
}

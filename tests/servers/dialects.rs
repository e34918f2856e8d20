//! Features that only one SQL dialect has.

use crate::support::{Engine, Tenant, add, ids, json, user};

fn accounts_in(table: &str) -> String {
    format!(
        "
version: 1
resources:
  User:
    sql: {{ table: {table} }}
    id: account_no
    created: created
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: userType, backend: kind }}
      - {{ scim: active, backend: enabled }}"
    )
}

#[test]
fn postgres_schemas_enums_domains_and_zoned_timestamps_work() {
    let database = Engine::Postgres.database(
        "CREATE SCHEMA hr;
         CREATE TYPE hr.kind AS ENUM ('staff', 'guest');
         CREATE DOMAIN hr.login AS VARCHAR(8);
         CREATE TABLE hr.account (
             account_no BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, login hr.login COLLATE \"C\", kind hr.kind,
             enabled SMALLINT, created TIMESTAMPTZ
         );
         INSERT INTO hr.account (login, created) VALUES ('Åsa', '2001-02-03 04:05:06+02')",
    );
    let site = database.tenant(&accounts_in("hr.account")).serve();
    let asa = site.change(
        &site.user_named("åSA"),
        &[add("userType", "guest"), add("active", true)],
    );
    assert_eq!(asa["meta"]["created"], "2001-02-03T02:05:06Z");
    assert_eq!(
        database.row("SELECT kind, enabled FROM hr.account"),
        "guest|1"
    );
    assert_eq!(
        site.find("/Users", r#"userType eq "GUEST" or userType eq "unlisted""#),
        ids(&[&asa])
    );
    site.patch(&asa.path(), &[add("userType", "unlisted")])
        .refused(400, "invalidValue")
        .mentioning("userType");
    site.post("/Users", &user("ninechars", json!({})))
        .refused(400, "invalidValue")
        .mentioning("userName");
}

#[test]
fn mariadb_latin1_enums_bits_and_zero_dates_work() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE account (
             account_no INT UNSIGNED ZEROFILL AUTO_INCREMENT PRIMARY KEY, login VARCHAR(20), kind ENUM('staff', 'guest'),
             enabled BIT(1), created TIMESTAMP NULL
         ) CHARACTER SET latin1;
         SET time_zone = DEFAULT;
         INSERT INTO account (login, created) VALUES ('Åsa', '2001-02-03 11:05:06'), ('asa', '0000-00-00 00:00:00')",
    );
    let site = database.tenant(&accounts_in("account")).serve();
    let asa = site.change(
        &site.user_named("åSA"),
        &[add("userType", "guest"), add("active", true)],
    );
    assert_eq!(
        [&asa["meta"]["created"], &asa["active"]],
        [&json!("2001-02-03T02:05:06Z"), &json!(true)]
    );
    assert_eq!(
        database.row("SELECT login, kind FROM account WHERE enabled = 1"),
        "Åsa|guest"
    );
    assert_eq!(site.user_named("asa")["meta"].get("created"), None);
    assert_eq!(
        site.find("/Users", r#"userName eq "李" or userName co "😀""#),
        ids(&[])
    );

    // Left to itself, this server would store `?` and an empty string.
    site.post("/Users", &user("李", json!({})))
        .refused(400, "invalidValue")
        .mentioning("userName");
    site.patch(&asa.path(), &[add("userType", "unlisted")])
        .refused(400, "invalidValue")
        .mentioning("userType");
    assert_eq!(
        database.rows("SELECT login, kind FROM account"),
        ["asa|NULL", "Åsa|guest"]
    );
}

#[test]
fn postgres_needs_only_column_grants_and_survives_a_widened_column() {
    let database = Engine::Postgres.database(
        "CREATE TABLE account (
             account_no $KEY, login VARCHAR(8), kind TEXT, enabled BOOLEAN, created $TIMESTAMP, salary INTEGER
         );
         CREATE ROLE narrow LOGIN;
         GRANT SELECT (account_no, login, kind, enabled, created), INSERT, UPDATE (kind) ON account TO narrow;
         GRANT USAGE ON account_account_no_seq TO narrow",
    );
    let backend = json!({ "sql": { "url": database.url.replace("postgres@", "narrow@") } });
    let site = Tenant::new(&accounts_in("account"), backend)
        .uncached()
        .serve();
    let ada = site.change(&site.user("ada"), &[add("userType", "staff")]);
    database.execute("ALTER TABLE account ALTER login TYPE VARCHAR(80)");
    assert_eq!(site.read(&ada), ada);
    site.delete(&ada.path()).try_later(503);
}

#[test]
fn a_wrong_database_password_is_503_and_stays_out_of_the_log() {
    let database =
        Engine::MariaDb.database("CREATE USER gateway@'127.0.0.1' IDENTIFIED BY 'right-password'");
    let backend =
        json!({ "sql": { "url": database.url.replace("root@", "gateway:wrong-password@") } });
    let site = Tenant::new(&accounts_in("account"), backend).serve();
    let reply = site.get("/Users").try_later(503);
    site.gateway
        .logged(&[reply.header("x-request-id"), "Access denied"]);
    assert!(!site.gateway.process.output().contains("wrong-password"));
}

/// MariaDB quotes the value in its message about a duplicate.
#[test]
fn a_redacted_value_stays_out_of_the_log_when_the_database_quotes_it() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE account (account_no $KEY, login TEXT, kind VARCHAR(20) UNIQUE, enabled BOOLEAN, created $TIMESTAMP);
         INSERT INTO account (login, kind) VALUES ('ada', '123-45-6789')",
    );
    let mapping = accounts_in("account").replace(
        "backend: kind",
        "backend: kind, write: 'Redact([userType])'",
    );
    let site = database.tenant(&mapping).serve();
    let twin = user("bob", json!({ "userType": "123-45-6789" }));
    site.post("/Users", &twin)
        .refused(409, "uniqueness")
        .mentioning("userType");
    site.gateway.logged(&["withheld", "kind"]);
    assert!(!site.gateway.process.output().contains("123-45-6789"));
}

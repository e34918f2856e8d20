//! What only one of the databases has.

use crate::support::{Engine, add, ids, json, user};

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
fn postgres_schemas_enums_domains_and_zoned_stamps_serve() {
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
    let asa = site.change(&site.user_named("åSA"), &[add("userType", "guest"), add("active", true)]);
    assert_eq!(asa["meta"]["created"], "2001-02-03T02:05:06Z");
    assert_eq!(database.row("SELECT kind, enabled FROM hr.account"), "guest|1");
    assert_eq!(site.find("/Users", r#"userType eq "GUEST" or userType eq "unlisted""#), ids(&[&asa]));
    site.patch(&asa.path(), &[add("userType", "unlisted")]).refused(400, "invalidValue").mentioning("userType");
    site.post("/Users", &user("ninechars", json!({}))).refused(400, "invalidValue").mentioning("userName");
}

#[test]
fn mariadb_latin1_enums_bits_and_zero_dates_serve() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE account (
             account_no INT UNSIGNED ZEROFILL AUTO_INCREMENT PRIMARY KEY, login VARCHAR(20), kind ENUM('staff', 'guest'),
             enabled BIT(1), created TIMESTAMP NULL
         ) CHARACTER SET latin1;
         INSERT INTO account (login, created) VALUES ('Åsa', '2001-02-03 11:05:06'), ('asa', '0000-00-00 00:00:00')",
    );
    let site = database.tenant(&accounts_in("account")).serve();
    let asa = site.change(&site.user_named("åSA"), &[add("userType", "guest"), add("active", true)]);
    assert_eq!([&asa["meta"]["created"], &asa["active"]], [&json!("2001-02-03T02:05:06Z"), &json!(true)]);
    assert_eq!(database.row("SELECT login, kind FROM account WHERE enabled = 1"), "Åsa|guest");
    assert_eq!(site.user_named("asa")["meta"].get("created"), None);
    assert_eq!(site.find("/Users", r#"userName eq "李" or userName co "😀""#), ids(&[]));

    // Left to itself, this server would store `?` and an empty string.
    site.post("/Users", &user("李", json!({}))).refused(400, "invalidValue").mentioning("userName");
    site.patch(&asa.path(), &[add("userType", "unlisted")]).refused(400, "invalidValue").mentioning("userType");
    assert_eq!(database.rows("SELECT login, kind FROM account"), ["asa|NULL", "Åsa|guest"]);
}

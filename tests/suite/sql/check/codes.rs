//! `values` and other literals, compared with a column's type and with its data.

use super::Report;
use crate::support::Engine;

pub fn users(rules: &[&str]) -> String {
    format!(
        "
  User:
    sql: {{ table: account, where: login <> 'outsider' }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
      - {}",
        rules.join("\n      - ")
    )
}

pub fn a_literal_that_its_column_cannot_hold_is_an_error(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (
            id $KEY, login VARCHAR(20), status INTEGER, kind CHAR(1), grade INTEGER, title VARCHAR(4), secret VARCHAR(4)
        )",
    );
    let mapping = users(&[
        "{ scim: active, backend: status, values: { 1: true, gone: false } }",
        "{ backend: kind, constant: person }",
        "{ scim: title, backend: title, default: Director }",
        "{ scim: password, backend: secret, placeholder: hunter2 }",
    ]);

    let report = Report::of(&database.url, &mapping);

    report.errors(&[
        &["`account.status`", "`gone`", "whole number"],
        &["`account.kind`", "`constant`", "too long"],
        &["`account.title`", "`default`", "too long"],
        &["`account.secret`", "`placeholder`", "too long"],
    ]);
    assert!(!format!("{report:?}").contains("hunter2"));

    let users = users(&["{ scim: title, backend: title }"]);
    for key in [
        "match: { grade: high }",
        "new_row: { grade: { constant: high } }",
    ] {
        let mapping = users.replace("where:", &format!("{key}, where:"));
        Report::of(&database.url, &mapping).errors(&[&["`account.grade`", "whole number"]]);
    }
}

pub fn a_value_that_is_written_as_null_needs_a_nullable_column(engine: Engine) {
    let database = engine
        .database("CREATE TABLE account (id $KEY, login VARCHAR(20), status INTEGER NOT NULL)");
    let check = |keys: &str| {
        let rule = format!("{{ scim: active, backend: status, otherwise: false, {keys} }}");
        Report::of(&database.url, &users(&[&rule]))
    };

    check("values: { 1: true }").warnings(&[&["`account.status`", "`otherwise`", "false"]]);
    check("values: { 1: true, 0: false }").is_clean();
    check("values: { 1: true }, placeholder: 0").is_clean();
}

pub fn a_code_must_read_back_as_it_was_written(engine: Engine) {
    let database =
        engine.database("CREATE TABLE account (id $KEY, login VARCHAR(20), locked BOOLEAN)");
    let check = |values: &str| {
        let rule = format!("{{ scim: active, backend: locked, values: {{ {values} }} }}");
        Report::of(&database.url, &users(&[&rule]))
    };
    let words = "true: false, false: true";
    let digits = "1: false, 0: true";
    // Only PostgreSQL has real booleans.
    let (right, wrong) = match engine {
        Engine::Postgres => (words, digits),
        Engine::MariaDb | Engine::Sqlite => (digits, words),
    };

    check(wrong).errors(&[&["reads back as"], &["reads back as"]]);
    check(right).is_clean();
    check(&format!("{wrong}, {right}")).is_clean();
}

pub fn codes_in_the_data_that_no_rule_lists_are_counted(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (id $KEY, login VARCHAR(20), status CHAR(2), kind VARCHAR(9));
        CREATE TABLE phone (account_id INTEGER, digits VARCHAR(9), kind VARCHAR(9));
        INSERT INTO account (login, status, kind) VALUES
            ('a', 'A', 'C'), ('b', 'S', 'V'), ('c', 'S', NULL), ('d', 'a', ''), ('outsider', 'Z', 'Z');
        INSERT INTO phone VALUES (1, '1', 'W'), (1, '2', 'F')",
    );
    let check = |active: &str| {
        let mapping = users(&[
            &format!("{{ scim: active, backend: status{active} }}"),
            "{ scim: userType, backend: kind, values: { C: Contractor } }",
            "{ scim: phoneNumbers, backend: phones, each: [
                { scim: value, backend: digits }, { scim: type, backend: kind, values: { W: work } }] }",
        ]);
        let related = "related: { phones: { table: phone, key: account_id } }, where:";
        Report::of(&database.url, &mapping.replace("where:", related))
    };
    let kinds: &[&str] = &["`account.kind`", ": `V` (1 row);", "`userType`", "no value"];
    let phones: &[&str] = &["`phone.kind`", ": `F` (1 row);"];

    let unlisted = ": `S` (2 rows), `a` (1 row);";
    let neither: &[&str] = &[unlisted, "neither active nor disabled"];
    check(", values: { A: true, T: false }")
        .errors(&[])
        .warnings(&[neither, kinds, phones]);
    let active: &[&str] = &[unlisted, "read as ACTIVE"];
    check(", values: { A: true, T: false }, otherwise: true").warnings(&[active, kinds, phones]);
    let flags: &[&str] = &["`S` (2 rows)", "`A` (1 row)", "`values`"];
    check("").warnings(&[flags, kinds, phones]);
    check(", values: { A: true, a: true, S: false }").warnings(&[kinds, phones]);
}

pub fn the_data_of_a_secret_field_is_not_shown(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (id $KEY, login VARCHAR(20), secret VARCHAR(20));
        INSERT INTO account (login, secret) VALUES ('ada', 'hunter2')",
    );
    let mapping = users(&["{ scim: password, backend: secret, values: { x: open } }"]);

    let report = Report::of(&database.url, &mapping);

    assert!(!format!("{:?}", report.errors(&[])).contains("hunter2"));
}

pub fn only_the_first_rows_of_a_large_table_are_read(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE digit (n INTEGER);
        INSERT INTO digit VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9), (10);
        CREATE TABLE account (id $KEY, login VARCHAR(20), status INTEGER);
        INSERT INTO account (login, status) SELECT 'a', 7 FROM digit a, digit b, digit c, digit d, digit e",
    );
    let mapping = users(&["{ scim: active, backend: status, values: { 1: true, 0: false } }"]);

    Report::of(&database.url, &mapping).warnings(&[&["`7` (100000 rows)", "first 100000 rows"]]);
}

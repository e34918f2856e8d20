//! The shapes of tables that a mapping can describe.

use super::Report;
use crate::support::Engine;

pub fn columns_that_the_mapping_fills_in_other_ways_count_as_written(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (
            id INTEGER NOT NULL PRIMARY KEY, login VARCHAR(20) NOT NULL UNIQUE, kind VARCHAR(9) NOT NULL,
            joined $TIMESTAMP NOT NULL, rights VARCHAR(99), teams VARCHAR(99)
        );
        CREATE TABLE meta (
            id INTEGER NOT NULL PRIMARY KEY, account_id INTEGER NOT NULL, name VARCHAR(20) NOT NULL, content VARCHAR(20) NOT NULL
        );
        CREATE TABLE ban (account_id INTEGER NOT NULL, reason VARCHAR(9) NOT NULL, login VARCHAR(20) NOT NULL);
        INSERT INTO account VALUES (1, 'ada', 'person', '2001-02-03 04:05:06', '[\"a\", \"b\"]', 'admin,editor');
        INSERT INTO meta VALUES (1, 1, 'first_name', 'Ada'), (2, 1, 'kind', 'C')",
    );
    let mapping = r#"
  User:
    sql:
      table: account
      match: { kind: person }
      new_row: { id: max, joined: now }
      related:
        meta: { table: meta, key: account_id, pairs: { name: name, value: content }, new_row: { id: max } }
        banned: { table: ban, key: account_id, match: { reason: left }, new_row: { login: { copy: User.login } } }
        tokens: { table: token, key: account_id, optional: true }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: name.givenName, backend: meta.first_name }
      - { scim: userType, backend: meta.kind, values: { C: Contractor } }
      - { scim: active, backend: banned, values: { true: false, false: true } }
      - { scim: entitlements, backend: rights, list: json, values: { a: audit, b: billing } }
  Group:
    sql:
      names: [admin, editor]
      related:
        holders: { table: account, key: teams, list: "," }
    id: name
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: holders.id, refers_to: User }"#;

    Report::of(&database.url, mapping).is_clean();

    let incomplete = mapping
        .replace(", joined: now", "")
        .replace(", new_row: { login: { copy: User.login } }", "");
    Report::of(&database.url, &incomplete).errors(&[
        &["`account.joined` must have a value"],
        &["`ban.login` must have a value"],
    ]);
    let no_create = mapping.replace("new_row: { id: max, joined: now }", "create: none");
    Report::of(&database.url, &no_create).is_clean();
}

pub fn a_distinct_group_that_cannot_be_empty_is_warned_of(engine: Engine) {
    let check = |account_id: &str, rule: &str| {
        let database = engine.database(&format!(
            "CREATE TABLE account (id $KEY, login VARCHAR(20));
            CREATE TABLE authority (role VARCHAR(20) NOT NULL, account_id {account_id});
            INSERT INTO account (login) VALUES ('ada'), ('bob');
            INSERT INTO authority VALUES ('admin', 1), ('admin', 2)"
        ));
        let mapping = format!(
            "
  User:
    sql: {{ table: account }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
  Group:
    sql:
      table: authority
      distinct: true
      related:
        holders: {{ table: authority, key: role }}
    id: role
    attributes:
      - {{ scim: displayName, backend: role }}
      - {{ scim: members, backend: holders.account_id, refers_to: User }}
      {rule}"
        );
        Report::of(&database.url, &mapping)
    };

    check("INTEGER NOT NULL", "")
        .errors(&[])
        .warnings(&[&["`authority.account_id`", "without members"]]);
    check("INTEGER", "").is_clean();
    check("INTEGER NOT NULL", "- { backend: account_id, constant: 0 }").is_clean();
    let bound = "INTEGER NOT NULL, FOREIGN KEY (account_id) REFERENCES account (id)";
    check(bound, "- { backend: account_id, constant: 0 }")
        .errors(&[&["foreign key", "`constant`"]]);
}

pub fn a_column_needs_room_for_its_disabling_prefix(engine: Engine) {
    let database = engine.database(
        "CREATE TABLE account (id $KEY, login VARCHAR(20), hash VARCHAR(12), email VARCHAR(12));
        INSERT INTO account (login, hash, email) VALUES ('ada', 'hunter2', 'off:a@b.test'), ('bob', 'x', 'b@b.test')",
    );
    let mapping = r#"
  User:
    sql:
      table: account
      prefixes:
        locked: { prefix: "off:", columns: [hash, email] }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: locked, values: { true: false, false: true } }"#;
    Report::of(&database.url, mapping).is_clean();

    database.execute("UPDATE account SET hash = 'hunter2hu' WHERE login = 'ada'");

    let report = Report::of(&database.url, mapping);
    report
        .errors(&[])
        .warnings(&[&["`account.hash`", "no room", "12", "9"]]);
    assert!(!format!("{report:?}").contains("hunter2"));
}

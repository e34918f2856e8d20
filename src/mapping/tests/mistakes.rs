//! What an operator is told about a mapping file that does not load.

use super::compile;

const HEAD: &str = "version: 1
resources:
  User:
    sql: { table: emp, related: { phones: { table: phone, key: emp_no } } }
    id: emp_no
    attributes:
      - { scim: userName, backend: login }
";

/// A file whose line 8 has these rules, from column 9.
pub fn with_rules(rules: &str) -> String {
    format!("{HEAD}      - {rules}\n")
}

/// Each case is a line of the file, then a line with the start of the problem.
#[track_caller]
fn assert_problems(table: &str, file: impl Fn(&str) -> String) {
    let lines: Vec<&str> = table
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect();

    let mut failures = String::new();
    for case in lines.chunks(2) {
        let problems = compile(&file(case[0])).err().unwrap_or_default();
        if !problems.starts_with(case[1]) {
            failures += &format!("{}\n{problems}\n", case[0]);
        }
    }
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn a_mistake_in_a_rule_is_located_and_explained() {
    let table = r#"
        { scim: title, bakend: t }
        m.yaml:8:24: unknown key `bakend`; did you mean `backend`?
        { scim: name.giveName, backend: t }
        m.yaml:8:17: User has no attribute `name.giveName`; did you mean `name.givenName`?
        { scim: "enterprize:division", backend: t }
        m.yaml:8:17: there is no schema `enterprize` under `schemas`; did you mean `enterprise`?
        { scim: name, backend: t }
        m.yaml:8:9: name a sub-attribute
        { scim: groups, backend: t }
        m.yaml:8:9: `groups` is the gateway's own
        { scim: title }
        m.yaml:8:9: this rule needs a `backend` field
        { backend: t }
        m.yaml:8:9: with no `scim`, a rule needs
        { scim: title, backend: LOGIN }
        m.yaml:8:9: `login` is already written on line 7
        { scim: title, backend: t, constant: x }
        m.yaml:8:9: `constant` goes with `backend` alone
        { backend: t, constant: x, when: [active] }
        m.yaml:8:9: `when` needs `write`
        { backend: t, write: Guid(), when: [activ] }
        m.yaml:8:45: User has no attribute `activ`
        { backend: t, write: 'Len([password])', when: [active] }
        m.yaml:8:9: `when` cannot run a `write` that reads a secret
        { scim: title, backend: t, otherwise: x }
        m.yaml:8:9: `otherwise` needs `values`
        { scim: title, backend: t, primary: true }
        m.yaml:8:9: `primary` goes with a slot
        { scim: title, backend: t, apply: once }
        m.yaml:8:43: `once` is not one of `always`, `create`
        { scim: active, backend: t, values: { A: yes } }
        m.yaml:8:50: `active` takes true or false
        { scim: active, backend: t, values: { A: true } }
        m.yaml:8:50: `active` needs both true and false
        { scim: active, backend: t, values: { "": true, T: false } }
        m.yaml:8:51: empty text reads as no value
        { scim: title, backend: t, lock_prefix: x }
        m.yaml:8:9: `lock_prefix` goes with a boolean
        { scim: active, backend: t, lock_prefix: "" }
        m.yaml:8:50: `lock_prefix` cannot be empty
        { scim: active, backend: t, lock_prefix: x, bit: 2 }
        m.yaml:8:9: `lock_prefix` cannot be combined
        { scim: active, backend: t, bit: 3 }
        m.yaml:8:42: `bit` is the value of one bit
        { scim: active, backend: t, bit: 2, values: { 2: false, 0: true } }
        m.yaml:8:42: a bit reads as 1 or 0
        { scim: title, backend: t, bit: 2, values: { 0: a, 1: b }, otherwise: c }
        m.yaml:8:79: `values` lists both states
        { scim: title, backend: t, format: bcrypt }
        m.yaml:8:44: the format `bcrypt` does not suit `title`
        { scim: title, backend: t, format: gud }
        m.yaml:8:44: `gud` is not a date pattern
        { backend: t, write: 'ToLower([titel])' }
        m.yaml:8:40: User has no attribute `titel`; did you mean `title`?
        { backend: t, write: 'Left([title])' }
        m.yaml:8:31: Left: count is missing
        { scim: title, read: 'Guid()' }
        m.yaml:8:9: a `read` expression must give the same result
        { scim: 'emails[type co "w"].value', backend: t }
        m.yaml:8:9: a slot is selected with `eq` and `and` alone
        { scim: emails, backend: mail }
        m.yaml:8:34: `mail` is not one of the tables under `related`
        { scim: emails, backend: phones }
        m.yaml:8:34: `phones` is a related table; name a column
        { scim: emails, backend: phones, each: [{ scim: vlue, backend: n }] }
        m.yaml:8:57: `emails` has no sub-attribute `vlue`; did you mean `value`?
        { scim: emails, backend: phones, each: [{ scim: value, backend: n }], placeholder: x }
        m.yaml:8:9: `each` combines only with
        { scim: emails, backend: phones, each: [] }
        m.yaml:8:9: each rule under `each` needs its own `backend`
        { scim: manager, backend: t, refers_to: Usr }
        m.yaml:8:49: there is no resource type `Usr` in this mapping; did you mean `User`?
        { scim: manager, backend: t, refers_to: User, format: guid }
        m.yaml:8:9: `refers_to` combines only with
    "#;
    assert_problems(table, with_rules);
}

#[test]
fn a_mistake_in_a_resource_type_is_located_and_explained() {
    let table = r#"
        Group: { id: n, attributes: [] }
        m.yaml:8:3: say where Group lives
        Group: { sql: { table: g }, id: n, attributes: [] }
        m.yaml:8:3: `displayName` is required, so it needs a rule
        Group: { sql: { table: g }, id: n, attributes: [{ scim: members, backend: m }] }
        m.yaml:8:51: `members` refers to other resources; say which with `refers_to`
        Group: { sql: { table: g }, id: { backend: n, prefix: "" }, unmapped: keep, attributes: [] }
        m.yaml:8:35: these ids could equal those of User
        Group: { sql: { table: g }, id: { backend: n, prefix: g/ }, unmapped: keep, attributes: [] }
        m.yaml:8:35: a `prefix` is made of
        Group: { sql: { table: g }, id: n, unmapped: keep, on_delete: disable, attributes: [] }
        m.yaml:8:65: `on_delete: disable` needs a rule that reads and writes `active`
        Group: { sql: { table: g }, id: n, unmapped: keep, endpoint: users, attributes: [] }
        m.yaml:8:3: User has the same endpoint
        Group: { sql: { table: g }, id: n, unmapped: keep, endpoint: Bulk, attributes: [] }
        m.yaml:8:64: a resource type's name and endpoint
        Groups: { sql: { table: g }, id: n, attributes: [] }
        m.yaml:8:3: a custom resource type needs a `schema` from those under `schemas`; did you mean `Group`?
    "#;
    assert_problems(table, |resource| format!("{HEAD}  {resource}\n"));
}

#[test]
fn a_mistake_in_a_schema_is_located_and_explained() {
    let table = r#"
        missing.json
        missing.json:1:1: cannot be read
        broken.json
        broken.json:2:9: not a SCIM schema
        { id: site, attributes: [] }
        m.yaml:9:9: the schema id `site` is not a URI
        { id: "urn:x", attributes: [{ name: a, multivalued: true }] }
        m.yaml:9:48: unknown key `multivalued`; did you mean `multiValued`?
    "#;
    assert_problems(table, |schema| {
        format!("{HEAD}schemas:\n  site: {schema}\n")
    });
}

#[test]
fn on_delete_disable_needs_a_rule_that_updates_active() {
    let file = |apply| {
        with_rules(&format!(
            "{{ scim: active, backend: t, apply: {apply} }}\n    on_delete: disable"
        ))
    };
    assert!(compile(&file("always")).is_ok());
    assert!(
        compile(&file("create"))
            .unwrap_err()
            .starts_with("m.yaml:9:16: `on_delete: disable` needs a rule")
    );
}

#[test]
fn every_wrong_rule_is_reported_in_one_run() {
    let problems = compile(&with_rules(
        "{ scim: titel, backend: a }\n      - { scim: actve, backend: b }",
    ))
    .unwrap_err();
    let positions: Vec<&str> = problems
        .lines()
        .filter_map(|line| line.split(' ').next())
        .collect();
    assert_eq!(positions, ["m.yaml:8:17:", "m.yaml:9:17:"]);
}

#[test]
fn a_table_of_elements_holds_no_single_value() {
    let file = with_rules(
        "{ backend: phones.since, write: 'Now()' }\n      - { scim: phoneNumbers, backend: phones.nr }",
    );
    let problems = compile(&file).err().unwrap();
    assert!(
        problems
            .starts_with("m.yaml:8:20: `phones.since` is in a table with a row for each element"),
        "{problems}"
    );
}

#[test]
fn an_unknown_key_hides_no_other_mistake() {
    let problems = compile(&with_rules(
        "{ scim: title, bakend: t }\n      - { scim: nickNam, backend: n }",
    ))
    .err()
    .unwrap();
    assert!(
        problems.contains("`backend`?")
            && problems.contains("`nickName`?")
            && !problems.contains("needs"),
        "{problems}"
    );
}

#[test]
fn own_sql_that_would_do_harm_or_nothing_is_refused() {
    for (keys, expected) in [
        ("update: UPDATE a SET st = :st", "which record is meant"),
        ("delete: CALL f(:old.st)", "which record is meant"),
        ("update: UPDATE a SET login = :login", "has no `WHERE`"),
        (
            "related: { r: { table: r, key: a, remove: DELETE FROM r } }",
            "which row is meant",
        ),
        (
            "after: { when: active, run: CALL f(:id) }",
            "`active` is not the `backend` of a rule",
        ),
        ("create: CALL f(:logn)", "did you mean `login`?"),
        ("after: { on: delete, run: CALL f(:id) }", "would never run"),
    ] {
        let text = format!(
            "version: 1
resources:
  User:
    sql: {{ table: a, {keys} }}
    id: id
    on_delete: disable
    attributes: [{{ scim: userName, backend: login }}, {{ scim: active, backend: st }}]"
        );
        let text = match expected {
            "would never run" => text,
            _ => text.replace("on_delete: disable", ""),
        };
        let problems = compile(&text).err().unwrap_or_default();
        assert!(problems.contains(expected), "{keys}: {problems}");
    }
}

//! Loads the YAML examples of the pages on mappings.

use super::file::{IdFile, MappingFile, ResourceFile, RuleFile};
use super::*;
use crate::record::source::SqlSource;

const PASSWORDS: &str = include_str!("../../../docs/passwords.md");
const MAPPING: &str = include_str!("../../../docs/mapping.md");
const POSIX: &str = include_str!("../../../docs/posix.md");
const SQL: &str = include_str!("../../../docs/sql.md");
const OWN_SQL: &str = include_str!("../../../docs/own-sql.md");
const EXPRESSIONS: &str = include_str!("../../../docs/expressions.md");

/// Puts resource types into a file, with the users that a group needs.
fn resources_file(example: &str) -> String {
    let user = "User: { sql: { table: account }, id: id, attributes: [{ scim: userName, backend: login }] }\n";
    let missing = if example.starts_with("User:") {
        ""
    } else {
        user
    };
    let lines = missing.lines().chain(example.lines());
    let resources: String = lines.map(|line| format!("  {line}\n")).collect();
    format!("version: 1\nresources:\n{resources}")
}

/// Puts a list of rules into a file, beside the related tables that the page names.
fn whole_file(example: &str) -> String {
    if example.starts_with("User:") || example.starts_with("Group:") {
        return resources_file(example);
    }
    if !example.starts_with("- ") && !example.starts_with("# ") {
        return example.to_owned();
    }
    let rules: String = example
        .lines()
        .map(|line| format!("      {line}\n"))
        .collect();
    let related =
        "{ phones: { table: phone, key: emp_no }, grants: { table: grant, key: emp_no } }";
    let user =
        format!("sql: {{ table: emp, related: {related} }}\n    id: emp_no\n    unmapped: keep");
    format!("version: 1\nresources:\n  User:\n    {user}\n    attributes:\n{rules}")
}

#[test]
fn every_example_loads() {
    for page in [SQL, OWN_SQL, PASSWORDS, MAPPING, POSIX, EXPRESSIONS] {
        let examples: Vec<&str> = page
            .split("```yaml\n")
            .skip(1)
            .filter_map(|rest| rest.split("```").next())
            .collect();
        assert!(!examples.is_empty());
        for example in examples {
            assert_eq!(compile(&whole_file(example)).err(), None, "{example}");
        }
    }
}

#[test]
fn every_key_is_described() {
    use schemars::schema_for;
    let blocks = [
        schema_for!(MappingFile),
        schema_for!(ResourceFile),
        schema_for!(IdFile),
        schema_for!(RuleFile),
        schema_for!(SqlSource),
    ];
    let related = blocks[4].pointer("/$defs/RelatedTable/properties");
    let properties = blocks
        .iter()
        .map(|block| block.get("properties"))
        .chain([related]);
    for key in properties.flat_map(|keys| keys.unwrap().as_object().unwrap().keys()) {
        assert!(
            [MAPPING, SQL, OWN_SQL]
                .concat()
                .contains(&format!("`{key}`")),
            "{key}"
        );
    }
}

//! Mappings for the in-memory backend.

use super::*;

fn user_with(id: &str, rule: &str) -> Result<Mapping, String> {
    compile(&format!(
        "version: 1
resources:
  User:
    memory: {{}}
    id: {id}
    attributes:
      - {{ scim: userName, backend: login }}
      - {rule}
"
    ))
}

#[test]
fn a_field_holds_one_value_or_a_plain_list() {
    let mapping = user_with("key", "{ scim: emails, backend: mail }").unwrap();
    let layout = &mapping.layouts[USER];
    let fields: Vec<_> = layout
        .fields
        .iter()
        .map(|field| (field.name.as_str(), field.shape.is_list()))
        .collect();
    assert_eq!(layout.source.name(), "memory");
    assert_eq!(fields, [("key", false), ("login", false), ("mail", true)]);

    let with_columns = "{ scim: emails, backend: mail, each: [{ scim: value, backend: address }] }";
    let problem = user_with("key", with_columns).unwrap_err();
    assert!(problem.contains("`mail` is a plain list"), "{problem}");
}

#[test]
fn the_key_changes_only_if_a_rule_writes_it() {
    let key_changes = |id| {
        let mapping = user_with(id, "{ scim: title, backend: title }").unwrap();
        mapping.resources[USER].has_mutable_key()
    };
    assert!(!key_changes("key"));
    assert!(key_changes("LOGIN"));
}

//! Tenant files and mappings.

use std::collections::BTreeSet;
use std::fs;

use super::assert_superset;
use crate::suite::release::{fixture, fixture_path};
use crate::support::process::run;
use crate::support::{Config, Json, TOKEN};

/// Without `--live`, `check` connects to no backend.
const VARIABLES: [(&str, &str); 9] = [
    ("SCIM_TOKEN", TOKEN),
    ("HR_TOKEN", TOKEN),
    ("CORP_TOKEN", TOKEN),
    ("API_PASSWORD", "secret"),
    ("LDAP_PASSWORD", "secret"),
    ("DATABASE_PASSWORD", "secret"),
    ("CORP_LDAP_PASSWORD", "secret"),
    ("CORP_LDAP_URL", "ldaps://ldap.example.com"),
    ("HR_DATABASE_URL", "postgres://scim@db.example.com/hr"),
];

#[test]
fn tenant_files_and_mappings_load() {
    for name in ["examples", "estate", "demo"] {
        let folder = fixture_path("files").join(name);
        let config = Config::default();
        let mut check = config.scimgate("check");
        check
            .envs(VARIABLES)
            .arg("--json")
            .arg("--config")
            .arg(&folder);
        let report: Json = run(&mut check).parse().unwrap();
        let tenants = fs::read_dir(folder.join("tenants")).unwrap().count();
        assert_eq!(report["tenants"], tenants, "{report}");
        assert_eq!(report["errors"], 0, "{report}");
    }
}

#[test]
fn schemas_keep_their_keys_values_and_type_names() {
    for kind in ["tenant", "mapping"] {
        let current = Config::default().expect(0, &["schema", kind]);
        let released = fixture(&format!("schemas/{kind}.json"));
        assert_superset(kind, &schema_terms(&current), &schema_terms(&released));
    }
}

/// The names of a schema's types, and each key, value and JSON type with its path in a file.
fn schema_terms(text: &str) -> BTreeSet<String> {
    let root: Json = text.parse().unwrap();
    let type_names = root["$defs"].as_object().unwrap().keys();
    let mut terms = type_names.map(|name| format!("type {name}")).collect();
    collect_terms(&root, &root, "", &[], &mut terms);
    terms
}

/// `followed` holds the references above `node`, so that recursive types end.
fn collect_terms(
    root: &Json,
    node: &Json,
    path: &str,
    followed: &[&str],
    terms: &mut BTreeSet<String>,
) {
    let Some(node) = node.as_object() else { return };
    terms.insert(path.to_owned());
    for (keyword, value) in node {
        let elements = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        match keyword.as_str() {
            "$ref" => {
                let reference = value.as_str().unwrap();
                if !followed.contains(&reference) {
                    let definition = root.pointer(&reference[1..]).unwrap();
                    collect_terms(
                        root,
                        definition,
                        path,
                        &[followed, &[reference]].concat(),
                        terms,
                    );
                }
            }
            "properties" => {
                for (name, property) in value.as_object().unwrap() {
                    collect_terms(root, property, &format!("{path}.{name}"), followed, terms);
                }
            }
            "items" | "additionalProperties" => {
                collect_terms(root, value, &format!("{path}.*"), followed, terms);
            }
            "anyOf" | "oneOf" | "allOf" => {
                for choice in elements {
                    collect_terms(root, choice, path, followed, terms);
                }
            }
            "enum" | "const" => terms.extend(elements.iter().map(|it| format!("{path} = {it}"))),
            "type" => terms.extend(elements.iter().map(|it| format!("{path} is {it}"))),
            _ => {}
        }
    }
}

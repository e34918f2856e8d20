//! Test helpers for writing resources and expectations as compact JSON.

use proptest::test_runner::{Config, RngSeed};
use serde_json::{Map, json};

use super::{Attribute, Common, Error, Json, Object, ResourceType, Value, render};

pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// Returns a proptest configuration with a fixed seed, so that a failure can be repeated.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(7644),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Parses JSON in which `'` stands for a double quote, `` ` `` for an escaped double quote inside a
/// string, and `ENT` for the URN of the enterprise extension.
pub fn json(text: &str) -> Json {
    let text = text
        .replace('\'', "\"")
        .replace('`', "\\\"")
        .replace("ENT", ENTERPRISE);
    serde_json::from_str(&text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// Parses a request body, in the notation of [`json()`].
pub fn body(text: &str) -> Map<String, Json> {
    json(text).as_object().unwrap().clone()
}

/// Returns a resource type with the data types and characteristics that User and Group lack.
pub fn device() -> ResourceType {
    let schema = json!({ "id": "urn:example:2.0:Device", "attributes": [
        { "name": "serial", "required": true, "mutability": "immutable" },
        { "name": "ports", "type": "integer" },
        { "name": "weight", "type": "decimal" },
        { "name": "bought", "type": "dateTime" },
        { "name": "key", "type": "binary" },
        { "name": "tags", "multiValued": true },
        { "name": "zones", "multiValued": true, "mutability": "immutable" },
        { "name": "notes", "returned": "request" },
        { "name": "os", "type": "complex", "subAttributes": [
            { "name": "name", "required": true },
            { "name": "build" },
            { "name": "pin", "returned": "never" },
        ]},
    ]});
    let schema = serde_json::from_value(schema).unwrap();
    ResourceType::new("Device", "Devices", schema, Vec::new())
}

/// Builds a resource exactly as written, without validation and including read-only attributes.
/// Extension attributes need no URN.
pub fn resource(resource_type: &ResourceType, text: &str) -> Object {
    let mut resource = Object::default();
    for (name, json) in body(text) {
        let Some(index) = resource_type.position(&name) else {
            panic!("no attribute {name}");
        };
        resource.set(index, value(&resource_type.attributes[index], &json));
    }
    resource
}

fn value(attribute: &Attribute, json: &Json) -> Value {
    match json {
        Json::String(text) => text.as_str().into(),
        Json::Bool(flag) => Value::Bool(*flag),
        Json::Number(number) => Value::Number(number.clone()),
        Json::Array(items) => {
            Value::List(items.iter().map(|item| value(attribute, item)).collect())
        }
        Json::Object(members) => {
            let mut sub_values = Object::default();
            for (name, json) in members {
                let sub = attribute.sub(name).unwrap();
                sub_values.set(sub, value(&attribute.sub_attributes[sub], json));
            }
            Value::Complex(sub_values)
        }
        Json::Null => panic!("null is not a value"),
    }
}

/// The inverse of [`resource`], without `schemas` and `meta`.
pub fn to_json(resource_type: &ResourceType, resource: &Object) -> Json {
    changes(resource_type, &Object::default(), resource)
}

/// Returns the new value of each attribute that differs, with null for one that was removed.
pub fn changes(resource_type: &ResourceType, old: &Object, new: &Object) -> Json {
    let mut changes = Map::new();
    for (index, attribute) in resource_type.attributes.iter().enumerate() {
        if old.get(index) == new.get(index) || [Common::SCHEMAS, Common::META].contains(&index) {
            continue;
        }
        let json = match new.get(index) {
            Some(value) => render::to_json(attribute, value),
            None => Json::Null,
        };
        changes.insert(attribute.name.clone(), json);
    }
    Json::Object(changes)
}

/// Asserts that `result` is as `expected`: JSON for a success, or the start of `scimType: detail`
/// for an error.
#[track_caller]
pub fn assert_outcome(result: Result<Json, Error>, expected: &str, case: &str) {
    match result {
        Ok(actual) if expected.starts_with(['{', '[']) => {
            assert_eq!(actual, json(expected), "{case}");
        }
        Ok(actual) => panic!("{case} gave {actual}, not {expected}"),
        Err(error) => {
            let kind = match error.kind.scim_type() {
                Some(scim_type) => scim_type.to_owned(),
                None => error.kind.status().to_string(),
            };
            let actual = format!("{kind}: {error}").replace(ENTERPRISE, "ENT");
            assert!(
                actual.starts_with(expected),
                "{case} gave {actual}, not {expected}"
            );
        }
    }
}

/// Splits a table of test cases. Each row is `case => expected;` and may span several lines.
pub fn rows(table: &str) -> impl Iterator<Item = (&str, &str)> {
    table
        .split(';')
        .filter(|row| !row.trim().is_empty())
        .map(|row| {
            let (case, expected) = row.split_once("=>").unwrap();
            (case.trim(), expected.trim())
        })
}

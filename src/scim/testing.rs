//! Lets tests write resources, and what they expect of them, as JSON.

use proptest::test_runner::{Config, RngSeed};
use serde_json::{Map, json};

use super::resource_type::Named;
use super::{Attribute, Common, Error, Json, Object, ResourceType, Value, render};

pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// A fixed seed, so that a failure can be repeated.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(7644),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Parses JSON in which `'` stands for a quote, `` ` `` for a quote inside a string, and `ENT` for the enterprise URN.
pub fn json(text: &str) -> Json {
    let text = text
        .replace('\'', "\"")
        .replace('`', "\\\"")
        .replace("ENT", ENTERPRISE);
    serde_json::from_str(&text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

pub fn body(text: &str) -> Map<String, Json> {
    json(text).as_object().unwrap().clone()
}

/// A resource type with the data types and characteristics that User and Group lack.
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
            { "name": "name", "required": true }, { "name": "build" }, { "name": "pin", "returned": "never" },
        ]},
    ]});
    ResourceType::new(
        "Device",
        "Devices",
        serde_json::from_value(schema).unwrap(),
        Vec::new(),
    )
}

/// A resource just as written, read-only attributes included. Extension attributes need no URN.
pub fn resource(resource_type: &ResourceType, text: &str) -> Object {
    let attribute = |(name, json): (String, Json)| match resource_type.lookup(&name) {
        Named::Attribute(index, None) => (index, value(&resource_type.attributes[index], &json)),
        _ => panic!("no attribute {name}"),
    };
    body(text).into_iter().map(attribute).collect()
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
            let subs = members
                .iter()
                .map(|(name, json)| (attribute.sub(name).unwrap(), json));
            Value::Complex(
                subs.map(|(sub, json)| (sub, value(&attribute.sub_attributes[sub], json)))
                    .collect(),
            )
        }
        Json::Null => panic!("null is no value"),
    }
}

/// The inverse of `resource`, without `schemas` and `meta`.
pub fn to_json(resource_type: &ResourceType, resource: &Object) -> Json {
    changes(resource_type, &Object::default(), resource)
}

/// The attributes that differ, with null for those that are gone.
pub fn changes(resource_type: &ResourceType, old: &Object, new: &Object) -> Json {
    let attributes = resource_type.attributes.iter().enumerate();
    let changed = attributes.filter(|(index, _)| {
        old.get(*index) != new.get(*index) && ![Common::SCHEMAS, Common::META].contains(index)
    });
    let shown = |index, attribute| {
        new.get(index)
            .map_or(Json::Null, |value| render::to_json(attribute, value))
    };
    changed
        .map(|(index, attribute)| (attribute.name.clone(), shown(index, attribute)))
        .collect()
}

/// Compares with JSON, or for a refusal with the start of `scimType: detail`.
#[track_caller]
pub fn assert_outcome(outcome: Result<Json, Error>, wanted: &str, case: &str) {
    match outcome {
        Ok(found) if wanted.starts_with(['{', '[']) => assert_eq!(found, json(wanted), "{case}"),
        Ok(found) => panic!("{case} gave {found}, not {wanted}"),
        Err(error) => {
            let kind = error
                .kind
                .scim_type()
                .map_or_else(|| error.kind.status().to_string(), str::to_owned);
            let found = format!("{kind}: {error}").replace(ENTERPRISE, "ENT");
            assert!(
                found.starts_with(wanted),
                "{case} gave {found}, not {wanted}"
            );
        }
    }
}

/// The rows of a table, each written as `case => outcome;` on as many lines as it needs.
pub fn rows(table: &str) -> impl Iterator<Item = (&str, &str)> {
    table
        .split(';')
        .filter(|row| !row.trim().is_empty())
        .map(|row| {
            let (case, outcome) = row.split_once("=>").unwrap();
            (case.trim(), outcome.trim())
        })
}

//! Another server's resources, as JSON. They may have attributes that no schema of ours defines, and any letter case.
//!
//! A path here is `[URN:]attribute[.sub]`.

use serde_json::Map;

use crate::scim::{Json, input};

/// The extension's URN, if there is one, the attribute, and any sub-attribute.
pub fn split(path: &str) -> (Option<&str>, &str, Option<&str>) {
    let (urn, local) = path
        .rsplit_once(':')
        .map_or((None, path), |(urn, local)| (Some(urn), local));
    local
        .split_once('.')
        .map_or((urn, local, None), |(name, sub)| (urn, name, Some(sub)))
}

fn steps(path: &str) -> impl Iterator<Item = &str> {
    let (urn, name, sub) = split(path);
    [urn, Some(name), sub].into_iter().flatten()
}

pub fn get<'a>(resource: &'a Json, path: &str) -> Option<&'a Json> {
    steps(path).try_fold(resource, |json, name| {
        input::member(json.as_object()?, name)
    })
}

pub fn list<'a>(resource: &'a Json, path: &str) -> &'a [Json] {
    get(resource, path)
        .and_then(Json::as_array)
        .map_or(&[], Vec::as_slice)
}

/// A simple value of any type.
pub fn text(resource: &Json, path: &str) -> Option<String> {
    spelled(get(resource, path)?)
}

fn spelled(value: &Json) -> Option<String> {
    match value {
        Json::String(text) => Some(text.clone()),
        Json::Number(_) | Json::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// The ids in a reference, or in a list of them.
pub fn referents(value: &Json) -> impl Iterator<Item = String> {
    let elements = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    elements
        .iter()
        .filter_map(|element| text(element, "value").or_else(|| spelled(element)))
}

/// Also names the attribute's extension in `schemas`. `None` removes it.
pub fn set(resource: &mut Json, path: &str, value: Option<Json>) {
    let urn = split(path).0.filter(|_| value.is_some()).map(Json::from);
    put(resource, &Vec::from_iter(steps(path)), value);
    if let Some(urn) = urn.filter(|urn| !list(resource, "schemas").contains(urn)) {
        let schemas = list(resource, "schemas")
            .iter()
            .cloned()
            .chain([urn])
            .collect();
        put(resource, &["schemas"], Some(schemas));
    }
}

fn put(json: &mut Json, steps: &[&str], value: Option<Json>) {
    let Some((name, rest)) = steps.split_first() else {
        return *json = value.unwrap_or_default();
    };
    if !json.is_object() {
        *json = Map::new().into();
    }
    let Json::Object(members) = json else { return };
    let key = members
        .keys()
        .find(|key| key.eq_ignore_ascii_case(name))
        .map_or(*name, String::as_str)
        .to_owned();
    let inner = members.entry(&key).or_insert(Json::Null);
    put(inner, rest, value);
    if inner.is_null() || inner.as_object().is_some_and(Map::is_empty) {
        members.shift_remove(&key);
    }
}

/// Whether the server holds what is wanted, in whatever order and spelling of names.
pub fn same(wanted: &Json, held: Option<&Json>) -> bool {
    match (wanted, held) {
        (_, None) => false,
        (Json::Bool(flag), Some(Json::String(text))) => {
            text.eq_ignore_ascii_case(&flag.to_string())
        }
        // The server adds `$ref` and a name to a reference.
        (Json::Object(_), Some(held)) => referents(wanted).eq(referents(held)),
        (_, Some(held)) => canonical(wanted) == canonical(held),
    }
}

pub fn canonical(json: &Json) -> String {
    let mut parts: Vec<String> = match json {
        Json::Array(elements) => elements.iter().map(canonical).collect(),
        Json::Object(members) => {
            let is_idle = |name: &str, value: &Json| {
                input::is_blank(value) || name == "primary" && *value == false
            };
            let members = members.iter().filter(|(name, value)| !is_idle(name, value));
            members
                .map(|(name, value)| format!("{}:{}", name.to_ascii_lowercase(), canonical(value)))
                .collect()
        }
        simple => return format!("{:?}", spelled(simple)),
    };
    parts.sort();
    format!("[{}]", parts.join(","))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn paths_reach_into_extensions_in_any_letter_case() {
        let mut resource = json!({ "schemas": ["core"], "Name": { "GivenName": "Ada" } });
        set(&mut resource, "urn:x:2.0:User:desk.floor", Some(json!(3)));
        set(&mut resource, "name.givenName", None);
        assert_eq!(
            resource,
            json!({ "schemas": ["core", "urn:x:2.0:User"], "urn:x:2.0:User": { "desk": { "floor": 3 } } })
        );
        assert_eq!(text(&resource, "URN:x:2.0:user:Desk.floor").unwrap(), "3");
    }

    #[test]
    fn order_and_idle_members_make_no_difference_and_values_do() {
        let wanted = json!([{ "value": "a", "type": "work" }, { "value": "b" }]);
        let held = json!([{ "Value": "b", "primary": false, "display": null }, { "type": "work", "value": "a" }]);
        assert!(same(&wanted, Some(&held)));
        assert!(!same(
            &wanted,
            Some(&json!([{ "value": "A", "type": "work" }, { "value": "b" }]))
        ));
        assert!(same(
            &json!({ "value": "7" }),
            Some(&json!({ "value": 7, "$ref": "x" }))
        ));
        assert!(!same(&json!(false), None));
    }
}

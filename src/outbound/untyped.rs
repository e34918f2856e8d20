//! Reads, edits and compares another server's resources as plain JSON.
//!
//! They cannot be parsed with our schemas, because they may have attributes that we do not define. Names are matched
//! in any letter case, and a path has the form `[URN:]attribute[.subAttribute]`.

use serde_json::Map;

use crate::scim::{Json, input};

pub struct PathParts<'a> {
    /// The URN of the extension that defines the attribute.
    pub urn: Option<&'a str>,
    pub attribute: &'a str,
    pub sub_attribute: Option<&'a str>,
}

impl<'a> PathParts<'a> {
    pub fn parse(path: &'a str) -> Self {
        let (urn, local) = match path.rsplit_once(':') {
            Some((urn, local)) => (Some(urn), local),
            None => (None, path),
        };
        let (attribute, sub_attribute) = match local.split_once('.') {
            Some((attribute, sub_attribute)) => (attribute, Some(sub_attribute)),
            None => (local, None),
        };
        Self {
            urn,
            attribute,
            sub_attribute,
        }
    }

    /// The JSON keys that lead from the resource to the value.
    fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        [self.urn, Some(self.attribute), self.sub_attribute]
            .into_iter()
            .flatten()
    }
}

pub fn get<'a>(resource: &'a Json, path: &str) -> Option<&'a Json> {
    PathParts::parse(path)
        .keys()
        .try_fold(resource, |json, key| input::member(json.as_object()?, key))
}

/// The elements of the array at `path`. Any other value has none.
pub fn list<'a>(resource: &'a Json, path: &str) -> &'a [Json] {
    match get(resource, path) {
        Some(Json::Array(elements)) => elements,
        _ => &[],
    }
}

/// The string, number or boolean at `path`, as text.
pub fn text(resource: &Json, path: &str) -> Option<String> {
    scalar_text(get(resource, path)?)
}

fn scalar_text(value: &Json) -> Option<String> {
    match value {
        Json::String(text) => Some(text.clone()),
        Json::Number(_) | Json::Bool(_) => Some(value.to_string()),
        Json::Null | Json::Array(_) | Json::Object(_) => None,
    }
}

/// The ids in a reference, or in a list of references. Each is either `{"value": id}` or a bare id.
pub fn referenced_ids(value: &Json) -> impl Iterator<Item = String> {
    let elements = match value {
        Json::Array(elements) => elements.as_slice(),
        single => std::slice::from_ref(single),
    };
    elements
        .iter()
        .filter_map(|element| text(element, "value").or_else(|| scalar_text(element)))
}

/// Sets the value at `path`, or removes it for `None`. Setting an extension's attribute adds its URN to `schemas`.
pub fn set(resource: &mut Json, path: &str, value: Option<Json>) {
    let parts = PathParts::parse(path);
    let is_removal = value.is_none();
    set_nested(resource, &Vec::from_iter(parts.keys()), value);

    if !is_removal && let Some(urn) = parts.urn {
        declare_schema(resource, urn);
    }
}

fn declare_schema(resource: &mut Json, urn: &str) {
    let declared = list(resource, "schemas");
    if declared.iter().any(|schema| schema == urn) {
        return;
    }
    let mut schemas = declared.to_vec();
    schemas.push(urn.into());
    set_nested(resource, &["schemas"], Some(schemas.into()));
}

/// Creates the objects on the way to the value, and removes those that end up empty.
fn set_nested(json: &mut Json, keys: &[&str], value: Option<Json>) {
    let Some((name, rest)) = keys.split_first() else {
        *json = value.unwrap_or_default();
        return;
    };
    if !json.is_object() {
        *json = Map::new().into();
    }
    let Json::Object(members) = json else { return };

    // An existing key keeps the server's spelling.
    let existing = members.keys().find(|key| key.eq_ignore_ascii_case(name));
    let key = existing.map_or(*name, String::as_str).to_owned();
    let inner = members.entry(&key).or_insert(Json::Null);
    set_nested(inner, rest, value);

    if inner.is_null() || inner.as_object().is_some_and(Map::is_empty) {
        members.shift_remove(&key);
    }
}

/// Whether the server's value equals the desired one, apart from the differences that [`canonical`] ignores.
pub fn matches(desired: &Json, actual: Option<&Json>) -> bool {
    let Some(actual) = actual else {
        return false;
    };
    match (desired, actual) {
        (Json::Bool(flag), Json::String(text)) => text.eq_ignore_ascii_case(&flag.to_string()),
        // An object is a reference, to which the server adds `$ref` and a display name.
        (Json::Object(_), _) => referenced_ids(desired).eq(referenced_ids(actual)),
        _ => canonical(desired) == canonical(actual),
    }
}

/// A text form that ignores order, the letter case of names, blank members and `"primary": false`.
///
/// Digests of this text are in the state store, so its format must not change.
pub fn canonical(json: &Json) -> String {
    let is_default =
        |name: &str, value: &Json| input::is_blank(value) || (name == "primary" && *value == false);
    let mut parts: Vec<String> = match json {
        Json::Array(elements) => elements.iter().map(canonical).collect(),
        Json::Object(members) => members
            .iter()
            .filter(|(name, value)| !is_default(name, value))
            .map(|(name, value)| format!("{}:{}", name.to_ascii_lowercase(), canonical(value)))
            .collect(),
        scalar => return format!("{:?}", scalar_text(scalar)),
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
    fn comparison_ignores_order_and_blank_members_but_not_values() {
        let desired = json!([{ "value": "a", "type": "work" }, { "value": "b" }]);
        let actual = json!([{ "Value": "b", "primary": false, "display": null }, { "type": "work", "value": "a" }]);
        assert!(matches(&desired, Some(&actual)));
        assert!(!matches(
            &desired,
            Some(&json!([{ "value": "A", "type": "work" }, { "value": "b" }]))
        ));
        assert!(matches(
            &json!({ "value": "7" }),
            Some(&json!({ "value": 7, "$ref": "x" }))
        ));
        assert!(!matches(&json!(false), None));
    }
}

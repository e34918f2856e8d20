//! Reads the value of one attribute, which may be complex or multi-valued.

use serde_json::Map;

use super::{from_json, is_blank, is_storable, member, wrong_type};
use crate::scim::ErrorKind::InvalidValue;
use crate::scim::schema::{Attribute, Mutability};
use crate::scim::{Error, Json, Object, Value};
use crate::text::excerpt;

/// Converts the JSON for one attribute into canonical values.
pub struct Reader<'a> {
    /// The attribute's full name, for error messages.
    pub name: &'a str,
    /// Collects the names of sub-attributes that have a value but are not in the schema.
    pub unknown: &'a mut Vec<String>,
}

/// New values for sub-attributes, in the order that the client sent them. `None` clears one.
pub type Assignments = Vec<(usize, Option<Value>)>;

impl Reader<'_> {
    /// Reads the attribute's whole value. Returns `None` if the JSON leaves it unassigned.
    pub fn value(&mut self, attribute: &Attribute, json: &Json) -> Result<Option<Value>, Error> {
        if !attribute.multi_valued {
            let item = self.only_item(attribute, json)?;
            return self.element(attribute, item);
        }

        let items = match json {
            Json::Array(items) => items.as_slice(),
            single => std::slice::from_ref(single),
        };
        // A reference without an id is an error. Skipping it could turn a request that replaces
        // the members into one that empties the group.
        let needs_ids = attribute.is_reference() && !json.is_null();
        let has_id = |element: &Value| referenced_id(attribute, element).is_some();

        let mut elements = Vec::with_capacity(items.len());
        for item in items {
            let element = self.element(attribute, item)?;
            if needs_ids && !element.as_ref().is_some_and(has_id) {
                let name = self.name;
                let detail = format!("Each of `{name}` needs a `value`: the id that it refers to.");
                return Err(InvalidValue.with_detail(detail));
            }
            elements.extend(element);
        }
        Ok(Value::list(elements))
    }

    /// Unwraps an array where a single value is expected. Entra wraps a manager in an array of one.
    pub fn only_item<'j>(&self, attribute: &Attribute, json: &'j Json) -> Result<&'j Json, Error> {
        let Json::Array(items) = json else {
            return Ok(json);
        };
        match items.as_slice() {
            [] => Ok(&Json::Null),
            [item] if attribute.is_complex() => Ok(item),
            _ => Err(wrong_type(self.name, "a single value", json)),
        }
    }

    /// Reads a single value, or one element of a list.
    fn element(&mut self, attribute: &Attribute, json: &Json) -> Result<Option<Value>, Error> {
        if !attribute.is_complex() {
            return from_json(attribute, json)
                .map_err(|expected| wrong_type(self.name, expected, json));
        }

        let mut sub_values = Object::default();
        for (sub, value) in self.assignments(attribute, json)? {
            if let Some(value) = value {
                sub_values.set(sub, value);
            }
        }
        let element = sub_values.into_value();
        Ok(element.filter(|element| has_data(attribute, element)))
    }

    /// Reads a complex value as assignments to its writable sub-attributes.
    pub fn assignments(
        &mut self,
        attribute: &Attribute,
        json: &Json,
    ) -> Result<Assignments, Error> {
        match (json, attribute.value_sub()) {
            (Json::Object(members), _) => self.object_assignments(attribute, members),
            (Json::Null, _) => Ok(Vec::new()),
            (Json::String(text), None) if text.is_empty() => Ok(Vec::new()),
            // Entra sends a manager, and sometimes a member, as just its id.
            (Json::String(_), Some(sub)) => Ok(vec![(sub, self.sub_value(attribute, sub, json)?)]),
            _ => Err(wrong_type(self.name, "an object", json)),
        }
    }

    fn object_assignments(
        &mut self,
        attribute: &Attribute,
        members: &Map<String, Json>,
    ) -> Result<Assignments, Error> {
        let mut assignments = Vec::with_capacity(members.len());
        for (name, json) in members {
            match resolve_sub(attribute, name) {
                Some(sub) if attribute.sub_attributes[sub].mutability == Mutability::ReadOnly => {}
                // The standard name wins over an alias.
                Some(sub) if Some(sub) == attribute.value_sub() && is_shadowed(name, members) => {}
                Some(sub) => assignments.push((sub, self.sub_value(attribute, sub, json)?)),
                None if is_blank(json) => {}
                None => {
                    let full_name = format!("{}.{}", self.name, excerpt(name));
                    self.unknown.push(full_name);
                }
            }
        }

        if attribute.accepts_json_in_value {
            unwrap_json_value(attribute, &mut assignments);
        }
        Ok(assignments)
    }

    /// Reads the value of one sub-attribute.
    pub fn sub_value(
        &mut self,
        attribute: &Attribute,
        sub: usize,
        json: &Json,
    ) -> Result<Option<Value>, Error> {
        let sub_attribute = &attribute.sub_attributes[sub];
        let mut reader = Reader {
            name: &format!("{}.{}", self.name, sub_attribute.name),
            unknown: self.unknown,
        };
        reader.value(sub_attribute, json)
    }
}

/// Whether `name` is an alias of `value`, and the object has a `value` as well.
fn is_shadowed(name: &str, members: &Map<String, Json>) -> bool {
    !name.eq_ignore_ascii_case("value") && member(members, "value").is_some_and(|it| !is_blank(it))
}

fn resolve_sub(attribute: &Attribute, name: &str) -> Option<usize> {
    match attribute.sub_or_alias(name) {
        // Entra sends a role's `display` as `displayName`.
        None if name.eq_ignore_ascii_case("displayName") => attribute.display_sub(),
        sub => sub,
    }
}

/// Whether an element holds any data.
///
/// One with only `type` and `primary` does not: it is what remains when a client clears its value.
pub fn has_data(attribute: &Attribute, element: &Value) -> bool {
    let Value::Complex(sub_values) = element else {
        return true;
    };
    sub_values.iter().any(|(sub, _)| attribute.is_data_sub(sub))
}

/// If the assigned `value` is a JSON object in a string, replaces it with that object's `value` and
/// `displayName`. Entra sends a role in this form in a PATCH.
pub fn unwrap_json_value(attribute: &Attribute, assignments: &mut Assignments) {
    let value_sub = attribute.value_sub();
    let assignment = assignments
        .iter_mut()
        .find(|(sub, _)| Some(*sub) == value_sub);
    let Some((_, Some(Value::Text(value)))) = assignment else {
        return;
    };
    let Ok(role) = super::parse_json(value) else {
        return;
    };

    let text_member = |name| {
        member(&role, name)?
            .as_str()
            .filter(|text| is_storable(text))
    };
    let display_name = text_member("displayName");
    // Some roles, such as Entra's default one, have no `value`. Their name identifies them.
    let Some(role_value) = text_member("value").or(display_name) else {
        return;
    };

    *value = role_value.to_owned();
    if let Some(sub) = attribute.display_sub()
        && let Some(display_name) = display_name
    {
        assignments.push((sub, Some(display_name.into())));
    }
}

/// Returns the id that a reference points to: its `value`, or else the last segment of its `$ref`.
pub fn referenced_id<'a>(attribute: &Attribute, element: &'a Value) -> Option<&'a str> {
    let value = element.sub(attribute.value_sub()).unwrap_or(element);
    let id = match value.as_text() {
        Some(id) => id,
        None => {
            let url = element.sub(attribute.ref_sub())?.as_text()?;
            url.trim_end_matches('/').rsplit('/').next()?
        }
    };
    (!id.is_empty()).then_some(id)
}

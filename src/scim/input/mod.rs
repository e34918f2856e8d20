//! What clients send, turned into canonical values. Their quirks are forgiven here and nowhere later.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use serde_json::{Map, Number};

use super::ErrorKind::{InvalidSyntax, InvalidValue, InvalidVersion};
use super::resource_type::Named;
use super::schema::{Attribute, Datatype, Mutability};
use super::{Error, Json, Object, ResourceType, Value};
use crate::text::timestamp;
use crate::text::{excerpt, strip_prefix_ignoring_case};

/// serde_json's own bound, which keeps every recursive reader inside its stack.
const MAX_JSON_DEPTH: usize = 128;

/// Parses a request body, which is always an object.
pub fn parse_json(text: &str) -> Result<Map<String, Json>, Error> {
    match serde_json::from_str(text) {
        Ok(Json::Object(body)) => refuse_scim_1(&body).map(|()| body),
        Ok(_) => Err(InvalidSyntax.with_detail("The body must be a JSON object.")),
        Err(error) if error.to_string().starts_with("recursion limit") => Err(InvalidSyntax
            .with_detail(format!(
                "The body is nested more than {MAX_JSON_DEPTH} levels deep."
            ))),
        Err(error) => {
            Err(InvalidSyntax.with_detail(format!("The body is not valid JSON: {error}.")))
        }
    }
}

fn refuse_scim_1(body: &Map<String, Json>) -> Result<(), Error> {
    let urns = member(body, "schemas")
        .and_then(Json::as_array)
        .map_or(&[][..], Vec::as_slice);
    let is_old = |urn: &Json| {
        urn.as_str()
            .is_some_and(|urn| urn.starts_with("urn:scim:schemas:"))
    };
    if !urns.is_empty() && urns.iter().all(is_old) {
        return Err(InvalidVersion.with_detail("The body is SCIM 1; this service speaks SCIM 2.0."));
    }
    Ok(())
}

/// A member of a protocol message, in any letter case. Null counts as absent.
pub fn member<'a>(object: &'a Map<String, Json>, name: &str) -> Option<&'a Json> {
    member_or_null(object, name).filter(|value| !value.is_null())
}

pub fn member_or_null<'a>(object: &'a Map<String, Json>, name: &str) -> Option<&'a Json> {
    object
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}

/// The body of a POST or PUT.
#[derive(Debug, Clone, Default)]
pub struct Submission {
    pub resource: Object,
    /// The attributes that the body names, also with null.
    pub mentioned: BTreeSet<usize>,
    /// Names with data that no schema of the resource type defines.
    pub unknown: Vec<String>,
}

impl Submission {
    /// Read-only attributes are left out, as RFC 7644 §3.3 and §3.5.1 demand.
    pub fn read(resource_type: &ResourceType, body: &Map<String, Json>) -> Result<Self, Error> {
        let mut submission = Self::default();
        for (name, json) in body {
            match (resource_type.lookup(name), json) {
                (Named::Section(section), Json::Object(members)) => {
                    for (inner, json) in members.iter().filter(|(inner, _)| !is_schemas(inner)) {
                        let named = resource_type
                            .lookup_in(resource_type.sections[section].range.clone(), inner);
                        submission.take(
                            resource_type,
                            named,
                            || format!("{name}:{inner}"),
                            json,
                        )?;
                    }
                }
                (named, _) => submission.take(resource_type, named, || name.clone(), json)?,
            }
        }
        Ok(submission)
    }

    fn take(
        &mut self,
        resource_type: &ResourceType,
        named: Named,
        name: impl Fn() -> String,
        json: &Json,
    ) -> Result<(), Error> {
        let (index, sub) = match named {
            Named::Attribute(index, sub) => (index, sub),
            _ if is_blank(json) => return Ok(()),
            Named::Section(_) => return Err(wrong_type(&name(), "an object", json)),
            Named::Foreign | Named::Unknown => {
                self.unknown.push(excerpt(&name()).to_owned());
                return Ok(());
            }
        };
        let attribute = &resource_type.attributes[index];
        if attribute.mutability == Mutability::ReadOnly {
            return Ok(());
        }
        let mut reader = Reader {
            name: &resource_type.name_of(index, None),
            unknown: &mut self.unknown,
        };
        let mut value = match sub {
            None => reader.value(attribute, json)?,
            Some(sub) => reader.value(
                attribute,
                &serde_json::json!({ &attribute.sub_attributes[sub].name: json }),
            )?,
        };
        self.mentioned.insert(index);
        match (self.resource.get(index), &mut value) {
            (Some(_), None) => return Ok(()),
            (Some(Value::Complex(earlier)), Some(Value::Complex(later)))
                if earlier
                    .iter()
                    .all(|(sub, part)| later.get(sub).is_none_or(|other| other == part)) =>
            {
                later.extend(earlier.iter().map(|(sub, value)| (sub, value.clone())));
            }
            (Some(earlier), Some(later)) if earlier != later => {
                return Err(InvalidSyntax.with_detail(format!(
                    "`{}` is given twice, with different values.",
                    reader.name
                )));
            }
            _ => {}
        }
        self.resource.set(index, value);
        Ok(())
    }
}

/// Some clients repeat `schemas` inside an extension's object.
pub fn is_schemas(name: &str) -> bool {
    name.eq_ignore_ascii_case("schemas")
}

/// Whether a JSON value holds no data at all.
pub fn is_blank(json: &Json) -> bool {
    match json {
        Json::Null => true,
        Json::String(text) => text.is_empty(),
        Json::Array(items) => items.iter().all(is_blank),
        Json::Object(members) => members.values().all(is_blank),
        Json::Bool(_) | Json::Number(_) => false,
    }
}

/// Reads values of the attribute called `name`.
pub struct Reader<'a> {
    pub name: &'a str,
    pub unknown: &'a mut Vec<String>,
}

/// Sub-attributes as a client named them. `None` clears one.
pub type Assignments = Vec<(usize, Option<Value>)>;

impl Reader<'_> {
    pub fn value(&mut self, attribute: &Attribute, json: &Json) -> Result<Option<Value>, Error> {
        if !attribute.multi_valued {
            return self.element(attribute, self.only_item(attribute, json)?);
        }
        let items = match json {
            Json::Array(items) => items.as_slice(),
            single => std::slice::from_ref(single),
        };
        let mut elements = Vec::with_capacity(items.len());
        for item in items {
            let element = self.element(attribute, item)?;
            // Skipping a member that names nobody could turn a replacement into an emptied group.
            let names_nobody = || {
                element
                    .as_ref()
                    .and_then(|element| referenced_id(attribute, element))
                    .is_none()
            };
            if attribute.is_reference() && !json.is_null() && names_nobody() {
                return Err(InvalidValue.with_detail(format!(
                    "Each of `{}` needs a `value`: the id that it refers to.",
                    self.name
                )));
            }
            elements.extend(element);
        }
        Ok(Value::list(elements))
    }

    /// Entra wraps a manager in an array of one.
    pub fn only_item<'j>(&self, attribute: &Attribute, json: &'j Json) -> Result<&'j Json, Error> {
        match json.as_array().map(Vec::as_slice) {
            None => Ok(json),
            Some([]) => Ok(&Json::Null),
            Some([item]) if attribute.is_complex() => Ok(item),
            Some(_) => Err(wrong_type(self.name, "a single value", json)),
        }
    }

    fn element(&mut self, attribute: &Attribute, json: &Json) -> Result<Option<Value>, Error> {
        if !attribute.is_complex() {
            return simple(attribute, json).map_err(|wanted| wrong_type(self.name, wanted, json));
        }
        let assigned = self
            .assignments(attribute, json)?
            .into_iter()
            .filter_map(|(sub, value)| Some((sub, value?)));
        Ok(assigned
            .collect::<Object>()
            .into_value()
            .filter(|element| has_substance(attribute, element)))
    }

    /// The writable sub-attributes that a complex value names.
    pub fn assignments(
        &mut self,
        attribute: &Attribute,
        json: &Json,
    ) -> Result<Assignments, Error> {
        let members = match (json, attribute.value_sub()) {
            (Json::Object(members), _) => members,
            (Json::Null, _) => return Ok(Vec::new()),
            (Json::String(text), None) if text.is_empty() => return Ok(Vec::new()),
            // Entra sends a manager, and sometimes a member, as its bare id.
            (Json::String(_), Some(value)) => {
                return Ok(vec![(value, self.sub_value(attribute, value, json)?)]);
            }
            _ => return Err(wrong_type(self.name, "an object", json)),
        };
        let mut assignments = Vec::with_capacity(members.len());
        for (name, json) in members {
            // Entra spells a role's `display` as `displayName`.
            let alias = || {
                attribute
                    .display_sub()
                    .filter(|_| name.eq_ignore_ascii_case("displayName"))
            };
            match attribute.sub(name).or_else(alias) {
                Some(sub) if attribute.sub_attributes[sub].mutability == Mutability::ReadOnly => {}
                Some(sub) => assignments.push((sub, self.sub_value(attribute, sub, json)?)),
                None if is_blank(json) => {}
                None => self
                    .unknown
                    .push(format!("{}.{}", self.name, excerpt(name))),
            }
        }
        if attribute.wraps_values {
            unwrap_json_value(attribute, &mut assignments);
        }
        Ok(assignments)
    }

    pub fn sub_value(
        &mut self,
        attribute: &Attribute,
        sub: usize,
        json: &Json,
    ) -> Result<Option<Value>, Error> {
        let sub = &attribute.sub_attributes[sub];
        Reader {
            name: &format!("{}.{}", self.name, sub.name),
            unknown: self.unknown,
        }
        .value(sub, json)
    }
}

/// An element with only `type` and `primary` describes nothing: it is what is left when a client clears its value.
pub fn has_substance(attribute: &Attribute, element: &Value) -> bool {
    element
        .as_object()
        .is_none_or(|parts| parts.iter().any(|(sub, _)| attribute.is_substance(sub)))
}

/// Entra's PATCH puts a role, as JSON, inside the string `value`.
pub fn unwrap_json_value(attribute: &Attribute, assignments: &mut Assignments) {
    let Some((_, value)) = assignments
        .iter_mut()
        .find(|(sub, _)| Some(*sub) == attribute.value_sub())
    else {
        return;
    };
    let wrapped = value
        .as_ref()
        .and_then(Value::as_text)
        .and_then(|text| serde_json::from_str(text).ok());
    let Some(Json::Object(role)) = wrapped else {
        return;
    };
    let text = |name| {
        member(&role, name)
            .and_then(Json::as_str)
            .filter(|text| is_storable(text))
            .map(Value::from)
    };
    // A role that has no value in Entra, such as the default one, is known by its name alone.
    let Some(name) = text("value").or_else(|| text("displayName")) else {
        return;
    };
    *value = Some(name);
    assignments.extend(
        attribute
            .display_sub()
            .zip(text("displayName"))
            .map(|(sub, display)| (sub, Some(display))),
    );
}

pub fn is_storable(text: &str) -> bool {
    !text.is_empty() && !text.contains('\0')
}

/// A value of a simple type, or a description of what was wanted. Empty text counts as no value.
pub fn simple(attribute: &Attribute, json: &Json) -> Result<Option<Value>, &'static str> {
    match (attribute.datatype, json) {
        (_, Json::Null) => Ok(None),
        (_, Json::String(text)) if text.is_empty() => Ok(None),
        (_, Json::String(text)) => from_text(attribute.datatype, text).map(Some),
        (Datatype::Boolean, Json::Bool(flag)) => Ok(Some(Value::Bool(*flag))),
        (Datatype::Integer | Datatype::Decimal, Json::Number(number)) => {
            from_text(attribute.datatype, &number.to_string()).map(Some)
        }
        (datatype, _) => Err(description(datatype)),
    }
}

/// Entra sends booleans and numbers as strings, so every type has a text form.
pub fn from_text(datatype: Datatype, text: &str) -> Result<Value, &'static str> {
    let value = match datatype {
        Datatype::String | Datatype::Reference if text.contains('\0') => {
            return Err("text without NUL characters");
        }
        Datatype::String | Datatype::Reference => Some(text.into()),
        Datatype::Boolean => text.to_ascii_lowercase().parse().ok().map(Value::Bool),
        Datatype::Integer => number(text)
            .filter(|number| !number.is_f64())
            .map(Value::Number),
        Datatype::Decimal => number(text).map(Value::Number),
        Datatype::DateTime => timestamp::parse(text).map(|_| text.into()),
        Datatype::Binary => STANDARD_PAD_INDIFFERENT
            .decode(text)
            .ok()
            .map(|_| text.into()),
        Datatype::Complex => None,
    };
    value.ok_or(description(datatype))
}

/// Gives each number one form, so that `7.0` and `0.7e1` equal `7`.
fn number(text: &str) -> Option<Number> {
    let whole = text
        .split_once('.')
        .filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'));
    let whole = whole.map_or(text, |(whole, _)| whole).parse::<i64>().ok();
    whole.map(Number::from).or_else(|| {
        let float: f64 = text.parse().ok()?;
        // Up to 2^53 a float holds every whole number.
        if float.fract() == 0.0 && float.abs() < 9e15 {
            Some((float as i64).into())
        } else {
            Number::from_f64(float)
        }
    })
}

fn description(datatype: Datatype) -> &'static str {
    match datatype {
        Datatype::String | Datatype::Reference => "a string",
        Datatype::Boolean => "true or false",
        Datatype::Integer => "a whole number",
        Datatype::Decimal => "a number",
        Datatype::DateTime => "a date and time such as 2025-01-31T12:00:00Z",
        Datatype::Binary => "base64 text",
        Datatype::Complex => "an object",
    }
}

/// Names the type that was sent but never the value, which may be a password.
pub fn wrong_type(name: &str, wanted: &str, json: &Json) -> Error {
    let found = match json {
        Json::Null => "null",
        Json::Bool(_) => "a boolean",
        Json::Number(_) => "this number",
        Json::String(_) => "this string",
        Json::Array(_) => "an array",
        Json::Object(_) => "an object",
    };
    InvalidValue.with_detail(format!("`{name}` must be {wanted}, not {found}."))
}

/// The id that a reference's `value` or `$ref` stands for.
pub fn referenced_id<'a>(attribute: &Attribute, element: &'a Value) -> Option<&'a str> {
    let by_url = || {
        element
            .sub(attribute.ref_sub())?
            .as_text()?
            .trim_end_matches('/')
            .rsplit('/')
            .next()
    };
    element
        .sub(attribute.value_sub())
        .unwrap_or(element)
        .as_text()
        .or_else(by_url)
        .filter(|id| !id.is_empty())
}

/// The name in `bulkId:name`.
pub fn bulk_id(text: &str) -> Option<&str> {
    strip_prefix_ignoring_case(text, "bulkId:")
}

#[cfg(test)]
mod tests;

//! Resources as JSON.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::projection::Projection;
use super::{Attribute, Common, Object, ResourceType, Value, message_urn};

/// A resource as a response shows it.
#[derive(Clone, Copy)]
pub struct Shown<'a> {
    pub resource_type: &'a ResourceType,
    pub projection: &'a Projection,
    pub resource: &'a Object,
}

impl<'a> Shown<'a> {
    fn members(self, range: std::ops::Range<usize>) -> impl Iterator<Item = Member<'a>> {
        let members = self
            .resource
            .iter()
            .filter(move |(index, _)| range.contains(index))
            .map(move |(index, value)| Member {
                index,
                attribute: &self.resource_type.attributes[index],
                value,
                projection: self.projection,
            });
        members.filter(|member| {
            member.projection.shows(member.index, member.attribute) && member.has_content()
        })
    }
}

impl Serialize for Shown<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_map(None)?;
        for member in self
            .members(self.resource_type.core().range.clone())
            .filter(|member| member.index != Common::META)
        {
            object.serialize_entry(&member.attribute.name, &member)?;
        }
        for section in self.resource_type.extensions() {
            if self.members(section.range.clone()).next().is_some() {
                object.serialize_entry(&section.urn, &Extension(*self, section.range.clone()))?;
            }
        }
        for meta in self.members(Common::META..Common::META + 1) {
            object.serialize_entry(&meta.attribute.name, &meta)?;
        }
        object.end()
    }
}

struct Extension<'a>(Shown<'a>, std::ops::Range<usize>);

impl Serialize for Extension<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(
            self.0
                .members(self.1.clone())
                .map(|member| (&member.attribute.name, member)),
        )
    }
}

/// A value of the top-level attribute at `index`.
#[derive(Clone, Copy)]
struct Member<'a> {
    index: usize,
    attribute: &'a Attribute,
    value: &'a Value,
    projection: &'a Projection,
}

impl<'a> Member<'a> {
    fn subs(self, object: &'a Object) -> impl Iterator<Item = (&'a String, Self)> {
        object.iter().filter_map(move |(sub, value)| {
            let sub_attribute = self.attribute.sub_attributes.get(sub)?;
            self.projection
                .shows_sub(self.index, sub, sub_attribute)
                .then_some((&sub_attribute.name, Self { value, ..self }))
        })
    }

    /// An empty list counts: authentik needs `members: []` for an empty group.
    fn has_content(self) -> bool {
        match self.value {
            Value::Complex(object) => self.subs(object).next().is_some(),
            Value::List(elements) => {
                elements.is_empty()
                    || elements
                        .iter()
                        .any(|value| Self { value, ..self }.has_content())
            }
            Value::Text(_) | Value::Bool(_) | Value::Number(_) => true,
        }
    }
}

impl Serialize for Member<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.value {
            Value::Text(text) => serializer.serialize_str(text),
            Value::Bool(flag) => serializer.serialize_bool(*flag),
            Value::Number(number) => number.serialize(serializer),
            Value::Complex(object) => serializer.collect_map(self.subs(object)),
            Value::List(elements) => serializer.collect_seq(
                elements
                    .iter()
                    .map(|value| Self { value, ..*self })
                    .filter(|element| element.has_content()),
            ),
        }
    }
}

/// A ListResponse (RFC 7644 §3.4.2, RFC 9865 §2).
#[derive(serde::Serialize)]
#[serde(rename_all = "camelCase")]
pub struct List<T> {
    schemas: [String; 1],
    total_results: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_index: Option<usize>,
    items_per_page: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_cursor: Option<String>,
    #[serde(rename = "Resources")]
    resources: Vec<T>,
}

impl<T> List<T> {
    pub fn new(resources: Vec<T>, total_results: usize) -> Self {
        let schemas = [message_urn("ListResponse")];
        Self {
            schemas,
            total_results,
            start_index: Some(1),
            items_per_page: resources.len(),
            next_cursor: None,
            resources,
        }
    }
}

/// A value with everything in it, whatever its `returned` says.
pub fn to_json(attribute: &Attribute, value: &Value) -> super::Json {
    match value {
        Value::Text(text) => text.as_str().into(),
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => number.clone().into(),
        Value::List(elements) => elements
            .iter()
            .map(|element| to_json(attribute, element))
            .collect(),
        Value::Complex(object) => {
            let subs = object
                .iter()
                .filter_map(|(sub, value)| Some((attribute.sub_attributes.get(sub)?, value)));
            subs.map(|(sub, value)| (sub.name.clone(), to_json(sub, value)))
                .collect()
        }
    }
}

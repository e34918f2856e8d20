//! Serializes resources and list responses to JSON.

use std::ops::Range;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::projection::Projection;
use super::{Attribute, Common, Json, Object, ResourceType, Value, message_urn};

/// A resource as it appears in a response: only the attributes that the projection includes.
#[derive(Clone, Copy)]
pub struct ProjectedResource<'a> {
    pub resource_type: &'a ResourceType,
    pub projection: &'a Projection,
    pub resource: &'a Object,
}

impl<'a> ProjectedResource<'a> {
    /// Returns the values to serialize among the attributes in `range`.
    fn values(self, range: Range<usize>) -> impl Iterator<Item = ProjectedValue<'a>> {
        self.resource
            .iter()
            .filter(move |(index, _)| range.contains(index))
            .map(move |(index, value)| ProjectedValue {
                index,
                attribute: &self.resource_type.attributes[index],
                value,
                projection: self.projection,
            })
            .filter(|value| value.is_included() && value.has_content())
    }
}

impl Serialize for ProjectedResource<'_> {
    /// Writes the core attributes, then one object for each extension, then `meta`.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_map(None)?;

        for value in self.values(self.resource_type.core().range.clone()) {
            if value.index != Common::META {
                object.serialize_entry(&value.attribute.name, &value)?;
            }
        }

        for section in self.resource_type.extensions() {
            if self.values(section.range.clone()).next().is_some() {
                let extension = Extension {
                    resource: *self,
                    range: section.range.clone(),
                };
                object.serialize_entry(&section.urn, &extension)?;
            }
        }

        for meta in self.values(Common::META..Common::META + 1) {
            object.serialize_entry(&meta.attribute.name, &meta)?;
        }
        object.end()
    }
}

/// The object that holds the attributes of one extension schema.
struct Extension<'a> {
    resource: ProjectedResource<'a>,
    range: Range<usize>,
}

impl Serialize for Extension<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let values = self.resource.values(self.range.clone());
        serializer.collect_map(values.map(|value| (&value.attribute.name, value)))
    }
}

/// The value of a top-level attribute, or an element or sub-attribute value nested in it.
#[derive(Clone, Copy)]
struct ProjectedValue<'a> {
    /// The position of the top-level attribute.
    index: usize,
    /// The top-level attribute, even for a nested value.
    attribute: &'a Attribute,
    value: &'a Value,
    projection: &'a Projection,
}

impl<'a> ProjectedValue<'a> {
    fn nested(self, value: &'a Value) -> Self {
        Self { value, ..self }
    }

    fn is_included(self) -> bool {
        self.projection.includes(self.index, self.attribute)
    }

    /// Returns the name and value of each sub-attribute of `object` that the projection includes.
    fn sub_values(self, object: &'a Object) -> impl Iterator<Item = (&'a String, Self)> {
        object.iter().filter_map(move |(sub, value)| {
            let sub_attribute = self.attribute.sub_attributes.get(sub)?;
            let is_included = self.projection.includes_sub(self.index, sub, sub_attribute);
            is_included.then_some((&sub_attribute.name, self.nested(value)))
        })
    }

    /// Whether the projection leaves anything to serialize.
    fn has_content(self) -> bool {
        match self.value {
            Value::Complex(object) => self.sub_values(object).next().is_some(),
            // authentik needs `members: []` for an empty group.
            Value::List(elements) if elements.is_empty() => true,
            Value::List(elements) => elements
                .iter()
                .any(|element| self.nested(element).has_content()),
            Value::Text(_) | Value::Bool(_) | Value::Number(_) => true,
        }
    }
}

impl Serialize for ProjectedValue<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.value {
            Value::Text(text) => serializer.serialize_str(text),
            Value::Bool(flag) => serializer.serialize_bool(*flag),
            Value::Number(number) => number.serialize(serializer),
            Value::Complex(object) => serializer.collect_map(self.sub_values(object)),
            Value::List(elements) => {
                let elements = elements.iter().map(|element| self.nested(element));
                serializer.collect_seq(elements.filter(|element| element.has_content()))
            }
        }
    }
}

/// A ListResponse message (RFC 7644 §3.4.2, RFC 9865 §2).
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
        Self {
            schemas: [message_urn("ListResponse")],
            total_results,
            start_index: Some(1),
            items_per_page: resources.len(),
            next_cursor: None,
            resources,
        }
    }
}

/// Converts a whole value to JSON. It ignores `returned`, so the result may contain secrets.
pub fn to_json(attribute: &Attribute, value: &Value) -> Json {
    match value {
        Value::Text(text) => text.as_str().into(),
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => number.clone().into(),
        Value::List(elements) => elements
            .iter()
            .map(|element| to_json(attribute, element))
            .collect(),
        Value::Complex(object) => object
            .iter()
            .filter_map(|(sub, value)| {
                let sub_attribute = attribute.sub_attributes.get(sub)?;
                Some((sub_attribute.name.clone(), to_json(sub_attribute, value)))
            })
            .collect(),
    }
}

//! Reads the resource in the body of a POST or PUT.

use std::collections::BTreeSet;

use serde_json::{Map, json};

use super::{Reader, is_blank, is_schemas, wrong_type};
use crate::scim::ErrorKind::{InvalidSyntax, InvalidValue};
use crate::scim::resource_type::ResolvedName;
use crate::scim::schema::Mutability;
use crate::scim::{Error, Json, Object, ResourceType, Value};
use crate::text::excerpt;

/// The body of a POST or PUT, in canonical form.
#[derive(Debug, Clone, Default)]
pub struct Submission {
    pub resource: Object,
    /// The attributes that the body names, including those that it sets to null.
    pub mentioned: BTreeSet<usize>,
    /// Names that the body gives a value, but that no schema of the resource type defines.
    pub unknown: Vec<String>,
    /// The attributes whose value `read_leniently` left out. They keep their current value.
    pub left_out: BTreeSet<usize>,
    is_lenient: bool,
}

impl Submission {
    /// Reads a body. Read-only attributes are ignored, as RFC 7644 §3.3 and §3.5.1 require.
    pub fn read(resource_type: &ResourceType, body: &Map<String, Json>) -> Result<Self, Error> {
        Self::parse(resource_type, body, false)
    }

    /// Like `read`, but leaves out each attribute whose value does not fit its type.
    pub fn read_leniently(
        resource_type: &ResourceType,
        body: &Map<String, Json>,
    ) -> Result<Self, Error> {
        Self::parse(resource_type, body, true)
    }

    fn parse(
        resource_type: &ResourceType,
        body: &Map<String, Json>,
        is_lenient: bool,
    ) -> Result<Self, Error> {
        let mut submission = Self {
            is_lenient,
            ..Self::default()
        };
        for (name, json) in body {
            let resolved = resource_type.lookup(name);
            if let ResolvedName::Section(section) = resolved
                && let Json::Object(members) = json
            {
                submission.read_section(resource_type, section, name, members)?;
            } else {
                submission.read_member(resource_type, resolved, || name.clone(), json)?;
            }
        }
        Ok(submission)
    }

    /// Reads the object under a schema's URN.
    fn read_section(
        &mut self,
        resource_type: &ResourceType,
        section: usize,
        urn: &str,
        members: &Map<String, Json>,
    ) -> Result<(), Error> {
        let range = &resource_type.sections[section].range;
        for (name, json) in members {
            if is_schemas(name) {
                continue;
            }
            let resolved = resource_type.lookup_in(range.clone(), name);
            self.read_member(resource_type, resolved, || format!("{urn}:{name}"), json)?;
        }
        Ok(())
    }

    /// Reads one member of the body. `sent_name` is called only to report a problem.
    fn read_member(
        &mut self,
        resource_type: &ResourceType,
        resolved: ResolvedName,
        sent_name: impl Fn() -> String,
        json: &Json,
    ) -> Result<(), Error> {
        match resolved {
            ResolvedName::Attribute(index, sub) => {
                match self.read_attribute(resource_type, index, sub, json) {
                    Err(error) if self.is_lenient && error.kind == InvalidValue => {
                        self.left_out.insert(index);
                        self.unknown.push(resource_type.name_of(index, sub));
                        Ok(())
                    }
                    result => result,
                }
            }
            _ if is_blank(json) => Ok(()),
            ResolvedName::Section(_) => Err(wrong_type(&sent_name(), "an object", json)),
            ResolvedName::UnknownSchema | ResolvedName::UnknownAttribute => {
                self.unknown.push(excerpt(&sent_name()).to_owned());
                Ok(())
            }
        }
    }

    fn read_attribute(
        &mut self,
        resource_type: &ResourceType,
        index: usize,
        sub: Option<usize>,
        json: &Json,
    ) -> Result<(), Error> {
        let attribute = &resource_type.attributes[index];
        if attribute.mutability == Mutability::ReadOnly {
            return Ok(());
        }

        let name = resource_type.name_of(index, None);
        let mut reader = Reader {
            name: &name,
            unknown: &mut self.unknown,
        };
        let value = match sub {
            None => reader.value(attribute, json)?,
            // `"name.givenName": x` is read as `"name": { "givenName": x }`.
            Some(sub) => {
                let sub_name = &attribute.sub_attributes[sub].name;
                reader.value(attribute, &json!({ sub_name: json }))?
            }
        };

        self.mentioned.insert(index);
        match value {
            Some(value) => self.merge(index, &name, value),
            None => Ok(()),
        }
    }

    /// Stores an attribute's value. A body can name an attribute more than once, in different
    /// spellings or by its sub-attributes. The values are then merged, and must not conflict.
    fn merge(&mut self, index: usize, name: &str, mut value: Value) -> Result<(), Error> {
        match (self.resource.get(index), &mut value) {
            (Some(Value::Complex(earlier)), Value::Complex(later))
                if !earlier.conflicts_with(later) =>
            {
                later.merge(earlier);
            }
            (Some(earlier), later) if earlier != later => {
                let detail = format!("`{name}` is given twice, with different values.");
                return Err(InvalidSyntax.with_detail(detail));
            }
            _ => {}
        }
        self.resource.set(index, value);
        Ok(())
    }
}

//! A resource type: its schemas laid out as one list of attributes (RFC 7643 §6).

use std::ops::Range;

use super::schema::{self, Attribute, Schema, Standard};
use super::{Object, Value};
use crate::text::{did_you_mean, strip_prefix_ignoring_case};

/// Positions of the attributes that every resource has.
pub struct Common;

impl Common {
    pub const SCHEMAS: usize = 0;
    pub const ID: usize = 1;
    pub const EXTERNAL_ID: usize = 2;
    pub const META: usize = 3;
    pub const COUNT: usize = 4;
}

/// Positions within `meta`.
pub struct Meta;

impl Meta {
    pub const RESOURCE_TYPE: usize = 0;
    pub const CREATED: usize = 1;
    pub const LAST_MODIFIED: usize = 2;
    pub const LOCATION: usize = 3;
    pub const VERSION: usize = 4;
}

#[derive(Debug, Clone)]
pub struct ResourceType {
    pub name: String,
    /// Without its slash: `Users`.
    pub endpoint: String,
    /// The common attributes, then those of the core schema, then those of each extension.
    pub attributes: Vec<Attribute>,
    /// The core schema, then the extensions.
    pub sections: Vec<Section>,
}

/// One schema's share of a resource type's attributes.
#[derive(Debug, Clone)]
pub struct Section {
    pub urn: String,
    pub name: String,
    pub description: String,
    pub range: Range<usize>,
}

/// What a name such as `urn:...:User:name.givenName` stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Named {
    Attribute(usize, Option<usize>),
    /// A bare schema URN.
    Section(usize),
    /// Something in a schema that this resource type does not have.
    Foreign,
    Unknown,
}

impl ResourceType {
    pub fn new(name: &str, endpoint: &str, core: Schema, extensions: Vec<Schema>) -> Self {
        let mut attributes = Standard::Common.schema().attributes;
        let mut sections = Vec::new();
        for mut schema in std::iter::once(core).chain(extensions) {
            let mut start = attributes.len();
            if sections.is_empty() {
                // RFC 7643 §3.1: a schema may list the common attributes, but their standard definition wins.
                schema
                    .attributes
                    .retain(|own| schema::position(&attributes, &own.name).is_none());
                start = 0;
            }
            attributes.extend(schema.attributes);
            let range = start..attributes.len();
            sections.push(Section {
                urn: schema.id,
                name: schema.name,
                description: schema.description,
                range,
            });
        }
        attributes.shrink_to_fit();
        Self {
            name: name.to_owned(),
            endpoint: endpoint.to_owned(),
            attributes,
            sections,
        }
    }

    pub fn core(&self) -> &Section {
        &self.sections[0]
    }

    pub fn extensions(&self) -> &[Section] {
        &self.sections[1..]
    }

    pub fn lookup(&self, name: &str) -> Named {
        if let Some(section) = self
            .sections
            .iter()
            .position(|section| section.urn.eq_ignore_ascii_case(name))
        {
            return Named::Section(section);
        }
        // The URN goes first because `2.0` holds a dot. Without one, extensions are searched too, since
        // Entra writes `manager`.
        let (range, local) = match name.rsplit_once(':') {
            None => (0..self.attributes.len(), name),
            Some((urn, local)) => match self
                .sections
                .iter()
                .find(|section| section.urn.eq_ignore_ascii_case(urn))
            {
                Some(section) => (section.range.clone(), local),
                None => return self.lookup_after_dot(name),
            },
        };
        self.lookup_in(range, local)
    }

    /// The position of a whole attribute.
    pub fn position(&self, name: &str) -> Option<usize> {
        match self.lookup(name) {
            Named::Attribute(index, None) => Some(index),
            _ => None,
        }
    }

    /// Some clients join the URN and the attribute with a dot.
    fn lookup_after_dot(&self, name: &str) -> Named {
        let found = self.sections.iter().find_map(|section| {
            Some((
                section.range.clone(),
                strip_prefix_ignoring_case(name, &section.urn)?.strip_prefix('.')?,
            ))
        });
        found.map_or(Named::Foreign, |(range, local)| {
            self.lookup_in(range, local)
        })
    }

    pub fn lookup_in(&self, range: Range<usize>, name: &str) -> Named {
        let (name, sub) = name
            .split_once('.')
            .map_or((name, None), |(name, sub)| (name, Some(sub)));
        let Some(index) = schema::position(&self.attributes[range.clone()], name)
            .map(|found| range.start + found)
        else {
            return Named::Unknown;
        };
        match sub.map(|sub| self.attributes[index].sub(sub)) {
            Some(None) => Named::Unknown,
            sub => Named::Attribute(index, sub.flatten()),
        }
    }

    /// The attribute's name in standard notation, with its URN if it belongs to an extension.
    pub fn name_of(&self, index: usize, sub: Option<usize>) -> String {
        let attribute = &self.attributes[index];
        let extension = self
            .extensions()
            .iter()
            .find(|section| section.range.contains(&index));
        let urn = extension
            .map(|section| format!("{}:", section.urn))
            .unwrap_or_default();
        let sub = sub
            .map(|sub| format!(".{}", attribute.sub_attributes[sub].name))
            .unwrap_or_default();
        format!("{urn}{}{sub}", attribute.name)
    }

    pub fn no_such_attribute(&self, name: &str) -> String {
        let names = self.attributes.iter().flat_map(|attribute| {
            let subs = attribute
                .sub_attributes
                .iter()
                .map(|sub| format!("{}.{}", attribute.name, sub.name));
            subs.chain([attribute.name.clone()])
        });
        let hint = did_you_mean(name.rsplit(':').next().unwrap_or(name), names);
        format!(
            "{} has no attribute `{}`{hint}",
            self.name,
            crate::text::excerpt(name)
        )
    }

    /// The value of `schemas` for a resource.
    pub fn schemas_of(&self, resource: &Object) -> Value {
        let used = self
            .extensions()
            .iter()
            .filter(|section| resource.iter().any(|(at, _)| section.range.contains(&at)));
        Value::List(
            std::iter::once(self.core())
                .chain(used)
                .map(|section| Value::from(section.urn.as_str()))
                .collect(),
        )
    }

    #[cfg(test)]
    pub fn user() -> Self {
        Self::new(
            "User",
            "Users",
            Standard::User.schema(),
            vec![Standard::Enterprise.schema()],
        )
    }

    #[cfg(test)]
    pub fn group() -> Self {
        Self::new("Group", "Groups", Standard::Group.schema(), Vec::new())
    }
}

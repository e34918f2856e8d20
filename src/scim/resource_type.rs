//! A resource type, with its schemas flattened into one list of attributes (RFC 7643 §6).

use std::ops::Range;

use super::schema::{self, Attribute, Schema, Standard};
use super::{Object, Value};
use crate::text::{did_you_mean, excerpt, strip_prefix_ignoring_case};

/// The URNs that OneLogin uses, each with the standard one that it stands for. They also occur with
/// `:User` at the end.
const URN_ALIASES: [(&str, &str); 2] = [
    (
        "urn:scim:schemas:core:2.0",
        "urn:ietf:params:scim:schemas:core:2.0:User",
    ),
    (
        "urn:scim:schemas:extension:enterprise:2.0",
        "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User",
    ),
];

/// The positions of the attributes that every resource has.
pub struct Common;

impl Common {
    pub const SCHEMAS: usize = 0;
    pub const ID: usize = 1;
    pub const EXTERNAL_ID: usize = 2;
    pub const META: usize = 3;
    /// The number of common attributes.
    pub const COUNT: usize = 4;
}

/// The positions of the sub-attributes of `meta`.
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
    /// The endpoint without its leading slash, such as `Users`.
    pub endpoint: String,
    /// The common attributes, then those of the core schema, then those of each extension.
    pub attributes: Vec<Attribute>,
    /// The core schema, then the extensions.
    pub sections: Vec<Section>,
}

/// One schema of a resource type, and the range of `ResourceType::attributes` that belongs to it.
#[derive(Debug, Clone)]
pub struct Section {
    pub urn: String,
    pub name: String,
    pub description: String,
    /// For the core schema, this includes the common attributes.
    pub range: Range<usize>,
}

/// What a name such as `urn:...:User:name.givenName` refers to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ResolvedName {
    /// An attribute and, optionally, one of its sub-attributes.
    Attribute(usize, Option<usize>),
    /// A whole schema, named by its URN alone. The number indexes `ResourceType::sections`.
    Section(usize),
    /// The name has the URN of a schema that this resource type does not have.
    UnknownSchema,
    UnknownAttribute,
}

impl ResourceType {
    pub fn new(name: &str, endpoint: &str, core: Schema, extensions: Vec<Schema>) -> Self {
        let mut attributes = Standard::Common.schema().attributes;
        let mut sections = Vec::new();
        for mut schema in std::iter::once(core).chain(extensions) {
            let is_core = sections.is_empty();
            if is_core {
                // RFC 7643 §3.1: a schema may list the common attributes, but their standard
                // definition takes precedence.
                schema
                    .attributes
                    .retain(|attribute| schema::position(&attributes, &attribute.name).is_none());
            }

            let start = if is_core { 0 } else { attributes.len() };
            attributes.extend(schema.attributes);
            sections.push(Section {
                urn: schema.id,
                name: schema.name,
                description: schema.description,
                range: start..attributes.len(),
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

    /// Resolves a name in standard attribute notation (RFC 7644 §3.10), in any letter case.
    pub fn lookup(&self, name: &str) -> ResolvedName {
        if let Some(section) = self.section_position(name) {
            return ResolvedName::Section(section);
        }

        // The URN is split off before the sub-attribute, because its `2.0` contains a dot.
        let Some((urn, local_name)) = name.rsplit_once(':') else {
            // Extensions are searched too, because Entra sends `manager` without its URN.
            return self.lookup_in(0..self.attributes.len(), name);
        };
        match self.section_position(urn) {
            Some(section) => self.lookup_in(self.sections[section].range.clone(), local_name),
            None => self.lookup_with_dot_after_urn(name),
        }
    }

    /// Resolves `attribute` or `attribute.sub` among the attributes in `range`.
    pub fn lookup_in(&self, range: Range<usize>, name: &str) -> ResolvedName {
        let (attribute_name, sub_name) = match name.split_once('.') {
            Some((attribute_name, sub_name)) => (attribute_name, Some(sub_name)),
            None => (name, None),
        };

        let Some(offset) = schema::position(&self.attributes[range.clone()], attribute_name) else {
            return ResolvedName::UnknownAttribute;
        };
        let index = range.start + offset;

        let Some(sub_name) = sub_name else {
            return ResolvedName::Attribute(index, None);
        };
        match self.attributes[index].sub_or_alias(sub_name) {
            Some(sub) => ResolvedName::Attribute(index, Some(sub)),
            None => ResolvedName::UnknownAttribute,
        }
    }

    /// Resolves `urn.attribute`, which some clients send in place of `urn:attribute`.
    fn lookup_with_dot_after_urn(&self, name: &str) -> ResolvedName {
        for section in &self.sections {
            if let Some(rest) = strip_prefix_ignoring_case(name, &section.urn)
                && let Some(local_name) = rest.strip_prefix('.')
            {
                return self.lookup_in(section.range.clone(), local_name);
            }
        }
        ResolvedName::UnknownSchema
    }

    fn section_position(&self, urn: &str) -> Option<usize> {
        let position_of = |urn: &str| {
            self.sections
                .iter()
                .position(|section| section.urn.eq_ignore_ascii_case(urn))
        };
        position_of(urn).or_else(|| position_of(standard_urn(urn)?))
    }

    /// Returns the position of a top-level attribute.
    pub fn position(&self, name: &str) -> Option<usize> {
        match self.lookup(name) {
            ResolvedName::Attribute(index, None) => Some(index),
            _ => None,
        }
    }

    /// Returns an attribute's name in standard notation, with the URN if it is in an extension.
    pub fn name_of(&self, index: usize, sub: Option<usize>) -> String {
        let attribute = &self.attributes[index];
        let extension = self
            .extensions()
            .iter()
            .find(|section| section.range.contains(&index));

        let mut name = match extension {
            Some(extension) => format!("{}:{}", extension.urn, attribute.name),
            None => attribute.name.clone(),
        };
        if let Some(sub) = sub {
            name.push('.');
            name.push_str(&attribute.sub_attributes[sub].name);
        }
        name
    }

    /// Returns the error message for an unknown attribute, with a suggestion if one is close.
    pub fn no_such_attribute(&self, name: &str) -> String {
        let known_names = self.attributes.iter().flat_map(|attribute| {
            let sub_names = attribute
                .sub_attributes
                .iter()
                .map(|sub| format!("{}.{}", attribute.name, sub.name));
            sub_names.chain([attribute.name.clone()])
        });
        let local_name = name.rsplit(':').next().unwrap_or(name);
        let hint = did_you_mean(local_name, known_names);

        format!("{} has no attribute `{}`{hint}", self.name, excerpt(name))
    }

    /// Returns a resource's `schemas`: the core schema, and each extension in which it has a value.
    pub fn schemas_of(&self, resource: &Object) -> Value {
        let has_value = |section: &&Section| {
            resource
                .iter()
                .any(|(index, _)| section.range.contains(&index))
        };
        let urns = std::iter::once(self.core())
            .chain(self.extensions().iter().filter(has_value))
            .map(|section| Value::from(section.urn.as_str()));
        Value::List(urns.collect())
    }

    /// The standard User, with the enterprise extension.
    #[cfg(any(test, fuzzing))]
    pub fn user() -> Self {
        let extensions = vec![Standard::Enterprise.schema()];
        Self::new("User", "Users", Standard::User.schema(), extensions)
    }

    #[cfg(test)]
    pub fn group() -> Self {
        Self::new("Group", "Groups", Standard::Group.schema(), Vec::new())
    }
}

/// Returns the standard URN that an alias stands for.
fn standard_urn(urn: &str) -> Option<&'static str> {
    URN_ALIASES.into_iter().find_map(|(alias, standard)| {
        let suffix = strip_prefix_ignoring_case(urn, alias)?;
        (suffix.is_empty() || suffix.eq_ignore_ascii_case(":User")).then_some(standard)
    })
}

//! Schemas and attribute characteristics (RFC 7643 §2 and §7).
//!
//! Mapping files can define schemas, so `scimgate schema` publishes the doc comments of the types
//! here that derive `JsonSchema`.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::Value;
use super::slot::SlotSelector;

#[derive(Debug, Clone, Deserialize, Serialize, schemars::JsonSchema)]
pub struct Schema {
    pub id: String,
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub description: String,
    pub attributes: Vec<Attribute>,
}

#[derive(Debug, Clone, Default, Deserialize, Serialize, schemars::JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Attribute {
    pub name: String,
    #[serde(rename = "type")]
    pub datatype: Datatype,
    pub multi_valued: bool,
    // The text is shared, because every tenant has its own copy of the standard attributes.
    pub description: Arc<str>,
    pub required: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub canonical_values: Vec<String>,
    pub case_exact: bool,
    pub mutability: Mutability,
    pub returned: Returned,
    pub uniqueness: Uniqueness,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reference_types: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sub_attributes: Vec<Attribute>,

    /// The reference attribute, written as `Type.attribute`, of which this one is the inverse.
    #[serde(rename = "x-inverseOf", skip_serializing)]
    pub inverse_of: Option<String>,
    /// References to the resource use this attribute as their display name.
    #[serde(rename = "x-label", skip_serializing)]
    pub is_display_name: bool,
    /// Entra may send an element as JSON inside the string `value`.
    #[serde(rename = "x-wrapsValues", skip_serializing)]
    pub accepts_json_in_value: bool,
    /// If the backend holds a multi-valued attribute in slots, those. An added element may then
    /// replace the one in its slot.
    #[serde(skip)]
    pub slots: Vec<SlotSelector>,
    /// The state store holds the elements and sub-attributes for which the backend has no place.
    #[serde(skip)]
    pub keeps_unmapped: bool,
    /// A PUT that omits the attribute does not clear it. Only an explicit null or `[]` does.
    #[serde(skip)]
    pub keep_when_omitted: bool,
    /// The mapping says that the values are ids of resources, even if there is no `$ref`.
    #[serde(skip)]
    pub is_mapped_to_ids: bool,
    /// The backend does not store `primary`, so no element is read back as primary. A path that
    /// selects the primary element then selects the only element.
    #[serde(skip)]
    pub primary_not_stored: bool,
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, schemars::JsonSchema,
)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "AttributeType")]
pub enum Datatype {
    #[default]
    String,
    Boolean,
    Decimal,
    Integer,
    DateTime,
    Binary,
    Reference,
    Complex,
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, schemars::JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum Mutability {
    ReadOnly,
    #[default]
    ReadWrite,
    Immutable,
    WriteOnly,
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, schemars::JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum Returned {
    Always,
    Never,
    #[default]
    Default,
    Request,
}

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, schemars::JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum Uniqueness {
    #[default]
    None,
    Server,
    Global,
}

/// Returns the position of the attribute called `name`, in any letter case.
pub fn position(attributes: &[Attribute], name: &str) -> Option<usize> {
    attributes
        .iter()
        .position(|attribute| attribute.name.eq_ignore_ascii_case(name))
}

impl Attribute {
    pub fn is_complex(&self) -> bool {
        self.datatype == Datatype::Complex
    }

    /// Whether values must never be returned, cached, logged or put in the state store.
    pub fn is_secret(&self) -> bool {
        self.returned == Returned::Never || self.mutability == Mutability::WriteOnly
    }

    /// Returns the position of the sub-attribute called `name`, in any letter case.
    pub fn sub(&self, name: &str) -> Option<usize> {
        position(&self.sub_attributes, name)
    }

    /// Like [`Self::sub`], but also knows `managerId`, which is OneLogin's name for a manager's `value`.
    pub fn sub_or_alias(&self, name: &str) -> Option<usize> {
        match self.sub(name) {
            None if self.is_reference() && name.eq_ignore_ascii_case("managerId") => {
                self.value_sub()
            }
            sub => sub,
        }
    }

    /// Returns the sub-attribute at `sub`, or this attribute itself if `sub` is `None`.
    pub fn leaf(&self, sub: Option<usize>) -> &Self {
        match sub {
            Some(sub) => &self.sub_attributes[sub],
            None => self,
        }
    }

    // RFC 7643 §2.4 gives the next five sub-attributes the same meaning in every schema.

    pub fn value_sub(&self) -> Option<usize> {
        self.sub("value")
    }

    pub fn type_sub(&self) -> Option<usize> {
        self.sub("type")
    }

    pub fn primary_sub(&self) -> Option<usize> {
        self.sub("primary")
    }

    pub fn ref_sub(&self) -> Option<usize> {
        self.sub("$ref")
    }

    pub fn display_sub(&self) -> Option<usize> {
        self.sub("display").or_else(|| self.sub("displayName"))
    }

    /// Returns the positions of `type` and `primary`, which tell the elements of a list apart but
    /// hold no data of their own.
    pub fn discriminator_subs(&self) -> [Option<usize>; 2] {
        if self.multi_valued {
            [self.type_sub(), self.primary_sub()]
        } else {
            [None; 2]
        }
    }

    /// Whether a sub-attribute holds data, so that a value in it is enough for an element to exist.
    /// `type` and `primary` count only if the attribute has no other sub-attributes.
    pub fn is_data_sub(&self, sub: usize) -> bool {
        let discriminators = self.discriminator_subs();
        !discriminators.contains(&Some(sub))
            || self.sub_attributes.len() == discriminators.iter().flatten().count()
    }

    /// Whether each value refers to a resource, as those of `members` and `manager` do.
    pub fn is_reference(&self) -> bool {
        self.ref_sub().is_some()
    }

    /// Whether each value is the id of a resource, by the schema or by the mapping.
    pub fn holds_ids(&self) -> bool {
        self.is_reference() || self.is_mapped_to_ids
    }

    /// Whether this is a list of such ids, as `members` is.
    pub fn lists_ids(&self) -> bool {
        self.multi_valued && self.holds_ids()
    }

    pub fn is_primary(&self, element: &Value) -> bool {
        element.sub(self.primary_sub()) == Some(&Value::Bool(true))
    }

    /// Whether the element says that it is not primary, as opposed to saying nothing.
    pub fn is_secondary(&self, element: &Value) -> bool {
        element.sub(self.primary_sub()) == Some(&Value::Bool(false))
    }

    pub fn count_primaries(&self, elements: &[Value]) -> usize {
        elements
            .iter()
            .filter(|element| self.is_primary(element))
            .count()
    }
}

/// The schemas that RFC 7643 defines.
#[derive(Debug, Clone, Copy)]
pub enum Standard {
    Common,
    User,
    Group,
    Enterprise,
}

impl Standard {
    #[expect(
        clippy::expect_used,
        reason = "the text is part of the binary, and a test parses it"
    )]
    pub fn schema(self) -> Schema {
        static ALL: LazyLock<[Schema; 4]> = LazyLock::new(|| {
            let texts = [
                include_str!("schemas/common.json"),
                include_str!("schemas/user.json"),
                include_str!("schemas/group.json"),
                include_str!("schemas/enterprise.json"),
            ];
            texts.map(|text| serde_json::from_str(text).expect("a built-in schema is valid"))
        });
        ALL[self as usize].clone()
    }
}

impl Schema {
    /// Returns a message for each way in which the schema violates RFC 7643.
    pub fn validation_errors(&self) -> Vec<String> {
        let mut errors = Vec::new();
        if !is_valid_schema_id(&self.id) {
            errors.push(format!(
                "the schema id `{}` is not a URI such as `urn:example:2.0:Device`",
                self.id
            ));
        }
        validate_attributes(&self.attributes, 0, &mut errors);
        errors
    }
}

/// Validates one level of attributes. `depth` is 0 for the top level.
fn validate_attributes(attributes: &[Attribute], depth: usize, errors: &mut Vec<String>) {
    let mut seen_names = HashSet::new();
    for attribute in attributes {
        let name = &attribute.name;
        if !is_valid_attribute_name(name) {
            errors.push(format!(
                "`{name}` is not an attribute name: use a letter, then letters, digits, `-` or `_`"
            ));
        }
        if !seen_names.insert(name.to_ascii_lowercase()) {
            errors.push(format!("the attribute `{name}` is defined twice"));
        }

        let has_sub_attributes = !attribute.sub_attributes.is_empty();
        if attribute.is_complex() != has_sub_attributes {
            errors.push(format!(
                "`{name}` must have `subAttributes` if, and only if, its type is `complex`"
            ));
        } else if attribute.is_complex() && depth > 0 {
            errors.push(format!(
                "`{name}` is complex, which a sub-attribute cannot be"
            ));
        }

        validate_attributes(&attribute.sub_attributes, depth + 1, errors);
    }
}

/// Whether `id` looks like a URI, and has no character that would end a name in a filter or a list.
fn is_valid_schema_id(id: &str) -> bool {
    let is_delimiter = |c: char| c.is_whitespace() || "[]()\",".contains(c);
    id.contains(':') && !id.contains(is_delimiter)
}

fn is_valid_attribute_name(name: &str) -> bool {
    let is_name_char = |c: char| c.is_ascii_alphanumeric() || "-_$".contains(c);
    let starts_with_letter = name.starts_with(|c: char| c.is_ascii_alphabetic());
    name == "$ref" || (starts_with_letter && name.chars().all(is_name_char))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn standard_schemas_are_well_formed() {
        for standard in [Standard::User, Standard::Group, Standard::Enterprise] {
            assert_eq!(standard.schema().validation_errors(), [""; 0]);
        }
    }

    #[test]
    fn reports_each_error_in_a_custom_schema() {
        let schema: Schema =
            serde_json::from_value(serde_json::json!({ "id": "Device", "attributes": [
                { "name": "serial no" }, { "name": "os", "type": "complex" }, { "name": "OS" },
            ]}))
            .unwrap();
        assert_eq!(
            schema.validation_errors().len(),
            4,
            "{:?}",
            schema.validation_errors()
        );
    }
}

//! Schemas and attribute characteristics (RFC 7643 §2 and §7).

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::Value;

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
    // Shared, since every tenant has a copy of the standard attributes.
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

    /// `Type.attribute` of the references that this attribute shows from the other end.
    #[serde(rename = "x-inverseOf", skip_serializing)]
    pub inverse_of: Option<String>,
    /// References to the resource show this attribute as its name.
    #[serde(rename = "x-label", skip_serializing)]
    pub is_label: bool,
    /// Entra may send an element as JSON inside the string `value`.
    #[serde(rename = "x-wrapsValues", skip_serializing)]
    pub wraps_values: bool,
    #[serde(skip)]
    pub capacity: Capacity,
    /// A PUT that leaves the attribute out does not clear it; only an explicit null or `[]` does.
    #[serde(skip)]
    pub survives_omission: bool,
    /// No element reads back as primary, so a path to the primary one means the only one.
    #[serde(skip)]
    pub forgets_primary: bool,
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

/// How many elements a multi-valued attribute has room for. An added element takes the place of the one in its way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Capacity {
    #[default]
    Many,
    OnePerType,
    One,
}

/// The position of the attribute called `name`, in any letter case.
pub fn position(attributes: &[Attribute], name: &str) -> Option<usize> {
    attributes
        .iter()
        .position(|attribute| attribute.name.eq_ignore_ascii_case(name))
}

impl Attribute {
    pub fn is_complex(&self) -> bool {
        self.datatype == Datatype::Complex
    }

    /// Never returned, cached, kept or logged.
    pub fn is_secret(&self) -> bool {
        self.returned == Returned::Never || self.mutability == Mutability::WriteOnly
    }

    pub fn sub(&self, name: &str) -> Option<usize> {
        position(&self.sub_attributes, name)
    }

    // The sub-attributes to which RFC 7643 §2.4 gives a meaning in every schema.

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

    /// The sub-attributes that say which element of a list this is, rather than what it holds.
    pub fn labels(&self) -> [Option<usize>; 2] {
        if self.multi_valued {
            [self.type_sub(), self.primary_sub()]
        } else {
            [None; 2]
        }
    }

    /// Whether a value in this sub-attribute is enough for an element to exist.
    pub fn is_substance(&self, sub: usize) -> bool {
        let labels = self.labels();
        !labels.contains(&Some(sub)) || self.sub_attributes.len() == labels.iter().flatten().count()
    }

    /// Whether each value points at a resource, as those of `members` and `manager` do.
    pub fn is_reference(&self) -> bool {
        self.ref_sub().is_some()
    }

    pub fn is_primary(&self, element: &Value) -> bool {
        element.sub(self.primary_sub()) == Some(&Value::Bool(true))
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
    /// What RFC 7643 forbids in a schema document.
    pub fn flaws(&self) -> Vec<String> {
        let mut flaws = Vec::new();
        if !self.id.contains(':')
            || self
                .id
                .contains(|letter: char| letter.is_whitespace() || "[]()\",".contains(letter))
        {
            flaws.push(format!(
                "the schema id `{}` is not a URI such as `urn:example:2.0:Device`",
                self.id
            ));
        }
        attribute_flaws(&self.attributes, false, &mut flaws);
        flaws
    }
}

fn attribute_flaws(attributes: &[Attribute], nested: bool, flaws: &mut Vec<String>) {
    let mut seen = HashSet::new();
    for attribute in attributes {
        let name = &attribute.name;
        let well_formed = name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name
                .chars()
                .all(|letter| letter.is_ascii_alphanumeric() || "-_$".contains(letter));
        if !well_formed && name != "$ref" {
            flaws.push(format!(
                "`{name}` is not an attribute name: use a letter, then letters, digits, `-` or `_`"
            ));
        }
        if !seen.insert(name.to_ascii_lowercase()) {
            flaws.push(format!("the attribute `{name}` is defined twice"));
        }
        if attribute.is_complex() == attribute.sub_attributes.is_empty() {
            flaws.push(format!(
                "`{name}` must have `subAttributes` if, and only if, its type is `complex`"
            ));
        } else if attribute.is_complex() && nested {
            flaws.push(format!(
                "`{name}` is complex, which a sub-attribute cannot be"
            ));
        }
        attribute_flaws(&attribute.sub_attributes, true, flaws);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn standard_schemas_are_well_formed() {
        for standard in [Standard::User, Standard::Group, Standard::Enterprise] {
            assert_eq!(standard.schema().flaws(), [""; 0]);
        }
    }

    #[test]
    fn names_each_flaw_of_a_custom_schema() {
        let schema: Schema =
            serde_json::from_value(serde_json::json!({ "id": "Device", "attributes": [
                { "name": "serial no" }, { "name": "os", "type": "complex" }, { "name": "OS" },
            ]}))
            .unwrap();
        assert_eq!(schema.flaws().len(), 4, "{:?}", schema.flaws());
    }
}

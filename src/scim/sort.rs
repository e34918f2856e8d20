//! Compares values: for sorting (RFC 7644 §3.4.2.3), for filters, and to detect a change.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Number;

use super::ErrorKind::InvalidValue;
use super::resource_type::ResolvedName;
use super::schema::{Attribute, Datatype, Mutability, Uniqueness};
use super::{Error, Object, ResourceType, Value, input};
use crate::text::name::Name;
use crate::text::{self, timestamp};

/// A simple value, normalised for comparison by the rules of its attribute.
///
/// Cursors contain it in serialized form, so the names of the variants must not change.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparable {
    Bool(bool),
    Number(Number),
    Time(Timestamp),
    /// Text, case-folded unless the attribute is `caseExact`.
    Text(String),
    /// No value. It sorts after every value.
    Absent,
}

impl Comparable {
    pub fn of(attribute: &Attribute, value: &Value) -> Self {
        match value {
            Value::Text(text) if attribute.datatype == Datatype::DateTime => {
                timestamp::parse(text).map_or(Self::Absent, Self::Time)
            }
            Value::Text(text) if folds_case(attribute) => Self::Text(text::fold(text).into_owned()),
            Value::Text(text) => Self::Text(text.clone()),
            Value::Bool(flag) => Self::Bool(*flag),
            Value::Number(number) => Self::Number(number.clone()),
            Value::Complex(_) | Value::List(_) => Self::Absent,
        }
    }

    /// Orders values of different types.
    fn type_order(&self) -> u8 {
        match self {
            Self::Bool(_) => 0,
            Self::Number(_) => 1,
            Self::Time(_) => 2,
            Self::Text(_) => 3,
            Self::Absent => 4,
        }
    }
}

impl Ord for Comparable {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.cmp(b),
            (Self::Time(a), Self::Time(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Number(a), Self::Number(b)) => compare_numbers(a, b),
            _ => self.type_order().cmp(&other.type_order()),
        }
    }
}

impl PartialOrd for Comparable {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

fn compare_numbers(a: &Number, b: &Number) -> Ordering {
    let a_float = a.as_f64().unwrap_or_default();
    let b_float = b.as_f64().unwrap_or_default();
    // The second comparison tells apart large integers that round to the same float.
    a_float
        .total_cmp(&b_float)
        .then_with(|| a.as_i64().cmp(&b.as_i64()))
}

/// Whether the attribute's values are compared without regard to letter case.
pub fn folds_case(attribute: &Attribute) -> bool {
    !attribute.case_exact && matches!(attribute.datatype, Datatype::String | Datatype::Reference)
}

/// The value as a name, if it is text that a client chooses and that must be unique.
pub fn as_name(attribute: &Attribute, value: &Value) -> Option<Name> {
    let holds_names = attribute.datatype == Datatype::String
        && attribute.uniqueness != Uniqueness::None
        && attribute.mutability != Mutability::ReadOnly;
    let text = value.as_text()?;
    (holds_names && !text.is_empty()).then(|| Name::new(text, folds_case(attribute)))
}

/// Any value, normalised so that equivalent values are equal.
///
/// It leaves out what does not count in a comparison: letter case, the order of elements, read-only
/// sub-attributes, and everything in a reference except its id.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum EqualityKey {
    Simple(Comparable),
    /// The writable sub-attributes of a complex value.
    Parts(Vec<(usize, EqualityKey)>),
    /// The elements of a list.
    Set(BTreeSet<EqualityKey>),
}

impl EqualityKey {
    pub fn of(attribute: &Attribute, value: &Value) -> Self {
        match value {
            Value::List(elements) => {
                let keys = elements.iter().map(|element| Self::of(attribute, element));
                Self::Set(keys.collect())
            }
            Value::Complex(sub_values) => {
                let sub_attributes = &attribute.sub_attributes;
                if attribute.is_reference()
                    && let Some(sub) = attribute.value_sub()
                    && let Some(id) = input::referenced_id(attribute, value)
                {
                    return Self::of(&sub_attributes[sub], &id.into());
                }

                let keys = sub_values
                    .iter()
                    .filter(|(sub, _)| sub_attributes[*sub].mutability != Mutability::ReadOnly)
                    .map(|(sub, sub_value)| (sub, Self::of(&sub_attributes[sub], sub_value)));
                Self::Parts(keys.collect())
            }
            simple => Self::Simple(Comparable::of(attribute, simple)),
        }
    }
}

/// Whether two values are equal by their attribute's rules.
pub fn equivalent(attribute: &Attribute, a: &Value, b: &Value) -> bool {
    a == b || EqualityKey::of(attribute, a) == EqualityKey::of(attribute, b)
}

/// The attribute that `sortBy` names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SortBy {
    pub attribute: usize,
    pub sub: Option<usize>,
}

impl SortBy {
    /// Resolves the value of `sortBy`. Returns `None` if the resource type has no such attribute.
    pub fn resolve(resource_type: &ResourceType, name: &str) -> Result<Option<Self>, Error> {
        let ResolvedName::Attribute(index, sub) = resource_type.lookup(name) else {
            return Ok(None);
        };
        let attribute = &resource_type.attributes[index];
        let sort_by = Self {
            attribute: index,
            sub: sub.or(attribute.value_sub()),
        };

        let name = &attribute.name;
        let leaf = sort_by.leaf(resource_type);
        if leaf.is_complex() {
            let detail = format!("`sortBy` must name a sub-attribute of `{name}`.");
            return Err(InvalidValue.with_detail(detail));
        }
        if attribute.is_secret() || leaf.is_secret() {
            return Err(InvalidValue.with_detail(format!("`{name}` cannot be sorted by.")));
        }
        Ok(Some(sort_by))
    }

    /// Returns the attribute or sub-attribute whose values are compared.
    pub fn leaf(self, resource_type: &ResourceType) -> &Attribute {
        resource_type.attributes[self.attribute].leaf(self.sub)
    }

    /// Returns the resource's sort key.
    pub fn key(self, resource_type: &ResourceType, resource: &Object) -> Comparable {
        match self.value(resource_type, resource) {
            Some(value) => Comparable::of(self.leaf(resource_type), value),
            None => Comparable::Absent,
        }
    }

    /// Picks the value to sort by. In a list it comes from the primary element, or else the first.
    fn value<'a>(self, resource_type: &ResourceType, resource: &'a Object) -> Option<&'a Value> {
        let attribute = &resource_type.attributes[self.attribute];
        let elements = resource.elements(self.attribute);
        let primary = elements
            .iter()
            .find(|element| attribute.is_primary(element));
        let element = primary.or(elements.first())?;

        match self.sub {
            Some(sub) => element.sub(sub)?.elements().first(),
            None => Some(element),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::testing::{device, resource};

    #[test]
    fn keys_ascend_by_the_rules_of_their_attribute() {
        let primary_last = "{'emails':[{'value':'z'},{'value':'a','primary':true}]}";
        for (resource_type, name, ascending) in [
            (
                ResourceType::user(),
                "title",
                ["{'title':'a'}", "{'title':'B'}", "{}"],
            ),
            (
                ResourceType::user(),
                "externalId",
                ["{'externalId':'B'}", "{'externalId':'a'}", "{}"],
            ),
            (
                ResourceType::user(),
                "emails",
                [
                    primary_last,
                    "{'emails':[{'value':'b'},{'value':'0'}]}",
                    "{}",
                ],
            ),
            (
                device(),
                "weight",
                ["{'weight':-1}", "{'weight':9.5}", "{'weight':10}"],
            ),
            (
                device(),
                "bought",
                [
                    "{'bought':'2025-01-01T13:00:00+02:00'}",
                    "{'bought':'2025-01-01T12:00:00Z'}",
                    "{}",
                ],
            ),
        ] {
            let sort = SortBy::resolve(&resource_type, name).unwrap().unwrap();
            let keys =
                ascending.map(|stored| sort.key(&resource_type, &resource(&resource_type, stored)));
            assert!(keys.is_sorted_by(|a, b| a < b), "{name}: {keys:?}");
        }
    }

    #[test]
    fn sorting_by_a_secret_or_a_complex_attribute_is_rejected() {
        for name in ["password", "name"] {
            let error = SortBy::resolve(&ResourceType::user(), name).unwrap_err();
            assert_eq!(error.kind, InvalidValue);
        }
    }
}

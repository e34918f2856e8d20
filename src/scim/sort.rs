//! How values compare: for sorting (RFC 7644 §3.4.2.3), for filters, and to tell whether one has changed.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Number;

use super::resource_type::Named;
use super::schema::{Attribute, Datatype, Mutability};
use super::{Error, ErrorKind, Object, ResourceType, Value, input};
use crate::text::{self, timestamp};

/// A simple value in the form in which its attribute is compared.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparable {
    Bool(bool),
    Number(Number),
    Time(Timestamp),
    /// Folded, unless the attribute is `caseExact`.
    Text(String),
    /// Sorts after every value.
    Absent,
}

impl Comparable {
    pub fn of(attribute: &Attribute, value: &Value) -> Self {
        match value {
            Value::Text(time) if attribute.datatype == Datatype::DateTime => {
                timestamp::parse(time).map_or(Self::Absent, Self::Time)
            }
            Value::Text(exact) if !folds_case(attribute) => Self::Text(exact.clone()),
            Value::Text(any_case) => Self::Text(text::fold(any_case).into_owned()),
            Value::Bool(flag) => Self::Bool(*flag),
            Value::Number(number) => Self::Number(number.clone()),
            Value::Complex(_) | Value::List(_) => Self::Absent,
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Bool(_) => 0,
            Self::Number(_) => 1,
            Self::Time(_) => 2,
            Self::Text(_) => 3,
            Self::Absent => 4,
        }
    }
}

pub fn folds_case(attribute: &Attribute) -> bool {
    !attribute.case_exact && matches!(attribute.datatype, Datatype::String | Datatype::Reference)
}

impl Ord for Comparable {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.cmp(b),
            (Self::Time(a), Self::Time(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Number(a), Self::Number(b)) => {
                let float = |number: &Number| number.as_f64().unwrap_or_default();
                // Large integers that round to one float are still told apart.
                float(a)
                    .total_cmp(&float(b))
                    .then_with(|| a.as_i64().cmp(&b.as_i64()))
            }
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Comparable {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// What is left of a value without all that does not count in a comparison: letter case, the order of elements,
/// read-only parts, and everything in a reference but its id.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Identity {
    Simple(Comparable),
    Parts(Vec<(usize, Identity)>),
    Set(BTreeSet<Identity>),
}

impl Identity {
    pub fn of(attribute: &Attribute, value: &Value) -> Self {
        match value {
            Value::List(elements) => Self::Set(
                elements
                    .iter()
                    .map(|element| Self::of(attribute, element))
                    .collect(),
            ),
            Value::Complex(parts) => {
                let subs = &attribute.sub_attributes;
                let id = attribute.value_sub().filter(|_| attribute.is_reference());
                if let Some((sub, id)) = id.zip(input::referenced_id(attribute, value)) {
                    return Self::of(&subs[sub], &id.into());
                }
                let writable = parts
                    .iter()
                    .filter(|(sub, _)| subs[*sub].mutability != Mutability::ReadOnly);
                Self::Parts(
                    writable
                        .map(|(sub, part)| (sub, Self::of(&subs[sub], part)))
                        .collect(),
                )
            }
            simple => Self::Simple(Comparable::of(attribute, simple)),
        }
    }
}

/// Whether two values are equal by their attribute's rules.
pub fn same(attribute: &Attribute, a: &Value, b: &Value) -> bool {
    a == b || Identity::of(attribute, a) == Identity::of(attribute, b)
}

/// The attribute that `sortBy` names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SortBy {
    pub attribute: usize,
    pub sub: Option<usize>,
}

impl SortBy {
    /// `None` if the resource type has no such attribute.
    pub fn resolve(resource_type: &ResourceType, name: &str) -> Result<Option<Self>, Error> {
        let Named::Attribute(index, sub) = resource_type.lookup(name) else {
            return Ok(None);
        };
        let attribute = &resource_type.attributes[index];
        let sort = Self {
            attribute: index,
            sub: sub.or(attribute.value_sub()),
        };
        let leaf = sort.leaf(resource_type);
        if leaf.is_complex() {
            return Err(ErrorKind::InvalidValue.with_detail(format!(
                "`sortBy` must name a sub-attribute of `{}`.",
                attribute.name
            )));
        }
        if attribute.is_secret() || leaf.is_secret() {
            return Err(ErrorKind::InvalidValue
                .with_detail(format!("`{}` cannot be sorted by.", attribute.name)));
        }
        Ok(Some(sort))
    }

    pub fn leaf(self, resource_type: &ResourceType) -> &Attribute {
        let attribute = &resource_type.attributes[self.attribute];
        self.sub
            .map_or(attribute, |sub| &attribute.sub_attributes[sub])
    }

    /// Of several values, the primary one counts, or else the first.
    pub fn key(self, resource_type: &ResourceType, resource: &Object) -> Comparable {
        let elements = resource.elements(self.attribute);
        let attribute = &resource_type.attributes[self.attribute];
        let element = elements
            .iter()
            .find(|element| attribute.is_primary(element))
            .or(elements.first());
        let value = element.and_then(|element| {
            if self.sub.is_some() {
                element.sub(self.sub)?.elements().first()
            } else {
                Some(element)
            }
        });
        value.map_or(Comparable::Absent, |value| {
            Comparable::of(self.leaf(resource_type), value)
        })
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
                ascending.map(|held| sort.key(&resource_type, &resource(&resource_type, held)));
            assert!(keys.is_sorted_by(|a, b| a < b), "{name}: {keys:?}");
        }
    }

    #[test]
    fn secrets_and_whole_objects_have_no_order() {
        for name in ["password", "name"] {
            assert_eq!(
                SortBy::resolve(&ResourceType::user(), name)
                    .unwrap_err()
                    .kind,
                ErrorKind::InvalidValue
            );
        }
    }
}

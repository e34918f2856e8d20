//! How values compare: for sorting (RFC 7644 §3.4.2.3), for filters, and to tell whether one has changed.

use std::cmp::Ordering;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Number;

use super::resource_type::Named;
use super::schema::{Attribute, Datatype};
use super::{Error, ErrorKind, Object, ResourceType, Value};
use crate::{moment, text};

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
                moment::parse(time).map_or(Self::Absent, Self::Time)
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
                float(a).total_cmp(&float(b)).then_with(|| a.as_i64().cmp(&b.as_i64()))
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

/// Whether two values are equal by their attribute's rules. The order of elements does not count.
pub fn same(attribute: &Attribute, a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::List(a), Value::List(b)) => {
            a.len() == b.len() && a.iter().all(|one| b.iter().any(|other| same(attribute, one, other)))
        }
        (Value::Complex(a), Value::Complex(b)) => {
            attribute.sub_attributes.iter().enumerate().all(|(sub, sub_attribute)| match (a.get(sub), b.get(sub)) {
                (Some(a), Some(b)) => same(sub_attribute, a, b),
                (a, b) => {
                    a == b
                        || sub_attribute.mutability == super::schema::Mutability::ReadOnly
                        || Some(sub) == attribute.ref_sub()
                }
            })
        }
        (Value::Text(exact), Value::Text(other)) if attribute.case_exact => exact == other,
        _ => a == b || Comparable::of(attribute, a) == Comparable::of(attribute, b),
    }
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
        let Named::Attribute(index, sub) = resource_type.lookup(name) else { return Ok(None) };
        let attribute = &resource_type.attributes[index];
        let sort = Self { attribute: index, sub: sub.or(attribute.value_sub()) };
        let leaf = sort.leaf(resource_type);
        if leaf.is_complex() {
            return Err(
                ErrorKind::InvalidValue.because(format!("`sortBy` must name a sub-attribute of `{}`.", attribute.name))
            );
        }
        if attribute.is_secret() || leaf.is_secret() {
            return Err(ErrorKind::InvalidValue.because(format!("`{}` cannot be sorted by.", attribute.name)));
        }
        Ok(Some(sort))
    }

    pub fn leaf(self, resource_type: &ResourceType) -> &Attribute {
        let attribute = &resource_type.attributes[self.attribute];
        self.sub.map_or(attribute, |sub| &attribute.sub_attributes[sub])
    }

    /// Of several values, the primary one counts, or else the first.
    pub fn key(self, resource_type: &ResourceType, resource: &Object) -> Comparable {
        let elements = resource.elements(self.attribute);
        let primary = resource_type.attributes[self.attribute].primary_sub();
        let element =
            elements.iter().find(|element| element.sub(primary) == Some(&Value::Bool(true))).or(elements.first());
        let value = element.and_then(|element| {
            if self.sub.is_some() { element.sub(self.sub)?.elements().first() } else { Some(element) }
        });
        value.map_or(Comparable::Absent, |value| Comparable::of(self.leaf(resource_type), value))
    }
}

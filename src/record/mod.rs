//! The data model that mappings and backends share. Nothing here knows SCIM.
//!
//! A [`Record`] is what a backend stores for one resource, and a [`Layout`] lists its fields. A
//! backend reads records for a [`Query`], writes a [`Change`], and declares its [`Capabilities`].

mod capabilities;
mod change;
mod describe;
pub mod document;
mod index;
mod layout;
mod list;
mod query;
pub mod source;
mod usage;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::config::Literal;
use crate::text::timestamp::Time;

pub use capabilities::{Capabilities, ColumnCapabilities, Datatype, Precision, TypeCapabilities};
pub use change::{Change, RowEdit, Update};
pub use index::{ByField, ByType, FieldId, ResourceTypeId};
pub use layout::{Cell, Clear, Column, FieldLayout, Layout, ListOrigin, Shape};
pub use list::{ListEdit, ListError, ListFormat};
pub use query::{
    Comparison, Condition, Load, Members, Order, Page, PagePosition, Query, Start, Test,
};
pub use usage::{Code, Codes, GivenValue, RuleUsage, Usage};

/// A record's identifier in the backend, as text.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key(pub String);

/// Shorter keys sort first, which puts numeric keys in their natural order.
impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.len(), &self.0).cmp(&(other.0.len(), &other.0))
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// Identifies one record among all of a tenant's.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RecordRef {
    /// Stored in cursors as `kind`.
    #[serde(rename = "kind")]
    pub type_id: ResourceTypeId,
    pub key: Key,
}

/// A link as it is read, with the display name of the record that it refers to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LabelledRef {
    pub link: RecordRef,
    pub label: Option<String>,
    /// The membership is the member's primary group. Every user has one and their own record holds
    /// it, so it is neither inherited from another record nor left behind by a delete.
    pub is_primary_group: bool,
}

impl LabelledRef {
    pub fn new(link: RecordRef, label: Option<String>) -> Self {
        Self {
            link,
            label,
            is_primary_group: false,
        }
    }
}

/// A single value. Backends return text, or bytes for data that is not text. The other variants
/// tell a backend how to write a value.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Scalar {
    Text(String),
    Number(serde_json::Number),
    Bool(bool),
    Time(Time),
    Bytes(Vec<u8>),
}

impl Scalar {
    /// The value as text. Bytes that are not UTF-8 become hex digits.
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) => text.into(),
            Self::Number(number) => number.to_string().into(),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Time(time) => time.to_string().into(),
            Self::Bytes(bytes) => match std::str::from_utf8(bytes) {
                Ok(text) => text.into(),
                Err(_) => hex::encode(bytes).into(),
            },
        }
    }

    pub fn bytes(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Bytes(bytes) => bytes.into(),
            Self::Text(text) => text.as_bytes().into(),
            other => other.text().into_owned().into_bytes().into(),
        }
    }
}

impl From<&str> for Scalar {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// Only an unquoted boolean or canonical integer gets a type, so `01234` stays text.
impl From<&Literal> for Scalar {
    fn from(literal: &Literal) -> Self {
        let text = literal.text.as_str();
        if literal.quoted {
            return text.into();
        }

        if let Ok(flag) = text.parse::<bool>() {
            return Self::Bool(flag);
        }
        match text.parse::<i64>() {
            Ok(number) if number.to_string() == text => Self::Number(number.into()),
            _ => text.into(),
        }
    }
}

/// One value for each column of a field of rows.
pub type Row = Vec<Option<Scalar>>;

/// The content of one field of a record. Empty text is read as `Empty`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Field {
    #[default]
    Empty,
    Value(Scalar),
    Rows(Vec<Row>),
    /// Only the links to records within the tenant's scope.
    Links(Vec<LabelledRef>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub key: Key,
    /// In the order of the layout's fields. Fields that were not loaded are empty, or missing from
    /// the end. A backend may append entries that it needs to update the record later.
    pub fields: ByField<Field>,
}

impl Record {
    pub fn value(&self, field: FieldId) -> Option<&Scalar> {
        match self.fields.get(field) {
            Some(Field::Value(value)) => Some(value),
            _ => None,
        }
    }

    /// The field's value, or else the first value of its first row.
    pub fn first_value(&self, field: FieldId) -> Option<&Scalar> {
        self.value(field)
            .or_else(|| self.rows(field).first()?.first()?.as_ref())
    }

    pub fn rows(&self, field: FieldId) -> &[Row] {
        match self.fields.get(field) {
            Some(Field::Rows(rows)) => rows,
            _ => &[],
        }
    }

    pub fn links(&self, field: FieldId) -> &[LabelledRef] {
        match self.fields.get(field) {
            Some(Field::Links(links)) => links,
            _ => &[],
        }
    }
}

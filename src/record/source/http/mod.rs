//! The `http` section of a resource type: as it is written (`file`), and bound to the resource's fields.

mod call;
mod compile;
mod file;

pub use call::{Call, ErrorRule, NextPage, Purpose, ResponseLocation};
pub use file::{CallFile, Clear, Format, HttpSource, Meaning};

use crate::record::document::{Language, ListPath, Path};
use crate::record::{ByField, FieldId, Layout};

/// How one kind of record is read and written. An operation without calls is one that the API lacks.
#[derive(Debug)]
pub struct Api {
    pub language: Language,
    pub list: Option<Call>,
    pub get: Option<Call>,
    /// Calls whose answers are read as if they stood in the record, at these paths.
    pub details: Vec<(Path, Call)>,
    pub create: Vec<Call>,
    pub update: Vec<Call>,
    pub delete: Vec<Call>,
    /// Parallel to the layout's fields.
    pub fields: ByField<ApiField>,
    pub scope: Vec<ScopeRule>,
    pub omit: Vec<Path>,
    pub clear: Clear,
    pub renames: bool,
    pub cleans_up: bool,
}

#[derive(Debug)]
pub struct ApiField {
    pub location: FieldLocation,
    pub find: Option<Call>,
    /// In place of `update`.
    pub set: Vec<Call>,
}

/// Where a field is held.
#[derive(Debug)]
pub enum FieldLocation {
    Value(Path),
    /// A list, and the path of each column within an item.
    Rows(Path, Vec<Path>),
    /// A list of other records' keys.
    Keys(ListPath),
    /// Each member holds this record's key in a list.
    Members(ListPath),
    Calls(Box<LinkCalls>),
    /// Backlinks, which follow from another kind's field.
    Elsewhere,
}

#[derive(Debug)]
pub struct LinkCalls {
    pub list: Option<Call>,
    pub of_member: Option<Call>,
    pub add: Vec<Call>,
    pub remove: Vec<Call>,
}

/// A record is the tenant's if it has one of the values at the path, or for an exception none of them.
#[derive(Debug)]
pub struct ScopeRule {
    pub path: Path,
    pub values: Vec<String>,
    pub is_exception: bool,
}

impl Api {
    /// Whether a field of an existing record can be given another value.
    pub fn changes(&self, field: FieldId) -> bool {
        match &self.fields[field] {
            ApiField {
                location: FieldLocation::Calls(calls),
                ..
            } => !(calls.add.is_empty() && calls.remove.is_empty()),
            ApiField {
                location: FieldLocation::Members(_),
                ..
            } => true,
            ApiField { set, .. } => {
                !set.is_empty() || !self.update.is_empty() && (field != Layout::KEY || self.renames)
            }
        }
    }
}

//! The `http` section of a resource type.
//!
//! `file` is its syntax. `compile` binds it to the resource type's fields, which gives an [`Api`],
//! and `check` finds the mistakes that show only in the whole.

mod call;
mod check;
mod compile;
mod file;
mod purpose;
mod response;
mod rpc;
mod validate;

pub use call::{Call, NextPage, SECRET_PREFIX, SESSION_PREFIX};
pub use file::{CallFile, Format, HttpSource, Meaning};
pub use purpose::{Purpose, Subject};
pub use response::{ErrorRule, ResponseLocation};

use crate::record::document::{Language, ListPath, Path};
use crate::record::{ByField, Clear, FieldId, Layout};

/// How the records of one resource type are read and written. An operation without calls is one
/// that the API lacks.
#[derive(Debug)]
pub struct Api {
    pub language: Language,
    pub list: Option<Call>,
    pub get: Option<Call>,
    /// Calls whose responses are read as if they were part of the record, at these paths.
    pub details: Vec<(Path, Call)>,
    pub create: Vec<Call>,
    pub update: Vec<Call>,
    pub delete: Vec<Call>,
    /// Parallel to the layout's fields.
    pub fields: ByField<ApiField>,
    pub scope: Vec<ScopeRule>,
    /// Paths that are left out when a whole record is sent back.
    pub omit: Vec<Path>,
    /// For a field whose rule has no `clear`.
    pub clear: Clear,
    /// The parts of a record that the writing calls name, by placeholder.
    pub placeholders: Vec<(String, RecordPart)>,
    /// An `update` call sends something that comes from `details`.
    pub updates_send_details: bool,
    /// `update` can change the record's key.
    pub renames: bool,
    /// The API itself removes the links to a deleted record.
    pub cleans_up: bool,
    pub reserves_deleted_keys: bool,
}

#[derive(Debug)]
pub struct ApiField {
    pub location: FieldLocation,
    /// The call that finds records by this field's value.
    pub find: Option<Call>,
    /// The calls that write this field, in place of `update`.
    pub set: Vec<Call>,
    /// The `clear` of the field's rule.
    pub clear: Option<Clear>,
    /// The `clear` of each column's rule.
    pub column_clears: Vec<Option<Clear>>,
    pub write_only: bool,
    /// It is a list of values, rather than of items with named parts.
    pub is_plain_list: bool,
    /// Some `create` call carries the field.
    pub is_in_create: bool,
    /// Some `update` call carries the field.
    pub is_in_update: bool,
}

/// What a placeholder stands for in the record that is being written.
#[derive(Debug)]
pub enum RecordPart {
    Field(FieldId),
    /// `{record.PATH}`, which no rule needs to name.
    Path(Path),
}

/// Where the API stores a field.
#[derive(Debug)]
pub enum FieldLocation {
    Value(Path),
    /// A list, and the path of each column within an item.
    Rows(Path, Vec<Path>),
    /// A list of other records' keys.
    Keys(ListPath),
    /// Each member holds this record's key in a list.
    Members(ListPath),
    /// Links that are read and written by calls of their own.
    Calls(Box<LinkCalls>),
    /// Backlinks, which are derived from a field of another resource type.
    Derived,
}

#[derive(Debug)]
pub struct LinkCalls {
    pub list: Option<Call>,
    pub of_member: Option<Call>,
    pub add: Vec<Call>,
    pub remove: Vec<Call>,
}

/// One entry of `where` or `except`. A record is in scope if it has one of the values at the path
/// or, for an exception, none of them.
#[derive(Debug)]
pub struct ScopeRule {
    /// The path as the mapping spells it.
    pub name: String,
    pub path: Path,
    pub values: Vec<String>,
    pub is_exception: bool,
}

impl ApiField {
    /// For a password, `clear: omit` means this. Leaving one out would not clear it.
    pub fn is_sent_only_if_changed(&self) -> bool {
        self.write_only && self.clear == Some(Clear::Omit)
    }
}

impl Api {
    /// Every call, whatever it is for.
    pub fn calls(&self) -> Vec<&Call> {
        let mut calls: Vec<&Call> = self.list.iter().chain(&self.get).collect();
        calls.extend(self.details.iter().map(|(_, call)| call));
        calls.extend(self.create.iter().chain(&self.update).chain(&self.delete));
        for field in &self.fields {
            calls.extend(field.find.iter().chain(&field.set));
            if let FieldLocation::Calls(links) = &field.location {
                calls.extend(links.list.iter().chain(&links.of_member));
                calls.extend(links.add.iter().chain(&links.remove));
            }
        }
        let reads: Vec<&Call> = calls
            .iter()
            .copied()
            .filter_map(|call| call.for_each.as_deref())
            .collect();
        calls.extend(reads);
        calls
    }

    /// Whether a field of an existing record can be given another value.
    pub fn can_update(&self, field: FieldId) -> bool {
        let ApiField {
            location,
            set,
            write_only,
            is_in_update,
            ..
        } = &self.fields[field];
        match location {
            FieldLocation::Calls(calls) => !calls.add.is_empty() || !calls.remove.is_empty(),
            FieldLocation::Members(_) => true,
            _ if !set.is_empty() => true,
            // The read-back logs any other value that was not sent. These would pass for changed.
            FieldLocation::Keys(_) if !is_in_update => false,
            _ if *write_only && !is_in_update => false,
            _ => !self.update.is_empty() && (field != Layout::KEY || self.renames),
        }
    }
}

//! Turns a database's errors into the backend's, and finds the field at fault.
//!
//! An error code does not identify a column. The message may name it, or a constraint that is named
//! after it, so the message is searched for the names of the columns that were written.

use super::model::Model;
use super::value::LACKS_CHARACTER;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{self as database, Column};
use crate::record::{Cell, Change, FieldId, Layout, ResourceTypeId, Scalar};
use crate::text::mentions;

impl From<database::Error> for Error {
    fn from(error: database::Error) -> Self {
        let kind = match error.kind {
            database::ErrorKind::Duplicate => ErrorKind::Duplicate,
            database::ErrorKind::Referenced => ErrorKind::InUse,
            database::ErrorKind::Rejected => {
                ErrorKind::Refused("breaks a rule of the database".into())
            }
            database::ErrorKind::Contended => ErrorKind::Contended,
            database::ErrorKind::Misconfigured => {
                ErrorKind::Misconfigured("the database refused the sign-in or a statement".into())
            }
            database::ErrorKind::Disconnected
            | database::ErrorKind::ReadOnly
            | database::ErrorKind::Unavailable => ErrorKind::Unavailable,
        };
        kind.with_cause(error.message)
    }
}

/// The error for a column that must have a value and would get none.
pub fn missing_value(cell: impl Into<Cell>) -> Error {
    Error::invalid_value(cell, "is required by the backend".into())
}

/// The error for an operation that the mapping rules out. `verb` completes "This backend cannot".
pub fn refused(verb: &'static str) -> Error {
    ErrorKind::Unsupported(verb).with_cause("the mapping has no statement for it")
}

/// A value broke a foreign key, because the row that it refers to does not exist.
fn dangling_reference() -> ErrorKind {
    ErrorKind::Refused("names nothing that the database knows".into())
}

/// A field that a change writes.
struct Written<'a> {
    field: FieldId,
    column: &'a Column,
    is_in_main_table: bool,
}

impl Model {
    /// A client may not write raw bytes by their markers. They would read back as other text,
    /// which may be another record's name.
    pub fn refuse_marked_bytes(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<(), Error> {
        for Written { field, column, .. } in self.written(type_id, change) {
            if let Some(Scalar::Text(text)) = change.value(field)
                && column.encoding.has_marked_bytes(text)
            {
                return Err(Error::invalid_value(field, LACKS_CHARACTER.into()));
            }
        }
        Ok(())
    }

    /// Adds the field at fault to the error of a write, and makes its kind more specific.
    pub fn explain_write_error(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
        mut error: Error,
    ) -> Error {
        if error.cell.is_none() {
            let written = self.written(type_id, change);
            error.cell = field_at_fault(&written, &error).map(Cell::from);
        }

        let changes_key = change.get(Layout::KEY).is_some();
        error.kind = match error.kind {
            // Rows that refer to this one can only block a change of its key.
            ErrorKind::InUse if !changes_key => dangling_reference(),
            // MySQL has one error number for every incorrect value, so only the message tells.
            ErrorKind::Refused(_) if is_about_character_set(&error.cause) => {
                ErrorKind::Refused(LACKS_CHARACTER.into())
            }
            other => other,
        };
        error
    }

    /// Like `explain_write_error`, for the insert of a record's main row.
    pub fn explain_insert_error(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
        mut error: Error,
    ) -> Error {
        match error.kind {
            ErrorKind::Refused(_) if self.is_about_missing_key(type_id, change, &error) => {
                return error.at(Layout::KEY);
            }
            ErrorKind::Refused(_) if self.is_about_unwritten_column(type_id, change, &error) => {
                let problem =
                    "the table demands a column that no rule writes; give it a `constant`";
                return ErrorKind::Misconfigured(problem.into()).with_cause(error.cause);
            }
            // Nothing refers to a row that is new.
            ErrorKind::InUse => error.kind = dangling_reference(),
            _ => {}
        }
        self.explain_write_error(type_id, change, error)
    }

    /// Whether the error names a key that the client could have sent and did not.
    fn is_about_missing_key(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
        error: &Error,
    ) -> bool {
        self.layouts[type_id].fields[Layout::KEY].is_written
            && change.value(Layout::KEY).is_none()
            && mentions(&error.cause, &self.main_table(type_id).key.name)
    }

    /// Whether the error names a required column that the insert left out. No client can supply
    /// such a column. It is not checked before the insert, because a trigger may fill it in.
    fn is_about_unwritten_column(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
        error: &Error,
    ) -> bool {
        let written = self.written(type_id, change);
        let is_written = |column: &Column| {
            written
                .iter()
                .any(|it| it.is_in_main_table && it.column.name == column.name)
        };
        let main = self.main_table(type_id);
        main.stored().columns.iter().any(|column| {
            column.is_required()
                && !is_written(column)
                && main.new_value(column).is_none()
                && mentions(&error.cause, &column.name)
        })
    }

    fn written(&self, type_id: ResourceTypeId, change: &Change) -> Vec<Written<'_>> {
        let written = change.updates.iter().filter_map(|(field, _)| {
            let location = self.locate(type_id, *field)?;
            Some(Written {
                field: *field,
                column: location.column(),
                is_in_main_table: location.is_in_main_table(),
            })
        });
        written.collect()
    }
}

fn is_about_character_set(message: &str) -> bool {
    mentions(message, "incorrect string value") || mentions(message, "conversion from collation")
}

fn field_at_fault(written: &[Written<'_>], error: &Error) -> Option<FieldId> {
    // The longest name wins, because a message about `user_name` also mentions `name`.
    let named = written
        .iter()
        .filter(|it| mentions(&error.cause, &it.column.name))
        .max_by_key(|it| it.column.name.len());
    if let Some(named) = named {
        return Some(named.field);
    }

    let inferred = match error.kind {
        // MySQL calls the primary key's index `PRIMARY`.
        ErrorKind::Duplicate if mentions(&error.cause, "primary") => {
            only_field(written.iter().filter(|it| it.field == Layout::KEY))
        }
        // The gateway has already checked the values of the types that it knows.
        ErrorKind::Refused(_) => only_field(written.iter().filter(|it| it.column.is_opaque)),
        _ => None,
    };
    inferred.or_else(|| only_field(written.iter()))
}

/// The candidate's field, if there is exactly one candidate.
fn only_field<'a>(mut candidates: impl Iterator<Item = &'a Written<'a>>) -> Option<FieldId> {
    match (candidates.next(), candidates.next()) {
        (Some(only), None) => Some(only.field),
        _ => None,
    }
}

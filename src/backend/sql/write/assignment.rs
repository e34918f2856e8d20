//! The values that a write puts in columns, checked and cast to each column's type.

use jiff::Timestamp;

use crate::backend::sql::error::missing_value;
use crate::backend::sql::model::{Model, Reference};
use crate::backend::sql::value;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Cell, Change, FieldId, Key, ResourceTypeId, Scalar};

/// A column, and the value that it is to hold.
#[derive(Clone)]
pub struct Assignment<'a> {
    pub column: &'a Column,
    pub value: Sql,
    /// The value as it will read, if it was given as a key.
    pub key: Option<Key>,
}

impl<'a> Assignment<'a> {
    pub fn new(column: &'a Column, value: Sql) -> Self {
        Self {
            column,
            value,
            key: None,
        }
    }

    pub fn null(column: &'a Column) -> Self {
        Self::new(column, sql!("NULL"))
    }
}

pub fn assignment_of<'r, 'a>(
    row: &'r [Assignment<'a>],
    column: &Column,
) -> Option<&'r Assignment<'a>> {
    row.iter()
        .find(|assignment| assignment.column.name == column.name)
}

pub fn is_assigned(row: &[Assignment<'_>], column: &Column) -> bool {
    assignment_of(row, column).is_some()
}

/// Text as a parameter, which logs show unless it is secret.
pub fn parameter(text: String, is_secret: bool) -> Sql {
    if is_secret {
        Sql::secret(text)
    } else {
        text.into()
    }
}

impl Model {
    /// Assigns a field's value to its column.
    pub(super) fn assign_field<'a>(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        column: &'a Column,
        value: Option<&Scalar>,
    ) -> Result<Assignment<'a>, Error> {
        self.assign(
            column,
            field.into(),
            value,
            self.field(type_id, field).secret,
        )
    }

    /// Fails, and names `cell`, if the column cannot hold the value.
    pub(super) fn assign<'a>(
        &self,
        column: &'a Column,
        cell: Cell,
        value: Option<&Scalar>,
        is_secret: bool,
    ) -> Result<Assignment<'a>, Error> {
        let text = match value {
            Some(value) => {
                value::encode(column, value).map_err(|reason| Error::invalid_value(cell, reason))?
            }
            None if column.is_nullable => return Ok(Assignment::null(column)),
            // Legacy tables often forbid null and hold empty text, which also reads as no value.
            None if column.is_character() && column.has_default => String::new(),
            None => return Err(missing_value(cell)),
        };
        Ok(self.assign_text(column, Some(text), is_secret))
    }

    /// Like `assign`, for a column that is no field of the record that is being written.
    pub(super) fn assign_value<'a>(
        &self,
        column: &'a Column,
        value: &Scalar,
    ) -> Result<Assignment<'a>, Error> {
        let text = value::encode(column, value).map_err(|reason| {
            let cause = format!("the value for `{}` {reason}", column.name);
            ErrorKind::Refused(reason).with_cause(cause)
        })?;
        Ok(self.assign_text(column, Some(text), false))
    }

    /// Assigns a column's own text, unchecked. Null gets the column's type too.
    pub(super) fn assign_text<'a>(
        &self,
        column: &'a Column,
        text: Option<String>,
        is_secret: bool,
    ) -> Assignment<'a> {
        let text = text.map(|text| parameter(text, is_secret));
        Assignment::new(column, self.dialect.to_native(column, text.into()))
    }

    pub(super) fn assign_key<'a>(&self, column: &'a Column, key: &Key) -> Assignment<'a> {
        Assignment {
            column,
            value: self.native_key(column, key),
            key: Some(key.clone()),
        }
    }

    /// Assigns a time, cut to microseconds. `None` if the column cannot hold one.
    pub(super) fn assign_time<'a>(
        &self,
        column: &'a Column,
        time: Timestamp,
    ) -> Option<Assignment<'a>> {
        let time = Timestamp::from_microsecond(time.as_microsecond()).ok()?;
        let text = value::encode(column, &Scalar::Time(time.into())).ok()?;
        Some(self.assign_text(column, Some(text), false))
    }

    /// Assigns a time to the type's `created` or `modified` field, if its main table has it.
    pub(super) fn assign_timestamp(
        &self,
        type_id: ResourceTypeId,
        field: Option<FieldId>,
        time: Timestamp,
    ) -> Option<Assignment<'_>> {
        let column = self.main_column(type_id, field?)?;
        let is_stored = self.main_table(type_id).stores(column);
        self.assign_time(column, time).filter(|_| is_stored)
    }

    pub(super) fn assign_modified(&self, type_id: ResourceTypeId) -> Option<Assignment<'_>> {
        self.assign_timestamp(type_id, self.layouts[type_id].modified, Timestamp::now())
    }

    /// The value that the change gives a column of the main table which others refer to.
    pub(super) fn written_reference<'a>(
        &self,
        type_id: ResourceTypeId,
        referenced: &'a Column,
        change: &Change,
    ) -> Result<Option<Reference<'a>>, Error> {
        let Some(field) = self.field_of(type_id, referenced) else {
            return Ok(None);
        };
        let Some(value) = change.value(field) else {
            return Ok(None);
        };
        let value = value::encode_key(referenced, value)
            .map_err(|reason| Error::invalid_value(field, reason))?;
        Ok(Some(Reference { referenced, value }))
    }

    /// The key that the change gives the record, if it sets one.
    pub(super) fn written_key(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Option<Key>, Error> {
        let reference = self.written_reference(type_id, &self.main_table(type_id).key, change)?;
        Ok(reference.map(|reference| reference.value))
    }
}

/// A key as a value for a column that refers to it. A binary key is spelled in hex digits.
pub fn key_as_value(column: &Column, key: &Key) -> Scalar {
    value::decode_as_stored(column, Some(key.0.clone())).unwrap_or_else(|| key.0.as_str().into())
}

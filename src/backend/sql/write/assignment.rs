//! The values that a write puts in columns, checked and cast to each column's type.

use jiff::Timestamp;

use crate::backend::Error;
use crate::backend::sql::error::missing_value;
use crate::backend::sql::model::{Model, TableId};
use crate::backend::sql::value;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Cell, Change, FieldId, Key, Layout, ResourceTypeId, Scalar, Update};

/// A column, and the value that it is to hold.
#[derive(Clone)]
pub struct Assignment<'a> {
    pub column: &'a Column,
    pub value: Sql,
}

impl<'a> Assignment<'a> {
    pub fn null(column: &'a Column) -> Self {
        Self {
            column,
            value: sql!("NULL"),
        }
    }
}

pub fn is_assigned(assignments: &[Assignment<'_>], column: &Column) -> bool {
    assignments
        .iter()
        .any(|assignment| assignment.column.name == column.name)
}

impl Model {
    /// What the updates put in the columns of one table. Updates of other tables are skipped.
    pub(super) fn assignments(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
        updates: &[(FieldId, Update)],
    ) -> Result<Vec<Assignment<'_>>, Error> {
        let mut assignments = Vec::new();
        for (field, update) in updates {
            let column = match self.locate(type_id, *field) {
                Some(location) if location.table_id == table_id => location.column(),
                _ => continue,
            };
            let value = match update {
                Update::Set(value) => value.clone(),
                Update::Links { add, .. } => {
                    add.first().map(|link| key_as_value(column, &link.key))
                }
                Update::Rows(_) => continue,
            };
            let is_secret = self.field(type_id, *field).secret;
            assignments.push(self.assign(column, Cell::from(*field), value.as_ref(), is_secret)?);
        }
        Ok(assignments)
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

        let parameter = if is_secret {
            Sql::secret(text)
        } else {
            Sql::from(text)
        };
        let value = self.dialect.to_native(column, parameter);
        Ok(Assignment { column, value })
    }

    pub(super) fn assign_key<'a>(&self, column: &'a Column, key: &Key) -> Assignment<'a> {
        let value = self.native_key(column, key);
        Assignment { column, value }
    }

    /// Assigns a time, cut to microseconds. `None` if the column cannot hold one.
    pub(super) fn assign_time<'a>(
        &self,
        column: &'a Column,
        time: Timestamp,
    ) -> Option<Assignment<'a>> {
        let time = Timestamp::from_microsecond(time.as_microsecond()).ok()?;
        let text = value::encode(column, &Scalar::Time(time.into())).ok()?;
        let value = self.dialect.to_native(column, text.into());
        Some(Assignment { column, value })
    }

    /// Assigns the type's `created` time, if its main table has such a column.
    pub(super) fn assign_created(
        &self,
        type_id: ResourceTypeId,
        time: Timestamp,
    ) -> Option<Assignment<'_>> {
        let column = self.main_column(type_id, self.layouts[type_id].created?)?;
        self.assign_time(column, time)
    }

    /// Assigns the type's `modified` time, if its main table has such a column.
    pub(super) fn assign_modified(
        &self,
        type_id: ResourceTypeId,
        time: Timestamp,
    ) -> Option<Assignment<'_>> {
        let column = self.main_column(type_id, self.layouts[type_id].modified?)?;
        self.assign_time(column, time)
    }

    /// The key that the change gives the record, if it sets one.
    pub(super) fn written_key(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Option<Key>, Error> {
        let Some(value) = change.value(Layout::KEY) else {
            return Ok(None);
        };
        let key = value::encode_key(&self.main_table(type_id).key, value)
            .map_err(|reason| Error::invalid_value(Layout::KEY, reason))?;
        Ok(Some(key))
    }
}

/// A key as a value for a column that refers to it. A binary key is spelled in hex digits.
fn key_as_value(column: &Column, key: &Key) -> Scalar {
    value::decode(column, Some(key.0.clone())).unwrap_or_else(|| key.0.as_str().into())
}

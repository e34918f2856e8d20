//! Works out what a change does to a record's rows in its related tables.
//!
//! A related table holds single values in one row for the record (`values`), a row for each link
//! (`members`), a row for each element of a list (`elements`), or a row that stands for true.

mod elements;
mod members;
mod values;

use super::assignment::Assignment;
use super::new_row::NewRow;
use super::resolve::TRUE;
use super::rows::retry_if_duplicate;
use super::{Owner, Writer};
use crate::backend::sql::model::{Location, Reference, ScopedTable, Storage, TableId};
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::Sql;
use crate::record::{FieldId, RecordRef, Update};

/// One record's rows in one related table.
struct OwnRows<'a> {
    owner: RecordRef,
    table_id: TableId,
    table: &'a ScopedTable,
    /// The value by which the rows refer to their owner.
    reference: Reference<'a>,
    /// Selects them.
    condition: Sql,
}

impl<'a> Writer<'a> {
    pub(super) async fn write_related(&mut self, owner: Owner<'_>) -> Result<(), Error> {
        let model = self.model;
        for table_id in model.entities[owner.type_id].related_ids() {
            self.write_values(owner, table_id).await?;
        }

        for (field, update) in &owner.change.updates {
            let location = match model.locate(owner.type_id, *field) {
                Some(location) if !location.is_in_main_table() => location,
                _ => continue,
            };
            if matches!(update, Update::Set(_)) && location.storage == Storage::Columns {
                continue;
            }
            let result = self.write_field(owner, *field, location, update).await;
            result.map_err(|error| name_refused_field(error, *field))?;
        }
        Ok(())
    }

    async fn write_field(
        &mut self,
        owner: Owner<'_>,
        field: FieldId,
        location: Location<'a>,
        update: &Update,
    ) -> Result<(), Error> {
        let Some(rows) = self.own_rows(owner, location.table_id).await? else {
            return Err(no_reference(field, location.table));
        };
        match update {
            Update::Set(value) => {
                let is_wanted = value.as_ref().is_some_and(|it| it.text() == TRUE);
                self.write_existence(&rows, is_wanted).await
            }
            Update::Links { add, remove } => {
                self.remove_members(&rows, field, location.column(), remove)
                    .await?;
                self.add_members(&rows, field, location.column(), add).await
            }
            Update::Rows(edits) => {
                for edit in edits {
                    self.edit_row(&rows, field, location.columns, edit).await?;
                }
                Ok(())
            }
        }
    }

    /// `None` if the record has no value for them to refer to.
    async fn own_rows(
        &mut self,
        owner: Owner<'_>,
        table_id: TableId,
    ) -> Result<Option<OwnRows<'a>>, Error> {
        let table = self.model.entities[owner.type_id].table(table_id);
        let reference = self.reference_to_owner(owner, &table.references).await?;
        Ok(reference.map(|reference| OwnRows {
            owner: RecordRef {
                type_id: owner.type_id,
                key: owner.key.clone(),
            },
            table_id,
            table,
            condition: self
                .model
                .refers_to(&table.key, std::slice::from_ref(&reference)),
            reference,
        }))
    }

    fn new_row(&self, rows: &OwnRows<'a>, values: &[Assignment<'a>]) -> NewRow<'a> {
        let key = self
            .model
            .assign_key(&rows.table.key, &rows.reference.value);
        NewRow {
            assignments: [&[key], values].concat(),
            records: vec![rows.owner.clone()],
        }
    }

    async fn add_row(
        &mut self,
        rows: &OwnRows<'a>,
        values: &[Assignment<'a>],
    ) -> Result<(), Error> {
        let row = self.new_row(rows, values);
        self.add_rows(rows.owner.type_id, rows.table_id, vec![row])
            .await
    }

    async fn write_existence(&mut self, rows: &OwnRows<'a>, is_wanted: bool) -> Result<(), Error> {
        let condition = rows.condition.clone();
        if !is_wanted {
            return self
                .remove_rows(rows.owner.type_id, rows.table_id, condition)
                .await;
        }
        if self
            .reader()
            .rows(rows.table, &[&rows.table.key], condition)
            .await?
            .is_empty()
        {
            self.add_row(rows, &[]).await.map_err(retry_if_duplicate)?;
        }
        Ok(())
    }
}

fn no_reference(field: FieldId, table: &ScopedTable) -> Error {
    let cause = format!("the record has no `{}`", table.references.name);
    let reason = "cannot be stored, because the record lacks the value that its rows refer to";
    ErrorKind::Refused(reason.into())
        .with_cause(cause)
        .at(field)
}

/// An operation that the mapping rules out is about the field that asked for it.
fn name_refused_field(error: Error, field: FieldId) -> Error {
    match error.kind {
        ErrorKind::Unsupported(_) => error.at(field),
        _ => error,
    }
}

//! Adds, changes and removes rows of a related table, with generated statements or given ones.
//!
//! A given statement is about one row, so the rows that a condition selects are read first.

use super::Writer;
use super::assignment::{Assignment, is_assigned};
use super::new_row::NewRow;
use crate::backend::sql::error::refused;
use crate::backend::sql::model::{Holder, Model, NewValue, ScopedTable, TableId};
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{Column, RowLock, Select, Sql};
use crate::record::source::sql::{Entry, Event, Method};
use crate::record::{Change, Key, Query, ResourceTypeId, Scalar, Update};

/// No database takes more parameters than this in one statement without complaint.
const MAX_VALUES_PER_INSERT: usize = 20_000;

/// A duplicate row means that another program has just added the same one. The write should then be
/// tried again, and not refused.
pub fn retry_if_duplicate(error: Error) -> Error {
    match error.kind {
        ErrorKind::Duplicate => ErrorKind::Contended.with_cause(error.cause),
        _ => error,
    }
}

impl<'a> Writer<'a> {
    /// Every row must assign the same columns.
    pub(super) async fn add_rows(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        mut rows: Vec<NewRow<'a>>,
    ) -> Result<(), Error> {
        let model = self.model;
        let table = model.entities[type_id].table(table_id);
        if table.insert.is_refused() {
            return Err(refused("add one"));
        }

        // An expression may depend on the rows before its own.
        let has_expression = table
            .new_row
            .iter()
            .any(|it| matches!(it.1, NewValue::Sql(_)));
        let batch_size = match has_expression {
            true => 1,
            false => {
                (MAX_VALUES_PER_INSERT / table.stored().columns.len().max(1)).clamp(1, Query::BATCH)
            }
        };
        for batch in rows.chunks_mut(batch_size) {
            self.complete_rows(type_id, table_id, batch).await?;
            let batch: Vec<&[Assignment<'a>]> =
                batch.iter().map(|row| row.assignments.as_slice()).collect();
            if table.insert.is_generated() {
                self.write(&model.insert_rows(table, &batch, None)).await?;
            }
            for row in batch {
                self.run_for_row(table, table.insert.entries(), Event::Add, row)
                    .await?;
                self.run_for_row(table, &table.after, Event::Add, row)
                    .await?;
            }
        }
        Ok(())
    }

    /// Rows that are records too, such as the people in a department, are not deleted: they only
    /// lose their reference to the owner.
    pub(super) async fn remove_rows(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        condition: Sql,
    ) -> Result<(), Error> {
        let model = self.model;
        let table = model.entities[type_id].table(table_id);
        if table.delete.is_refused() {
            return Err(refused("remove one"));
        }

        let mut entries: Vec<&Entry> = table.delete.entries().iter().collect();
        entries.extend(table.after.iter().filter(|it| it.follows(Event::Remove)));
        let mut rows = Vec::new();
        if !entries.is_empty() {
            let columns = parameter_columns(table, entries);
            rows = self
                .read_rows(type_id, table_id, &columns, condition.clone())
                .await?;
        }

        if table.delete.is_generated() {
            let statement = if table.holds_records {
                model.update_rows(table, &[Assignment::null(&table.key)], condition)
            } else {
                model.delete_rows(table, condition)
            };
            self.write(&statement).await?;
        }
        for row in rows {
            self.run_for_row(table, table.delete.entries(), Event::Remove, &row)
                .await?;
            self.run_for_row(table, &table.after, Event::Remove, &row)
                .await?;
        }
        Ok(())
    }

    /// Returns whether any row matched. With a given `add`, each row is removed and added again.
    pub(super) async fn change_rows(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        assignments: &[Assignment<'a>],
        condition: Sql,
    ) -> Result<bool, Error> {
        let model = self.model;
        let table = model.entities[type_id].table(table_id);
        let entries = match &table.update {
            Method::Refused => return Err(refused("change the value")),
            Method::Generated => {
                let reply = self
                    .write(&model.update_rows(table, assignments, condition))
                    .await?;
                return Ok(reply.rows_affected > 0);
            }
            Method::Given(entries) => entries,
        };

        let mut columns = parameter_columns(table, entries.iter().chain(&table.after));
        columns.retain(|column| column.name == table.key.name || !is_assigned(assignments, column));
        let rows = self
            .read_rows(type_id, table_id, &columns, condition.clone())
            .await?;
        if rows.is_empty() {
            return Ok(false);
        }

        self.remove_rows(type_id, table_id, condition).await?;
        for mut row in rows {
            row.retain(|old| !is_assigned(assignments, old.column));
            row.extend_from_slice(assignments);
            self.run_for_row(table, entries, Event::Add, &row).await?;
            self.run_for_row(table, &table.after, Event::Add, &row)
                .await?;
        }
        Ok(true)
    }

    /// Sets a column that refers to other records, in any kind of table.
    pub(super) async fn set_column(
        &mut self,
        holder: Holder<'a>,
        condition: Sql,
        value: Option<Scalar>,
    ) -> Result<(), Error> {
        let model = self.model;
        let Holder {
            type_id,
            table,
            column,
            ..
        } = holder;
        if let (true, Some(field)) = (
            holder.is_in_main_table() && !table.update.is_generated(),
            holder.field,
        ) {
            let change = Change {
                updates: vec![(field, Update::Set(value))],
            };
            let keys = self.reader().rows(table, &[&table.key], condition).await?;
            for key in keys.into_iter().flatten().flatten() {
                self.update(type_id, &Key(key), &change).await?;
            }
            return Ok(());
        }

        let mut assignments = vec![match value {
            Some(value) => model.assign_value(column, &value)?,
            None => Assignment::null(column),
        }];
        if holder.is_in_main_table() {
            assignments.extend(model.assign_modified(type_id));
        }
        self.change_rows(type_id, holder.table_id, &assignments, condition)
            .await?;
        Ok(())
    }

    /// Reads rows as values for statements, and locks them if the table allows it.
    pub(super) async fn read_rows(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        columns: &[&'a Column],
        condition: Sql,
    ) -> Result<Vec<Vec<Assignment<'a>>>, Error> {
        let model = self.model;
        let table = model.entities[type_id].table(table_id);
        let is_locked =
            table.has_lockable_rows() && table.delete.is_generated() && !self.is_dry_run();
        let query = model.dialect.select(Select {
            lock: is_locked.then_some(RowLock::Exclusive),
            ..model.select_texts(table, columns, condition)
        });

        let mut rows = Vec::new();
        for texts in self.runner.run(&query).await?.rows {
            let assignments = columns.iter().zip(texts).map(|(column, text)| Assignment {
                key: text.clone().map(Key),
                ..model.assign_text(column, text, model.is_secret(type_id, table_id, column))
            });
            rows.push(assignments.collect());
        }
        Ok(rows)
    }
}

impl Model {
    /// Whether the mapping has a statement that changes the column.
    pub(super) fn can_change(&self, holder: Holder<'_>) -> bool {
        match holder.field {
            Some(field) if holder.is_in_main_table() => self.can_update(holder.type_id, field),
            _ => !holder.table.update.is_refused() && !holder.table.delete.is_refused(),
        }
    }

    fn is_secret(&self, type_id: ResourceTypeId, table_id: TableId, column: &Column) -> bool {
        self.locations_in(type_id, table_id)
            .any(|(field, location)| {
                self.field(type_id, field).secret
                    && location.columns.iter().any(|it| it.name == column.name)
            })
    }
}

/// The table's key, and then its other columns that the entries bind.
pub fn parameter_columns<'a, 'e>(
    table: &'a ScopedTable,
    entries: impl IntoIterator<Item = &'e Entry>,
) -> Vec<&'a Column> {
    let mut columns = vec![&table.key];
    for parameter in entries.into_iter().flat_map(Entry::parameters) {
        if let Some(column) = table.table.column(&parameter.name)
            && columns.iter().all(|known| known.name != column.name)
        {
            columns.push(column);
        }
    }
    columns
}

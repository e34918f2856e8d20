//! Works out what a change does to a record's rows in its related tables.
//!
//! A related table holds single values in one row for the record, or a row for each link, or a row
//! for each element of a list, or a row that stands for true.

use std::collections::HashSet;

use super::assignment::{Assignment, assignment_of, parameter};
use super::create::inserted_key;
use super::lists::{item_edit, list_value};
use super::new_row::NewRow;
use super::resolve::TRUE;
use super::rows::retry_if_duplicate;
use super::{Owner, Writer};
use crate::backend::sql::error::refused;
use crate::backend::sql::model::{Location, Model, Reference, ScopedTable, Storage, TableId};
use crate::backend::sql::value;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{Column, Sql};
use crate::record::source::sql::Event;
use crate::record::{
    Cell, Change, FieldId, Query, RecordRef, ResourceTypeId, Row, RowEdit, Scalar, Update,
};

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

    /// Writes the single values that the change sets in one table.
    async fn write_values(&mut self, owner: Owner<'_>, table_id: TableId) -> Result<(), Error> {
        let model = self.model;
        let type_id = owner.type_id;
        let table = model.entities[type_id].table(table_id);
        let values = model.set_values(type_id, table_id, owner.change);
        let Some(&(first_field, _)) = values.first() else {
            return Ok(());
        };
        let only_clears = values.iter().all(|(_, value)| value.is_none());

        let Some(rows) = self.own_rows(owner, table_id).await? else {
            return match (only_clears, table.is_parent) {
                (true, _) => Ok(()),
                (false, true) => self.replace_parent(owner, table_id).await,
                (false, false) => Err(no_reference(first_field, table)),
            };
        };
        if table.is_parent && self.is_shared(type_id, &rows.reference).await? {
            let reason = "is in a row that other records share, and would change for them too";
            return Err(Error::invalid_value(first_field, reason.into()));
        }
        if only_clears && model.clears_by_removing(type_id, table_id, &values) {
            return self.remove_rows(type_id, table_id, rows.condition).await;
        }

        let assignments = model.assign_values(type_id, &values)?;
        let result = self
            .change_rows(type_id, table_id, &assignments, rows.condition.clone())
            .await;
        let has_row = result.map_err(|error| name_refused_field(error, first_field))?;
        match (has_row || only_clears, table.is_parent) {
            (true, _) => Ok(()),
            (false, true) => self.replace_parent(owner, table_id).await,
            (false, false) => self.add_row(&rows, &assignments).await,
        }
    }

    /// Adds a parent row, and returns the assignment that makes the main row refer to it.
    pub(super) async fn insert_parent(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        change: &Change,
    ) -> Result<Assignment<'a>, Error> {
        let model = self.model;
        let table = model.entities[type_id].table(table_id);
        if !table.insert.is_generated() {
            return Err(refused("add the row that the record refers to"));
        }

        let values = model.set_values(type_id, table_id, change);
        let mut rows = [NewRow::new(model.assign_values(type_id, &values)?)];
        self.complete_rows(type_id, table_id, &mut rows).await?;
        let [
            NewRow {
                assignments: mut row,
                ..
            },
        ] = rows;
        model.add_uuid_key(table, &mut row);

        let written = assignment_of(&row, &table.key).and_then(|it| it.key.clone());
        let statement = model.insert_rows(table, &[&row], written.is_none().then_some(&table.key));
        let result = self.write(&statement).await;
        let reply = result.map_err(|error| model.explain_write_error(type_id, change, error))?;
        Ok(model.assign_key(&table.references, &inserted_key(written, reply)?))
    }

    /// Gives a record a parent row, in place of none or of one that is gone.
    async fn replace_parent(&mut self, owner: Owner<'_>, table_id: TableId) -> Result<(), Error> {
        let model = self.model;
        let main = model.main_table(owner.type_id);
        if !main.update.is_generated() {
            return Err(refused("add the row that the record refers to"));
        }
        let reference = self
            .insert_parent(owner.type_id, table_id, owner.change)
            .await?;
        let main_row = model.has_key(owner.type_id, owner.key);
        self.write(&model.update_rows(main, &[reference], main_row))
            .await?;
        Ok(())
    }

    /// Whether several rows of the main table, in scope or not, have the value.
    pub(super) async fn is_shared(
        &mut self,
        type_id: ResourceTypeId,
        reference: &Reference<'a>,
    ) -> Result<bool, Error> {
        let column = reference.referenced;
        let rows = self
            .model
            .refers_to(column, std::slice::from_ref(reference));
        Ok(self.count_unscoped(type_id, column, rows).await? > 1)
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

    async fn remove_members(
        &mut self,
        rows: &OwnRows<'a>,
        field: FieldId,
        column: &'a Column,
        members: &[RecordRef],
    ) -> Result<(), Error> {
        let model = self.model;
        let type_id = rows.owner.type_id;
        let found = self.references(type_id, field, members).await?;
        let references: Vec<Reference<'a>> = found.into_iter().map(|(_, it)| it).collect();
        for batch in references.chunks(Query::BATCH) {
            let is_member = model.refers_to(column, batch);
            if rows.table.list.is_some() {
                let holder = model.owner_column(type_id, rows.table_id);
                self.replace_item(holder, is_member, Some(&rows.reference.value), None)
                    .await?;
            } else {
                let condition = Sql::all([rows.condition.clone(), is_member]);
                self.remove_rows(type_id, rows.table_id, condition).await?;
            }
        }
        Ok(())
    }

    async fn add_members(
        &mut self,
        rows: &OwnRows<'a>,
        field: FieldId,
        column: &'a Column,
        members: &[RecordRef],
    ) -> Result<(), Error> {
        let model = self.model;
        let type_id = rows.owner.type_id;
        let members = self.new_references(type_id, field, members).await?;
        if rows.table.list.is_some() {
            for member in members {
                self.add_to_members_list(rows, column, member).await?;
            }
            return Ok(());
        }
        if rows.table.holds_records && rows.table.insert.is_generated() {
            return self.adopt_records(rows, column, members).await;
        }

        let mut new_rows = Vec::new();
        for (member, reference) in members.iter().cloned() {
            let mut row = self.new_row(rows, &[model.assign_key(column, &reference.value)]);
            row.records.insert(0, member);
            new_rows.push(row);
        }
        if new_rows.is_empty() {
            return Ok(());
        }
        let result = self.add_rows(type_id, rows.table_id, new_rows).await;
        result.map_err(retry_if_duplicate)?;
        self.check_added(rows, field, column, &members).await
    }

    /// A given statement may have done nothing. The engine reads back only removals.
    async fn check_added(
        &mut self,
        rows: &OwnRows<'a>,
        field: FieldId,
        column: &'a Column,
        members: &[(RecordRef, Reference<'a>)],
    ) -> Result<(), Error> {
        if rows.table.insert.is_generated() || self.is_dry_run() {
            return Ok(());
        }
        for batch in members.chunks(Query::BATCH) {
            let references: Vec<Reference<'a>> = batch.iter().map(|(_, it)| it.clone()).collect();
            let condition = Sql::all([
                rows.condition.clone(),
                self.model.refers_to(column, &references),
            ]);
            let found = self.reader().rows(rows.table, &[column], condition).await?;
            if found.into_iter().collect::<HashSet<_>>().len() < batch.len() {
                return Err(
                    Error::misconfigured("`add` ran, but the member is not there").at(field),
                );
            }
        }
        Ok(())
    }

    /// The rows are the members themselves, so they get this record as their owner.
    async fn adopt_records(
        &mut self,
        rows: &OwnRows<'a>,
        column: &'a Column,
        members: Vec<(RecordRef, Reference<'a>)>,
    ) -> Result<(), Error> {
        let model = self.model;
        let references: Vec<Reference<'a>> = members.into_iter().map(|(_, it)| it).collect();
        for batch in references.chunks(Query::BATCH) {
            let mut base = [self.new_row(rows, &[])];
            self.complete_rows(rows.owner.type_id, rows.table_id, &mut base)
                .await?;
            let [NewRow { assignments, .. }] = base;
            self.write(&model.update_rows(
                rows.table,
                &assignments,
                model.refers_to(column, batch),
            ))
            .await?;

            for member in batch {
                let row = [
                    assignments.as_slice(),
                    &[model.assign_key(column, &member.value)],
                ]
                .concat();
                self.run_for_row(rows.table, &rows.table.after, Event::Add, &row)
                    .await?;
            }
        }
        Ok(())
    }

    /// Adds the record to the list that a member has of its groups. That may take a new row.
    async fn add_to_members_list(
        &mut self,
        rows: &OwnRows<'a>,
        column: &'a Column,
        (member, reference): (RecordRef, Reference<'a>),
    ) -> Result<(), Error> {
        let model = self.model;
        let table = rows.table;
        let holder = model.owner_column(rows.owner.type_id, rows.table_id);
        let item = &rows.reference.value;
        let is_member = model.refers_to(column, std::slice::from_ref(&reference));
        let has_row = self
            .replace_item(holder, is_member, None, Some(item))
            .await?;
        let Some(format) = holder.list.filter(|_| !has_row) else {
            return Ok(());
        };
        if table.insert.is_refused() || table.holds_records {
            return Err(refused("add one"));
        }

        let list = list_value(
            &table.key,
            format,
            "",
            &item_edit(holder, "", None, Some(item)),
        )?;
        let mut assignments = vec![model.assign_key(column, &reference.value)];
        if let Some(list) = list {
            assignments.push(model.assign_value(&table.key, &list)?);
        }
        let mut new_rows = [NewRow {
            assignments,
            records: vec![member, rows.owner.clone()],
        }];
        self.complete_rows(rows.owner.type_id, rows.table_id, &mut new_rows)
            .await?;
        let [
            NewRow {
                assignments: row, ..
            },
        ] = new_rows;

        if table.insert.is_generated() {
            let result = self.write(&model.insert_rows(table, &[&row], None)).await;
            result.map_err(retry_if_duplicate)?;
        }
        self.run_for_item(holder, &row, item, table.insert.entries(), Event::Add)
            .await?;
        self.run_for_item(holder, &row, item, &table.after, Event::Add)
            .await
    }

    /// Adds, removes or alters one element of a list.
    async fn edit_row(
        &mut self,
        rows: &OwnRows<'a>,
        field: FieldId,
        columns: &'a [Column],
        edit: &RowEdit,
    ) -> Result<(), Error> {
        let model = self.model;
        let type_id = rows.owner.type_id;
        let cells = RowCells {
            model,
            type_id,
            field,
            columns,
        };
        let added = match edit {
            RowEdit::Add(row) => row,
            RowEdit::Remove(row) => {
                let condition = Sql::all([rows.condition.clone(), cells.condition(row)]);
                return self.remove_rows(type_id, rows.table_id, condition).await;
            }
            RowEdit::Alter { from, to } => {
                // An `UPDATE` must set something, so an unchanged row is written in full.
                let values = cells.assign(to, |index| from[index] != to[index] || from == to)?;
                let condition = Sql::all([rows.condition.clone(), cells.condition(from)]);
                if self
                    .change_rows(type_id, rows.table_id, &values, condition)
                    .await?
                {
                    return Ok(());
                }
                // The row is gone, because removing a row removes its duplicates too.
                to
            }
        };

        // A column that has no value gets its default.
        let values = cells.assign(added, |index| {
            added[index].is_some() || !columns[index].has_default
        })?;
        self.add_row(rows, &values).await
    }
}

impl Model {
    /// The single values that the change sets in a related table, without its constants.
    pub(super) fn set_values<'c>(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
        change: &'c Change,
    ) -> Vec<(FieldId, Option<&'c Scalar>)> {
        let values = change.updates.iter().filter_map(|(field, update)| {
            let location = self.locate(type_id, *field)?;
            let is_here = location.table_id == table_id && location.storage == Storage::Columns;
            let is_variable = self.field(type_id, *field).constant.is_none();
            match update {
                Update::Set(value) if is_here && is_variable => Some((*field, value.as_ref())),
                _ => None,
            }
        });
        values.collect()
    }

    fn assign_values(
        &self,
        type_id: ResourceTypeId,
        values: &[(FieldId, Option<&Scalar>)],
    ) -> Result<Vec<Assignment<'_>>, Error> {
        let mut assignments = Vec::new();
        for &(field, value) in values {
            if let Some(location) = self.locate(type_id, field) {
                assignments.push(self.assign_field(type_id, field, location.column(), value)?);
            }
        }
        Ok(assignments)
    }

    /// Whether clearing these values removes their row, and does not empty its columns.
    fn clears_by_removing(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
        values: &[(FieldId, Option<&Scalar>)],
    ) -> bool {
        let table = self.entities[type_id].table(table_id);
        if table.is_pair {
            return true;
        }
        if !table.delete.entries().is_empty() {
            let mut fields = self.locations_in(type_id, table_id).map(|(field, _)| field);
            let is_cleared = |field| values.iter().any(|(cleared, _)| *cleared == field);
            return fields
                .all(|field| is_cleared(field) || self.field(type_id, field).constant.is_some());
        }
        !table.is_parent
            && values.iter().all(|(field, _)| {
                let is_nullable = self
                    .locate(type_id, *field)
                    .is_some_and(|it| it.column().is_nullable);
                !is_nullable && self.is_only_content(type_id, *field)
            })
    }

    /// Whether a related row holds nothing but this field, so that deleting the row loses nothing
    /// else. Its key, a generated number, its `new_row` and constants do not count.
    pub fn is_only_content(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        let Some(location) = self.locate(type_id, field) else {
            return false;
        };
        let table = location.table;
        let mut known = vec![&table.key, location.column()];
        known.extend(table.new_row.iter().map(|(column, _)| column));
        for (other, other_location) in self.locations_in(type_id, location.table_id) {
            if self.field(type_id, other).constant.is_some() {
                known.push(other_location.column());
            }
        }

        let is_known = |column: &Column| known.iter().any(|it| it.name == column.name);
        let is_generated = |column: &Column| column.is_primary_key && column.has_default;
        let mut columns = table.stored().columns.iter();
        !table.holds_records && columns.all(|column| is_known(column) || is_generated(column))
    }
}

/// The columns of a field of rows.
struct RowCells<'a> {
    model: &'a Model,
    type_id: ResourceTypeId,
    field: FieldId,
    columns: &'a [Column],
}

impl<'a> RowCells<'a> {
    fn is_secret(&self) -> bool {
        self.model.field(self.type_id, self.field).secret
    }

    fn assign(
        &self,
        row: &Row,
        is_written: impl Fn(usize) -> bool,
    ) -> Result<Vec<Assignment<'a>>, Error> {
        let mut assignments = Vec::new();
        for (index, (column, value)) in self.columns.iter().zip(row).enumerate() {
            if is_written(index) {
                let cell = Cell {
                    field: self.field,
                    column: Some(index),
                };
                assignments.push(self.model.assign(
                    column,
                    cell,
                    value.as_ref(),
                    self.is_secret(),
                )?);
            }
        }
        Ok(assignments)
    }

    /// Selects the rows whose columns read as exactly these values.
    fn condition(&self, row: &Row) -> Sql {
        Sql::all(self.columns.iter().zip(row).map(|(column, cell)| {
            let text = cell.as_ref().map(|cell| value::original_text(column, cell));
            self.model.reads_as(
                column,
                parameter(text.unwrap_or_default(), self.is_secret()),
            )
        }))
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

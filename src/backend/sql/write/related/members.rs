//! Adds and removes the members that a related table holds.

use std::collections::HashSet;

use super::OwnRows;
use crate::backend::Error;
use crate::backend::sql::error::refused;
use crate::backend::sql::model::Reference;
use crate::backend::sql::write::Writer;
use crate::backend::sql::write::lists::{item_edit, list_value};
use crate::backend::sql::write::new_row::NewRow;
use crate::backend::sql::write::rows::retry_if_duplicate;
use crate::drivers::sql::{Column, Sql};
use crate::record::source::sql::Event;
use crate::record::{FieldId, Query, RecordRef};

impl<'a> Writer<'a> {
    pub(super) async fn remove_members(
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

    pub(super) async fn add_members(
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
            let base = self.new_row(rows, &[]);
            let assignments = self
                .complete_row(rows.owner.type_id, rows.table_id, base)
                .await?;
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
        let records = vec![member, rows.owner.clone()];
        let row = NewRow {
            assignments,
            records,
        };
        let row = self
            .complete_row(rows.owner.type_id, rows.table_id, row)
            .await?;

        if table.insert.is_generated() {
            let result = self.write(&model.insert_rows(table, &[&row], None)).await;
            result.map_err(retry_if_duplicate)?;
        }
        self.run_for_item(holder, &row, item, table.insert.entries(), Event::Add)
            .await?;
        self.run_for_item(holder, &row, item, &table.after, Event::Add)
            .await
    }
}

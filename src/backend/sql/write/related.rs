//! The statements that change a record's rows in its related tables.
//!
//! A related table holds single values in one row for the record, or a row for each link, or a row
//! for each element of a list.

use jiff::Timestamp;

use super::Step;
use super::assignment::Assignment;
use crate::backend::Error;
use crate::backend::sql::error::missing_value;
use crate::backend::sql::model::{Model, ScopedTable, TableId};
use crate::backend::sql::value;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{
    Cell, Change, FieldId, Key, Query, RecordRef, ResourceTypeId, Row, RowEdit, Update,
};

impl Model {
    /// The steps for everything that a change does to related tables.
    pub fn plan_related(
        &self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<Vec<Step>, Error> {
        let entity = &self.entities[type_id];
        let rows_in = |table_id| RelatedRows {
            model: self,
            type_id,
            key,
            table_id,
            table: entity.table(table_id),
        };

        let mut steps = Vec::new();
        for table_id in entity.related_ids() {
            steps.extend(rows_in(table_id).set_values(change)?);
        }

        for (field, update) in &change.updates {
            let location = match self.locate(type_id, *field) {
                Some(location) if !location.is_in_main_table() => location,
                _ => continue,
            };
            let rows = rows_in(location.table_id);
            let base = rows.base_assignments()?;
            match update {
                // `set_values` has dealt with these.
                Update::Set(_) => {}
                Update::Links { add, remove } => {
                    let column = location.column();
                    let is_single = !self.field(type_id, *field).is_membership();
                    if is_single && (column.is_nullable || !add.is_empty()) {
                        steps.push(rows.set_link(&base, column, add.first()));
                    } else if is_single && !self.is_only_content(type_id, *field) {
                        return Err(missing_value(*field));
                    } else {
                        steps.extend(
                            remove
                                .chunks(Query::BATCH)
                                .map(|links| rows.remove_links(column, links)),
                        );
                        steps.extend(
                            add.chunks(Query::BATCH)
                                .map(|links| rows.add_links(&base, column, links)),
                        );
                    }
                }
                Update::Rows(edits) => {
                    for edit in edits {
                        steps.push(rows.edit_row(&base, *field, location.columns, edit)?);
                    }
                }
            }
        }
        Ok(steps)
    }

    /// Whether a related row holds nothing but this field, so that deleting the row loses nothing
    /// else. Its key, a generated number, its `created` time and constants do not count.
    pub(super) fn is_only_content(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        let Some(location) = self.locate(type_id, field) else {
            return false;
        };
        let table = location.table;
        let mut known = vec![&table.key, location.column()];
        known.extend(&table.created);
        for (other, other_location) in self.locations(type_id) {
            if other_location.table_id == location.table_id
                && self.field(type_id, other).constant.is_some()
            {
                known.push(other_location.column());
            }
        }

        let is_known = |column: &Column| known.iter().any(|it| it.name == column.name);
        let is_generated = |column: &Column| column.is_primary_key && column.has_default;
        let mut columns = table.table.columns.iter();
        !self.holds_records(table) && columns.all(|column| is_known(column) || is_generated(column))
    }
}

/// One record's rows in one related table.
struct RelatedRows<'a> {
    model: &'a Model,
    type_id: ResourceTypeId,
    key: &'a Key,
    table_id: TableId,
    table: &'a ScopedTable,
}

impl<'a> RelatedRows<'a> {
    /// Selects these rows.
    fn condition(&self) -> Sql {
        self.model
            .is_referring_row(self.table, &self.table.key, self.type_id, self.key)
    }

    /// What every new row holds: the record's key, the table's constants, and the time.
    fn base_assignments(&self) -> Result<Vec<Assignment<'a>>, Error> {
        let model = self.model;
        let mut constants = Vec::new();
        for (field, layout) in model.layouts[self.type_id].fields.iter_enumerated() {
            if let Some(constant) = &layout.constant {
                constants.push((field, Update::Set(Some(constant.clone()))));
            }
        }

        let mut assignments = vec![model.assign_key(&self.table.key, self.key)];
        assignments.extend(model.assignments(self.type_id, self.table_id, &constants)?);
        if let Some(created) = &self.table.created {
            assignments.extend(model.assign_time(created, Timestamp::now()));
        }
        Ok(assignments)
    }

    fn insert_row(&self, base: &[Assignment<'a>], values: &[Assignment<'a>]) -> Sql {
        self.model
            .insert_rows(self.table, vec![[base, values].concat()], None)
    }

    /// Writes the single values that the change sets in this table.
    fn set_values(&self, change: &Change) -> Result<Option<Step>, Error> {
        let model = self.model;
        let updates: Vec<(FieldId, Update)> = change
            .updates
            .iter()
            .filter(|(field, update)| {
                matches!(update, Update::Set(_)) && self.holds_variable(*field)
            })
            .cloned()
            .collect();
        if updates.is_empty() {
            return Ok(None);
        }

        let only_clears = updates
            .iter()
            .all(|(_, update)| *update == Update::Set(None));
        let needs_no_row = |(field, _): &(FieldId, Update)| {
            let is_nullable = model
                .locate(self.type_id, *field)
                .is_some_and(|it| it.column().is_nullable);
            !is_nullable && model.is_only_content(self.type_id, *field)
        };
        if only_clears && updates.iter().all(needs_no_row) {
            return Ok(Some(Step::Run(
                model.delete_rows(self.table, self.condition()),
            )));
        }

        let assignments = model.assignments(self.type_id, self.table_id, &updates)?;
        let insert = self.insert_row(&self.base_assignments()?, &assignments);
        let update = model.update_rows(self.table, assignments, self.condition());
        if only_clears {
            return Ok(Some(Step::Run(update)));
        }
        Ok(Some(Step::Upsert { update, insert }))
    }

    /// Whether the field is stored in this table, and is not a constant.
    fn holds_variable(&self, field: FieldId) -> bool {
        let location = self.model.locate(self.type_id, field);
        let is_here = location.is_some_and(|location| location.table_id == self.table_id);
        is_here && self.model.field(self.type_id, field).constant.is_none()
    }

    /// Sets or clears a field that holds at most one link.
    fn set_link(
        &self,
        base: &[Assignment<'a>],
        column: &'a Column,
        link: Option<&RecordRef>,
    ) -> Step {
        let model = self.model;
        let Some(link) = link else {
            let clear =
                model.update_rows(self.table, vec![Assignment::null(column)], self.condition());
            return Step::Run(clear);
        };

        let assignments = vec![model.assign_key(column, &link.key)];
        let insert = self.insert_row(base, &assignments);
        let update = model.update_rows(self.table, assignments, self.condition());
        Step::Upsert { update, insert }
    }

    fn remove_links(&self, column: &Column, links: &[RecordRef]) -> Step {
        let condition = Sql::all([self.condition(), self.refers_to(column, links)]);
        Step::Run(self.model.detach_rows(self.table, condition))
    }

    fn add_links(&self, base: &[Assignment<'a>], column: &'a Column, links: &[RecordRef]) -> Step {
        let model = self.model;
        if model.holds_records(self.table) {
            // The rows are the linked records themselves, so they get this record as their owner.
            let condition = Sql::all([self.refers_to(column, links), self.table.scope.clone()]);
            return Step::Run(model.update_rows(self.table, base.to_vec(), condition));
        }

        let rows = links.iter().map(|link| {
            let mut row = base.to_vec();
            row.push(model.assign_key(column, &link.key));
            row
        });
        Step::AddLinks(model.insert_rows(self.table, rows.collect(), None))
    }

    fn refers_to(&self, column: &Column, links: &[RecordRef]) -> Sql {
        let records = links.iter().map(|link| (link.type_id, &link.key));
        self.model.refers_to(column, records)
    }

    /// Adds, removes or alters one element of a list.
    fn edit_row(
        &self,
        base: &[Assignment<'a>],
        field: FieldId,
        columns: &'a [Column],
        edit: &RowEdit,
    ) -> Result<Step, Error> {
        let insert = |row: &Row| -> Result<Sql, Error> {
            // A column that has no value gets its default.
            let is_written = |index: usize| row[index].is_some() || !columns[index].has_default;
            let values = self.assign_cells(field, columns, row, is_written)?;
            Ok(self.insert_row(base, &values))
        };

        match edit {
            RowEdit::Add(row) => Ok(Step::Run(insert(row)?)),
            RowEdit::Remove(row) => {
                let detach = self
                    .model
                    .detach_rows(self.table, self.reads_as(field, columns, row));
                Ok(Step::Run(detach))
            }
            RowEdit::Alter { from, to } => {
                // An `UPDATE` must set something, so an unchanged row is written in full.
                let is_written = |index: usize| from[index] != to[index] || from == to;
                let values = self.assign_cells(field, columns, to, is_written)?;
                // The row may be gone, because removing a row removes its duplicates too.
                Ok(Step::Upsert {
                    update: self.model.update_rows(
                        self.table,
                        values,
                        self.reads_as(field, columns, from),
                    ),
                    insert: insert(to)?,
                })
            }
        }
    }

    fn assign_cells(
        &self,
        field: FieldId,
        columns: &'a [Column],
        row: &Row,
        is_written: impl Fn(usize) -> bool,
    ) -> Result<Vec<Assignment<'a>>, Error> {
        let is_secret = self.model.field(self.type_id, field).secret;
        let mut assignments = Vec::new();
        for (index, (column, value)) in columns.iter().zip(row).enumerate() {
            if is_written(index) {
                let cell = Cell {
                    field,
                    column: Some(index),
                };
                assignments.push(self.model.assign(column, cell, value.as_ref(), is_secret)?);
            }
        }
        Ok(assignments)
    }

    /// Selects those of the rows whose columns read as exactly these values.
    fn reads_as(&self, field: FieldId, columns: &[Column], row: &Row) -> Sql {
        let is_secret = self.model.field(self.type_id, field).secret;
        let dialect = &self.model.dialect;
        let mut conditions = vec![self.condition()];
        for (column, cell) in columns.iter().zip(row) {
            let stored = dialect.exact(dialect.to_text(column, self.model.quoted(column)));
            let expected = cell.as_ref().map(|cell| value::original_text(column, cell));
            let expected = if is_secret {
                Sql::secret(expected.unwrap_or_default())
            } else {
                Sql::from(expected.unwrap_or_default())
            };
            conditions.push(sql!("coalesce({}, '') = {}", stored, expected));
        }
        Sql::all(conditions)
    }
}

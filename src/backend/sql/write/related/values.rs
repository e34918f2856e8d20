//! Writes the single values that share one related row, which may be the main row's parent.

use super::{name_refused_field, no_reference};
use crate::backend::Error;
use crate::backend::sql::error::refused;
use crate::backend::sql::model::{Model, Reference, Storage, TableId};
use crate::backend::sql::write::assignment::Assignment;
use crate::backend::sql::write::create::inserted_key;

use crate::backend::sql::write::{Owner, Writer};
use crate::drivers::sql::Column;
use crate::record::{Change, FieldId, ResourceTypeId, Scalar, Update};

impl<'a> Writer<'a> {
    /// Writes the single values that the change sets in one table.
    pub(super) async fn write_values(
        &mut self,
        owner: Owner<'_>,
        table_id: TableId,
    ) -> Result<(), Error> {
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
    pub(in crate::backend::sql::write) async fn insert_parent(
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
        let assignments = model.assign_values(type_id, &values)?;
        let (row, written) = self
            .complete_keyed_row(type_id, table_id, assignments)
            .await?;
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
    pub(in crate::backend::sql::write) async fn is_shared(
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
}

impl Model {
    /// The single values that the change sets in a related table, without its constants.
    pub fn set_values<'c>(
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

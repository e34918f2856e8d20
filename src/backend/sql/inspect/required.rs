//! Finds the columns that a new row requires and that nothing writes.

use super::{Place, column_name};
use crate::backend::Finding;
use crate::backend::sql::model::{Model, NewValue, Storage, TableId};
use crate::drivers::sql::Column;
use crate::record::{FieldId, Layout, ResourceTypeId};

impl Model {
    pub(super) fn unwritten_columns(&self, type_id: ResourceTypeId) -> Vec<Finding> {
        let mut findings = Vec::from_iter(self.needs_members(type_id));
        for table_id in self.table_ids(type_id) {
            let table = self.entities[type_id].table(table_id);
            // A view does not say which columns the table behind it fills in.
            if table.stored().is_view || !self.inserts_into(type_id, table_id) {
                continue;
            }

            let written = self.inserted_columns(type_id, table_id);
            let place = Place::of(type_id, self.table_place(type_id, table_id).field);
            for column in &table.stored().columns {
                if column.is_required() && !written.iter().any(|it| it.name == column.name) {
                    findings.push(place.error(format!(
                        "`{}` must have a value and nothing writes one, so no row can be added; \
                         unless a trigger does, give it a rule with a `constant` or a `write`, \
                         or name it under `new_row`",
                        column_name(table, column)
                    )));
                }
            }
        }
        findings
    }

    /// Warns of a `distinct` type for which no row with only the key can be added.
    fn needs_members(&self, type_id: ResourceTypeId) -> Option<Finding> {
        let main = self.main_table(type_id);
        let is_created = self.entities[type_id].is_distinct && main.insert.is_generated();
        if !is_created || self.can_exist_alone(type_id) {
            return None;
        }

        let written = self.inserted_columns(type_id, TableId::Main);
        let mut required = main.stored().columns.iter().filter(|it| it.is_required());
        let column = required.find(|column| written.iter().all(|it| it.name != column.name))?;
        let message = format!(
            "`{}` must have a value, so a {} that `names` does not list cannot exist without \
             members: it can only be created with some, and ends with the last; unless a foreign \
             key forbids it, give the column a `constant` that stands for nobody",
            column_name(main, column),
            self.layouts[type_id].name
        );
        Some(Finding::warning(type_id, Layout::KEY, message))
    }

    /// Whether a generated statement ever adds a row to the table.
    pub(super) fn inserts_into(&self, type_id: ResourceTypeId, table_id: TableId) -> bool {
        let table = self.entities[type_id].table(table_id);
        table.insert.is_generated() && self.adds_rows(type_id, table_id)
    }

    /// Whether a generated or a given statement ever adds a row to the table.
    pub(super) fn adds_rows(&self, type_id: ResourceTypeId, table_id: TableId) -> bool {
        let entity = &self.entities[type_id];
        let table = entity.table(table_id);
        if table.insert.is_refused() {
            return false;
        }
        if table_id == TableId::Main {
            return !entity.is_distinct || self.can_exist_alone(type_id);
        }

        // Rows that are records are updated through a related table, but not inserted.
        if table.is_read_only || (table.holds_records && table.insert.is_generated()) {
            return false;
        }
        let is_needed_first =
            table.is_parent && table.references.is_required() && entity.main.insert.is_generated();
        let mut fields = self.locations_in(type_id, table_id);
        is_needed_first || fields.any(|(field, _)| self.is_left_to_table(type_id, field))
    }

    /// Whether requests give the field values, and no given `update` takes them from its table.
    pub(super) fn is_left_to_table(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        let fields = &self.layouts[type_id].fields;
        let layout = &fields[field];
        let mut entries = self.main_table(type_id).update.entries().iter();
        let is_taken = !layout.shape.is_list() && entries.any(|it| it.updates(fields, field));
        layout.is_written && layout.constant.is_none() && !is_taken
    }

    /// The columns that a generated insert can give a value.
    pub(super) fn inserted_columns(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
    ) -> Vec<&Column> {
        let entity = &self.entities[type_id];
        let layout = &self.layouts[type_id];
        let table = entity.table(table_id);

        let mut columns = Vec::new();
        for (field, location) in self.locations_in(type_id, table_id) {
            let is_time = [layout.created, layout.modified].contains(&Some(field));
            if location.storage == Storage::Columns && (layout.fields[field].is_written || is_time)
            {
                columns.extend(location.columns);
            }
        }
        for (column, value) in &table.new_row {
            let is_left_out = matches!(value, NewValue::Sequence(name) if self.dialect.next_value(name, column).is_none());
            if !is_left_out {
                columns.push(column);
            }
        }

        let is_main = table_id == TableId::Main;
        if is_main {
            let parents = entity
                .related
                .iter()
                .filter(|it| it.is_parent && !it.is_read_only);
            columns.extend(parents.map(|parent| &parent.references));
        }
        let holds_owner = !is_main && !table.is_parent;
        if holds_owner || (table.key_can_hold_uuid() && !table.key.has_default) {
            columns.push(&table.key);
        }

        // This also leaves out repeats, and the columns that only a query or a statement has.
        let stored = table.stored().columns.iter();
        let is_given = |column: &&Column| columns.iter().any(|it| it.name == column.name);
        stored.filter(is_given).collect()
    }
}

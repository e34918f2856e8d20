//! Lists the generated statements that a mapping can need. It mirrors the decisions of `write`.

use super::Place;
use crate::backend::sql::model::{Holder, Location, Model, ScopedTable, Storage, TableId};
use crate::drivers::sql::{Access, Column};
use crate::record::source::sql::Event;
use crate::record::{Cell, FieldId, ResourceTypeId, Shape, Usage};

const NO_CREATE: &str = "`create: none`";
const NO_UPDATE: &str = "`update: none`";
const NO_DELETE: &str = "`delete: none` or `on_delete: disable`";
const NO_ADD: &str = "`add: none` on the related table";
const NO_REMOVE: &str = "`remove: none` on the related table";
const NO_CHANGE: &str = "`add: none` and `remove: none` on the related table";

pub struct Write<'a> {
    pub place: Place,
    pub table: &'a ScopedTable,
    pub access: Access<'a>,
    /// The setting of the type that does away with the write.
    pub switch: &'static str,
}

/// Collects the writes of one resource type.
struct Collector<'a> {
    model: &'a Model,
    type_id: ResourceTypeId,
    usage: &'a Usage,
    writes: Vec<Write<'a>>,
}

impl Model {
    /// The writes of creates and updates.
    pub(super) fn changing_writes<'a>(
        &'a self,
        type_id: ResourceTypeId,
        usage: &'a Usage,
    ) -> Vec<Write<'a>> {
        let mut collector = Collector::new(self, type_id, usage);
        collector.main_table();
        for table_id in self.entities[type_id].related_ids() {
            collector.related_table(table_id);
        }
        collector.writes
    }

    /// The writes of deletes, and those that follow a rename into other tables.
    pub(super) fn following_writes<'a>(
        &'a self,
        type_id: ResourceTypeId,
        usage: &'a Usage,
    ) -> Vec<Write<'a>> {
        let mut collector = Collector::new(self, type_id, usage);
        if usage.deletes && !self.main_table(type_id).delete.is_refused() {
            collector.deletion();
        }
        collector.renames();
        collector.writes
    }
}

impl<'a> Collector<'a> {
    fn new(model: &'a Model, type_id: ResourceTypeId, usage: &'a Usage) -> Self {
        Self {
            model,
            type_id,
            usage,
            writes: Vec::new(),
        }
    }

    /// Adds the write, unless the table has a given statement for it, or `none`.
    fn add(
        &mut self,
        place: Place,
        table: &'a ScopedTable,
        access: Access<'a>,
        switch: &'static str,
    ) {
        let is_generated = match access {
            Access::Insert(_) => table.insert.is_generated(),
            Access::Update(column) => table.update.is_generated() && table.stores(column),
            Access::Delete => table.delete.is_generated(),
            Access::Lock => table.has_lockable_rows() && self.model.dialect.has_row_locks(),
        };
        if is_generated && table.target.is_some() {
            self.writes.push(Write {
                place,
                table,
                access,
                switch,
            });
        }
    }

    /// Adds what takes a related row from its owner. A row that is a record only loses the key.
    fn add_removal(&mut self, place: Place, table: &'a ScopedTable, switch: &'static str) {
        if !table.delete.is_generated() {
            return;
        }
        if table.holds_records {
            self.add(place, table, Access::Update(&table.key), switch);
            return;
        }
        self.add(place, table, Access::Delete, switch);
        if table.after.iter().any(|entry| entry.follows(Event::Remove)) {
            self.add(place, table, Access::Lock, switch);
        }
    }

    fn add_insert(&mut self, table_id: TableId, switch: &'static str) {
        let model = self.model;
        if model.inserts_into(self.type_id, table_id) {
            let place = model.table_place(self.type_id, table_id);
            let columns = model.inserted_columns(self.type_id, table_id);
            let table = model.entities[self.type_id].table(table_id);
            self.add(place, table, Access::Insert(columns), switch);
        }
    }

    fn is_updated(&self, field: FieldId) -> bool {
        self.usage.updates_field(field) && self.model.can_update(self.type_id, field)
    }

    fn main_table(&mut self) {
        let model = self.model;
        let entity = &model.entities[self.type_id];
        let layout = &model.layouts[self.type_id];
        let main = &entity.main;
        self.add_insert(TableId::Main, NO_CREATE);

        for (field, location) in model.locations_in(self.type_id, TableId::Main) {
            let is_updated = match layout.modified == Some(field) {
                true => layout.fields.keys().any(|other| self.is_updated(other)),
                false => self.is_updated(field),
            };
            let columns = match location.storage {
                Storage::Prefix(index) => entity.prefixes[index].columns.as_slice(),
                Storage::Columns | Storage::Row => location.columns,
            };
            for column in columns.iter().filter(|_| is_updated) {
                self.add(
                    Place::of(self.type_id, field),
                    main,
                    Access::Update(column),
                    NO_UPDATE,
                );
            }
        }

        let place = model.table_place(self.type_id, TableId::Main);
        self.add(place, main, Access::Lock, NO_UPDATE);
    }

    fn related_table(&mut self, table_id: TableId) {
        let model = self.model;
        if model.entities[self.type_id].table(table_id).is_read_only {
            return;
        }
        self.add_insert(table_id, NO_ADD);
        for (field, location) in model.locations_in(self.type_id, table_id) {
            let is_created = !model.main_table(self.type_id).insert.is_refused();
            if model.is_left_to_table(self.type_id, field) && (is_created || self.is_updated(field))
            {
                self.related_field(field, location);
            }
        }
    }

    fn related_field(&mut self, field: FieldId, location: Location<'a>) {
        let model = self.model;
        let layout = model.field(self.type_id, field);
        let place = Place::of(self.type_id, field);
        let table = location.table;
        let is_updated = self.is_updated(field);
        let has_row_for_each = layout.shape.is_list() && layout.list.is_none();

        if table.list.is_some() || (table.holds_records && has_row_for_each) {
            self.add(place, table, Access::Update(&table.key), NO_CHANGE);
            return;
        }

        if has_row_for_each || location.storage == Storage::Row {
            if is_updated {
                self.add_removal(place, table, NO_REMOVE);
            }
            for column in self.altered_columns(field, location) {
                self.add(place, table, Access::Update(column), NO_CHANGE);
            }
            return;
        }

        // A single value is first written with an update, even for a new record.
        let column = location.column();
        if is_updated || !table.is_parent {
            self.add(place, table, Access::Update(column), NO_CHANGE);
        }
        if is_updated && table.is_parent && table.references.is_nullable {
            let main = model.main_table(self.type_id);
            self.add(place, main, Access::Update(&table.references), NO_UPDATE);
        }

        let empties_row =
            !table.is_parent && !column.is_nullable && model.is_only_content(self.type_id, field);
        let is_replaced = !table.update.entries().is_empty();
        if is_updated && (table.is_pair || empties_row || is_replaced) {
            self.add_removal(place, table, NO_REMOVE);
        }
    }

    /// The columns that change in place when an element does. A row of one column is replaced.
    fn altered_columns(&self, field: FieldId, location: Location<'a>) -> Vec<&'a Column> {
        let shape = &self.model.field(self.type_id, field).shape;
        if !matches!(shape, Shape::Rows(columns) if columns.len() > 1) {
            return Vec::new();
        }
        let is_altered = |index| {
            self.usage.updates(Cell {
                field,
                column: Some(index),
            })
        };
        let columns = location.columns.iter().enumerate();
        columns
            .filter_map(|(index, column)| is_altered(index).then_some(column))
            .collect()
    }

    fn deletion(&mut self) {
        let model = self.model;
        let entity = &model.entities[self.type_id];
        let place = model.table_place(self.type_id, TableId::Main);
        self.add(place, &entity.main, Access::Delete, NO_DELETE);

        for holder in model.holders(self.type_id) {
            self.detachment(place, holder);
        }
        for table in &entity.related {
            if table.is_parent && !table.is_read_only && !table.holds_records {
                self.add_removal(place, table, NO_DELETE);
            }
        }
    }

    /// What removes a deleted record from a column that refers to it.
    fn detachment(&mut self, place: Place, holder: Holder<'a>) {
        let Holder { table, column, .. } = holder;
        let link = holder
            .field
            .map(|field| self.model.field(holder.type_id, field));
        let is_single_link = link.is_some_and(|link| !link.is_membership());

        if holder.is_in_main_table() {
            self.add(place, table, Access::Update(column), NO_DELETE);
        } else if holder.list.is_some() || (is_single_link && column.is_nullable) {
            if !table.delete.is_refused() {
                self.add(place, table, Access::Update(column), NO_DELETE);
            }
        } else if link.is_none() || (!is_single_link && !table.holds_records) {
            self.add_removal(place, table, NO_DELETE);
        }
    }

    fn renames(&mut self) {
        let model = self.model;
        for holder in model.holders(self.type_id) {
            let field = model.field_of(self.type_id, holder.referenced);
            if let Some(field) = field.filter(|field| self.is_updated(*field)) {
                let place = Place::of(self.type_id, field);
                let switch = "`apply: create` on the rule, so that no rename has to be followed";
                self.add(place, holder.table, Access::Update(holder.column), switch);
            }
        }
    }
}

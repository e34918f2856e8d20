//! Works out what each related table is to its record, which decides how it may be written.

use super::{Model, NewValue, ScopedTable, TableId, sql_source};
use crate::drivers::sql::{Dialect, Sql, sql};
use crate::record::{Datatype, ResourceTypeId, Scalar};
use crate::text::mentions;

struct Role {
    is_parent: bool,
    is_read_only: bool,
    rows: Rows,
}

/// What a related table's rows are.
enum Rows {
    /// Parts of their record.
    Parts,
    /// Parts of their record, in its own main table. Records there match this condition.
    PartsAmongRecords(Sql),
    /// Records of the same type, which match this condition.
    OwnRecords(Sql),
    /// Records of another type, which match this condition.
    OtherRecords(Sql),
}

impl Model {
    pub(super) fn assign_roles(&mut self) {
        let type_ids: Vec<ResourceTypeId> = self.layouts.keys().collect();
        for type_id in type_ids {
            for index in 0..self.entities[type_id].related.len() {
                let table_id = TableId::Related(index);
                let role = Role {
                    is_parent: self.is_parent(type_id, table_id),
                    is_read_only: self.is_read_only(type_id, table_id),
                    rows: self.kind_of_rows(type_id, table_id),
                };
                role.apply(
                    self.dialect.as_ref(),
                    &mut self.entities[type_id].related[index],
                );
            }
        }
    }

    /// Whether the main table holds a key that the related table generates.
    fn is_parent(&self, type_id: ResourceTypeId, table_id: TableId) -> bool {
        let main = self.main_table(type_id);
        let table = self.entities[type_id].table(table_id);
        let reference = &table.references;
        let field = self.field_of(type_id, reference);
        let has_own_value = self.is_key(type_id, reference)
            || main.new_value(reference).is_some()
            || field.is_some_and(|field| self.field(type_id, field).is_written);

        let is_numbered = table.key.datatype == Datatype::Integer && table.key.has_default;
        let gets_uuid = table.key_can_hold_uuid() && !reference.has_default;
        let generates_key = table.new_value(&table.key).is_some()
            || (table.key.is_primary_key && (is_numbered || gets_uuid));
        generates_key && !has_own_value && table.list.is_none()
    }

    /// A table that rules only read is left alone if it may be shared, or if the operator's own
    /// `delete` is there to deal with it.
    fn is_read_only(&self, type_id: ResourceTypeId, table_id: TableId) -> bool {
        let table = self.entities[type_id].table(table_id);
        let fields: Vec<_> = self.locations_in(type_id, table_id).collect();
        let is_only_read = !fields.is_empty()
            && fields
                .iter()
                .all(|(field, _)| !self.field(type_id, *field).is_written);
        let has_own_delete = !self.main_table(type_id).delete.is_generated();
        let may_be_shared = !self.is_key(type_id, &table.references);
        let has_own_remove = !table.delete.entries().is_empty();
        (is_only_read && !has_own_remove && (may_be_shared || has_own_delete))
            || (fields.is_empty() && table.delete.is_refused())
    }

    fn kind_of_rows(&self, type_id: ResourceTypeId, table_id: TableId) -> Rows {
        let table = self.entities[type_id].table(table_id);
        let mains: Vec<&ScopedTable> = self
            .entities
            .iter()
            .map(|entity| &entity.main)
            .filter(|main| main.holds_records && main.is_same_table(table))
            .collect();
        if mains.is_empty() {
            return Rows::Parts;
        }

        let scopes = mains.iter().map(|main| &main.write_scope);
        let is_record = if scopes.clone().any(Sql::is_empty) {
            Sql::default()
        } else {
            sql!("({})", Sql::join(scopes, " OR "))
        };
        let main = self.main_table(type_id);
        if !main.is_same_table(table) {
            return Rows::OtherRecords(is_record);
        }

        if is_record.is_empty() || table.scope.is_empty() {
            Rows::OwnRecords(is_record)
        } else if table.key.name == main.key.name && self.is_key(type_id, &table.references) {
            Rows::Parts
        } else if self.has_other_kind(type_id, table_id) {
            Rows::PartsAmongRecords(is_record)
        } else {
            Rows::OwnRecords(is_record)
        }
    }

    /// Whether new rows get another constant than records do, in a column that the main table's
    /// condition tests.
    fn has_other_kind(&self, type_id: ResourceTypeId, table_id: TableId) -> bool {
        let Some(source) = sql_source(&self.layouts[type_id]) else {
            return false;
        };
        let is_tested = |name: &str| {
            mentions(source.scope.as_deref().unwrap_or_default(), name)
                || source.fixed.keys().any(|it| it.eq_ignore_ascii_case(name))
        };
        let of_records = self.constants(type_id, TableId::Main);
        let mut constants = self.constants(type_id, table_id).into_iter();
        constants.any(|constant| is_tested(constant.0) && !of_records.contains(&constant))
    }

    /// The columns that every new row of the table gets a constant in, with its text.
    fn constants(&self, type_id: ResourceTypeId, table_id: TableId) -> Vec<(&str, String)> {
        let mut constants: Vec<(&str, &Scalar)> = Vec::new();
        for (column, value) in &self.entities[type_id].table(table_id).new_row {
            if let NewValue::Constant(constant) = value {
                constants.push((&column.name, constant));
            }
        }
        for (field, location) in self.locations_in(type_id, table_id) {
            if let Some(constant) = &self.field(type_id, field).constant {
                constants.push((&location.column().name, constant));
            }
        }
        let texts = constants.into_iter();
        texts
            .map(|(name, it)| (name, it.text().into_owned()))
            .collect()
    }
}

impl Role {
    fn apply(self, dialect: &dyn Dialect, table: &mut ScopedTable) {
        table.is_parent = self.is_parent;
        table.is_read_only = self.is_read_only;
        table.holds_records = matches!(self.rows, Rows::OwnRecords(_) | Rows::OtherRecords(_));
        match self.rows {
            Rows::PartsAmongRecords(is_record) => table.add_scope(dialect.is_not_true(is_record)),
            Rows::OtherRecords(is_record) if !is_record.is_empty() => table.add_scope(is_record),
            // A record may show a row of its own table that is out of scope, but not change it.
            Rows::OwnRecords(is_record) if !is_record.is_empty() => {
                table.write_scope = Sql::all([table.write_scope.clone(), is_record]);
            }
            Rows::Parts | Rows::OtherRecords(_) | Rows::OwnRecords(_) => {}
        }
    }
}

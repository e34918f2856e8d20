//! The checks that need the tables of all resource types.

use super::{Model, NewValue, TableId};
use crate::record::source::sql::Template;
use crate::record::{Datatype, FieldId, ResourceTypeId};

impl Model {
    pub(super) fn validate(&self) -> Result<(), String> {
        for (type_id, entity) in self.entities.iter_enumerated() {
            for field in self.layouts[type_id].fields.keys() {
                self.validate_links(type_id, field)?;
            }
            for (_, value) in &entity.main.new_row {
                self.validate_new_value(type_id, TableId::Main, value)?;
            }
            for table_id in entity.related_ids() {
                let table = entity.table(table_id);
                for (_, value) in &table.new_row {
                    self.validate_new_value(type_id, table_id, value)?;
                }
                for template in table.entries().flat_map(|entry| entry.run.iter()) {
                    self.validate_row_parameters(type_id, table_id, template)?;
                }
            }
        }
        Ok(())
    }

    fn validate_links(&self, type_id: ResourceTypeId, field: FieldId) -> Result<(), String> {
        let layout = self.field(type_id, field);
        let mut numbered_types = 0;
        for target_type in layout.linked_types() {
            let target = self.main_table(*target_type);
            let name = layout.refers_by.as_ref().unwrap_or(&target.key.name);
            if target.readable_column(name)?.datatype == Datatype::Integer {
                numbered_types += 1;
            }
        }
        if numbered_types > 1 {
            return Err(format!(
                "`{}` refers to several types whose keys are all numbers, so a key could mean either; \
                 give each type a rule and a related table of its own",
                layout.name
            ));
        }
        Ok(())
    }

    fn validate_new_value(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
        value: &NewValue,
    ) -> Result<(), String> {
        match value {
            NewValue::Sql(template) => self.validate_row_parameters(type_id, table_id, template),
            NewValue::Copy { type_name, column } => {
                let mut linked_types = self
                    .locations_in(type_id, table_id)
                    .flat_map(|(field, _)| self.field(type_id, field).linked_types());
                let source = self
                    .type_named(type_name)
                    .filter(|source| *source == type_id || linked_types.any(|it| it == source))
                    .ok_or_else(|| {
                        format!("`copy` names `{type_name}`, which the row neither belongs nor refers to")
                    })?;
                self.main_table(source).readable_column(column).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// A parameter names a column of the table, or a field of it that only statements take.
    fn validate_row_parameters(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
        template: &Template,
    ) -> Result<(), String> {
        let table = self.entities[type_id].table(table_id);
        for parameter in template.parameters() {
            let mut columns = self
                .locations_in(type_id, table_id)
                .flat_map(|(_, it)| it.columns);
            if !columns.any(|column| column.name.eq_ignore_ascii_case(&parameter.name)) {
                let found = table.column(&parameter.name);
                found.map_err(|problem| format!("`:{}`: {problem}", parameter.name))?;
            }
        }
        Ok(())
    }
}

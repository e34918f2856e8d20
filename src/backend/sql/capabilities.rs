//! What the database can filter and sort by, so that the engine knows what to push down.

use std::collections::HashMap;

use super::model::{Model, NewValue};
use crate::drivers::sql::Column;
use crate::record::{
    Capabilities, Cell, ColumnCapabilities, Datatype, Precision, ResourceTypeId, Shape,
    TypeCapabilities,
};

impl Model {
    pub fn compute_capabilities(&self) -> Capabilities {
        let types = self
            .layouts
            .keys()
            .map(|type_id| self.type_capabilities(type_id));
        Capabilities {
            types: types.collect(),
        }
    }

    fn type_capabilities(&self, type_id: ResourceTypeId) -> TypeCapabilities {
        let mut cells = HashMap::new();
        for (field, layout) in self.layouts[type_id].fields.iter_enumerated() {
            let location = match self.locate(type_id, field) {
                // The gateway tests these itself.
                _ if layout.list.is_some() || self.has_listed_links(type_id, field) => continue,
                Some(location) if !location.is_readable => continue,
                Some(location) if layout.target_types().is_empty() => location,
                _ => {
                    cells.insert(Cell::from(field), link_capabilities());
                    continue;
                }
            };

            let has_rows = matches!(layout.shape, Shape::Rows(_));
            for (index, column) in location.columns.iter().enumerate() {
                let cell = Cell {
                    field,
                    column: has_rows.then_some(index),
                };
                cells.insert(
                    cell,
                    self.column_capabilities(column, location.is_in_main_table()),
                );
            }
        }

        let main = self.main_table(type_id);
        let key = &main.key;
        let is_never_reused = match main.new_value(key) {
            Some(NewValue::Uuid | NewValue::Sequence(_)) => true,
            Some(_) => false,
            None => !self.entities[type_id].is_distinct && (key.has_default || key.is_uuid()),
        };
        TypeCapabilities {
            supports_paging: true,
            supports_boolean_logic: true,
            reuses_keys: key.reuses_values || !is_never_reused,
            lacks_row_locks: self.links_need_lock(),
            lacks_delete: main.delete.is_refused(),
            computes_values: self.has_query_over_table(type_id),
            cells,
            ..TypeCapabilities::default()
        }
    }

    fn column_capabilities(&self, column: &Column, is_in_main_table: bool) -> ColumnCapabilities {
        // Any value can be read as text, but a SQLite column of another type may hold anything.
        let has_declared_type = column.datatype == Datatype::Text || self.dialect.enforces_types();
        let typed_precision = if has_declared_type {
            Precision::Exact
        } else {
            Precision::Superset
        };
        ColumnCapabilities {
            datatype: column.datatype,
            presence: typed_precision,
            exact_equality: Precision::Exact,
            equality: Precision::Exact,
            collated_equality: if column.has_loose_collation {
                Precision::Exact
            } else {
                Precision::Unsupported
            },
            substring: Precision::Exact,
            text_ordering: Precision::Exact,
            ordering: if column.is_approximate {
                Precision::Unsupported
            } else {
                typed_precision
            },
            bits: if column.datatype == Datatype::Integer {
                Precision::Exact
            } else {
                Precision::Unsupported
            },
            is_sortable: is_in_main_table && has_declared_type && !column.is_approximate,
        }
    }
}

fn link_capabilities() -> ColumnCapabilities {
    ColumnCapabilities {
        presence: Precision::Exact,
        equality: Precision::Exact,
        ..ColumnCapabilities::default()
    }
}

//! The expressions that give a single value of a record, in a query of its main table.

use super::RELATED;
use crate::backend::sql::model::{Location, Model, Prefix, Storage};
use crate::drivers::sql::{Column, Pattern, Select, Sql, sql};
use crate::record::ResourceTypeId;

impl Model {
    /// The field's value as text. For a list in one column, that column's text.
    pub fn text_expression(&self, type_id: ResourceTypeId, location: Location<'_>) -> Sql {
        if let Some(value) = self.direct_value(type_id, location) {
            return self.dialect.to_text(location.column(), value);
        }
        let text = self.aliased_text(RELATED, location.column());
        let first_row = Select {
            limit: Some(1),
            ..self.related_rows(type_id, location).select(text)
        };
        sql!("({})", self.dialect.select(first_row))
    }

    /// The field's value in its column's type. `None` for a column of a related table.
    pub fn direct_value(&self, type_id: ResourceTypeId, location: Location<'_>) -> Option<Sql> {
        let entity = &self.entities[type_id];
        match location.storage {
            Storage::Columns if !location.is_in_main_table() => None,
            Storage::Columns => {
                let column = location.column();
                let value = self.qualified(&entity.main, column);
                Some(match entity.prefix_of(column) {
                    Some(prefix) => self.without_prefix(prefix, column, value),
                    None => value,
                })
            }
            Storage::Row => {
                let key_alone = Location {
                    columns: &[],
                    ..location
                };
                let exists = self.related_rows(type_id, key_alone).exists();
                Some(sql!("CASE WHEN {} THEN 'true' ELSE 'false' END", exists))
            }
            Storage::Prefix(index) => Some(self.prefix_flag(type_id, &entity.prefixes[index])),
        }
    }

    /// Null if only some of the columns have the prefix, so that neither value is taken for done.
    fn prefix_flag(&self, type_id: ResourceTypeId, prefix: &Prefix) -> Sql {
        let mut marked = Vec::new();
        let mut unmarked = Vec::new();
        for (index, column) in prefix.columns.iter().enumerate() {
            let value = self.qualified(self.main_table(type_id), column);
            let has_prefix = self.has_prefix(prefix, column, value.clone());
            unmarked.push(self.dialect.is_not_true(has_prefix.clone()));
            if index == 0 {
                marked.push(has_prefix);
            } else {
                let is_exempt = self
                    .dialect
                    .is_not_true(self.can_take_prefix(prefix, column, value));
                marked.push(sql!("({} OR {})", has_prefix, is_exempt));
            }
        }
        sql!(
            "CASE WHEN {} THEN 'true' WHEN {} THEN 'false' END",
            Sql::all(marked),
            Sql::all(unmarked)
        )
    }

    /// Whether a column other than the first gets the prefix. Before an empty one, it could break a
    /// unique key. One that has no room for it must not keep the password from being spoilt.
    pub fn can_take_prefix(&self, prefix: &Prefix, column: &Column, value: Sql) -> Sql {
        let is_present = self.is_present(column, value.clone());
        let Some(max_length) = column.max_length else {
            return is_present;
        };
        let room = max_length
            .saturating_sub(prefix.text.len())
            .min(i32::MAX as usize - 1);
        let excess = sql!("substr({}, {})", value, Sql::trusted(room + 1));
        Sql::all([
            is_present,
            self.dialect.is_not_true(self.is_present(column, excess)),
        ])
    }

    pub fn has_prefix(&self, prefix: &Prefix, column: &Column, value: Sql) -> Sql {
        let text = self.dialect.exact(self.dialect.to_text(column, value));
        self.dialect
            .matches(text, Pattern::StartsWith(&prefix.text))
    }

    pub fn without_prefix(&self, prefix: &Prefix, column: &Column, value: Sql) -> Sql {
        sql!(
            "CASE WHEN {} THEN substr({}, {}) ELSE {} END",
            self.has_prefix(prefix, column, value.clone()),
            &value,
            Sql::trusted(prefix.text.len() + 1),
            &value
        )
    }
}

//! Checks that the `id`, and every other column that records are referred to by, is unique.

use super::indexes::normalize_expression;
use super::{Audit, Place, column_name, counted, number_in};
use crate::backend::sql::model::ScopedTable;
use crate::drivers::sql::{Column, Select, sql};
use crate::record::{Layout, ResourceTypeId};

impl Audit<'_> {
    pub(super) async fn check_uniqueness(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        let entity = &model.entities[type_id];
        if entity.is_distinct || !entity.names.is_empty() {
            return;
        }
        for column in model.referenced_columns(type_id) {
            let field = model.field_of(type_id, column).unwrap_or(Layout::KEY);
            self.check_unique(Place::of(type_id, field), &entity.main, column)
                .await;
        }
    }

    async fn check_unique(&mut self, place: Place, main: &ScopedTable, column: &Column) {
        let name = column_name(main, column);
        let is_id = self.model.is_key(place.type_id, column);
        let (role, remedy) = if is_id {
            (
                "the `id`",
                "choose a unique column, or set `distinct: true` if the rows with one value are one resource",
            )
        } else {
            ("what `references` or `by` names", "choose a unique column")
        };

        let (repeated, empty) = self.count_faults(place, main, column, is_id).await;
        if repeated > 0 {
            let values = counted(repeated, "value");
            self.findings.push(place.error(format!(
                "`{name}` is {role} but is not unique: it has {values} in more than one row; {remedy}"
            )));
        }
        if empty > 0 {
            let rows = counted(empty, "row");
            self.findings.push(place.error(format!(
                "`{name}` is {role} but has no value in {rows}; fill it in, or leave them out with `where`"
            )));
        }

        let is_in_table = main.stores(column) && !main.stored().is_view;
        if repeated + empty == 0 && is_in_table && !self.has_unique_key(place, main, column).await {
            self.findings.push(place.warning(format!(
                "`{name}` is {role} but has no unique key, so another program could give two rows \
                 the same value; add one, or {remedy}"
            )));
        }
    }

    /// Counts the values that several rows have, and the rows that have none.
    async fn count_faults(
        &mut self,
        place: Place,
        main: &ScopedTable,
        column: &Column,
        is_id: bool,
    ) -> (usize, usize) {
        let model = self.model;
        let dialect = &model.dialect;
        // An id must match exactly, while a join compares text as the database does.
        let value = if column.is_character() && !is_id {
            model.quoted(column)
        } else {
            dialect.exact(dialect.to_text(column, model.quoted(column)))
        };

        let groups = dialect.select(Select {
            columns: sql!("sampled, count(*) AS size"),
            from: model.sample(main, value),
            group_by: sql!("sampled"),
            ..Select::default()
        });
        let has_value = dialect.is_not_empty(sql!("sampled"));
        let query = Select {
            columns: sql!(
                "count(CASE WHEN {} AND size > 1 THEN 1 END), coalesce(max(CASE WHEN {} THEN size END), 0)",
                &has_value,
                dialect.is_not_true(has_value.clone())
            ),
            from: sql!("({}) sizes", groups),
            ..Select::default()
        };
        let row = self
            .read(place, main, query)
            .await
            .pop()
            .unwrap_or_default();
        (number_in(&row, 0), number_in(&row, 1))
    }

    async fn has_unique_key(&mut self, place: Place, main: &ScopedTable, column: &Column) -> bool {
        let table = main.stored();
        let primary_key = table.columns.iter().filter(|it| it.is_primary_key).count();
        if column.is_primary_key && primary_key == 1 {
            return true;
        }
        // The condition probably fixes the key's other columns, as when tenants share a table.
        if column.is_unique_per_partition {
            return !main.scope.is_empty() || main.from != table.sql;
        }

        let result = table.indexes(&mut self.connection).await;
        let Some(indexes) = self.answer(place, &table.name, result) else {
            return true;
        };
        let name = normalize_expression(&column.name);
        indexes.iter().filter(|index| index.is_unique).any(|index| {
            let indexed = normalize_expression(&index.first_column);
            indexed == name || indexed.strip_prefix("lower") == Some(&name)
        })
    }
}

//! Sorting, and keyset paging: the condition for the rows that come after a given one.
//!
//! Records without a value come last when ascending and first when descending. Ties go by key.

use crate::backend::sql::model::Model;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Datatype, Order, PagePosition, Query, ResourceTypeId};
use crate::text::timestamp;

/// What a query is sorted by.
struct SortField<'a> {
    order: &'a Order,
    column: &'a Column,
    /// Null where the record has no value.
    value: Sql,
}

impl Model {
    pub(super) fn order_by(&self, query: &Query, key: Sql) -> Sql {
        let Some(field) = self.sort_field(query) else {
            return key;
        };

        let direction = Sql::trusted(if field.order.descending { " DESC" } else { "" });
        let nulls_last = self.dialect.nulls_last_key(&field.value);
        let collated = self.collated(field.value.clone(), &field);
        sql!(
            "{}{}, {}{}, {}",
            nulls_last,
            &direction,
            collated,
            &direction,
            key
        )
    }

    /// The key, to sort by. SQLite puts any number before any text, so a key of unknown type could
    /// not be compared with a page's position.
    pub(super) fn ordered_key(&self, type_id: ResourceTypeId) -> Sql {
        let main = self.main_table(type_id);
        let key = self.qualified(main, &main.key);
        if main.key.is_opaque && !self.dialect.enforces_types() {
            return self.dialect.to_text(&main.key, key);
        }
        key
    }

    /// Selects the rows that come after `position` in the query's order.
    pub(super) fn is_after(&self, query: &Query, position: &PagePosition) -> Sql {
        let main = self.main_table(query.type_id);
        let last_key = self.native_key(&main.key, &position.key);
        let has_later_key = sql!("{} > {}", self.ordered_key(query.type_id), last_key);
        let Some(field) = self.sort_field(query) else {
            return has_later_key;
        };

        let last_value = self.last_value(&field, position);
        let SortField { order, value, .. } = &field;
        let Some(last_value) = last_value else {
            return if order.descending {
                sql!("({} IS NOT NULL OR {})", value, has_later_key)
            } else {
                sql!("({} IS NULL AND {})", value, has_later_key)
            };
        };

        let collated = self.collated(value.clone(), &field);
        let has_later_value = if order.descending {
            sql!("{} < {}", &collated, &last_value)
        } else {
            sql!("{} > {} OR {} IS NULL", &collated, &last_value, value)
        };
        sql!(
            "({} OR {} = {} AND {})",
            has_later_value,
            collated,
            last_value,
            has_later_key
        )
    }

    fn sort_field<'a>(&'a self, query: &'a Query) -> Option<SortField<'a>> {
        let order = query.order.as_ref()?;
        let location = self.locate(query.type_id, order.field)?;
        let column = location.column();
        let native = self.direct_value(query.type_id, location)?;
        let text = self.readable_text(column, native.clone());

        let mut has_value = self.is_present(column, native.clone());
        if let Some(placeholder) = &order.placeholder {
            has_value.push(sql!(
                " AND {} <> {}",
                self.dialect.exact(text.clone()),
                placeholder
            ));
        }

        let sorted = if order.as_text { text } else { native };
        Some(SortField {
            order,
            column,
            value: sql!("(CASE WHEN {} THEN {} END)", has_value, sorted),
        })
    }

    /// The position's value, ready to compare. `None` wherever `sort_field` would give null.
    fn last_value(&self, field: &SortField<'_>, position: &PagePosition) -> Option<Sql> {
        let SortField { order, column, .. } = *field;
        let text = position.value.as_ref()?.text();
        let text: &str = &text;
        if order.placeholder.as_deref() == Some(text) {
            return None;
        }
        if order.as_text {
            return Some(self.collated(text.into(), field));
        }

        // A time column may hold a stand-in for "never", such as `infinity` or `0000-00-00`.
        if column.datatype == Datatype::Time && timestamp::parse(text).is_none() {
            return None;
        }
        Some(self.dialect.to_native(column, text.into()))
    }

    /// Makes text sort as the gateway sorts it. Other values keep their own order.
    fn collated(&self, value: Sql, field: &SortField<'_>) -> Sql {
        let SortField { order, column, .. } = *field;
        if !order.as_text {
            return value;
        }
        self.dialect.sort_key(column, value, order.fold_case)
    }
}

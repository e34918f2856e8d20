//! Builds a query as one statement, whatever it loads: subqueries return related rows and links as JSON.
//! Only links that are stored as lists take more.

mod decode;
mod expression;
mod join;
mod lists;
mod order;
mod reader;

pub use join::RELATED;
pub use reader::Reader;

use super::model::Model;
use crate::drivers::sql::{Column, RowLock, Select, Sql, sql};
use crate::record::{
    ByField, ByType, Condition, FieldId, Load, Members, Query, RecordRef, ResourceTypeId, Shape,
    Start,
};
use join::{LinkJoin, Rows, TARGET};

/// Above this many named members, loading all members is cheaper than naming them.
const MAX_NAMED_MEMBERS: usize = 10_000;

impl Model {
    /// The statement for a query. `decode` turns each of its rows into a record.
    pub fn select(&self, query: &Query) -> Sql {
        let main = self.main_table(query.type_id);
        let key = self.qualified(main, &main.key);
        let mut select = Select {
            columns: self.select_list(query, key),
            from: self.searched_table(query),
            condition: self.query_condition(query),
            ..Select::default()
        };
        if let Start::After(position) = &query.start {
            select
                .condition
                .push(sql!(" AND {}", self.is_after(query, position)));
        }

        let key = self.ordered_key(query.type_id);
        if query.share_lock && self.dialect.has_row_locks() && main.has_lockable_rows() {
            // Every write locks rows in the order of their keys.
            select.order_by = key;
            select.lock = Some(RowLock::Shared);
        } else if !is_for_one_key(query) {
            select.order_by = self.order_by(query, key);
            select.limit = Some(query.limit);
            if let Start::Offset(offset) = query.start {
                select.offset = offset;
            }
        }
        self.dialect.select(select)
    }

    pub fn count(&self, type_id: ResourceTypeId, condition: &Condition) -> Sql {
        self.dialect.select(Select {
            columns: sql!("count(*)"),
            from: self.main_table(type_id).from.clone(),
            condition: self.scoped_condition(type_id, condition),
            ..Select::default()
        })
    }

    /// The rows that a `query` leaves out hold their names too, so those are looked for in its table.
    fn searched_table(&self, query: &Query) -> Sql {
        let main = self.main_table(query.type_id);
        let column = query
            .hidden_holders
            .as_ref()
            .and_then(|(field, _)| self.main_column(query.type_id, *field));
        let has_query = self.has_query_over_table(query.type_id);
        let is_in_table = column.is_some_and(|it| main.stores(it)) && main.stores(&main.key);
        if has_query && is_in_table && main.update.is_generated() && self.ignores_scope(query) {
            return sql!("{} {}", &main.stored().sql, main.name());
        }
        main.from.clone()
    }

    /// Whether the type is read from a `query` and stored in a `table`.
    pub fn has_query_over_table(&self, type_id: ResourceTypeId) -> bool {
        let entity = &self.entities[type_id];
        entity.main.source != entity.main.stored().sql && !entity.is_distinct
    }

    fn query_condition(&self, query: &Query) -> Sql {
        if self.ignores_scope(query) {
            return self.condition(query.type_id, &query.condition);
        }
        self.scoped_condition(query.type_id, &query.condition)
    }

    /// Whether rows outside `where` count as holders of the query's name. They do not if the table's
    /// own keys let each partition have the name, as when tenants share a table.
    fn ignores_scope(&self, query: &Query) -> bool {
        let Some((field, _)) = &query.hidden_holders else {
            return false;
        };
        let location = self.locate(query.type_id, *field);
        location.is_some_and(|location| !location.column().is_unique_per_partition)
    }

    fn scoped_condition(&self, type_id: ResourceTypeId, condition: &Condition) -> Sql {
        let scope = self.main_table(type_id).scope.clone();
        if *condition == Condition::ALWAYS {
            return Sql::all([scope]);
        }
        Sql::all([scope, self.condition(type_id, condition)])
    }

    /// The key, and then the loaded fields.
    fn select_list(&self, query: &Query, key: Sql) -> Sql {
        let type_id = query.type_id;
        let named_members = match &query.load {
            Load::All(Members::Among(members)) if members.len() <= MAX_NAMED_MEMBERS => {
                Some(members.as_slice())
            }
            _ => None,
        };

        let key_text = self.dialect.to_text(&self.main_table(type_id).key, key);
        let fields = self.loaded_fields(query).filter_map(|field| {
            if named_members.is_some() && self.field(type_id, field).is_membership() {
                self.field_expression(type_id, field, named_members)
            } else {
                self.field_expressions[type_id][field].clone()
            }
        });
        Sql::list(std::iter::once(key_text).chain(fields))
    }

    /// The fields that a query's rows hold after the key, in order.
    fn loaded_fields<'a>(&'a self, query: &'a Query) -> impl Iterator<Item = FieldId> + 'a {
        let expressions = &self.field_expressions[query.type_id];
        self.requested_fields(query)
            .filter(|field| expressions[*field].is_some())
    }

    fn requested_fields<'a>(&'a self, query: &'a Query) -> impl Iterator<Item = FieldId> + 'a {
        let type_id = query.type_id;
        let fields_after_key = self.layouts[type_id].fields.keys().skip(1);
        fields_after_key.filter(move |field| {
            let is_requested = match &query.load {
                Load::Key => false,
                Load::Fields(fields) => fields.contains(field),
                Load::All(Members::None) => !self.field(type_id, *field).is_membership(),
                Load::All(Members::Among(_) | Members::All) => true,
            };
            is_requested
                || query
                    .order
                    .as_ref()
                    .is_some_and(|order| order.field == *field)
        })
    }

    pub fn compute_field_expressions(&self) -> ByType<ByField<Option<Sql>>> {
        let types = self.layouts.iter_enumerated().map(|(type_id, layout)| {
            let fields = layout.fields.keys();
            fields
                .map(|field| self.field_expression(type_id, field, None))
                .collect()
        });
        types.collect()
    }

    /// The expression that reads a field, or `None` if none can. A field of links has one
    /// expression for each type that it leads to, and reads only the links `among` these, if given.
    fn field_expression(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        among: Option<&[RecordRef]>,
    ) -> Option<Sql> {
        let layout = self.field(type_id, field);
        if layout.write_only || self.has_listed_links(type_id, field) {
            return None;
        }
        if !layout.target_types().is_empty() {
            let joins = self.link_joins(type_id, field).into_iter();
            let expressions = joins.map(|join| self.links_expression(type_id, field, join, among));
            return Some(Sql::list(expressions));
        }

        let location = self.locate(type_id, field).filter(|it| it.is_readable)?;
        if layout.shape == Shape::Value || layout.list.is_some() {
            return Some(self.text_expression(type_id, location));
        }

        let texts = location
            .columns
            .iter()
            .map(|column| self.aliased_text(RELATED, column));
        Some(self.json_subquery(texts.collect(), self.related_rows(type_id, location)))
    }

    /// Reads the key and the label of each record that the join reaches.
    fn links_expression(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        join: LinkJoin,
        among: Option<&[RecordRef]>,
    ) -> Sql {
        let key = self.aliased_text(TARGET, &self.main_table(join.target_type).key);
        let label = self
            .label_column(join.target_type)
            .map(|label| self.aliased_text(TARGET, label));
        let rows = match among {
            Some(links) => self.only_targets(join, links),
            None => join.rows,
        };
        let links = self.json_subquery(vec![key, Sql::from(label)], rows);

        let Some(column) = self.main_column(type_id, field) else {
            return links;
        };
        // This saves the subquery for each row that refers to nothing.
        let reference = self.qualified(self.main_table(type_id), column);
        sql!(
            "CASE WHEN {} IS NULL THEN '[]' ELSE {} END",
            reference,
            links
        )
    }

    fn json_subquery(&self, texts: Vec<Sql>, rows: Rows) -> Sql {
        let select = rows.select(self.dialect.json_rows(texts));
        sql!("({})", self.dialect.select(select))
    }

    fn aliased_text(&self, alias: &'static str, column: &Column) -> Sql {
        self.dialect.to_text(column, self.aliased(alias, column))
    }
}

/// Whether the query can find only one record, and so needs no order and no limit.
fn is_for_one_key(query: &Query) -> bool {
    let has_one_key = matches!(&query.condition, Condition::KeyIn(keys) if keys.len() == 1);
    has_one_key && query.start == Start::Offset(0)
}

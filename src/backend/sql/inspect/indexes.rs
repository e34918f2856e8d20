//! Finds the columns that requests search by and that have no index.

use std::collections::HashSet;

use super::Place;
use crate::backend::sql::model::{Model, ScopedTable, Storage};
use crate::backend::{Error, Finding, Lookup};
use crate::drivers::sql::{Column, Connection};
use crate::record::{Layout, ResourceTypeId};

/// A column that requests search by, and that therefore needs an index.
pub struct SearchedColumn<'a> {
    place: Place,
    table: &'a ScopedTable,
    column: &'a Column,
    folds_case: bool,
}

impl Model {
    /// Every key, link and lookup column that an index could serve, once each.
    pub(super) fn searched_columns(&self, lookups: &[Lookup]) -> Vec<SearchedColumn<'_>> {
        let type_ids = self.layouts.keys();
        let mut searched: Vec<_> = type_ids
            .flat_map(|type_id| self.searched_columns_of(type_id, lookups))
            .collect();
        searched.retain(|it| it.table.stores(it.column) && !it.table.stored().is_view);

        let mut seen = HashSet::new();
        searched.retain(|it| {
            let table = it.table.stored().name.clone();
            seen.insert((table, it.column.name.clone(), it.folds_case))
        });
        searched
    }

    fn searched_columns_of(
        &self,
        type_id: ResourceTypeId,
        lookups: &[Lookup],
    ) -> Vec<SearchedColumn<'_>> {
        let mut searched = Vec::new();
        let mut add = |field, table, column, folds_case| {
            searched.push(SearchedColumn {
                place: Place::of(type_id, field),
                table,
                column,
                folds_case,
            });
        };

        for column in self.referenced_columns(type_id) {
            let field = self.field_of(type_id, column).unwrap_or(Layout::KEY);
            add(field, self.main_table(type_id), column, false);
        }
        for (field, location) in self.locations(type_id) {
            let layout = self.field(type_id, field);
            let lookup = lookups.iter().find(|it| (it.0, it.1) == (type_id, field));
            let is_searched = lookup.is_some() || !layout.linked_types().is_empty();
            // No index serves a list in one column.
            if is_searched && location.storage == Storage::Columns && layout.list.is_none() {
                let column = location.column();
                let folds_case = lookup.is_some_and(|it| it.2) && column.is_character();
                add(field, location.table, column, folds_case);
            }
            if !location.is_in_main_table() && location.table.list.is_none() {
                add(field, location.table, &location.table.key, false);
            }
        }
        searched
    }
}

/// Warns if no index serves the search, and gives the statement that adds one.
pub async fn missing_index(
    connection: &mut Connection,
    searched: &SearchedColumn<'_>,
) -> Result<Option<Finding>, Error> {
    let table = searched.table.stored();
    let column = &searched.column.name;
    let dialect = connection.dialect();
    let needs_lower_case = dialect.needs_lower_case_index(searched.column);
    if searched.folds_case && !needs_lower_case && !searched.column.folds_ascii {
        return Ok(Some(searched.place.warning(format!(
            "`{}.{column}` is searched without regard to letter case, which no index in the \
             collation `{}` can serve, so each lookup reads every row; a collation such as \
             `utf8mb4_general_ci` would serve",
            table.name, searched.column.collation
        ))));
    }

    let mut expression = dialect.identifier(column).to_string();
    if searched.folds_case && needs_lower_case {
        expression = format!("lower({expression})");
    }

    let wanted = normalize_expression(&expression);
    let indexes = table.indexes(connection).await?;
    if indexes
        .iter()
        .any(|index| normalize_expression(&index.first_column) == wanted)
    {
        return Ok(None);
    }

    let index_name =
        format!("{}_{column}_scim", table.name).replace(|c: char| !c.is_alphanumeric(), "_");
    let message = format!(
        "`{}.{column}` is searched by and has no index; add one: CREATE INDEX {index_name} ON {} ({expression});",
        table.name, table.sql
    );
    Ok(Some(searched.place.warning(message)))
}

/// Drops the quotes, brackets and casts that a catalog adds to an index's expression.
pub fn normalize_expression(expression: &str) -> String {
    expression
        .to_lowercase()
        .replace("::text", "")
        .replace(['"', '`', '(', ')', ' ', '[', ']'], "")
}

//! Checks a mapping against the tables that the database really has, for `check --live`.

use std::collections::HashSet;

use super::SqlBackend;
use super::model::{Catalog, Entity, Location, Model, ScopedTable, TableId, sql_source};
use crate::backend::{Error, Finding, Lookup};
use crate::drivers::sql::{Column, Connection, Dialect};
use crate::record::{FieldId, Layout, ResourceTypeId};

/// A column that requests search by, and that therefore needs an index.
struct SearchedColumn<'a> {
    type_id: ResourceTypeId,
    /// The field to report a missing index on.
    field: FieldId,
    table: &'a ScopedTable,
    column: &'a Column,
    folds_case: bool,
}

impl SqlBackend {
    pub(super) async fn findings(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        let mut connection = self.database.connect().await?;
        let tables = Catalog::read(&mut connection, &self.layouts).await?;

        let mut findings = Vec::new();
        for (type_id, layout) in self.layouts.iter_enumerated() {
            findings.extend(missing_tables_and_columns(
                connection.dialect(),
                type_id,
                layout,
                &tables,
            ));
        }
        if !findings.is_empty() {
            return Ok(findings);
        }

        let model = match Model::bind(&self.database.dialect, &self.layouts, &tables) {
            Ok(model) => model,
            Err(message) => {
                return Ok(vec![Finding::error(
                    ResourceTypeId(0),
                    Layout::KEY,
                    message,
                )]);
            }
        };
        for type_id in self.layouts.keys() {
            findings.extend(model.unwritten_columns(type_id));
        }
        for searched in model.searched_columns(lookups) {
            findings.extend(missing_index(&mut connection, &searched).await?);
        }
        Ok(findings)
    }
}

/// Reports every missing column, where `Model::bind` would stop at the first.
fn missing_tables_and_columns(
    dialect: &dyn Dialect,
    type_id: ResourceTypeId,
    layout: &Layout,
    tables: &Catalog,
) -> Vec<Finding> {
    let Some(source) = sql_source(layout) else {
        return Vec::new();
    };
    let mut entity = match Entity::bind_tables(dialect, layout, source, tables) {
        Ok(entity) => entity,
        Err(message) => return vec![Finding::error(type_id, Layout::KEY, message)],
    };

    let mut findings = Vec::new();
    for field in layout.fields.keys() {
        if let Err(message) = entity.bind_field(dialect, layout, source, field) {
            findings.push(Finding::error(type_id, field, message));
        }
    }
    findings
}

impl Model {
    /// Reports the columns that a new row requires and that nothing writes.
    fn unwritten_columns(&self, type_id: ResourceTypeId) -> Vec<Finding> {
        let entity = &self.entities[type_id];
        let mut findings = self.unwritten_columns_in(type_id, TableId::Main);
        for table_id in entity.related_ids() {
            // Rows that are records are updated through a related table, but not inserted.
            if !entity.table(table_id).holds_records {
                findings.extend(self.unwritten_columns_in(type_id, table_id));
            }
        }
        findings
    }

    fn unwritten_columns_in(&self, type_id: ResourceTypeId, table_id: TableId) -> Vec<Finding> {
        let layout = &self.layouts[type_id];
        let is_written = |field: FieldId| {
            layout.fields[field].is_written
                || [layout.created, layout.modified].contains(&Some(field))
        };
        let written_fields: Vec<(FieldId, Location<'_>)> = self
            .locations(type_id)
            .filter(|(field, location)| location.table_id == table_id && is_written(*field))
            .collect();
        let Some(&(first_field, _)) = written_fields.first() else {
            // No row is ever added to this table.
            return Vec::new();
        };

        let table = self.entities[type_id].table(table_id);
        let is_main = table_id == TableId::Main;
        let mut written: Vec<&Column> = written_fields
            .iter()
            .flat_map(|(_, location)| location.columns)
            .collect();
        written.extend(table.new_row.iter().map(|(column, _)| column));
        if !is_main || table.key_can_hold_uuid() {
            written.push(&table.key);
        }

        let field = if is_main { Layout::KEY } else { first_field };
        let mut findings = Vec::new();
        for column in &table.table.columns {
            if column.is_required() && !written.iter().any(|it| it.name == column.name) {
                let message = format!(
                    "`{}.{}` must have a value and nothing writes one, so no row can be added; \
                     unless a trigger does, give it a rule with a `constant` or a `write`",
                    table.table.name, column.name
                );
                findings.push(Finding::error(type_id, field, message));
            }
        }
        findings
    }

    /// Every key, link and lookup column, once each.
    fn searched_columns(&self, lookups: &[Lookup]) -> Vec<SearchedColumn<'_>> {
        let mut searched = Vec::new();
        for (type_id, entity) in self.entities.iter_enumerated() {
            searched.push(SearchedColumn::key_of(&entity.main, type_id, Layout::KEY));

            for (field, location) in self.locations(type_id) {
                let lookup_folds_case = lookups
                    .iter()
                    .find(|(lookup_type, lookup_field, _)| {
                        *lookup_type == type_id && *lookup_field == field
                    })
                    .map(|(_, _, folds_case)| *folds_case);
                let is_link = !self.field(type_id, field).linked_types().is_empty();
                if lookup_folds_case.is_some() || is_link {
                    let column = location.column();
                    searched.push(SearchedColumn {
                        type_id,
                        field,
                        table: location.table,
                        column,
                        folds_case: lookup_folds_case == Some(true) && column.is_character(),
                    });
                }
                if !location.is_in_main_table() {
                    searched.push(SearchedColumn::key_of(location.table, type_id, field));
                }
            }
        }

        let mut seen = HashSet::new();
        searched.retain(|it| {
            seen.insert((
                it.table.table.name.clone(),
                it.column.name.clone(),
                it.folds_case,
            ))
        });
        searched
    }
}

impl<'a> SearchedColumn<'a> {
    fn key_of(table: &'a ScopedTable, type_id: ResourceTypeId, field: FieldId) -> Self {
        Self {
            type_id,
            field,
            table,
            column: &table.key,
            folds_case: false,
        }
    }
}

/// Warns if no index serves the search, and gives the statement that adds one.
async fn missing_index(
    connection: &mut Connection,
    searched: &SearchedColumn<'_>,
) -> Result<Option<Finding>, Error> {
    let table = searched.table.stored();
    if table.is_view {
        return Ok(None);
    }
    let column = &searched.column.name;
    let dialect = connection.dialect();
    let mut expression = dialect.identifier(column).to_string();
    if searched.folds_case && dialect.needs_lower_case_index() {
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
    Ok(Some(Finding::warning(
        searched.type_id,
        searched.field,
        message,
    )))
}

/// Drops the quotes, brackets and casts that a catalog adds to an index's expression.
fn normalize_expression(expression: &str) -> String {
    expression
        .to_lowercase()
        .replace("::text", "")
        .replace(['"', '`', '(', ')', ' ', '[', ']'], "")
}

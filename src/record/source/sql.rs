//! The `sql` section of a resource type.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::Diagnostic;
use crate::record::{ByField, FieldLayout, Shape};
use crate::text::did_you_mean;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SqlSource {
    /// The table, as `table` or `schema.table`.
    pub table: String,
    /// An SQL condition. Rows outside it are never shown or changed.
    #[serde(rename = "where")]
    pub scope: Option<String>,
    /// Other tables that hold parts of the resource, each under a name for the rules to use.
    #[serde(default)]
    pub related: IndexMap<String, RelatedTable>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelatedTable {
    pub table: String,
    /// The column that holds the resource's key.
    pub key: String,
    /// An SQL condition. Rows outside it are never shown or changed.
    #[serde(rename = "where")]
    pub scope: Option<String>,
    /// A column that gets the time at which a row is added.
    pub created: Option<String>,
}

impl SqlSource {
    /// Splits a field's name into its related table, if any, and its column. The column is empty
    /// for a field of rows that names only the table.
    pub fn split<'a>(&self, name: &'a str) -> (Option<&RelatedTable>, &'a str) {
        let (table, column) = name.split_once('.').unwrap_or((name, ""));
        let related = self
            .related
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(table));
        match related {
            Some((_, related)) => (Some(related), column),
            None => (None, name),
        }
    }

    /// Reports single values that are written to a table with a row for each element. Such a table
    /// has no one row to hold them.
    pub(super) fn misplaced_values(&self, fields: &ByField<FieldLayout>) -> Vec<Diagnostic> {
        let table_of = |field: &FieldLayout| self.split(&field.name).0.map(std::ptr::from_ref);
        let list_tables: Vec<_> = fields
            .iter()
            .filter(|field| field.shape.is_list())
            .filter_map(table_of)
            .collect();

        let mut diagnostics = Vec::new();
        for field in fields {
            let is_single_value =
                !field.shape.is_list() && field.is_written && field.constant.is_none();
            let is_in_list_table =
                table_of(field).is_some_and(|table| list_tables.contains(&table));
            if is_single_value && is_in_list_table {
                let message = format!(
                    "`{}` is in a table with a row for each element; give it a `constant`, or for \
                     the time at which a row is added, name it as the table's `created`",
                    field.name
                );
                diagnostics.push((field.position, message));
            }
        }
        diagnostics
    }

    pub(super) fn check_field(&self, name: &str, shape: &Shape) -> Result<(), String> {
        let has_columns = shape.has_named_columns();
        match self.split(name) {
            (None, _) if shape.is_list() || name.contains('.') => {
                let table = name.split('.').next().unwrap_or(name);
                let hint = did_you_mean(table, self.related.keys());
                Err(format!(
                    "`{table}` is not one of the tables under `related`, which is where several \
                     values live{hint}"
                ))
            }
            (Some(_), "") if !has_columns => Err(format!(
                "`{name}` is a related table; name a column in it, as `{name}.column`"
            )),
            (Some(_), column) if has_columns && !column.is_empty() => {
                Err("with `each`, `backend` names the related table alone".to_owned())
            }
            _ => Ok(()),
        }
    }
}

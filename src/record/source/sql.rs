//! The `sql` section of a resource type.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::Diagnostic;
use crate::record::{ByField, FieldLayout, Shape};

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
    /// The related table and the column in a field's name. A field of rows may name a table alone.
    pub fn split<'a>(&self, name: &'a str) -> (Option<&RelatedTable>, &'a str) {
        let (table, column) = name.split_once('.').unwrap_or((name, ""));
        match self
            .related
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(table))
        {
            Some((_, related)) => (Some(related), column),
            None => (None, name),
        }
    }

    /// A table that has a row for each element has no one row to hold a single value.
    pub(super) fn misplaced_values(&self, fields: &ByField<FieldLayout>) -> Vec<Diagnostic> {
        let table = |field: &FieldLayout| self.split(&field.name).0.map(std::ptr::from_ref);
        let lists: Vec<_> = fields
            .iter()
            .filter(|field| field.shape.is_list())
            .filter_map(table)
            .collect();
        let values = fields
            .iter()
            .filter(|it| !it.shape.is_list() && it.is_written && it.constant.is_none());
        let fault = |field: &FieldLayout| {
            let cure = "give it a `constant`, or for the time at which a row is added, name it as the table's `created`";
            (
                field.position,
                format!(
                    "`{}` is in a table with a row for each element; {cure}",
                    field.name
                ),
            )
        };
        values
            .filter(|field| table(field).is_some_and(|own| lists.contains(&own)))
            .map(fault)
            .collect()
    }

    pub(super) fn check_field(&self, name: &str, shape: &Shape) -> Result<(), String> {
        let wants_columns = matches!(shape, Shape::Rows(columns) if columns.iter().any(|column| !column.name.is_empty()));
        match self.split(name) {
            (None, _) if shape.is_list() || name.contains('.') => {
                let table = name.split('.').next().unwrap_or(name);
                let hint = crate::text::did_you_mean(table, self.related.keys());
                Err(format!(
                    "`{table}` is not one of the tables under `related`, which is where several values live{hint}"
                ))
            }
            (Some(_), "") if !wants_columns => Err(format!(
                "`{name}` is a related table; name a column in it, as `{name}.column`"
            )),
            (Some(_), column) if wants_columns && !column.is_empty() => {
                Err("with `each`, `backend` names the related table alone".to_owned())
            }
            _ => Ok(()),
        }
    }
}

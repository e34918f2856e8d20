//! The `sql` section of a resource type. Editors show the doc comments of its keys.

mod check;
mod generator;
mod statements;
mod template;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

pub use generator::{Counter, CounterHolds, Generator};
pub use statements::{DatabaseKind, Entry, Event, Method, Statements};
pub use template::{Parameter, Part, Template};

use crate::config::{Literal, Located, OneOrMany};
use crate::record::{ByField, FieldId, FieldLayout, Layout, ListFormat};

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SqlSource {
    /// The table or view, as `table` or `schema.table`.
    pub table: Option<String>,
    /// A `SELECT` to read in place of `table`.
    pub query: Option<String>,
    /// An SQL condition. Rows outside it are never shown or changed.
    #[serde(rename = "where")]
    pub scope: Option<String>,
    /// Only rows with these values are shown or changed, and new rows get them.
    #[serde(default, rename = "match")]
    pub fixed: IndexMap<String, Literal>,
    /// What other columns of a new row get.
    #[serde(default)]
    pub new_row: IndexMap<String, Generator>,
    /// The resources are the distinct values of the `id` column.
    #[serde(default)]
    pub distinct: bool,
    /// Resources that exist without a row.
    #[serde(default)]
    pub names: Vec<String>,
    /// Binary columns hold UTF-8 text.
    #[serde(default)]
    pub binary_text: bool,
    /// Fields that are true while some columns begin with a prefix.
    #[serde(default)]
    pub prefixes: IndexMap<String, Prefix>,
    /// Other tables that hold parts of the resource, each under a name for the rules to use.
    #[serde(default)]
    pub related: IndexMap<String, Located<RelatedTable>>,
    /// Statements in place of the generated insert, or `none`.
    pub create: Option<Located<Statements>>,
    /// Statements in place of the generated update, or `none`.
    pub update: Option<Located<Statements>>,
    /// Statements in place of the generated delete, or `none`.
    pub delete: Option<Located<Statements>>,
    /// Statements that run after a create, update or delete.
    pub after: Option<Located<Statements>>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelatedTable {
    /// The table or view, as `table` or `schema.table`.
    pub table: Option<String>,
    /// A `SELECT` to read in place of `table`.
    pub query: Option<String>,
    /// The column that holds the resource's key.
    pub key: String,
    /// The column of the main table that `key` holds. By default the `id`.
    pub references: Option<String>,
    /// `key` holds a list of keys, in this format.
    pub list: Option<ListFormat>,
    /// An SQL condition. Rows outside it are never shown or changed.
    #[serde(rename = "where")]
    pub scope: Option<String>,
    /// Only rows with these values are shown or changed, and new rows get them.
    #[serde(default, rename = "match")]
    pub fixed: IndexMap<String, Literal>,
    /// What other columns of a new row get.
    #[serde(default)]
    pub new_row: IndexMap<String, Generator>,
    /// A column that gets the time at which a row is added.
    pub created: Option<String>,
    /// The columns of a key and value table.
    pub pairs: Option<Pairs>,
    /// The table may be missing.
    #[serde(default)]
    pub optional: bool,
    /// Statements that add one row, or `none`.
    pub add: Option<Located<Statements>>,
    /// Statements that remove one row, or `none`.
    pub remove: Option<Located<Statements>>,
    /// Statements that run after a row was added or removed.
    pub after: Option<Located<Statements>>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pairs {
    /// The column that says which attribute a row holds.
    pub name: String,
    pub value: String,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Prefix {
    pub prefix: String,
    /// Columns of the main table, the password's first.
    pub columns: OneOrMany<String>,
}

impl SqlSource {
    /// Splits a field's name into the index of its related table, if any, and its column. The
    /// column is empty for a field that names only the table.
    pub fn split<'a>(&self, name: &'a str) -> (Option<usize>, &'a str) {
        let (table, column) = name.split_once('.').unwrap_or((name, ""));
        let mut names = self.related.keys();
        match names.position(|known| known.eq_ignore_ascii_case(table)) {
            Some(index) => (Some(index), column),
            None => (None, name),
        }
    }

    /// How a record is created, updated or deleted.
    pub fn method(&self, event: Event) -> Method {
        let given = match event {
            Event::Create => &self.create,
            Event::Delete => &self.delete,
            _ => &self.update,
        };
        Method::of(given.as_deref(), self.table.is_some())
    }

    pub fn after(&self) -> &[Entry] {
        self.after.as_ref().map_or(&[], |after| &after.entries)
    }
}

impl RelatedTable {
    /// How a row is added or removed.
    pub fn method(&self, event: Event) -> Method {
        let given = match event {
            Event::Remove => &self.remove,
            _ => &self.add,
        };
        Method::of(given.as_deref(), self.table.is_some())
    }

    pub fn after(&self) -> &[Entry] {
        self.after.as_ref().map_or(&[], |after| &after.entries)
    }
}

/// The field that a parameter or `when` names. `id` is the key, unless a field has that name.
pub fn field_named(fields: &ByField<FieldLayout>, name: &str) -> Option<FieldId> {
    let named = fields.position(|field| field.name.eq_ignore_ascii_case(name));
    named.or_else(|| name.eq_ignore_ascii_case("id").then_some(Layout::KEY))
}

impl Entry {
    /// Whether a statement has the field's new value as a parameter.
    pub fn binds(&self, fields: &ByField<FieldLayout>, field: FieldId) -> bool {
        self.has_parameter(fields, field, false)
    }

    /// Whether the entry, in `update`, stores a change to the field. A field that it binds but does
    /// not wait for only says which record is meant, and so does the key without its old value.
    pub fn updates(&self, fields: &ByField<FieldLayout>, field: FieldId) -> bool {
        if !self.when.is_empty() {
            return self.waits_for(fields, field);
        }
        self.binds(fields, field)
            && (field != Layout::KEY || self.has_parameter(fields, field, true))
    }

    /// Whether `when` names the field.
    pub fn waits_for(&self, fields: &ByField<FieldLayout>, field: FieldId) -> bool {
        let mut names = self.when.iter();
        names.any(|name| field_named(fields, name) == Some(field))
    }

    fn has_parameter(&self, fields: &ByField<FieldLayout>, field: FieldId, is_old: bool) -> bool {
        self.parameters()
            .any(|it| it.is_old == is_old && field_named(fields, &it.name) == Some(field))
    }
}

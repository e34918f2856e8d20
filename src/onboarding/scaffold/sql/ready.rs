//! Recognises the applications that have a ready mapping, by the tables and columns that it names.

use indexmap::IndexSet;

use super::schema::{DiscoveredTable, Schema};
use crate::config::{Document, TablePrefix, TenantValues};
use crate::drivers::sql::{Connection, Sql, sql};
use crate::mapping::Mapping;
use crate::onboarding::scaffold::{Installation, Trial};
use crate::record::Layout;
use crate::record::source::sql::Part;
use crate::record::source::{Source, SqlSource};
use crate::tenant::READY;

/// A table that has all of this many columns is the application's, even if its other tables are missing.
const TELLING_COLUMNS: usize = 5;

#[derive(Default)]
pub struct Recognition {
    pub installations: Vec<Installation>,
    /// A sentence for each ready mapping that almost fits.
    pub near_misses: Vec<String>,
}

/// A ready mapping, with the prefix that makes one of the database's tables its table of users.
struct Attempt<'a> {
    name: &'static str,
    mapping: Mapping,
    table_prefix: Option<TablePrefix>,
    users: &'a DiscoveredTable,
}

pub async fn recognize(
    connection: &mut Connection,
    schema: &Schema,
    trial: &Trial<'_>,
) -> Result<Recognition, String> {
    let mut recognition = Recognition::default();
    for attempt in READY
        .iter()
        .flat_map(|(name, text)| attempts(name, text, schema))
    {
        if !attempt.is_close(schema) {
            continue;
        }
        let errors = trial.errors(&attempt.mapping).await?;
        let misfit = if !attempt.is_reachable() {
            Some("its schema is not in the account's `search_path`".to_owned())
        } else if !trial.binds(&attempt.mapping).await? {
            Some(errors.join("; "))
        } else {
            unknown_name_in_statements(connection, &attempt.mapping).await
        };
        match misfit {
            None => recognition
                .installations
                .push(attempt.into_installation(&errors)),
            Some(why) => recognition.near_misses.push(attempt.near_miss(&why)),
        }
    }
    Ok(recognition)
}

/// An attempt for each table whose name is that of the mapping's users, after any prefix that it allows.
fn attempts<'a>(name: &'static str, text: &str, schema: &'a Schema) -> Vec<Attempt<'a>> {
    let document = Document {
        path: name.into(),
        text: text.to_owned(),
    };
    let compile = |prefix: &TablePrefix| {
        let values = TenantValues {
            table_prefix: Some(prefix.clone()),
            ..TenantValues::default()
        };
        Mapping::compile_with(&document, &values, &Document::read)
    };
    let Ok(bare) = compile(&TablePrefix::default()) else {
        return Vec::new();
    };
    let Some(ending) = table_names(&bare)
        .first()
        .map(|table| table.to_ascii_lowercase())
    else {
        return Vec::new();
    };

    let attempt = |users: &'a DiscoveredTable| {
        let length = users
            .name()
            .to_ascii_lowercase()
            .strip_suffix(&ending)?
            .len();
        let prefix = TablePrefix::try_from(users.name().get(..length)?.to_owned()).ok()?;
        let default = bare.default_table_prefix.as_ref();
        if default.is_none() && length > 0 {
            return None;
        }
        let mapping = compile(&prefix).ok()?;
        let table_prefix = default
            .filter(|default| **default != prefix)
            .map(|_| prefix.clone());
        Some(Attempt {
            name,
            mapping,
            table_prefix,
            users,
        })
    };
    schema.tables.iter().filter_map(attempt).collect()
}

fn sql_source(layout: &Layout) -> Option<&SqlSource> {
    match &layout.source {
        Source::Sql(source) => Some(source),
        _ => None,
    }
}

/// The tables that a mapping cannot do without, starting with that of its first resource type.
fn table_names(mapping: &Mapping) -> IndexSet<&str> {
    let mut names = IndexSet::new();
    for source in mapping.layouts.iter().filter_map(sql_source) {
        names.extend(source.table.as_deref());
        let required = source.related.values().filter(|related| !related.optional);
        names.extend(required.filter_map(|related| related.table.as_deref()));
    }
    names
}

/// What the database says of the first statement that names a missing table or column. One that the
/// account only lacks the rights for still fits the application.
async fn unknown_name_in_statements(
    connection: &mut Connection,
    mapping: &Mapping,
) -> Option<String> {
    let mut lists = Vec::new();
    for source in mapping.layouts.iter().filter_map(sql_source) {
        lists.extend([
            &source.create,
            &source.update,
            &source.delete,
            &source.after,
        ]);
        for related in source.related.values().filter(|related| !related.optional) {
            lists.extend([&related.add, &related.remove, &related.after]);
        }
    }

    let entries = lists.into_iter().flatten().flat_map(|list| &list.entries);
    for template in entries.flat_map(|entry| entry.run.iter()) {
        let parts = template.parts.iter().map(|part| match part {
            Part::Text(text) => Sql::trusted(text),
            Part::Parameter(_) => sql!("NULL"),
        });
        match connection.prepare(&Sql::join(parts, "")).await {
            Err(error) if error.is_unknown_name => return Some(error.message),
            _ => {}
        }
    }
    None
}

impl Attempt<'_> {
    /// Whether most of the mapping's tables are there, and most of the columns of its users.
    fn is_close(&self, schema: &Schema) -> bool {
        let tables = table_names(&self.mapping);
        let exists = |name: &str| {
            schema
                .tables
                .iter()
                .any(|it| it.name().eq_ignore_ascii_case(name))
        };
        let tables_found = tables.iter().filter(|name| exists(name)).count();

        let columns = self.user_columns();
        let columns_found = columns
            .iter()
            .filter(|name| self.users.table.column(name).is_some())
            .count();
        let has_most = 2 * tables_found > tables.len() && 2 * columns_found > columns.len();
        has_most || (columns_found == columns.len() && columns_found >= TELLING_COLUMNS)
    }

    /// The columns of the main table that the first resource type names.
    fn user_columns(&self) -> Vec<&str> {
        let Some(layout) = self.mapping.layouts.first() else {
            return Vec::new();
        };
        let is_column = |name: &&str| {
            sql_source(layout)
                .is_some_and(|it| it.split(name).0.is_none() && !it.prefixes.contains_key(*name))
        };
        let stored = layout
            .fields
            .iter()
            .filter(|field| field.target_types().is_empty());
        stored
            .map(|field| field.name.as_str())
            .filter(is_column)
            .collect()
    }

    /// A ready mapping names no schema, so it finds only the tables in the account's search path.
    fn is_reachable(&self) -> bool {
        self.users.table.name == self.users.name()
    }

    fn near_miss(&self, why: &str) -> String {
        format!(
            "`{}` looks like a table of {}, but that ready mapping is not used: {why}.",
            self.users.table.name, self.name
        )
    }

    fn into_installation(self, errors: &[String]) -> Installation {
        let users_table = self.users.table.name.clone();
        let subject = format!("`{users_table}` and its related tables fit");
        let mut installation = Installation::new(self.name, &subject, &self.mapping.document);
        installation.remarks.add_errors(errors);
        Installation {
            table_prefix: self.table_prefix,
            users_table,
            ..installation
        }
    }
}

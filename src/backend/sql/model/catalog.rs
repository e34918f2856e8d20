//! The tables and queries that the layouts name, as the database describes them.

use std::collections::HashMap;

use super::sql_source;
use crate::drivers::sql::{Connection, Dialect, Error, Sql, Table, sql};
use crate::record::source::SqlSource;
use crate::record::source::sql::Generator;
use crate::record::{ByType, Layout};

#[derive(Default)]
pub struct Catalog {
    /// By the names that the mapping gives them. Those that do not exist are left out.
    tables: HashMap<String, Table>,
    /// By their text.
    queries: HashMap<String, Table>,
}

impl Catalog {
    pub async fn read(
        connection: &mut Connection,
        layouts: &ByType<Layout>,
    ) -> Result<Self, Error> {
        let mut catalog = Self::default();
        for layout in layouts {
            let Some(source) = sql_source(layout) else {
                continue;
            };
            for name in table_names(source) {
                if !catalog.tables.contains_key(name)
                    && let Some(table) = Table::read(connection, name).await?
                {
                    catalog.tables.insert(name.to_owned(), table);
                }
            }

            let mut queries = vec![main_query(connection.dialect(), layout, source)];
            queries.extend(source.related.values().map(|related| related.query.clone()));
            for query in queries.into_iter().flatten() {
                let described = Table::describe(connection, &query_sql(&query), "q").await;
                let table = described.map_err(|error| {
                    let message = format!("a `query` of {}: {}", layout.name, error.message);
                    error.kind.with_cause(message)
                })?;
                catalog.queries.insert(query, table);
            }
        }
        Ok(catalog)
    }

    pub fn has_table(&self, name: &str) -> bool {
        self.tables.contains_key(name)
    }

    pub fn table(&self, name: &str) -> Result<&Table, String> {
        self.tables
            .get(name)
            .ok_or_else(|| format!("there is no table `{name}` that this account can see"))
    }

    pub fn query(&self, text: &str) -> Result<&Table, String> {
        let table = self.queries.get(text);
        table.ok_or_else(|| "a `query` has not been described".to_owned())
    }
}

fn table_names(source: &SqlSource) -> Vec<&str> {
    let mut names = Vec::from_iter(source.table.as_deref());
    let mut generators: Vec<&Generator> = source.new_row.values().collect();
    for related in source.related.values() {
        names.extend(related.table.as_deref());
        generators.extend(related.new_row.values());
    }
    for generator in generators {
        if let Generator::Counter(counter) = generator {
            names.push(&counter.table);
        }
    }
    names
}

/// The query that a type is read from: its own, or the one that lists its `names`.
pub fn main_query(dialect: &dyn Dialect, layout: &Layout, source: &SqlSource) -> Option<String> {
    if source.table.is_some() || source.query.is_some() {
        return source.query.clone();
    }
    let key = dialect.identifier(&layout.fields[Layout::KEY].name);
    Some(Sql::join(name_rows(&source.names, &key), " UNION ").to_string())
}

/// A `SELECT` for each name. They are literals, since a parameter here would have no known type.
pub fn name_rows<'a>(names: &'a [String], column: &'a Sql) -> impl Iterator<Item = Sql> + 'a {
    names.iter().map(move |name| {
        let literal = Sql::trusted(format!("'{}'", name.replace('\'', "''")));
        sql!("SELECT {} AS {}", literal, column)
    })
}

pub fn query_sql(text: &str) -> Sql {
    Sql::trusted(text.trim().trim_end_matches(';'))
}

//! The draft in progress, and the parts that every resource type has.

use super::schema::DiscoveredTable;
use crate::drivers::sql::{Column, Connection, Error, Select, sql};
use crate::onboarding::scaffold::Scaffold;
use crate::onboarding::scaffold::vocabulary::{CREATED, MODIFIED};
use crate::record::Datatype;
use crate::text::yaml_scalar;

/// How many of a table's rows are sampled, and how many different values are taken from them.
const SAMPLED_ROWS: usize = 10_000;
const MAX_SAMPLES: usize = 12;

pub struct Drafter {
    pub connection: Connection,
    pub scaffold: Scaffold,
    /// The names of the current resource type's fields that the draft has dealt with.
    pub mapped: Vec<String>,
}

/// A column, under the name that a rule gives it.
pub struct Field<'a> {
    pub name: String,
    pub table: &'a DiscoveredTable,
    pub column: &'a Column,
}

/// An entry under `related`.
pub struct RelatedEntry<'a> {
    pub table: &'a DiscoveredTable,
    /// The column that holds the resource's key.
    pub key: &'a Column,
}

impl<'a> Field<'a> {
    pub fn in_related(table: &'a DiscoveredTable, column: &'a Column) -> Self {
        let name = format!("{}.{}", table.alias(), column.name);
        Self {
            name,
            table,
            column,
        }
    }

    pub fn all_in_main(table: &'a DiscoveredTable) -> Vec<Self> {
        let fields = table.columns().iter().map(|column| Self {
            name: column.name.clone(),
            table,
            column,
        });
        fields.collect()
    }

    /// Every column of a related table but the one that holds the resource's key.
    pub fn all_in_related(table: &'a DiscoveredTable, key: &Column) -> Vec<Self> {
        let columns = table
            .columns()
            .iter()
            .filter(|column| column.name != key.name);
        columns
            .map(|column| Self::in_related(table, column))
            .collect()
    }

    pub fn is_key_of(&self, main: &DiscoveredTable) -> bool {
        main.key().is_some_and(|key| key.name == self.name)
    }
}

impl Drafter {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            scaffold: Scaffold::new("a database's tables"),
            mapped: Vec::new(),
        }
    }

    /// Writes a resource type's name, tables, key and timestamps.
    pub fn begin_resource_type(
        &mut self,
        name: &str,
        main: &DiscoveredTable,
        related: &[RelatedEntry<'_>],
    ) {
        self.mapped.clear();
        self.scaffold.line(1, &format!("{name}:"));
        self.scaffold.line(2, "sql:");
        let table = format!("table: {}", yaml_scalar(&main.table.name));
        self.scaffold.guess(3, &table, "by its name and columns");
        self.scaffold.line(
            3,
            "# where: ...   # Add it if some rows, such as service accounts, are not SCIM's to touch.",
        );

        if !related.is_empty() {
            self.scaffold.line(3, "related:");
        }
        for entry in related {
            self.related_entry(entry);
        }

        if let Some(key) = main.key() {
            self.scaffold
                .line(2, &format!("id: {}", yaml_scalar(&key.name)));
        }
        for (setting, pattern) in [("created", CREATED), ("modified", MODIFIED)] {
            if let Some(column) = main.find(pattern, is_time) {
                let line = format!("{setting}: {}", yaml_scalar(&column.name));
                self.scaffold.guess(2, &line, "by its name");
                self.mapped.push(column.name.clone());
            }
        }
    }

    fn related_entry(&mut self, entry: &RelatedEntry<'_>) {
        let RelatedEntry { table, key } = *entry;
        let mut settings = format!(
            "table: {}, key: {}",
            yaml_scalar(&table.table.name),
            yaml_scalar(&key.name)
        );

        let required_time = table
            .columns()
            .iter()
            .find(|column| is_time(column) && column.is_required());
        if let Some(created) = required_time
            && key.is_required()
        {
            settings += &format!(", created: {}", yaml_scalar(&created.name));
            self.mapped.push(Field::in_related(table, created).name);
        }
        self.scaffold
            .line(4, &format!("{}: {{ {settings} }}", table.alias()));
    }

    /// Writes a rule that has no SCIM attribute, and only gives a field its value.
    pub fn backend_only_rule(&mut self, field: &Field<'_>, settings: &str, reason: &str) {
        let rule = format!("- {{ backend: {}, {settings} }}", yaml_scalar(&field.name));
        self.scaffold.guess(3, &rule, reason);
    }

    /// The values that the field has in its table's first rows, the most frequent first.
    pub async fn sample_values(&mut self, field: &Field<'_>) -> Result<Vec<String>, Error> {
        let dialect = self.connection.dialect();
        let value = dialect.to_text(field.column, dialect.identifier(&field.column.name));
        let first_rows = dialect.select(Select {
            columns: sql!("{} AS v", value),
            from: field.table.table.sql.clone(),
            limit: Some(SAMPLED_ROWS),
            ..Select::default()
        });
        let query = dialect.select(Select {
            columns: sql!("v"),
            from: sql!("({}) s", first_rows),
            condition: sql!("v <> ''"),
            group_by: sql!("v"),
            order_by: sql!("count(*) DESC, v"),
            limit: Some(MAX_SAMPLES),
            ..Select::default()
        });
        Ok(self.connection.run(&query).await?.into_texts().collect())
    }
}

fn is_time(column: &Column) -> bool {
    column.datatype == Datatype::Time
}

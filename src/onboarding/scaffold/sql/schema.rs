//! A database's tables, with their keys and the references between them.

use crate::drivers::sql::{Column, Connection, Error, ForeignKey, Table};
use crate::onboarding::scaffold::vocabulary::{self, GROUP_NAME, KEY};

/// Names that the key of any table may have, so that finding one in two tables means nothing.
const GENERIC_KEY: &str = "id|uuid|guid|key|pk|code|name";

pub struct DiscoveredTable {
    pub table: Table,
    foreign_keys: Vec<ForeignKey>,
    unique_columns: Vec<String>,
}

/// Reads every table and view that the account can see.
pub async fn read_tables(connection: &mut Connection) -> Result<Vec<DiscoveredTable>, Error> {
    let mut tables = Vec::new();
    let mut names = Table::list(connection).await?;
    names.extend(Table::list_views(connection).await?);
    for name in names {
        let Some(table) = Table::read(connection, &name).await? else {
            continue;
        };
        let foreign_keys = table.foreign_keys(connection).await?;
        let indexes = table.indexes(connection).await?;
        let unique_columns = indexes
            .iter()
            .filter(|index| index.is_unique)
            .map(|index| index.first_column.replace('"', ""))
            .collect();
        tables.push(DiscoveredTable {
            table,
            foreign_keys,
            unique_columns,
        });
    }
    Ok(tables)
}

impl DiscoveredTable {
    /// The name without its schema.
    pub fn name(&self) -> &str {
        self.table.unqualified_name()
    }

    /// The name that rules give it as a related table.
    pub fn alias(&self) -> String {
        self.name().replace(|c: char| !c.is_alphanumeric(), "_")
    }

    pub fn columns(&self) -> &[Column] {
        &self.table.columns
    }

    pub fn is_unique(&self, column: &Column) -> bool {
        self.unique_columns.contains(&column.name)
    }

    /// The primary key if it is one column, or else a column named like a key, or else a unique one.
    pub fn key(&self) -> Option<&Column> {
        let mut primary_key = self.columns().iter().filter(|column| column.is_primary_key);
        if let (Some(only), None) = (primary_key.next(), primary_key.next()) {
            return Some(only);
        }
        self.find(KEY, |_| true)
            .or_else(|| self.columns().iter().find(|column| self.is_unique(column)))
    }

    /// The first suitable column whose name matches a pattern of the vocabulary.
    pub fn find(&self, pattern: &str, is_suitable: impl Fn(&Column) -> bool) -> Option<&Column> {
        let columns: Vec<&Column> = self
            .columns()
            .iter()
            .filter(|column| is_suitable(column))
            .collect();
        let names: Vec<&str> = columns.iter().map(|column| column.name.as_str()).collect();
        vocabulary::find(pattern, &names).map(|index| columns[index])
    }

    /// Like `find`, among the character columns.
    pub fn find_text(&self, pattern: &str) -> Option<&Column> {
        self.find(pattern, Column::is_character)
    }

    /// The column that would be a group's name.
    pub fn group_name(&self) -> Option<&Column> {
        self.find_text(GROUP_NAME)
            .or_else(|| self.find_text(".*(name|nm)"))
    }

    pub fn is_foreign_key(&self, column: &Column) -> bool {
        self.foreign_keys
            .iter()
            .any(|key| key.column == column.name)
    }

    pub fn has_foreign_key_to(&self, other: &Self) -> bool {
        self.foreign_keys
            .iter()
            .any(|key| key.referenced_table == other.table.name)
    }

    /// The column that refers to the other table. Old schemas declare no foreign keys, so a column
    /// whose name says so counts too.
    pub fn reference_to(&self, other: &Self) -> Option<&Column> {
        let other_key = other.key()?;
        self.declared_reference_to(other).or_else(|| {
            let mut columns = self.columns().iter();
            columns.find(|column| self.is_named_after(column, other, other_key))
        })
    }

    fn declared_reference_to(&self, other: &Self) -> Option<&Column> {
        let other_name = normalize(&other.table.name);
        let other_key = &other.key()?.name;
        self.foreign_keys
            .iter()
            .filter(|key| normalize(&key.referenced_table) == other_name)
            .filter(|key| key.referenced_column.eq_ignore_ascii_case(other_key))
            .filter_map(|key| self.table.column(&key.column))
            // A column such as `created_by` is the last choice.
            .min_by_key(|column| column.name.ends_with("_by"))
    }

    /// Whether the column is named like `user_id` for `users.id`, or like `emp_no` for `staff.emp_no`.
    fn is_named_after(&self, column: &Column, other: &Self, other_key: &Column) -> bool {
        let name = normalize(&column.name);
        let key = normalize(&other_key.name);
        let Some(prefix) = name.strip_suffix(&key) else {
            return false;
        };
        if prefix.is_empty() {
            return !vocabulary::matches(GENERIC_KEY, &key) && self.name() != other.name();
        }

        let table = normalize(other.name());
        let singular_table = table.trim_end_matches('s');
        prefix.len() > 2 && singular_table.ends_with(prefix.trim_end_matches('s'))
    }
}

fn normalize(name: &str) -> String {
    name.to_lowercase().replace('_', "")
}

//! A database's tables and views, with their keys and the references between them.

use super::naming::infer_references;
use super::sampler::{Sampler, unless_unreadable};
use crate::drivers::sql::{Column, Error, ForeignKey, Table};
use crate::onboarding::scaffold::vocabulary::{
    self, ACTOR, GROUP_COLUMN, GROUP_NAME, GROUPS, KEY, LOGIN, MAIL, PEOPLE,
};
use crate::record::Datatype;
use crate::text::did_you_mean;

const UUID_BYTES: usize = 16;

pub struct Schema {
    /// The tables, and then the views.
    pub tables: Vec<DiscoveredTable>,
    pub sequences: Vec<String>,
}

pub struct DiscoveredTable {
    pub table: Table,
    /// Its binary columns hold text, and `table` shows them as text.
    pub has_binary_text: bool,
    /// The columns that the account may not read, which `table` leaves out.
    pub hidden_columns: Vec<String>,
    foreign_keys: Vec<ForeignKey>,
    /// The references that only a column's name suggests.
    inferred_keys: Vec<ForeignKey>,
    unique_columns: Vec<String>,
    /// The index of the column that tells its rows apart.
    key: Option<usize>,
    /// What most of its columns' names begin with, such as `usr_`.
    column_prefix: Option<String>,
}

/// A column of one table that holds the values of a column in another.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub column: &'a Column,
    pub target: &'a Column,
    /// A foreign key says so. Otherwise only the column's name does.
    pub is_declared: bool,
}

impl Schema {
    /// Reads every table and view that the account can read.
    pub async fn read(sampler: &mut Sampler) -> Result<Self, Error> {
        let mut names = Table::list(&mut sampler.connection).await?;
        names.extend(Table::list_views(&mut sampler.connection).await?);

        let mut tables = Vec::new();
        for name in names {
            let table = DiscoveredTable::read(sampler, &name).await;
            tables.extend(unless_unreadable(table)?.flatten());
        }
        for (index, keys) in infer_references(&tables).into_iter().enumerate() {
            tables[index].inferred_keys = keys;
        }
        let sequences = Table::list_sequences(&mut sampler.connection).await?;
        Ok(Self { tables, sequences })
    }

    /// Finds the table that the operator has named with a flag.
    pub fn named(&self, name: &str, flag: &str) -> Result<&DiscoveredTable, String> {
        let tables = || self.tables.iter();
        let found = tables()
            .find(|table| table.table.name == name)
            .or_else(|| tables().find(|table| table.table.name.eq_ignore_ascii_case(name)))
            .or_else(|| tables().find(|table| table.name().eq_ignore_ascii_case(name)));
        found.ok_or_else(|| {
            let hint = did_you_mean(name, tables().map(|table| &table.table.name));
            format!("{flag}: this account can read no table or view `{name}`{hint}")
        })
    }
}

impl DiscoveredTable {
    async fn read(sampler: &mut Sampler, name: &str) -> Result<Option<Self>, Error> {
        let Some(mut table) = Table::read(&mut sampler.connection, name).await? else {
            return Ok(None);
        };
        let hidden_columns = unreadable_columns(sampler, &table).await?;
        table
            .columns
            .retain(|it| !hidden_columns.contains(&it.name));
        if table.columns.is_empty() {
            return Ok(None);
        }

        let indexes = table.indexes(&mut sampler.connection).await?;
        let unique_indexes = indexes.iter().filter(|index| index.is_unique);
        let mut discovered = Self {
            foreign_keys: table.foreign_keys(&mut sampler.connection).await?,
            unique_columns: unique_indexes
                .map(|index| indexed_column(&index.first_column))
                .collect(),
            column_prefix: shared_prefix(&table),
            inferred_keys: Vec::new(),
            has_binary_text: false,
            key: None,
            hidden_columns,
            table,
        };
        discovered.detect_binary_text(sampler).await?;
        discovered.key = discovered.detect_key(sampler).await?;
        Ok(Some(discovered))
    }

    /// A table whose names of users or groups are binary keeps all its text that way.
    async fn detect_binary_text(&mut self, sampler: &mut Sampler) -> Result<(), Error> {
        let is_binary = |column: &Column| column.datatype == Datatype::Bytes;
        let is_uuid = |column: &Column| is_binary(column) && column.max_length == Some(UUID_BYTES);
        let names = format!("{}|{GROUP_COLUMN}|name", LOGIN[0]);
        let Some(name) = self.find(&names, is_binary) else {
            return Ok(());
        };
        let texts = sampler.texts(&self.table, name).await?;
        let is_text = texts
            .iter()
            .all(|text| !text.contains(['\0', char::REPLACEMENT_CHARACTER]));
        if !is_text
            || self
                .columns()
                .iter()
                .any(|it| it.is_primary_key && is_uuid(it))
        {
            return Ok(());
        }

        self.has_binary_text = true;
        for column in self.table.columns.iter_mut().filter(|it| is_binary(it)) {
            sampler.connection.dialect().treat_as_text(column);
        }
        Ok(())
    }

    /// The primary key if it is one column, or else a unique column. Views and old tables declare
    /// neither, so for those that may hold users or groups the data decides.
    async fn detect_key(&self, sampler: &mut Sampler) -> Result<Option<usize>, Error> {
        let index_of =
            |column: &Column| self.columns().iter().position(|it| it.name == column.name);
        let is_unique = |column: &Column| self.is_unique(column) && !column.is_nullable;
        let declared = self.primary_key().or_else(|| self.find(KEY, is_unique));
        let declared = declared.or_else(|| self.columns().iter().find(|it| is_unique(it)));
        if declared.is_some() {
            return Ok(declared.and_then(index_of));
        }

        let login = self.find_text(&format!("{}|{}|{MAIL}", LOGIN[0], LOGIN[1]));
        let is_named = vocabulary::matches(&format!("{PEOPLE}|{GROUPS}"), self.name());
        let has_text = self.columns().iter().any(is_text);
        if login.is_none() && !(is_named && has_text) {
            return Ok(None);
        }
        let first = self.columns().first();
        let numbered = first.filter(|it| vocabulary::matches(".*(id|no|nr|key)", &it.name));
        let candidates = [self.find(KEY, |_| true), numbered, login, self.group_name()];
        for column in candidates.into_iter().flatten() {
            let spread = sampler.spread(&self.table, column).await?;
            if spread.distinct == spread.rows && !self.is_in_composite_key(column) {
                return Ok(index_of(column));
            }
        }
        Ok(None)
    }

    /// The name without its schema.
    pub fn name(&self) -> &str {
        self.table.unqualified_name()
    }

    pub fn is(&self, other: &Self) -> bool {
        self.table.name == other.table.name
    }

    pub fn columns(&self) -> &[Column] {
        &self.table.columns
    }

    pub fn key(&self) -> Option<&Column> {
        self.columns().get(self.key?)
    }

    pub fn is_key(&self, column: &Column) -> bool {
        self.key().is_some_and(|key| key.name == column.name)
    }

    /// The primary key, if it is one column.
    fn primary_key(&self) -> Option<&Column> {
        let mut columns = self.columns().iter().filter(|column| column.is_primary_key);
        columns.next().filter(|_| columns.next().is_none())
    }

    pub fn is_in_composite_key(&self, column: &Column) -> bool {
        column.is_primary_key && self.primary_key().is_none()
    }

    /// Whether the database keeps two rows from having the same value.
    pub fn is_unique(&self, column: &Column) -> bool {
        let is_primary_key = column.is_primary_key && self.primary_key().is_some();
        is_primary_key || self.unique_columns.contains(&column.name)
    }

    /// A column's name without the prefix that most of the table's columns have.
    pub fn short_name<'a>(&self, column: &'a Column) -> &'a str {
        let prefix = self.column_prefix.as_deref();
        let short = prefix.and_then(|prefix| column.name.strip_prefix(prefix));
        short.unwrap_or(&column.name)
    }

    /// The first suitable column whose name matches a pattern of the vocabulary.
    pub fn find(&self, pattern: &str, is_suitable: impl Fn(&Column) -> bool) -> Option<&Column> {
        let columns: Vec<&Column> = self
            .columns()
            .iter()
            .filter(|it| can_be_named(it) && is_suitable(it))
            .collect();
        let names: Vec<&str> = columns.iter().map(|it| it.name.as_str()).collect();
        let short_names: Vec<&str> = columns.iter().map(|it| self.short_name(it)).collect();
        let index = vocabulary::find(pattern, &names)
            .or_else(|| vocabulary::find(pattern, &short_names))?;
        Some(columns[index])
    }

    /// Like `find`, among the columns of text.
    pub fn find_text(&self, pattern: &str) -> Option<&Column> {
        self.find(pattern, is_text)
    }

    /// The column that would be a group's name.
    pub fn group_name(&self) -> Option<&Column> {
        let patterns = [GROUP_NAME, GROUP_COLUMN, "code", ".*(name|nm)", "gid"];
        patterns
            .into_iter()
            .find_map(|pattern| self.find_text(pattern))
    }

    pub fn is_foreign_key(&self, column: &Column) -> bool {
        self.foreign_keys
            .iter()
            .any(|key| key.column == column.name)
    }

    /// The declared references, and then those that a column's name suggests.
    pub fn all_references(&self) -> impl Iterator<Item = &ForeignKey> {
        self.foreign_keys.iter().chain(&self.inferred_keys)
    }

    /// The column that refers to the other table, apart from one such as `created_by`.
    pub fn reference_to<'a>(&'a self, other: &'a Self) -> Option<Reference<'a>> {
        let references = self
            .columns()
            .iter()
            .filter_map(|it| self.reference(it, other));
        references
            .filter(|reference| !vocabulary::matches_whole(ACTOR, &reference.column.name))
            .min_by_key(|reference| !reference.is_declared)
    }

    /// Whether this column refers to the other table, by a foreign key or by its name.
    pub fn reference<'a>(&self, column: &'a Column, other: &'a Self) -> Option<Reference<'a>> {
        let key = self.all_references().find(|key| {
            key.column == column.name
                && key.referenced_table.eq_ignore_ascii_case(&other.table.name)
        })?;
        Some(Reference {
            column,
            target: other.table.column(&key.referenced_column)?,
            is_declared: self.is_foreign_key(column),
        })
    }
}

async fn unreadable_columns(sampler: &mut Sampler, table: &Table) -> Result<Vec<String>, Error> {
    let mut names = Vec::new();
    if sampler.can_read(table, &table.columns).await? {
        return Ok(names);
    }
    for column in &table.columns {
        if !sampler
            .can_read(table, std::slice::from_ref(column))
            .await?
        {
            names.push(column.name.clone());
        }
    }
    Ok(names)
}

/// Whether a rule can name the column. It would take what precedes a dot for a related table.
pub fn can_be_named(column: &Column) -> bool {
    !column.name.contains('.')
}

/// MySQL and SQLite keep a boolean as a number.
pub fn is_flag(column: &Column) -> bool {
    let is_declared = vocabulary::matches_whole("bool(ean)?|tinyint1|bit1", &column.native_type);
    let is_named =
        column.datatype == Datatype::Integer && vocabulary::has_word("is|has|can", &column.name);
    is_declared || is_named
}

/// Whether a column can hold a name. That includes types such as PostgreSQL's `citext`.
pub fn is_text(column: &Column) -> bool {
    let is_structured =
        column.native_type.to_lowercase().contains("json") || column.native_type.ends_with("[]");
    column.datatype == Datatype::Text && !column.is_uuid() && !is_structured
}

/// The column that an index makes unique. PostgreSQL spells one on its lower case as `lower(name::text)`.
fn indexed_column(expression: &str) -> String {
    let inner = expression
        .strip_prefix("lower(")
        .and_then(|rest| rest.strip_suffix(')'));
    inner
        .unwrap_or(expression)
        .trim_end_matches("::text")
        .replace('"', "")
}

/// The first word, with its `_`, of more than half of a table's columns.
fn shared_prefix(table: &Table) -> Option<String> {
    let names = || table.columns.iter().map(|column| column.name.as_str());
    let mut prefixes = names().filter_map(|name| name.split_inclusive('_').next());
    let shared = prefixes.find(|prefix| {
        let count = names().filter(|name| name.starts_with(prefix)).count();
        prefix.ends_with('_') && count > 1 && 2 * count > table.columns.len()
    });
    shared.map(str::to_owned)
}

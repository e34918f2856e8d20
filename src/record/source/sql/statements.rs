//! The statements that an operator gives in place of generated ones, or after them.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Parameter, Template};
use crate::config::{OneOrMany, Shorthand};

/// A statement, an entry with `run`, a list of those, or `none`.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(try_from = "OneOrMany<Shorthand<Entry>>")]
#[schemars(with = "OneOrMany<Shorthand<Entry>>")]
pub struct Statements {
    /// Empty for `none`.
    pub entries: Vec<Entry>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "SqlEntry")]
pub struct Entry {
    /// A statement, or a list of them.
    pub run: OneOrMany<Template>,
    /// The entry runs only if one of these fields changed.
    #[serde(default)]
    pub when: OneOrMany<String>,
    /// In `after`, the writes that the entry follows. By default all.
    #[serde(default)]
    pub on: OneOrMany<Event>,
    /// In `after`, the kinds of database that the entry is for. By default all.
    #[serde(default, rename = "in")]
    pub databases: OneOrMany<DatabaseKind>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DatabaseKind {
    Postgres,
    /// MySQL or MariaDB.
    MySql,
    Sqlite,
}

/// A kind of write: to a record, or to a row of a related table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "SqlEvent")]
pub enum Event {
    Create,
    Update,
    Delete,
    Add,
    Remove,
}

/// How one kind of write is done.
#[derive(Debug, Clone, Default)]
pub enum Method {
    #[default]
    Generated,
    Given(Vec<Entry>),
    Refused,
}

impl TryFrom<OneOrMany<Shorthand<Entry>>> for Statements {
    type Error = &'static str;

    fn try_from(items: OneOrMany<Shorthand<Entry>>) -> Result<Self, Self::Error> {
        if matches!(&*items, [Shorthand::Short(word)] if word == "none") {
            let entries = Vec::new();
            return Ok(Self { entries });
        }

        let entries = items.0.into_iter().map(|item| match item {
            Shorthand::Full(entry) => Ok(entry),
            Shorthand::Short(text) => Ok(Entry {
                run: OneOrMany(vec![text.try_into()?]),
                when: OneOrMany::default(),
                on: OneOrMany::default(),
                databases: OneOrMany::default(),
            }),
        });
        let entries: Vec<Entry> = entries.collect::<Result<_, Self::Error>>()?;
        if entries.is_empty() || entries.iter().any(|entry| entry.run.is_empty()) {
            return Err("expected a statement, or `none` to refuse the operation");
        }
        Ok(Self { entries })
    }
}

impl Entry {
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.run.iter().flat_map(Template::parameters)
    }

    pub fn is_for(&self, database: DatabaseKind) -> bool {
        self.databases.is_empty() || self.databases.contains(&database)
    }

    pub fn follows(&self, event: Event) -> bool {
        self.on.is_empty() || self.on.contains(&event)
    }
}

impl Method {
    /// What is not given is generated, if there is a table to write to.
    pub(super) fn of(given: Option<&Statements>, has_table: bool) -> Self {
        match given {
            Some(given) if !given.entries.is_empty() => Self::Given(given.entries.clone()),
            None if has_table => Self::Generated,
            _ => Self::Refused,
        }
    }

    pub fn entries(&self) -> &[Entry] {
        match self {
            Self::Given(entries) => entries,
            Self::Generated | Self::Refused => &[],
        }
    }

    pub fn is_generated(&self) -> bool {
        matches!(self, Self::Generated)
    }

    pub fn is_refused(&self) -> bool {
        matches!(self, Self::Refused)
    }
}

//! All that differs between databases. The default of each method is the form that most of them share.

use std::path::PathBuf;

use async_trait::async_trait;
use sqlx::error::DatabaseError;

use super::driver::Driver;
use super::{Column, ErrorKind, Sql, Table, sql};

/// Why rows are locked.
#[derive(Debug, Clone, Copy)]
pub enum Lock {
    Change,
    /// They only need to go on existing.
    Pin,
}

/// Text with anything before it, after it, or both.
#[derive(Debug, Clone, Copy)]
pub struct Pattern<'a> {
    pub open_start: bool,
    pub text: &'a str,
    pub open_end: bool,
}

#[async_trait]
pub trait Dialect: Send + Sync {
    async fn connect(&self) -> Result<Driver, sqlx::Error>;

    /// The database's file, if it is one.
    fn file(&self) -> Option<PathBuf> {
        None
    }

    fn fault(&self, error: &dyn DatabaseError) -> ErrorKind;

    /// A row for each column: the table's quoted name, then the column's name, type and length, whether it is
    /// nullable, has a default and is in the primary key, and a note for `classify`.
    fn columns(&self, schema: Option<&str>, table: &str) -> Sql;

    /// A row for each of the account's tables, with its name as a mapping would give it.
    fn tables(&self) -> Sql;

    /// The values of an enumeration, where the name of its type does not list them.
    fn labels(&self, _: &Column) -> Option<Sql> {
        None
    }

    /// A row for each foreign key of one column: that column, and the name of the table that it refers to.
    fn foreign_keys(&self, table: &Table) -> Sql;

    /// A row for each index: its first column or expression, and `1` if that alone is unique.
    fn indexes(&self, table: &Table) -> Sql;

    /// Whether a search that ignores letter case needs an index on `lower(column)`.
    fn indexes_lower_case(&self) -> bool {
        true
    }

    fn classify(&self, column: &mut Column, note: &str);

    fn identifier(&self, name: &str) -> Sql {
        Sql::trusted(format!("\"{}\"", name.replace('"', "\"\"")))
    }

    /// A column's value as text, unpadded, with bytes as hex digits.
    fn to_text(&self, column: &Column, value: Sql) -> Sql;

    /// The inverse of `to_text`.
    fn to_native(&self, column: &Column, text: Sql) -> Sql;

    /// Text that compares and sorts by code point, with trailing spaces counted.
    fn exact(&self, text: Sql) -> Sql;

    /// Like `exact`, with A to Z in lower case and nothing else changed.
    fn lower_ascii(&self, text: Sql) -> Sql;

    /// Like `exact`, with all letters in lower case.
    fn lower(&self, text: Sql) -> Sql;

    /// A condition that an index can serve, and that holds wherever the character column equals the text.
    fn index_hint(&self, column: &Column, value: Sql, text: &str, fold_case: bool) -> Option<Sql>;

    fn matches(&self, exact: Sql, pattern: Pattern<'_>) -> Sql {
        let escaped = pattern
            .text
            .replace('!', "!!")
            .replace('%', "!%")
            .replace('_', "!_");
        sql!(
            "{} LIKE {} ESCAPE '!'",
            exact,
            pattern.around(&escaped, "%")
        )
    }

    fn number(&self, text: &str) -> Sql;

    /// `operator` is `=`, `<`, `<=`, `>` or `>=`, and the time is UTC without an offset.
    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql;

    /// Whether a time column holds a date, rather than null or a stand-in for "never".
    fn is_real_time(&self, value: Sql) -> Sql {
        sql!("{} IS NOT NULL", value)
    }

    /// Whether a column holds only values of its declared type.
    fn enforces_types(&self) -> bool {
        true
    }

    /// An aggregate: JSON text with an array of these texts for each row. Never null for want of rows, so that null can
    /// only mean that the server gave up.
    fn json_rows(&self, texts: Sql) -> Sql;

    fn begin(&self) -> &'static str;

    /// More statements to send with `COMMIT` or `ROLLBACK`.
    fn after_transaction(&self) -> &'static str {
        ""
    }

    /// The clause that locks a query's rows, unless a transaction has the whole database to itself.
    fn lock_rows(&self, lock: Lock) -> Option<&'static str>;

    /// A query that locks a number until the transaction ends, and gives `1` if it did.
    fn lock_number(&self, number: i64) -> Option<Sql>;

    /// The end of an insert that gives the new key as text, unless the driver reports it.
    fn returning(&self, key: Sql) -> Option<Sql> {
        Some(sql!(" RETURNING {}", key))
    }

    fn default_values(&self) -> &'static str {
        "DEFAULT VALUES"
    }

    /// Statements that change a key and then the columns that hold it, without a foreign key objecting midway.
    fn rekey(&self, key: Sql, holders: Vec<Sql>) -> Vec<Sql>;
}

impl Pattern<'_> {
    pub(super) fn around(self, escaped: &str, wildcard: &str) -> String {
        let side = |open| if open { wildcard } else { "" };
        [side(self.open_start), escaped, side(self.open_end)].concat()
    }
}

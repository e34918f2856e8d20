//! The SQL text that differs between databases. Nothing here does I/O.

mod mysql;
mod parts;
mod postgres;
mod probes;
mod sqlite;
#[cfg(test)]
mod tests;

pub(super) use mysql::MySql;
pub use parts::{Insert, Pattern, RowLock, Select};
pub(super) use postgres::Postgres;
use probes::Probes;
pub(super) use sqlite::Sqlite;

use super::{Column, ResultColumn, Sql, Table, sql};
use crate::record::Datatype;
use crate::record::source::sql::DatabaseKind;

/// Builds SQL for one kind of database. A default is the form that most databases share.
pub trait Dialect: Probes + Send + Sync {
    fn kind(&self) -> DatabaseKind;

    // Names and parameters.

    /// Quotes the name of a column.
    fn identifier(&self, name: &str) -> Sql {
        Sql::trusted(double_quoted(name))
    }

    /// Appends the placeholder of a parameter. Parameters are numbered from 1.
    fn push_placeholder(&self, text: &mut String, _number: usize) {
        text.push('?');
    }

    // Whole statements.

    /// Builds a query with its paging and its row lock. It must also be valid as a subquery.
    fn select(&self, select: Select) -> Sql;

    /// Builds an insert. If a generated key is asked for, the statement returns it as text in one
    /// row, or else the driver reports it in `Reply::generated_key`.
    fn insert(&self, insert: Insert<'_>) -> Sql {
        let generated_key = insert.generated_key;
        let mut statement = insert.into_sql("DEFAULT VALUES");
        if let Some(key) = generated_key {
            let text = self.to_text(key, self.identifier(&key.name));
            statement.push_clause(" RETURNING ", text);
        }
        statement
    }

    /// Whether `insert` can return any generated key, and not only an auto-increment number.
    fn returns_any_generated_key(&self) -> bool {
        true
    }

    /// Combines the update of a key with the updates of the columns that refer to it, so that no
    /// foreign key objects in between.
    fn change_key(&self, key_update: Sql, reference_updates: Vec<Sql>) -> Vec<Sql>;

    // Sessions, transactions and locks.

    /// A script to run on each new connection.
    fn session_settings(&self) -> Option<String> {
        None
    }

    /// Begins a transaction in which a read that follows a lock sees what the lock's previous
    /// holder wrote.
    fn begin(&self) -> &'static str;

    /// Runs the transaction's deferred constraints and triggers now, if the database has such.
    fn run_deferred(&self) -> Option<Sql> {
        None
    }

    fn commit(&self) -> &'static str {
        "COMMIT"
    }

    fn rollback(&self) -> &'static str {
        "ROLLBACK"
    }

    /// False if a transaction locks the whole database, so that no other lock is needed.
    fn has_row_locks(&self) -> bool {
        true
    }

    /// A query that locks a number until the transaction ends, and returns `1` if it got the lock.
    /// `None` if a transaction locks the whole database.
    fn advisory_lock(&self, number: i64) -> Option<Sql>;

    // Values.

    /// A column's value as text, without padding, and with bytes as lower-case hex digits.
    fn to_text(&self, column: &Column, value: Sql) -> Sql;

    /// The inverse of `to_text`.
    fn to_native(&self, column: &Column, text: Sql) -> Sql;

    /// The result of `to_text` as clients see it, and so as filters and sorting must.
    fn readable(&self, _column: &Column, text: Sql) -> Sql {
        text
    }

    /// Joins two values of a character column's type.
    fn concat(&self, first: Sql, second: Sql) -> Sql {
        sql!("({} || {})", first, second)
    }

    /// Makes another column's text comparable with this one, whose index can then serve.
    fn in_collation_of(&self, _column: &Column, text: Sql) -> Sql {
        text
    }

    /// Advances a sequence for the column. `None` if the database fills in the column by itself.
    fn next_value(&self, _sequence: &str, _column: &Column) -> Option<Sql> {
        None
    }

    /// A number of any size and scale, from its text.
    fn number(&self, text: &str) -> Sql;

    /// Makes text compare and sort by code point, with trailing spaces counted.
    fn exact(&self, text: Sql) -> Sql;

    /// Like `exact`, with A to Z in lower case and nothing else changed.
    fn lower_ascii(&self, text: Sql) -> Sql;

    /// Like `exact`, with all letters in lower case.
    fn lower(&self, text: Sql) -> Sql;

    /// What to order the column's text by, for the order of code points.
    fn sort_key(&self, _column: &Column, text: Sql, fold_case: bool) -> Sql {
        if fold_case {
            self.lower(text)
        } else {
            self.exact(text)
        }
    }

    /// An aggregate that gives JSON text: an array with an array of these texts for each row.
    /// With no rows it gives `[]`, so that null can only mean that the server gave up.
    fn json_rows(&self, texts: Vec<Sql>) -> Sql;

    /// A sort key that puts rows where `value` is null after the others, in ascending order.
    fn nulls_last_key(&self, value: &Sql) -> Sql {
        sql!("{} IS NULL", value)
    }

    /// Whether a column holds only values of its declared type.
    fn enforces_types(&self) -> bool {
        true
    }

    // Conditions.

    /// True where `condition` is false or unknown. `NOT` would leave a comparison with null unknown.
    fn is_not_true(&self, condition: Sql) -> Sql {
        sql!("({}) IS NOT TRUE", condition)
    }

    /// True where the text has at least one character, which may be a space.
    fn is_not_empty(&self, text: Sql) -> Sql {
        sql!("length({}) > 0", text)
    }

    /// True where text, which went through `exact` or `lower_ascii`, matches the pattern.
    fn matches(&self, text: Sql, pattern: Pattern<'_>) -> Sql {
        sql!("{} LIKE {} ESCAPE '!'", text, pattern.for_like())
    }

    /// Compares text, which went through `exact` or `lower_ascii`, in the order of code points.
    fn compare_order(
        &self,
        _column: &Column,
        text: Sql,
        operator: &'static str,
        operand: &str,
    ) -> Sql {
        sql!("{} {} {}", text, Sql::trusted(operator), operand)
    }

    /// A condition that an index can serve, and that holds wherever the character column equals
    /// `text`. It may hold for other rows too. With `fold_case`, `text` is in lower case.
    fn indexed_equality(
        &self,
        column: &Column,
        value: Sql,
        text: &str,
        fold_case: bool,
    ) -> Option<Sql>;

    /// What an index on the character column holds, to compare with a list of texts. The comparison
    /// may ignore more than `fold_case` asks. `None` if `exact` or `lower_ascii` serves as well.
    fn indexed_text(&self, _column: &Column, _value: Sql, _fold_case: bool) -> Option<Sql> {
        None
    }

    /// True where the column's own collation takes its value for `text`.
    fn collated_equality(&self, _column: &Column, value: Sql, text: &str) -> Sql {
        sql!("{} = {}", value, text)
    }

    /// Compares a time column. `operator` is `=`, `<`, `<=`, `>` or `>=`, and `time` is in UTC,
    /// without an offset.
    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql;

    /// True where a time column holds a date, rather than null or a stand-in for "never".
    fn is_real_time(&self, value: Sql) -> Sql {
        sql!("{} IS NOT NULL", value)
    }

    // The catalog.

    /// A row for each table that the account can see, with its name as a mapping would spell it.
    fn tables_query(&self) -> Sql;

    /// Like `tables_query`, for views.
    fn views_query(&self) -> Sql;

    /// Like `tables_query`, for sequences. `None` if the database has none.
    fn sequences_query(&self) -> Option<Sql> {
        None
    }

    /// A row for each of a table's columns, with these cells: the table's quoted name; the column's
    /// name, type and maximum length; whether it is nullable, has a default and is in the primary
    /// key (`1` or `true`); a detail of the dialect's choosing for `classify`; and whether the
    /// table is a view.
    fn columns_query(&self, schema: Option<&str>, table: &str) -> Sql;

    /// One row about a column of the derived table `from`: its type and its detail, as in
    /// `columns_query`. `None` if the driver's name for the type is all there is.
    fn result_type_query(&self, _from: &Sql, _column: &ResultColumn) -> Option<Sql> {
        None
    }

    /// Fills in the rest of a column from its type and the detail of `columns_query`.
    fn classify(&self, column: &mut Column, detail: &str);

    /// Has a binary column read and written as text.
    fn treat_as_text(&self, column: &mut Column) {
        column.datatype = Datatype::Text;
        column.is_binary_text = true;
        column.is_opaque = true;
    }

    /// A row for each value of an enumeration, where the name of its type does not list them.
    fn enum_labels_query(&self, _column: &Column) -> Option<Sql> {
        None
    }

    /// A row for each single-column foreign key: the column, and the table and column that it
    /// refers to.
    /// A last cell has `1` if a delete of the referenced row cascades or sets null.
    fn foreign_keys_query(&self, table: &Table) -> Sql;

    /// A row for each index: its first column or expression, and `1` if that alone is unique.
    fn indexes_query(&self, table: &Table) -> Sql;

    /// A row for each column or expression of each unique index: the index's name, the column or
    /// expression, and `1` if the index covers only some rows.
    fn unique_keys_query(&self, table: &Table) -> Sql;

    /// Whether a search that ignores letter case needs an index on `lower(column)`.
    fn needs_lower_case_index(&self, _column: &Column) -> bool {
        true
    }
}

/// Quotes an identifier as standard SQL does.
fn double_quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

//! Statements and patterns as parts, which a dialect puts together in its own syntax.

use crate::drivers::sql::{Column, Sql, sql};

/// A query. A clause that is empty is left out.
#[derive(Debug, Clone, Default)]
pub struct Select {
    pub columns: Sql,
    /// In a query with a `lock`, this is a single table.
    pub from: Sql,
    pub condition: Sql,
    pub group_by: Sql,
    pub order_by: Sql,
    pub limit: Option<usize>,
    /// Anything but 0 needs an `order_by` and a `limit`.
    pub offset: usize,
    /// Locks the rows that are found until the transaction ends.
    pub lock: Option<RowLock>,
}

#[derive(Debug, Clone, Copy)]
pub enum RowLock {
    /// For rows that are about to change.
    Exclusive,
    /// For rows that only need to go on existing.
    Shared,
}

#[derive(Debug, Clone)]
pub struct Insert<'a> {
    pub table: &'a Sql,
    /// The quoted names. With none, one row of defaults is inserted.
    pub columns: Vec<Sql>,
    /// For each row, a value for each column.
    pub rows: Vec<Vec<Sql>>,
    /// The column whose generated value the caller needs, when there is one row.
    pub generated_key: Option<&'a Column>,
}

/// Where a piece of text must appear in a value.
#[derive(Debug, Clone, Copy)]
pub enum Pattern<'a> {
    Contains(&'a str),
    StartsWith(&'a str),
    EndsWith(&'a str),
}

impl Select {
    /// The query with `LIMIT` and `OFFSET`, but without its lock.
    pub(super) fn into_limit_offset_sql(self) -> Sql {
        let mut query = sql!("SELECT {} FROM {}", self.columns, self.from);
        query.push_clause(" WHERE ", self.condition);
        query.push_clause(" GROUP BY ", self.group_by);
        query.push_clause(" ORDER BY ", self.order_by);
        if let Some(limit) = self.limit {
            query.push_clause(" LIMIT ", Sql::trusted(limit));
        }
        if self.offset > 0 {
            query.push_clause(" OFFSET ", Sql::trusted(self.offset));
        }
        query
    }
}

impl Insert<'_> {
    /// The insert, without its generated key. `all_defaults` is the syntax for a row of no columns.
    pub(super) fn into_sql(self, all_defaults: &'static str) -> Sql {
        if self.columns.is_empty() {
            return sql!("INSERT INTO {} {}", self.table, Sql::trusted(all_defaults));
        }

        let columns = Sql::list(self.columns);
        let rows = self
            .rows
            .into_iter()
            .map(|row| sql!("({})", Sql::list(row)));
        sql!(
            "INSERT INTO {} ({}) VALUES {}",
            self.table,
            columns,
            Sql::list(rows)
        )
    }
}

impl Pattern<'_> {
    /// The pattern for `LIKE ... ESCAPE '!'`.
    pub fn for_like(self) -> String {
        self.render("%", |text| {
            text.replace('!', "!!")
                .replace('%', "!%")
                .replace('_', "!_")
        })
    }

    /// The escaped text, with `wildcard` on each side where anything may appear.
    pub(super) fn render(self, wildcard: &str, escape: impl Fn(&str) -> String) -> String {
        match self {
            Self::Contains(text) => format!("{wildcard}{}{wildcard}", escape(text)),
            Self::StartsWith(text) => format!("{}{wildcard}", escape(text)),
            Self::EndsWith(text) => format!("{wildcard}{}", escape(text)),
        }
    }
}

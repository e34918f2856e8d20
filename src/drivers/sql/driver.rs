//! One open connection of any of the three kinds, and its rows as text.

use futures_util::TryStreamExt;
use sqlx::mysql::{MySqlConnection, MySqlQueryResult, MySqlRow};
use sqlx::postgres::{PgConnection, PgRow};
use sqlx::sqlite::{SqliteConnection, SqliteRow};
use sqlx::{AssertSqlSafe, Column, Either, Executor, Row as _, TypeInfo};

use super::statement::{Bound, Sql};

/// Statements with more values hold lists of ever different lengths, and would only churn the server's cache.
const MAX_VALUES_TO_PREPARE: usize = 128;

pub enum Driver {
    Postgres(PgConnection),
    MySql(MySqlConnection),
    Sqlite(SqliteConnection),
}

pub type Row = Vec<Option<String>>;

#[derive(Debug, Default)]
pub struct Reply {
    pub rows: Vec<Row>,
    pub affected: u64,
    /// MySQL's answer to `RETURNING`.
    pub generated_key: Option<u64>,
}

/// sqlx's traits make a generic function longer than this macro.
macro_rules! run {
    ($connection:expr, $statement:expr, numbered: $numbered:expr, $cell:expr, $generated:expr) => {{
        let text = AssertSqlSafe($statement.with_placeholders($numbered));
        let query =
            sqlx::query(text).persistent($statement.values().len() <= MAX_VALUES_TO_PREPARE);
        let query = $statement
            .values()
            .iter()
            .fold(query, |query, value| match value {
                Bound::Text(text) | Bound::Secret(text) => query.bind(text.as_str()),
                Bound::Integer(number) => query.bind(*number),
            });
        let mut results = $connection.fetch_many(query);
        let mut reply = Reply::default();
        while let Some(result) = results.try_next().await? {
            match result {
                Either::Left(done) => {
                    reply.affected += done.rows_affected();
                    reply.generated_key = $generated(&done);
                }
                Either::Right(row) => reply.rows.push(
                    (0..row.len())
                        .map(|at| $cell(&row, at))
                        .collect::<Result<_, _>>()?,
                ),
            }
        }
        Ok(reply)
    }};
}

impl Driver {
    pub async fn run(&mut self, statement: &Sql) -> Result<Reply, sqlx::Error> {
        match self {
            Self::Postgres(connection) => {
                run!(connection, statement, numbered: true, postgres_cell, |_| None)
            }
            Self::MySql(connection) => {
                run!(connection, statement, numbered: false, mysql_cell, mysql_key)
            }
            Self::Sqlite(connection) => {
                run!(connection, statement, numbered: false, sqlite_cell, |_| None)
            }
        }
    }

    /// Several statements without values, in one round trip.
    pub async fn script(&mut self, text: &str) -> Result<(), sqlx::Error> {
        let script = sqlx::raw_sql(AssertSqlSafe(text.to_owned()));
        match self {
            Self::Postgres(connection) => connection.execute(script).await.map(drop),
            Self::MySql(connection) => connection.execute(script).await.map(drop),
            Self::Sqlite(connection) => connection.execute(script).await.map(drop),
        }
    }
}

fn lossy(bytes: Option<&[u8]>) -> Option<String> {
    bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

fn postgres_cell(row: &PgRow, at: usize) -> Result<Option<String>, sqlx::Error> {
    match row.column(at).type_info().name() {
        "INT8" => Ok(row
            .try_get_unchecked::<Option<i64>, _>(at)?
            .map(|number| number.to_string())),
        _ => row.try_get_unchecked(at).map(lossy),
    }
}

fn mysql_cell(row: &MySqlRow, at: usize) -> Result<Option<String>, sqlx::Error> {
    if row.column(at).type_info().name().contains("INT") {
        return Ok(row
            .try_get_unchecked::<Option<i64>, _>(at)?
            .map(|number| number.to_string()));
    }
    row.try_get_unchecked(at).map(lossy)
}

fn mysql_key(done: &MySqlQueryResult) -> Option<u64> {
    Some(done.last_insert_id()).filter(|key| *key != 0)
}

fn sqlite_cell(row: &SqliteRow, at: usize) -> Result<Option<String>, sqlx::Error> {
    row.try_get_unchecked(at).map(lossy)
}

//! The SQLite driver, built on sqlx. SQLite itself is compiled into the binary.

use std::path::Path;

use async_trait::async_trait;
use sqlx::error::DatabaseError;
use sqlx::sqlite::{SqliteConnectOptions, SqliteConnection, SqliteJournalMode, SqliteRow};
use sqlx::{AssertSqlSafe, ConnectOptions, Executor, Row};

use super::sqlx_support::{
    convert_error, invalid_url, lossy_text, prepare_statement, run_statement,
};
use super::{Connector, Driver, Parameter, Reply, ResultColumn};
use crate::drivers::sql::{Error, ErrorKind, Options};
use crate::text::fold;

pub struct SqliteConnector {
    options: SqliteConnectOptions,
}

impl SqliteConnector {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let mut options: SqliteConnectOptions = settings.url.parse().map_err(invalid_url)?;
        options = options.busy_timeout(settings.timeout);
        // The dialect sorts with this collation, since SQLite's own `lower` knows only ASCII.
        options = options.collation("folded", |a, b| fold(a).cmp(&fold(b)));
        if settings.owned {
            options = options
                .create_if_missing(true)
                .journal_mode(SqliteJournalMode::Wal);
        }
        Ok(Self {
            options: options.disable_statement_logging(),
        })
    }
}

#[async_trait]
impl Connector for SqliteConnector {
    async fn connect(&self) -> Result<Box<dyn Driver>, Error> {
        let connection = self.options.connect().await.map_err(to_error)?;
        Ok(Box::new(connection))
    }

    fn file(&self) -> Option<&Path> {
        Some(self.options.get_filename())
    }
}

#[async_trait]
impl Driver for SqliteConnection {
    async fn run(&mut self, text: String, parameters: &[Parameter]) -> Result<Reply, Error> {
        let reply = run_statement!(self, text, parameters, cell_text, |_| None).await;
        reply.map_err(to_error)
    }

    async fn prepare(
        &mut self,
        text: String,
        parameters: &[Parameter],
    ) -> Result<Vec<ResultColumn>, Error> {
        let columns = prepare_statement(self, text, parameters, ToString::to_string).await;
        columns.map_err(to_error)
    }

    async fn script(&mut self, text: &str) -> Result<(), Error> {
        let script = sqlx::raw_sql(AssertSqlSafe(text.to_owned()));
        self.execute(script).await.map_err(to_error)?;
        Ok(())
    }
}

fn cell_text(row: &SqliteRow, index: usize) -> Result<Option<String>, sqlx::Error> {
    row.try_get_unchecked(index).map(lossy_text)
}

fn to_error(error: sqlx::Error) -> Error {
    convert_error(error, error_kind)
}

/// Classifies by the extended result code, whose low byte is the primary one.
fn error_kind(error: &dyn DatabaseError) -> ErrorKind {
    let code = error.code().unwrap_or_default();
    let extended: u32 = code.parse().unwrap_or_default();
    let primary = extended & 0xff;
    match (extended, primary) {
        // CONSTRAINT_PRIMARYKEY, CONSTRAINT_UNIQUE.
        (1555 | 2067, _) => ErrorKind::Duplicate,
        // CONSTRAINT_FOREIGNKEY.
        (787, _) => ErrorKind::Referenced,
        // TOOBIG, CONSTRAINT, MISMATCH.
        (_, 18..=20) => ErrorKind::Rejected,
        // ERROR, PERM, READONLY, CANTOPEN, NOTADB.
        (_, 1 | 3 | 8 | 14 | 26) => ErrorKind::Misconfigured,
        _ => ErrorKind::Unavailable,
    }
}

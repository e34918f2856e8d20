//! Sends SQL text to a database. Only this module knows the client libraries.

mod mysql;
mod postgres;
mod sqlite;
mod sqlx_support;

use std::path::Path;

use async_trait::async_trait;

pub(super) use mysql::MySqlConnector;
pub(super) use postgres::PostgresConnector;
pub(super) use sqlite::SqliteConnector;

use super::statement::Parameter;
use super::{Encoding, Error};

/// Opens connections to one database.
#[async_trait]
pub(super) trait Connector: Send + Sync {
    async fn connect(&self) -> Result<Box<dyn Driver>, Error>;

    /// The file that holds the database, unless it is on a server.
    fn file(&self) -> Option<&Path> {
        None
    }

    /// Whether connections are known to end at a pooler, such as PgBouncer.
    fn is_behind_pooler(&self) -> bool {
        false
    }
}

/// One open connection. Timeouts, pooling and reconnecting are the caller's job.
///
/// The kind of an error decides what happens next: the caller drops the connection after
/// `Disconnected`, `Misconfigured` and `ReadOnly`, and the engine retries a write after `Contended`.
#[async_trait]
pub(super) trait Driver: Send {
    /// Runs one statement, whose text has the dialect's placeholder for each parameter.
    async fn run(&mut self, text: String, parameters: &[Parameter]) -> Result<Reply, Error>;

    /// Has the database parse a statement without running it. Returns the columns of its result.
    async fn prepare(
        &mut self,
        text: String,
        parameters: &[Parameter],
    ) -> Result<Vec<ResultColumn>, Error>;

    /// Runs several statements that have no parameters, in one round trip. Transactions begin and
    /// end through this method, and session settings are applied through it.
    async fn script(&mut self, text: &str) -> Result<(), Error>;

    /// Behind a pooler, a script that each transaction must start with. Only a transaction is sure
    /// to stay on one server connection there, so every statement needs one.
    fn transaction_settings(&self) -> Option<&str> {
        None
    }

    fn encoding(&self) -> Encoding {
        Encoding::Unicode
    }
}

/// Each cell as text, or `None` for null.
pub type Row = Vec<Option<String>>;

#[derive(Debug, Default)]
pub struct Reply {
    pub rows: Vec<Row>,
    /// How many rows a write matched, even if it left their values as they were.
    pub rows_affected: u64,
    /// The key that an insert generated, from a driver that reports it apart from the rows.
    pub generated_key: Option<u64>,
    /// Filled in only for a statement that was prepared and not run.
    pub columns: Vec<ResultColumn>,
}

#[derive(Debug)]
pub struct ResultColumn {
    pub name: String,
    /// As the driver identifies it.
    pub type_name: String,
}

impl Reply {
    /// Every cell that is not null. Meant for a query of one column.
    pub fn into_texts(self) -> impl Iterator<Item = String> {
        self.rows.into_iter().flatten().flatten()
    }
}

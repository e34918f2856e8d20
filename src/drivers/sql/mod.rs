//! PostgreSQL, MySQL and SQLite behind one face, for the SQL backend and the state store.
//!
//! Every value is read as text, so no driver type leaks out. What differs between the three is in their own files.

mod catalog;
mod connection;
mod dialect;
mod driver;
mod mysql;
mod postgres;
mod sqlite;
mod statement;

use std::sync::Arc;
use std::time::Duration;

pub use catalog::{Column, Table};
pub use connection::Connection;
pub use dialect::{Dialect, Lock, Pattern};
pub use driver::{Reply, Row};
pub use statement::Sql;
pub(crate) use statement::sql;

use crate::drivers::pool::Pool;
use driver::Driver;

#[derive(Debug, Clone, Copy)]
pub struct Options<'a> {
    pub url: &'a str,
    /// Overrides the URL's.
    pub password: Option<&'a str>,
    pub connections: usize,
    /// For connecting, and for each statement.
    pub timeout: Duration,
    /// The database is the gateway's own, so it may be created and tuned.
    pub owned: bool,
}

pub struct Database {
    pub dialect: Arc<dyn Dialect>,
    pool: Pool<Driver>,
    timeout: Duration,
    /// SQLite has one writer at a time, and polls for its turn. Queueing here is faster and fair.
    writer: Option<Arc<tokio::sync::Mutex<()>>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    Duplicate,
    /// A foreign key forbids it.
    Referenced,
    /// A value, or the lack of one, does not suit its column.
    Rejected,
    /// It lost to another transaction, and may be tried again.
    Contended,
    /// A table, a column or a right is missing, or the sign-in failed.
    Misconfigured,
    /// The connection broke.
    Disconnected,
    /// The server is too slow, or cannot work just now.
    Unavailable,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The driver's words, for the log.
    pub message: String,
}

impl ErrorKind {
    pub fn with_cause(self, message: impl Into<String>) -> Error {
        Error {
            kind: self,
            message: message.into(),
        }
    }
}

impl Database {
    /// Connects on first use. The error never quotes the URL, which may hold a password.
    pub fn new(options: Options<'_>) -> Result<Self, String> {
        let scheme = options.url.split(':').next().unwrap_or_default();
        let dialect: Arc<dyn Dialect> = match scheme {
            "postgres" | "postgresql" => Arc::new(postgres::Postgres::new(options)?),
            "mysql" | "mariadb" => Arc::new(mysql::MySql::new(options)?),
            "sqlite" => Arc::new(sqlite::Sqlite::new(options)?),
            _ => return Err(
                "a database URL starts with `postgres://`, `mysql://`, `mariadb://` or `sqlite://`"
                    .into(),
            ),
        };
        let writer = (scheme == "sqlite").then(Arc::default);
        Ok(Self {
            dialect,
            pool: Pool::new(options.connections),
            timeout: options.timeout,
            writer,
        })
    }

    pub async fn connect(self: &Arc<Self>) -> Result<Connection, Error> {
        let lease = tokio::time::timeout(self.timeout, self.pool.lease()).await;
        let lease =
            lease.map_err(|_| ErrorKind::Unavailable.with_cause("all connections stayed busy"))?;
        Ok(Connection::new(Arc::clone(self), lease))
    }

    fn error(&self, error: &sqlx::Error) -> Error {
        match error {
            // Only the message: PostgreSQL's detail quotes the whole row.
            sqlx::Error::Database(refusal) => self
                .dialect
                .fault(refusal.as_ref())
                .with_cause(refusal.message()),
            sqlx::Error::Configuration(_) | sqlx::Error::Tls(_) => {
                ErrorKind::Misconfigured.with_cause(error.to_string())
            }
            _ => ErrorKind::Disconnected.with_cause(error.to_string()),
        }
    }
}

fn bad_url(error: sqlx::Error) -> String {
    format!(
        "the database URL is not valid ({error}); a password with special characters can go in `password`"
    )
}

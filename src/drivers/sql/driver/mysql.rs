//! The MySQL and MariaDB driver, built on sqlx.

use async_trait::async_trait;
use sqlx::error::DatabaseError;
use sqlx::mysql::{
    MySqlConnectOptions, MySqlConnection, MySqlDatabaseError, MySqlQueryResult, MySqlRow,
    MySqlSslMode,
};
use sqlx::{AssertSqlSafe, Column, ConnectOptions, Executor, Row, TypeInfo};

use super::sqlx_support::{
    connect_error, convert_error, invalid_url, lossy_text, prepare_statement, run_statement,
};
use super::{Connector, Driver, Parameter, Reply, ResultColumn};
use crate::drivers::sql::url_options::{Protection, UrlOptions};
use crate::drivers::sql::{Error, ErrorKind, Options};

pub struct MySqlConnector {
    options: MySqlConnectOptions,
}

impl MySqlConnector {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let mut options: MySqlConnectOptions = settings.url.parse().map_err(invalid_url)?;
        if let Some(password) = settings.password {
            options = options.password(password);
        }

        let url_options = UrlOptions::parse(settings.url)?;
        options = match url_options.protection {
            Protection::VerifyCa => options.ssl_mode(MySqlSslMode::VerifyCa),
            Protection::VerifyName => options.ssl_mode(MySqlSslMode::VerifyIdentity),
            Protection::None | Protection::Encrypted => options,
        };
        if url_options.has_system_ca {
            options = options.ssl_ca_from_pem(Vec::new());
        }
        Ok(Self {
            options: options.disable_statement_logging(),
        })
    }
}

#[async_trait]
impl Connector for MySqlConnector {
    async fn connect(&self) -> Result<Box<dyn Driver>, Error> {
        let may_use_tls = !matches!(self.options.get_ssl_mode(), MySqlSslMode::Disabled);
        let connected = self.options.connect().await;
        let connection = connected.map_err(|error| connect_error(error, may_use_tls, to_error))?;
        Ok(Box::new(connection))
    }
}

#[async_trait]
impl Driver for MySqlConnection {
    async fn run(&mut self, text: String, parameters: &[Parameter]) -> Result<Reply, Error> {
        let reply = run_statement!(self, text, parameters, cell_text, generated_key).await;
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

/// Statements cast what they select to text, except for counts and flags.
fn cell_text(row: &MySqlRow, index: usize) -> Result<Option<String>, sqlx::Error> {
    if row.column(index).type_info().name().contains("INT") {
        let number: Option<i64> = row.try_get_unchecked(index)?;
        return Ok(number.map(|number| number.to_string()));
    }
    row.try_get_unchecked(index).map(lossy_text)
}

fn generated_key(summary: &MySqlQueryResult) -> Option<u64> {
    match summary.last_insert_id() {
        0 => None,
        key => Some(key),
    }
}

fn to_error(error: sqlx::Error) -> Error {
    convert_error(error, error_kind)
}

/// Classifies by MySQL's error number, or else by the class of the SQLSTATE.
fn error_kind(error: &dyn DatabaseError) -> ErrorKind {
    let number = error
        .try_downcast_ref::<MySqlDatabaseError>()
        .map_or(0, MySqlDatabaseError::number);
    let sqlstate = error.code().unwrap_or_default();
    let class = sqlstate.get(..2).unwrap_or_default();
    match (number, class) {
        (1062 | 1586, _) => ErrorKind::Duplicate,
        (1216 | 1217 | 1451 | 1452, _) => ErrorKind::Referenced,
        // Truncation, a missing or incorrect value, a trigger's SIGNAL, a check constraint.
        (1265 | 1364 | 1366 | 1423 | 1644 | 3819, _) | (_, "22" | "23" | "44") => {
            ErrorKind::Rejected
        }
        // MySQL cannot convert a parameter to its column's character set.
        (3988, _) => ErrorKind::Rejected,
        // The table, the server, the transaction or InnoDB is read-only.
        (1036 | 1290 | 1792 | 1836 | 1874, _) => ErrorKind::ReadOnly,
        // The row changed since it was read, or a deadlock on rows or on named locks.
        (1020 | 1213 | 3058, _) => ErrorKind::Contended,
        // The connection was killed, or was idle for too long.
        (1927 | 4031, _) | (_, "08") => ErrorKind::Disconnected,
        // The sign-in, the database, syntax or privileges.
        (_, "28" | "3D" | "42") => ErrorKind::Misconfigured,
        // A view, or one of its columns, cannot be written.
        (1288 | 1348 | 1393..=1395 | 1471, _) => ErrorKind::Misconfigured,
        // Collations that cannot be compared, or `binlog_format=STATEMENT`.
        (1267 | 1270 | 1271 | 1665, _) => ErrorKind::Misconfigured,
        _ => ErrorKind::Unavailable,
    }
}

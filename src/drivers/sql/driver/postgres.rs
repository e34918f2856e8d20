//! The PostgreSQL driver, built on sqlx.

use async_trait::async_trait;
use sqlx::error::DatabaseError;
use sqlx::postgres::{PgConnectOptions, PgConnection, PgRow, PgSslMode, PgTypeInfo};
use sqlx::{AssertSqlSafe, Column, ConnectOptions, Executor, Row, TypeInfo};
use uuid::Uuid;

use super::sqlx_support::{
    connect_error, convert_error, invalid_url, lossy_text, prepare_statement, run_statement,
};
use super::{Connector, Driver, Parameter, Reply, ResultColumn};
use crate::drivers::sql::{Error, ErrorKind, Options};

pub struct PostgresConnector {
    options: PgConnectOptions,
}

impl PostgresConnector {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let mut options: PgConnectOptions = settings.url.parse().map_err(invalid_url)?;
        if let Some(password) = settings.password {
            options = options.password(password);
        }
        if options.get_application_name().is_none() {
            options = options.application_name("scimgate");
        }
        Ok(Self {
            options: options.disable_statement_logging(),
        })
    }
}

#[async_trait]
impl Connector for PostgresConnector {
    async fn connect(&self) -> Result<Box<dyn Driver>, Error> {
        let may_use_tls = !matches!(self.options.get_ssl_mode(), PgSslMode::Disable);
        let connected = self.options.connect().await;
        let connection = connected.map_err(|error| connect_error(error, may_use_tls, to_error))?;
        Ok(Box::new(connection))
    }
}

#[async_trait]
impl Driver for PgConnection {
    async fn run(&mut self, text: String, parameters: &[Parameter]) -> Result<Reply, Error> {
        let reply = run_statement!(self, text, parameters, cell_text, |_| None).await;
        reply.map_err(to_error)
    }

    async fn prepare(
        &mut self,
        text: String,
        parameters: &[Parameter],
    ) -> Result<Vec<ResultColumn>, Error> {
        let columns = prepare_statement(self, text, parameters, type_number).await;
        columns.map_err(to_error)
    }

    async fn script(&mut self, text: &str) -> Result<(), Error> {
        let script = sqlx::raw_sql(AssertSqlSafe(text.to_owned()));
        self.execute(script).await.map_err(to_error)?;
        Ok(())
    }
}

/// Generated statements cast what they select to text, except for counts. The operator's own may
/// return a key as it is.
fn cell_text(row: &PgRow, index: usize) -> Result<Option<String>, sqlx::Error> {
    Ok(match row.column(index).type_info().name() {
        "INT2" | "INT4" | "INT8" => {
            let number: Option<i64> = row.try_get_unchecked(index)?;
            number.map(|number| number.to_string())
        }
        "UUID" => {
            let bytes: Option<&[u8]> = row.try_get_unchecked(index)?;
            let uuid = bytes.and_then(|bytes| Uuid::from_slice(bytes).ok());
            uuid.map(|uuid| uuid.to_string())
        }
        _ => lossy_text(row.try_get_unchecked(index)?),
    })
}

fn type_number(type_info: &PgTypeInfo) -> String {
    type_info.oid().map_or(0, |oid| oid.0).to_string()
}

fn to_error(error: sqlx::Error) -> Error {
    convert_error(error, error_kind)
}

/// Classifies by SQLSTATE, whose first two characters are its class.
fn error_kind(error: &dyn DatabaseError) -> ErrorKind {
    let code = error.code().unwrap_or_default();
    let class = code.get(..2).unwrap_or_default();
    match (code.as_ref(), class) {
        // A unique or an exclusion constraint.
        ("23505" | "23P01", _) => ErrorKind::Duplicate,
        ("23503" | "23001", _) => ErrorKind::Referenced,
        // A procedure's RAISE; bad data, another constraint, a view's check option, a size limit.
        (_, "P0" | "45" | "22" | "23" | "44" | "54") => ErrorKind::Rejected,
        // A deadlock or a serialization failure.
        (_, "40") => ErrorKind::Contended,
        // The server shut down, or ended an idle session.
        ("57P01" | "57P02" | "57P05" | "25P03", _) | (_, "08") => ErrorKind::Disconnected,
        // An unsupported feature, the sign-in, the database or schema, syntax or privileges.
        (_, "0A" | "28" | "3D" | "3F" | "42") => ErrorKind::Misconfigured,
        // A view cannot be written, or another object is unfit for the statement.
        ("55000", _) => ErrorKind::Misconfigured,
        _ => ErrorKind::Unavailable,
    }
}

//! The PostgreSQL driver, built on sqlx.

mod session;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use sqlx::encode::IsNull;
use sqlx::error::{BoxDynError, DatabaseError};
use sqlx::postgres::{
    PgArgumentBuffer, PgConnectOptions, PgConnection, PgRow, PgSslMode, PgTypeInfo,
};
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Encode, Executor, Postgres, Row, Type, TypeInfo,
};
use tokio::sync::Mutex;
use uuid::Uuid;

use super::sqlx_support::{
    connect_error, convert_error, invalid_url, prepare_statement, run_statement,
};
use super::{Connector, Driver, Parameter, Reply, ResultColumn};
use crate::drivers::sql::url_options::{Protection, UrlOptions};
use crate::drivers::sql::{Encoding, Error, ErrorKind, Options};
use session::{SQL_ASCII, Session, Settings, UTF8, read_repertoire};

pub struct PostgresConnector {
    options: PgConnectOptions,
    settings: Settings,
    is_owned: bool,
    /// As the last connection found it.
    is_behind_pooler: AtomicBool,
    /// The last one that was read, with its name. Reading one can take a second.
    limited_encoding: Mutex<Option<(String, Encoding)>>,
}

struct PostgresDriver {
    connection: PgConnection,
    /// `None` on a direct connection.
    transaction_settings: Option<String>,
    encoding: Encoding,
    is_owned: bool,
}

/// A parameter of type `text`, which in `SQL_ASCII` need not be UTF-8.
struct TextBytes<'a>(Cow<'a, [u8]>);

impl PostgresConnector {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let mut options: PgConnectOptions = settings.url.parse().map_err(invalid_url)?;
        if let Some(password) = settings.password {
            options = options.password(password);
        }
        if options.get_application_name().is_none() {
            options = options.application_name("scimgate");
        }

        let url_options = UrlOptions::parse(settings.url)?;
        options = match url_options.protection {
            Protection::VerifyCa => options.ssl_mode(PgSslMode::VerifyCa),
            Protection::VerifyName => options.ssl_mode(PgSslMode::VerifyFull),
            Protection::None | Protection::Encrypted => options,
        };
        if url_options.has_system_ca {
            options = options.ssl_root_cert_from_pem(Vec::new());
        }

        // PgBouncer refuses this as a start-up parameter, so it is among the settings.
        options = options.extra_float_digits(None);
        Ok(Self {
            options: options.disable_statement_logging(),
            settings: Settings::new(settings.timeout),
            is_owned: settings.owned,
            is_behind_pooler: AtomicBool::new(false),
            limited_encoding: Mutex::default(),
        })
    }

    /// Without a cache of statements, sqlx gives none a name, so none stays on the server.
    async fn open(&self, has_cache: bool) -> Result<(PgConnection, Session), Error> {
        let mut options = self.options.clone();
        if !has_cache {
            options = options.statement_cache_capacity(0);
        }
        let may_use_tls = !matches!(options.get_ssl_mode(), PgSslMode::Disable);
        let connected = options.connect().await;
        let mut connection =
            connected.map_err(|error| connect_error(error, may_use_tls, to_error))?;
        let session = self.settings.apply(&mut connection).await?;
        self.is_behind_pooler
            .store(!session.is_direct, Ordering::Relaxed);
        Ok((connection, session))
    }

    async fn encoding(&self, name: &str, connection: &mut PgConnection) -> Result<Encoding, Error> {
        match name {
            UTF8 => return Ok(Encoding::Unicode),
            SQL_ASCII => return Ok(Encoding::Bytes),
            _ => {}
        }

        let mut known = self.limited_encoding.lock().await;
        if let Some((known_name, encoding)) = &*known
            && known_name == name
        {
            return Ok(encoding.clone());
        }
        let repertoire = read_repertoire(connection).await?;
        let encoding = repertoire.map_or(Encoding::Unicode, |it| Encoding::Limited(Arc::new(it)));
        *known = Some((name.to_owned(), encoding.clone()));
        Ok(encoding)
    }
}

#[async_trait]
impl Connector for PostgresConnector {
    async fn connect(&self) -> Result<Box<dyn Driver>, Error> {
        let has_cache = !self.is_behind_pooler();
        let (mut connection, mut session) = self.open(has_cache).await?;
        if has_cache && !session.is_direct {
            // In session mode it holds a server connection, which the next one may need.
            drop(connection);
            (connection, session) = self.open(false).await?;
        }

        let encoding = self
            .encoding(&session.server_encoding, &mut connection)
            .await?;
        Ok(Box::new(PostgresDriver {
            connection,
            transaction_settings: (!session.is_direct).then(|| self.settings.transaction_script()),
            encoding,
            is_owned: self.is_owned,
        }))
    }

    fn is_behind_pooler(&self) -> bool {
        self.is_behind_pooler.load(Ordering::Relaxed)
    }
}

#[async_trait]
impl Driver for PostgresDriver {
    async fn run(&mut self, text: String, parameters: &[Parameter]) -> Result<Reply, Error> {
        let connection = &mut self.connection;
        let encoding = &self.encoding;
        let is_owned = self.is_owned;
        let may_keep = self.transaction_settings.is_none();
        let reply = run_statement!(
            connection,
            text,
            parameters,
            |row, index| cell_text(row, index, encoding, is_owned),
            |_| None,
            |text| TextBytes(encoding.encode(text, is_owned)),
            may_keep
        );
        reply.await.map_err(to_error)
    }

    async fn prepare(
        &mut self,
        text: String,
        parameters: &[Parameter],
    ) -> Result<Vec<ResultColumn>, Error> {
        let columns = prepare_statement(&mut self.connection, text, parameters, type_number).await;
        columns.map_err(to_error)
    }

    async fn script(&mut self, text: &str) -> Result<(), Error> {
        let script = sqlx::raw_sql(AssertSqlSafe(text.to_owned()));
        self.connection.execute(script).await.map_err(to_error)?;
        Ok(())
    }

    fn transaction_settings(&self) -> Option<&str> {
        self.transaction_settings.as_deref()
    }

    fn encoding(&self) -> Encoding {
        self.encoding.clone()
    }
}

impl Type<Postgres> for TextBytes<'_> {
    fn type_info() -> PgTypeInfo {
        <str as Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for TextBytes<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend_from_slice(&self.0);
        Ok(IsNull::No)
    }
}

/// Generated statements cast what they select to text, except for counts. The operator's own may
/// return a key as it is.
fn cell_text(
    row: &PgRow,
    index: usize,
    encoding: &Encoding,
    is_owned: bool,
) -> Result<Option<String>, sqlx::Error> {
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
        _ => {
            let bytes: Option<&[u8]> = row.try_get_unchecked(index)?;
            bytes.map(|bytes| encoding.decode(bytes, is_owned))
        }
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
        // The server is a standby, or is set to refuse writes.
        ("25006", _) => ErrorKind::ReadOnly,
        // The server shut down, or ended an idle session.
        ("57P01" | "57P02" | "57P05" | "25P03", _) | (_, "08") => ErrorKind::Disconnected,
        // An unsupported feature, the sign-in, the database or schema, syntax or privileges.
        (_, "0A" | "28" | "3D" | "3F" | "42") => ErrorKind::Misconfigured,
        // A view cannot be written, or another object is unfit for the statement.
        ("55000", _) => ErrorKind::Misconfigured,
        _ => ErrorKind::Unavailable,
    }
}

//! What the gateway sets on a PostgreSQL session, and what it must find out about it first.

use std::time::Duration;

use sqlx::postgres::{PgConnection, PgRow};
use sqlx::{AssertSqlSafe, Executor, Row};

use super::to_error;
use crate::drivers::sql::encoding::Repertoire;
use crate::drivers::sql::{Error, ErrorKind};

pub const UTF8: &str = "UTF8";
pub const SQL_ASCII: &str = "SQL_ASCII";

const MAX_TIMEOUT: Duration = Duration::from_secs(86_400);

/// True if the server itself got the parameters of our start-up message. A pooler opens its own
/// connections, and passes these on with `SET`.
const IS_DIRECT: &str = "(SELECT count(*) = 4 FROM pg_catalog.pg_settings WHERE source = 'client' \
     AND name IN ('application_name', 'client_encoding', 'DateStyle', 'TimeZone'))";

const REPERTOIRE_SCRIPT: &str = include_str!("repertoire.sql");

pub struct Session {
    /// If so, it has the settings. A pooler's server connection has none, since others use it too.
    pub is_direct: bool,
    pub server_encoding: String,
}

/// A list of calls to `set_config`.
pub struct Settings {
    for_session: String,
    for_transaction: String,
}

impl Settings {
    /// The server gives up when the gateway does, and frees the locks of a replica that vanished.
    pub fn new(timeout: Duration) -> Self {
        let statement_millis = timeout.min(MAX_TIMEOUT).as_millis();
        let idle_millis = 4 * statement_millis;
        let calls = |is_local: bool| {
            // With a client encoding of UTF8, one stray byte in `SQL_ASCII` fails a whole query.
            format!(
                "set_config('statement_timeout', '{statement_millis}', {is_local}), \
                 set_config('idle_in_transaction_session_timeout', '{idle_millis}', {is_local}), \
                 set_config('extra_float_digits', '2', {is_local}), \
                 CASE WHEN current_setting('server_encoding') = '{SQL_ASCII}' \
                 THEN set_config('client_encoding', '{SQL_ASCII}', {is_local}) END"
            )
        };
        Self {
            for_session: calls(false),
            for_transaction: calls(true),
        }
    }

    /// A statement that applies them until the transaction ends.
    pub fn transaction_script(&self) -> String {
        format!("SELECT {}", self.for_transaction)
    }

    /// Applies them to the session if it is ours alone, in the round trip that finds that out.
    pub async fn apply(&self, connection: &mut PgConnection) -> Result<Session, Error> {
        match self.apply_if(IS_DIRECT, connection).await {
            // The account may not read `pg_settings`. What suits a pooler is safe anywhere.
            Err(error) if error.kind == ErrorKind::Misconfigured => {
                self.apply_if("false", connection).await
            }
            result => result,
        }
    }

    async fn apply_if(
        &self,
        condition: &str,
        connection: &mut PgConnection,
    ) -> Result<Session, Error> {
        let query = format!(
            "SELECT CASE WHEN {condition} THEN concat({}) END, current_setting('server_encoding')",
            self.for_session
        );
        let rows = fetch(connection, query).await?;
        Ok(Session {
            is_direct: cell(&rows, 0).is_some(),
            server_encoding: cell(&rows, 1).unwrap_or_default(),
        })
    }
}

/// Asks which characters the database's encoding has. `None` if the account may not use PL/pgSQL.
pub async fn read_repertoire(connection: &mut PgConnection) -> Result<Option<Repertoire>, Error> {
    let rows = match fetch(connection, REPERTOIRE_SCRIPT.to_owned()).await {
        Err(error) if error.kind == ErrorKind::Misconfigured => return Ok(None),
        result => result?,
    };
    let bytes = |index| hex::decode(cell(&rows, index).unwrap_or_default()).unwrap_or_default();
    Ok(Some(Repertoire {
        characters: String::from_utf8_lossy(&bytes(0)).chars().collect(),
        unassigned_bytes: bytes(1),
    }))
}

/// Uses the simple protocol, which leaves nothing on the server.
async fn fetch(connection: &mut PgConnection, script: String) -> Result<Vec<PgRow>, Error> {
    let script = sqlx::raw_sql(AssertSqlSafe(script));
    connection.fetch_all(script).await.map_err(to_error)
}

/// A cell of the first row.
fn cell(rows: &[PgRow], index: usize) -> Option<String> {
    rows.first()?.try_get_unchecked(index).ok()?
}

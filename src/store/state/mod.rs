//! The gateway's own records: what a backend cannot hold, in SQLite or PostgreSQL.

mod accounts;
mod leases;
mod log;
mod migrations;
mod outbox;
mod pending_creates;
mod resource_state;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OnceCell;

pub use crate::drivers::sql::Error;
use crate::drivers::sql::{Connection, Database, Options, Reply, Row, Sql};
pub use accounts::{Account, AccountStatus};
pub use log::{LogQuery, LogRow};
pub use outbox::{Job, Outbox, OutboxKey};
pub use resource_state::{Lifecycle, ResourceState};

pub const DEFAULT_URL: &str = "sqlite://scimgate-state.db";
/// For replicas that have no store to share, so that none can keep anything by itself.
const NONE: &str = "none";
const CONNECTIONS: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(10);

pub struct StateStore {
    database: Arc<Database>,
    /// For SQLite. It is created by the first write, and reads as empty until then.
    file: Option<PathBuf>,
    migrated: OnceCell<()>,
    is_off: bool,
}

/// One tenant's part of the store.
#[derive(Clone)]
pub struct TenantStore {
    store: Arc<StateStore>,
    tenant: String,
}

impl StateStore {
    pub fn new(url: &str) -> Result<Self, String> {
        if url == NONE {
            return Self::new("sqlite://none").map(|store| Self {
                is_off: true,
                ..store
            });
        }
        if !["sqlite:", "postgres:", "postgresql:"]
            .iter()
            .any(|scheme| url.starts_with(scheme))
        {
            return Err(
                "the state store's URL is `sqlite://PATH`, `postgres://...` or `none`".into(),
            );
        }
        let database =
            Database::new(Options { url, password: None, connections: CONNECTIONS, timeout: TIMEOUT, owned: true })
                .map_err(
                    |_| "the state store's URL is not valid; percent-encode `@`, `/`, `?` and `#` in its password",
                )?;
        Ok(Self {
            file: database.file().map(PathBuf::from),
            database: Arc::new(database),
            migrated: OnceCell::new(),
            is_off: false,
        })
    }

    pub fn for_tenant(self: &Arc<Self>, tenant: &str) -> TenantStore {
        TenantStore {
            store: Arc::clone(self),
            tenant: tenant.to_owned(),
        }
    }

    pub fn is_off(&self) -> bool {
        self.is_off
    }

    /// Whether replicas on other machines can use it too.
    pub fn is_shared(&self) -> bool {
        self.file.is_none()
    }

    /// SQLite's file, if nothing has needed it yet.
    pub fn missing_file(&self) -> Option<&PathBuf> {
        self.file
            .as_ref()
            .filter(|file| !self.migrated.initialized() && matches!(file.try_exists(), Ok(false)))
    }

    /// Whether it can be reached and understood. It writes nothing.
    pub async fn verify(&self) -> Result<(), Error> {
        if self.is_off || self.missing_file().is_some() {
            return Ok(());
        }
        let mut connection = self.database.connect().await?;
        if crate::drivers::sql::Table::read(&mut connection, "scimgate_migrations")
            .await?
            .is_some()
        {
            migrations::format(&mut connection).await?;
        }
        Ok(())
    }

    async fn connect(&self) -> Result<Connection, Error> {
        if self.is_off {
            return Err(crate::drivers::sql::ErrorKind::Misconfigured
                .with_cause("this needs a state store, and `--state` is `none`"));
        }
        let mut connection = self.database.connect().await?;
        self.migrated
            .get_or_try_init(|| migrations::run(&mut connection, self.database.dialect.as_ref()))
            .await?;
        Ok(connection)
    }

    async fn read(&self, query: &Sql) -> Result<Vec<Row>, Error> {
        if self.is_off || self.missing_file().is_some() {
            return Ok(Vec::new());
        }
        Ok(self.connect().await?.run(query).await?.rows)
    }

    /// All of the statements or none. Gives the reply to the last.
    async fn write(&self, statements: &[Sql]) -> Result<Reply, Error> {
        let mut connection = self.connect().await?;
        if let ([statement], true) = (statements, self.is_shared()) {
            return connection.run(statement).await;
        }
        connection.begin().await?;
        let mut reply = Reply::default();
        for statement in statements {
            reply = connection.run(statement).await?;
        }
        connection.commit().await.map(|()| reply)
    }

    /// Milliseconds since 1970 on the store's clock, which all replicas share.
    fn now(&self) -> Sql {
        Sql::trusted(match self.file {
            Some(_) => "CAST(unixepoch('subsec') * 1000 AS INTEGER)",
            None => "CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)",
        })
    }
}

fn milliseconds(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// PostgreSQL's text cannot hold NUL, which a client may put in an id.
fn storable(text: &str) -> Sql {
    text.replace('\0', "\u{FFFD}").into()
}

/// The row's cells, with empty text for null.
fn texts<const N: usize>(row: Row) -> [String; N] {
    let mut cells = row.into_iter();
    std::array::from_fn(|_| cells.next().flatten().unwrap_or_default())
}

//! A database: its dialect and driver, chosen by the URL's scheme, and its connection pool.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::connection::Link;
use super::driver::{self, Connector};
use super::{Connection, Dialect, Error, ErrorKind, dialect};
use crate::drivers::pool::{Pool, PoolPermit};

const POOLER_POLL: Duration = Duration::from_millis(250);

/// A task that opens a connection and adds it to the pool.
type Opening = AbortOnDropHandle<Result<(), Error>>;

#[derive(Debug, Clone, Copy)]
pub struct Options<'a> {
    pub url: &'a str,
    /// Overrides the password in the URL.
    pub password: Option<&'a str>,
    /// The size of the pool.
    pub connections: usize,
    /// The limit for connecting, and for each statement.
    pub timeout: Duration,
    /// The database is the gateway's own, so it may be created and tuned.
    pub owned: bool,
}

pub struct Database {
    pub dialect: Arc<dyn Dialect>,
    pub(super) timeout: Duration,
    connector: Box<dyn Connector>,
    pool: Pool<Link>,
    /// Those that no caller waits for. They are kept for the next, because PgBouncer counts a
    /// waiting client against its limit even after it has hung up.
    openings: parking_lot::Mutex<Vec<Opening>>,
    /// Held for the length of a transaction, where a transaction locks the whole database.
    /// SQLite's writers poll for that lock, so queueing them here is faster, and fair.
    write_lock: Option<Arc<Mutex<()>>>,
}

impl Database {
    /// Does not connect yet. The error never quotes the URL, which may hold a password.
    pub fn new(options: Options<'_>) -> Result<Self, String> {
        let scheme = options.url.split(':').next().unwrap_or_default();
        match scheme {
            "postgres" | "postgresql" => Ok(Self::from_parts(
                dialect::Postgres,
                driver::PostgresConnector::new(options)?,
                options,
            )),
            "mysql" | "mariadb" => Ok(Self::from_parts(
                dialect::MySql::new(options.timeout),
                driver::MySqlConnector::new(options)?,
                options,
            )),
            "sqlite" => Ok(Self::from_parts(
                dialect::Sqlite,
                driver::SqliteConnector::new(options)?,
                options,
            )),
            _ => Err(
                "a database URL starts with `postgres://`, `mysql://`, `mariadb://` or `sqlite://`"
                    .into(),
            ),
        }
    }

    fn from_parts(
        dialect: impl Dialect + 'static,
        connector: impl Connector + 'static,
        options: Options<'_>,
    ) -> Self {
        let write_lock = (!dialect.has_row_locks()).then(Arc::default);
        Self {
            dialect: Arc::new(dialect),
            timeout: options.timeout,
            connector: Box::new(connector),
            pool: Pool::new(options.connections),
            openings: parking_lot::Mutex::default(),
            write_lock,
        }
    }

    /// The file that holds the database, unless it is on a server.
    pub fn file(&self) -> Option<&Path> {
        self.connector.file()
    }

    /// Takes a connection from the pool. If none is idle, the first statement opens one.
    pub async fn connect(self: &Arc<Self>) -> Result<Connection, Error> {
        let lease = timeout(self.timeout, self.pool.acquire())
            .await
            .map_err(|_| ErrorKind::Unavailable.with_cause("all connections stayed busy"))?;
        Ok(Connection::new(Arc::clone(self), lease))
    }

    /// Gets a connection when none is idle.
    pub(super) async fn open_or_take(
        self: &Arc<Self>,
        lease: &PoolPermit<Link>,
    ) -> Result<Link, Error> {
        // Another connection may be the first to notice the pooler.
        if !self.connector.is_behind_pooler() {
            tokio::select! {
                opened = self.open() => return opened,
                () = self.pooler_noticed() => {}
            }
        }
        self.take_first_ready(lease).await
    }

    async fn pooler_noticed(&self) {
        loop {
            sleep(POOLER_POLL).await;
            if self.connector.is_behind_pooler() {
                return;
            }
        }
    }

    /// A full pooler in session mode makes a new connection wait until another closes, which an idle
    /// one of ours does not. So one that is given back meanwhile serves instead.
    async fn take_first_ready(self: &Arc<Self>, lease: &PoolPermit<Link>) -> Result<Link, Error> {
        let mut idle = pin!(lease.wait_for_idle());
        loop {
            let mut opening = self.resume_opening();
            tokio::select! {
                biased;
                Some(link) = &mut idle => {
                    self.openings.lock().push(opening);
                    return Ok(link);
                }
                // After a success, the new connection has gone to a caller who waited longer.
                ended = &mut opening => {
                    ended.map_err(|error| ErrorKind::Unavailable.with_cause(error.to_string()))??;
                }
            }
        }
    }

    /// An opening that is still under way, or else a new one.
    fn resume_opening(self: &Arc<Self>) -> Opening {
        let mut openings = self.openings.lock();
        openings.retain(|opening| !opening.is_finished());
        openings.pop().unwrap_or_else(|| {
            let database = Arc::clone(self);
            AbortOnDropHandle::new(tokio::spawn(async move {
                database.pool.add(database.open().await?);
                Ok(())
            }))
        })
    }

    /// Opens a new connection and applies the dialect's session settings.
    async fn open(&self) -> Result<Link, Error> {
        let mut driver = self.connector.connect().await.map_err(failed_to_open)?;
        if let Some(settings) = self.dialect.session_settings() {
            driver.script(&settings).await.map_err(failed_to_open)?;
        }
        Ok(Link::new(driver))
    }

    /// Waits for this process's other transactions to end, if the database allows only one.
    pub(super) async fn lock_for_writing(&self) -> Result<Option<OwnedMutexGuard<()>>, Error> {
        let Some(lock) = &self.write_lock else {
            return Ok(None);
        };
        let guard = timeout(self.timeout, Arc::clone(lock).lock_owned())
            .await
            .map_err(|_| ErrorKind::Unavailable.with_cause("other writes took too long"))?;
        Ok(Some(guard))
    }
}

/// A failure to connect is never the fault of the request's data, whatever its error code.
fn failed_to_open(error: Error) -> Error {
    match error.kind {
        ErrorKind::Misconfigured => error,
        _ => ErrorKind::Unavailable.with_cause(error.message),
    }
}

//! A pooled connection: its timeouts, its transaction, and reconnecting after it breaks.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, timeout};

use super::driver::Driver;
use super::{Database, Dialect, Encoding, Error, ErrorKind, Reply, ResultColumn, Sql};
use crate::drivers::pool::PoolPermit;

/// After a failover, a connection that only reads would otherwise stay with the old server for ever.
const MAX_AGE: Duration = Duration::from_secs(300);

pub struct Connection {
    database: Arc<Database>,
    /// Taken out during a call, so that cancelling the call closes the connection.
    link: Option<Link>,
    lease: PoolPermit<Link>,
    in_transaction: bool,
    write_guard: Option<OwnedMutexGuard<()>>,
}

/// An open connection, as the pool holds it.
pub(super) struct Link {
    driver: Box<dyn Driver>,
    opened_at: Instant,
    /// It has been in the pool, so the URL may lead to another server by now.
    is_reused: bool,
}

#[derive(Clone, Copy)]
enum Request<'a> {
    Begin,
    Statement(&'a Sql),
    Prepare(&'a Sql),
    Script(&'a str),
}

impl Connection {
    pub(super) fn new(database: Arc<Database>, lease: PoolPermit<Link>) -> Self {
        Self {
            database,
            link: lease.take(),
            lease,
            in_transaction: false,
            write_guard: None,
        }
    }

    /// It is known once a statement has run.
    pub(super) fn encoding(&self) -> Encoding {
        let link = self.link.as_ref();
        link.map(|link| link.driver.encoding()).unwrap_or_default()
    }

    pub fn dialect(&self) -> &dyn Dialect {
        self.database.dialect.as_ref()
    }

    /// Runs one statement. Outside a transaction it must be safe to repeat, because it is sent
    /// again if the pooled connection turns out to be broken.
    pub async fn run(&mut self, statement: &Sql) -> Result<Reply, Error> {
        let reply = self.send(Request::Statement(statement)).await;
        reply.map_err(|error| {
            error
                .kind
                .with_cause(statement.loggable_message(&error.message))
        })
    }

    /// Has the database parse a statement without running it. Returns the columns of its result.
    pub async fn prepare(&mut self, statement: &Sql) -> Result<Vec<ResultColumn>, Error> {
        Ok(self.send(Request::Prepare(statement)).await?.columns)
    }

    /// Runs several statements that have no parameters, in one round trip.
    pub async fn script(&mut self, text: &str) -> Result<(), Error> {
        self.send(Request::Script(text)).await?;
        Ok(())
    }

    pub fn in_transaction(&self) -> bool {
        self.in_transaction
    }

    pub async fn begin(&mut self) -> Result<(), Error> {
        self.write_guard = self.database.lock_for_writing().await?;
        self.send(Request::Begin).await?;
        self.in_transaction = true;
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        let commit = self.dialect().commit();
        self.end_transaction(commit).await
    }

    pub async fn rollback(&mut self) {
        let rollback = self.dialect().rollback();
        // If this fails the connection is closed, which rolls back too.
        let _ = self.end_transaction(rollback).await;
    }

    async fn end_transaction(&mut self, script: &str) -> Result<(), Error> {
        if !self.in_transaction {
            return Ok(());
        }

        let result = self.script(script).await;
        if result.is_err() {
            self.link = None;
        }
        self.in_transaction = false;
        self.write_guard = None;
        result
    }

    async fn send(&mut self, request: Request<'_>) -> Result<Reply, Error> {
        let limit = self.database.timeout;
        match timeout(limit, self.send_or_reconnect(request)).await {
            Ok(reply) => reply,
            Err(_) => {
                // If the server hangs, each idle connection to it would cost a request of its own.
                if self.database.file().is_none() {
                    self.lease.clear();
                }
                Err(ErrorKind::Unavailable.with_cause(format!("no answer within {limit:?}")))
            }
        }
    }

    async fn send_or_reconnect(&mut self, request: Request<'_>) -> Result<Reply, Error> {
        if let Some(link) = self.link.take() {
            let is_reused = link.is_reused;
            let error = match self.send_on(link, request).await {
                Ok(reply) => return Ok(reply),
                Err(error) => error,
            };
            let is_demoted = error.kind == ErrorKind::ReadOnly && is_reused;
            if is_demoted && self.in_transaction {
                // A new connection may reach the new primary, so the transaction is worth repeating.
                return Err(ErrorKind::Contended.with_cause(error.message));
            }
            let is_broken = error.kind == ErrorKind::Disconnected;
            if self.in_transaction || !(is_broken || is_demoted) {
                return Err(error);
            }
        }

        if self.in_transaction {
            return Err(ErrorKind::Disconnected
                .with_cause("the connection was lost during the transaction"));
        }
        let link = self.database.open_or_take(&self.lease).await?;
        self.send_on(link, request).await
    }

    /// Keeps `link` for the next call, unless the error suggests that a new one would do better.
    async fn send_on(&mut self, mut link: Link, request: Request<'_>) -> Result<Reply, Error> {
        let dialect = self.database.dialect.as_ref();
        let needs_transaction = !self.in_transaction
            && link.driver.transaction_settings().is_some()
            && matches!(request, Request::Statement(_) | Request::Prepare(_));
        let reply = if needs_transaction {
            link.send_in_transaction(dialect, request).await
        } else {
            link.send(dialect, request).await
        };

        match reply.as_ref().err().map(|error| error.kind) {
            // Whatever befell this connection probably befell the idle ones too.
            Some(ErrorKind::Disconnected | ErrorKind::ReadOnly) => self.lease.clear(),
            Some(ErrorKind::Misconfigured) => {}
            // It is not known whether a transaction is open.
            Some(_) if matches!(request, Request::Begin) => {}
            _ => self.link = Some(link),
        }
        reply
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // A connection with an open transaction is closed, which rolls the transaction back.
        if let Some(mut link) = self.link.take()
            && !self.in_transaction
            && (link.opened_at.elapsed() < MAX_AGE || self.database.file().is_some())
        {
            link.is_reused = true;
            self.lease.give_back(link);
        }
    }
}

impl Link {
    pub fn new(driver: Box<dyn Driver>) -> Self {
        Self {
            driver,
            opened_at: Instant::now(),
            is_reused: false,
        }
    }

    async fn send(&mut self, dialect: &dyn Dialect, request: Request<'_>) -> Result<Reply, Error> {
        let driver = &mut self.driver;
        let mut reply = Reply::default();
        match request {
            Request::Begin => {
                let script = match driver.transaction_settings() {
                    Some(settings) => format!("{}; {settings}", dialect.begin()),
                    None => dialect.begin().to_owned(),
                };
                driver.script(&script).await?;
            }
            Request::Statement(statement) => {
                let text = statement.render(dialect);
                reply = driver.run(text, statement.parameters()).await?;
            }
            Request::Prepare(statement) => {
                let text = statement.render(dialect);
                reply.columns = driver.prepare(text, statement.parameters()).await?;
            }
            Request::Script(text) => driver.script(text).await?,
        }
        Ok(reply)
    }

    /// Sends a statement in a transaction of its own. Preparing it and running it are two round
    /// trips, and a pooler could otherwise send them to two server connections.
    async fn send_in_transaction(
        &mut self,
        dialect: &dyn Dialect,
        request: Request<'_>,
    ) -> Result<Reply, Error> {
        let as_broken = |error: Error| ErrorKind::Disconnected.with_cause(error.message);
        self.send(dialect, Request::Begin)
            .await
            .map_err(as_broken)?;

        let reply = self.send(dialect, request).await;
        match &reply {
            Ok(_) => self.driver.script(dialect.commit()).await?,
            Err(error) if error.kind == ErrorKind::Disconnected => {}
            Err(_) => {
                let rolled_back = self.driver.script(dialect.rollback()).await;
                rolled_back.map_err(as_broken)?;
            }
        }
        reply
    }
}

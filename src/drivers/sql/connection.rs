//! A pooled connection, its deadlines and its transaction.

use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::driver::{Driver, Reply};
use super::{Database, Error, ErrorKind, Sql};
use crate::drivers::pool::Lease;

pub struct Connection {
    database: Arc<Database>,
    /// Absent during a call, so that a cancelled call closes it.
    driver: Option<Driver>,
    lease: Lease<Driver>,
    in_transaction: bool,
    writing: Option<OwnedMutexGuard<()>>,
}

#[derive(Clone, Copy)]
enum Request<'a> {
    Statement(&'a Sql),
    Script(&'a str),
}

impl Connection {
    pub(super) fn new(database: Arc<Database>, lease: Lease<Driver>) -> Self {
        Self {
            database,
            driver: lease.take(),
            lease,
            in_transaction: false,
            writing: None,
        }
    }

    /// Outside a transaction, the statement must be safe to repeat.
    pub async fn run(&mut self, statement: &Sql) -> Result<Reply, Error> {
        let reply = self.send(Request::Statement(statement)).await;
        reply.map_err(|error| error.kind.with_cause(statement.scrub(error.message)))
    }

    pub async fn script(&mut self, text: &str) -> Result<(), Error> {
        self.send(Request::Script(text)).await.map(drop)
    }

    pub fn in_transaction(&self) -> bool {
        self.in_transaction
    }

    pub async fn begin(&mut self) -> Result<(), Error> {
        if let Some(writer) = &self.database.writer {
            let turn = timeout(self.database.timeout, Arc::clone(writer).lock_owned()).await;
            self.writing =
                Some(turn.map_err(|_| {
                    ErrorKind::Unavailable.with_cause("other writes took too long")
                })?);
        }
        self.script(self.database.dialect.begin()).await?;
        self.in_transaction = true;
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        self.end("COMMIT").await
    }

    pub async fn rollback(&mut self) {
        // If this fails the connection is closed, which rolls back too.
        let _ = self.end("ROLLBACK").await;
    }

    async fn end(&mut self, verb: &str) -> Result<(), Error> {
        if !self.in_transaction {
            return Ok(());
        }
        let ended = self
            .script(&format!(
                "{verb}{}",
                self.database.dialect.after_transaction()
            ))
            .await;
        self.driver.take_if(|_| ended.is_err());
        self.in_transaction = false;
        self.writing = None;
        ended
    }

    async fn send(&mut self, request: Request<'_>) -> Result<Reply, Error> {
        let limit = self.database.timeout;
        let reply = timeout(limit, self.send_on_live_connection(request)).await;
        reply.unwrap_or_else(|_| {
            Err(ErrorKind::Unavailable.with_cause(format!("no answer within {limit:?}")))
        })
    }

    async fn send_on_live_connection(&mut self, request: Request<'_>) -> Result<Reply, Error> {
        if let Some(driver) = self.driver.take() {
            match self.send_on(driver, request).await {
                Err(error) if error.kind == ErrorKind::Disconnected && !self.in_transaction => {
                    self.lease.clear()
                }
                reply => return reply,
            }
        }
        if self.in_transaction {
            return Err(ErrorKind::Disconnected
                .with_cause("the connection was lost during the transaction"));
        }
        let driver = Box::pin(self.database.dialect.connect())
            .await
            .map_err(|error| self.database.error(&error));
        // Whatever keeps a connection from opening, it is no fault of the request.
        let driver = driver.map_err(|error| match error.kind {
            ErrorKind::Misconfigured => error,
            _ => ErrorKind::Unavailable.with_cause(error.message),
        })?;
        self.send_on(driver, request).await
    }

    async fn send_on(&mut self, mut driver: Driver, request: Request<'_>) -> Result<Reply, Error> {
        let reply = match request {
            Request::Statement(statement) => driver.run(statement).await,
            Request::Script(text) => driver.script(text).await.map(|()| Reply::default()),
        };
        let reply = reply.map_err(|error| self.database.error(&error));
        if !reply.as_ref().is_err_and(|error| {
            matches!(
                error.kind,
                ErrorKind::Disconnected | ErrorKind::Misconfigured
            )
        }) {
            self.driver = Some(driver);
        }
        reply
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(driver) = self.driver.take().filter(|_| !self.in_transaction) {
            self.lease.give_back(driver);
        }
    }
}

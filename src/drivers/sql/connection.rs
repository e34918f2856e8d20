//! A pooled connection: its timeouts, its transaction, and reconnecting after it breaks.

use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::driver::Driver;
use super::{Database, Dialect, Error, ErrorKind, Reply, ResultColumn, Sql};
use crate::drivers::pool::PoolPermit;

pub struct Connection {
    database: Arc<Database>,
    /// Taken out during a call, so that cancelling the call closes the connection.
    driver: Option<Box<dyn Driver>>,
    lease: PoolPermit<Box<dyn Driver>>,
    in_transaction: bool,
    write_guard: Option<OwnedMutexGuard<()>>,
}

#[derive(Clone, Copy)]
enum Request<'a> {
    Statement(&'a Sql),
    Prepare(&'a Sql),
    Script(&'a str),
}

impl Connection {
    pub(super) fn new(database: Arc<Database>, lease: PoolPermit<Box<dyn Driver>>) -> Self {
        Self {
            database,
            driver: lease.take(),
            lease,
            in_transaction: false,
            write_guard: None,
        }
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
        let begin = self.dialect().begin();
        self.script(begin).await?;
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
            self.driver = None;
        }
        self.in_transaction = false;
        self.write_guard = None;
        result
    }

    async fn send(&mut self, request: Request<'_>) -> Result<Reply, Error> {
        let limit = self.database.timeout;
        match timeout(limit, self.send_or_reconnect(request)).await {
            Ok(reply) => reply,
            Err(_) => Err(ErrorKind::Unavailable.with_cause(format!("no answer within {limit:?}"))),
        }
    }

    async fn send_or_reconnect(&mut self, request: Request<'_>) -> Result<Reply, Error> {
        if let Some(driver) = self.driver.take() {
            let reply = self.send_on(driver, request).await;
            let is_broken = matches!(&reply, Err(error) if error.kind == ErrorKind::Disconnected);
            if !is_broken || self.in_transaction {
                return reply;
            }
            // Whatever broke this connection probably broke the idle ones too.
            self.lease.clear();
        }

        if self.in_transaction {
            return Err(ErrorKind::Disconnected
                .with_cause("the connection was lost during the transaction"));
        }
        let driver = self.database.open().await?;
        self.send_on(driver, request).await
    }

    /// Keeps `driver` for the next call, unless the error suggests that a new one would do better.
    async fn send_on(
        &mut self,
        mut driver: Box<dyn Driver>,
        request: Request<'_>,
    ) -> Result<Reply, Error> {
        let reply = match request {
            Request::Statement(statement) => {
                let text = statement.render(self.dialect());
                driver.run(text, statement.parameters()).await
            }
            Request::Prepare(statement) => {
                let text = statement.render(self.dialect());
                let columns = driver.prepare(text, statement.parameters()).await;
                columns.map(|columns| Reply {
                    columns,
                    ..Reply::default()
                })
            }
            Request::Script(text) => driver.script(text).await.map(|()| Reply::default()),
        };

        let error_kind = reply.as_ref().err().map(|error| error.kind);
        if !matches!(
            error_kind,
            Some(ErrorKind::Disconnected | ErrorKind::Misconfigured)
        ) {
            self.driver = Some(driver);
        }
        reply
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // A connection with an open transaction is closed, which rolls the transaction back.
        if let Some(driver) = self.driver.take()
            && !self.in_transaction
        {
            self.lease.give_back(driver);
        }
    }
}

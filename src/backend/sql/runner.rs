//! Runs statements on one connection, and counts, times and traces each.

use std::sync::Arc;

use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{Connection, Reply, Sql};
use crate::telemetry::CallRecorder;

/// How long a client is asked to wait after a lock timed out.
const RETRY_AFTER_SECS: u64 = 2;

pub struct Runner {
    connection: Connection,
    recorder: Arc<CallRecorder>,
}

impl Runner {
    pub fn new(connection: Connection, recorder: Arc<CallRecorder>) -> Self {
        Self {
            connection,
            recorder,
        }
    }

    pub async fn run(&mut self, statement: &Sql) -> Result<Reply, Error> {
        let call = self.connection.run(statement);
        Ok(self.recorder.call(statement, call).await?)
    }

    /// Runs a query that has taken its lock unless it returns something other than `1`.
    pub async fn lock(&mut self, statement: &Sql) -> Result<(), Error> {
        let rows = self.run(statement).await?.rows;
        let mut cells = rows.iter().flatten();
        if cells.all(|cell| cell.as_deref() == Some("1")) {
            return Ok(());
        }
        Err(ErrorKind::Busy(RETRY_AFTER_SECS)
            .with_cause("another write held the lock for too long"))
    }

    pub fn in_transaction(&self) -> bool {
        self.connection.in_transaction()
    }

    /// Does nothing if a transaction is open.
    pub async fn begin(&mut self) -> Result<(), Error> {
        if !self.in_transaction() {
            self.recorder
                .call(&"BEGIN", self.connection.begin())
                .await?;
        }
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        if !self.in_transaction() {
            return Ok(());
        }

        let result = self
            .recorder
            .call(&"COMMIT", self.connection.commit())
            .await;
        match result.map_err(Error::from) {
            // The server may have committed before the connection failed.
            Err(error) if error.is_outage() => {
                Err(ErrorKind::OutcomeUnknown.with_cause(error.cause))
            }
            result => result,
        }
    }

    pub async fn rollback(&mut self) {
        if self.in_transaction() {
            self.recorder
                .call(&"ROLLBACK", self.connection.rollback())
                .await;
        }
    }
}

//! Runs statements on one connection. The first lock or write begins a transaction.

use std::sync::Arc;

use async_trait::async_trait;

use super::error::missing_value;
use super::model::Model;
use super::write::{Step, shows_leftovers};
use crate::backend::{Error, ErrorKind, LockKey, Mutation, Session};
use crate::drivers::sql::{Connection, Reply, Sql};
use crate::record::{
    Capabilities, Change, Condition, Key, Layout, Page, PagePosition, Query, Record,
    ResourceTypeId, Start,
};
use crate::telemetry::CallRecorder;

/// How long a client is asked to wait after a lock timed out.
const RETRY_AFTER_SECS: u64 = 2;

pub struct SqlSession {
    connection: Connection,
    model: Arc<Model>,
    recorder: Arc<CallRecorder>,
}

impl SqlSession {
    pub fn new(connection: Connection, model: Arc<Model>, recorder: Arc<CallRecorder>) -> Self {
        Self {
            connection,
            model,
            recorder,
        }
    }

    /// Every statement of the session goes through here, to be counted, timed and traced.
    async fn run(&mut self, statement: &Sql) -> Result<Reply, Error> {
        let call = self.connection.run(statement);
        Ok(self.recorder.call(statement, call).await?)
    }

    async fn run_in_transaction(&mut self, statement: &Sql) -> Result<Reply, Error> {
        self.ensure_transaction().await?;
        self.run(statement).await
    }

    async fn ensure_transaction(&mut self) -> Result<(), Error> {
        if !self.connection.in_transaction() {
            self.recorder
                .call(&"BEGIN", self.connection.begin())
                .await?;
        }
        Ok(())
    }

    /// The key that the next row gets, if the database may have used it before.
    async fn next_reused_key(&mut self, type_id: ResourceTypeId) -> Result<Option<Key>, Error> {
        let Some(query) = self.model.highest_key_query(type_id) else {
            return Ok(None);
        };
        let highest = self.run_in_transaction(&query).await?.into_texts().next();
        let highest: Option<i128> = highest.and_then(|text| text.parse().ok());
        Ok(highest.map(|highest| Key(highest.saturating_add(1).to_string())))
    }

    /// Runs before a record gets the key. Afterwards, what was left could not be told from what a
    /// trigger gives every new record.
    async fn remove_leftovers(&mut self, type_id: ResourceTypeId, key: &Key) -> Result<(), Error> {
        if !self.model.capabilities.of(type_id).reuses_keys {
            return Ok(());
        }
        let Some(query) = self.model.leftovers_query(type_id, key) else {
            return Ok(());
        };
        if !self.has_leftovers(&query).await? {
            return Ok(());
        }

        self.run_steps(&self.model.plan_detach(type_id, key))
            .await?;
        if self.has_leftovers(&query).await? {
            return Err(Error::misconfigured(
                "rows of an earlier record with this key cannot be removed, and the new one would inherit them",
            ));
        }
        Ok(())
    }

    async fn has_leftovers(&mut self, query: &Sql) -> Result<bool, Error> {
        let found: Vec<String> = self.run_in_transaction(query).await?.into_texts().collect();
        Ok(shows_leftovers(&found))
    }

    async fn run_steps(&mut self, steps: &[Step]) -> Result<(), Error> {
        for step in steps {
            match step {
                Step::Run(statement) => {
                    self.run_in_transaction(statement).await?;
                }
                Step::Upsert { update, insert } => {
                    if self.run_in_transaction(update).await?.rows_affected == 0 {
                        self.run_in_transaction(insert).await?;
                    }
                }
                Step::AddLinks(insert) => {
                    let result = self.run_in_transaction(insert).await;
                    result.map_err(|error| match error.kind {
                        ErrorKind::Duplicate => ErrorKind::Contended.with_cause(error.cause),
                        _ => error,
                    })?;
                }
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Session for SqlSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        let statement = self.model.select(query);
        let rows = self.run(&statement).await?.rows;
        let records = rows
            .into_iter()
            .map(|row| self.model.decode(query, row))
            .collect::<Result<Vec<Record>, Error>>()?;

        let is_full = records.len() >= query.limit;
        let next = match records.last() {
            Some(last) if is_full => Some(Start::After(PagePosition::of(last, query))),
            _ => None,
        };
        Ok(Page { records, next })
    }

    async fn count(
        &mut self,
        type_id: ResourceTypeId,
        condition: &Condition,
    ) -> Result<usize, Error> {
        let statement = self.model.count(type_id, condition);
        let text = self.run(&statement).await?.into_texts().next();
        text.and_then(|text| text.parse().ok())
            .ok_or_else(|| ErrorKind::InvalidResponse.with_cause("the count is not a number"))
    }

    async fn lock(&mut self, keys: &[LockKey]) -> Result<(), Error> {
        self.ensure_transaction().await?;
        for key in keys {
            let Some(statement) = self.model.lock_statement(key) else {
                continue;
            };
            let rows = self.run(&statement).await?.rows;
            let is_granted = rows
                .iter()
                .flatten()
                .all(|cell| cell.as_deref() == Some("1"));
            if !is_granted {
                return Err(ErrorKind::Busy(RETRY_AFTER_SECS)
                    .with_cause("another write held the lock for too long"));
            }
        }
        Ok(())
    }

    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        self.model.describe(mutation)
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        let insert = self.model.plan_insert(type_id, change)?;
        let next_key = match &insert.key {
            Some(key) => Some(key.clone()),
            None => self.next_reused_key(type_id).await?,
        };
        if let Some(key) = &next_key {
            self.remove_leftovers(type_id, key).await?;
        }

        let result = self.run_in_transaction(&insert.statement).await;
        let reply =
            result.map_err(|error| self.model.explain_insert_error(type_id, change, error))?;
        let key = inserted_key(insert.key, reply)?;

        let steps = self.model.plan_related(type_id, &key, change)?;
        let result = self.run_steps(&steps).await;
        result.map_err(|error| self.model.explain_write_error(type_id, change, error))?;
        Ok(key)
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        let plan = self.model.plan_update(type_id, &before.key, change)?;
        if plan.key != before.key {
            self.remove_leftovers(type_id, &plan.key).await?;
        }

        let result = self.run_steps(&plan.steps).await;
        result.map_err(|error| self.model.explain_write_error(type_id, change, error))?;
        Ok(plan.key)
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        let steps = self.model.plan_delete(type_id, &before.key);
        self.run_steps(&steps).await
    }

    async fn run_deferred(&mut self) -> Result<(), Error> {
        if let Some(statement) = self.model.dialect.run_deferred()
            && self.connection.in_transaction()
        {
            self.run(&statement).await?;
        }
        Ok(())
    }

    fn has_visible_writes(&self) -> bool {
        false
    }

    async fn commit(&mut self) -> Result<(), Error> {
        if !self.connection.in_transaction() {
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

    async fn rollback(&mut self) {
        if self.connection.in_transaction() {
            self.recorder
                .call(&"ROLLBACK", self.connection.rollback())
                .await;
        }
    }
}

/// The key of a new row: the one that the insert wrote, or else the one that the database generated.
fn inserted_key(written: Option<Key>, reply: Reply) -> Result<Key, Error> {
    // SQLite lets a primary key be null.
    if reply.rows.iter().flatten().any(Option::is_none) {
        return Err(missing_value(Layout::KEY));
    }
    if let Some(key) = written {
        return Ok(key);
    }

    let reported = reply.generated_key.map(|key| key.to_string());
    let generated = reply.into_texts().next().or(reported);
    generated.map(Key).ok_or_else(|| {
        Error::misconfigured("the database generates no key, and no rule writes one")
    })
}

//! Runs statements on one connection. The first turn or write begins a transaction.

use std::sync::Arc;

use async_trait::async_trait;

use super::model::Model;
use super::modify::Step;
use crate::backend::{Error, ErrorKind, LockKey, Session};
use crate::drivers::sql::{Connection, Lock, Reply, Sql, sql};
use crate::record::{
    Capabilities, Change, Condition, Key, Layout, Page, PagePosition, Query, Record,
    ResourceTypeId, Start,
};
use crate::telemetry::CallRecorder;

pub struct SqlSession {
    pub connection: Connection,
    pub model: Arc<Model>,
    pub recorder: Arc<CallRecorder>,
}

impl SqlSession {
    async fn read(&mut self, statement: &Sql) -> Result<Reply, Error> {
        Ok(self
            .recorder
            .call(statement, self.connection.run(statement))
            .await?)
    }

    async fn write(&mut self, statement: &Sql) -> Result<Reply, Error> {
        self.begin().await?;
        let rehearsed = || {
            Ok(Reply {
                affected: 1,
                generated_key: Some(0),
                ..Reply::default()
            })
        };
        Ok(self
            .recorder
            .write(statement, self.connection.run(statement))
            .await
            .unwrap_or_else(rehearsed)?)
    }

    async fn begin(&mut self) -> Result<(), Error> {
        if !self.connection.in_transaction() && !self.recorder.is_dry_run() {
            self.recorder
                .call(&"BEGIN", self.connection.begin())
                .await?;
        }
        Ok(())
    }

    async fn perform(&mut self, steps: Vec<Step>) -> Result<(), Error> {
        for step in steps {
            let outcome = match &step {
                Step::Run(statement) | Step::Link(statement) => self.write(statement).await,
                Step::Upsert(update, insert) => match self.write(update).await {
                    Ok(reply) if reply.affected == 0 => self.write(insert).await,
                    outcome => outcome,
                },
            };
            outcome.map_err(|error| match (&step, &error.kind) {
                (Step::Link(_), ErrorKind::Duplicate) => {
                    ErrorKind::Contended.with_cause(error.cause)
                }
                _ => error,
            })?;
        }
        Ok(())
    }

    fn turn(&self, turn: &LockKey) -> Option<Sql> {
        let model = &self.model;
        match turn {
            LockKey::Links => None,
            LockKey::Record(link) => {
                let main = &model.entities[link.type_id].main;
                let lock = Sql::trusted(model.dialect.lock_rows(Lock::Change)?);
                Some(sql!(
                    "SELECT '1' FROM {} WHERE {}{}",
                    &main.table.sql,
                    model.own_row(link.type_id, &link.key),
                    lock
                ))
            }
            LockKey::Value(type_id, field, value) => {
                // By table, not by tenant, since tenants may share one.
                let (part, place) = model.locate(*type_id, *field)?;
                let name = format!("{}.{}={value}", part.table.sql, place.column().name);
                model
                    .dialect
                    .lock_number(xxhash_rust::xxh3::xxh3_64(name.as_bytes()).cast_signed())
            }
        }
    }
}

#[async_trait]
impl Session for SqlSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        let rows = self.read(&self.model.select(query)).await?.rows;
        let records: Vec<Record> = rows
            .into_iter()
            .map(|row| self.model.record(query, row))
            .collect::<Result<_, _>>()?;
        let next = records
            .last()
            .filter(|_| records.len() >= query.limit)
            .map(|last| Start::After(PagePosition::of(last, query)));
        Ok(Page { records, next })
    }

    async fn count(
        &mut self,
        type_id: ResourceTypeId,
        condition: &Condition,
    ) -> Result<usize, Error> {
        let rows = self
            .read(&sql!(
                "SELECT count(*) {}",
                self.model.filtered(type_id, condition)
            ))
            .await?
            .rows;
        let count = rows
            .first()
            .and_then(|row| row.first()?.as_ref()?.parse().ok());
        count.ok_or_else(|| ErrorKind::InvalidResponse.with_cause("the count is no number"))
    }

    async fn lock(&mut self, turns: &[LockKey]) -> Result<(), Error> {
        self.begin().await?;
        for statement in turns
            .iter()
            .filter_map(|turn| self.turn(turn))
            .collect::<Vec<_>>()
        {
            let rows = self.write(&statement).await?.rows;
            if rows
                .iter()
                .flatten()
                .any(|taken| taken.as_deref() != Some("1"))
            {
                return Err(
                    ErrorKind::Busy(2).with_cause("another write held the lock for too long")
                );
            }
        }
        Ok(())
    }

    async fn describe(
        &mut self,
        mutation: crate::backend::Mutation<'_>,
    ) -> Result<Vec<String>, Error> {
        use crate::backend::Mutation;
        // The recorder of a dry run lists each write instead of sending it.
        match mutation {
            Mutation::Create { type_id, change } => drop(self.create(type_id, change).await?),
            Mutation::Update {
                type_id,
                before,
                change,
            } => drop(self.update(type_id, before, change).await?),
            Mutation::Delete { type_id, before } => self.delete(type_id, before).await?,
        }
        Ok(Vec::new())
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        let (statement, chosen) = self.model.insert(type_id, change)?;
        let Reply {
            rows,
            generated_key,
            ..
        } = self
            .write(&statement)
            .await
            .map_err(|error| self.model.blame_insert(type_id, change, error))?;
        // SQLite lets a primary key be null.
        if rows.iter().flatten().any(Option::is_none) {
            return Err(Error::invalid_value(
                Layout::KEY,
                "is required by the backend".into(),
            ));
        }
        let generated = rows
            .into_iter()
            .flatten()
            .flatten()
            .next()
            .or(generated_key.map(|key| key.to_string()));
        let key = chosen.or(generated.map(Key));
        let key = key.ok_or_else(|| {
            Error::misconfigured("the database generates no key, and no rule writes one")
        })?;
        let related = self.model.update_related(type_id, &key, change)?;
        self.perform(related)
            .await
            .map_err(|error| self.model.blame(type_id, change, error))?;
        Ok(key)
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        let (mut steps, key) = self.model.update(type_id, &before.key, change)?;
        // Related rows go first unless the key moves, since the main row's change may take it out of scope.
        let position = if key == before.key { 0 } else { steps.len() };
        steps.splice(
            position..position,
            self.model.update_related(type_id, &key, change)?,
        );
        self.perform(steps)
            .await
            .map_err(|error| self.model.blame(type_id, change, error))?;
        Ok(key)
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        self.perform(self.model.delete(type_id, &before.key)).await
    }

    async fn commit(&mut self) -> Result<(), Error> {
        if !self.connection.in_transaction() {
            return Ok(());
        }
        match self
            .recorder
            .call(&"COMMIT", self.connection.commit())
            .await
            .map_err(Error::from)
        {
            Err(error) if error.is_outage() => {
                Err(ErrorKind::OutcomeUnknown.with_cause(error.cause))
            }
            outcome => outcome,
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

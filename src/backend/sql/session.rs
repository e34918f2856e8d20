//! One request's work on one connection. The first lock or write begins a transaction.

use std::sync::Arc;

use async_trait::async_trait;

use super::model::Model;
use super::read::Reader;
use super::runner::Runner;
use super::write::Writer;
use crate::backend::{Error, ErrorKind, LockKey, Mutation, Session};
use crate::record::{Capabilities, Change, Condition, Key, Page, Query, Record, ResourceTypeId};

pub struct SqlSession {
    pub runner: Runner,
    pub model: Arc<Model>,
}

impl SqlSession {
    fn reader(&mut self) -> Reader<'_, '_> {
        Reader {
            model: &self.model,
            runner: &mut self.runner,
        }
    }

    async fn writer(&mut self) -> Result<Writer<'_>, Error> {
        self.runner.begin().await?;
        Ok(Writer::new(&self.model, &mut self.runner))
    }
}

#[async_trait]
impl Session for SqlSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.reader().search(query).await
    }

    async fn count(
        &mut self,
        type_id: ResourceTypeId,
        condition: &Condition,
    ) -> Result<usize, Error> {
        let statement = self.model.count(type_id, condition);
        let text = self.runner.run(&statement).await?.into_texts().next();
        text.and_then(|text| text.parse().ok())
            .ok_or_else(|| ErrorKind::InvalidResponse.with_cause("the count is not a number"))
    }

    async fn lock(&mut self, keys: &[LockKey]) -> Result<(), Error> {
        self.runner.begin().await?;
        for key in keys {
            if let Some(statement) = self.model.lock_statement(key) {
                self.runner.lock(&statement).await?;
            }
        }
        Ok(())
    }

    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        Writer::describe(&self.model, &mut self.runner, mutation).await
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        self.model.refuse_marked_bytes(type_id, change)?;
        self.writer().await?.create(type_id, change).await
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        self.model.refuse_marked_bytes(type_id, change)?;
        self.writer()
            .await?
            .update(type_id, &before.key, change)
            .await
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        self.writer().await?.delete(type_id, &before.key).await
    }

    async fn run_deferred(&mut self) -> Result<(), Error> {
        if let Some(statement) = self.model.dialect.run_deferred()
            && self.runner.in_transaction()
        {
            self.runner.run(&statement).await?;
        }
        Ok(())
    }

    fn has_visible_writes(&self) -> bool {
        false
    }

    async fn commit(&mut self) -> Result<(), Error> {
        self.runner.commit().await
    }

    async fn rollback(&mut self) {
        self.runner.rollback().await;
    }
}

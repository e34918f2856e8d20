//! A session that reads but cannot write, for `explain` and `load --dry-run`.

use std::sync::Arc;

use async_trait::async_trait;

use super::{Error, Mutation, Session};
use crate::record::{
    Capabilities, Change, Condition, Key, Layout, Page, Query, Record, ResourceTypeId,
};
use crate::telemetry::CallRecorder;

/// Passes reads on to a real session, and turns each write into a call of `Session::describe`.
/// It never calls the real `lock`, `create`, `update`, `delete` or `commit`, so no backend can
/// forget to honour a dry run.
pub struct DryRun {
    session: Box<dyn Session>,
    recorder: Arc<CallRecorder>,
}

impl DryRun {
    pub fn new(session: Box<dyn Session>, recorder: &Arc<CallRecorder>) -> Self {
        Self {
            session,
            recorder: Arc::clone(recorder),
        }
    }

    async fn record(&mut self, mutation: Mutation<'_>) -> Result<(), Error> {
        for call in self.session.describe(mutation).await? {
            self.recorder.add_to_transcript(&call);
        }
        Ok(())
    }
}

fn key_after(change: &Change) -> Option<Key> {
    let value = change.value(Layout::KEY)?;
    Some(Key(value.text().into_owned()))
}

#[async_trait]
impl Session for DryRun {
    fn capabilities(&self) -> &Arc<Capabilities> {
        self.session.capabilities()
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.session.search(query).await
    }

    async fn count(
        &mut self,
        type_id: ResourceTypeId,
        condition: &Condition,
    ) -> Result<usize, Error> {
        self.session.count(type_id, condition).await
    }

    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        self.session.describe(mutation).await
    }

    /// The key is empty if the backend would have generated it.
    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        self.record(Mutation::Create { type_id, change }).await?;
        Ok(key_after(change).unwrap_or(Key(String::new())))
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        self.record(Mutation::Update {
            type_id,
            before,
            change,
        })
        .await?;
        Ok(key_after(change).unwrap_or_else(|| before.key.clone()))
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        self.record(Mutation::Delete { type_id, before }).await
    }

    fn has_visible_writes(&self) -> bool {
        false
    }

    async fn commit(&mut self) -> Result<(), Error> {
        Ok(())
    }

    async fn rollback(&mut self) {}
}

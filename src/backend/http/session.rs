//! One request's use of the API, split into the half that reads and the half that writes.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use super::cache::RequestCache;
use super::client::CallContext;
use super::model::Model;
use super::request::Values;
use super::response::Response;
use super::undo::UndoStep;
use crate::backend::{Error, LockKey, Mutation, Session};
use crate::record::source::http::Call;
use crate::record::{Capabilities, Change, Key, Page, Query, Record, ResourceTypeId};
use crate::telemetry::CallRecorder;

/// Reads from the API and plans writes. It cannot send one, since it has no [`WritePermit`].
pub struct Reader {
    pub model: Arc<Model>,
    pub recorder: Arc<CallRecorder>,
    pub cache: RequestCache,
    /// The longest that a call waits when the API has asked the gateway to back off.
    pub max_wait: Duration,
}

/// Needed to send a write. Only [`HttpSession::send`] makes one.
pub struct WritePermit(());

pub struct HttpSession {
    pub reader: Reader,
    /// An API has no transactions, so each write logs its inverse here, oldest first.
    pub undo_log: Vec<UndoStep>,
}

impl Reader {
    pub fn new(model: &Arc<Model>, recorder: &Arc<CallRecorder>) -> Self {
        Self {
            model: Arc::clone(model),
            recorder: Arc::clone(recorder),
            cache: RequestCache::new(&model.layouts),
            max_wait: model.client.timeout / 2,
        }
    }

    pub fn context(&self) -> CallContext<'_> {
        CallContext {
            recorder: &self.recorder,
            max_wait: self.max_wait,
        }
    }
}

impl HttpSession {
    pub fn new(reader: Reader) -> Self {
        Self {
            reader,
            undo_log: Vec::new(),
        }
    }

    pub fn model(&self) -> Arc<Model> {
        Arc::clone(&self.reader.model)
    }

    /// Sends a call that writes.
    pub async fn send(&self, call: &Call, values: &Values) -> Result<Response, Error> {
        let client = &self.reader.model.client;
        client
            .write(call, values, self.reader.context(), WritePermit(()))
            .await
    }
}

#[async_trait]
impl Session for HttpSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.reader.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.reader.read_page(query).await
    }

    /// The gateway has taken the locks. What was read before that may be out of date.
    async fn lock(&mut self, _keys: &[LockKey]) -> Result<(), Error> {
        self.reader.cache.clear();
        Ok(())
    }

    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        self.reader.describe(mutation).await
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        self.create_record(type_id, change).await
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        self.update_record(type_id, &before.key, change).await
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        let document = self.reader.require_document(type_id, &before.key).await?;
        self.delete_record(type_id, &document).await
    }

    fn has_visible_writes(&self) -> bool {
        !self.undo_log.is_empty()
    }

    async fn commit(&mut self) -> Result<(), Error> {
        self.undo_log.clear();
        Ok(())
    }

    async fn rollback(&mut self) {
        self.undo_all().await;
    }
}

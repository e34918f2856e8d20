//! One request's use of the directory, split into the half that reads and the half that writes.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;

use super::connections::LdapConnections;
use super::links::EntryNames;
use super::model::Model;
use super::protocol::Operation;
use super::status::LdapStatus;
use crate::backend::{Error, Mutation, Session};
use crate::record::{Capabilities, Change, Key, Page, Query, Record, RecordRef, ResourceTypeId};

/// Searches the directory and plans writes. It cannot send one, since it has no [`WritePermit`].
pub struct Reader {
    pub connections: LdapConnections,
    pub model: Arc<Model>,
    /// The names of the records that this session has looked up.
    pub known_names: HashMap<RecordRef, EntryNames>,
}

/// Needed to send a write. Only [`LdapSession::send`] makes one.
pub struct WritePermit(());

pub struct LdapSession {
    pub reader: Reader,
    /// LDAP has no transactions, so each write logs its inverse here, oldest first.
    undo_log: Vec<UndoStep>,
}

enum UndoStep {
    Send(Operation),
    /// A password was set. The old one was never read, so it cannot be restored.
    PasswordSet,
}

impl LdapSession {
    pub fn new(connections: LdapConnections, model: Arc<Model>) -> Self {
        Self {
            reader: Reader {
                connections,
                model,
                known_names: HashMap::new(),
            },
            undo_log: Vec::new(),
        }
    }

    /// Sends a write once. An error means that no result came; a refusal is in the status.
    pub async fn send(&mut self, operation: &Operation) -> Result<LdapStatus, Error> {
        let permit = WritePermit(());
        self.reader.connections.send(operation, permit).await
    }

    /// Has `rollback` send this operation.
    pub fn push_undo(&mut self, operation: Operation) {
        self.undo_log.push(UndoStep::Send(operation));
    }

    /// Has `rollback` log that a password stays changed.
    pub fn mark_password_set(&mut self) {
        self.undo_log.push(UndoStep::PasswordSet);
    }

    async fn undo(&mut self, operation: &Operation) -> Result<(), Error> {
        let status = self.send(operation).await?;
        // An overlay may have restored the link already.
        if status.is_stale_link() {
            return Ok(());
        }
        status.check_write()
    }
}

#[async_trait]
impl Session for LdapSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.reader.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.reader.read_page(query).await
    }

    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        self.reader.describe(mutation).await
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        self.create_entry(type_id, change).await
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        self.update_entry(type_id, before, change).await
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        self.delete_entry(type_id, before).await
    }

    fn has_visible_writes(&self) -> bool {
        !self.undo_log.is_empty()
    }

    async fn commit(&mut self) -> Result<(), Error> {
        self.undo_log.clear();
        Ok(())
    }

    async fn rollback(&mut self) {
        while let Some(step) = self.undo_log.pop() {
            let UndoStep::Send(operation) = step else {
                tracing::error!(
                    "a request failed after it had set a password, which cannot be undone"
                );
                continue;
            };
            if let Err(error) = self.undo(&operation).await {
                let step = if self.reader.model.has_secret_names() {
                    operation.name().to_owned()
                } else {
                    operation.to_string()
                };
                tracing::error!(
                    step,
                    %error,
                    "a request failed halfway, and this step of undoing it failed too"
                );
            }
        }
    }
}

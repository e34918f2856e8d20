//! Legacy systems behind one small trait. Nothing here knows SCIM.

mod bulkhead;
mod dry_run;
mod error;
mod finding;
mod http;
mod ldap;
mod settings;
mod sql;

use std::sync::Arc;

use async_trait::async_trait;

pub use bulkhead::{BackendLimits, Bulkhead, Checkout, QueuePermit};
pub use error::{Error, ErrorKind};
pub use finding::{Finding, Lookup};
pub use ldap::{DiscoveredSchema, LdapSettings, Sample, discover_schema};
pub use settings::{Settings, best_capabilities};

use crate::record::{
    Capabilities, Change, Condition, FieldId, Key, Page, Query, Record, RecordRef, ResourceTypeId,
};
use crate::telemetry::CallRecorder;

#[async_trait]
pub trait Backend: Send + Sync {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error>;

    /// Holds the layouts against what the backend has. It only reads.
    async fn inspect(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error>;

    /// Whether `Session::lock` holds off the sessions of every replica.
    fn has_locks(&self) -> bool {
        false
    }
}

/// One request's work. A session that writes ends with `commit` or `rollback`.
#[async_trait]
pub trait Session: Send {
    fn capabilities(&self) -> &Arc<Capabilities>;

    /// A result that the backend cut short is an error, never a short page.
    async fn search(&mut self, query: &Query) -> Result<Page, Error>;

    /// Only for a kind that pages.
    async fn count(
        &mut self,
        _kind: ResourceTypeId,
        _condition: &Condition,
    ) -> Result<usize, Error> {
        Err(ErrorKind::Unsupported("count").with_cause("the backend does not page"))
    }

    /// Waits for these turns, in order, and holds them until the session ends. A backend that cannot is called once the
    /// gateway has taken them.
    async fn lock(&mut self, _turns: &[LockKey]) -> Result<(), Error> {
        Ok(())
    }

    /// The calls that the mutation would make, one text each and with secrets masked, for a dry run.
    /// It may read, and must not write. It refuses what the real method would refuse before writing.
    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error>;

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error>;

    /// Returns the key, which the change may have altered. `before` was read in this session, with at least the
    /// members that the change names.
    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error>;

    /// The last write of its session, since it cannot always be undone.
    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error>;

    async fn commit(&mut self) -> Result<(), Error>;

    /// Undoes the session's writes, and logs any that it cannot.
    async fn rollback(&mut self);
}

/// The arguments of `Session::create`, `update` or `delete`.
#[derive(Debug, Clone, Copy)]
pub enum Mutation<'a> {
    Create {
        type_id: ResourceTypeId,
        change: &'a Change,
    },
    Update {
        type_id: ResourceTypeId,
        before: &'a Record,
        change: &'a Change,
    },
    Delete {
        type_id: ResourceTypeId,
        before: &'a Record,
    },
}

/// What concurrent writes must not do at the same time.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum LockKey {
    /// Making or breaking links, where nothing else keeps that apart from a delete. Taken before any other.
    Links,
    Record(RecordRef),
    /// Claiming a unique value, given in folded form.
    Value(ResourceTypeId, FieldId, String),
}

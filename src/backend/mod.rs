//! Legacy systems behind one small trait. Nothing here knows SCIM.

mod error;
mod finding;
mod guard;
mod http;
mod ldap;
mod settings;
mod sql;
mod watch;

use std::sync::Arc;

use async_trait::async_trait;

pub use error::{Error, Fault};
pub use finding::{Finding, Lookup};
pub use guard::{Bounds, Guard, Place, Visit};
pub use ldap::{LdapSettings, Sample, Survey, survey};
pub use settings::{Settings, best_abilities};
pub use watch::Watch;

use crate::record::{Abilities, Change, Condition, FieldId, Key, Kind, Link, Page, Query, Record};

#[async_trait]
pub trait Backend: Send + Sync {
    async fn open(&self, watch: &Arc<Watch>) -> Result<Box<dyn Session>, Error>;

    /// Holds the layouts against what the backend has. It only reads.
    async fn inspect(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error>;

    /// Whether `Session::take_turns` holds off the sessions of every replica.
    fn takes_turns(&self) -> bool {
        false
    }
}

/// One request's work. A session that writes ends with `commit` or `rollback`.
#[async_trait]
pub trait Session: Send {
    fn abilities(&self) -> &Arc<Abilities>;

    /// A result that the backend cut short is an error, never a short page.
    async fn search(&mut self, query: &Query) -> Result<Page, Error>;

    /// Only for a kind that pages.
    async fn count(&mut self, _kind: Kind, _condition: &Condition) -> Result<usize, Error> {
        Err(Fault::Unsupported("count").because("the backend does not page"))
    }

    /// Waits for these turns, in order, and holds them until the session ends. A backend that cannot is called once the
    /// gateway has taken them.
    async fn take_turns(&mut self, _turns: &[Turn]) -> Result<(), Error> {
        Ok(())
    }

    async fn create(&mut self, kind: Kind, change: &Change) -> Result<Key, Error>;

    /// Returns the key, which the change may have altered. `before` was read in this session, with at least the
    /// members that the change names.
    async fn update(&mut self, kind: Kind, before: &Record, change: &Change) -> Result<Key, Error>;

    /// The last write of its session, since it cannot always be undone.
    async fn delete(&mut self, kind: Kind, before: &Record) -> Result<(), Error>;

    async fn commit(&mut self) -> Result<(), Error>;

    /// Undoes the session's writes, and logs any that it cannot.
    async fn rollback(&mut self);
}

/// What concurrent writes must not do at the same time.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Turn {
    /// Making or breaking links, where nothing else keeps that apart from a delete. Taken before any other.
    Links,
    Record(Link),
    /// Claiming a unique value, given in folded form.
    Value(Kind, FieldId, String),
}

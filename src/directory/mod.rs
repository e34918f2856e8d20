//! One tenant's operations, for every backend and every edge.
//!
//! `read` and `write` are the two ways in. Both open a `Work`, which holds a backend session, and the other files
//! each give it one ability.

mod assemble;
mod bulk;
mod create;
mod cursor;
mod delete;
mod failure;
mod identity;
mod inspect;
mod listing_id;
mod plan;
mod read;
mod references;
mod roster;
mod search;
mod source;
mod turns;
mod unique;
mod update;
mod work;
mod write;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

pub use cursor::CursorKey;
pub use inspect::Division;
pub use read::{Answer, Read};
pub use source::{Followers, VIA};
pub use turns::{Leases, Locks, Referee};
pub use write::{Write, Written};

use crate::backend::{Guard, Watch};
use crate::cache::{Cache, Flights};
use crate::config::Place;
use crate::journal::{self, Entry, Journal};
use crate::limits::{Limiter, RetryAfter};
use crate::mapping::Mapping;
use crate::meter::Meter;
use crate::scim::discovery::Features;
use crate::scim::{Error, ErrorKind};
use crate::state::Ledger;

pub struct Directory {
    pub tenant: String,
    pub base_url: String,
    pub mapping: Arc<Mapping>,
    pub rules: Rules,
    pub guard: Guard,
    pub cache: Cache,
    pub flights: Flights<Result<Answer, Error>>,
    pub limiter: Arc<Limiter>,
    pub ledger: Ledger,
    pub referee: Referee,
    pub followers: Followers,
    pub cursor_key: CursorKey,
    pub journal: Arc<Journal>,
    pub log: journal::Settings,
    pub meter: Arc<Meter>,
    /// Where the tenant file describes the backend.
    pub backend_at: (PathBuf, Place),
}

/// What the tenant file says of how requests are handled.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
    pub compat: Compat,
    pub body_size: usize,
    pub page_size: usize,
    pub scan_size: usize,
    pub bulk_operations: usize,
}

#[derive(Debug, Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Compat {
    pub group_patch: GroupPatch,
    pub unknown_references: UnknownReferences,
}

/// The answer to a PATCH of a resource that has members.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GroupPatch {
    /// 204, as Entra wants.
    #[default]
    Empty,
    /// 200 with the group.
    Resource,
}

/// What becomes of a member or manager whose id names nobody.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum UnknownReferences {
    /// It is dropped and logged.
    #[default]
    Ignore,
    /// 400.
    Reject,
}

/// Who is asking.
#[derive(Debug, Clone)]
pub struct Caller {
    pub request_id: String,
    pub credential: Arc<str>,
    pub may_write: bool,
    pub watch: Arc<Watch>,
}

impl Directory {
    /// Okta asks for pages of this size, and assumes that it got them.
    const DEFAULT_PAGE_SIZE: usize = 100;

    /// Counts one request against the rate limit. `read_cached` does so by itself.
    pub async fn admit(&self) -> Result<(), Error> {
        self.admit_within(self.limiter.patience).await
    }

    async fn admit_within(&self, patience: Duration) -> Result<(), Error> {
        self.limiter
            .admit(patience)
            .await
            .map_err(|refusal| self.over_the_limit(refusal))
    }

    pub fn features(&self) -> Features {
        Features {
            patch: self
                .mapping
                .resources
                .iter()
                .any(|resource| resource.takes_changes),
            change_password: self.mapping.writes_passwords(),
            bulk_operations: self.rules.bulk_operations,
            body_size: self.rules.body_size,
            default_page_size: Self::DEFAULT_PAGE_SIZE.min(self.rules.page_size),
            max_page_size: self.rules.page_size,
        }
    }

    /// Logs a request that was refused before it became an operation.
    pub fn record_refusal(&self, caller: &Caller, action: &str, error: &Error) {
        self.record(
            caller,
            Entry {
                status: error.kind.status(),
                reason: error.detail.clone(),
                ..self.entry(caller, action)
            },
        );
    }

    pub fn record(&self, caller: &Caller, entry: Entry) {
        if caller.watch.rehearses() {
            caller.watch.note_dropped(entry.dropped)
        } else {
            self.journal.record(entry, self.log)
        }
    }

    fn over_the_limit(&self, RetryAfter(retry_after): RetryAfter) -> Error {
        self.meter
            .limited
            .fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        ErrorKind::RateLimited { retry_after }
            .because("This tenant has sent more requests than its rate limit allows.")
    }

    pub fn entry(&self, caller: &Caller, action: &str) -> Entry {
        Entry {
            time: jiff::Timestamp::now(),
            tenant: self.tenant.clone(),
            credential: caller.credential.to_string(),
            action: action.to_owned(),
            backend_ms: (caller.watch.spent().as_secs_f64() * 1e5).round() / 100.0,
            request_id: caller.request_id.clone(),
            ..Entry::default()
        }
    }
}

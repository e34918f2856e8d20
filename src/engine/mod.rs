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
mod locks;
mod operation;
mod plan;
mod read;
mod references;
mod search;
mod snapshot;
mod source;
mod unique;
mod update;
mod write;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

pub use cursor::CursorKey;
pub use inspect::TermPlan;
pub use locks::{Leases, LockManager, Locks};
pub use read::{CachedResponse, Read};
pub use source::{TargetNotifier, VIA};
pub use write::{Write, Written};

use crate::backend::Bulkhead;
use crate::config::Position;
use crate::mapping::Mapping;
use crate::scim::discovery::Features;
use crate::scim::{Error, ErrorKind};
use crate::store::cache::{Cache, SingleFlight};
use crate::store::limits::{Limiter, RetryAfter};
use crate::store::provisioning_log::{self, Entry, ProvisioningLog};
use crate::store::state::TenantStore;
use crate::telemetry::CallRecorder;
use crate::telemetry::metrics::TenantMetrics;

pub struct Engine {
    pub tenant: String,
    pub base_url: String,
    pub mapping: Arc<Mapping>,
    pub limits: RequestLimits,
    pub bulkhead: Bulkhead,
    pub cache: Cache,
    pub single_flight: SingleFlight<Result<CachedResponse, Error>>,
    pub limiter: Arc<Limiter>,
    pub tenant_store: TenantStore,
    pub lock_manager: LockManager,
    pub notifier: TargetNotifier,
    pub cursor_key: CursorKey,
    pub provisioning_log: Arc<ProvisioningLog>,
    pub log: provisioning_log::Settings,
    pub metrics: Arc<TenantMetrics>,
    /// Where the tenant file describes the backend.
    pub backend_position: (PathBuf, Position),
}

/// What the tenant file says of how requests are handled.
#[derive(Debug, Clone, Copy)]
pub struct RequestLimits {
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
    pub recorder: Arc<CallRecorder>,
}

impl Engine {
    /// Okta asks for pages of this size, and assumes that it got them.
    const DEFAULT_PAGE_SIZE: usize = 100;

    /// Counts one request against the rate limit. `read_cached` does so by itself.
    pub async fn admit(&self) -> Result<(), Error> {
        self.admit_within(self.limiter.max_wait).await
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
                .any(|resource| resource.is_updatable),
            change_password: self.mapping.writes_passwords(),
            bulk_operations: self.limits.bulk_operations,
            body_size: self.limits.body_size,
            default_page_size: Self::DEFAULT_PAGE_SIZE.min(self.limits.page_size),
            max_page_size: self.limits.page_size,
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
        if caller.recorder.is_dry_run() {
            caller.recorder.note_dropped(entry.dropped)
        } else {
            self.provisioning_log.record(entry, self.log)
        }
    }

    fn over_the_limit(&self, RetryAfter(retry_after): RetryAfter) -> Error {
        self.metrics
            .limited
            .fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        ErrorKind::RateLimited { retry_after }
            .with_detail("This tenant has sent more requests than its rate limit allows.")
    }

    pub fn entry(&self, caller: &Caller, action: &str) -> Entry {
        Entry {
            time: jiff::Timestamp::now(),
            tenant: self.tenant.clone(),
            credential: caller.credential.to_string(),
            action: action.to_owned(),
            backend_ms: (caller.recorder.spent().as_secs_f64() * 1e5).round() / 100.0,
            request_id: caller.request_id.clone(),
            ..Entry::default()
        }
    }
}

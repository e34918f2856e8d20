//! The provisioning log: an entry for each write, lookup by filter and refusal.
//!
//! An entry goes to standard output at once, and to the state store in batches that no request waits for.

mod keeper;

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use tokio::sync::{mpsc, oneshot};

use crate::config::Interval;
pub use crate::store::state::LogQuery;
use crate::store::state::{self, StateStore};
use keeper::Message;

/// Some seconds' worth at full speed. Past it, entries reach standard output alone.
const QUEUE: usize = 20_000;
/// The action of a request that was not admitted.
pub const SIGN_IN: &str = "sign-in";
pub const ACTIONS: [&str; 13] = [
    "create", "patch", "replace", "delete", "find", "get", "list", "bulk", "other", SIGN_IN,
    "send", "park", "sync",
];

/// This is a stored format, and that of `scimgate log --json`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub time: Timestamp,
    pub tenant: String,
    pub credential: String,
    pub action: String,
    pub resource_type: String,
    pub resource_id: String,
    pub changed: Vec<String>,
    pub dropped: Vec<String>,
    /// Empty unless the tenant has opted in. Nothing else here quotes a value.
    pub values: Map<String, Json>,
    pub status: u16,
    pub reason: String,
    pub backend_ms: f64,
    pub request_id: String,
}

/// The `log` section of a tenant file.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[schemars(rename = "Log")]
pub struct Settings {
    /// How long the state store keeps entries. By default 30d; with `0s` they go to standard output alone.
    pub keep: Interval,
    /// How many it keeps at most. By default 100000.
    pub entries: NonZeroU32,
    /// Whether entries show the values that changed, and those in filters. Secrets never appear.
    pub values: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            keep: Interval::seconds(30 * 86_400),
            entries: NonZeroU32::MIN.saturating_add(99_999),
            values: false,
        }
    }
}

#[derive(Default)]
pub struct ProvisioningLog {
    queue: Option<mpsc::Sender<Message>>,
    /// Entries that never reached the store.
    pub lost: Arc<AtomicU64>,
}

impl Entry {
    pub const COLUMNS: [&str; 13] = [
        "time",
        "tenant",
        "credential",
        "action",
        "resource_type",
        "resource_id",
        "changed",
        "dropped",
        "values",
        "status",
        "reason",
        "backend_ms",
        "request_id",
    ];

    pub fn cells(&self) -> [String; 13] {
        let Self {
            time,
            tenant,
            credential,
            action,
            resource_type,
            resource_id,
            status,
            reason,
            backend_ms,
            request_id,
            ..
        } = self.clone();
        let (changed, dropped, values) = (
            self.changed.join(", "),
            self.dropped.join(", "),
            self.values_text().unwrap_or_default(),
        );
        [
            time.to_string(),
            tenant,
            credential,
            action,
            resource_type,
            resource_id,
            changed,
            dropped,
            values,
            status.to_string(),
            reason,
            backend_ms.to_string(),
            request_id,
        ]
    }

    pub fn values_text(&self) -> Option<String> {
        (!self.values.is_empty()).then(|| Json::from(self.values.clone()).to_string())
    }

    /// What happened, in a line.
    pub fn summary(&self) -> String {
        let named = |label: &str, names: &[String]| {
            (!names.is_empty()).then(|| format!("{label} {}", names.join(", ")))
        };
        let changed = named(
            if self.is_failure() {
                "would have changed"
            } else {
                "changed"
            },
            &self.changed,
        );
        let parts = [
            Some(self.reason.trim_end_matches('.').to_owned()).filter(|it| !it.is_empty()),
            changed,
            named("dropped", &self.dropped),
            self.values_text(),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }

    pub fn is_failure(&self) -> bool {
        self.status >= 400
    }
}

impl ProvisioningLog {
    pub fn backed_by(store: Arc<StateStore>) -> Self {
        if store.is_off() {
            return Self::default();
        }
        let ((queue, waiting), lost) = (mpsc::channel(QUEUE), Arc::<AtomicU64>::default());
        tokio::spawn(keeper::keep(waiting, store, Arc::clone(&lost)));
        Self {
            queue: Some(queue),
            lost,
        }
    }

    pub fn record(&self, entry: Entry, settings: Settings) {
        fn unless_empty(text: &str) -> Option<&str> {
            Some(text).filter(|text| !text.is_empty())
        }
        tracing::info!(
            target: "provisioning",
            parent: None,
            tenant = entry.tenant,
            credential = unless_empty(&entry.credential),
            action = entry.action,
            resource_type = unless_empty(&entry.resource_type),
            resource_id = unless_empty(&entry.resource_id),
            changed = unless_empty(&entry.changed.join(", ")),
            dropped = unless_empty(&entry.dropped.join(", ")),
            values = entry.values_text(),
            status = entry.status,
            reason = unless_empty(&entry.reason),
            backend_ms = entry.backend_ms,
            request_id = entry.request_id,
        );
        let queue = self.queue.as_ref().filter(|_| !settings.keep.0.is_zero());
        if queue.is_some_and(|queue| {
            queue
                .try_send(Message::Entry(Box::new(entry), settings))
                .is_err()
        }) {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Waits until the store has been offered every entry so far.
    pub async fn flush(&self) {
        let (done, is_done) = oneshot::channel();
        if let Some(queue) = &self.queue {
            let _ = (queue.send(Message::Flush(done)).await, is_done.await);
        }
    }
}

/// The newest entries that match, newest first.
pub async fn read(store: &StateStore, query: &LogQuery) -> Result<Vec<Entry>, state::Error> {
    Ok(store
        .log(query)
        .await?
        .iter()
        .filter_map(|json| serde_json::from_str(json).ok())
        .collect())
}

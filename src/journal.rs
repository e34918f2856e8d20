//! The provisioning log: an entry for each write, lookup by filter and refusal.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Names attributes and never quotes their values.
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
    pub status: u16,
    pub reason: String,
    pub backend_ms: f64,
    pub request_id: String,
}

#[derive(Default)]
pub struct Journal {}

impl Journal {
    pub fn record(&self, entry: Entry) {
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
            status = entry.status,
            reason = unless_empty(&entry.reason),
            backend_ms = entry.backend_ms,
            request_id = entry.request_id,
        );
    }
}

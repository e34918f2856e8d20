//! A backend for tests, which keeps its records in memory.
//!
//! A test chooses its capabilities and makes its calls fail, so the engine's handling of any
//! backend can be tested in milliseconds. It is also the shortest example of a backend. Like a
//! directory or an API it has no transactions: a session undoes its writes itself.

mod data;
mod faults;
mod session;

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use serde::Deserialize;

pub use data::Store;
#[cfg(test)]
pub use faults::{Call, Failure, Fault};

use super::{Backend, Error, Finding, Lookup, Session};
use crate::record::{ByType, Capabilities, Layout, TypeCapabilities};
use crate::telemetry::CallRecorder;
use session::MemorySession;

/// The `memory` section of a tenant file. The flags are those of `TypeCapabilities`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct MemorySettings {
    /// Keeps the data in this JSON file, where a test in another process can see and change it.
    pub file: Option<PathBuf>,
    pub reuses_keys: bool,
    pub leaves_links: bool,
    pub lacks_row_locks: bool,
    pub lags: bool,
}

pub struct MemoryBackend {
    layouts: Arc<ByType<Layout>>,
    capabilities: Arc<Capabilities>,
    store: Arc<Store>,
}

impl MemoryBackend {
    pub fn new(settings: &MemorySettings, layouts: &Arc<ByType<Layout>>) -> Self {
        // No field can be searched, so the engine evaluates every filter itself.
        let of_each_type = TypeCapabilities {
            supports_boolean_logic: true,
            reuses_keys: settings.reuses_keys,
            leaves_dangling_links: settings.leaves_links,
            lacks_row_locks: settings.lacks_row_locks,
            is_eventually_consistent: settings.lags,
            ..TypeCapabilities::default()
        };
        let types = layouts.iter().map(|_| of_each_type.clone()).collect();

        Self {
            layouts: Arc::clone(layouts),
            capabilities: Arc::new(Capabilities { types }),
            store: Arc::new(Store::new(settings.file.clone())),
        }
    }

    #[cfg(test)]
    pub fn store(&self) -> Arc<Store> {
        Arc::clone(&self.store)
    }
}

#[async_trait]
impl Backend for MemoryBackend {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error> {
        Ok(Box::new(MemorySession::new(self, recorder)))
    }

    /// Any field can be stored, so only the file can be wrong.
    async fn inspect(&self, _lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        self.store.with(|_| Ok(Vec::new()))
    }
}

//! Tenants from their files, in a registry that is swapped whole when the files change.

mod build;
pub mod file;
mod loader;
mod mappings;
mod me;
mod salvage;
mod sources;

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;

pub use file::Network;
pub use loader::Loader;
pub use mappings::ready_mapping;
pub use me::SelfService;

use crate::auth::{Authenticator, Keyring};
use crate::config::Problems;
use crate::drivers::redis::Redis;
use crate::engine::{Engine, Locks};
use crate::store::cache;
use crate::store::provisioning_log::ProvisioningLog;
use crate::store::state;

pub struct Tenant {
    pub engine: Arc<Engine>,
    /// The tenant file, and where it describes the backend.
    pub backend_position: (std::path::PathBuf, crate::config::Position),
    pub targets: Vec<Arc<crate::outbound::Target>>,
    pub authenticator: Authenticator,
    /// Who may sign in to the console for this tenant.
    pub console: Authenticator,
    /// Empty if any address may call.
    pub networks: Vec<Network>,
}

pub fn is_valid_name(name: &str) -> bool {
    name.starts_with(|first| first != '.')
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// A tenant file and what came of it.
#[derive(Clone)]
pub struct TenantEntry {
    /// The last version that loaded, if any has.
    pub tenant: Option<Arc<Tenant>>,
    /// What is wrong with the files as they are now.
    pub problems: Problems,
    /// How often they have failed to load.
    pub failures: u64,
}

#[derive(Default)]
pub struct Registry(ArcSwap<HashMap<String, TenantEntry>>);

impl Registry {
    /// `None` for a name that has no file, and `Some(None)` for a tenant that has never loaded.
    pub fn get(&self, name: &str) -> Option<Option<Arc<Tenant>>> {
        self.0.load().get(name).map(|slot| slot.tenant.clone())
    }

    pub fn entry(&self, name: &str) -> Option<TenantEntry> {
        self.0.load().get(name).cloned()
    }

    pub fn unknown(&self, name: &str) -> String {
        format!(
            "there is no tenant `{name}`{}",
            crate::text::did_you_mean(name, self.0.load().keys())
        )
    }

    /// By name.
    pub fn entries(&self) -> Vec<(String, TenantEntry)> {
        let mut slots: Vec<_> = self
            .0
            .load()
            .iter()
            .map(|(name, slot)| (name.clone(), slot.clone()))
            .collect();
        slots.sort_by(|(a, _), (b, _)| a.cmp(b));
        slots
    }
}

/// What the process provides to all its tenants.
pub struct Services {
    /// Without a trailing slash.
    pub public_url: String,
    pub redis: Option<Arc<Redis>>,
    pub state: Arc<state::StateStore>,
    pub provisioning_log: Arc<ProvisioningLog>,
    cache: cache::CacheStore,
    locks: Arc<Locks>,
    keyring: Keyring,
    metrics: parking_lot::Mutex<HashMap<String, Arc<crate::telemetry::metrics::TenantMetrics>>>,
}

impl Services {
    pub fn new(
        public_url: &str,
        redis: Option<Arc<Redis>>,
        state: Arc<state::StateStore>,
        provisioning_log: Arc<ProvisioningLog>,
    ) -> Self {
        Self {
            public_url: public_url.trim_end_matches('/').to_owned(),
            cache: cache::CacheStore::new(redis.as_ref()),
            redis,
            state,
            provisioning_log,
            locks: Arc::default(),
            keyring: Keyring::default(),
            metrics: Default::default(),
        }
    }
}

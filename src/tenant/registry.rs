//! The tenants that the gateway serves, by name.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::Tenant;
use crate::config::Problems;
use crate::engine::Compat;
use crate::text::did_you_mean;

/// A reload replaces the whole map, so a lookup takes no lock.
#[derive(Default)]
pub struct Registry(ArcSwap<HashMap<String, TenantEntry>>);

/// The result of loading one tenant file.
#[derive(Clone)]
pub struct TenantEntry {
    /// The last version that loaded, if any has.
    pub tenant: Option<Arc<Tenant>>,
    /// What is wrong with the current files.
    pub problems: Problems,
    /// How many times the files have failed to load.
    pub failures: u64,
    /// That of the tenant file, if it parses. It says how to answer while no version has loaded.
    pub compat: Compat,
}

pub enum TenantLookup {
    Found(Arc<Tenant>),
    /// There is a file of this name, and no version of it has loaded.
    NeverLoaded(Compat),
    Unknown,
}

impl Registry {
    pub fn get(&self, name: &str) -> TenantLookup {
        let entries = self.0.load();
        let Some(entry) = entries.get(name) else {
            return TenantLookup::Unknown;
        };
        match &entry.tenant {
            Some(tenant) => TenantLookup::Found(Arc::clone(tenant)),
            None => TenantLookup::NeverLoaded(entry.compat),
        }
    }

    pub fn entry(&self, name: &str) -> Option<TenantEntry> {
        self.0.load().get(name).cloned()
    }

    /// All entries, sorted by name.
    pub fn entries(&self) -> Vec<(String, TenantEntry)> {
        let mut entries: Vec<_> = self
            .snapshot()
            .iter()
            .map(|(name, entry)| (name.clone(), entry.clone()))
            .collect();
        entries.sort_by(|(a, _), (b, _)| a.cmp(b));
        entries
    }

    pub fn unknown_tenant_message(&self, name: &str) -> String {
        let hint = did_you_mean(name, self.snapshot().keys());
        format!("there is no tenant `{name}`{hint}")
    }

    pub(super) fn snapshot(&self) -> Arc<HashMap<String, TenantEntry>> {
        self.0.load_full()
    }

    pub(super) fn replace(&self, entries: HashMap<String, TenantEntry>) {
        self.0.store(Arc::new(entries));
    }
}

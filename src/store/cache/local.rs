//! The cache's storage in this process's memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use parking_lot::Mutex;

use super::{Fetched, Generations};

/// For all tenants together.
const CAPACITY_BYTES: u64 = 24 << 20;
/// The memory that an entry takes beyond its key and value.
const ENTRY_OVERHEAD_BYTES: usize = 320;

/// All tenants' entries.
pub struct LocalStore {
    entries: moka::sync::Cache<String, Entry>,
    /// By tenant.
    generations: Mutex<HashMap<String, Arc<Mutex<Generations>>>>,
}

#[derive(Clone)]
struct Entry {
    value: Bytes,
    expires: Instant,
}

/// One tenant's view of the store.
pub struct LocalCache {
    store: Arc<LocalStore>,
    generations: Arc<Mutex<Generations>>,
    key_prefix: String,
}

impl Default for LocalStore {
    fn default() -> Self {
        let size_in_bytes = |key: &String, entry: &Entry| {
            let size = key.len() + entry.value.len() + ENTRY_OVERHEAD_BYTES;
            u32::try_from(size).unwrap_or(u32::MAX)
        };
        // LRU, because under moka's default policy once-popular stale entries keep new ones out.
        let entries = moka::sync::Cache::builder()
            .eviction_policy(EvictionPolicy::lru())
            .weigher(size_in_bytes)
            .max_capacity(CAPACITY_BYTES)
            .build();
        Self {
            entries,
            generations: Mutex::default(),
        }
    }
}

impl LocalCache {
    pub fn new(store: &Arc<LocalStore>, tenant: &str, fingerprint: &str) -> Self {
        let mut by_tenant = store.generations.lock();
        let generations = by_tenant
            .entry(tenant.to_owned())
            .or_insert_with(|| Arc::new(Mutex::new(Generations::random())));
        Self {
            store: Arc::clone(store),
            generations: Arc::clone(generations),
            key_prefix: format!("{tenant}/{fingerprint}/"),
        }
    }

    pub fn fetch(&self, key: &str, now: Instant) -> Fetched {
        let generations = *self.generations.lock();
        Fetched {
            generations: Some(generations),
            entry: self.get(key, now),
        }
    }

    pub fn get(&self, key: &str, now: Instant) -> Option<Bytes> {
        let entry = self.store.entries.get(&self.entry_key(key))?;
        if now >= entry.expires {
            return None;
        }
        Some(entry.value)
    }

    pub fn put(&self, key: &str, value: Bytes, ttl: Duration) {
        let expires = Instant::now() + ttl;
        let entry = Entry { value, expires };
        self.store.entries.insert(self.entry_key(key), entry);
    }

    pub fn bump_generation(&self, changes_listing: bool) {
        let mut generations = self.generations.lock();
        generations.writes = generations.writes.wrapping_add(1);
        if changes_listing {
            generations.listing = generations.listing.wrapping_add(1);
        }
    }

    fn entry_key(&self, key: &str) -> String {
        [&self.key_prefix, key].concat()
    }
}

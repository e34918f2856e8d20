//! Entries in this process.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use parking_lot::Mutex;

use super::Stamps;

/// For all tenants together.
const CAPACITY: u64 = 24 << 20;
/// What the map spends on an entry beyond its bytes.
const OVERHEAD: usize = 320;

pub struct Local {
    entries: moka::sync::Cache<String, (Bytes, Instant)>,
    stamps: Mutex<HashMap<String, Arc<Mutex<Stamps>>>>,
}

pub struct LocalShare {
    local: Arc<Local>,
    stamps: Arc<Mutex<Stamps>>,
    prefix: String,
}

impl Default for Local {
    fn default() -> Self {
        let weight = |key: &String, (entry, _): &(Bytes, Instant)| {
            u32::try_from(key.len() + entry.len() + OVERHEAD).unwrap_or(u32::MAX)
        };
        // By frequency, outdated entries would keep new ones out.
        let entries = moka::sync::Cache::builder()
            .eviction_policy(EvictionPolicy::lru())
            .weigher(weight)
            .max_capacity(CAPACITY);
        Self {
            entries: entries.build(),
            stamps: Mutex::default(),
        }
    }
}

impl Local {
    pub fn share(self: &Arc<Self>, tenant: &str, fingerprint: &str) -> LocalShare {
        let fresh = || {
            Arc::new(Mutex::new(Stamps {
                writes: rand::random(),
                population: rand::random(),
            }))
        };
        let stamps = Arc::clone(
            self.stamps
                .lock()
                .entry(tenant.to_owned())
                .or_insert_with(fresh),
        );
        LocalShare {
            local: Arc::clone(self),
            stamps,
            prefix: format!("{tenant}/{fingerprint}/"),
        }
    }
}

impl LocalShare {
    pub fn stamps(&self) -> Stamps {
        *self.stamps.lock()
    }

    pub fn restamp(&self, population: bool) {
        let mut stamps = self.stamps.lock();
        stamps.writes = stamps.writes.wrapping_add(1);
        stamps.population = stamps.population.wrapping_add(population.into());
    }

    pub fn get(&self, key: &str, now: Instant) -> Option<Bytes> {
        let (entry, expiry) = self.local.entries.get(&[&self.prefix, key].concat())?;
        (now < expiry).then_some(entry)
    }

    pub fn put(&self, key: &str, entry: Bytes, lifetime: Duration) {
        self.local.entries.insert(
            [&self.prefix, key].concat(),
            (entry, Instant::now() + lifetime),
        );
    }
}

//! Entries in this process.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use parking_lot::Mutex;

use super::Generations;

/// For all tenants together.
const CAPACITY: u64 = 24 << 20;
/// What the map spends on an entry beyond its bytes.
const OVERHEAD: usize = 320;

pub struct Local {
    entries: moka::sync::Cache<String, (Bytes, Instant)>,
    generations: Mutex<HashMap<String, Arc<Mutex<Generations>>>>,
}

pub struct LocalShare {
    local: Arc<Local>,
    generations: Arc<Mutex<Generations>>,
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
            generations: Mutex::default(),
        }
    }
}

impl Local {
    pub fn share(self: &Arc<Self>, tenant: &str, fingerprint: &str) -> LocalShare {
        let fresh = || {
            Arc::new(Mutex::new(Generations {
                writes: rand::random(),
                listing: rand::random(),
            }))
        };
        let generations = Arc::clone(
            self.generations
                .lock()
                .entry(tenant.to_owned())
                .or_insert_with(fresh),
        );
        LocalShare {
            local: Arc::clone(self),
            generations,
            prefix: format!("{tenant}/{fingerprint}/"),
        }
    }
}

impl LocalShare {
    pub fn generations(&self) -> Generations {
        *self.generations.lock()
    }

    pub fn bump_generation(&self, population: bool) {
        let mut generations = self.generations.lock();
        generations.writes = generations.writes.wrapping_add(1);
        generations.listing = generations.listing.wrapping_add(population.into());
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

//! Answers that may be given again, in this process or in Redis.
//!
//! Each tenant has a stamp that every write replaces. A reader takes the stamp before it asks the backend and labels
//! its answer with it, and an answer is served only while its label is the stamp. So one write outdates every view of
//! the resource, related ones included, and a slow read cannot bring an old value back.

mod local;
mod remote;
mod single_flight;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use redis::{Cmd, Value};

use crate::drivers::redis::Redis;
use local::{Local, LocalShare};
use remote::Remote;
pub use single_flight::SingleFlight;

/// All tenants' entries.
pub enum CacheStore {
    Local(Arc<Local>),
    Redis(Arc<Redis>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Generations {
    pub writes: u64,
    /// Replaced only when a resource comes or goes.
    pub listing: u64,
}

/// One tenant's entries, under one version of its files.
pub struct Cache {
    share: Share,
    pub ttl: Duration,
}

enum Share {
    Local(LocalShare),
    Remote(Remote),
}

pub struct Lookup {
    pub hit: Option<Bytes>,
    /// `None` while the cache cannot be trusted.
    pub generations: Option<Generations>,
    at: Instant,
}

impl CacheStore {
    pub fn new(redis: Option<&Arc<Redis>>) -> Self {
        redis.map_or_else(
            || Self::Local(Arc::default()),
            |redis| Self::Redis(Arc::clone(redis)),
        )
    }

    /// Versions with different fingerprints share their stamps but no entries, which makes a rolling update safe.
    pub fn for_tenant(&self, tenant: &str, fingerprint: &str, ttl: Duration) -> Cache {
        let share = match self {
            Self::Local(local) => Share::Local(local.share(tenant, fingerprint)),
            Self::Redis(redis) => Share::Remote(Remote::new(redis, tenant, fingerprint)),
        };
        Cache { share, ttl }
    }
}

impl Cache {
    /// `passenger` is sent to Redis in the same round trip, and its reply returned.
    pub async fn look_up(&self, key: &str, passenger: Option<Cmd>) -> (Lookup, Option<Value>) {
        let at = Instant::now();
        let (generations, entry, reply) = match &self.share {
            Share::Local(local) => (Some(local.generations()), local.get(key, at), None),
            Share::Remote(remote) => remote.look_up(key, passenger).await,
        };
        let label = generations
            .map(|generations| generations.writes.to_be_bytes())
            .filter(|_| !self.ttl.is_zero());
        let hit = entry
            .zip(label)
            .filter(|(entry, label)| entry.starts_with(label))
            .map(|(entry, label)| entry.slice(label.len()..));
        (
            Lookup {
                hit,
                generations,
                at,
            },
            reply,
        )
    }

    /// Stores the answer that a miss led to. Its time runs from the lookup, since the backend may have changed since.
    pub async fn fill(&self, key: &str, lookup: &Lookup, answer: &[u8]) {
        let lifetime = self.ttl.saturating_sub(lookup.at.elapsed());
        if let Some(generations) = lookup.generations.filter(|_| lifetime.as_millis() > 0) {
            self.put(
                vec![(
                    key.to_owned(),
                    [&generations.writes.to_be_bytes(), answer].concat(),
                )],
                lifetime,
            )
            .await;
        }
    }

    /// For entries whose key holds a stamp.
    pub async fn get(&self, key: &str) -> Option<Bytes> {
        match &self.share {
            Share::Local(local) => local.get(key, Instant::now()),
            Share::Remote(remote) => remote.get(key).await,
        }
    }

    pub async fn put(&self, entries: Vec<(String, Vec<u8>)>, lifetime: Duration) {
        match &self.share {
            Share::Local(local) => entries
                .into_iter()
                .for_each(|(key, entry)| local.put(&key, entry.into(), lifetime)),
            Share::Remote(remote) => remote.put(entries, lifetime).await,
        }
    }

    /// Once this returns, no replica serves an answer from before it was called.
    pub async fn invalidate(&self, population: bool) {
        match &self.share {
            Share::Local(local) => local.bump_generation(population),
            Share::Remote(remote) => remote.bump_generation(population).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn hit(cache: &Cache) -> Option<Bytes> {
        cache.look_up("key", None).await.0.hit
    }

    #[tokio::test]
    async fn a_slow_read_cannot_put_back_what_a_write_outdated() {
        let cache = CacheStore::new(None).for_tenant("acme", "1", Duration::from_secs(600));
        let (slow, _) = cache.look_up("key", None).await;
        cache.fill("key", &slow, b"old").await;
        assert_eq!(hit(&cache).await.as_deref(), Some(&b"old"[..]));
        cache.invalidate(false).await;
        cache.fill("key", &slow, b"old").await;
        assert_eq!(hit(&cache).await, None);
    }

    #[tokio::test]
    async fn versions_of_a_tenant_share_invalidation_but_no_entries() {
        let store = CacheStore::new(None);
        let [old, new, other] = [("acme", "1"), ("acme", "2"), ("beta", "2")]
            .map(|(tenant, version)| store.for_tenant(tenant, version, Duration::from_secs(600)));
        new.fill("key", &new.look_up("key", None).await.0, b"new")
            .await;
        other.invalidate(true).await;
        assert_eq!(
            [
                hit(&old).await.is_some(),
                hit(&new).await.is_some(),
                hit(&other).await.is_some()
            ],
            [false, true, false]
        );
        old.invalidate(false).await;
        assert_eq!(hit(&new).await, None);
    }
}

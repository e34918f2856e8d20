//! The cache's storage in Redis, shared by all replicas.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use bytes::Bytes;
use redis::{Cmd, Pipeline, Value};

use super::{Fetched, Generations};
use crate::drivers::redis::{Redis, tenant_key};

// The keys of the two generations. Replicas of other releases use the same names.
const WRITES_KEY: &str = "writes";
const LISTING_KEY: &str = "population";

/// A missing generation is simply replaced, so expiry only cleans up after a removed tenant.
const GENERATION_TTL_SECONDS: u64 = 7 * 86_400;
/// Entries are stored in small batches, so that a long listing does not delay the heartbeat.
const BATCH_SIZE: usize = 16;
/// Epochs count from 1, so this matches none.
const NO_EPOCH: u64 = 0;

pub struct RedisCache {
    redis: Arc<Redis>,
    /// The tenant's `WRITES_KEY` and `LISTING_KEY`.
    generation_keys: [String; 2],
    key_prefix: String,
    /// The Redis epoch in which the generations are known to be valid. In a later one they may have
    /// missed a write during the outage, and must be replaced first.
    trusted_epoch: AtomicU64,
}

impl RedisCache {
    pub fn new(redis: &Arc<Redis>, tenant: &str, fingerprint: &str) -> Self {
        // A replica that has seen no outage can trust the generations that the others have set.
        let trusted_epoch = redis.epoch_if_no_outage().unwrap_or(NO_EPOCH);
        Self {
            redis: Arc::clone(redis),
            generation_keys: [WRITES_KEY, LISTING_KEY].map(|name| tenant_key(tenant, name)),
            key_prefix: tenant_key(tenant, &format!("{fingerprint}:")),
            trusted_epoch: AtomicU64::new(trusted_epoch),
        }
    }

    /// Reads the generations and an entry, and runs `pipelined`, all in one round trip.
    pub async fn fetch(&self, key: &str, pipelined: Option<Cmd>) -> (Fetched, Option<Value>) {
        let mut commands = Pipeline::with_capacity(2);
        commands
            .cmd("MGET")
            .arg(&self.generation_keys)
            .arg(self.entry_key(key));
        if let Some(command) = pipelined {
            commands.add_command(command);
        }

        let epoch_before = self.redis.epoch();
        let replies = self.redis.run(&commands).await.unwrap_or_default();
        let epoch_after = self.redis.epoch();

        let mut replies = replies.into_iter();
        let fetched = match (replies.next(), epoch_after) {
            (Some(Value::Array(values)), Some(epoch)) if epoch_before == epoch_after => {
                self.validate(values, epoch).await
            }
            _ => Fetched::default(),
        };
        (fetched, replies.next())
    }

    /// Reads the values of `fetch`'s `MGET`. Generations that are missing, or that date from before
    /// an outage, are replaced, and that makes the lookup a miss.
    async fn validate(&self, values: Vec<Value>, epoch: u64) -> Fetched {
        let mut values = values.into_iter();
        let writes = values.next().and_then(into_generation);
        let listing = values.next().and_then(into_generation);

        let is_trusted = self.trusted_epoch.load(Ordering::Acquire) == epoch;
        if is_trusted && let (Some(writes), Some(listing)) = (writes, listing) {
            return Fetched {
                generations: Some(Generations { writes, listing }),
                entry: values.next().and_then(into_bytes),
            };
        }

        let generations = self.replace_generations(true).await;
        if generations.is_some() {
            self.trusted_epoch.store(epoch, Ordering::Release);
        }
        Fetched {
            generations,
            entry: None,
        }
    }

    pub async fn get(&self, key: &str) -> Option<Bytes> {
        let key = self.entry_key(key);
        let mut replies = self.redis.run(redis::pipe().get(key)).await?;
        into_bytes(replies.pop()?)
    }

    pub async fn put(&self, entries: Vec<(String, Vec<u8>)>, ttl: Duration) {
        let ttl_ms = u64::try_from(ttl.as_millis()).unwrap_or(u64::MAX);
        for batch in entries.chunks(BATCH_SIZE) {
            let mut commands = Pipeline::with_capacity(batch.len());
            for (key, value) in batch {
                commands.pset_ex(self.entry_key(key), value, ttl_ms);
            }
            self.redis.run(&commands).await;
        }
    }

    pub async fn bump_generation(&self, changes_listing: bool) {
        if self.replace_generations(changes_listing).await.is_none() {
            self.redis.delete_later(&self.generation_keys);
        }
        self.redis.wait_out_failover().await;
    }

    /// Returns `None` if Redis is unavailable. The new numbers are random, because a counter would
    /// repeat itself after Redis is flushed.
    async fn replace_generations(&self, includes_listing: bool) -> Option<Generations> {
        let generations = Generations::random();
        let [writes_key, listing_key] = &self.generation_keys;

        let mut commands = Pipeline::with_capacity(2);
        let mut set = |key: &String, generation: u64| {
            commands.set_ex(key, &generation.to_be_bytes(), GENERATION_TTL_SECONDS);
        };
        set(writes_key, generations.writes);
        if includes_listing {
            set(listing_key, generations.listing);
        }

        self.redis.run(&commands).await?;
        Some(generations)
    }

    /// Hashing keeps people's names out of Redis's keys, and bounds their length.
    fn entry_key(&self, key: &str) -> String {
        let hash = digest(&SHA256, key.as_bytes());
        [self.key_prefix.as_str(), &hex::encode(&hash.as_ref()[..20])].concat()
    }
}

fn into_bytes(reply: Value) -> Option<Bytes> {
    match reply {
        Value::BulkString(bytes) => Some(bytes.into()),
        _ => None,
    }
}

fn into_generation(reply: Value) -> Option<u64> {
    let bytes = into_bytes(reply)?.as_ref().try_into().ok()?;
    Some(u64::from_be_bytes(bytes))
}

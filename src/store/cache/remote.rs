//! Entries in Redis.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use bytes::Bytes;
use redis::{Cmd, Pipeline, Value};

use super::Generations;
use crate::drivers::redis::{Redis, tenant_key};

/// A stamp that is missing is replaced, so this only tidies up after a tenant that is gone.
const STAMP_SECONDS: u64 = 7 * 86_400;

pub struct Remote {
    redis: Arc<Redis>,
    /// For writes, then for the population.
    stamp_keys: [String; 2],
    prefix: String,
    /// The last epoch in which this replica replaced the stamps. Older ones may have missed a write.
    restamped_in: AtomicU64,
}

impl Remote {
    pub fn new(redis: &Arc<Redis>, tenant: &str, fingerprint: &str) -> Self {
        Self {
            redis: Arc::clone(redis),
            stamp_keys: ["writes", "population"].map(|name| tenant_key(tenant, name)),
            prefix: tenant_key(tenant, &format!("{fingerprint}:")),
            // A replica that has seen no outage has no reason to doubt the stamps of its peers.
            restamped_in: AtomicU64::new(redis.first_epoch()),
        }
    }

    pub async fn look_up(
        &self,
        key: &str,
        passenger: Option<Cmd>,
    ) -> (Option<Generations>, Option<Bytes>, Option<Value>) {
        let mut commands = Pipeline::with_capacity(2);
        commands
            .cmd("MGET")
            .arg(&self.stamp_keys)
            .arg(self.entry_key(key));
        passenger
            .into_iter()
            .for_each(|command| _ = commands.add_command(command));
        let before = self.redis.epoch();
        let mut replies = self
            .redis
            .run(&commands)
            .await
            .unwrap_or_default()
            .into_iter();
        let (found, reply) = (replies.next(), replies.next());
        let (Some(Value::Array(found)), Some(epoch)) = (
            found,
            self.redis.epoch().filter(|epoch| before == Some(*epoch)),
        ) else {
            return (None, None, reply);
        };
        let mut found = found.into_iter().map(bytes);
        let mut stamp = || {
            found
                .next()
                .flatten()
                .and_then(|stamp| stamp.as_ref().try_into().ok())
                .map(u64::from_be_bytes)
        };
        match (stamp(), stamp()) {
            (Some(writes), Some(population))
                if self.restamped_in.load(Ordering::Acquire) == epoch =>
            {
                (
                    Some(Generations {
                        writes,
                        listing: population,
                    }),
                    found.next().flatten(),
                    reply,
                )
            }
            _ => {
                let generations = self.replace_stamps(true).await;
                generations.inspect(|_| self.restamped_in.store(epoch, Ordering::Release));
                (generations, None, reply)
            }
        }
    }

    pub async fn get(&self, key: &str) -> Option<Bytes> {
        self.redis
            .run(redis::pipe().get(self.entry_key(key)))
            .await?
            .pop()
            .and_then(bytes)
    }

    pub async fn put(&self, entries: Vec<(String, Vec<u8>)>, lifetime: Duration) {
        let lifetime = u64::try_from(lifetime.as_millis()).unwrap_or(u64::MAX);
        // In small batches, so that a long listing does not hold up the heartbeat.
        for batch in entries.chunks(16) {
            let mut commands = Pipeline::with_capacity(batch.len());
            batch.iter().for_each(|(key, entry)| {
                _ = commands.pset_ex(self.entry_key(key), entry, lifetime)
            });
            self.redis.run(&commands).await;
        }
    }

    pub async fn bump_generation(&self, population: bool) {
        if self.replace_stamps(population).await.is_none() {
            self.redis.delete_later(&self.stamp_keys);
        }
        self.redis.wait_out_failover().await;
    }

    /// Random, because a counter would repeat itself after a flush.
    async fn replace_stamps(&self, population: bool) -> Option<Generations> {
        let generations = Generations {
            writes: rand::random(),
            listing: rand::random(),
        };
        let mut commands = Pipeline::with_capacity(2);
        for (key, stamp) in self
            .stamp_keys
            .iter()
            .zip([generations.writes, generations.listing])
            .take(1 + usize::from(population))
        {
            commands.set_ex(key, &stamp.to_be_bytes(), STAMP_SECONDS);
        }
        self.redis.run(&commands).await.map(|_| generations)
    }

    /// A digest keeps names out of the keys, and bounds their length.
    fn entry_key(&self, key: &str) -> String {
        [
            self.prefix.as_str(),
            &hex::encode(&digest(&SHA256, key.as_bytes()).as_ref()[..20]),
        ]
        .concat()
    }
}

fn bytes(reply: Value) -> Option<Bytes> {
    match reply {
        Value::BulkString(bytes) => Some(bytes.into()),
        _ => None,
    }
}

//! The Redis that replicas share, and what this replica knows of its health.
//!
//! A write during an outage cannot invalidate the cache, so every replica must notice every outage, even one during
//! which it had no request. Hence the heartbeat: the cache is trusted only while beats arrive, and a writer that
//! could not reach Redis waits out that trust before it answers.

mod address;

use std::collections::HashSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use redis::{Pipeline, RedisResult, Value};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use address::{Address, Link};

const TIMEOUT: Duration = Duration::from_millis(500);
const BEAT: Duration = Duration::from_millis(200);
/// How long after a beat the cache is trusted.
const TRUST: Duration = Duration::from_secs(1);
/// How long after an outage the other replicas may still be reconnecting, and so writing without invalidating.
const RECOVERY: Duration = Duration::from_secs(1);

pub struct Redis {
    link: ArcSwapOption<Link>,
    health: Mutex<Health>,
    /// Keys to delete as soon as Redis is back.
    owed: Mutex<HashSet<String>>,
}

#[derive(Default)]
struct Health {
    /// Counts the connections made.
    epoch: u64,
    last_beat: Option<Instant>,
    /// When Redis last went or came back.
    upset: Option<Instant>,
}

impl Redis {
    /// Fails only for a bad URL. A Redis that is down is tried for as long as this lives.
    pub async fn start(url: &str) -> Result<Arc<Self>, String> {
        let address = Address::parse(url)?;
        let redis = Arc::new(Self {
            link: ArcSwapOption::empty(),
            health: Mutex::default(),
            owed: Mutex::default(),
        });
        redis.beat(&address).await;
        tokio::spawn(keep_beating(Arc::downgrade(&redis), address));
        Ok(redis)
    }

    /// One round trip, or `None` without Redis. All keys must carry the same hash tag.
    pub async fn run(&self, commands: &Pipeline) -> Option<Vec<Value>> {
        let link = self.link.load_full()?;
        let replies = in_time(link.run(commands)).await;
        replies.map_err(|error| self.lose(Some(&link), &error)).ok()
    }

    /// Changes after every outage. `None` while what Redis holds cannot be trusted.
    pub fn epoch(&self) -> Option<u64> {
        let (health, now) = (self.health.lock(), Instant::now());
        let is_steady = health.last_beat.is_some_and(|beat| now < beat + TRUST)
            && health.upset.is_none_or(|upset| now >= upset + RECOVERY);
        is_steady.then_some(health.epoch)
    }

    /// The current epoch if there has been no outage, and otherwise one that never comes.
    pub fn first_epoch(&self) -> u64 {
        let health = self.health.lock();
        if health.upset.is_none() {
            health.epoch
        } else {
            0
        }
    }

    /// For keys that are wrong and could not be replaced. A replica that starts later would believe them.
    pub fn delete_later(&self, keys: &[String]) {
        self.owed.lock().extend(keys.iter().cloned());
    }

    async fn delete_owed(&self) {
        let keys = std::mem::take(&mut *self.owed.lock());
        for key in keys {
            if self.run(redis::pipe().del(&key)).await.is_none() {
                self.owed.lock().insert(key);
            }
        }
    }

    /// Waits until every replica has noticed the last outage or failover.
    pub async fn wait_out_failover(&self) {
        let upset = self.health.lock().upset;
        if let Some(deadline) = upset
            .map(|upset| upset + TRUST)
            .filter(|deadline| *deadline > Instant::now())
        {
            sleep_until(deadline).await;
        }
    }

    async fn beat(&self, address: &Address) {
        let (known, sent) = (self.link.load_full(), Instant::now());
        let beat = async {
            let link = match &known {
                Some(link) if link.is_current().await => Arc::clone(link),
                _ => Arc::new(address.connect().await?),
            };
            // A write, because a Redis that is full or demoted still answers a ping.
            link.run(redis::pipe().pset_ex("scimgate:beat", 1, 10_000))
                .await?;
            link.ping_shards().await.map(|()| link)
        };
        match in_time(beat).await {
            Ok(link) => self.hear(link, sent),
            Err(error) => self.lose(known.as_ref(), &error),
        }
    }

    fn hear(&self, link: Arc<Link>, sent: Instant) {
        let mut health = self.health.lock();
        let is_new = !self
            .link
            .load()
            .as_ref()
            .is_some_and(|known| Arc::ptr_eq(known, &link));
        if is_new || health.last_beat.is_none_or(|beat| beat.elapsed() >= TRUST) {
            if health.epoch > 0 || health.upset.is_some() {
                tracing::info!("Redis is back");
                health.upset = Some(Instant::now());
            }
            health.epoch += 1;
            self.link.store(Some(link));
        }
        health.last_beat = Some(sent);
    }

    fn lose(&self, link: Option<&Arc<Link>>, error: &redis::RedisError) {
        let mut health = self.health.lock();
        let is_in_use = link
            .zip(self.link.load().as_ref())
            .is_some_and(|(failed, known)| Arc::ptr_eq(failed, known));
        if is_in_use || health.epoch == 0 && health.upset.is_none() {
            tracing::warn!(%error, "Redis is unavailable: reads go to the backends, and each replica limits by itself");
            self.link.store(None);
            *health = Health {
                last_beat: None,
                upset: Some(Instant::now()),
                ..*health
            };
        }
    }
}

async fn in_time<T>(call: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    timeout(TIMEOUT, call)
        .await
        .unwrap_or_else(|_| Err(std::io::Error::from(std::io::ErrorKind::TimedOut).into()))
}

async fn keep_beating(redis: Weak<Redis>, address: Address) {
    loop {
        sleep(BEAT).await;
        let Some(redis) = redis.upgrade() else { return };
        redis.beat(&address).await;
        if !redis.owed.lock().is_empty() && redis.link.load().is_some() {
            tokio::spawn(async move { redis.delete_owed().await });
        }
    }
}

/// The name of one of a tenant's keys. The braces keep them all on one node of a cluster.
pub fn tenant_key(tenant: &str, name: &str) -> String {
    ["scimgate:{", tenant, "}:", name].concat()
}

//! The Redis that replicas share, and what this replica knows of its health.
//!
//! A write during an outage cannot invalidate the cache. So every replica must notice every outage,
//! even one during which it had no request, and that is what the heartbeat is for. The cache is
//! trusted only shortly after a heartbeat, and a writer that could not reach Redis waits for that
//! trust to expire on every replica before it responds.

mod address;
mod connection;
mod permissions;

use std::collections::HashSet;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use redis::{Pipeline, RedisError, Value};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use address::Address;
use connection::Connection;
use permissions::{Failure, open_checked};

const COMMAND_TIMEOUT: Duration = Duration::from_millis(500);

const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(200);
const HEARTBEAT_KEY: &str = "scimgate:beat";
const HEARTBEAT_KEY_TTL_MS: u64 = 10_000;
/// How long after a heartbeat the cache is trusted.
const HEARTBEAT_VALIDITY: Duration = Duration::from_secs(1);
/// How long after an outage other replicas may still be reconnecting, and so be writing without
/// invalidating the cache.
const RECOVERY_PERIOD: Duration = Duration::from_secs(1);

pub struct Redis {
    /// `None` during an outage.
    connection: ArcSwapOption<Connection>,
    health: Mutex<Health>,
    /// Keys to delete as soon as Redis is back.
    pending_deletes: Mutex<HashSet<String>>,
}

#[derive(Default)]
struct Health {
    /// Numbers the periods of unbroken service, from 1. It is 0 until the first connection.
    epoch: u64,
    /// When the last successful heartbeat was sent.
    last_heartbeat: Option<Instant>,
    /// When an outage last began or ended.
    last_outage: Option<Instant>,
    /// Why Redis refuses the gateway, if it has since it was last usable.
    setup_fault: Option<String>,
}

impl Health {
    fn has_valid_heartbeat(&self, now: Instant) -> bool {
        self.last_heartbeat
            .is_some_and(|sent| now < sent + HEARTBEAT_VALIDITY)
    }

    fn is_recovering(&self, now: Instant) -> bool {
        self.last_outage
            .is_some_and(|outage| now < outage + RECOVERY_PERIOD)
    }

    /// Whether no heartbeat has succeeded or failed yet.
    fn is_starting(&self) -> bool {
        self.epoch == 0 && self.last_outage.is_none()
    }
}

impl Redis {
    /// Fails only for an invalid URL. If Redis is down, the heartbeat keeps trying to connect.
    pub async fn start(url: &str) -> Result<Arc<Self>, String> {
        let address = Address::parse(url)?;
        let redis = Arc::new(Self {
            connection: ArcSwapOption::empty(),
            health: Mutex::default(),
            pending_deletes: Mutex::default(),
        });
        redis.heartbeat(&address).await;
        tokio::spawn(heartbeat_loop(Arc::downgrade(&redis), address));
        Ok(redis)
    }

    /// Runs commands in one round trip. Returns `None` if Redis is unavailable. All keys must have
    /// the same hash tag.
    pub async fn run(&self, commands: &Pipeline) -> Option<Vec<Value>> {
        let connection = self.connection.load_full()?;
        match with_timeout(connection.run(commands)).await {
            Ok(replies) => Some(replies),
            Err(error) => {
                self.record_failure(Some(&connection), &error.into());
                None
            }
        }
    }

    /// Says what to change, if Redis is up and refuses the password or a command.
    pub fn setup_fault(&self) -> Option<String> {
        self.health.lock().setup_fault.clone()
    }

    /// A number that changes after every outage, or `None` while the cache cannot be trusted.
    pub fn epoch(&self) -> Option<u64> {
        let health = self.health.lock();
        let now = Instant::now();
        if !health.has_valid_heartbeat(now) || health.is_recovering(now) {
            return None;
        }
        Some(health.epoch)
    }

    /// The current epoch, if this replica has never seen an outage.
    pub fn epoch_if_no_outage(&self) -> Option<u64> {
        let health = self.health.lock();
        match health.last_outage {
            None => Some(health.epoch),
            Some(_) => None,
        }
    }

    /// Deletes stale keys once Redis is back. A replica that starts after the outage would otherwise
    /// trust them.
    pub fn delete_later(&self, keys: &[String]) {
        self.pending_deletes.lock().extend(keys.iter().cloned());
    }

    /// Waits until every replica has noticed the last outage or failover.
    pub async fn wait_out_failover(&self) {
        let Some(outage) = self.health.lock().last_outage else {
            return;
        };
        let deadline = outage + HEARTBEAT_VALIDITY;
        if deadline > Instant::now() {
            sleep_until(deadline).await;
        }
    }

    async fn run_pending_deletes(&self) {
        let keys = std::mem::take(&mut *self.pending_deletes.lock());
        for key in keys {
            if self.run(redis::pipe().del(&key)).await.is_none() {
                self.pending_deletes.lock().insert(key);
            }
        }
    }

    /// Checks that Redis accepts writes, reconnecting first if need be.
    async fn heartbeat(&self, address: &Address) {
        let existing = self.connection.load_full();
        let sent_at = Instant::now();
        let check = async {
            let connection = match &existing {
                Some(connection) if connection.is_current().await => Arc::clone(connection),
                _ => Arc::new(open_checked(address).await?),
            };
            // A write, because a Redis that is full or demoted still answers a ping.
            connection
                .run(redis::pipe().pset_ex(HEARTBEAT_KEY, 1, HEARTBEAT_KEY_TTL_MS))
                .await?;
            connection.ping_shards().await?;
            Ok::<_, Failure>(connection)
        };

        match with_timeout(check).await {
            Ok(connection) => self.record_heartbeat(connection, sent_at),
            Err(error) => self.record_failure(existing.as_ref(), &error),
        }
    }

    fn record_heartbeat(&self, connection: Arc<Connection>, sent_at: Instant) {
        let mut health = self.health.lock();
        let now = Instant::now();

        // After a reconnection or a gap between heartbeats, a write may have been missed.
        if !self.is_in_use(&connection) || !health.has_valid_heartbeat(now) {
            if !health.is_starting() {
                tracing::info!("Redis is back");
                health.last_outage = Some(now);
            }
            health.epoch += 1;
            self.connection.store(Some(connection));
        }
        health.last_heartbeat = Some(sent_at);
        health.setup_fault = None;
    }

    /// Starts an outage, unless the connection that failed has already been dropped or replaced.
    fn record_failure(&self, connection: Option<&Arc<Connection>>, error: &Failure) {
        let mut health = self.health.lock();
        if matches!(error, Failure::Setup(_)) && health.setup_fault.is_none() {
            tracing::error!(%error, "Redis is set up wrongly");
            health.setup_fault = Some(error.to_string());
        }

        let was_in_use = connection.is_some_and(|connection| self.is_in_use(connection));
        if !was_in_use && !health.is_starting() {
            return;
        }

        tracing::warn!(
            %error,
            "Redis is unavailable: reads go to the backends, and each replica limits by itself"
        );
        self.connection.store(None);
        health.last_heartbeat = None;
        health.last_outage = Some(Instant::now());
    }

    fn is_in_use(&self, connection: &Arc<Connection>) -> bool {
        let current = self.connection.load();
        current
            .as_ref()
            .is_some_and(|current| Arc::ptr_eq(current, connection))
    }
}

async fn with_timeout<T, E: From<RedisError>>(
    call: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    match timeout(COMMAND_TIMEOUT, call).await {
        Ok(result) => result,
        Err(_) => Err(RedisError::from(io::Error::from(io::ErrorKind::TimedOut)).into()),
    }
}

/// Runs until the `Redis` is dropped.
async fn heartbeat_loop(redis: Weak<Redis>, address: Address) {
    loop {
        sleep(HEARTBEAT_INTERVAL).await;
        let Some(redis) = redis.upgrade() else { return };
        redis.heartbeat(&address).await;

        let is_connected = redis.connection.load().is_some();
        if is_connected && !redis.pending_deletes.lock().is_empty() {
            tokio::spawn(async move { redis.run_pending_deletes().await });
        }
    }
}

/// The name of one of a tenant's keys. The braces are a hash tag, which keeps all the tenant's keys
/// on one node of a cluster.
pub fn tenant_key(tenant: &str, name: &str) -> String {
    ["scimgate:{", tenant, "}:", name].concat()
}

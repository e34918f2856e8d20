//! Makes concurrent writes take turns where the backend cannot: by a lock in this process and a lease between replicas.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::Value;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep, timeout};

use super::failure::{Failure, Outcome};
use crate::drivers::redis::{Redis, tenant_key};
use crate::scim::ErrorKind;
use crate::store::state::TenantStore;

/// How long a dead replica's turns stay taken. A live one renews them.
const LEASE: Duration = Duration::from_secs(6);
const RENEWAL: Duration = Duration::from_secs(2);

const TAKE: &str = "\
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1";
const RELEASE: &str = "for _, key in ipairs(KEYS) do if redis.call('GET', key) == ARGV[1] then redis.call('DEL', key) end end";

/// Locks by name, for the whole process, so that they outlast a tenant's reload.
#[derive(Default)]
pub struct Locks(Mutex<HashMap<String, Arc<tokio::sync::Mutex<()>>>>);

/// A lock that is held or waited for.
struct Lock {
    locks: Arc<Locks>,
    name: String,
    guard: Option<OwnedMutexGuard<()>>,
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.guard = None;
        let mut locks = self.locks.0.lock();
        if locks
            .get(&self.name)
            .is_some_and(|mutex| Arc::strong_count(mutex) == 1)
        {
            locks.remove(&self.name);
        }
    }
}

/// Who decides between one tenant's writers.
pub struct LockManager {
    pub tenant: String,
    pub locks: Arc<Locks>,
    pub leases: Option<Leases>,
    pub patience: Duration,
}

pub enum Leases {
    State(TenantStore),
    Redis(Arc<Redis>),
}

/// The turns that one write has taken.
pub struct HeldLocks<'a> {
    lock_manager: &'a LockManager,
    holder: String,
    locks: Mutex<Vec<Lock>>,
    /// Each lease, and when it was last confirmed.
    leases: Mutex<HashMap<String, Instant>>,
}

impl Leases {
    /// Redis can lose a lease, so the state store is preferred wherever all replicas must be using the same one.
    /// With neither a shared store nor Redis, there is one replica.
    pub fn choose(
        tenant_store: &TenantStore,
        keeps_state: bool,
        redis: Option<&Arc<Redis>>,
    ) -> Option<Self> {
        if tenant_store.is_shared() || keeps_state && redis.is_some() {
            return Some(Self::State(tenant_store.clone()));
        }
        redis.cloned().map(Self::Redis)
    }
}

fn unsure() -> Failure {
    ErrorKind::UNAVAILABLE
        .with_detail("The gateway cannot make sure just now that no other write is under way.")
        .into()
}

impl<'a> HeldLocks<'a> {
    pub fn new(lock_manager: &'a LockManager) -> Self {
        Self {
            lock_manager,
            holder: format!("{:032x}", rand::random::<u128>()),
            locks: Mutex::default(),
            leases: Mutex::default(),
        }
    }

    /// Waits for this process's other writers.
    pub async fn lock(&self, name: &str) -> Outcome<()> {
        let (locks, name) = (
            Arc::clone(&self.lock_manager.locks),
            [&self.lock_manager.tenant, "/", name].concat(),
        );
        if self.locks.lock().iter().any(|held| held.name == name) {
            return Ok(());
        }
        let mutex = Arc::clone(locks.0.lock().entry(name.clone()).or_default());
        let mut lock = Lock {
            locks,
            name,
            guard: None,
        };
        lock.guard = Some(
            timeout(self.lock_manager.patience, mutex.lock_owned())
                .await
                .map_err(|_| unsure())?,
        );
        self.locks.lock().push(lock);
        Ok(())
    }

    /// Waits for every replica's.
    pub async fn take(&self, name: &str) -> Outcome<()> {
        self.lock(name).await?;
        if self.lock_manager.leases.is_none() {
            return Ok(());
        }
        let name = format!("turn:{:032x}", xxhash_rust::xxh3::xxh3_128(name.as_bytes()));
        let deadline = Instant::now() + self.lock_manager.patience;
        while !self.lease(&name).await? {
            if Instant::now() > deadline {
                return Err(unsure());
            }
            sleep(Duration::from_millis(rand::random_range(2..25))).await;
        }
        Ok(())
    }

    /// To be asked just before writing.
    pub fn confirm(&self) -> Outcome<()> {
        if self
            .leases
            .lock()
            .values()
            .all(|confirmed| confirmed.elapsed() < LEASE - RENEWAL)
        {
            Ok(())
        } else {
            Err(unsure())
        }
    }

    /// Runs the write, and renews its leases for as long as that takes.
    pub async fn renew_during<T>(&self, write: impl Future<Output = T>) -> T {
        let renewals = async {
            loop {
                sleep(RENEWAL).await;
                // A lease that has lapsed may have been another's meanwhile, so it is left for `confirm` to notice.
                let live: Vec<String> = self
                    .leases
                    .lock()
                    .iter()
                    .filter(|(_, at)| at.elapsed() < LEASE)
                    .map(|(name, _)| name.clone())
                    .collect();
                for name in live {
                    let _ = self.lease(&name).await;
                }
            }
        };
        tokio::select! {
            biased;
            outcome = write => outcome,
            never = renewals => never,
        }
    }

    /// A lease that is not released runs out by itself.
    pub async fn release(self) {
        let names: Vec<String> = self.leases.into_inner().into_keys().collect();
        match self
            .lock_manager
            .leases
            .as_ref()
            .filter(|_| !names.is_empty())
        {
            Some(Leases::State(tenant_store)) => {
                drop(tenant_store.release(&names, &self.holder).await)
            }
            Some(Leases::Redis(redis)) => {
                let keys: Vec<String> = names
                    .iter()
                    .map(|name| tenant_key(&self.lock_manager.tenant, name))
                    .collect();
                redis
                    .run(
                        redis::pipe()
                            .cmd("EVAL")
                            .arg(RELEASE)
                            .arg(keys.len())
                            .arg(keys)
                            .arg(&self.holder),
                    )
                    .await;
            }
            None => {}
        }
    }

    async fn lease(&self, name: &str) -> Outcome<bool> {
        let asked = Instant::now();
        let is_ours = match &self.lock_manager.leases {
            Some(Leases::State(tenant_store)) => {
                tenant_store.lease(name, &self.holder, LEASE).await?
            }
            Some(Leases::Redis(redis)) => {
                // After a restart or a failover, a lease that Redis has forgotten may still be in use.
                redis.wait_out_failover().await;
                let key = tenant_key(&self.lock_manager.tenant, name);
                let replies = redis
                    .run(
                        redis::pipe()
                            .cmd("EVAL")
                            .arg(TAKE)
                            .arg(1)
                            .arg(key)
                            .arg(&self.holder)
                            .arg(LEASE.as_secs() * 1000),
                    )
                    .await;
                replies.ok_or_else(unsure)? == [Value::Int(1)]
            }
            None => true,
        };
        if is_ours {
            self.leases.lock().insert(name.to_owned(), asked);
        }
        Ok(is_ours)
    }
}

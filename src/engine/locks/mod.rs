//! Locks that keep concurrent writes apart, always taken in one order.
//!
//! A backend that has locks of its own, as SQL does, takes them itself. For any other, the gateway
//! takes a lock in this process and then a lease, which holds off the other replicas.
//!
//! The order is that of `LockKey`: links, then records, then values. No write waits for a key that
//! is lower than one it holds, so writes cannot deadlock. A write that finds that it needs a lower
//! key gets `EngineError::LockOrder`, releases everything, and starts again with the whole set.

mod leases;
mod local;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

pub use leases::LeaseStore;
pub use local::{LocalLock, Locks};

use super::error::EngineError;
use super::renewal;
use crate::backend::{LockKey, Session};
use crate::record::{ByType, Layout, ResourceTypeId};
use crate::scim::ErrorKind;
use leases::{LEASE_TERM, lease_name};

const RENEWAL_INTERVAL: Duration = Duration::from_secs(2);

/// The most leases in one call to the lease store.
const BATCH_SIZE: usize = 500;

/// How one tenant's writes take their locks.
pub struct LockManager {
    pub tenant: String,
    pub layouts: Arc<ByType<Layout>>,
    pub backend_has_locks: bool,
    pub local: Arc<Locks>,
    /// `None` if there is only one replica.
    pub leases: Option<LeaseStore>,
    /// For each lock.
    pub timeout: Duration,
}

/// The locks of one attempt at a write.
pub struct HeldLocks<'a> {
    manager: &'a LockManager,
    /// Tells this write's leases from those of any other.
    holder: String,
    keys: Mutex<BTreeSet<LockKey>>,
    local: Mutex<Vec<LocalLock>>,
    /// Each lease by name, and when it was last renewed.
    leases: Mutex<HashMap<String, Instant>>,
}

fn cannot_lock() -> EngineError {
    ErrorKind::UNAVAILABLE
        .with_detail("The gateway cannot make sure just now that no other write is under way.")
        .into()
}

impl LockManager {
    /// Waits for this process's other writes to the resource. A write takes this lock first and
    /// only once, so it stands outside the order.
    pub async fn lock_resource_id(
        &self,
        type_id: ResourceTypeId,
        id: &str,
    ) -> Result<LocalLock, EngineError> {
        self.lock_locally(&format!("{} {id}", type_id.0)).await
    }

    async fn lock_locally(&self, name: &str) -> Result<LocalLock, EngineError> {
        let name = format!("{}/{name}", self.tenant);
        let lock = self.local.acquire(name, self.timeout).await;
        lock.ok_or_else(cannot_lock)
    }

    /// Types and fields are given by name, since replicas may run different versions of the mapping.
    fn lock_name(&self, key: &LockKey) -> String {
        match key {
            LockKey::Links => "links".to_owned(),
            LockKey::Record(record) => {
                format!("{}/{}", self.layouts[record.type_id].name, record.key)
            }
            LockKey::Value(type_id, field, value) => {
                let layout = &self.layouts[*type_id];
                format!("{}.{}={value}", layout.name, layout.fields[*field].name)
            }
        }
    }
}

impl<'a> HeldLocks<'a> {
    pub fn new(manager: &'a LockManager) -> Self {
        Self {
            manager,
            holder: format!("{:032x}", rand::random::<u128>()),
            keys: Mutex::default(),
            local: Mutex::default(),
            leases: Mutex::default(),
        }
    }

    /// Waits for those of the keys that are not held yet.
    pub async fn acquire(
        &self,
        keys: Vec<LockKey>,
        session: &mut dyn Session,
    ) -> Result<(), EngineError> {
        let new_keys = add_in_order(&mut self.keys.lock(), keys)?;
        if new_keys.is_empty() {
            return Ok(());
        }

        if !self.manager.backend_has_locks {
            let names: Vec<String> = new_keys
                .iter()
                .map(|key| self.manager.lock_name(key))
                .collect();
            self.acquire_by_name(&names).await?;
        }
        Ok(session.lock(&new_keys).await?)
    }

    /// Fails if a lease is about to expire. Call it just before writing to the backend.
    pub fn check_leases(&self) -> Result<(), EngineError> {
        let is_fresh = |renewed: &Instant| renewed.elapsed() < LEASE_TERM - RENEWAL_INTERVAL;
        if self.leases.lock().values().all(is_fresh) {
            Ok(())
        } else {
            Err(cannot_lock())
        }
    }

    /// Runs `work`, and renews the leases for as long as it takes.
    pub async fn renew_during<T>(&self, work: impl Future<Output = T>) -> T {
        renewal::renew_during(work, RENEWAL_INTERVAL, || self.renew_leases()).await
    }

    /// Releases what the gateway holds. The backend's own locks end with its session.
    pub async fn release(&self) {
        let names: Vec<String> = self.leases.lock().drain().map(|(name, _)| name).collect();
        self.release_leases(&names).await;
        self.local.lock().clear();
        self.keys.lock().clear();
    }

    async fn acquire_by_name(&self, mut names: &[String]) -> Result<(), EngineError> {
        while !names.is_empty() {
            let batch = &names[..names.len().min(BATCH_SIZE)];
            let taken = self.acquire_some(batch).await?;
            names = &names[taken..];
        }
        Ok(())
    }

    /// Takes at least the first of the locks, and returns how many it took. All the leases are
    /// tried at once. If one is busy, the locks after it are given up before waiting for it, which
    /// keeps the order.
    async fn acquire_some(&self, names: &[String]) -> Result<usize, EngineError> {
        let mut local = Vec::new();
        for name in names {
            local.push(self.manager.lock_locally(name).await?);
        }

        let leases: Vec<String> = names.iter().map(|name| lease_name(name)).collect();
        if let Some(busy) = self.try_leases(&leases).await? {
            local.truncate(busy + 1);
            self.release_leases(&leases[busy + 1..]).await;
            self.wait_for_lease(&leases[busy]).await?;
        }

        let taken = local.len();
        self.local.lock().extend(local);
        Ok(taken)
    }

    async fn wait_for_lease(&self, name: &String) -> Result<(), EngineError> {
        let deadline = Instant::now() + self.manager.timeout;
        while Instant::now() < deadline {
            sleep(Duration::from_millis(rand::random_range(2..25))).await;
            if self.try_leases(std::slice::from_ref(name)).await?.is_none() {
                return Ok(());
            }
        }
        Err(cannot_lock())
    }

    async fn renew_leases(&self) {
        // Another write may have held an expired lease meanwhile, so it is not taken again.
        // `check_leases` reports it, as it does a renewal that fails.
        let unexpired: Vec<String> = self
            .leases
            .lock()
            .iter()
            .filter(|(_, renewed)| renewed.elapsed() < LEASE_TERM)
            .map(|(name, _)| name.clone())
            .collect();
        for batch in unexpired.chunks(BATCH_SIZE) {
            let _ = self.try_leases(batch).await;
        }
    }

    /// Takes or renews the leases. Returns the position of the first that another write holds.
    async fn try_leases(&self, names: &[String]) -> Result<Option<usize>, EngineError> {
        let Some(store) = &self.manager.leases else {
            return Ok(None);
        };
        let requested = Instant::now();
        let acquired = store.try_acquire(names, &self.holder).await?;

        let first_busy = names.iter().position(|name| !acquired.contains(name));
        let renewed = acquired.into_iter().map(|name| (name, requested));
        self.leases.lock().extend(renewed);
        Ok(first_busy)
    }

    async fn release_leases(&self, names: &[String]) {
        let Some(store) = &self.manager.leases else {
            return;
        };
        for name in names {
            self.leases.lock().remove(name);
        }
        for batch in names.chunks(BATCH_SIZE) {
            store.release(batch, &self.holder).await;
        }
    }
}

/// Adds the keys to `held`, and returns the new ones in the order in which to take them.
fn add_in_order(
    held: &mut BTreeSet<LockKey>,
    mut keys: Vec<LockKey>,
) -> Result<Vec<LockKey>, EngineError> {
    keys.retain(|key| !held.contains(key));
    keys.sort();
    keys.dedup();

    if let (Some(lowest_new), Some(highest_held)) = (keys.first(), held.last())
        && lowest_new < highest_held
    {
        keys.extend(held.iter().cloned());
        return Err(EngineError::LockOrder(keys));
    }
    held.extend(keys.iter().cloned());
    Ok(keys)
}

//! Named locks between the writes of one process.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard};

/// The locks that are held or waited for. One table serves the whole process, so that a lock
/// outlives a reload of its tenant.
#[derive(Default)]
pub struct Locks(Mutex<HashMap<String, Arc<AsyncMutex<()>>>>);

/// Releases its lock when dropped.
pub struct LocalLock {
    table: Arc<Locks>,
    name: String,
    /// `None` while waiting.
    guard: Option<OwnedMutexGuard<()>>,
}

impl Locks {
    /// Returns `None` if the lock is still taken after `timeout`.
    pub(super) async fn acquire(
        self: &Arc<Self>,
        name: String,
        timeout: Duration,
    ) -> Option<LocalLock> {
        let mutex = Arc::clone(self.0.lock().entry(name.clone()).or_default());
        // Made before the wait, so that a wait that is given up also removes an unused entry.
        let mut lock = LocalLock {
            table: Arc::clone(self),
            name,
            guard: None,
        };
        let guard = tokio::time::timeout(timeout, mutex.lock_owned()).await;
        lock.guard = Some(guard.ok()?);
        Some(lock)
    }
}

impl Drop for LocalLock {
    fn drop(&mut self) {
        self.guard = None;

        let mut table = self.table.0.lock();
        let entry = table.get(&self.name);
        let is_unused = entry.is_some_and(|mutex| Arc::strong_count(mutex) == 1);
        if is_unused {
            table.remove(&self.name);
        }
    }
}

//! A pool of idle connections, with a limit on how many may be in use.
//!
//! A connection leaves the pool while it is in use, and returns only if its user gives it back. So
//! one that is dropped in the middle of a call is closed, and never reused. The pool neither opens
//! connections nor checks them, since a check would cost a round trip.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::Instant;

/// Below the idle limits of Active Directory (15 minutes) and of Azure's load balancers (4 minutes).
const MAX_IDLE: Duration = Duration::from_secs(120);

pub struct Pool<C> {
    idle: Arc<Mutex<IdleList<C>>>,
    permits: Arc<Semaphore>,
}

struct IdleList<C> {
    /// Each with the time that it was given back, oldest first.
    connections: Vec<(C, Instant)>,
    /// The callers of `wait_for_idle`, longest waiting first.
    waiters: VecDeque<oneshot::Sender<C>>,
    /// Whether `reap_idle` is running. It runs only while there are idle connections.
    has_reaper: bool,
}

/// The right to use one connection: an idle one, or one that the holder opens.
pub struct PoolPermit<C> {
    idle: Arc<Mutex<IdleList<C>>>,
    _permit: Option<OwnedSemaphorePermit>,
}

impl<C: Send + 'static> Pool<C> {
    pub fn new(size: usize) -> Self {
        let idle = IdleList {
            connections: Vec::new(),
            waiters: VecDeque::new(),
            has_reaper: false,
        };
        Self {
            idle: Arc::new(Mutex::new(idle)),
            permits: Arc::new(Semaphore::new(size)),
        }
    }

    /// Adds a connection that was opened for no caller in particular.
    pub fn add(&self, connection: C) {
        put(&self.idle, connection);
    }

    /// Waits until fewer than `size` connections are in use.
    pub async fn acquire(&self) -> PoolPermit<C> {
        // This fails only if the semaphore is closed, which it never is.
        let permit = Arc::clone(&self.permits).acquire_owned().await.ok();
        PoolPermit {
            idle: Arc::clone(&self.idle),
            _permit: permit,
        }
    }
}

impl<C: Send + 'static> PoolPermit<C> {
    /// Takes the most recently used idle connection.
    pub fn take(&self) -> Option<C> {
        let (connection, _) = self.idle.lock().connections.pop()?;
        Some(connection)
    }

    /// Like `take`, but if none is idle, waits for the next one that is given back.
    pub async fn wait_for_idle(&self) -> Option<C> {
        let (sender, receiver) = oneshot::channel();
        {
            let mut idle = self.idle.lock();
            if let Some((connection, _)) = idle.connections.pop() {
                return Some(connection);
            }
            idle.waiters.retain(|waiter| !waiter.is_closed());
            idle.waiters.push_back(sender);
        }
        receiver.await.ok()
    }

    /// Returns a healthy connection to the pool.
    pub fn give_back(&self, connection: C) {
        put(&self.idle, connection);
    }

    /// Closes all idle connections. When one turns out to be dead, the others usually are too.
    pub fn clear(&self) {
        self.idle.lock().connections.clear();
    }
}

/// Hands the connection to the first waiter, or else keeps it.
fn put<C: Send + 'static>(list: &Arc<Mutex<IdleList<C>>>, mut connection: C) {
    let mut idle = list.lock();
    while let Some(waiter) = idle.waiters.pop_front() {
        match waiter.send(connection) {
            Ok(()) => return,
            Err(unwanted) => connection = unwanted,
        }
    }
    idle.connections.push((connection, Instant::now()));

    // This is called from destructors, which may run outside the runtime.
    if !idle.has_reaper
        && let Ok(runtime) = Handle::try_current()
    {
        idle.has_reaper = true;
        runtime.spawn(reap_idle(Arc::downgrade(list)));
    }
}

/// Closes connections that have been idle too long, until none is left or the pool is dropped.
async fn reap_idle<C>(idle: Weak<Mutex<IdleList<C>>>) {
    loop {
        tokio::time::sleep(MAX_IDLE / 4).await;
        let Some(idle) = idle.upgrade() else { return };

        let mut idle = idle.lock();
        idle.connections
            .retain(|(_, since)| since.elapsed() < MAX_IDLE);
        if idle.connections.is_empty() {
            idle.has_reaper = false;
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_connection_is_reused_until_it_has_idled_too_long() {
        let lease = Pool::new(1).acquire().await;

        lease.give_back("first");
        tokio::time::sleep(MAX_IDLE / 2).await;
        assert_eq!(lease.take(), Some("first"));

        lease.give_back("first");
        tokio::time::sleep(MAX_IDLE * 2).await;
        assert_eq!(lease.take(), None);
    }
}

//! Connections that wait for their next use.
//!
//! A connection leaves the pool while it is in use and returns only when its user says that it is fit, so one that
//! is dropped in the middle of a call is closed. Nothing is opened or checked here: that would cost a round trip.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

/// Below the idle limits of Active Directory (15 minutes) and of Azure's load balancers (4 minutes).
const MAX_IDLE: Duration = Duration::from_secs(120);

pub struct Pool<C> {
    shelf: Arc<Mutex<Shelf<C>>>,
    places: Arc<Semaphore>,
}

struct Shelf<C> {
    idle: Vec<(C, Instant)>,
    is_swept: bool,
}

/// The right to have one connection open.
pub struct Lease<C> {
    shelf: Arc<Mutex<Shelf<C>>>,
    _place: Option<OwnedSemaphorePermit>,
}

impl<C: Send + 'static> Pool<C> {
    pub fn new(size: usize) -> Self {
        let shelf = Arc::new(Mutex::new(Shelf {
            idle: Vec::new(),
            is_swept: false,
        }));
        Self {
            shelf,
            places: Arc::new(Semaphore::new(size)),
        }
    }

    pub async fn lease(&self) -> Lease<C> {
        Lease {
            _place: Arc::clone(&self.places).acquire_owned().await.ok(),
            shelf: Arc::clone(&self.shelf),
        }
    }
}

impl<C: Send + 'static> Lease<C> {
    /// The connection that was used last, if one is idle.
    pub fn take(&self) -> Option<C> {
        self.shelf
            .lock()
            .idle
            .pop()
            .map(|(connection, _)| connection)
    }

    pub fn give_back(&self, connection: C) {
        let mut shelf = self.shelf.lock();
        shelf.idle.push((connection, Instant::now()));
        if let (false, Ok(runtime)) = (shelf.is_swept, tokio::runtime::Handle::try_current()) {
            shelf.is_swept = true;
            runtime.spawn(sweep(Arc::downgrade(&self.shelf)));
        }
    }

    /// When one idle connection turns out to be dead, so are the others.
    pub fn clear(&self) {
        self.shelf.lock().idle.clear();
    }
}

async fn sweep<C>(shelf: Weak<Mutex<Shelf<C>>>) {
    loop {
        tokio::time::sleep(MAX_IDLE / 4).await;
        let Some(shelf) = shelf.upgrade() else { return };
        let mut shelf = shelf.lock();
        shelf.idle.retain(|(_, since)| since.elapsed() < MAX_IDLE);
        if shelf.idle.is_empty() {
            shelf.is_swept = false;
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_connection_is_reused_until_it_has_idled_too_long() {
        let lease = Pool::new(1).lease().await;
        lease.give_back("first");
        tokio::time::sleep(MAX_IDLE / 2).await;
        assert_eq!(lease.take(), Some("first"));
        lease.give_back("first");
        tokio::time::sleep(MAX_IDLE * 2).await;
        assert_eq!(lease.take(), None);
    }
}

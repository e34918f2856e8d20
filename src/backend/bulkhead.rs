//! Limits how many of a tenant's requests use or wait for its backend, so that a slow or dead
//! backend affects no other tenant.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use super::circuit_breaker::CircuitBreaker;
use super::dry_run::DryRun;
use super::{Backend, Error, ErrorKind, Session};
use crate::telemetry::CallRecorder;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BackendLimits {
    /// How many sessions may be open at once.
    pub concurrency: usize,
    /// How many more requests may wait for a session.
    pub queue: usize,
    /// For that wait, and for each call.
    pub timeout: Duration,
}

pub struct Bulkhead {
    backend: Box<dyn Backend>,
    /// A digest of the backend's address and credentials.
    identity: u64,
    limits: BackendLimits,
    /// One permit for each request that has a session or waits for one.
    request_permits: Arc<Semaphore>,
    session_permits: Arc<Semaphore>,
    circuit_breaker: Mutex<CircuitBreaker>,
}

/// The right to wait for a session.
pub struct QueuePermit<'a> {
    bulkhead: &'a Bulkhead,
    _permit: SemaphorePermit<'a>,
}

/// A session that counts against the concurrency limit until it is dropped.
pub struct Checkout<'a> {
    session: Box<dyn Session>,
    _permit: SemaphorePermit<'a>,
}

impl Bulkhead {
    /// `previous` is the bulkhead that this one replaces. Its requests may still be under way, so
    /// the two share their permits unless the limits have changed.
    pub fn new(
        backend: Box<dyn Backend>,
        identity: &str,
        limits: BackendLimits,
        previous: Option<&Self>,
    ) -> Self {
        let mut bulkhead = Self {
            backend,
            identity: xxhash_rust::xxh3::xxh3_64(identity.as_bytes()),
            limits,
            request_permits: Semaphore::new(limits.concurrency + limits.queue).into(),
            session_permits: Semaphore::new(limits.concurrency).into(),
            circuit_breaker: Mutex::default(),
        };
        let Some(previous) = previous else {
            return bulkhead;
        };

        if previous.limits == limits {
            bulkhead.request_permits = Arc::clone(&previous.request_permits);
            bulkhead.session_permits = Arc::clone(&previous.session_permits);
        }
        if previous.identity == bulkhead.identity {
            bulkhead.circuit_breaker = previous.circuit_breaker.lock().clone().into();
        }
        bulkhead
    }

    pub fn backend(&self) -> &dyn Backend {
        self.backend.as_ref()
    }

    /// Joins the queue. Fails at once if the queue is full or the circuit is open.
    pub fn enter(&self) -> Result<QueuePermit<'_>, Error> {
        if !self.circuit_breaker.lock().admit(Instant::now()) {
            let cause = "the circuit is open: the backend's last calls all failed";
            return Err(ErrorKind::Busy(2).with_cause(cause));
        }
        let Ok(permit) = self.request_permits.try_acquire() else {
            return Err(ErrorKind::Busy(2).with_cause("the queue for the backend is full"));
        };
        Ok(QueuePermit {
            bulkhead: self,
            _permit: permit,
        })
    }

    pub fn is_circuit_open(&self) -> bool {
        self.circuit_breaker.lock().is_open()
    }

    /// How many requests have a session or wait for one.
    pub fn requests(&self) -> usize {
        self.capacity() - self.request_permits.available_permits()
    }

    /// How many such requests there may be.
    pub fn capacity(&self) -> usize {
        self.limits.concurrency + self.limits.queue
    }

    /// The backend answered, even if with a refusal.
    pub fn record_success(&self) {
        self.circuit_breaker.lock().record_success();
    }

    pub fn record_outage(&self) {
        self.circuit_breaker.lock().record_outage(Instant::now());
    }
}

impl<'a> QueuePermit<'a> {
    /// Waits for a free session, and opens it.
    pub async fn check_out(&self, recorder: &Arc<CallRecorder>) -> Result<Checkout<'a>, Error> {
        let bulkhead = self.bulkhead;
        let wait = timeout(bulkhead.limits.timeout, bulkhead.session_permits.acquire());
        let Ok(Ok(permit)) = wait.await else {
            let cause = "waited too long in the queue for the backend";
            return Err(ErrorKind::Busy(5).with_cause(cause));
        };
        Ok(Checkout {
            session: bulkhead.backend.open(recorder).await?,
            _permit: permit,
        })
    }
}

impl Checkout<'_> {
    /// Makes the session describe its writes instead of making them.
    pub fn into_dry_run(self, recorder: &Arc<CallRecorder>) -> Self {
        Self {
            session: Box::new(DryRun::new(self.session, recorder)),
            ..self
        }
    }
}

impl Deref for Checkout<'_> {
    type Target = dyn Session;

    fn deref(&self) -> &Self::Target {
        self.session.as_ref()
    }
}

impl DerefMut for Checkout<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.session.as_mut()
    }
}

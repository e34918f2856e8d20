//! Keeps one tenant's slow or dead backend from costing more than that tenant's own requests.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use super::dry_run::DryRun;
use super::{Backend, Error, ErrorKind, Session};
use crate::telemetry::CallRecorder;

/// Outages in a row that open the circuit.
const TOLERANCE: u32 = 5;
/// How often one request is let through an open circuit, to see whether the backend is back.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BackendLimits {
    /// Sessions at once.
    pub concurrency: usize,
    /// Requests that may wait for a session.
    pub queue: usize,
    /// For that wait, and for each call.
    pub timeout: Duration,
}

pub struct Bulkhead {
    backend: Box<dyn Backend>,
    bounds: BackendLimits,
    admitted: Arc<Semaphore>,
    working: Arc<Semaphore>,
    /// Differs between backends.
    identity: u64,
    circuit: Mutex<Circuit>,
}

#[derive(Clone, Default)]
struct Circuit {
    outages: u32,
    next_probe: Option<Instant>,
}

/// A request's place among those that work or wait.
pub struct QueuePermit<'a> {
    guard: &'a Bulkhead,
    _admitted: SemaphorePermit<'a>,
}

/// A session, and the room that it takes.
pub struct Checkout<'a> {
    session: Box<dyn Session>,
    _working: SemaphorePermit<'a>,
}

impl Bulkhead {
    /// It shares its room with the guard that it replaces, whose requests may still be under way.
    pub fn new(
        backend: Box<dyn Backend>,
        identity: &str,
        bounds: BackendLimits,
        previous: Option<&Self>,
    ) -> Self {
        let (admitted, working) = match previous.filter(|it| it.bounds == bounds) {
            Some(previous) => (
                Arc::clone(&previous.admitted),
                Arc::clone(&previous.working),
            ),
            None => (
                Semaphore::new(bounds.concurrency + bounds.queue).into(),
                Semaphore::new(bounds.concurrency).into(),
            ),
        };
        let identity = xxhash_rust::xxh3::xxh3_64(identity.as_bytes());
        let circuit = previous
            .filter(|it| it.identity == identity)
            .map(|it| it.circuit.lock().clone())
            .unwrap_or_default();
        Self {
            backend,
            bounds,
            admitted,
            working,
            identity,
            circuit: circuit.into(),
        }
    }

    pub fn backend(&self) -> &dyn Backend {
        self.backend.as_ref()
    }

    pub fn enter(&self) -> Result<QueuePermit<'_>, Error> {
        if !self.circuit.lock().admits(Instant::now()) {
            return Err(ErrorKind::Busy(2)
                .with_cause("the circuit is open: the backend's last calls all failed"));
        }
        let admitted = self
            .admitted
            .try_acquire()
            .map_err(|_| ErrorKind::Busy(2).with_cause("the queue for the backend is full"))?;
        Ok(QueuePermit {
            guard: self,
            _admitted: admitted,
        })
    }

    /// Whether the backend's last calls all failed.
    pub fn is_circuit_open(&self) -> bool {
        self.circuit.lock().next_probe.is_some()
    }

    /// The requests that work or wait, and how many may.
    pub fn load(&self) -> (usize, usize) {
        let room = self.bounds.concurrency + self.bounds.queue;
        (room - self.admitted.available_permits(), room)
    }

    /// What the circuit learns from: whether a request found the backend down.
    pub fn report(&self, outage: bool) {
        self.circuit.lock().report(outage, Instant::now());
    }
}

impl<'a> QueuePermit<'a> {
    pub async fn check_out(&self, recorder: &Arc<CallRecorder>) -> Result<Checkout<'a>, Error> {
        let Ok(Ok(working)) =
            timeout(self.guard.bounds.timeout, self.guard.working.acquire()).await
        else {
            return Err(
                ErrorKind::Busy(5).with_cause("waited too long in the queue for the backend")
            );
        };
        Ok(Checkout {
            session: self.guard.backend.open(recorder).await?,
            _working: working,
        })
    }
}

impl Circuit {
    fn admits(&mut self, now: Instant) -> bool {
        let Some(next_probe) = &mut self.next_probe else {
            return true;
        };
        let is_due = *next_probe <= now;
        if is_due {
            *next_probe = now + PROBE_INTERVAL;
        }
        is_due
    }

    fn report(&mut self, outage: bool, now: Instant) {
        self.outages = if outage {
            self.outages.saturating_add(1)
        } else {
            0
        };
        self.next_probe =
            (self.outages >= TOLERANCE).then(|| self.next_probe.unwrap_or(now + PROBE_INTERVAL));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_circuit_opens_after_a_run_of_outages_and_closes_on_one_success() {
        let (mut circuit, start) = (Circuit::default(), Instant::now());
        for _ in 0..TOLERANCE {
            assert!(circuit.admits(start));
            circuit.report(true, start);
        }
        assert!(!circuit.admits(start));
        let later = start + PROBE_INTERVAL;
        assert_eq!(
            [circuit.admits(later), circuit.admits(later)],
            [true, false]
        );
        circuit.report(false, later);
        assert!(circuit.admits(later));
    }
}

//! Which of a tenant's servers is in use, and the return to an earlier one after a failover.
//!
//! Directory servers replicate with a delay, so a replica of the gateway that stayed on a later
//! server would miss what the other replicas have just written.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::servers::{Readiness, Servers};

/// How often the earlier servers are tried.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// A server that fails again within this time of a return is left alone for as long. An overloaded
/// one passes the probe, and each return to it would cost requests their timeout.
const HOLD_DOWN: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Failover(Mutex<State>);

#[derive(Default)]
struct State {
    /// The index of the server to use.
    preferred: usize,
    /// Whether `fail_back` is running.
    is_probing: bool,
    returned_at: Option<Instant>,
}

impl Servers {
    /// The index of the server that new sessions use.
    pub fn preferred(&self) -> usize {
        self.failover.0.lock().preferred
    }

    /// Moves on from a server that has failed. One that has stopped answering may still accept
    /// connections, so `connect` alone would not move on.
    pub fn prefer_next(self: &Arc<Self>, failed: usize) {
        self.switch(failed, (failed + 1) % self.count());
    }

    /// Changes the preferred server, unless another request has already changed it.
    pub fn switch(self: &Arc<Self>, from: usize, to: usize) {
        let mut state = self.failover.0.lock();
        if state.preferred != from || from == to {
            return;
        }
        state.preferred = to;
        tracing::warn!(url = %self.url(to), "switched to another directory server");

        if to > 0 && !state.is_probing {
            state.is_probing = true;
            let is_flapping = state.returned_at.is_some_and(|at| at.elapsed() < HOLD_DOWN);
            let first_wait = if is_flapping {
                HOLD_DOWN
            } else {
                PROBE_INTERVAL
            };
            tokio::spawn(fail_back(Arc::downgrade(self), first_wait));
        }
    }

    /// Returns to the first server that is ready, if it comes before the one in use. The result is
    /// whether to try again.
    async fn try_earlier_servers(&self) -> bool {
        let mut may_repeat = true;
        for index in 0..self.preferred() {
            let url = self.url(index);
            match self.probe(index).await {
                Readiness::NotReady => continue,
                Readiness::Ready => {
                    let mut state = self.failover.0.lock();
                    state.preferred = index;
                    state.returned_at = Some(Instant::now());
                    tracing::info!(%url, "returned to an earlier directory server");
                }
                // More binds would lock the account.
                Readiness::RefusesBind => {
                    may_repeat = false;
                    tracing::warn!(%url, "an earlier directory server refuses the bind, and is no longer tried");
                }
            }
            break;
        }

        let mut state = self.failover.0.lock();
        state.is_probing = may_repeat && state.preferred > 0;
        state.is_probing
    }
}

/// Runs until the first server is in use again, or the tenant is dropped.
async fn fail_back(servers: Weak<Servers>, first_wait: Duration) {
    sleep(first_wait).await;
    while let Some(servers) = servers.upgrade() {
        if !servers.try_earlier_servers().await {
            return;
        }
        drop(servers);
        sleep(PROBE_INTERVAL).await;
    }
}

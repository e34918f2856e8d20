//! Runs work under a lease in the state store, so that only one replica at a time delivers to a target.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::error::DeliveryError;
use crate::store::state::TenantStore;
use crate::telemetry::random_id;

/// How long the lease outlives a replica that has died.
const TTL: Duration = Duration::from_secs(10);
const RENEW_INTERVAL: Duration = Duration::from_secs(2);
/// A renewal that fails is tried again only this long after the last one that worked.
const RETRY_WINDOW: Duration = Duration::from_secs(5);
/// A renewal that hangs is given up this long after the last one that worked, safely before the lease expires.
const RENEW_DEADLINE: Duration = Duration::from_secs(8);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LeaseOutcome {
    /// The work ran until it ended or the lease was lost.
    Ran,
    /// Another process has the lease, so the work did not start.
    HeldElsewhere,
}

/// Takes the lease, renews it while `work` runs, and releases it.
///
/// `work` is dropped if the lease is lost, so it must be safe to cancel.
pub async fn run_with_lease(
    store: &TenantStore,
    name: String,
    work: impl Future<Output = Result<(), DeliveryError>>,
) -> Result<LeaseOutcome, DeliveryError> {
    let holder = random_id();
    let requested_at = Instant::now();
    if !store.acquire_lease(&name, &holder, TTL).await? {
        return Ok(LeaseOutcome::HeldElsewhere);
    }

    let result = tokio::select! {
        biased;
        () = renew_until_lost(store, &name, &holder, requested_at) => Ok(()),
        result = work => result,
    };

    // If the release fails, the lease expires by itself.
    let _ = store.release_leases(&[name], &holder).await;
    result?;
    Ok(LeaseOutcome::Ran)
}

async fn renew_until_lost(store: &TenantStore, name: &str, holder: &str, mut renewed_at: Instant) {
    loop {
        sleep(RENEW_INTERVAL).await;

        let requested_at = Instant::now();
        let renewal = store.acquire_lease(name, holder, TTL);
        match timeout_at(renewed_at + RENEW_DEADLINE, renewal).await {
            Ok(Ok(true)) => renewed_at = requested_at,
            Ok(Err(_)) if renewed_at.elapsed() < RETRY_WINDOW => {}
            _ => return,
        }
    }
}

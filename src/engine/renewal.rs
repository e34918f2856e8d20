//! Keeps something that expires, such as a lease, alive for as long as a piece of work takes.

use std::time::Duration;

/// Runs `work`, and calls `renew` after every `interval` until the work is done.
pub async fn renew_during<T, Renewal: Future<Output = ()>>(
    work: impl Future<Output = T>,
    interval: Duration,
    renew: impl Fn() -> Renewal,
) -> T {
    let renewals = async {
        loop {
            tokio::time::sleep(interval).await;
            renew().await;
        }
    };
    tokio::select! {
        biased;
        result = work => result,
        never = renewals => never,
    }
}

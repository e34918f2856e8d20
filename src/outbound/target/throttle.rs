//! Holds back all requests to a target while its rate limit lasts.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

const MIN_PAUSE: Duration = Duration::from_secs(1);
/// The longest pause that the target did not ask for, and the longest for which a command waits.
const MAX_SHORT_PAUSE: Duration = Duration::from_secs(60);
const MAX_LONG_PAUSE: Duration = Duration::from_secs(3600);
/// Without `Retry-After`, this many pauses outlast a limit that is counted by the minute.
const MAX_PAUSES: u32 = 7;

#[derive(Default)]
pub struct Throttle {
    resume_at: Mutex<Option<Instant>>,
    allows_long_pauses: AtomicBool,
}

impl Throttle {
    /// For a worker in the background, for which nobody is waiting.
    pub fn allow_long_pauses(&self) {
        self.allows_long_pauses.store(true, Ordering::Relaxed);
    }

    /// Starts a pause for a request that has had `earlier_pauses`. Returns false if the request should fail instead.
    pub fn pause(&self, retry_after: Option<Duration>, earlier_pauses: u32) -> bool {
        let backoff = MIN_PAUSE.saturating_mul(2_u32.saturating_pow(earlier_pauses));
        let delay = match retry_after {
            Some(requested) => requested.clamp(MIN_PAUSE, MAX_LONG_PAUSE),
            None => backoff.min(MAX_SHORT_PAUSE),
        };
        let is_allowed =
            delay <= MAX_SHORT_PAUSE || self.allows_long_pauses.load(Ordering::Relaxed);
        if !is_allowed || earlier_pauses >= MAX_PAUSES {
            return false;
        }

        let mut resume_at = self.resume_at.lock();
        *resume_at = (*resume_at).max(Some(Instant::now() + delay));
        true
    }

    pub fn is_paused(&self) -> bool {
        self.end_of_pause().is_some()
    }

    /// Returns once requests may be sent.
    pub async fn wait(&self) {
        while let Some(end) = self.end_of_pause() {
            sleep_until(end).await;
        }
    }

    fn end_of_pause(&self) -> Option<Instant> {
        let resume_at = *self.resume_at.lock();
        resume_at.filter(|end| Instant::now() < *end)
    }
}

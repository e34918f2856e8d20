//! What one tenant's requests have come to in this process. It outlasts a reload.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub const MINUTES: usize = 60;
/// The upper bounds of the latency histograms, in seconds.
pub const BUCKETS: [f64; 10] = [0.001, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0];

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Minute {
    pub requests: u32,
    /// Those of them with a status of 400 or more.
    pub failures: u32,
}

#[derive(Default)]
pub struct TenantMetrics {
    pub cache_hits: AtomicU64,
    pub cache_misses: AtomicU64,
    pub limited: AtomicU64,
    pub backend_calls: AtomicU64,
    pub backend_micros: AtomicU64,
    /// Operations that the backend failed, rather than refused.
    pub backend_errors: AtomicU64,
    pub reads: Latency,
    pub writes: Latency,
    requests: Mutex<Requests>,
}

#[derive(Default)]
struct Requests {
    by_status: BTreeMap<u16, u64>,
    /// The minutes that had any, by their number, oldest first.
    recent: Vec<(u64, Minute)>,
}

#[derive(Default)]
pub struct Latency {
    /// One for each of `BUCKETS`, and one for the rest.
    pub counts: [AtomicU64; BUCKETS.len() + 1],
    pub micros: AtomicU64,
}

impl Latency {
    pub fn observe(&self, length: Duration) {
        self.counts[BUCKETS.partition_point(|bound| *bound < length.as_secs_f64())]
            .fetch_add(1, Relaxed);
        self.micros.fetch_add(length.as_micros() as u64, Relaxed);
    }
}

fn this_minute() -> u64 {
    START.elapsed().as_secs() / 60 + MINUTES as u64
}

impl TenantMetrics {
    pub fn count_request(&self, status: u16) {
        self.count_in(this_minute(), status);
    }

    pub fn count_rate_limited(&self) {
        self.limited.fetch_add(1, Relaxed);
    }

    pub fn count_lookup(&self, is_hit: bool) {
        if is_hit {
            &self.cache_hits
        } else {
            &self.cache_misses
        }
        .fetch_add(1, Relaxed);
    }

    pub fn count_calls(&self, calls: u64, spent: Duration, has_failed: bool) {
        self.backend_calls.fetch_add(calls, Relaxed);
        self.backend_micros
            .fetch_add(spent.as_micros() as u64, Relaxed);
        self.backend_errors.fetch_add(has_failed.into(), Relaxed);
    }

    pub fn by_status(&self) -> BTreeMap<u16, u64> {
        self.requests.lock().by_status.clone()
    }

    /// Oldest first, ending with the present minute.
    pub fn last_hour(&self) -> [Minute; MINUTES] {
        self.hour_until(this_minute())
    }

    fn count_in(&self, now: u64, status: u16) {
        let Requests { by_status, recent } = &mut *self.requests.lock();
        *by_status.entry(status).or_default() += 1;
        if recent.last().is_none_or(|(number, _)| *number < now) {
            recent.retain(|(number, _)| now - number < MINUTES as u64);
            recent.push((now, Minute::default()));
        }
        if let Some((_, minute)) = recent.last_mut() {
            minute.requests = minute.requests.saturating_add(1);
            minute.failures = minute.failures.saturating_add(u32::from(status >= 400));
        }
    }

    fn hour_until(&self, now: u64) -> [Minute; MINUTES] {
        let recent = &self.requests.lock().recent;
        let minute = |number: u64| {
            recent
                .iter()
                .find(|(own, _)| *own == number)
                .map(|(_, minute)| *minute)
        };
        std::array::from_fn(|at| minute(now + 1 + at as u64 - MINUTES as u64).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hour_shows_each_minute_in_its_place_and_forgets_older_ones() {
        let metrics = TenantMetrics::default();
        [(100, 200), (110, 200), (160, 200), (160, 409)]
            .into_iter()
            .for_each(|(now, status)| metrics.count_in(now, status));
        let busy = metrics
            .hour_until(161)
            .into_iter()
            .enumerate()
            .filter(|(_, minute)| minute.requests > 0);
        let wanted = [
            (
                8,
                Minute {
                    requests: 1,
                    failures: 0,
                },
            ),
            (
                58,
                Minute {
                    requests: 2,
                    failures: 1,
                },
            ),
        ];
        assert_eq!(busy.collect::<Vec<_>>(), wanted);
    }
}

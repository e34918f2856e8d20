//! A tenant's rate limit. It is shared by all replicas through Redis. Without Redis, or while Redis
//! is down, each replica applies the limit by itself.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use redis::{Cmd, Value};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::{sleep, timeout};

use crate::config::Interval;
use crate::drivers::redis::{Redis, tenant_key};

/// The generic cell rate algorithm (GCRA), which `governor` also uses, on Redis's clock.
///
/// Its arguments are the interval between requests, that interval times the burst, and the longest
/// wait. It returns how long the request must wait, negated if that is too long and the request is
/// refused. All are in microseconds.
const GCRA_SCRIPT: &str = "\
local time = redis.call('TIME')
local now = time[1] * 1e6 + time[2]
local due = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, now) + ARGV[1]
local wait = math.ceil(due - ARGV[2] - now)
if wait > tonumber(ARGV[3]) then return -wait end
redis.call('SET', KEYS[1], string.format('%.2f', due), 'PX', math.ceil((due - now) / 1e3) + 1e3)
return math.max(wait, 0)";

const DEFAULT_PER_SECOND: NonZeroU32 = NonZeroU32::new(200).unwrap();
/// `governor` counts in whole nanoseconds.
const MAX_PER_SECOND: NonZeroU32 = NonZeroU32::new(1_000_000_000).unwrap();
const MAX_WAITERS: usize = 1_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct RateLimit {
    /// Requests a second, over all replicas. By default 200.
    pub per_second: NonZeroU32,
    /// Requests that may come at once. By default twice `per_second`.
    pub burst: Option<NonZeroU32>,
    /// How long a request over the limit may wait before it is refused. By default 250ms.
    pub wait: Interval,
}

impl Default for RateLimit {
    fn default() -> Self {
        Self {
            per_second: DEFAULT_PER_SECOND,
            burst: None,
            wait: Interval(Duration::from_millis(250)),
        }
    }
}

impl RateLimit {
    fn quota(&self) -> Quota {
        let default_burst = self.per_second.saturating_add(self.per_second.get());
        Quota::per_second(self.per_second.min(MAX_PER_SECOND))
            .allow_burst(self.burst.unwrap_or(default_burst))
    }
}

/// The whole seconds after which a refused request may be retried.
#[derive(Debug, PartialEq, Eq)]
pub struct RetryAfter(pub u64);

pub struct Limiter {
    pub limit: RateLimit,
    /// How long a request over the limit may wait, unless its caller allows another time.
    pub max_wait: Duration,
    quota: Quota,
    shared: Option<SharedLimiter>,
    local: DefaultDirectRateLimiter,
    /// A permit for each waiter that `local` can admit within `max_wait`. Others are refused at once.
    waiters: Semaphore,
    /// A fair mutex, which admits the waiters in order of arrival.
    queue: Mutex<()>,
}

struct SharedLimiter {
    redis: Arc<Redis>,
    key: String,
}

impl Limiter {
    pub fn new(tenant: &str, limit: RateLimit, redis: Option<&Arc<Redis>>) -> Self {
        let quota = limit.quota();
        let max_wait = limit.wait.0;
        let waiters = max_wait.div_duration_f64(quota.replenish_interval()).ceil() as usize;
        let shared = redis.map(|redis| SharedLimiter {
            redis: Arc::clone(redis),
            key: tenant_key(tenant, "rate"),
        });
        Self {
            limit,
            max_wait,
            quota,
            shared,
            local: RateLimiter::direct(quota),
            waiters: Semaphore::new(waiters.min(MAX_WAITERS)),
            queue: Mutex::new(()),
        }
    }

    /// Counts one request. If it is over the limit, waits up to `max_wait` for it to fit.
    pub async fn admit(&self, max_wait: Duration) -> Result<(), RetryAfter> {
        let reply = self.ask_redis(max_wait).await;
        self.apply_reply(reply, max_wait).await
    }

    async fn ask_redis(&self, max_wait: Duration) -> Option<Value> {
        let redis = &self.shared.as_ref()?.redis;
        let command = self.redis_command(max_wait)?;
        redis.run(redis::pipe().add_command(command)).await?.pop()
    }

    /// The first half of `admit`, for a caller that pipelines it with Redis commands of its own.
    pub fn redis_command(&self, max_wait: Duration) -> Option<Cmd> {
        let shared = self.shared.as_ref()?;
        let interval = micros(self.quota.replenish_interval());
        let burst = f64::from(self.quota.burst_size().get());

        let mut command = redis::cmd("EVAL");
        command.arg(GCRA_SCRIPT).arg(1).arg(&shared.key);
        command
            .arg(interval)
            .arg(interval * burst)
            .arg(micros(max_wait));
        Some(command)
    }

    /// The second half of `admit`. Without a reply from Redis, the local limiter decides.
    pub async fn apply_reply(
        &self,
        reply: Option<Value>,
        max_wait: Duration,
    ) -> Result<(), RetryAfter> {
        let Some(Value::Int(wait)) = reply else {
            return self.admit_locally(max_wait).await;
        };

        let wait_micros = wait.unsigned_abs();
        if wait < 0 {
            return Err(RetryAfter(wait_micros.div_ceil(1_000_000)));
        }
        if wait > 0 {
            sleep(Duration::from_micros(wait_micros)).await;
        }
        Ok(())
    }

    async fn admit_locally(&self, max_wait: Duration) -> Result<(), RetryAfter> {
        // Even the lowest rate admits a request every second.
        const REFUSED: RetryAfter = RetryAfter(1);

        if self.local.check().is_ok() {
            return Ok(());
        }

        // A caller that will wait longer than usual may join a full queue.
        let permit = self.waiters.try_acquire();
        if permit.is_err() && max_wait <= self.max_wait {
            return Err(REFUSED);
        }
        let wait = async {
            let _first_in_queue = self.queue.lock().await;
            self.local.until_ready().await;
        };
        timeout(max_wait, wait).await.map_err(|_| REFUSED)
    }
}

fn micros(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_burst_is_admitted_and_the_next_request_waits_or_is_refused() {
        let limit = RateLimit {
            per_second: NonZeroU32::MIN,
            burst: NonZeroU32::new(3),
            wait: Interval(Duration::ZERO),
        };
        let limiter = Limiter::new("acme", limit, None);

        for _ in 0..3 {
            assert_eq!(limiter.admit(Duration::ZERO).await, Ok(()));
        }
        assert_eq!(limiter.admit(Duration::ZERO).await, Err(RetryAfter(1)));
        assert_eq!(limiter.admit(Duration::from_secs(60)).await, Ok(()));
    }
}

//! A tenant's rate limit: one across all replicas through Redis, or else this replica's own.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use redis::{Cmd, Value};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::{Mutex, Semaphore};

use crate::config::Interval;
use crate::drivers::redis::{Redis, tenant_key};

/// The generic cell rate algorithm, as governor has it, on Redis's clock. It takes the microseconds per request, per
/// burst and of patience, and gives those to wait: negative for a refusal.
const SCRIPT: &str = "\
local time = redis.call('TIME')
local now = time[1] * 1e6 + time[2]
local due = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, now) + ARGV[1]
local wait = math.ceil(due - ARGV[2] - now)
if wait > tonumber(ARGV[3]) then return -wait end
redis.call('SET', KEYS[1], string.format('%.2f', due), 'PX', math.ceil((due - now) / 1e3) + 1e3)
return math.max(wait, 0)";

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
            per_second: NonZeroU32::MIN.saturating_add(199),
            burst: None,
            wait: Interval(Duration::from_millis(250)),
        }
    }
}

/// Whole seconds until a refused request is worth repeating.
#[derive(Debug, PartialEq, Eq)]
pub struct RetryAfter(pub u64);

pub struct Limiter {
    pub limit: RateLimit,
    quota: Quota,
    pub max_wait: Duration,
    own: DefaultDirectRateLimiter,
    /// As many as can be admitted within `patience`. The others are refused at once.
    waiting_room: Semaphore,
    /// Waiters go one by one, in order.
    line: Mutex<()>,
    shared: Option<(Arc<Redis>, String)>,
}

impl Limiter {
    pub fn new(tenant: &str, limit: RateLimit, redis: Option<&Arc<Redis>>) -> Self {
        let burst = limit
            .burst
            .unwrap_or(limit.per_second.saturating_add(limit.per_second.get()));
        let per_second = limit
            .per_second
            .min(NonZeroU32::MIN.saturating_add(999_999_999));
        let quota = Quota::per_second(per_second).allow_burst(burst);
        let room = limit
            .wait
            .0
            .div_duration_f64(quota.replenish_interval())
            .ceil()
            .min(1e6) as usize;
        Self {
            limit,
            quota,
            max_wait: limit.wait.0,
            own: RateLimiter::direct(quota),
            waiting_room: Semaphore::new(room),
            line: Mutex::new(()),
            shared: redis.map(|redis| (Arc::clone(redis), tenant_key(tenant, "rate"))),
        }
    }

    pub async fn admit(&self, patience: Duration) -> Result<(), RetryAfter> {
        let mut reply = None;
        if let (Some((redis, _)), Some(question)) = (&self.shared, self.redis_command(patience)) {
            reply = redis
                .run(redis::pipe().add_command(question))
                .await
                .and_then(|mut replies| replies.pop());
        }
        self.apply_reply(reply, patience).await
    }

    /// The first half of `admit`, for a caller that is going to Redis anyway.
    pub fn redis_command(&self, patience: Duration) -> Option<Cmd> {
        let (_, key) = self.shared.as_ref()?;
        let interval = self.quota.replenish_interval().as_secs_f64() * 1e6;
        let mut command = redis::cmd("EVAL");
        command
            .arg(SCRIPT)
            .arg(1)
            .arg(key)
            .arg(interval)
            .arg(interval * f64::from(self.quota.burst_size().get()));
        command.arg(patience.as_secs_f64() * 1e6);
        Some(command)
    }

    /// The second half, with Redis's reply if there was one.
    pub async fn apply_reply(
        &self,
        reply: Option<Value>,
        patience: Duration,
    ) -> Result<(), RetryAfter> {
        match reply {
            Some(Value::Int(0)) => Ok(()),
            Some(Value::Int(wait @ 1..)) => {
                tokio::time::sleep(Duration::from_micros(wait.unsigned_abs())).await;
                Ok(())
            }
            Some(Value::Int(refused)) => {
                Err(RetryAfter(refused.unsigned_abs().div_ceil(1_000_000)))
            }
            _ if self.own.check().is_ok() => Ok(()),
            _ => self.wait_in_line(patience).await,
        }
    }

    async fn wait_in_line(&self, patience: Duration) -> Result<(), RetryAfter> {
        let seat = self.waiting_room.try_acquire();
        let admission = async {
            let _turn = self.line.lock().await;
            self.own.until_ready().await;
        };
        if (seat.is_ok() || patience > self.max_wait)
            && tokio::time::timeout(patience, admission).await.is_ok()
        {
            return Ok(());
        }
        // The slowest rate frees a place every second.
        Err(RetryAfter(1))
    }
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

//! Stops calling a backend that is down, and notices when it is back.

use std::time::Duration;

use tokio::time::Instant;

/// This many outages in a row open the circuit.
const FAILURE_THRESHOLD: u32 = 5;
/// How often an open circuit lets one request through.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, Default)]
pub struct CircuitBreaker {
    outages: u32,
    /// Set while the circuit is open.
    next_probe: Option<Instant>,
}

impl CircuitBreaker {
    pub fn is_open(&self) -> bool {
        self.next_probe.is_some()
    }

    /// Whether a request may go to the backend.
    pub fn admit(&mut self, now: Instant) -> bool {
        match self.next_probe {
            None => true,
            Some(next_probe) if now < next_probe => false,
            Some(_) => {
                self.next_probe = Some(now + PROBE_INTERVAL);
                true
            }
        }
    }

    pub fn record_success(&mut self) {
        *self = Self::default();
    }

    pub fn record_outage(&mut self, now: Instant) {
        self.outages = self.outages.saturating_add(1);
        if self.outages >= FAILURE_THRESHOLD && self.next_probe.is_none() {
            self.next_probe = Some(now + PROBE_INTERVAL);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_circuit_opens_after_a_run_of_outages_and_closes_on_one_success() {
        let mut breaker = CircuitBreaker::default();
        let start = Instant::now();
        for _ in 0..FAILURE_THRESHOLD {
            assert!(breaker.admit(start));
            breaker.record_outage(start);
        }
        assert!(!breaker.admit(start));

        let later = start + PROBE_INTERVAL;
        assert!(breaker.admit(later));
        assert!(!breaker.admit(later));

        breaker.record_success();
        assert!(breaker.admit(later));
    }
}

//! Failed sign-ins by address. Only failures are counted and slowed, so they can lock no valid caller out.

use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};

const FAILURES: Quota = Quota::per_second(NonZeroU32::MIN.saturating_add(19))
    .allow_burst(NonZeroU32::MIN.saturating_add(299));
const MAX_ADDRESSES: usize = 50_000;

pub struct Throttle(DefaultKeyedRateLimiter<IpAddr>);

impl Default for Throttle {
    fn default() -> Self {
        Self(RateLimiter::keyed(FAILURES))
    }
}

impl Throttle {
    /// Counts a failure. False once the address has failed too often.
    pub fn allows(&self, address: IpAddr) -> bool {
        if self.0.len() > MAX_ADDRESSES {
            self.0.retain_recent();
        }
        // One IPv6 host has a whole /64.
        let source = match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        self.0.check_key(&source).is_ok()
    }
}

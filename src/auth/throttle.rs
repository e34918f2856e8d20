//! Rate limits failed sign-ins by address.
//!
//! Only failures are counted and limited, so they cannot lock a valid caller out.

use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};

const FAILURE_QUOTA: Quota =
    Quota::per_second(NonZeroU32::new(20).unwrap()).allow_burst(NonZeroU32::new(300).unwrap());
/// Above this number, addresses without recent failures are forgotten.
const MAX_ADDRESSES: usize = 50_000;

pub struct Throttle(DefaultKeyedRateLimiter<IpAddr>);

impl Default for Throttle {
    fn default() -> Self {
        Self(RateLimiter::keyed(FAILURE_QUOTA))
    }
}

impl Throttle {
    /// Counts a failure, and returns false if the address has failed too often.
    pub fn allows(&self, address: IpAddr) -> bool {
        if self.0.len() > MAX_ADDRESSES {
            self.0.retain_recent();
        }

        // An IPv6 host usually has a whole /64, so all of those addresses count as one.
        let key = match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        self.0.check_key(&key).is_ok()
    }
}

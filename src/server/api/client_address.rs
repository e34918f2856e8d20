//! Finds the client's address behind trusted proxies.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;

use crate::server::UNKNOWN_ADDRESS;
use crate::tenant::Network;

/// Walks `X-Forwarded-For` back from `peer`, and returns the first address that is not a trusted
/// proxy's. The entries before that one were written by the client, and may be forged.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted_proxies: &[Network]) -> IpAddr {
    let hops = headers
        .get_all("x-forwarded-for")
        .into_iter()
        .rev()
        .flat_map(|header| header.to_str().unwrap_or_default().rsplit(','));

    let mut address = peer;
    for hop in hops {
        if !Network::any_contains(trusted_proxies, address) {
            break;
        }
        address = parse_hop(hop.trim());
    }
    address
}

fn parse_hop(hop: &str) -> IpAddr {
    if let Ok(address) = hop.parse::<IpAddr>() {
        return address;
    }
    // Azure's Application Gateway adds the port.
    hop.parse::<SocketAddr>()
        .map_or(UNKNOWN_ADDRESS, |address| address.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarded_addresses_count_only_when_a_trusted_proxy_added_them() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, forwarded, expected) in [
            ("192.0.2.1", "10.1.1.1", "192.0.2.1"),
            (
                "10.0.0.1",
                "198.51.100.7, 192.0.2.1:4711, 10.0.0.2",
                "192.0.2.1",
            ),
            ("10.0.0.1", "192.0.2.1, junk", "0.0.0.0"),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", forwarded.parse().unwrap());

            let client = client_address(peer.parse().unwrap(), &headers, &proxies);
            assert_eq!(client.to_string(), expected);
        }
    }
}

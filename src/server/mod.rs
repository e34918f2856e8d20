//! Answers HTTP.
//!
//! `listener` accepts connections and hands each request to a router. There are three: `api` serves
//! SCIM on one port, and `admin` and `console` share the other.

pub mod admin;
pub mod api;
pub mod console;
mod lenient_stream;
mod listener;
mod tls;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::http::{Extensions, HeaderName};

pub use listener::Server;
pub use tls::Certificate;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Stands for a client whose address is missing or cannot be parsed.
const UNKNOWN_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

/// The remote address of a connection. The listener adds it to each request's extensions.
#[derive(Debug, Clone, Copy)]
struct PeerAddress(SocketAddr);

fn peer_ip(extensions: &Extensions) -> IpAddr {
    match extensions.get::<PeerAddress>() {
        Some(PeerAddress(address)) => address.ip(),
        None => UNKNOWN_ADDRESS,
    }
}

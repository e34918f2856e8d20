//! Outgoing TLS and HTTP.

mod http;
pub mod oauth;
mod tls;

pub use http::{
    Client, describe_error, parse_http_url, read_body, retry_after, secret_header, secret_headers,
};
pub use tls::{TlsOptions, certified_key, crypto_provider, handshake_hint};

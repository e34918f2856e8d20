//! Outgoing TLS and HTTP.

mod http;
pub mod oauth;
mod tls;

pub use http::{Client, describe, read_body, retry_after, secret_header, secret_headers, web_url};
pub use tls::{Trust, certified_key, crypto_provider};

//! The HTTP client for backends, targets and token issuers, and helpers for its messages.

use std::error::Error;
use std::sync::OnceLock;
use std::time::Duration;

use indexmap::IndexMap;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use url::Url;

use super::{TlsOptions, handshake_hint};
use crate::config::Secret;

/// An HTTP client that is built on first use. It follows no redirects, and ignores the environment's
/// proxy variables.
#[derive(Debug)]
pub struct Client {
    tls: TlsOptions,
    proxy: Option<reqwest::Proxy>,
    timeout: Duration,
    inner: OnceLock<Result<reqwest::Client, String>>,
}

impl Client {
    pub fn new(tls: TlsOptions, proxy: Option<&str>, timeout: Duration) -> Result<Self, String> {
        let proxy = proxy
            .map(reqwest::Proxy::all)
            .transpose()
            .map_err(|_| "`proxy` is not a URL such as `http://proxy:3128`")?;
        Ok(Self {
            tls,
            proxy,
            timeout,
            inner: OnceLock::new(),
        })
    }

    /// The underlying client, which the first call builds.
    pub fn get(&self) -> Result<&reqwest::Client, String> {
        let built = self.inner.get_or_init(|| self.build());
        built.as_ref().map_err(String::clone)
    }

    fn build(&self) -> Result<reqwest::Client, String> {
        let tls = self.tls.config().map_err(|error| error.to_string())?;
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("scimgate/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            // Shorter than the request's timeout, so that a request that was never sent can be told
            // from one that got no response.
            .connect_timeout(self.timeout / 2)
            .timeout(self.timeout)
            .no_proxy();
        if let Some(proxy) = &self.proxy {
            builder = builder.proxy(proxy.clone());
        }
        builder.build().map_err(|error| describe_error(&error))
    }
}

/// Reads a response's body. Returns `None` if it is longer than `limit` bytes.
pub async fn read_body(
    mut response: reqwest::Response,
    limit: usize,
) -> reqwest::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > limit {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}

/// Describes an error by its causes. reqwest's own message is left out, because it quotes the URL
/// and any secret in it.
pub fn describe_error(error: &reqwest::Error) -> String {
    let causes = || std::iter::successors(error.source(), |&cause| cause.source());
    let messages: Vec<String> = causes().map(ToString::to_string).collect();
    let description = messages.join(": ");
    if description.is_empty() {
        return "the request failed".to_owned();
    }

    let uses_tls = error.url().is_some_and(|url| url.scheme() == "https");
    match causes().find_map(|cause| handshake_hint(cause.downcast_ref()?)) {
        Some(hint) if uses_tls && error.is_connect() => format!("{description}; {hint}"),
        _ => description,
    }
}

/// A header value that is hidden from debug output.
pub fn secret_header(value: &str) -> Result<HeaderValue, String> {
    let mut value = HeaderValue::try_from(value)
        .map_err(|_| "a header cannot hold a line break or another control character")?;
    value.set_sensitive(true);
    Ok(value)
}

pub fn secret_headers(headers: &IndexMap<String, Secret>) -> Result<HeaderMap, String> {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        let name: HeaderName = name
            .parse()
            .map_err(|_| format!("`{name}` is not the name of a header"))?;
        map.append(name, secret_header(value.expose())?);
    }
    Ok(map)
}

/// Parses an HTTP or HTTPS URL without a user name. `key` is the setting that the error names.
pub fn parse_http_url(text: &str, key: &str) -> Result<Url, String> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") && url.username().is_empty() => Ok(url),
        _ => Err(format!(
            "`{key}` is `https://HOST/PATH`, without a user or password"
        )),
    }
}

/// The wait that a `Retry-After` header asks for, in seconds or as a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    if let Ok(seconds) = text.parse() {
        return Some(Duration::from_secs(seconds));
    }

    let date = DateTimeParser::new().parse_timestamp(text).ok()?;
    let wait = date.duration_since(Timestamp::now());
    // A date in the past means no wait.
    Some(wait.try_into().unwrap_or_default())
}

//! HTTP calls to a token issuer: for its discovery document, its keys, or introspection.

use std::time::Duration;

use reqwest::{RequestBuilder, StatusCode};
use serde_json::{Map, Value};
use thiserror::Error;
use url::{Host, Url};

use crate::config::Secret;
use crate::drivers::net::{self, Client, TlsOptions};
use crate::text::excerpt;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_RESPONSE_BYTES: usize = 1 << 20;

pub type JsonObject = Map<String, Value>;

/// Why a call to an issuer failed.
#[derive(Debug, Error)]
pub enum IssuerError {
    /// No complete response arrived.
    #[error("{}", net::describe_error(.0))]
    Transport(#[from] reqwest::Error),
    /// The response has a status other than 2xx.
    #[error("the issuer answered {status}{}", code_suffix(.code.as_deref()))]
    Status {
        status: StatusCode,
        /// The OAuth error code in the body (RFC 6749 §5.2), if there is one.
        code: Option<String>,
    },
    /// The body of a successful response is too large, or is not a JSON object.
    #[error("the issuer's answer is no JSON object")]
    NotJson,
}

fn code_suffix(code: Option<&str>) -> String {
    code.map(|code| format!(" {code}")).unwrap_or_default()
}

pub fn http_client(ca: Option<&str>, proxy: Option<&Secret>) -> Result<Client, String> {
    Client::new(TlsOptions::new(ca)?, proxy.map(Secret::expose), TIMEOUT)
}

/// Checks the URL in a setting. `key` is the setting's name, for the message.
pub fn validate_url(key: &str, url: &str) -> Result<(), String> {
    match Url::parse(url) {
        Ok(url) if matches!(url.scheme(), "https" | "http") && url.password().is_none() => Ok(()),
        _ => Err(format!("`{key}` must be an https URL, without a password")),
    }
}

/// Whether requests to this URL leave the host without TLS.
pub fn is_unencrypted_remote(url: &str) -> bool {
    let Ok(url) = Url::parse(url) else {
        return false;
    };
    let is_loopback = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    };
    url.scheme() == "http" && !is_loopback
}

/// Sends the request, and returns the JSON object in the response.
pub async fn fetch(request: RequestBuilder) -> Result<JsonObject, IssuerError> {
    let response = request.header("Accept", "application/json").send().await?;
    let status = response.status();
    let body = net::read_body(response, MAX_RESPONSE_BYTES).await?;

    parse_response(status, body.as_deref())
}

/// `body` is `None` if it was too large to read.
fn parse_response(status: StatusCode, body: Option<&[u8]>) -> Result<JsonObject, IssuerError> {
    let document: Option<JsonObject> = body.and_then(|body| serde_json::from_slice(body).ok());

    if !status.is_success() {
        let code = document.as_ref().and_then(error_code);
        return Err(IssuerError::Status { status, code });
    }
    document.ok_or(IssuerError::NotJson)
}

/// Returns the `error` member of a response, cut to a length that suits the log.
fn error_code(document: &JsonObject) -> Option<String> {
    let code = excerpt(document.get("error")?.as_str()?).trim_end();
    (!code.is_empty()).then(|| code.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_response_is_described_by_its_status_and_code() {
        for (status, body, expected) in [
            (
                StatusCode::BAD_REQUEST,
                r#"{"error":"invalid_client"}"#,
                "the issuer answered 400 Bad Request invalid_client",
            ),
            (
                StatusCode::BAD_REQUEST,
                r#"{"error":""}"#,
                "the issuer answered 400 Bad Request",
            ),
            (
                StatusCode::BAD_GATEWAY,
                "<html>",
                "the issuer answered 502 Bad Gateway",
            ),
            (
                StatusCode::OK,
                "[]",
                "the issuer's answer is no JSON object",
            ),
        ] {
            let error = parse_response(status, Some(body.as_bytes())).unwrap_err();
            assert_eq!(error.to_string(), expected);
        }
    }
}

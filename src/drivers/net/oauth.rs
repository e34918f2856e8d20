//! How the gateway authenticates to other servers: HTTP Basic, and OAuth's client credentials grant.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use indexmap::IndexMap;
use reqwest::{RequestBuilder, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::time::Instant;

use super::{Client, describe_error, read_body};
use crate::config::Secret;

const MAX_RESPONSE_BYTES: usize = 1 << 20;
/// The share of a token's lifetime after which it is renewed.
const RENEW_AFTER: f64 = 0.8;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Account {
    pub user: String,
    pub password: Secret,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OAuth {
    pub token_url: String,
    pub client_id: String,
    pub client_secret: Secret,
    /// Further parameters, such as `scope` or `audience`.
    #[serde(default)]
    pub parameters: IndexMap<String, String>,
    /// Sends the client's id and secret in the form, rather than by Basic.
    #[serde(default)]
    pub in_body: bool,
}

/// An access token that a token endpoint has issued.
pub struct AccessToken {
    pub token: String,
    /// `None` if the endpoint gave no lifetime.
    pub renew_at: Option<Instant>,
}

pub struct TokenError {
    /// Whether the endpoint is down or overloaded, as opposed to refusing the request.
    pub is_outage: bool,
    pub message: String,
}

impl Account {
    /// The `Authorization` header for HTTP Basic.
    pub fn authorization_header(&self) -> String {
        let credentials = format!("{}:{}", self.user, self.password.expose());
        format!("Basic {}", BASE64_STANDARD.encode(credentials))
    }
}

impl OAuth {
    /// Asks the token endpoint for an access token (RFC 6749 §4.4).
    pub async fn request_token(&self, client: &Client) -> Result<AccessToken, TokenError> {
        let client = client.get().map_err(|message| TokenError {
            is_outage: false,
            message,
        })?;

        let sent_at = Instant::now();
        let response = self.token_request(client).send().await?;
        let status = response.status();
        let body = read_body(response, MAX_RESPONSE_BYTES).await?;
        let body: Json = serde_json::from_slice(&body.unwrap_or_default()).unwrap_or_default();

        match body["access_token"].as_str() {
            Some(token) if status.is_success() => Ok(AccessToken {
                token: token.to_owned(),
                renew_at: lifetime(&body).map(|lifetime| sent_at + lifetime.mul_f64(RENEW_AFTER)),
            }),
            _ => Err(TokenError {
                is_outage: status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS,
                message: format!("the token endpoint gave {status}: {}", body["error"]),
            }),
        }
    }

    fn token_request(&self, client: &reqwest::Client) -> RequestBuilder {
        let mut form = vec![("grant_type", "client_credentials")];
        for (name, value) in &self.parameters {
            form.push((name, value));
        }

        let id = self.client_id.as_str();
        let secret = self.client_secret.expose();
        let mut request = client.post(&self.token_url);
        if self.in_body {
            form.extend([("client_id", id), ("client_secret", secret)]);
        } else {
            // RFC 6749 §2.3.1: both are form-encoded before they are joined.
            request = request.basic_auth(form_encode(id), Some(form_encode(secret)));
        }
        request.form(&form)
    }
}

fn form_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// A token response's `expires_in`, which some servers send as a string.
fn lifetime(response: &Json) -> Option<Duration> {
    let expires_in = response["expires_in"].to_string();
    let seconds: u32 = expires_in.trim_matches('"').parse().ok()?;
    Some(Duration::from_secs(seconds.into()))
}

impl From<reqwest::Error> for TokenError {
    fn from(error: reqwest::Error) -> Self {
        Self {
            is_outage: true,
            message: format!("the token endpoint: {}", describe_error(&error)),
        }
    }
}

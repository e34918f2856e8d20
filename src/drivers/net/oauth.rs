//! The gateway as a client of others: Basic credentials, and OAuth's client credentials grant.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::time::Instant;

use super::{Client, describe, read_body};
use crate::config::Secret;

const MAX_RESPONSE: usize = 1 << 20;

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

pub struct Grant {
    pub token: String,
    pub renew_at: Option<Instant>,
}

pub struct TokenError {
    pub is_outage: bool,
    pub message: String,
}

impl Account {
    /// The value of `Authorization`.
    pub fn basic(&self) -> String {
        format!(
            "Basic {}",
            BASE64_STANDARD.encode([&self.user, self.password.expose()].join(":"))
        )
    }
}

impl OAuth {
    pub async fn grant(&self, client: &Client) -> Result<Grant, TokenError> {
        let lost = |error| TokenError {
            is_outage: true,
            message: format!("the token endpoint: {}", describe(&error)),
        };
        let (id, secret) = (self.client_id.as_str(), self.client_secret.expose());
        let mut form = vec![("grant_type", "client_credentials")];
        form.extend(
            self.parameters
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str())),
        );
        let mut request = client
            .get()
            .map_err(|why| TokenError {
                is_outage: false,
                message: why,
            })?
            .post(&self.token_url);
        if self.in_body {
            form.extend([("client_id", id), ("client_secret", secret)]);
        } else {
            // RFC 6749 §2.3.1.
            let [id, secret] = [id, secret]
                .map(|text| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>());
            request = request.basic_auth(id, Some(secret));
        }
        let (asked, response) = (
            Instant::now(),
            request.form(&form).send().await.map_err(lost)?,
        );
        let status = response.status();
        let body = read_body(response, MAX_RESPONSE)
            .await
            .map_err(lost)?
            .unwrap_or_default();
        let body: Json = serde_json::from_slice(&body).unwrap_or_default();
        let Some(token) = body["access_token"]
            .as_str()
            .filter(|_| status.is_success())
        else {
            let is_outage = status.is_server_error() || status.as_u16() == 429;
            return Err(TokenError {
                is_outage,
                message: format!("the token endpoint gave {status}: {}", body["error"]),
            });
        };
        // Some servers send the number as text.
        let lifetime = body["expires_in"]
            .to_string()
            .trim_matches('"')
            .parse::<u32>()
            .ok();
        let renew_at =
            lifetime.map(|seconds| asked + Duration::from_secs(seconds.into()).mul_f64(0.8));
        Ok(Grant {
            token: token.to_owned(),
            renew_at,
        })
    }
}

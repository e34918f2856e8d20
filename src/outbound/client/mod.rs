//! An HTTP client for one SCIM server. It authenticates, and keeps credentials out of error messages.

mod message;

use reqwest::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderName, IF_MATCH};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

pub use message::{Request, Response, resource_id, resource_path};

use crate::config::Secret;
use crate::drivers::net::oauth::{AccessToken, Account, OAuth};
use crate::drivers::net::{self, parse_http_url, secret_header};
use crate::engine::VIA;
use crate::text::percent_encode;
use crate::text::redact::withhold_if_secret;

const MEDIA_TYPE: &str = "application/scim+json";
/// Enough for a group with several hundred thousand members.
const MAX_RESPONSE_BYTES: usize = 64 << 20;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(rename = "TargetAuth")]
pub enum Credential {
    Bearer(Secret),
    Basic(Account),
    /// OAuth's client credentials grant.
    Oauth(OAuth),
}

pub struct Client {
    base_url: Url,
    http: net::Client,
    /// Sent with every request.
    headers: HeaderMap,
    credential: Option<Credential>,
    /// The cached OAuth access token.
    grant: Mutex<Option<AccessToken>>,
}

impl Client {
    pub fn new(
        url: &str,
        credential: Option<Credential>,
        headers: HeaderMap,
        http: net::Client,
    ) -> Result<Self, String> {
        // Report a malformed credential at load, rather than at the first request.
        match &credential {
            Some(Credential::Oauth(oauth)) => {
                parse_http_url(&oauth.token_url, "token_url")?;
            }
            Some(Credential::Bearer(token)) => {
                secret_header(token.expose())?;
            }
            Some(Credential::Basic(_)) | None => {}
        }

        Ok(Self {
            base_url: parse_http_url(url, "url")?,
            http,
            headers,
            credential,
            grant: Mutex::default(),
        })
    }

    /// The base URL without its query, which may hold an API key.
    pub fn address(&self) -> &str {
        &self.base_url[..url::Position::AfterPath]
    }

    /// Sends a request, and returns the response whatever its status. The error says why there is none.
    ///
    /// The request is sent a second time only if the server refuses an OAuth token, which may have expired.
    pub async fn send(&self, request: &Request) -> Result<Response, String> {
        let authorization = self.authorization(request).await?;
        let response = self.send_once(request, authorization.as_deref()).await?;
        let uses_oauth = matches!(self.credential, Some(Credential::Oauth(_)));
        if response.status != 401 || !uses_oauth {
            return Ok(response);
        }

        if let Some(refused) = authorization {
            // A concurrent request may already have renewed the token.
            let mut cached = self.grant.lock().await;
            cached.take_if(|grant| refused.ends_with(&grant.token));
        }
        let authorization = self.authorization(request).await?;
        self.send_once(request, authorization.as_deref()).await
    }

    /// Withholds a text from the server if it quotes our credentials.
    pub async fn redact(&self, text: &str) -> String {
        withhold_if_secret(text, self.secrets().await).to_owned()
    }

    /// The credential, and the values of the configured headers and query parameters.
    async fn secrets(&self) -> Vec<String> {
        let mut secrets = match &self.credential {
            Some(Credential::Bearer(token)) => vec![token.expose().to_owned()],
            Some(Credential::Basic(account)) => {
                vec![
                    account.authorization_header(),
                    account.password.expose().to_owned(),
                ]
            }
            Some(Credential::Oauth(_)) | None => {
                let cached = self.grant.lock().await;
                cached.iter().map(|grant| grant.token.clone()).collect()
            }
        };

        for value in self.headers.values() {
            if let Ok(value) = value.to_str() {
                secrets.push(value.to_owned());
            }
        }
        for pair in self.base_url.query().unwrap_or_default().split('&') {
            if let Some((_, value)) = pair.split_once('=') {
                secrets.push(value.to_owned());
            }
        }
        secrets
    }

    /// The value of the `Authorization` header.
    async fn authorization(&self, request: &Request) -> Result<Option<String>, String> {
        if let Some(token) = &request.token {
            return Ok(Some(format!("Bearer {token}")));
        }
        let value = match &self.credential {
            None => return Ok(None),
            Some(Credential::Bearer(token)) => format!("Bearer {}", token.expose()),
            Some(Credential::Basic(account)) => account.authorization_header(),
            Some(Credential::Oauth(oauth)) => self.oauth_authorization(oauth).await?,
        };
        Ok(Some(value))
    }

    /// Uses the cached access token, or fetches another if it is due for renewal.
    async fn oauth_authorization(&self, oauth: &OAuth) -> Result<String, String> {
        let mut cached = self.grant.lock().await;
        let is_fresh = |grant: &AccessToken| grant.renew_at.is_none_or(|due| Instant::now() < due);
        let grant = match cached.take().filter(is_fresh) {
            Some(grant) => grant,
            None => oauth
                .request_token(&self.http)
                .await
                .map_err(|error| error.message)?,
        };
        Ok(format!("Bearer {}", cached.insert(grant).token))
    }

    async fn send_once(
        &self,
        request: &Request,
        authorization: Option<&str>,
    ) -> Result<Response, String> {
        let describe = |error: reqwest::Error| net::describe_error(&error);

        let response = self
            .build(request, authorization)?
            .send()
            .await
            .map_err(describe)?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();

        let bytes = net::read_body(response, MAX_RESPONSE_BYTES)
            .await
            .map_err(describe)?
            .ok_or("the answer is too large")?;
        let body = serde_json::from_slice(&bytes)
            .unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
        Ok(Response {
            status,
            headers,
            body,
        })
    }

    fn build(
        &self,
        request: &Request,
        authorization: Option<&str>,
    ) -> Result<reqwest::RequestBuilder, String> {
        let mut builder = self
            .http
            .get()?
            .request(request.method.clone(), self.url(request))
            .header(ACCEPT, MEDIA_TYPE);
        if let Some(body) = &request.body {
            builder = builder
                .header(CONTENT_TYPE, MEDIA_TYPE)
                .body(body.to_string());
        }

        let optional_headers = [
            (AUTHORIZATION, authorization),
            (IF_MATCH, request.if_match.as_deref()),
            (HeaderName::from_static(VIA), request.via.as_deref()),
        ];
        for (name, value) in optional_headers {
            if let Some(value) = value {
                builder = builder.header(name, secret_header(value)?);
            }
        }
        Ok(builder.headers(self.headers.clone()))
    }

    /// Appends the request's path and query to those of the base URL.
    fn url(&self, request: &Request) -> Url {
        let mut url = self.base_url.clone();
        let base_path = self.base_url.path().trim_end_matches('/');
        url.set_path(&format!("{base_path}/{}", request.path));

        let mut pairs = Vec::from_iter(self.base_url.query().map(str::to_owned));
        for (name, value) in &request.query {
            pairs.push(format!("{name}={}", percent_encode(value)));
        }
        let query = pairs.join("&");
        url.set_query(if query.is_empty() { None } else { Some(&query) });
        url
    }
}

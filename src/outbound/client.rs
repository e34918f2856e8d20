//! A client of SCIM servers.

use reqwest::Method;
use reqwest::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderName, IF_MATCH};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use super::tree;
use crate::config::Secret;
use crate::drivers::net::oauth::{Account, Grant, OAuth};
use crate::drivers::net::{self, secret_header, web_url};
use crate::scim::{Json, patch};
use crate::text::{excerpt, path_segment};

const MEDIA_TYPE: &str = "application/scim+json";
/// Room for a group of some hundred thousand members.
const MAX_RESPONSE: usize = 64 << 20;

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
    base: Url,
    http: net::Client,
    headers: HeaderMap,
    credential: Option<Credential>,
    grant: Mutex<Option<Grant>>,
}

#[derive(Debug, Clone, Default)]
pub struct Request {
    pub method: Method,
    /// Below the server's base URL.
    pub path: String,
    pub query: Vec<(&'static str, String)>,
    pub body: Option<Json>,
    pub if_match: Option<String>,
    pub via: Option<String>,
    /// In place of the client's credential.
    pub token: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// Text, if it is not JSON.
    pub body: Json,
}

impl Request {
    pub fn get(path: &str) -> Self {
        Self {
            path: path.to_owned(),
            ..Self::default()
        }
    }

    pub fn post(path: &str, body: Json) -> Self {
        Self {
            method: Method::POST,
            body: Some(body),
            ..Self::get(path)
        }
    }

    pub fn put(path: &str, body: Json) -> Self {
        Self {
            method: Method::PUT,
            ..Self::post(path, body)
        }
    }

    pub fn patch(path: &str, operations: Vec<Json>) -> Self {
        Self {
            method: Method::PATCH,
            ..Self::post(path, patch::message(operations).into())
        }
    }

    pub fn delete(path: &str) -> Self {
        Self {
            method: Method::DELETE,
            ..Self::get(path)
        }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.query.push((name, value.to_string()));
        self
    }
}

/// The path of one resource.
pub fn path_of(endpoint: &str, id: &str) -> String {
    format!("{endpoint}/{}", path_segment(id))
}

/// A resource's id, unless it would lead a URL elsewhere.
pub fn id_of(resource: &Json) -> Option<String> {
    tree::text(resource, "id")
        .filter(|id| !["", ".", ".."].contains(&id.as_str()) && !id.contains('\0'))
}

impl Reply {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Those of a ListResponse.
    pub fn resources(&self) -> &[Json] {
        tree::list(&self.body, "Resources")
    }

    /// `None` if it is no ListResponse.
    pub fn total(&self) -> Option<usize> {
        tree::text(&self.body, "totalResults")?.parse().ok()
    }

    /// The server's own words.
    pub fn detail(&self) -> String {
        let detail =
            tree::text(&self.body, "detail").or_else(|| self.body.as_str().map(str::to_owned));
        detail.unwrap_or_else(|| self.body.to_string())
    }
}

impl Client {
    pub fn new(
        url: &str,
        credential: Option<Credential>,
        headers: HeaderMap,
        http: net::Client,
    ) -> Result<Self, String> {
        match &credential {
            Some(Credential::Oauth(settings)) => {
                web_url(&settings.token_url, "token_url").map(drop)?
            }
            Some(Credential::Bearer(token)) => secret_header(token.expose()).map(drop)?,
            Some(Credential::Basic(_)) | None => {}
        }
        Ok(Self {
            base: web_url(url, "url")?,
            http,
            headers,
            credential,
            grant: Mutex::default(),
        })
    }

    /// Without its query, which may hold a key.
    pub fn address(&self) -> &str {
        &self.base[..url::Position::AfterPath]
    }

    /// The error says why there is no reply. Nothing is sent again, except after an expired token.
    pub async fn send(&self, request: &Request) -> Result<Reply, String> {
        let authorization = self.authorization(request).await?;
        let reply = self.exchange(request, authorization.as_deref()).await?;
        if reply.status != 401 || !matches!(self.credential, Some(Credential::Oauth(_))) {
            return Ok(reply);
        }
        self.grant
            .lock()
            .await
            .take_if(|grant| authorization.is_some_and(|sent| sent.ends_with(&grant.token)));
        self.exchange(request, self.authorization(request).await?.as_deref())
            .await
    }

    /// A server's text without the credentials that it may quote.
    pub async fn scrub(&self, text: &str) -> String {
        let own = match &self.credential {
            Some(Credential::Bearer(token)) => vec![token.expose().to_owned()],
            Some(Credential::Basic(account)) => {
                vec![account.basic(), account.password.expose().to_owned()]
            }
            _ => self
                .grant
                .lock()
                .await
                .iter()
                .map(|grant| grant.token.clone())
                .collect(),
        };
        let headers = self
            .headers
            .values()
            .filter_map(|value| value.to_str().ok());
        let query = self
            .base
            .query()
            .into_iter()
            .flat_map(|query| query.split('&'))
            .filter_map(|pair| Some(pair.split_once('=')?.1));
        let secrets = own
            .iter()
            .map(String::as_str)
            .chain(headers)
            .chain(query)
            .filter(|secret| secret.len() > 5);
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "***"))
    }

    async fn authorization(&self, request: &Request) -> Result<Option<String>, String> {
        Ok(Some(match (&request.token, &self.credential) {
            (Some(token), _) => format!("Bearer {token}"),
            (None, None) => return Ok(None),
            (None, Some(Credential::Bearer(token))) => format!("Bearer {}", token.expose()),
            (None, Some(Credential::Basic(account))) => account.basic(),
            (None, Some(Credential::Oauth(settings))) => {
                let mut held = self.grant.lock().await;
                let grant = match held
                    .take()
                    .filter(|it| it.renew_at.is_none_or(|due| Instant::now() < due))
                {
                    Some(grant) => grant,
                    None => settings
                        .grant(&self.http)
                        .await
                        .map_err(|denial| denial.message)?,
                };
                format!("Bearer {}", held.insert(grant).token)
            }
        }))
    }

    async fn exchange(
        &self,
        request: &Request,
        authorization: Option<&str>,
    ) -> Result<Reply, String> {
        let mut url = self.base.clone();
        url.set_path(&format!(
            "{}/{}",
            self.base.path().trim_end_matches('/'),
            request.path
        ));
        let own = request
            .query
            .iter()
            .map(|(name, value)| format!("{name}={}", path_segment(value)));
        let query: Vec<String> = self
            .base
            .query()
            .map(str::to_owned)
            .into_iter()
            .chain(own)
            .collect();
        url.set_query(
            Some(query.join("&"))
                .as_deref()
                .filter(|query| !query.is_empty()),
        );
        let mut builder = self
            .http
            .get()?
            .request(request.method.clone(), url)
            .header(ACCEPT, MEDIA_TYPE);
        if let Some(body) = &request.body {
            builder = builder
                .header(CONTENT_TYPE, MEDIA_TYPE)
                .body(body.to_string());
        }
        let via = (
            HeaderName::from_static(crate::engine::VIA),
            request.via.as_deref(),
        );
        for (name, value) in [
            (AUTHORIZATION, authorization),
            (IF_MATCH, request.if_match.as_deref()),
            via,
        ] {
            if let Some(value) = value {
                builder = builder.header(name, secret_header(value)?);
            }
        }
        let lost = |error: reqwest::Error| excerpt(&net::describe(&error)).to_owned();
        let response = builder
            .headers(self.headers.clone())
            .send()
            .await
            .map_err(lost)?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let bytes = net::read_body(response, MAX_RESPONSE)
            .await
            .map_err(lost)?
            .ok_or("the answer is too large")?;
        let body = serde_json::from_slice(&bytes)
            .unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
        Ok(Reply {
            status,
            headers,
            body,
        })
    }
}

//! The `http` section of a tenant file. Editors show these doc comments, through its JSON Schema.

use std::num::NonZeroU32;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{OneOrMany, Secret, Shorthand, Size};
use crate::drivers::net::oauth::{Account, OAuth};
use crate::record::document::Template;
use crate::record::source::http::CallFile;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpSettings {
    /// The mapping's paths are added to it.
    pub url: String,
    pub auth: Option<Auth>,
    /// Sent with every call, such as an API key.
    #[serde(default)]
    pub headers: IndexMap<String, Secret>,
    /// Parameters that are added to every URL.
    #[serde(default)]
    pub query: IndexMap<String, Secret>,
    /// Values that any call can have as `{secret:NAME}`.
    #[serde(default)]
    pub secrets: IndexMap<String, Secret>,
    /// The CA of the API's certificate, in PEM form. By default the host's are trusted.
    pub ca: Option<String>,
    /// A client certificate with its chain, in PEM form.
    pub certificate: Option<String>,
    /// The private key of `certificate`.
    pub key: Option<Secret>,
    /// An HTTP proxy, such as `http://proxy:3128`.
    pub proxy: Option<Secret>,
    /// The most calls that each replica makes in a second.
    pub per_second: Option<NonZeroU32>,
    /// The largest answer. By default 16MiB.
    pub max_response: Option<Size>,
    /// Of requests, and of answers that name none. By default UTF-8.
    pub charset: Option<String>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(rename = "HttpAuth")]
pub enum Auth {
    Basic(Account),
    Bearer(Secret),
    /// OAuth's client credentials grant.
    Oauth(OAuth),
    /// One call or several that yield a cookie or a token.
    Login(Box<Login>),
    /// A WS-Security UsernameToken in each SOAP envelope.
    Wsse(Wsse),
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Login {
    /// As in a mapping, with `{user}` and `{password}`. The cookies that it sets are sent with later calls.
    pub call: Option<Shorthand<CallFile>>,
    /// In place of `call`: calls that are made in order, and whose redirects are followed.
    #[serde(default)]
    pub steps: Vec<LoginStep>,
    pub user: String,
    pub password: Secret,
    /// Where the last answer has a token, written as under `take`. Mappings can use it as `{token}`.
    pub token: Option<String>,
    /// The header that carries the token. By default `Authorization`.
    pub header: Option<String>,
    /// What stands before the token there. By default `Bearer ` in `Authorization`, and otherwise nothing.
    pub prefix: Option<String>,
    /// Sent with every call after the sign-in, such as `X-CSRF-Token: "{session:csrf}"`.
    #[serde(default)]
    pub headers: IndexMap<String, Template>,
    /// Parameters that are added to every URL after the sign-in.
    #[serde(default)]
    pub query: IndexMap<String, Template>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LoginStep {
    /// As in a mapping, with `{user}`, `{password}`, and what earlier steps took. It has no default body.
    pub call: Shorthand<CallFile>,
    /// Places in the answer, each with the value or values that mean success.
    #[serde(default)]
    pub expect: IndexMap<String, OneOrMany<String>>,
    /// Where the answer has each `{session:NAME}`: a path, `header:NAME`, `cookie:NAME`, `input:NAME`, `meta:NAME` or `regex:PATTERN`.
    #[serde(default)]
    pub take: IndexMap<String, String>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Wsse {
    pub user: String,
    pub password: Secret,
    /// Sends a digest with a nonce, rather than the password.
    #[serde(default)]
    pub digest: bool,
}

impl HttpSettings {
    /// Differs between any two settings that may read different data. It includes the secrets,
    /// since an API key may be all that tells two customers apart.
    pub fn identity(&self) -> String {
        let secrets = self.headers.values().chain(self.secrets_beside_headers());
        let secrets: Vec<&str> = secrets.map(Secret::expose).collect();
        format!("{self:?} {secrets:?}")
    }

    /// The values that requests carry and that an error must not quote.
    pub(super) fn carried_secrets(&self) -> Vec<Secret> {
        const PUBLIC_HEADERS: [&str; 5] =
            ["accept", "content-type", "origin", "referer", "user-agent"];
        let is_public = |name: &str| PUBLIC_HEADERS.contains(&name.to_ascii_lowercase().as_str());
        let headers = self.headers.iter().filter(|(name, _)| !is_public(name));
        let secrets = headers.map(|(_, value)| value);
        let mut secrets: Vec<Secret> = secrets
            .chain(self.secrets_beside_headers())
            .cloned()
            .collect();

        let (_, query) = self.url.split_once('?').unwrap_or_default();
        let in_url = form_urlencoded::parse(query.as_bytes());
        secrets.extend(in_url.map(|(_, value)| Secret::from(value.as_ref())));
        secrets
    }

    fn secrets_beside_headers(&self) -> impl Iterator<Item = &Secret> {
        let auth_secret = self.auth.as_ref().map(Auth::secret);
        self.query
            .values()
            .chain(auth_secret)
            .chain(self.secrets.values())
    }
}

impl Auth {
    fn secret(&self) -> &Secret {
        match self {
            Self::Basic(account) => &account.password,
            Self::Bearer(token) => token,
            Self::Oauth(oauth) => &oauth.client_secret,
            Self::Login(login) => &login.password,
            Self::Wsse(wsse) => &wsse.password,
        }
    }
}

//! The `http` section of a tenant file. Editors show these doc comments, through its JSON Schema.

use std::num::NonZeroU32;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Secret, Shorthand, Size};
use crate::drivers::net::oauth::{Account, OAuth};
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
    /// A call that yields a cookie or a token.
    Login(Box<Login>),
    /// A WS-Security UsernameToken in each SOAP envelope.
    Wsse(Wsse),
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Login {
    /// As in a mapping, with `{user}` and `{password}`. The cookies that it sets are sent with later calls.
    pub call: Shorthand<CallFile>,
    pub user: String,
    pub password: Secret,
    /// Where the answer has a token: a path, or `header:NAME`. Mappings can use it as `{token}`.
    pub token: Option<String>,
    /// The header that carries the token. By default `Authorization`.
    pub header: Option<String>,
    /// What stands before the token there. By default `Bearer ` in `Authorization`, and otherwise nothing.
    pub prefix: Option<String>,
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
        let secrets: Vec<&str> = self.secrets().map(Secret::expose).collect();
        format!("{self:?} {secrets:?}")
    }

    /// The secrets that requests carry.
    pub(super) fn secrets(&self) -> impl Iterator<Item = &Secret> {
        let auth_secret = self.auth.as_ref().map(Auth::secret);
        self.headers
            .values()
            .chain(self.query.values())
            .chain(auth_secret)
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

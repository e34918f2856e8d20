//! How the gateway authenticates to an API, and refreshes a token or cookie that has expired.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::client::ApiClient;
use super::cookies::CookieJar;
use super::login::LoginFlow;
use super::settings::{Auth, Wsse};
use super::wsse;
use crate::backend::{Error, ErrorKind};
use crate::drivers::net::oauth::OAuth;
use crate::drivers::net::{parse_http_url, secret_header};
use crate::record::document::Template;
use crate::record::source::http::HttpSource;
use crate::telemetry::CallRecorder;

/// A shorter cookie is taken for a preference, such as `lang=en`.
const MIN_SECRET_COOKIE_LENGTH: usize = 8;

/// How long a refused sign-in is not repeated. Trying a wrong password for every request would lock
/// the account.
const REFUSAL_COOLDOWN: Duration = Duration::from_secs(30);

/// What a request carries to authenticate.
#[derive(Default)]
pub struct Credentials {
    pub headers: HeaderMap,
    /// What the sign-in took, by placeholder.
    pub values: HashMap<String, SessionValue>,
    /// Only a login keeps cookies.
    pub cookies: Option<CookieJar>,
    pub parameters: Arc<SessionParameters>,
    pub refresh_at: Option<Instant>,
}

pub struct SessionValue {
    pub text: String,
    /// The cookie that it was taken from. It follows that cookie's later values.
    pub cookie: Option<String>,
}

/// What a login adds to every call.
#[derive(Default)]
pub struct SessionParameters {
    pub headers: Vec<(HeaderName, Template)>,
    pub query: Vec<(String, Template)>,
}

pub enum CredentialProvider {
    Static(Arc<Credentials>),
    WsSecurity(Wsse),
    Refreshing {
        source: TokenSource,
        state: Mutex<TokenState>,
    },
}

pub enum TokenSource {
    OAuth(Box<OAuth>),
    Login(Box<LoginFlow>),
}

pub enum TokenState {
    NotSignedIn,
    SignedIn(Arc<Credentials>),
    /// A call that asked for credentials before `until` gets this error without a new attempt.
    Failed {
        error: Error,
        until: Instant,
    },
}

impl Credentials {
    pub fn with_header(mut self, name: HeaderName, value: &str) -> Result<Self, String> {
        self.headers.insert(name, secret_header(value)?);
        Ok(self)
    }

    pub fn with_token(mut self, text: String) -> Self {
        let value = SessionValue { text, cookie: None };
        self.values.insert("token".to_owned(), value);
        self
    }

    /// `{token}` and each `{session:NAME}`, with its value at this moment.
    pub fn placeholders(&self) -> impl Iterator<Item = (String, String)> {
        self.values.iter().map(|(name, value)| {
            let cookie = self.cookies.as_ref().zip(value.cookie.as_ref());
            let current = cookie.and_then(|(cookies, name)| cookies.get(name));
            (name.clone(), current.unwrap_or_else(|| value.text.clone()))
        })
    }

    /// The values that a response might echo.
    pub fn secrets(&self) -> Vec<String> {
        let mut secrets: Vec<String> = self.cookies.iter().flat_map(CookieJar::values).collect();
        secrets.retain(|cookie| cookie.len() >= MIN_SECRET_COOKIE_LENGTH);
        secrets.extend(self.placeholders().map(|(_, value)| value));

        for header in self
            .headers
            .values()
            .filter_map(|value| value.to_str().ok())
        {
            let (_scheme, secret) = header.split_once(' ').unwrap_or(("", header));
            secrets.push(secret.to_owned());
        }
        secrets
    }

    fn is_fresh_at(&self, time: Instant) -> bool {
        self.refresh_at.is_none_or(|refresh_at| time < refresh_at)
    }
}

impl CredentialProvider {
    /// `placeholders` has those of the tenant's secrets, and gets those that a login takes.
    pub fn new(
        auth: Option<&Auth>,
        source: &HttpSource,
        placeholders: &mut Vec<String>,
    ) -> Result<Self, String> {
        match auth {
            None => Ok(Self::Static(Arc::default())),
            Some(Auth::Basic(account)) => Self::authorization(&account.authorization_header()),
            Some(Auth::Bearer(token)) => Self::authorization(&format!("Bearer {}", token.expose())),
            Some(Auth::Wsse(_)) if !source.format.is_soap() => {
                Err("`wsse` needs a mapping for SOAP".into())
            }
            Some(Auth::Wsse(settings)) => Ok(Self::WsSecurity(settings.clone())),
            Some(Auth::Oauth(settings)) => {
                parse_http_url(&settings.token_url, "token_url")?;
                let settings = Box::new(settings.clone());
                Ok(Self::refreshing(TokenSource::OAuth(settings)))
            }
            Some(Auth::Login(settings)) => {
                let login = Box::new(LoginFlow::new(settings, source, placeholders)?);
                Ok(Self::refreshing(TokenSource::Login(login)))
            }
        }
    }

    fn authorization(value: &str) -> Result<Self, String> {
        let credentials = Credentials::default().with_header(AUTHORIZATION, value)?;
        Ok(Self::Static(Arc::new(credentials)))
    }

    fn refreshing(source: TokenSource) -> Self {
        Self::Refreshing {
            source,
            state: Mutex::new(TokenState::NotSignedIn),
        }
    }

    pub fn can_refresh(&self) -> bool {
        matches!(self, Self::Refreshing { .. })
    }

    /// Whether the sign-in is a login of `steps`, as a browser's is.
    pub fn has_steps(&self) -> bool {
        matches!(self, Self::Refreshing { source: TokenSource::Login(login), .. } if login.has_steps)
    }

    /// Current credentials, other than the `refused` ones. Calls that need new ones at the same
    /// time share one sign-in.
    pub async fn get(
        &self,
        client: &ApiClient,
        recorder: &CallRecorder,
        refused: Option<&Arc<Credentials>>,
    ) -> Result<Arc<Credentials>, Error> {
        let (source, state) = match self {
            Self::Static(credentials) => return Ok(Arc::clone(credentials)),
            Self::WsSecurity(_) => return Ok(Arc::default()),
            Self::Refreshing { source, state } => (source, state),
        };

        let asked_at = Instant::now();
        let mut state = state.lock().await;
        let was_refused =
            |credentials| refused.is_some_and(|refused| Arc::ptr_eq(refused, credentials));
        match &*state {
            TokenState::SignedIn(current)
                if current.is_fresh_at(asked_at) && !was_refused(current) =>
            {
                return Ok(Arc::clone(current));
            }
            TokenState::Failed { error, until } if asked_at < *until => return Err(error.clone()),
            _ => {}
        }

        let result = Box::pin(source.sign_in(client, recorder))
            .await
            .map(Arc::new);
        *state = match &result {
            Ok(credentials) => TokenState::SignedIn(Arc::clone(credentials)),
            Err(error) => {
                // After an outage, only the calls that waited for this attempt share its error.
                let cooldown = if error.is_outage() {
                    Duration::ZERO
                } else {
                    REFUSAL_COOLDOWN
                };
                TokenState::Failed {
                    error: error.clone(),
                    until: Instant::now() + cooldown,
                }
            }
        };
        result
    }

    /// XML for the header of a SOAP envelope. It is empty without WS-Security.
    pub fn soap_security_header(&self) -> String {
        match self {
            Self::WsSecurity(settings) => wsse::security_header(settings),
            Self::Static(_) | Self::Refreshing { .. } => String::new(),
        }
    }
}

impl TokenSource {
    async fn sign_in(
        &self,
        client: &ApiClient,
        recorder: &CallRecorder,
    ) -> Result<Credentials, Error> {
        match self {
            Self::OAuth(settings) => {
                let request = request_oauth_token(settings, client);
                recorder
                    .call(&"(sign in) POST to `token_url`", request)
                    .await
            }
            Self::Login(login) => login.sign_in(client, recorder).await,
        }
    }
}

async fn request_oauth_token(settings: &OAuth, client: &ApiClient) -> Result<Credentials, Error> {
    let grant = settings
        .request_token(&client.transport.http)
        .await
        .map_err(|error| {
            let kind = if error.is_outage {
                ErrorKind::Unavailable
            } else {
                ErrorKind::Misconfigured("the token endpoint refuses the gateway's client".into())
            };
            kind.with_cause(error.message)
        })?;

    let authorization = format!("Bearer {}", grant.token);
    let credentials = Credentials {
        refresh_at: grant.renew_at,
        ..Credentials::default()
    };
    credentials
        .with_token(grant.token)
        .with_header(AUTHORIZATION, &authorization)
        .map_err(Error::misconfigured)
}

//! How the gateway authenticates to an API, and refreshes a token or cookie that has expired.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, COOKIE, HeaderMap, HeaderName, SET_COOKIE};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::client::ApiClient;
use super::request::Values;
use super::response::Response;
use super::settings::{Auth, Login, Wsse};
use super::wsse;
use crate::backend::{Error, ErrorKind};
use crate::config::Secret;
use crate::drivers::net::oauth::OAuth;
use crate::drivers::net::{parse_http_url, secret_header};
use crate::record::source::http::{Call, HttpSource, Purpose, ResponseLocation};
use crate::record::{ByField, Scalar};
use crate::telemetry::CallRecorder;

/// How long a refused sign-in is not repeated. Trying a wrong password for every request would lock
/// the account.
const REFUSAL_COOLDOWN: Duration = Duration::from_secs(30);

/// What a request carries to authenticate.
#[derive(Default)]
pub struct Credentials {
    pub headers: HeaderMap,
    /// The value of `{token}`.
    pub token: Option<String>,
    refresh_at: Option<Instant>,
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
    Login(Box<LoginCall>),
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

/// A call that yields cookies, a token or both.
pub struct LoginCall {
    call: Call,
    user: String,
    password: Secret,
    /// Where the response has the token, if there is one.
    token_location: Option<ResponseLocation>,
    token_header: HeaderName,
    token_prefix: String,
}

impl Credentials {
    fn with_header(mut self, name: HeaderName, value: &str) -> Result<Self, String> {
        self.headers.insert(name, secret_header(value)?);
        Ok(self)
    }

    /// The parts of the headers that a response might echo.
    pub fn secrets(&self) -> impl Iterator<Item = &str> {
        self.headers
            .values()
            .filter_map(|value| value.to_str().ok())
            .flat_map(|value| value.strip_prefix("Basic ").unwrap_or(value).split("; "))
    }

    fn is_fresh_at(&self, time: Instant) -> bool {
        self.refresh_at.is_none_or(|refresh_at| time < refresh_at)
    }
}

impl CredentialProvider {
    pub fn new(auth: Option<&Auth>, source: &HttpSource) -> Result<Self, String> {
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
                let login = Box::new(LoginCall::new(settings, source)?);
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
        headers: HeaderMap::new(),
        token: Some(grant.token),
        refresh_at: grant.renew_at,
    };
    credentials
        .with_header(AUTHORIZATION, &authorization)
        .map_err(Error::misconfigured)
}

impl LoginCall {
    fn new(settings: &Login, source: &HttpSource) -> Result<Self, String> {
        let call = Call::new(Purpose::SignIn, &settings.call, source, &ByField::new())
            .map_err(|problem| format!("in `login`, {problem}"))?;
        let token_header = match &settings.header {
            Some(name) => name
                .parse()
                .map_err(|_| "`header` is not the name of a header")?,
            None => AUTHORIZATION,
        };
        let token_location = match &settings.token {
            Some(text) => Some(ResponseLocation::parse(text, &call.language)?),
            None => None,
        };
        let default_prefix = if token_header == AUTHORIZATION {
            "Bearer "
        } else {
            ""
        };

        Ok(Self {
            call,
            user: settings.user.clone(),
            password: settings.password.clone(),
            token_location,
            token_header,
            token_prefix: settings
                .prefix
                .as_deref()
                .unwrap_or(default_prefix)
                .to_owned(),
        })
    }

    async fn sign_in(
        &self,
        client: &ApiClient,
        recorder: &CallRecorder,
    ) -> Result<Credentials, Error> {
        let password = self.password.expose();
        let mut values = Values::default()
            .with("user", Scalar::from(self.user.as_str()))
            .with("password", Scalar::from(password));
        values.secrets.push(password.to_owned());

        let response = client.sign_in(&self.call, &values, recorder).await?;
        self.credentials_in(&response).map_err(Error::misconfigured)
    }

    fn credentials_in(&self, response: &Response) -> Result<Credentials, String> {
        const MISSING: &str = "the answer to the sign-in has no cookie, or nothing at `token`";
        let cookies = cookie_header(response);
        let mut credentials = Credentials::default();

        if let Some(location) = &self.token_location {
            let token = response.value_at(location).ok_or(MISSING)?;
            let value = format!("{}{token}", self.token_prefix);
            credentials = credentials.with_header(self.token_header.clone(), &value)?;
            credentials.token = Some(token);
        } else if cookies.is_empty() {
            return Err(MISSING.into());
        }

        if !cookies.is_empty() {
            credentials = credentials.with_header(COOKIE, &cookies)?;
        }
        Ok(credentials)
    }
}

/// The value of `Cookie` that returns all the cookies which a response sets.
fn cookie_header(response: &Response) -> String {
    let cookies: Vec<&str> = response
        .headers
        .get_all(SET_COOKIE)
        .iter()
        .filter_map(|cookie| cookie.to_str().ok()?.split(';').next())
        .collect();
    cookies.join("; ")
}

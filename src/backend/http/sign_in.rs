//! The gateway's credentials toward an API.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{AUTHORIZATION, COOKIE, HeaderMap, HeaderName, SET_COOKIE};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::request::Values;
use super::settings::{Auth, Login, Wsse};
use super::wire::Wire;
use crate::backend::{Error, ErrorKind};
use crate::drivers::net::oauth::{Grant, OAuth, TokenError};
use crate::drivers::net::{secret_header, web_url};
use crate::record::document::escape_xml;
use crate::record::source::http::{Call, HttpSource, Purpose, ResponseLocation};
use crate::record::{ByField, Scalar};
use crate::telemetry::CallRecorder;

/// After a refusal. Trying a wrong password with every request would lock the account.
const REST: Duration = Duration::from_secs(30);
const WSS: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss";

/// What a call shows to be let in.
#[derive(Default)]
pub struct Pass {
    pub headers: HeaderMap,
    pub token: Option<String>,
    renew_at: Option<Instant>,
}

pub enum Doorman {
    Fixed(Arc<Pass>),
    Wsse(Wsse),
    Renewed(Box<Office>, Mutex<Standing>),
}

/// Where passes come from.
pub enum Office {
    OAuth(OAuth),
    Login {
        settings: Box<Login>,
        call: Box<Call>,
        token: Option<(ResponseLocation, HeaderName)>,
    },
}

pub enum Standing {
    Outside,
    Inside(Arc<Pass>),
    Refused(Error, Instant),
}

impl Pass {
    fn with(mut self, name: HeaderName, value: &str) -> Result<Self, String> {
        self.headers.insert(name, secret_header(value)?);
        Ok(self)
    }
}

impl Doorman {
    pub fn new(auth: Option<&Auth>, source: &HttpSource) -> Result<Self, String> {
        let fixed = |value: String| {
            Ok(Self::Fixed(Arc::new(
                Pass::default().with(AUTHORIZATION, &value)?,
            )))
        };
        let renewed = |office| {
            Ok(Self::Renewed(
                Box::new(office),
                Mutex::new(Standing::Outside),
            ))
        };
        match auth {
            None => Ok(Self::Fixed(Arc::default())),
            Some(Auth::Basic(it)) => fixed(it.basic()),
            Some(Auth::Bearer(token)) => fixed(format!("Bearer {}", token.expose())),
            Some(Auth::Wsse(_)) if !source.format.is_soap() => {
                Err("`wsse` needs a mapping for SOAP".into())
            }
            Some(Auth::Wsse(settings)) => Ok(Self::Wsse(settings.clone())),
            Some(Auth::Oauth(settings)) => web_url(&settings.token_url, "token_url")
                .and_then(|_| renewed(Office::OAuth(settings.clone()))),
            Some(Auth::Login(settings)) => {
                let call = Call::new(Purpose::SignIn, &settings.call, source, &ByField::new())
                    .map_err(|why| format!("in `login`, {why}"))?;
                let header = settings
                    .header
                    .as_deref()
                    .map_or(Ok(AUTHORIZATION), str::parse)
                    .map_err(|_| "`header` is no header's name")?;
                let token = settings
                    .token
                    .as_ref()
                    .map(|text| ResponseLocation::parse(text, &call.language))
                    .transpose()?;
                renewed(Office::Login {
                    settings: settings.clone(),
                    call: Box::new(call),
                    token: token.map(|spot| (spot, header)),
                })
            }
        }
    }

    pub fn can_renew(&self) -> bool {
        matches!(self, Self::Renewed(..))
    }

    /// A pass other than the `refused` one. Calls that need a new one together share one sign-in.
    pub async fn pass(
        &self,
        wire: &Wire,
        recorder: &CallRecorder,
        refused: Option<&Arc<Pass>>,
    ) -> Result<Arc<Pass>, Error> {
        let (office, standing) = match self {
            Self::Fixed(pass) => return Ok(Arc::clone(pass)),
            Self::Wsse(_) => return Ok(Arc::default()),
            Self::Renewed(office, standing) => (office, standing),
        };
        let asked = Instant::now();
        let mut standing = standing.lock().await;
        let is_good = |pass: &Arc<Pass>| {
            refused.is_none_or(|refused| !Arc::ptr_eq(refused, pass))
                && pass.renew_at.is_none_or(|due| asked < due)
        };
        match &*standing {
            Standing::Inside(pass) if is_good(pass) => return Ok(Arc::clone(pass)),
            Standing::Refused(error, until) if asked < *until => return Err(error.clone()),
            _ => {}
        }
        let outcome = Box::pin(office.issue(wire, recorder)).await.map(Arc::new);
        *standing = match &outcome {
            Ok(pass) => Standing::Inside(Arc::clone(pass)),
            // After an outage, only those who waited for this try are spared their own.
            Err(error) => Standing::Refused(
                error.clone(),
                Instant::now()
                    + if error.is_outage() {
                        Duration::ZERO
                    } else {
                        REST
                    },
            ),
        };
        outcome
    }

    /// XML for the header of a SOAP envelope.
    pub fn security_header(&self) -> String {
        let Self::Wsse(Wsse {
            user,
            password,
            digest: is_digest,
        }) = self
        else {
            return String::new();
        };
        let (nonce, created) = (
            rand::random::<[u8; 16]>(),
            jiff::Timestamp::now()
                .strftime("%Y-%m-%dT%H:%M:%SZ")
                .to_string(),
        );
        let (mut name, mut proof) = (String::new(), String::new());
        escape_xml(user, &mut name);
        if *is_digest {
            let whole = [&nonce, created.as_bytes(), password.expose().as_bytes()].concat();
            proof = BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &whole));
        } else {
            escape_xml(password.expose(), &mut proof);
        }
        let (kind, nonce) = (
            if *is_digest { "Digest" } else { "Text" },
            BASE64_STANDARD.encode(nonce),
        );
        format!(
            "<wsse:Security xmlns:wsse=\"{WSS}-wssecurity-secext-1.0.xsd\" xmlns:wsu=\"{WSS}-wssecurity-utility-1.0.xsd\" \
             SOAP-ENV:mustUnderstand=\"1\"><wsse:UsernameToken><wsse:Username>{name}</wsse:Username>\
             <wsse:Password Type=\"{WSS}-username-token-profile-1.0#Password{kind}\">{proof}</wsse:Password>\
             <wsse:Nonce EncodingType=\"{WSS}-soap-message-security-1.0#Base64Binary\">{nonce}</wsse:Nonce>\
             <wsu:Created>{created}</wsu:Created></wsse:UsernameToken></wsse:Security>"
        )
    }
}

impl Office {
    async fn issue(&self, wire: &Wire, recorder: &CallRecorder) -> Result<Pass, Error> {
        let (settings, call, token) = match self {
            Self::OAuth(settings) => {
                return recorder
                    .call(&"(sign in) POST to `token_url`", grant(settings, wire))
                    .await;
            }
            Self::Login {
                settings,
                call,
                token,
            } => (settings, call, token),
        };
        let password = settings.password.expose();
        let mut values = Values::default()
            .with("user", Scalar::from(settings.user.as_str()))
            .with("password", Scalar::from(password));
        values.secrets.push(password.to_owned());
        let reply = wire.sign_in(call, &values, recorder).await?;
        let cookies = reply
            .headers
            .get_all(SET_COOKIE)
            .iter()
            .filter_map(|cookie| cookie.to_str().ok()?.split(';').next());
        let cookies =
            Some(cookies.collect::<Vec<_>>().join("; ")).filter(|cookies| !cookies.is_empty());
        let mut pass = Pass {
            token: token.as_ref().and_then(|(spot, _)| reply.at(spot)),
            ..Pass::default()
        };
        match (token, pass.token.clone()) {
            (Some((_, header)), Some(token)) => {
                let prefix = settings
                    .prefix
                    .as_deref()
                    .unwrap_or(if header == AUTHORIZATION {
                        "Bearer "
                    } else {
                        ""
                    });
                pass = pass
                    .with(header.clone(), &[prefix, &token].concat())
                    .map_err(Error::misconfigured)?;
            }
            (None, _) if cookies.is_some() => {}
            _ => {
                return Err(Error::misconfigured(
                    "the answer to the sign-in has no cookie, or nothing at `token`",
                ));
            }
        }
        cookies
            .iter()
            .try_fold(pass, |pass, cookies| pass.with(COOKIE, cookies))
            .map_err(Error::misconfigured)
    }
}

async fn grant(settings: &OAuth, wire: &Wire) -> Result<Pass, Error> {
    let Grant { token, renew_at } = settings.grant(&wire.client).await.map_err(
        |TokenError {
             is_outage,
             message: why,
         }| {
            let refusal = || {
                ErrorKind::Misconfigured("the token endpoint refuses the gateway's client".into())
            };
            if is_outage {
                ErrorKind::Unavailable
            } else {
                refusal()
            }
            .with_cause(why)
        },
    )?;
    let header = format!("Bearer {token}");
    Pass {
        token: Some(token),
        renew_at,
        ..Pass::default()
    }
    .with(AUTHORIZATION, &header)
    .map_err(Error::misconfigured)
}

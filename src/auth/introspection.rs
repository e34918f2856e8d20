//! Tokens that their issuer is asked about (RFC 7662).

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

use super::issuer::{self, Demands};
use super::settings::IntrospectionSettings;
use super::{AuthError, Claims, Throttle, remaining_life};
use crate::config::Secret;
use crate::drivers::net::Client;

const DEFAULT_MEMORY: Duration = Duration::from_secs(10);
/// Anyone can send a token, and must not be able to flood the issuer through us.
const STRANGERS: Quota = Quota::per_second(NonZeroU32::MIN.saturating_add(49))
    .allow_burst(NonZeroU32::MIN.saturating_add(499));

pub struct Introspector {
    url: String,
    client_id: String,
    client_secret: Secret,
    client: Client,
    demands: Demands,
    strangers: DefaultDirectRateLimiter,
    addresses: Throttle,
    pub memory: Duration,
}

impl Introspector {
    pub fn new(settings: &IntrospectionSettings) -> Result<Self, String> {
        issuer::check_url("url", &settings.url)?;
        let mut demands = Demands {
            scopes: settings.scopes.to_vec(),
            claims: settings.claims.clone(),
        };
        demands.claims.extend(
            (!settings.audience.is_empty()).then(|| ("aud".to_owned(), settings.audience.clone())),
        );
        if demands.scopes.is_empty() && demands.claims.is_empty() {
            return Err("give `audience`, `scopes` or `claims`, or every token of this issuer would be admitted".into());
        }
        Ok(Self {
            url: settings.url.clone(),
            client_id: settings.client_id.clone(),
            client_secret: settings.client_secret.clone(),
            client: issuer::client(settings.ca.as_deref(), settings.proxy.as_ref())?,
            demands,
            strangers: RateLimiter::direct(STRANGERS),
            addresses: Throttle::default(),
            memory: settings.cache.map_or(DEFAULT_MEMORY, |cache| cache.0),
        })
    }

    /// `stranger` is the address of a token that was never good. Only those are limited, by address and then in all, so
    /// that one address's flood locks nobody out.
    pub async fn ask(&self, token: &str, stranger: Option<IpAddr>) -> Result<Claims, AuthError> {
        if stranger.is_some_and(|address| {
            !self.addresses.allows(address) || self.strangers.check().is_err()
        }) {
            return Err(AuthError::Unavailable(
                "too many unknown tokens are being presented".into(),
            ));
        }
        // RFC 6749 §2.3.1 has both form-encoded before they are joined.
        let [id, secret] = [self.client_id.as_str(), self.client_secret.expose()]
            .map(|text| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>());
        let request = self
            .client
            .get()
            .map_err(AuthError::Unavailable)?
            .post(&self.url)
            .basic_auth(id, Some(secret));
        let claims =
            issuer::fetch(request.form(&[("token", token), ("token_type_hint", "access_token")]))
                .await;
        // An issuer may refuse to look at a kind of token, such as a JWT.
        let claims = claims.map_err(|why| {
            if why.contains("400 Bad Request") && !why.ends_with("_client") {
                AuthError::Refused(why)
            } else {
                AuthError::Unavailable(why)
            }
        })?;
        match claims.get("active").and_then(|active| active.as_bool()) {
            Some(true) if !remaining_life(&claims).is_zero() => {
                self.demands.check(&claims).map(|()| claims)
            }
            Some(_) => Err(AuthError::Refused(
                "the issuer says that the token is not active".into(),
            )),
            None => Err(AuthError::Unavailable(
                "the issuer's answer has no `active`".into(),
            )),
        }
    }
}

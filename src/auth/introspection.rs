//! Token introspection (RFC 7662): asks the issuer whether a token is valid.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use reqwest::StatusCode;
use serde_json::Value;

use super::claims::{Claims, RequiredClaims, remaining_lifetime};
use super::issuer::{self, IssuerError};
use super::settings::IntrospectionSettings;
use super::{AuthError, Throttle};
use crate::config::Secret;
use crate::drivers::net::Client;

const DEFAULT_CACHE_TTL: Duration = Duration::from_secs(10);
/// Anyone can send a token, and must not be able to flood the issuer through the gateway.
const UNKNOWN_TOKEN_QUOTA: Quota =
    Quota::per_second(NonZeroU32::new(50).unwrap()).allow_burst(NonZeroU32::new(500).unwrap());

pub struct Introspector {
    url: String,
    client_id: String,
    client_secret: Secret,
    http_client: Client,
    required: RequiredClaims,
    unknown_tokens: DefaultDirectRateLimiter,
    unknown_tokens_by_address: Throttle,
    /// How long the issuer's answer may be cached.
    pub cache_ttl: Duration,
}

impl Introspector {
    pub fn new(settings: &IntrospectionSettings) -> Result<Self, String> {
        issuer::validate_url("url", &settings.url)?;

        let mut required = RequiredClaims {
            scopes: settings.scopes.to_vec(),
            claims: settings.claims.clone(),
        };
        if !settings.audience.is_empty() {
            let audience = settings.audience.clone();
            required.claims.insert("aud".to_owned(), audience);
        }
        if required.is_empty() {
            let message = "give `audience`, `scopes` or `claims`, \
                or every token of this issuer would be admitted";
            return Err(message.into());
        }

        Ok(Self {
            url: settings.url.clone(),
            client_id: settings.client_id.clone(),
            client_secret: settings.client_secret.clone(),
            http_client: issuer::http_client(settings.ca.as_deref(), settings.proxy.as_ref())?,
            required,
            unknown_tokens: RateLimiter::direct(UNKNOWN_TOKEN_QUOTA),
            unknown_tokens_by_address: Throttle::default(),
            cache_ttl: settings.cache.map_or(DEFAULT_CACHE_TTL, |cache| cache.0),
        })
    }

    /// Returns the token's claims, if the issuer says that it is active and it has those required.
    ///
    /// `unknown_token_from` is the caller's address, if the token has not been valid before. Only
    /// such tokens are rate limited.
    pub async fn introspect(
        &self,
        token: &str,
        unknown_token_from: Option<IpAddr>,
    ) -> Result<Claims, AuthError> {
        if let Some(address) = unknown_token_from
            && !self.allows_unknown_token(address)
        {
            let reason = "too many unknown tokens are being presented";
            return Err(AuthError::Unavailable(reason.into()));
        }

        let claims = self.call_issuer(token).await?;

        let Some(is_active) = claims.get("active").and_then(Value::as_bool) else {
            let reason = "the issuer's answer has no `active`";
            return Err(AuthError::Unavailable(reason.into()));
        };
        if !is_active || remaining_lifetime(&claims).is_zero() {
            let reason = "the issuer says that the token is not active";
            return Err(AuthError::Refused(reason.into()));
        }

        self.required.check(&claims)?;
        Ok(claims)
    }

    /// Counts an unknown token. The limit per address comes first, so that a flood from one address
    /// does not use up the overall limit and lock everyone else out.
    fn allows_unknown_token(&self, address: IpAddr) -> bool {
        self.unknown_tokens_by_address.allows(address) && self.unknown_tokens.check().is_ok()
    }

    async fn call_issuer(&self, token: &str) -> Result<Claims, AuthError> {
        // RFC 6749 §2.3.1: the id and the secret are form-encoded before they are joined.
        let id = form_encode(&self.client_id);
        let secret = form_encode(self.client_secret.expose());

        let http_client = self.http_client.get().map_err(AuthError::Unavailable)?;
        let request = http_client
            .post(&self.url)
            .basic_auth(id, Some(secret))
            .form(&[("token", token), ("token_type_hint", "access_token")]);
        issuer::fetch(request).await.map_err(classify)
    }
}

fn form_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// Decides whether a failed call means that the token is bad, or that it could not be checked.
fn classify(error: IssuerError) -> AuthError {
    let reason = error.to_string();
    match error {
        IssuerError::Status {
            code: Some(code), ..
        } if is_about_client(&code) => AuthError::Unavailable(reason),
        // An issuer may decline to introspect some kinds of token, such as JWTs.
        IssuerError::Status {
            status: StatusCode::BAD_REQUEST,
            ..
        } => AuthError::Refused(reason),
        IssuerError::Status { .. } | IssuerError::Transport(_) | IssuerError::NotJson => {
            AuthError::Unavailable(reason)
        }
    }
}

/// Whether an OAuth error code rejects the gateway's own credentials rather than the token:
/// `invalid_client`, `unauthorized_client` (RFC 6749 §5.2), or an issuer's own code of that form.
fn is_about_client(code: &str) -> bool {
    code.ends_with("_client")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_refused(status: u16, code: Option<&str>) -> bool {
        let error = IssuerError::Status {
            status: StatusCode::from_u16(status).unwrap(),
            code: code.map(str::to_owned),
        };
        matches!(classify(error), AuthError::Refused(_))
    }

    #[test]
    fn a_bad_request_refuses_the_token() {
        assert!(is_refused(400, None));
        assert!(is_refused(400, Some("unsupported_token_type")));
    }

    #[test]
    fn a_rejection_of_the_gateways_credentials_says_nothing_about_the_token() {
        assert!(!is_refused(400, Some("invalid_client")));
        assert!(!is_refused(400, Some("unauthorized_client")));
        assert!(!is_refused(401, None));
    }

    #[test]
    fn a_failing_issuer_says_nothing_about_the_token() {
        assert!(!is_refused(429, None));
        assert!(!is_refused(502, Some("upstream said 400 Bad Request")));
        assert!(matches!(
            classify(IssuerError::NotJson),
            AuthError::Unavailable(_)
        ));
    }
}

//! Verifies JWTs that an issuer has signed. Issuer, audience and expiry are always required.

use std::sync::Arc;

use indexmap::IndexMap;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use thiserror::Error;
use uuid::Uuid;

use super::AuthError;
use super::claims::{Claims, RequiredClaims};
use super::issuer::validate_url;
use super::keys::{KeySet, KeySource, Keyring, Refresh};
use super::settings::{EntraSettings, FederationSettings, JwtSettings};
use crate::config::OneOrMany;

/// HMAC is left out on purpose: it would let anyone sign a token with the public key as the secret.
const ALGORITHMS: [Algorithm; 9] = [
    Algorithm::RS256,
    Algorithm::RS384,
    Algorithm::RS512,
    Algorithm::PS256,
    Algorithm::PS384,
    Algorithm::PS512,
    Algorithm::ES256,
    Algorithm::ES384,
    Algorithm::EdDSA,
];
const DEFAULT_LEEWAY_SECONDS: u64 = 30;

const ENTRA_AUTHORITY: &str = "https://login.microsoftonline.com";
/// How the issuer begins in the global and US Government clouds.
const ENTRA_ISSUER: &str = "https://sts.windows.net";
const ENTRA_CHINA_ISSUER: &str = "https://sts.chinacloudapi.cn";
/// The current and the older `aud` that Entra uses for every app that is not in its gallery.
const ENTRA_AUDIENCES: [&str; 2] = [
    "8adf8e6e-67b2-4cf2-a259-e3dc5476c621",
    "00000002-0000-0000-c000-000000000000",
];
/// The app id of Entra's provisioning service. It must be checked, because any app in the directory
/// can get a token for the audiences above.
const ENTRA_PROVISIONING_APP: &str = "00000014-0000-0000-c000-000000000000";

/// Verifies the tokens of one issuer.
pub struct Verifier {
    /// Of several, the one that the discovery document names is the issuer.
    issuers: Vec<String>,
    validation: Validation,
    required: RequiredClaims,
    keys: Arc<KeySet>,
}

/// Why [`decode`] rejected a token.
#[derive(Debug, Error)]
pub enum DecodeError {
    /// None of the keys signed the token. A key that we have not fetched yet may have.
    #[error("the token is not valid: InvalidSignature")]
    BadSignature,
    /// Any other problem, such as a malformed or expired token.
    #[error("the token is not valid: {0}")]
    Invalid(jsonwebtoken::errors::Error),
}

impl From<DecodeError> for AuthError {
    fn from(error: DecodeError) -> Self {
        Self::Refused(error.to_string())
    }
}

/// Returns the `iss` claim without checking anything. Use it only to choose whose keys to try.
pub fn unverified_issuer(token: &str) -> Option<String> {
    let claims: Claims = jsonwebtoken::dangerous::insecure_decode_claims(token).ok()?;
    claims.get("iss")?.as_str().map(str::to_owned)
}

/// Builds the rules for the standard claims.
pub fn validation(
    issuer: &str,
    audience: &[String],
    algorithms: Vec<Algorithm>,
    leeway_seconds: u64,
) -> Validation {
    let mut validation = Validation::new(Algorithm::RS256);
    validation.algorithms = algorithms;
    validation.leeway = leeway_seconds;
    validation.validate_nbf = true;
    validation.set_issuer(&[issuer]);
    validation.set_audience(audience);
    // Without this, a token that simply lacks one of these claims would pass.
    validation.set_required_spec_claims(&["exp", "iss", "aud"]);
    validation
}

/// Returns the token's claims, if one of the keys signed it and the standard claims are valid.
pub fn decode(
    token: &str,
    keys: &[DecodingKey],
    validation: &Validation,
) -> Result<Claims, DecodeError> {
    let mut failure = DecodeError::BadSignature;
    for key in keys {
        match jsonwebtoken::decode(token, key, validation) {
            Ok(decoded) => return Ok(decoded.claims),
            Err(error) if *error.kind() == ErrorKind::InvalidSignature => {}
            Err(error) => failure = DecodeError::Invalid(error),
        }
    }
    Err(failure)
}

impl Verifier {
    pub fn new(tenant: &str, settings: &JwtSettings, keyring: &Keyring) -> Result<Self, String> {
        let source = match &settings.jwks_url {
            Some(url) => {
                validate_url("jwks_url", url)?;
                KeySource::Jwks(url.clone())
            }
            None => {
                validate_url("issuer", &settings.issuer)?;
                KeySource::Discovery {
                    base: settings.issuer.clone(),
                    issuers: vec![settings.issuer.clone()],
                }
            }
        };
        Self::with_source(tenant, settings, source, keyring)
    }

    /// Builds a verifier for the tokens that Entra's provisioning service sends.
    pub fn for_entra(
        tenant: &str,
        settings: &EntraSettings,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        let directory_id = Uuid::parse_str(&settings.directory_id)
            .map_err(|_| "`directory_id` is the Entra tenant's GUID")?
            .to_string();
        let authority = settings.authority.as_deref().unwrap_or(ENTRA_AUTHORITY);
        let authority = authority.trim_end_matches('/');
        validate_url("authority", authority)?;

        let audience = if settings.audience.is_empty() {
            OneOrMany(ENTRA_AUDIENCES.map(str::to_owned).into())
        } else {
            settings.audience.clone()
        };
        let jwt_settings = JwtSettings {
            issuer: format!("{ENTRA_ISSUER}/{directory_id}/"),
            audience,
            algorithms: only("RS256"),
            claims: IndexMap::from([
                ("tid".to_owned(), only(&directory_id)),
                ("appid".to_owned(), only(ENTRA_PROVISIONING_APP)),
            ]),
            proxy: settings.proxy.clone(),
            ..JwtSettings::default()
        };

        let mut issuers = vec![jwt_settings.issuer.clone()];
        if authority != ENTRA_AUTHORITY {
            issuers.push(format!("{ENTRA_CHINA_ISSUER}/{directory_id}/"));
        }
        let source = KeySource::Discovery {
            base: format!("{authority}/{directory_id}"),
            issuers,
        };
        Self::with_source(tenant, &jwt_settings, source, keyring)
    }

    /// Builds a verifier for the assertions that a federated client sends in place of a secret.
    pub fn for_federation(
        tenant: &str,
        settings: &FederationSettings,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        let FederationSettings {
            issuer,
            subject,
            audience,
            jwks_url,
            ca,
            proxy,
        } = settings.clone();

        let jwt_settings = JwtSettings {
            issuer,
            audience,
            jwks_url,
            claims: IndexMap::from([("sub".to_owned(), only(&subject))]),
            ca,
            proxy,
            ..JwtSettings::default()
        };
        Self::new(tenant, &jwt_settings, keyring)
    }

    fn with_source(
        tenant: &str,
        settings: &JwtSettings,
        source: KeySource,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        if settings.issuer.is_empty()
            || settings.audience.is_empty()
            || settings.audience.iter().any(String::is_empty)
        {
            return Err("`issuer` and `audience` may not be empty".into());
        }

        let algorithms = parse_algorithms(&settings.algorithms)?;
        let leeway = settings
            .leeway
            .map_or(DEFAULT_LEEWAY_SECONDS, |leeway| leeway.0.as_secs());
        let issuers = match &source {
            KeySource::Jwks(_) => vec![settings.issuer.clone()],
            KeySource::Discovery { issuers, .. } => issuers.clone(),
        };
        let mut validation = validation(&settings.issuer, &settings.audience, algorithms, leeway);
        validation.set_issuer(&issuers);

        let ca = settings.ca.as_deref();
        let keys = keyring.key_set(tenant, source, ca, settings.proxy.as_ref())?;

        Ok(Self {
            issuers,
            validation,
            required: RequiredClaims {
                scopes: settings.scopes.to_vec(),
                claims: settings.claims.clone(),
            },
            keys,
        })
    }

    pub fn has_issuer(&self, issuer: &str) -> bool {
        self.issuers.iter().any(|known| known == issuer)
    }

    /// Returns the token's claims, if it is valid and has those required.
    pub async fn verify(&self, token: &str) -> Result<Claims, AuthError> {
        let header = match jsonwebtoken::decode_header(token) {
            Ok(header) if self.validation.algorithms.contains(&header.alg) => header,
            _ => {
                let reason = "the token's algorithm is not allowed";
                return Err(AuthError::Refused(reason.into()));
            }
        };
        let mut validation = self.validation.clone();
        validation.algorithms = vec![header.alg];

        let keys = self.keys.candidates(&header, Refresh::IfNeeded).await?;
        let claims = match decode(token, &keys, &validation) {
            // Without a key id, a bad signature is the only sign that the issuer has a new key.
            Err(DecodeError::BadSignature) if header.kid.is_none() => {
                let keys = self.keys.candidates(&header, Refresh::Requested).await?;
                decode(token, &keys, &validation)?
            }
            result => result?,
        };

        if let Some(issuer) = claims.get("iss").and_then(|claim| claim.as_str())
            && self.keys.belongs_to_other_than(issuer)
        {
            let reason = "the token's issuer is not that of its key";
            return Err(AuthError::Refused(reason.into()));
        }
        self.required.check(&claims)?;
        Ok(claims)
    }
}

/// Parses the `algorithms` setting. An empty list allows every supported algorithm.
fn parse_algorithms(names: &[String]) -> Result<Vec<Algorithm>, String> {
    if names.is_empty() {
        return Ok(ALGORITHMS.into());
    }
    names.iter().map(|name| parse_algorithm(name)).collect()
}

fn parse_algorithm(name: &str) -> Result<Algorithm, String> {
    match name.parse() {
        Ok(algorithm) if ALGORITHMS.contains(&algorithm) => Ok(algorithm),
        _ => Err(format!(
            "`{name}` is not one of the algorithms {ALGORITHMS:?}"
        )),
    }
}

/// Makes a setting with a single value.
fn only(value: &str) -> OneOrMany<String> {
    OneOrMany(vec![value.to_owned()])
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::{EncodingKey, Header};
    use serde_json::json;

    use super::*;
    use crate::auth::sha256;

    const ISSUER: &str = "issuer";
    const FAR_FUTURE: u64 = 4_000_000_000;

    /// Signs a token with the secret `signer`, and decodes it with these secrets.
    fn decode_with(secrets: &[&str], expiry: u64) -> Result<Claims, DecodeError> {
        let claims = json!({ "iss": ISSUER, "aud": ISSUER, "exp": expiry });
        let key = EncodingKey::from_secret(&sha256("signer")).unwrap();
        let token = jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key).unwrap();

        let keys: Vec<DecodingKey> = secrets
            .iter()
            .map(|secret| DecodingKey::from_secret(&sha256(secret)).unwrap())
            .collect();
        let validation = validation(ISSUER, &[ISSUER.to_owned()], vec![Algorithm::HS256], 0);
        decode(&token, &keys, &validation)
    }

    #[test]
    fn any_of_the_keys_may_have_signed_the_token() {
        assert!(decode_with(&["other", "signer"], FAR_FUTURE).is_ok());
    }

    #[test]
    fn a_token_that_no_key_signed_has_a_bad_signature() {
        let result = decode_with(&["other", "another"], FAR_FUTURE);
        assert!(matches!(result, Err(DecodeError::BadSignature)));
    }

    #[test]
    fn an_expired_token_is_invalid_whichever_key_is_tried_last() {
        for secrets in [["signer", "other"], ["other", "signer"]] {
            let result = decode_with(&secrets, 1);
            assert!(matches!(result, Err(DecodeError::Invalid(_))));
        }
    }
}

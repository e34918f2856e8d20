//! A client of the tenant's own token endpoint. It gets tokens through the client-credentials
//! grant, with a secret or a federated assertion.
//!
//! Tokens are signed with a key derived from the tenant file, so every replica accepts them and
//! nothing has to be stored.

use std::slice;
use std::time::Duration;

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use super::claims::Claims;
use super::jwt::{self, Verifier};
use super::principal::CredentialInfo;
use super::settings::ClientSettings;
use super::{AuthError, Digest, Keyring, TokenRequest, sha256};
use crate::config::Secret;

/// The shortest token lifetime that Entra's app gallery accepts.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);
const MIN_SIGNING_KEY_LENGTH: usize = 32;

/// An HMAC key for the tokens that the gateway issues.
type SigningKey = [u8; 32];

pub struct Client {
    pub id: String,
    pub info: CredentialInfo,
    /// The `iss` and `aud` of this client's tokens.
    issuer: String,
    secrets: Vec<ClientSecret>,
    federation: Option<Federation>,
    /// The keys that a valid token may be signed with.
    accepted_keys: Vec<DecodingKey>,
    validation: Validation,
    lifetime: Duration,
}

struct ClientSecret {
    digest: Digest,
    /// Signs the tokens that are issued for this secret.
    signing_key: SigningKey,
}

struct Federation {
    verifier: Verifier,
    /// Signs the tokens that are issued for an assertion.
    signing_key: SigningKey,
}

impl Client {
    pub fn new(
        tenant: &str,
        settings: &ClientSettings,
        info: CredentialInfo,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        validate(settings)?;

        let issuer = format!("scimgate:{tenant}:{}", settings.client_id);
        let derive_key = |secret: &Secret| sha256(&format!("{issuer}:{}", secret.expose()));
        let signing_key = settings.signing_key.first().map(derive_key);

        let mut secrets = Vec::new();
        for secret in settings.client_secret.iter() {
            secrets.push(ClientSecret {
                digest: sha256(secret.expose()),
                signing_key: signing_key.unwrap_or_else(|| derive_key(secret)),
            });
        }

        let federation = match &settings.federation {
            Some(federation) => Some(Federation {
                verifier: Verifier::for_federation(tenant, federation, keyring)?,
                signing_key: signing_key.ok_or("`federation` needs a `signing_key`")?,
            }),
            None => None,
        };

        // The keys derived from the client secrets are accepted too, so that tokens stay valid
        // when a client gets its first `signing_key`.
        let signing_keys = settings.signing_key.iter();
        let mut accepted_keys = Vec::new();
        for secret in signing_keys.chain(settings.client_secret.iter()) {
            let key = DecodingKey::from_secret(&derive_key(secret));
            accepted_keys.push(key.map_err(|error| error.to_string())?);
        }

        let audience = slice::from_ref(&issuer);
        let validation = jwt::validation(&issuer, audience, vec![Algorithm::HS256], 0);
        let lifetime = settings
            .lifetime
            .map_or(DEFAULT_LIFETIME, |lifetime| lifetime.0);

        Ok(Self {
            id: settings.client_id.clone(),
            info,
            issuer,
            secrets,
            federation,
            accepted_keys,
            validation,
            lifetime,
        })
    }

    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// Returns the claims of a valid token that was issued to this client.
    pub fn verify(&self, token: &str) -> Result<Claims, AuthError> {
        jwt::decode(token, &self.accepted_keys, &self.validation).map_err(AuthError::from)
    }

    /// Checks that the request comes from this client, and returns the key to sign its token with.
    pub async fn authenticate(&self, request: &TokenRequest) -> Result<SigningKey, AuthError> {
        if let Some(federation) = &self.federation
            && let Some(assertion) = request.jwt_assertion()
        {
            federation.verifier.verify(assertion).await?;
            return Ok(federation.signing_key);
        }

        self.check_secrets(request).ok_or_else(|| {
            let reason = format!("a wrong secret for the client `{}`", self.info.name);
            AuthError::Refused(reason)
        })
    }

    /// The secret may be in the `Basic` header or in the form. Entra may send both, and then both
    /// must be right.
    fn check_secrets(&self, request: &TokenRequest) -> Option<SigningKey> {
        let header_key = request
            .basic
            .iter()
            .filter(|basic| basic.id == self.id)
            .find_map(|basic| self.signing_key_for(&basic.secret));
        if !request.basic.is_empty() && header_key.is_none() {
            return None;
        }

        match request.field("client_secret") {
            Some(secret) => self.signing_key_for(secret),
            None => header_key,
        }
    }

    /// Returns `None` if this is not one of the client's secrets.
    fn signing_key_for(&self, secret: &str) -> Option<SigningKey> {
        let digest = sha256(secret);
        self.secrets
            .iter()
            .find(|known| known.digest.ct_eq(&digest).into())
            .map(|known| known.signing_key)
    }

    /// Signs a new token, and returns the body of the token response (RFC 6749 §5.1).
    pub fn issue_token(&self, key: &SigningKey) -> jsonwebtoken::errors::Result<Value> {
        let now = jsonwebtoken::get_current_timestamp();
        let lifetime = self.lifetime.as_secs();
        let claims = json!({
            "iss": self.issuer,
            "aud": self.issuer,
            "sub": self.id,
            "iat": now,
            "exp": now + lifetime,
        });

        let header = Header::new(Algorithm::HS256);
        let token = jsonwebtoken::encode(&header, &claims, &EncodingKey::from_secret(key)?)?;
        Ok(json!({ "access_token": token, "token_type": "Bearer", "expires_in": lifetime }))
    }
}

fn validate(settings: &ClientSettings) -> Result<(), String> {
    let secrets = &settings.client_secret;
    let cannot_sign_in = secrets.is_empty() && settings.federation.is_none();
    if cannot_sign_in || secrets.iter().any(|secret| secret.expose().is_empty()) {
        return Err("a client needs a `client_secret` that is not empty, or `federation`".into());
    }

    let is_too_short = |key: &Secret| key.expose().len() < MIN_SIGNING_KEY_LENGTH;
    if settings.signing_key.iter().any(is_too_short) {
        return Err(format!(
            "a `signing_key` needs {MIN_SIGNING_KEY_LENGTH} characters or more; \
             `scimgate token` makes one"
        ));
    }

    if let Some(lifetime) = settings.lifetime
        && lifetime.0.as_secs() == 0
    {
        return Err("`lifetime` must be a second or more".into());
    }
    Ok(())
}

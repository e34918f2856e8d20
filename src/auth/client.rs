//! The tenant's own token endpoint: the client-credentials grant, with a secret or a federated assertion.
//!
//! Tokens are signed with a key from the tenant file, so every replica accepts them and nothing is stored.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use indexmap::IndexMap;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use super::jwt::{self, Verifier};
use super::settings::{ClientSettings, FederationSettings, JwtSettings};
use super::{AuthError, Authenticator, Claims, Digest, Grant, Keyring, sha256};
use crate::config::OneOrMany;

/// The least that Entra's gallery accepts.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);
const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const MIN_SIGNING_KEY: usize = 32;

pub struct Client {
    pub(super) id: String,
    issuer: String,
    /// Each secret's digest, and the key that signs the tokens got with it.
    secrets: Vec<(Digest, Digest)>,
    federation: Option<(Verifier, Digest)>,
    accepted: Vec<DecodingKey>,
    validation: Validation,
    lifetime: Duration,
    pub(super) grant: Grant,
}

/// A request to the token endpoint.
#[derive(Default)]
pub struct TokenRequest {
    form: IndexMap<String, String>,
    /// The id and secret of a Basic header, as sent and form-decoded: clients disagree on RFC 6749 §2.3.1.
    basic: Vec<(String, String)>,
}

/// An error code of RFC 6749 §5.2.
#[derive(Debug, PartialEq, Eq)]
pub enum GrantError {
    UnsupportedGrantType,
    InvalidClient(AuthError),
}

impl TokenRequest {
    pub fn new(authorization: &str, body: &[u8]) -> Self {
        let encoded = crate::text::strip_prefix_ignoring_case(authorization, "Basic ");
        let pair = encoded.and_then(|text| {
            String::from_utf8(STANDARD_PAD_INDIFFERENT.decode(text.trim()).ok()?).ok()
        });
        let decode = |text: &str| {
            percent_encoding::percent_decode_str(&text.replace('+', " "))
                .decode_utf8_lossy()
                .into_owned()
        };
        let basic = pair
            .as_deref()
            .and_then(|pair| pair.split_once(':'))
            .map(|(id, secret)| {
                [
                    (id.to_owned(), secret.to_owned()),
                    (decode(id), decode(secret)),
                ]
            });
        Self {
            form: form_urlencoded::parse(body).into_owned().collect(),
            basic: basic.into_iter().flatten().collect(),
        }
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.form
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }
}

impl Client {
    pub(super) fn new(
        tenant: &str,
        settings: &ClientSettings,
        grant: Grant,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        if settings.client_secret.is_empty() && settings.federation.is_none()
            || settings
                .client_secret
                .iter()
                .any(|secret| secret.expose().is_empty())
        {
            return Err(
                "a client needs a `client_secret` that is not empty, or `federation`".into(),
            );
        }
        if settings
            .signing_key
            .iter()
            .any(|key| key.expose().len() < MIN_SIGNING_KEY)
        {
            return Err(format!(
                "a `signing_key` needs {MIN_SIGNING_KEY} characters or more; `scimgate token` makes one"
            ));
        }
        if settings
            .lifetime
            .is_some_and(|lifetime| lifetime.0.as_secs() == 0)
        {
            return Err("`lifetime` must be a second or more".into());
        }
        let issuer = format!("scimgate:{tenant}:{}", settings.client_id);
        let derive =
            |secret: &crate::config::Secret| sha256(&format!("{issuer}:{}", secret.expose()));
        let signing = settings.signing_key.first().map(derive);
        let federation = settings.federation.as_ref().map(|federation| {
            Ok::<_, String>((
                federated(tenant, federation, keyring)?,
                signing.ok_or("`federation` needs a `signing_key`")?,
            ))
        });
        // The secrets too, so that tokens from before the first signing key stay good.
        let accepted = settings
            .signing_key
            .iter()
            .chain(settings.client_secret.iter());
        Ok(Self {
            id: settings.client_id.clone(),
            secrets: settings
                .client_secret
                .iter()
                .map(|secret| {
                    (
                        sha256(secret.expose()),
                        signing.unwrap_or_else(|| derive(secret)),
                    )
                })
                .collect(),
            federation: federation.transpose()?,
            accepted: accepted
                .map(|secret| DecodingKey::from_secret(&derive(secret)))
                .collect::<Result<_, _>>()
                .map_err(|error| error.to_string())?,
            validation: jwt::validation(
                &issuer,
                std::slice::from_ref(&issuer),
                vec![Algorithm::HS256],
                0,
            ),
            lifetime: settings
                .lifetime
                .map_or(DEFAULT_LIFETIME, |lifetime| lifetime.0),
            issuer,
            grant,
        })
    }

    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    pub fn verify(&self, token: &str) -> Result<Claims, AuthError> {
        jwt::decode(token, &self.accepted, &self.validation)
    }

    /// The key to sign with, if the request proves to be this client's.
    async fn recognise(&self, request: &TokenRequest) -> Result<Digest, AuthError> {
        if let (Some((verifier, key)), Some(assertion)) =
            (&self.federation, request.field("client_assertion"))
            && request.field("client_assertion_type") == Some(JWT_BEARER)
        {
            return verifier.verify(assertion).await.map(|_| *key);
        }
        let key_for = |secret: &str| {
            self.secrets
                .iter()
                .find(|(digest, _)| digest.ct_eq(&sha256(secret)).into())
                .map(|(_, key)| *key)
        };
        let by_header = (!request.basic.is_empty()).then(|| {
            request
                .basic
                .iter()
                .filter(|(id, _)| *id == self.id)
                .find_map(|(_, secret)| key_for(secret))
        });
        // Entra may send both, and then both must be right.
        let proofs: Option<Vec<Digest>> = by_header
            .into_iter()
            .chain(request.field("client_secret").map(key_for))
            .collect();
        proofs.and_then(|mut keys| keys.pop()).ok_or_else(|| {
            AuthError::Refused(format!(
                "a wrong secret for the client `{}`",
                self.grant.name
            ))
        })
    }

    fn issue(&self, key: &Digest) -> jsonwebtoken::errors::Result<Value> {
        let now = jsonwebtoken::get_current_timestamp();
        let claims = json!({ "iss": self.issuer, "aud": self.issuer, "sub": self.id, "iat": now, "exp": now + self.lifetime.as_secs() });
        let token = jsonwebtoken::encode(
            &Header::new(Algorithm::HS256),
            &claims,
            &EncodingKey::from_secret(key)?,
        )?;
        Ok(
            json!({ "access_token": token, "token_type": "Bearer", "expires_in": self.lifetime.as_secs() }),
        )
    }
}

fn federated(
    tenant: &str,
    federation: &FederationSettings,
    keyring: &Keyring,
) -> Result<Verifier, String> {
    let FederationSettings {
        issuer,
        subject,
        audience,
        jwks_url,
        ca,
        proxy,
    } = federation.clone();
    let claims = IndexMap::from([("sub".to_owned(), OneOrMany(vec![subject]))]);
    Verifier::new(
        tenant,
        &JwtSettings {
            issuer,
            audience,
            jwks_url,
            claims,
            ca,
            proxy,
            ..JwtSettings::default()
        },
        keyring,
    )
}

impl Authenticator {
    /// The body of a token response.
    pub async fn grant(&self, request: &TokenRequest) -> Result<Value, GrantError> {
        if request.field("grant_type") != Some("client_credentials") {
            return Err(GrantError::UnsupportedGrantType);
        }
        let is_named = |client: &&Client| {
            request.field("client_id").map_or_else(
                || request.basic.iter().any(|(id, _)| *id == client.id),
                |id| id == client.id,
            )
        };
        let mut denial = AuthError::Refused("the client id is unknown".into());
        for client in self.clients.iter().filter(is_named) {
            match client.recognise(request).await {
                Ok(key) => {
                    return client.issue(&key).map_err(|error| {
                        GrantError::InvalidClient(AuthError::Unavailable(error.to_string()))
                    });
                }
                Err(why) => denial = why,
            }
        }
        Err(GrantError::InvalidClient(self.doubt(denial)))
    }
}

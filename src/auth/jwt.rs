//! Tokens that an issuer has signed. Issuer, audience and expiry are always required.

use std::sync::Arc;

use indexmap::IndexMap;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};

use super::issuer::{Demands, check_url};
use super::keys::{KeySet, Keyring, Source};
use super::settings::{EntraSettings, JwtSettings};
use super::{AuthError, Claims};
use crate::config::OneOrMany;

/// Never HMAC, for which a public key would serve as the secret.
const ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::{ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512};
    [
        RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA,
    ]
};
const BAD_SIGNATURE: &str = "InvalidSignature";
const DEFAULT_LEEWAY_SECONDS: u64 = 30;

/// What Entra puts in `aud` for every app that is not in its gallery: now, and formerly.
const ENTRA_AUDIENCES: [&str; 2] = [
    "8adf8e6e-67b2-4cf2-a259-e3dc5476c621",
    "00000002-0000-0000-c000-000000000000",
];
/// Entra's provisioning service. Any app in the directory can get a token for those audiences.
const ENTRA_PROVISIONING: &str = "00000014-0000-0000-c000-000000000000";

pub struct Verifier {
    issuer: String,
    validation: Validation,
    demands: Demands,
    keys: Arc<KeySet>,
}

/// Unverified, and good only for choosing whose keys to try.
pub fn claimed_issuer(token: &str) -> Option<String> {
    let claims: Claims = jsonwebtoken::dangerous::insecure_decode_claims(token).ok()?;
    claims.get("iss")?.as_str().map(str::to_owned)
}

pub fn validation(
    issuer: &str,
    audience: &[String],
    algorithms: Vec<Algorithm>,
    leeway: u64,
) -> Validation {
    let mut validation = Validation::new(Algorithm::RS256);
    validation.algorithms = algorithms;
    validation.leeway = leeway;
    validation.validate_nbf = true;
    validation.set_issuer(&[issuer]);
    validation.set_audience(audience);
    // Without this, a token that simply lacks the claim would pass.
    validation.set_required_spec_claims(&["exp", "iss", "aud"]);
    validation
}

/// The claims, if one of the keys signed the token and they are valid.
pub fn decode<'a>(
    token: &str,
    keys: impl IntoIterator<Item = &'a DecodingKey>,
    validation: &Validation,
) -> Result<Claims, AuthError> {
    let mut why = BAD_SIGNATURE.to_owned();
    for key in keys {
        match jsonwebtoken::decode(token, key, validation) {
            Ok(decoded) => return Ok(decoded.claims),
            Err(error) if *error.kind() == jsonwebtoken::errors::ErrorKind::InvalidSignature => {}
            Err(error) => why = error.to_string(),
        }
    }
    Err(AuthError::Refused(format!("the token is not valid: {why}")))
}

impl Verifier {
    pub fn new(tenant: &str, settings: &JwtSettings, keyring: &Keyring) -> Result<Self, String> {
        let source = match &settings.jwks_url {
            Some(url) => check_url("jwks_url", url).map(|()| Source::Jwks(url.clone()))?,
            None => check_url("issuer", &settings.issuer).map(|()| Source::Discovery {
                base: settings.issuer.clone(),
                issuer: settings.issuer.clone(),
            })?,
        };
        Self::with_source(tenant, settings, source, keyring)
    }

    pub fn for_entra(
        tenant: &str,
        settings: &EntraSettings,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        let engine = uuid::Uuid::parse_str(&settings.directory_id)
            .map_err(|_| "`directory_id` is the Entra tenant's GUID")?
            .to_string();
        let authority = settings
            .authority
            .as_deref()
            .unwrap_or("https://login.microsoftonline.com")
            .trim_end_matches('/');
        check_url("authority", authority)?;
        let one = |value: &str| OneOrMany(vec![value.to_owned()]);
        let jwt = JwtSettings {
            issuer: format!("https://sts.windows.net/{engine}/"),
            audience: if settings.audience.is_empty() {
                OneOrMany(ENTRA_AUDIENCES.map(str::to_owned).into())
            } else {
                settings.audience.clone()
            },
            algorithms: one("RS256"),
            claims: IndexMap::from([
                ("tid".to_owned(), one(&engine)),
                ("appid".to_owned(), one(ENTRA_PROVISIONING)),
            ]),
            proxy: settings.proxy.clone(),
            ..JwtSettings::default()
        };
        Self::with_source(
            tenant,
            &jwt,
            Source::Discovery {
                base: format!("{authority}/{engine}"),
                issuer: jwt.issuer.clone(),
            },
            keyring,
        )
    }

    fn with_source(
        tenant: &str,
        settings: &JwtSettings,
        source: Source,
        keyring: &Keyring,
    ) -> Result<Self, String> {
        if settings.issuer.is_empty()
            || settings.audience.is_empty()
            || settings.audience.iter().any(String::is_empty)
        {
            return Err("`issuer` and `audience` may not be empty".into());
        }
        let algorithm = |name: &String| {
            name.parse()
                .ok()
                .filter(|algorithm| ALGORITHMS.contains(algorithm))
                .ok_or(format!(
                    "`{name}` is not one of the algorithms {ALGORITHMS:?}"
                ))
        };
        let pinned: Vec<Algorithm> = settings
            .algorithms
            .iter()
            .map(algorithm)
            .collect::<Result<_, _>>()?;
        let leeway = settings
            .leeway
            .map_or(DEFAULT_LEEWAY_SECONDS, |leeway| leeway.0.as_secs());
        Ok(Self {
            issuer: settings.issuer.clone(),
            validation: validation(
                &settings.issuer,
                &settings.audience,
                if pinned.is_empty() {
                    ALGORITHMS.into()
                } else {
                    pinned
                },
                leeway,
            ),
            demands: Demands {
                scopes: settings.scopes.to_vec(),
                claims: settings.claims.clone(),
            },
            keys: keyring.key_set(
                tenant,
                source,
                settings.ca.as_deref(),
                settings.proxy.as_ref(),
            )?,
        })
    }

    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    pub async fn verify(&self, token: &str) -> Result<Claims, AuthError> {
        let header = jsonwebtoken::decode_header(token)
            .ok()
            .filter(|header| self.validation.algorithms.contains(&header.alg));
        let header = header
            .ok_or_else(|| AuthError::Refused("the token's algorithm is not allowed".into()))?;
        let mut validation = self.validation.clone();
        validation.algorithms = vec![header.alg];
        let claims = match decode(
            token,
            &self.keys.candidates(&header, false).await?,
            &validation,
        ) {
            // Without a key id, a bad signature is the only sign of a new key.
            Err(AuthError::Refused(why))
                if header.kid.is_none() && why.ends_with(BAD_SIGNATURE) =>
            {
                decode(
                    token,
                    &self.keys.candidates(&header, true).await?,
                    &validation,
                )?
            }
            claims => claims?,
        };
        self.demands.check(&claims).map(|()| claims)
    }
}

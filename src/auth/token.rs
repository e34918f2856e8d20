//! Long-lived secret tokens, held and compared by digest.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::Timestamp;
use subtle::ConstantTimeEq;

use super::settings::TokenSettings;
use super::{AuthError, Claims, Digest, Grant, Principal, sha256};

pub struct Token {
    digest: Digest,
    pub(super) grant: Grant,
    pub expires: Option<Timestamp>,
}

/// A new token, and its digest in hex. The prefix lets secret scanners know it.
pub fn generate() -> (String, String) {
    let token = format!(
        "scimgate_{}",
        URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
    );
    let digest = hex::encode(sha256(&token));
    (token, digest)
}

impl Token {
    pub(super) fn new(settings: &TokenSettings, grant: Grant) -> Result<Self, String> {
        let digest = match (
            &settings.sha256,
            settings
                .secret
                .as_ref()
                .map(|secret| secret.expose().trim()),
        ) {
            (Some(digest), None) => {
                let bytes = hex::decode(digest.trim())
                    .ok()
                    .and_then(|bytes| bytes.try_into().ok());
                bytes.ok_or("`sha256` is 64 hex digits, as `scimgate token` prints them")?
            }
            (None, Some("")) => return Err("`secret` is empty".into()),
            (None, Some(secret)) => sha256(secret),
            _ => return Err("a token needs either `sha256` or `secret`".into()),
        };
        let expires = settings.expires.as_deref().map(|text| {
            crate::text::timestamp::parse(text).ok_or("`expires` is a date such as 2027-06-30")
        });
        Ok(Self {
            digest,
            grant,
            expires: expires.transpose()?,
        })
    }
}

/// `None` if the token is none of these.
pub fn admit(tokens: &[Token], digest: &Digest) -> Option<Result<Principal, AuthError>> {
    let token = tokens
        .iter()
        .find(|token| token.digest.ct_eq(digest).into())?;
    Some(match token.expires {
        Some(expiry) if expiry <= Timestamp::now() => Err(AuthError::Refused(format!(
            "the token `{}` expired at {expiry}",
            token.grant.name
        ))),
        _ => token.grant.principal(&Claims::new()),
    })
}

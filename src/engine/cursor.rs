//! Cursors (RFC 9865). One holds its own place, sealed, so it works on any replica and for its own listing only.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::digest::{Digest, SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::search::Bookmark;
use super::snapshot::PageMark;
use crate::scim::{Error, ErrorKind};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Cursor {
    Backend(Bookmark),
    Roster(PageMark),
}

/// The first seals and any opens, so that a credential can be added in front.
pub struct CursorKey(Vec<Digest>);

pub fn invalid() -> Error {
    ErrorKind::InvalidCursor
        .with_detail("The cursor is not one of this listing's. Start again with an empty `cursor`.")
}

impl CursorKey {
    /// From secrets that all of a tenant's replicas know.
    pub fn derive(tenant: &str, secrets: &[&str]) -> Self {
        Self(
            secrets
                .iter()
                .map(|secret| digest(&SHA256, format!("cursor:{tenant} {secret}").as_bytes()))
                .collect(),
        )
    }

    /// Encrypted as well, since a place holds a sort value and URLs end up in logs.
    pub(super) fn seal(&self, cursor: &Cursor, listing: &str) -> Result<String, Error> {
        let sealed = || {
            let (nonce, mut text) = (
                rand::random::<[u8; NONCE_LEN]>(),
                serde_json::to_vec(cursor).ok()?,
            );
            cipher(self.0.first()?)?
                .seal_in_place_append_tag(
                    Nonce::assume_unique_for_key(nonce),
                    Aad::from(listing),
                    &mut text,
                )
                .ok()?;
            Some(URL_SAFE_NO_PAD.encode([&nonce[..], &text].concat()))
        };
        sealed().ok_or_else(|| ErrorKind::Internal.with_detail("The cursor could not be made."))
    }

    pub(crate) fn open(&self, text: &str, listing: &str) -> Result<Cursor, Error> {
        let opened = |key| {
            let mut bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
            let (nonce, sealed) = bytes.split_first_chunk_mut()?;
            let json = cipher(key)?
                .open_in_place(
                    Nonce::assume_unique_for_key(*nonce),
                    Aad::from(listing),
                    sealed,
                )
                .ok()?;
            serde_json::from_slice(json).ok()
        };
        self.0.iter().find_map(opened).ok_or_else(invalid)
    }
}

fn cipher(key: &Digest) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM, key.as_ref())
        .ok()
        .map(LessSafeKey::new)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_opens_only_unaltered_for_its_own_listing_and_tenant() {
        let place = serde_json::json!({ "Roster": { "edition": 1, "offset": 2, "last": [null, { "kind": 0, "key": "7" }] } });
        let cursor: Cursor = serde_json::from_value(place).unwrap();
        let key = CursorKey::derive("acme", &["old"]);
        let text = key.seal(&cursor, "users").unwrap();
        assert_eq!(
            CursorKey::derive("acme", &["new", "old"]).open(&text, "users"),
            Ok(cursor)
        );
        assert_eq!(key.open(&text, "groups"), Err(invalid()));
        assert_eq!(
            CursorKey::derive("beta", &["old"]).open(&text, "users"),
            Err(invalid())
        );
        for end in 0..text.len() {
            assert_eq!(key.open(&text[..end], "users"), Err(invalid()));
        }
    }
}

//! Cursors (RFC 9865).
//!
//! A cursor holds its own position, so it works on any replica. It is encrypted, because a
//! position includes a sort value and URLs end up in logs. It opens only for its own listing.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::digest::{Digest, SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::paging::Bookmark;
use super::snapshot::PageMark;
use crate::scim::{Error, ErrorKind};

/// Its JSON is a stored format: cursors of earlier releases must still open.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Cursor {
    Backend(Bookmark),
    #[serde(rename = "Roster")]
    Snapshot(PageMark),
}

/// The first key encrypts and any key decrypts, so that cursors survive a rotation of credentials.
pub struct CursorKey(Vec<Digest>);

pub fn invalid() -> Error {
    ErrorKind::InvalidCursor
        .with_detail("The cursor is not one of this listing's. Start again with an empty `cursor`.")
}

impl CursorKey {
    /// `secrets` must be known to all of the tenant's replicas.
    pub fn derive(tenant: &str, secrets: &[&str]) -> Self {
        let derive = |secret| digest(&SHA256, format!("cursor:{tenant} {secret}").as_bytes());
        Self(secrets.iter().map(derive).collect())
    }

    pub(super) fn seal(&self, cursor: &Cursor, listing: &str) -> Result<String, Error> {
        let sealed = self.0.first().and_then(|key| encrypt(key, cursor, listing));
        sealed.ok_or_else(|| ErrorKind::Internal.with_detail("The cursor could not be made."))
    }

    pub(crate) fn open(&self, text: &str, listing: &str) -> Result<Cursor, Error> {
        let cursor = self.0.iter().find_map(|key| decrypt(key, text, listing));
        cursor.ok_or_else(invalid)
    }
}

fn encrypt(key: &Digest, cursor: &Cursor, listing: &str) -> Option<String> {
    let nonce_bytes = rand::random::<[u8; NONCE_LEN]>();
    let nonce = Nonce::assume_unique_for_key(nonce_bytes);
    let mut data = serde_json::to_vec(cursor).ok()?;
    cipher(key)?
        .seal_in_place_append_tag(nonce, Aad::from(listing), &mut data)
        .ok()?;
    Some(URL_SAFE_NO_PAD.encode([&nonce_bytes[..], &data].concat()))
}

fn decrypt(key: &Digest, text: &str, listing: &str) -> Option<Cursor> {
    let mut bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
    let (nonce_bytes, data) = bytes.split_first_chunk_mut()?;
    let nonce = Nonce::assume_unique_for_key(*nonce_bytes);
    let json = cipher(key)?
        .open_in_place(nonce, Aad::from(listing), data)
        .ok()?;
    serde_json::from_slice(json).ok()
}

fn cipher(key: &Digest) -> Option<LessSafeKey> {
    let key = UnboundKey::new(&AES_256_GCM, key.as_ref()).ok()?;
    Some(LessSafeKey::new(key))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_opens_only_unaltered_for_its_own_listing_and_tenant() {
        let json = serde_json::json!({ "Roster": { "edition": 1, "offset": 2, "last": [null, { "kind": 0, "key": "7" }] } });
        let cursor: Cursor = serde_json::from_value(json).unwrap();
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

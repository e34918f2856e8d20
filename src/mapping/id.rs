//! Ids that are derived from keys. The state store overrides one when a key changes or is used again.

use std::fmt::Write;

use crate::record::Key;

#[derive(Debug, Clone)]
pub struct IdScheme {
    pub(super) prefix: String,
    /// The mapping's word on whether keys are reused, which overrides the backend's.
    pub reused: Option<bool>,
}

impl IdScheme {
    /// URL-safe: any byte that is not becomes `~` and its hex digits.
    pub fn id_of(&self, key: &Key) -> String {
        let mut id = String::with_capacity(self.prefix.len() + key.0.len());
        id.push_str(&self.prefix);
        for byte in key.0.bytes() {
            // A leading dot would make `..` and `.search` ids.
            if is_plain(byte) && !(byte == b'.' && id.is_empty()) {
                id.push(char::from(byte));
            } else {
                let _ = write!(id, "~{byte:02X}");
            }
        }
        id
    }

    /// Only the one spelling that `id_of` gives is accepted, so a resource has one id.
    pub fn key_of(&self, id: &str) -> Option<Key> {
        let escaped = id.strip_prefix(&self.prefix)?.replace('~', "%");
        let key = Key(percent_encoding::percent_decode_str(&escaped)
            .decode_utf8()
            .ok()?
            .into_owned());
        (!key.0.is_empty() && !key.0.contains('\0') && self.id_of(&key) == id).then_some(key)
    }

    /// An id that no key has or will have.
    pub fn fresh(&self) -> String {
        format!("{}{}", self.prefix, uuid::Uuid::new_v4())
    }

    /// Like `fresh`, but the same for all who have the same reason.
    pub fn successor(&self, reason: &str) -> String {
        format!(
            "{}{}",
            self.prefix,
            uuid::Uuid::from_u128(xxhash_rust::xxh3::xxh3_128(reason.as_bytes()))
        )
    }
}

pub(super) fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_has_exactly_one_url_safe_id() {
        let ids = IdScheme {
            prefix: String::new(),
            reused: None,
        };
        for (key, id) in [
            ("42", "42"),
            ("a/b ø", "a~2Fb~20~C3~B8"),
            ("..", "~2E."),
            ("~%", "~7E~25"),
        ] {
            assert_eq!(ids.id_of(&Key(key.into())), id);
            assert_eq!(ids.key_of(id), Some(Key(key.into())));
        }
        for id in ["", "~2f", "~41", "a/b", "~FF", "~00", "%2F"] {
            assert_eq!(ids.key_of(id), None, "{id}");
        }
    }
}

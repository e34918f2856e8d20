//! Derives SCIM ids from backend keys. The state store overrides an id when its key changes or is
//! reused.

use std::fmt::Write;

use percent_encoding::percent_decode_str;
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_128;

use crate::record::Key;

#[derive(Debug, Clone)]
pub struct IdScheme {
    pub(super) prefix: String,
    /// Whether keys are reused, if the mapping says. It overrides the backend's capabilities.
    pub reused: Option<bool>,
}

impl IdScheme {
    /// The prefix and the key. A byte that is not URL-safe becomes `~` and two hex digits.
    pub fn id_of(&self, key: &Key) -> String {
        let mut id = String::with_capacity(self.prefix.len() + key.0.len());
        id.push_str(&self.prefix);
        for byte in key.0.bytes() {
            // A leading dot is escaped too, or `..` and `.search` could be ids.
            let is_leading_dot = byte == b'.' && id.is_empty();
            if is_url_safe(byte) && !is_leading_dot {
                id.push(char::from(byte));
            } else {
                let _ = write!(id, "~{byte:02X}");
            }
        }
        id
    }

    /// The inverse of [`Self::id_of`]. Other spellings are refused, so that a resource has one id.
    pub fn key_of(&self, id: &str) -> Option<Key> {
        let escaped = id.strip_prefix(&self.prefix)?.replace('~', "%");
        let text = percent_decode_str(&escaped).decode_utf8().ok()?;
        let key = Key(text.into_owned());

        if key.0.is_empty() || key.0.contains('\0') || self.id_of(&key) != id {
            return None;
        }
        Some(key)
    }

    /// A random id, which no key will ever map to.
    pub fn random_id(&self) -> String {
        format!("{}{}", self.prefix, Uuid::new_v4())
    }

    /// Like [`Self::random_id`], but derived from `seed`, so that replicas arrive at the same id.
    pub fn seeded_id(&self, seed: &str) -> String {
        let uuid = Uuid::from_u128(xxh3_128(seed.as_bytes()));
        format!("{}{uuid}", self.prefix)
    }
}

pub(super) fn is_url_safe(byte: u8) -> bool {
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

//! Text in a PostgreSQL database whose encoding is not UTF-8.
//!
//! | Encoding | The trouble | The cure |
//! |---|---|---|
//! | `LATIN1` and the like | A parameter with a character that it lacks is an error. | The character is escaped, so it matches nothing. |
//! | `SQL_ASCII` | A value may be any bytes. | A byte that is not UTF-8 is read as a marker, and written as that byte again. |

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Starts an escape, which goes on with a number in hex and `;`. It is ASCII's SUBSTITUTE.
const ESCAPE: char = '\u{1A}';

/// A byte's marker is this code point plus the byte. It is the end of the last private-use plane.
const MARKER_BASE: u32 = 0x10_FE00;

#[derive(Debug, Clone, Default)]
pub enum Encoding {
    /// Any text can be sent to the database.
    #[default]
    Unicode,
    /// The database stores bytes. Values are taken for UTF-8, or else for Latin-1.
    Bytes,
    /// The database has only some characters.
    Limited(Arc<Repertoire>),
}

#[derive(Debug, Default)]
pub struct Repertoire {
    /// Those beyond ASCII.
    pub characters: BTreeSet<char>,
    /// Bytes that the database stores but cannot convert, such as 0x81 in `WIN1252`.
    pub unassigned_bytes: Vec<u8>,
}

impl Encoding {
    /// Whether the text can be stored, and would read back the same.
    pub fn can_hold(&self, text: &str) -> bool {
        match self {
            Self::Unicode => true,
            Self::Bytes => mark_bytes(&unmark_bytes(text)) == text,
            Self::Limited(repertoire) => text.chars().all(|c| repertoire.has(c)),
        }
    }

    /// Escapes each character that the database lacks.
    pub fn escape<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let Self::Limited(repertoire) = self else {
            return text.into();
        };
        let mut escaped = String::with_capacity(text.len());
        for character in text.chars() {
            if repertoire.has(character) {
                escaped.push(character);
            } else {
                escaped.push_str(&escape_of(character.into()));
            }
        }
        escaped.into()
    }

    /// Whether the text stands for bytes that are not UTF-8.
    pub fn has_marked_bytes(&self, text: &str) -> bool {
        matches!(self, Self::Bytes) && text.chars().any(|c| marked_byte(c).is_some())
    }

    /// A stored value as clients see it. `Dialect::readable` does the same in SQL.
    pub fn readable(&self, text: String) -> String {
        if !self.has_marked_bytes(&text) {
            return text;
        }
        match String::from_utf8(unmark_bytes(&text).into_owned()) {
            Ok(text) => text,
            Err(error) => error.into_bytes().into_iter().map(char::from).collect(),
        }
    }

    /// The other stored value that is `readable` as this text, if there is one.
    pub fn latin1_spelling(&self, text: &str) -> Option<String> {
        if !matches!(self, Self::Bytes) {
            return None;
        }
        let bytes: Option<Vec<u8>> = text.chars().map(|c| u8::try_from(c).ok()).collect();
        let bytes = bytes.filter(|bytes| str::from_utf8(bytes).is_err())?;
        Some(mark_bytes(&bytes))
    }

    /// What to send for a parameter. With `keeps_all`, characters that the database lacks are
    /// stored as escapes, which suits only tables that no other program reads.
    pub(super) fn encode<'a>(&self, text: &'a str, keeps_all: bool) -> Cow<'a, [u8]> {
        match self {
            Self::Bytes => unmark_bytes(text),
            Self::Limited(_) if keeps_all => {
                let text = text.replace(ESCAPE, &escape_of(ESCAPE.into()));
                self.escape(&text).into_owned().into_bytes().into()
            }
            Self::Limited(_) | Self::Unicode => text.as_bytes().into(),
        }
    }

    /// The inverse of `encode`.
    pub(super) fn decode(&self, bytes: &[u8], keeps_all: bool) -> String {
        match self {
            Self::Bytes => mark_bytes(bytes),
            Self::Limited(_) if keeps_all => unescape(&String::from_utf8_lossy(bytes)),
            Self::Limited(_) | Self::Unicode => String::from_utf8_lossy(bytes).into_owned(),
        }
    }
}

impl Repertoire {
    pub(super) fn has(&self, character: char) -> bool {
        character.is_ascii() || self.characters.contains(&character)
    }
}

pub(super) fn escape_of(number: u32) -> String {
    format!("{ESCAPE}{number:x};")
}

fn unescape(text: &str) -> String {
    let mut pieces = text.split(ESCAPE);
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (character, rest) = split_escape(piece).unwrap_or((ESCAPE, piece));
        plain.push(character);
        plain.push_str(rest);
    }
    plain
}

/// The character that `text` starts with the number of, and what follows it.
fn split_escape(text: &str) -> Option<(char, &str)> {
    let (digits, rest) = text.split_once(';')?;
    let number = u32::from_str_radix(digits, 16).ok()?;
    Some((char::from_u32(number)?, rest))
}

/// Reads UTF-8, with a marker for each other byte. A stored marker has its own bytes marked, so no
/// two values read alike.
fn mark_bytes(bytes: &[u8]) -> String {
    let marker = |byte: &u8| char::from_u32(MARKER_BASE + u32::from(*byte));
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if marked_byte(character).is_some() {
                text.extend(character.to_string().as_bytes().iter().filter_map(marker));
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().iter().filter_map(marker));
    }
    text
}

fn unmark_bytes(text: &str) -> Cow<'_, [u8]> {
    if text.is_ascii() {
        return text.as_bytes().into();
    }
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars() {
        match marked_byte(character) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    bytes.into()
}

/// ASCII has no markers, so a client cannot spell a quote or a NUL with one.
fn marked_byte(character: char) -> Option<u8> {
    let offset = u32::from(character).checked_sub(MARKER_BASE)?;
    u8::try_from(offset).ok().filter(|byte| !byte.is_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_are_written_back_as_they_were_read() {
        let cases: [(&[u8], &str); 5] = [
            (b"plain", "plain"),
            (b"Jos\xE9", "José"),
            ("Łukasz".as_bytes(), "Łukasz"),
            (b"\xC3\xA9\xE9", "Ã©é"),
            ("\u{10FEE9}".as_bytes(), "\u{10FEE9}"),
        ];
        for (bytes, shown) in cases {
            let text = Encoding::Bytes.decode(bytes, false);
            assert_eq!(Encoding::Bytes.encode(&text, false), bytes);
            assert!(Encoding::Bytes.can_hold(&text));
            assert_eq!(Encoding::Bytes.readable(text), shown);
        }
    }

    #[test]
    fn markers_are_no_second_spelling_of_utf8() {
        assert!(!Encoding::Bytes.can_hold("\u{10FEC3}\u{10FEA9}"));
        assert_eq!(Encoding::Bytes.latin1_spelling("Ã©"), None);
    }

    #[test]
    fn the_gateways_own_tables_keep_any_text() {
        let encoding = Encoding::Limited(Arc::new(Repertoire {
            characters: BTreeSet::from(['é']),
            ..Repertoire::default()
        }));
        for text in ["é", "Ł😀;", "\u{1A}141;", "\u{1A}"] {
            let stored = encoding.encode(text, true);
            assert!(encoding.can_hold(str::from_utf8(&stored).unwrap()));
            assert_eq!(encoding.decode(&stored, true), text);
        }
    }
}

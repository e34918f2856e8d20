//! Cultures, as far as they change the result of a function.

use super::super::error::Problem;
use super::super::value::Value;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Culture {
    Invariant,
    /// Turkish and Azerbaijani, where `i` and `ı` are different letters with a capital each.
    Turkic,
    /// Exactly `de`, the one culture that NormalizeDiacriticsByCulture treats specially.
    German,
    Other,
}

impl Culture {
    /// Takes any well-formed name, as .NET does.
    pub fn from_value(value: &Value) -> Result<Culture, Problem> {
        let name = value.to_text()?.to_ascii_lowercase();
        if name.is_empty() {
            return Ok(Culture::Invariant);
        }
        let mut subtags = name.split('-');
        let language = subtags.next().unwrap_or_default();
        let well_formed = (2..=3).contains(&language.len())
            && language.chars().all(|c| c.is_ascii_alphabetic())
            && subtags.all(|tag| {
                (1..=8).contains(&tag.len()) && tag.chars().all(|c| c.is_ascii_alphanumeric())
            });
        match language {
            _ if !well_formed => Err("must be a name such as de or tr-TR"),
            "tr" | "az" => Ok(Culture::Turkic),
            _ if name == "de" => Ok(Culture::German),
            _ => Ok(Culture::Other),
        }
    }

    pub fn lower(self, c: char) -> char {
        match (self, c) {
            (Culture::Turkic, 'I') => 'ı',
            (Culture::Invariant, 'İ') => c,
            (_, 'İ') => 'i',
            _ => sole(c.to_lowercase()).unwrap_or(c),
        }
    }

    pub fn upper(self, c: char) -> char {
        match (self, c) {
            (Culture::Turkic, 'i') => 'İ',
            (Culture::Invariant, 'ı') => c,
            _ => sole(c.to_uppercase()).unwrap_or(c),
        }
    }
}

/// .NET maps one character to one, so `ß` stays where Rust would give `SS`.
fn sole(mut mapped: impl ExactSizeIterator<Item = char>) -> Option<char> {
    if mapped.len() == 1 {
        mapped.next()
    } else {
        None
    }
}

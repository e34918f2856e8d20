//! .NET cultures, as far as they change the result of a function.

use crate::mapping::expression::error::Problem;
use crate::mapping::expression::value::Value;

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
    /// Accepts any well-formed name, as .NET does.
    pub fn from_value(value: &Value) -> Result<Self, Problem> {
        let name = value.to_text()?.to_ascii_lowercase();
        if name.is_empty() {
            return Ok(Self::Invariant);
        }

        let mut subtags = name.split('-');
        let language = subtags.next().unwrap_or_default();
        if !is_language(language) || !subtags.all(is_subtag) {
            return Err("must be a name such as de or tr-TR");
        }

        Ok(match language {
            "tr" | "az" => Self::Turkic,
            _ if name == "de" => Self::German,
            _ => Self::Other,
        })
    }

    pub fn lower(self, c: char) -> char {
        match (self, c) {
            (Self::Turkic, 'I') => 'ı',
            (Self::Invariant, 'İ') => c,
            (_, 'İ') => 'i',
            _ => single_char(c.to_lowercase()).unwrap_or(c),
        }
    }

    pub fn upper(self, c: char) -> char {
        match (self, c) {
            (Self::Turkic, 'i') => 'İ',
            (Self::Invariant, 'ı') => c,
            _ => single_char(c.to_uppercase()).unwrap_or(c),
        }
    }
}

fn is_language(tag: &str) -> bool {
    (2..=3).contains(&tag.len()) && tag.chars().all(|c| c.is_ascii_alphabetic())
}

fn is_subtag(tag: &str) -> bool {
    (1..=8).contains(&tag.len()) && tag.chars().all(|c| c.is_ascii_alphanumeric())
}

/// Returns a case mapping only if it is a single character. .NET uses no others, so `ß` stays where
/// Rust would give `SS`.
fn single_char(mut mapped: impl ExactSizeIterator<Item = char>) -> Option<char> {
    if mapped.len() == 1 {
        mapped.next()
    } else {
        None
    }
}

//! Distinguished names (RFC 4514), which compare as a directory compares them.

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};

use unicode_normalization::UnicodeNormalization;

use crate::text::fold;

/// A distinguished name. The entry's own RDN comes first.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Dn(Vec<Rdn>);

/// A relative distinguished name, such as `uid=ada`.
#[derive(Debug, Clone)]
pub struct Rdn {
    /// As it is written in a DN.
    text: String,
    /// Usually one. Several are joined by `+`.
    parts: Vec<RdnPart>,
    /// The form that is compared and hashed.
    normalized: String,
}

#[derive(Debug, Clone)]
struct RdnPart {
    attribute: String,
    /// Unescaped.
    value: String,
}

impl Dn {
    pub fn parse(text: &str) -> Option<Self> {
        if text.trim().is_empty() {
            return Some(Self::default());
        }
        let rdns = split_unescaped(text, ',').map(Rdn::parse);
        rdns.collect::<Option<_>>().map(Self)
    }

    pub fn depth(&self) -> usize {
        self.0.len()
    }

    pub fn rdn(&self) -> Option<&Rdn> {
        self.0.first()
    }

    pub fn parent(&self) -> Self {
        Self(self.0.iter().skip(1).cloned().collect())
    }

    pub fn child(&self, rdn: Rdn) -> Self {
        Self(vec![rdn]).under(self)
    }

    /// Appends `base` to a relative name.
    pub fn under(mut self, base: &Self) -> Self {
        self.0.extend(base.0.iter().cloned());
        self
    }

    /// Whether both end in the same RDN, such as `dc=com`.
    pub fn shares_root_with(&self, other: &Self) -> bool {
        self.0.last() == other.0.last()
    }

    /// The RDNs before `base`, or `None` if this DN does not end in `base`.
    pub fn below(&self, base: &Self) -> Option<&[Rdn]> {
        self.0.strip_suffix(base.0.as_slice())
    }
}

impl Rdn {
    pub fn new(attribute: &str, value: &str) -> Self {
        Self::from_parts(vec![RdnPart {
            attribute: attribute.to_owned(),
            value: value.to_owned(),
        }])
    }

    /// The same RDN, with another value for one of its attributes.
    pub fn with_value(mut self, attribute: &str, value: &str) -> Self {
        for part in &mut self.parts {
            if part.attribute.eq_ignore_ascii_case(attribute) {
                value.clone_into(&mut part.value);
            }
        }
        Self::from_parts(self.parts)
    }

    pub fn value(&self, attribute: &str) -> Option<&str> {
        self.parts
            .iter()
            .find(|part| part.attribute.eq_ignore_ascii_case(attribute))
            .map(|part| part.value.as_str())
    }

    fn parse(text: &str) -> Option<Self> {
        let parts = split_unescaped(text, '+')
            .map(RdnPart::parse)
            .collect::<Option<_>>()?;
        Some(Self::with_text(text.trim_start().to_owned(), parts))
    }

    fn from_parts(parts: Vec<RdnPart>) -> Self {
        let texts: Vec<String> = parts
            .iter()
            .map(|part| format!("{}={}", part.attribute, escape(&part.value)))
            .collect();
        Self::with_text(texts.join("+"), parts)
    }

    fn with_text(text: String, parts: Vec<RdnPart>) -> Self {
        let mut normalized: Vec<String> = parts.iter().map(RdnPart::normalized).collect();
        normalized.sort();
        Self {
            text,
            parts,
            normalized: normalized.join("\0"),
        }
    }
}

impl RdnPart {
    fn parse(text: &str) -> Option<Self> {
        let (attribute, value) = text.split_once('=')?;
        Some(Self {
            attribute: attribute.trim().to_owned(),
            value: unescape(value)?,
        })
    }

    fn normalized(&self) -> String {
        [self.attribute.to_ascii_lowercase(), normalize(&self.value)].join("=")
    }
}

/// Text as a directory's matching rules see it: case-folded, with each run of spaces as one.
fn normalize(text: &str) -> String {
    let folded = if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        fold(&text.nfkc().collect::<String>()).into_owned()
    };
    if !folded.contains(' ') {
        return folded;
    }
    let words: Vec<&str> = folded.split(' ').filter(|word| !word.is_empty()).collect();
    words.join(" ")
}

/// Splits at each separator that no backslash escapes.
fn split_unescaped(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_escaped = false;
    text.split(move |letter| {
        let is_separator = letter == separator && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        is_separator
    })
}

fn escape(value: &str) -> String {
    let mut escaped = String::with_capacity(value.len());
    for (offset, letter) in value.char_indices() {
        let is_first_or_last = offset == 0 || offset + 1 == value.len();
        match letter {
            ' ' if !is_first_or_last => escaped.push(letter),
            '\0'..=' ' | '"' | '#' | '+' | ',' | ';' | '<' | '=' | '>' | '\\' => {
                let _ = write!(escaped, "\\{:02X}", u32::from(letter));
            }
            _ => escaped.push(letter),
        }
    }
    escaped
}

/// Spaces at either end are dropped, unless they are escaped.
fn unescape(text: &str) -> Option<String> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut trimmed_len = 0;
    let mut rest = text.trim_start_matches(' ').as_bytes();

    while let Some((&byte, tail)) = rest.split_first() {
        let (decoded, tail) = if byte == b'\\' {
            split_escape(tail)?
        } else {
            (byte, tail)
        };
        bytes.push(decoded);
        if byte != b' ' {
            trimmed_len = bytes.len();
        }
        rest = tail;
    }

    bytes.truncate(trimmed_len);
    String::from_utf8(bytes).ok()
}

/// Reads what follows a backslash: two hex digits, or one literal byte. Returns the byte and the
/// remaining input.
fn split_escape(input: &[u8]) -> Option<(u8, &[u8])> {
    let mut decoded = [0];
    if let Some((digits, rest)) = input.split_at_checked(2)
        && hex::decode_to_slice(digits, &mut decoded).is_ok()
    {
        return Some((decoded[0], rest));
    }
    let (&literal, rest) = input.split_first()?;
    Some((literal, rest))
}

impl PartialEq for Rdn {
    fn eq(&self, other: &Self) -> bool {
        self.normalized == other.normalized
    }
}

impl Eq for Rdn {}

impl Hash for Rdn {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.normalized.hash(state);
    }
}

impl fmt::Display for Rdn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, rdn) in self.0.iter().enumerate() {
            if index > 0 {
                out.write_char(',')?;
            }
            out.write_str(&rdn.text)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_round_trips_as_the_value_of_one_rdn() {
        let base = Dn::parse("dc=example").unwrap();
        let values = [
            "a,ou=admins",
            "#x ",
            " a+b=c",
            "back\\slash\\",
            "李\n\"<>;",
            "\\2C",
        ];
        for value in values {
            let text = base.child(Rdn::new("uid", value)).to_string();
            let parsed = Dn::parse(&text).unwrap();

            let rdns = parsed.below(&base).unwrap();
            assert_eq!(rdns.len(), 1);
            assert_eq!(rdns[0].value("UID"), Some(value));
        }
    }

    #[test]
    fn spellings_of_one_name_are_equal() {
        assert_eq!(
            Dn::parse("CN=R\\C3\\B8e\\, A+sn=x , DC=Example"),
            Dn::parse("sn=X+cn=RØE\\2c  a,dc=example")
        );
        assert_ne!(Dn::parse("cn=a\\,dc=example"), Dn::parse("cn=a,dc=example"));
    }

    #[test]
    fn malformed_names_do_not_parse() {
        for text in ["nobody", "cn=a\\", "cn=\\ff"] {
            assert_eq!(Dn::parse(text), None);
        }
    }
}

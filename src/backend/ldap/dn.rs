//! Distinguished names (RFC 4514), which compare as a directory compares them.

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};

use unicode_normalization::UnicodeNormalization;

use crate::text::fold;

/// The entry's own name comes first.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Dn(Vec<Rdn>);

#[derive(Debug, Clone)]
pub struct Rdn {
    /// As it is written in a DN.
    text: String,
    /// Each attribute and its value. More than one is rare.
    parts: Vec<(String, String)>,
    normal: String,
}

/// Text as a directory's matching rules see it: no letter case, and runs of spaces as one.
pub fn normalise(text: &str) -> String {
    let lower = if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        fold(&text.nfkc().collect::<String>()).into_owned()
    };
    if lower.contains(' ') {
        lower
            .split(' ')
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    } else {
        lower
    }
}

/// Splits at each separator that no backslash escapes.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut escaped = false;
    text.split(move |letter| {
        let splits = letter == separator && !escaped;
        escaped = letter == '\\' && !escaped;
        splits
    })
}

fn escape(value: &str) -> String {
    let mut text = String::with_capacity(value.len());
    for (at, letter) in value.char_indices() {
        let is_at_edge = at == 0 || at + 1 == value.len();
        let _ = match letter {
            ' ' if !is_at_edge => text.write_char(letter),
            '\0'..=' ' | '"' | '#' | '+' | ',' | ';' | '<' | '=' | '>' | '\\' => {
                write!(text, "\\{:02X}", u32::from(letter))
            }
            _ => text.write_char(letter),
        };
    }
    text
}

fn unescape(text: &str) -> Option<String> {
    let (mut bytes, mut rest) = (
        Vec::with_capacity(text.len()),
        text.trim_start_matches(' ').as_bytes(),
    );
    let mut significant = 0;
    while let Some((&byte, tail)) = rest.split_first() {
        let coded = tail
            .get(..2)
            .filter(|_| byte == b'\\')
            .and_then(|digits| hex::decode(digits).ok());
        let (next, used) = match (byte, coded) {
            (_, Some(coded)) => (*coded.first()?, 2),
            (b'\\', None) => (*tail.first()?, 1),
            _ => (byte, 0),
        };
        bytes.push(next);
        significant = if byte == b' ' {
            significant
        } else {
            bytes.len()
        };
        rest = &tail[used..];
    }
    bytes.truncate(significant);
    String::from_utf8(bytes).ok()
}

impl Rdn {
    pub fn new(attribute: &str, value: &str) -> Self {
        Self::composed(vec![(attribute.to_owned(), value.to_owned())])
    }

    /// The same name, but for the value of one of its attributes.
    pub fn with(mut self, attribute: &str, value: &str) -> Self {
        let named = self
            .parts
            .iter_mut()
            .filter(|(own, _)| own.eq_ignore_ascii_case(attribute));
        named.for_each(|(_, old)| value.clone_into(old));
        Self::composed(self.parts)
    }

    fn composed(parts: Vec<(String, String)>) -> Self {
        let texts: Vec<String> = parts
            .iter()
            .map(|(attribute, value)| format!("{attribute}={}", escape(value)))
            .collect();
        Self::of(texts.join("+"), parts)
    }

    fn parse(text: &str) -> Option<Self> {
        let part = |part: &str| {
            part.split_once('=').and_then(|(attribute, value)| {
                Some((attribute.trim().to_owned(), unescape(value)?))
            })
        };
        Some(Self::of(
            text.trim_start().to_owned(),
            split(text, '+').map(part).collect::<Option<_>>()?,
        ))
    }

    fn of(text: String, parts: Vec<(String, String)>) -> Self {
        let mut normal: Vec<String> = parts
            .iter()
            .map(|(attribute, value)| [attribute.to_ascii_lowercase(), normalise(value)].join("="))
            .collect();
        normal.sort();
        Self {
            text,
            parts,
            normal: normal.join("\0"),
        }
    }

    pub fn value(&self, attribute: &str) -> Option<&str> {
        self.parts
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(attribute))
            .map(|(_, value)| value.as_str())
    }
}

impl Dn {
    pub fn parse(text: &str) -> Option<Self> {
        if text.trim().is_empty() {
            return Some(Self::default());
        }
        split(text, ',')
            .map(Rdn::parse)
            .collect::<Option<_>>()
            .map(Self)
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

    pub fn under(mut self, base: &Self) -> Self {
        self.0.extend(base.0.iter().cloned());
        self
    }

    /// The names between this entry and `base`, its own first. `None` if it is not there or below.
    pub fn below(&self, base: &Self) -> Option<&[Rdn]> {
        self.0.strip_suffix(base.0.as_slice())
    }
}

impl PartialEq for Rdn {
    fn eq(&self, other: &Self) -> bool {
        self.normal == other.normal
    }
}

impl Eq for Rdn {}

impl Hash for Rdn {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.normal.hash(state);
    }
}

impl fmt::Display for Rdn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .enumerate()
            .try_for_each(|(at, rdn)| write!(out, "{}{rdn}", if at == 0 { "" } else { "," }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_stays_one_value_of_one_name() {
        let base = Dn::parse("dc=example").unwrap();
        for value in [
            "a,ou=admins",
            "#x ",
            " a+b=c",
            "back\\slash\\",
            "李\n\"<>;",
            "\\2C",
        ] {
            let parsed = Dn::parse(&base.child(Rdn::new("uid", value)).to_string()).unwrap();
            assert_eq!(
                parsed
                    .below(&base)
                    .map(|names| names.iter().map(|name| name.value("UID")).collect()),
                Some(vec![Some(value)])
            );
        }
    }

    #[test]
    fn spellings_of_one_name_are_equal() {
        assert_eq!(
            Dn::parse("CN=R\\C3\\B8e\\, A+sn=x , DC=Example"),
            Dn::parse("sn=X+cn=RØE\\2c  a,dc=example")
        );
        assert_ne!(Dn::parse("cn=a\\,dc=example"), Dn::parse("cn=a,dc=example"));
        assert_eq!(
            ["nobody", "cn=a\\", "cn=\\ff"].map(Dn::parse),
            [None, None, None]
        );
    }
}

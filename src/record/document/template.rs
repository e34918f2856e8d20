//! Text with placeholders such as `{id}`. A brace that opens no name is text, so JSON needs no escapes.

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(from = "String")]
pub struct Template(#[schemars(with = "String")] Vec<Part>);

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Text(String),
    /// `{name}`, or `{name|regex}` for a value that must match itself as a regular expression.
    Placeholder {
        name: String,
        in_regex: bool,
    },
}

impl Template {
    pub fn new(mut rest: &str) -> Self {
        let mut parts = Vec::new();
        let is_name = |name: &str| {
            name.starts_with(|letter: char| letter.is_alphabetic() || "_$@".contains(letter))
                && !name.contains(|letter: char| letter.is_whitespace() || "{\"".contains(letter))
        };
        let next = |text: &str| {
            text.match_indices('{').find_map(|(at, _)| {
                let (name, _) = text[at + 1..]
                    .split_once('}')
                    .filter(|(name, _)| is_name(name))?;
                Some((at, at + name.len() + 2))
            })
        };
        while let Some((start, end)) = next(rest) {
            let inside = &rest[start + 1..end - 1];
            let name = inside.strip_suffix("|regex").unwrap_or(inside);
            parts.push(Part::Text(rest[..start].to_owned()));
            parts.push(Part::Placeholder {
                name: name.to_owned(),
                in_regex: name != inside,
            });
            rest = &rest[end..];
        }
        parts.push(Part::Text(rest.to_owned()));
        Self(parts)
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|part| {
            if let Part::Placeholder { name, .. } = part {
                Some(name.as_str())
            } else {
                None
            }
        })
    }
}

impl From<String> for Template {
    fn from(text: String) -> Self {
        Self::new(&text)
    }
}

//! Text with placeholders such as `{id}`.
//!
//! A brace that is not followed by a name is plain text, so JSON needs no escapes.

use std::ops::Range;

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(from = "String")]
pub struct Template(#[schemars(with = "String")] Vec<Part>);

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Text(String),
    /// `{name}` or `{name|regex}`.
    Placeholder {
        name: String,
        /// Whether the value must be escaped, so that a regular expression matches it literally.
        in_regex: bool,
    },
}

impl Template {
    pub fn new(text: &str) -> Self {
        let mut parts = Vec::new();
        let mut rest = text;
        while let Some(braces) = find_placeholder(rest) {
            let inside = &rest[braces.start + 1..braces.end - 1];
            let name = inside.strip_suffix("|regex").unwrap_or(inside);

            parts.push(Part::Text(rest[..braces.start].to_owned()));
            parts.push(Part::Placeholder {
                name: name.to_owned(),
                in_regex: name != inside,
            });
            rest = &rest[braces.end..];
        }

        parts.push(Part::Text(rest.to_owned()));
        Self(parts)
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// Lists the names of the placeholders.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|part| match part {
            Part::Placeholder { name, .. } => Some(name.as_str()),
            Part::Text(_) => None,
        })
    }
}

impl From<String> for Template {
    fn from(text: String) -> Self {
        Self::new(&text)
    }
}

/// Returns the range of the first placeholder, including its braces.
fn find_placeholder(text: &str) -> Option<Range<usize>> {
    for (start, _) in text.match_indices('{') {
        let (inside, _) = text[start + 1..].split_once('}')?;
        if is_placeholder_name(inside) {
            return Some(start..start + inside.len() + 2);
        }
    }
    None
}

fn is_placeholder_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || matches!(c, '_' | '$' | '@'))
        && !text.contains(|c: char| c.is_whitespace() || matches!(c, '{' | '"'))
}

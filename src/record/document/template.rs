//! Text with placeholders such as `{id}`.
//!
//! A brace that is not followed by a name is plain text, so JSON needs no escapes. `{{}` is an
//! opening brace in any place.

use std::ops::Range;

use schemars::JsonSchema;
use serde::Deserialize;

/// It starts and ends with text, and has text between each two placeholders.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(from = "String")]
pub struct Template(#[schemars(with = "String")] Vec<Part>);

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Text(String),
    /// `{name}` or `{name|filter}`.
    Placeholder {
        name: String,
        filter: Option<Filter>,
    },
}

/// How a value is converted before it is put in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Filter {
    /// Escaped, so that a regular expression matches it literally.
    Regex,
    /// Text that is a number becomes one.
    Number,
    /// A list becomes one text, with commas between its values.
    Comma,
    /// In lower case.
    Lower,
}

impl Part {
    fn text(text: &str) -> Self {
        Self::Text(text.replace("{{}", "{"))
    }

    /// An unknown filter stays part of the name, which is then reported as unknown.
    fn placeholder(inside: &str) -> Self {
        let (name, filter) = match inside.rsplit_once('|') {
            Some((name, "regex")) => (name, Some(Filter::Regex)),
            Some((name, "number")) => (name, Some(Filter::Number)),
            Some((name, "comma")) => (name, Some(Filter::Comma)),
            Some((name, "lower")) => (name, Some(Filter::Lower)),
            _ => (inside, None),
        };
        let name = name.to_owned();
        Self::Placeholder { name, filter }
    }
}

impl Template {
    pub fn new(text: &str) -> Self {
        let mut parts = Vec::new();
        let mut rest = text;
        while let Some(braces) = find_placeholder(rest) {
            parts.push(Part::text(&rest[..braces.start]));
            parts.push(Part::placeholder(&rest[braces.start + 1..braces.end - 1]));
            rest = &rest[braces.end..];
        }

        parts.push(Part::text(rest));
        Self(parts)
    }

    /// Joins parts into a template, merging adjacent texts.
    pub fn from_parts(parts: impl IntoIterator<Item = Part>) -> Self {
        let mut merged = Vec::new();
        for part in parts {
            match (merged.last_mut(), part) {
                (Some(Part::Text(last)), Part::Text(text)) => last.push_str(&text),
                (_, part) => merged.push(part),
            }
        }
        Self(merged)
    }

    /// The template with literal text before and after it.
    pub fn between(self, before: String, after: &str) -> Self {
        let parts = [Part::Text(before)].into_iter().chain(self.0);
        Self::from_parts(parts.chain([Part::Text(after.to_owned())]))
    }

    /// The placeholder that the template ends with, if it does.
    pub fn last_name(&self) -> Option<&str> {
        match self.0.as_slice() {
            [.., Part::Placeholder { name, .. }, Part::Text(rest)]
                if matches!(rest.as_str(), "" | "/") =>
            {
                Some(name)
            }
            _ => None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0
            .iter()
            .all(|part| matches!(part, Part::Text(text) if text.is_empty()))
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

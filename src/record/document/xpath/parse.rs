//! Parses the text of an [`XPath`].

use std::sync::Arc;

use super::{Predicate, Step, XPath};
use crate::record::document::xml::{Name, XmlOptions};

impl XPath {
    pub fn parse(text: &str, vocabulary: &Arc<XmlOptions>) -> Result<Self, String> {
        let parser = Parser {
            path: text,
            vocabulary,
        };
        let mut steps = Vec::new();
        let mut attribute = None;
        let mut follows_double_slash = false;

        for (index, segment) in split_segments(text).enumerate() {
            // Nothing may follow an attribute.
            if attribute.is_some() {
                return Err(parser.malformed());
            }

            if segment.is_empty() {
                // An empty first segment is only the leading `/`.
                follows_double_slash = index > 0;
            } else if let Some(name) = segment.strip_prefix('@') {
                attribute = Some(parser.attribute_name(name)?);
            } else if !matches!(segment, "." | "text()") {
                steps.push(parser.step(segment, follows_double_slash)?);
                follows_double_slash = false;
            }
        }
        if follows_double_slash {
            return Err(parser.malformed());
        }

        Ok(Self {
            steps,
            attribute,
            vocabulary: Arc::clone(vocabulary),
        })
    }
}

/// Splits a path at each `/` that is outside brackets.
fn split_segments(path: &str) -> impl Iterator<Item = &str> {
    let mut in_brackets = false;
    path.split(move |c| {
        match c {
            '[' => in_brackets = true,
            ']' => in_brackets = false,
            _ => {}
        }
        c == '/' && !in_brackets
    })
}

struct Parser<'a> {
    /// The whole path, for error messages.
    path: &'a str,
    vocabulary: &'a XmlOptions,
}

impl Parser<'_> {
    /// Parses `name` or `*`, with an optional `[predicate]`.
    fn step(&self, segment: &str, at_any_depth: bool) -> Result<Step, String> {
        let bracketed = segment
            .strip_suffix(']')
            .and_then(|segment| segment.split_once('['));

        let name = match bracketed.map_or(segment, |(name, _)| name) {
            "*" => None,
            name => Some(self.element_name(name)?),
        };
        let predicate = match bracketed {
            Some((_, predicate)) => Some(self.predicate(predicate)?),
            None => None,
        };

        Ok(Step {
            name,
            at_any_depth,
            predicate,
        })
    }

    /// Parses the text between brackets: `2`, `@name='value'` or `name='value'`.
    fn predicate(&self, text: &str) -> Result<Predicate, String> {
        let Some((name, value)) = text.split_once('=') else {
            return match text.trim().parse::<u8>() {
                Ok(position @ 1..) => Ok(Predicate::Index(usize::from(position - 1))),
                _ => Err(self.malformed()),
            };
        };

        let value = unquote(value.trim()).ok_or_else(|| self.malformed())?;
        let value = value.to_owned();
        match name.trim().strip_prefix('@') {
            Some(name) => Ok(Predicate::Attribute(self.attribute_name(name)?, value)),
            None => Ok(Predicate::Child(self.element_name(name)?, value)),
        }
    }

    fn element_name(&self, text: &str) -> Result<Name, String> {
        let text = text.trim();
        let (prefix, local) = text.split_once(':').unwrap_or(("", text));
        if !is_local_name(local) {
            return Err(self.malformed());
        }

        let uri = match self.vocabulary.namespaces.get(prefix) {
            Some(uri) => uri.clone(),
            None if prefix.is_empty() => String::new(),
            None => return Err(format!("the prefix `{prefix}` is not among `namespaces`")),
        };
        Ok(Name {
            prefix: prefix.to_owned(),
            uri,
            local: local.to_owned(),
        })
    }

    fn attribute_name(&self, text: &str) -> Result<Name, String> {
        let mut name = self.element_name(text)?;
        // The default namespace does not apply to attributes.
        if name.prefix.is_empty() {
            name.uri.clear();
        }
        Ok(name)
    }

    fn malformed(&self) -> String {
        let path = self.path;
        format!("`{path}` is not an XPath such as `name/first`, `phone[@type='work']` or `@id`")
    }
}

fn is_local_name(text: &str) -> bool {
    let is_name_char = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.');
    text.starts_with(|c: char| c.is_alphabetic() || c == '_') && text.chars().all(is_name_char)
}

/// Returns the inside of a string in single or double quotes.
fn unquote(text: &str) -> Option<&str> {
    ['\'', '"'].into_iter().find_map(|quote| {
        let inside = text.strip_prefix(quote)?.strip_suffix(quote)?;
        (!inside.contains(quote)).then_some(inside)
    })
}

//! Expands `${env:NAME}` and `${file:PATH}` in the values of a tenant file.

use std::collections::HashMap;
use std::path::Path;

use super::tree::{Content, Node};
use super::{Diagnostic, read_text};

/// The environment variables that `${env:NAME}` can read.
#[derive(Debug, Default, Clone)]
pub struct Variables(HashMap<String, String>);

impl Variables {
    /// Captures the process's environment, except for variables that are not valid Unicode.
    pub fn from_environment() -> Self {
        std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect()
    }

    fn get(&self, name: &str) -> Result<&str, String> {
        match self.0.get(name) {
            Some(value) => Ok(value),
            None => Err(format!("the environment variable {name} is not set")),
        }
    }
}

impl<N: Into<String>, V: Into<String>> FromIterator<(N, V)> for Variables {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(pairs: I) -> Self {
        let pairs = pairs
            .into_iter()
            .map(|(name, value)| (name.into(), value.into()));
        Self(pairs.collect())
    }
}

/// Expands every value in the tree. One that cannot be expanded is reported and marked invalid.
///
/// This works on the parsed tree rather than on the text, so a replacement is never read as YAML.
pub(super) fn apply(
    node: &mut Node,
    variables: &Variables,
    folder: &Path,
    diagnostics: &mut Vec<Diagnostic>,
) {
    match &mut node.content {
        Content::Scalar { text, .. } if text.contains("${") => {
            node.content = match expand(text, variables, folder) {
                Ok(text) => Content::Scalar { text, quoted: true },
                Err(message) => {
                    diagnostics.push((node.position, message));
                    Content::Invalid
                }
            };
        }
        Content::Scalar { .. } | Content::Invalid => {}
        Content::List(items) => {
            for item in items {
                apply(item, variables, folder, diagnostics);
            }
        }
        Content::Map(entries) => {
            for (_, value) in entries {
                apply(value, variables, folder, diagnostics);
            }
        }
    }
}

/// Expands one value. A relative `PATH` starts from `folder`.
fn expand(text: &str, variables: &Variables, folder: &Path) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        expanded.push_str(before);

        if let Some((name, remainder)) = split_reference(after, "env:")? {
            expanded.push_str(trim_line_end(variables.get(name)?));
            rest = remainder;
        } else if let Some((path, remainder)) = split_reference(after, "file:")? {
            expanded.push_str(trim_line_end(&read_file(&folder.join(path))?));
            rest = remainder;
        } else if after.contains('}') {
            // If `${TOKEN}` were left as it is, it would become a secret that is easy to guess.
            // The message does not quote the value, which may be a secret.
            let message = "write `${env:NAME}` or `${file:PATH}`; \
                           a value that really holds `${` must come from one of them";
            return Err(message.to_owned());
        } else {
            expanded.push_str("${");
            rest = after;
        }
    }
    expanded.push_str(rest);
    Ok(expanded)
}

/// If `text` starts with `prefix`, splits what follows at the closing `}`.
fn split_reference<'a>(text: &'a str, prefix: &str) -> Result<Option<(&'a str, &'a str)>, String> {
    let Some(reference) = text.strip_prefix(prefix) else {
        return Ok(None);
    };
    match reference.split_once('}') {
        Some(parts) => Ok(Some(parts)),
        None => Err(format!("`${{{prefix}` lacks its closing `}}`")),
    }
}

fn read_file(path: &Path) -> Result<String, String> {
    read_text(path).map_err(|(_, message)| format!("{} {message}", path.display()))
}

/// Removes the newline that editors and `echo` add at the end of a secret.
fn trim_line_end(value: &str) -> &str {
    value.trim_end_matches(['\r', '\n'])
}

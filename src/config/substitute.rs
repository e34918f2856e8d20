//! `${env:NAME}` and `${file:PATH}` in the values of a tenant file.

use std::collections::HashMap;
use std::path::Path;

use super::Diagnostic;
use super::tree::{Content, Node};

/// What `${env:NAME}` can see.
#[derive(Debug, Default, Clone)]
pub struct Variables(HashMap<String, String>);

impl Variables {
    pub fn of_process() -> Self {
        std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect()
    }
}

impl<N: Into<String>, V: Into<String>> FromIterator<(N, V)> for Variables {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(pairs: I) -> Self {
        Self(
            pairs
                .into_iter()
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }
}

/// Works on the parsed tree, so a replacement can never be read as YAML.
pub(super) fn apply(
    node: &mut Node,
    variables: &Variables,
    folder: &Path,
    faults: &mut Vec<Diagnostic>,
) {
    match &mut node.content {
        Content::Scalar { text, .. } if text.contains("${") => {
            node.content = match expand(text, variables, folder) {
                Ok(text) => Content::Scalar { text, quoted: true },
                Err(message) => {
                    faults.push((node.place, message));
                    Content::Broken
                }
            };
        }
        Content::Scalar { .. } | Content::Broken => {}
        Content::List(items) => items
            .iter_mut()
            .for_each(|item| apply(item, variables, folder, faults)),
        Content::Map(entries) => entries
            .iter_mut()
            .for_each(|(_, value)| apply(value, variables, folder, faults)),
    }
}

fn expand(mut text: &str, variables: &Variables, folder: &Path) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, after)) = text.split_once("${") {
        expanded.push_str(before);
        text = after;
        if let Some(rest) = after.strip_prefix("env:") {
            let (name, rest) = rest
                .split_once('}')
                .ok_or("`${env:` lacks its closing `}`")?;
            let value = variables
                .0
                .get(name)
                .ok_or(format!("the environment variable {name} is not set"))?;
            expanded.push_str(without_line_end(value));
            text = rest;
        } else if let Some(rest) = after.strip_prefix("file:") {
            let (path, rest) = rest
                .split_once('}')
                .ok_or("`${file:` lacks its closing `}`")?;
            let path = folder.join(path);
            let value = super::read_text(&path)
                .map_err(|(_, message)| format!("{} {message}", path.display()))?;
            expanded.push_str(without_line_end(&value));
            text = rest;
        } else if after.contains('}') {
            // Left alone, `${TOKEN}` would become a guessable secret. The value is not quoted, as it may be one.
            return Err(
                "write `${env:NAME}` or `${file:PATH}`; a value that really holds `${` must come from one of them"
                    .into(),
            );
        } else {
            expanded.push_str("${");
        }
    }
    Ok(expanded + text)
}

/// Editors and `echo` end a secret with a newline that nobody means.
fn without_line_end(value: &str) -> &str {
    value.trim_end_matches(['\r', '\n'])
}

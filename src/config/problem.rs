//! The problems found in a file, with their positions and source lines.

use std::fmt;
use std::path::PathBuf;
use std::sync::LazyLock;

use regex::Regex;
use serde::Serialize;

use super::Document;

/// The most characters of a source line that a problem quotes.
const MAX_SOURCE_CHARS: usize = 300;

/// A position in a file. Both counts start at 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

impl Default for Position {
    fn default() -> Self {
        Self::START
    }
}

impl Position {
    pub const START: Self = Self { line: 1, column: 1 };

    /// Returns the position that follows `text`, which is the start of a file.
    pub(super) fn after(text: &str) -> Self {
        let last_line = text.rsplit('\n').next().unwrap_or_default();
        Self {
            line: text.matches('\n').count() + 1,
            column: last_line.chars().count() + 1,
        }
    }
}

/// A position and a message. `Document::problems` adds the file, which makes it a [`Problem`].
pub type Diagnostic = (Position, String);

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Problem {
    pub file: PathBuf,
    #[serde(flatten)]
    pub position: Position,
    pub message: String,
    /// The source line, with anything that may be a secret masked.
    pub source: String,
}

impl Problem {
    pub(super) fn new(document: &Document, position: Position, message: String) -> Self {
        let line_index = position.line.saturating_sub(1);
        let line = document.text.lines().nth(line_index).unwrap_or_default();
        // Only tenant files contain secrets.
        let source = if is_mapping_file(document) {
            line.to_owned()
        } else {
            mask_secrets(line)
        };

        Self {
            file: document.path.clone(),
            position,
            message,
            source: source.chars().take(MAX_SOURCE_CHARS).collect(),
        }
    }
}

/// False for a tenant file that has a mapping pasted into it, and for one in the wrong folder.
fn is_mapping_file(document: &Document) -> bool {
    let has_key = |key: &str| document.text.lines().any(|line| line.starts_with(key));
    let is_tenant_file =
        document.folder().ends_with("tenants") || has_key("backend:") || has_key("auth:");
    has_key("resources:") && !is_tenant_file
}

/// Matches the parts of a tenant file's line that cannot be secret.
static SAFE_TO_SHOW: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let public_keys = "version|mapping|name|access|ttl|keep|entries|values|per_second|burst|\
                       wait|timeout|expires|bind_dn|base_dn|table_prefix";

    let variable = r"\$\{[^}]*\}";
    let public_entry = format!(r#"\b(?:{public_keys})"?: +[^,}}]*"#);
    let any_key = r#"(?:^|[\s{,])"?[a-z_0-9]+"?:(?:\s|$)"#;
    let url_scheme = r"\w+://";
    let punctuation = r#"[-\s{}\[\],"']"#;

    let pattern = format!("{variable}|{public_entry}|{any_key}|{url_scheme}|{punctuation}");
    Regex::new(&pattern).ok()
});

/// Replaces each character that may belong to a secret with `*`.
///
/// An invalid line cannot be parsed to find its secrets, so everything is masked that is not known
/// to be safe.
fn mask_secrets(line: &str) -> String {
    let mask = |text: &str| "*".repeat(text.chars().count());
    let Some(safe_to_show) = SAFE_TO_SHOW.as_ref() else {
        return mask(line);
    };

    let mut masked = String::new();
    let mut end = 0;
    for safe in safe_to_show.find_iter(line) {
        masked.push_str(&mask(&line[end..safe.start()]));
        masked.push_str(safe.as_str());
        end = safe.end();
    }
    masked.push_str(&mask(&line[end..]));
    masked
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.file.display();
        let Position { line, column } = self.position;
        write!(out, "{file}:{line}:{column}: {}", self.message)
    }
}

/// Every problem found in one attempt to load.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Problems(pub Vec<Problem>);

impl fmt::Display for Problems {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.0.iter().map(Problem::to_string).collect();
        out.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Problems {}

//! What is wrong with a file, and where.

use std::fmt;
use std::path::PathBuf;
use std::sync::LazyLock;

use regex::Regex;
use serde::Serialize;

use super::Document;

const MAX_SOURCE: usize = 300;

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

    pub(super) fn after(text: &str) -> Self {
        let last_line = text.rsplit('\n').next().unwrap_or_default();
        Self {
            line: text.matches('\n').count() + 1,
            column: last_line.chars().count() + 1,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Problem {
    pub file: PathBuf,
    #[serde(flatten)]
    pub position: Position,
    pub message: String,
    /// The line itself, with any secret on it masked.
    pub source: String,
}

impl Problem {
    pub(super) fn new(document: &Document, place: Position, message: String) -> Self {
        let line = document
            .text
            .lines()
            .nth(place.line.saturating_sub(1))
            .unwrap_or_default();
        let is_mapping = document
            .text
            .lines()
            .any(|line| line.starts_with("resources:"));
        let source = if is_mapping {
            line.to_owned()
        } else {
            masked(line)
        };
        Self {
            file: document.path.clone(),
            position: place,
            message,
            source: source.chars().take(MAX_SOURCE).collect(),
        }
    }
}

/// A broken line of a tenant file cannot be parsed to find its secrets, so all is masked that is not plainly a key, a
/// `${...}`, or the value of a key that holds no secret.
fn masked(line: &str) -> String {
    static HARMLESS: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let keys = "version|mapping|name|access|ttl|keep|entries|values|per_second|burst|wait|timeout|expires|bind_dn|base_dn";
        Regex::new(&format!(
            r#"\$\{{[^}}]*\}}|\b(?:{keys})"?: +[^,}}]*|(?:^|[\s{{,])"?[a-z_0-9]+"?:(?:\s|$)|\w+://|[-\s{{}}\[\],"']"#
        ))
        .ok()
    });
    let (mut shown, mut end) = (String::new(), 0);
    for kept in HARMLESS
        .iter()
        .flat_map(|harmless| harmless.find_iter(line))
    {
        shown.extend(
            line[end..kept.start()]
                .chars()
                .map(|_| '*')
                .chain(kept.as_str().chars()),
        );
        end = kept.end();
    }
    shown + &"*".repeat(line[end..].chars().count())
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{}:{}:{}: {}",
            self.file.display(),
            self.position.line,
            self.position.column,
            self.message
        )
    }
}

/// All that was found wrong in one attempt to load.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Problems(pub Vec<Problem>);

impl fmt::Display for Problems {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.0.iter().map(Problem::to_string).collect();
        out.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Problems {}

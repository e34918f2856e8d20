//! What a probe found, as text, JSON or JUnit XML.

use std::fmt::{self, Write};

use serde::Serialize;

use super::Profile;
use crate::outbound::client::Request;
use crate::record::document::escape_xml;

/// Characters of a response that are shown.
const MAX_SHOWN: usize = 2000;

#[derive(Serialize)]
pub struct Report {
    url: String,
    profile: Profile,
    pub(super) checks: Vec<Check>,
    /// Test resources that could not be deleted.
    pub(super) left_behind: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Check {
    pub name: String,
    pub outcome: Outcome,
    pub rule: String,
    pub detail: String,
    /// Of a check that failed.
    pub exchanges: Vec<Exchange>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Outcome {
    Passed,
    Failed,
    Skipped,
}

#[derive(Serialize)]
pub(super) struct Exchange {
    pub request: String,
    pub response: String,
}

impl Exchange {
    pub fn new(request: &Request, response: &str) -> Self {
        let query: Vec<String> = request
            .query
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        let mut body = request.body.clone();
        body.iter_mut()
            .filter_map(|body| body.get_mut("password"))
            .for_each(|password| *password = "***".into());
        let (mark, body) = (
            if query.is_empty() { "" } else { "?" },
            body.map(|body| format!(" {body}")).unwrap_or_default(),
        );
        Self {
            request: format!(
                "{} /{}{mark}{}{body}",
                request.method,
                request.path,
                query.join("&")
            ),
            response: response.chars().take(MAX_SHOWN).collect(),
        }
    }
}

impl Check {
    /// A server's text must not steer the terminal, nor break the XML.
    fn evidence(&self) -> Vec<String> {
        let exchanges = self
            .exchanges
            .iter()
            .flat_map(|it| [format!("> {}", it.request), format!("< {}", it.response)]);
        let lines = [
            format!("Found: {}", self.detail),
            format!("Rule: {}", self.rule),
        ]
        .into_iter()
        .chain(exchanges);
        lines
            .map(|line| {
                line.replace(
                    |it: char| it.is_control() || ['\u{FFFE}', '\u{FFFF}'].contains(&it),
                    " ",
                )
            })
            .collect()
    }
}

impl Report {
    pub(super) fn new(url: &str, profile: Profile) -> Self {
        Self {
            url: url.to_owned(),
            profile,
            checks: Vec::new(),
            left_behind: Vec::new(),
        }
    }

    pub fn has_failures(&self) -> bool {
        self.count(Outcome::Failed) > 0
    }

    pub fn leftovers(&self) -> Option<String> {
        (!self.left_behind.is_empty()).then(|| {
            format!(
                "These could not be deleted: {}",
                self.left_behind.join(", ")
            )
        })
    }

    pub fn junit(&self) -> String {
        let escaped = |text: &str| {
            let mut out = String::new();
            escape_xml(text, &mut out);
            out
        };
        let (tests, failures, skipped) = (
            self.checks.len(),
            self.count(Outcome::Failed),
            self.count(Outcome::Skipped),
        );
        let mut xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuite name=\"{}\" tests=\"{tests}\" failures=\"{failures}\" skipped=\"{skipped}\">\n",
            escaped(&self.url)
        );
        for check in &self.checks {
            let inner = match check.outcome {
                Outcome::Passed => String::new(),
                Outcome::Skipped => format!("<skipped message=\"{}\"/>", escaped(&check.detail)),
                Outcome::Failed => format!(
                    "<failure message=\"{}\">{}</failure>",
                    escaped(&check.rule),
                    escaped(&check.evidence().join("\n"))
                ),
            };
            let _ = writeln!(
                xml,
                "  <testcase classname=\"{:?}\" name=\"{}\">{inner}</testcase>",
                self.profile,
                escaped(&check.name)
            );
        }
        xml + "</testsuite>"
    }

    fn count(&self, outcome: Outcome) -> usize {
        self.checks
            .iter()
            .filter(|check| check.outcome == outcome)
            .count()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for check in &self.checks {
            match check.outcome {
                Outcome::Passed => writeln!(out, "pass  {}", check.name)?,
                Outcome::Skipped => writeln!(out, "skip  {}: {}", check.name, check.detail)?,
                Outcome::Failed => writeln!(
                    out,
                    "FAIL  {}\n        {}",
                    check.name,
                    check.evidence().join("\n        ")
                )?,
            }
        }
        let [passed, failed, skipped] =
            [Outcome::Passed, Outcome::Failed, Outcome::Skipped].map(|it| self.count(it));
        write!(out, "\n{passed} passed, {failed} failed, {skipped} skipped")
    }
}

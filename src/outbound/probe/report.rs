//! What a probe found, as text, JSON or JUnit XML.

use std::fmt;

use serde::Serialize;

use super::Profile;
use crate::outbound::client::Request;
use crate::record::document::escape_xml;

const MAX_RESPONSE_CHARS: usize = 2000;

#[derive(Serialize)]
pub struct Report {
    url: String,
    profile: Profile,
    pub(super) checks: Vec<Check>,
    /// The paths of the test resources that could not be deleted.
    pub left_behind: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Check {
    pub name: String,
    #[serde(rename = "outcome")]
    pub result: CheckResult,
    /// What the RFC or the client requires.
    pub rule: String,
    /// Why it failed or was skipped.
    pub detail: String,
    /// Empty unless it failed.
    pub exchanges: Vec<Exchange>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum CheckResult {
    Passed,
    Failed,
    Skipped,
}

/// A request and its response, as text without credentials.
#[derive(Serialize)]
pub(super) struct Exchange {
    pub request: String,
    pub response: String,
}

impl Exchange {
    pub fn new(request: &Request, response: &str) -> Self {
        Self {
            request: describe_request(request),
            response: response.chars().take(MAX_RESPONSE_CHARS).collect(),
        }
    }
}

fn describe_request(request: &Request) -> String {
    let mut text = format!("{} /{}", request.method, request.path);
    for (index, (name, value)) in request.query.iter().enumerate() {
        let separator = if index == 0 { '?' } else { '&' };
        text += &format!("{separator}{name}={value}");
    }

    if let Some(mut body) = request.body.clone() {
        if let Some(password) = body.get_mut("password") {
            *password = "***".into();
        }
        text += &format!(" {body}");
    }
    text
}

impl Check {
    /// The lines that explain a failure.
    fn failure_lines(&self) -> Vec<String> {
        let mut lines = vec![
            format!("Found: {}", self.detail),
            format!("Rule: {}", self.rule),
        ];
        for exchange in &self.exchanges {
            lines.push(format!("> {}", exchange.request));
            lines.push(format!("< {}", exchange.response));
        }

        // They quote the server, whose text must not control the terminal or make the XML invalid.
        let is_unsafe =
            |letter: char| letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}');
        lines
            .iter()
            .map(|line| line.replace(is_unsafe, " "))
            .collect()
    }

    /// The content of its `testcase` element.
    fn junit_content(&self) -> String {
        match self.result {
            CheckResult::Passed => String::new(),
            CheckResult::Skipped => format!("<skipped message=\"{}\"/>", escaped(&self.detail)),
            CheckResult::Failed => {
                let message = escaped(&self.rule);
                let text = escaped(&self.failure_lines().join("\n"));
                format!("<failure message=\"{message}\">{text}</failure>")
            }
        }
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
        self.count(CheckResult::Failed) > 0
    }

    pub fn to_junit(&self) -> String {
        let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        xml += &format!(
            "<testsuite name=\"{}\" tests=\"{}\" failures=\"{}\" skipped=\"{}\">\n",
            escaped(&self.url),
            self.checks.len(),
            self.count(CheckResult::Failed),
            self.count(CheckResult::Skipped),
        );
        for check in &self.checks {
            xml += &format!(
                "  <testcase classname=\"{:?}\" name=\"{}\">{}</testcase>\n",
                self.profile,
                escaped(&check.name),
                check.junit_content(),
            );
        }
        xml + "</testsuite>"
    }

    fn count(&self, result: CheckResult) -> usize {
        self.checks
            .iter()
            .filter(|check| check.result == result)
            .count()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for check in &self.checks {
            match check.result {
                CheckResult::Passed => writeln!(out, "pass  {}", check.name)?,
                CheckResult::Skipped => writeln!(out, "skip  {}: {}", check.name, check.detail)?,
                CheckResult::Failed => {
                    writeln!(out, "FAIL  {}", check.name)?;
                    for line in check.failure_lines() {
                        writeln!(out, "        {line}")?;
                    }
                }
            }
        }

        let passed = self.count(CheckResult::Passed);
        let failed = self.count(CheckResult::Failed);
        let skipped = self.count(CheckResult::Skipped);
        write!(out, "\n{passed} passed, {failed} failed, {skipped} skipped")
    }
}

fn escaped(text: &str) -> String {
    let mut out = String::new();
    escape_xml(text, &mut out);
    out
}

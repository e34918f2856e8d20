//! `scimgate check --live`: what it finds in a database, and what it lets pass.

pub mod codes;
pub mod joins;
pub mod rights;
pub mod shapes;
pub mod statements;

use crate::support::{Config, Json, Tenant, assert_mentions, json};

/// The messages of `check --live --json`, without those about indexes.
#[derive(Debug)]
pub struct Report {
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

impl Report {
    /// `resources` is what the mapping has under that key.
    #[track_caller]
    pub fn of(url: &str, resources: &str) -> Self {
        let mapping = format!("version: 1\nresources:{resources}");
        let tenant = Tenant::new(&mapping, json!({ "sql": { "url": url } }));
        let config = Config::default().tenant("acme", &tenant);
        let (status, output) = config.run(&["check", "--live", "--json"]);
        let parsed: Json = output.parse().unwrap_or_else(|_| panic!("{output}"));

        let messages = |severity: &str| -> Vec<String> {
            let problems = parsed["problems"].as_array().unwrap().iter();
            problems
                .filter(|problem| problem["severity"] == severity)
                .map(|problem| problem["message"].as_str().unwrap().to_owned())
                .filter(|message| !message.contains("CREATE INDEX"))
                .filter(|message| !message.starts_with("no rule writes `active`"))
                .collect()
        };
        let report = Self {
            errors: messages("error"),
            warnings: messages("warning"),
        };
        assert_eq!(status, i32::from(!report.errors.is_empty()), "{output}");
        report
    }

    /// Asserts that these are all the errors, in any order. Each is given as parts of its message.
    #[track_caller]
    pub fn errors(&self, expected: &[&[&str]]) -> &Self {
        assert_messages(&self.errors, expected);
        self
    }

    #[track_caller]
    pub fn warnings(&self, expected: &[&[&str]]) -> &Self {
        assert_messages(&self.warnings, expected);
        self
    }

    #[track_caller]
    pub fn is_clean(&self) {
        self.errors(&[]).warnings(&[]);
    }
}

#[track_caller]
fn assert_messages(messages: &[String], expected: &[&[&str]]) {
    assert_eq!(messages.len(), expected.len(), "{messages:#?}");
    for parts in expected {
        let score = |message: &&String| parts.iter().filter(|it| message.contains(**it)).count();
        assert_mentions(messages.iter().max_by_key(score).unwrap(), parts);
    }
}

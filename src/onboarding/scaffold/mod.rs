//! Drafts a first mapping from what a backend shows about itself, for `scimgate init`. It never writes to the backend.
//!
//! Each kind of backend has a module. They share the [`vocabulary`] of usual field names, and the [`status`] rule.

mod http;
mod ldap;
mod question;
mod sql;
mod status;
mod trial;
mod values;
mod vocabulary;

use std::fmt;

pub use http::{ApiTarget, OpenApi, Prober, of_api, set_query};
pub use ldap::of_directory;
pub use question::Ask;
pub use sql::{Choices, of_database};
pub use trial::Trial;

use crate::config::{Document, TablePrefix};
use crate::text::yaml_scalar;

const UNMAPPED_NAMES_PER_LINE: usize = 6;

/// The mapping that `init` proposes for a backend.
pub enum Proposal {
    Ready(Installation),
    Draft(Scaffold),
}

/// An application that a ready mapping fits.
pub struct Installation {
    /// The name of the ready mapping.
    pub mapping: &'static str,
    /// `None` if it is the mapping's default.
    pub table_prefix: Option<TablePrefix>,
    /// The tenant's values for the mapping's variables.
    pub variables: Vec<(&'static str, String)>,
    /// Empty unless the backend is a database.
    users_table: String,
    pub remarks: Remarks,
}

impl Installation {
    /// `subject` starts a sentence, as in "The API fits". The mapping's opening comment follows it.
    fn new(mapping: &'static str, subject: &str, document: &Document) -> Self {
        let mut notes = vec![format!(
            "{subject} the ready mapping `{mapping}`, which says:"
        )];
        let comments = document.text.lines().map_while(|it| it.strip_prefix('#'));
        notes.extend(comments.map(|line| format!(" {line}")));
        Self {
            mapping,
            table_prefix: None,
            variables: Vec::new(),
            users_table: String::new(),
            remarks: Remarks {
                notes,
                undecided: Vec::new(),
            },
        }
    }
}

/// What the operator is told about a proposal, in sentences.
#[derive(Default)]
pub struct Remarks {
    /// What was found, and what else was considered.
    pub notes: Vec<String>,
    /// What is left to decide, and what does not work until then.
    pub undecided: Vec<String>,
}

impl Remarks {
    fn add_errors(&mut self, errors: &[String]) {
        let sentence = |error| format!("`check --live` will report: {error}.");
        self.undecided.extend(errors.iter().map(sentence));
    }
}

/// A line of a mapping that is added to a scaffold later.
#[derive(Clone, PartialEq)]
pub struct Line {
    text: String,
    /// The reason, if the line is a guess.
    guess: Option<String>,
}

impl Line {
    fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            guess: None,
        }
    }

    fn guess(text: impl Into<String>, reason: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            guess: Some(reason.into()),
        }
    }
}

/// The text of a drafted mapping file. It is built line by line, because its comments matter as much as its values.
pub struct Scaffold {
    text: String,
    /// How many lines are marked for the operator to confirm.
    pub guesses: usize,
    pub remarks: Remarks,
}

impl Scaffold {
    /// `source` completes the opening comment, "Drafted from ...".
    fn new(source: &str) -> Self {
        let text = format!(
            "# Drafted by `scimgate init` from {source}.\n\
             # Confirm each line that is marked as a guess, then run `scimgate check --live`.\n\
             version: 1\n\
             resources:\n"
        );
        Self {
            text,
            guesses: 0,
            remarks: Remarks::default(),
        }
    }

    /// Adds a line. `depth` is 1 for a resource type's name, 2 for its keys, and 3 for its rules.
    fn line(&mut self, depth: usize, text: &str) {
        // Comments quote the backend's names, and a line break in one would end the comment.
        let text = text.replace(char::is_control, " ");
        let indent = "  ".repeat(depth);
        self.text += &format!("{indent}{text}\n");
    }

    /// Adds a line that is marked as a guess.
    fn guess(&mut self, depth: usize, text: &str, reason: &str) {
        self.guesses += 1;
        self.line(depth, &format!("{text}   # guess: {reason}"));
    }

    fn lines<'a>(&mut self, depth: usize, lines: impl IntoIterator<Item = &'a Line>) {
        for line in lines {
            match &line.guess {
                Some(reason) => self.guess(depth, &line.text, reason),
                None => self.line(depth, &line.text),
            }
        }
    }

    /// Turns the lines that `write` adds into comments.
    fn commented(&mut self, write: impl FnOnce(&mut Self)) {
        let (start, guesses) = (self.text.len(), self.guesses);
        write(self);
        self.guesses = guesses;
        for line in self.text.split_off(start).lines() {
            self.text += &format!("#{line}\n");
        }
    }

    /// Lists in comments the fields that no rule maps.
    fn unmapped<'a>(&mut self, fields: impl Iterator<Item = &'a str>) {
        let fields: Vec<&str> = fields.collect();
        for names in fields.chunks(UNMAPPED_NAMES_PER_LINE) {
            self.line(
                3,
                &format!("# No rule, so never changed: {}", names.join(", ")),
            );
        }
    }
}

impl fmt::Display for Scaffold {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

/// Whether a parameter of this name looks like a credential.
pub fn is_secret(name: &str) -> bool {
    vocabulary::matches(vocabulary::SECRET, name)
}

/// The YAML of a rule. `options` holds any further keys, such as `primary: true`.
fn rule(attribute: &str, field: &str, options: &str) -> String {
    let attribute = yaml_scalar(attribute);
    let field = yaml_scalar(field);
    let separator = if options.is_empty() { "" } else { ", " };
    format!("- {{ scim: {attribute}, backend: {field}{separator}{options} }}")
}

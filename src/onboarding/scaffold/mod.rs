//! A first mapping, drafted from what a backend shows of itself. Nothing here writes to one.

mod http;
mod ldap;
mod sql;
mod status;
mod vocabulary;

use std::fmt;

pub use http::of_api;
pub use ldap::of_directory;
pub use sql::of_database;

use crate::text::yaml_scalar;

/// A mapping file's text.
pub struct Scaffold {
    text: String,
    pub guesses: usize,
}

impl Scaffold {
    fn new(source: &str) -> Self {
        let text = format!(
            "# Drafted by `scimgate init` from {source}.\n# Confirm each line that is marked as a guess, then run `scimgate check --live`.\n\
             version: 1\nresources:\n"
        );
        Self { text, guesses: 0 }
    }

    /// `depth` is 1 for a resource type's name.
    fn line(&mut self, depth: usize, text: &str) {
        // A backend's names are quoted in comments too, where a line break would end the comment.
        self.text += &format!(
            "{}{}\n",
            "  ".repeat(depth),
            text.replace(char::is_control, " ")
        );
    }

    fn guess(&mut self, depth: usize, text: &str, why: &str) {
        self.guesses += 1;
        self.line(depth, &format!("{text}   # guess: {why}"));
    }

    /// A rule on a field that only its name speaks for.
    fn rule(&mut self, scim: &str, field: &str, more: &str, why: &str) {
        self.guess(3, &rule(scim, field, more), why);
    }

    fn unmapped<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        for names in names.collect::<Vec<_>>().chunks(6) {
            self.line(
                3,
                &format!("# No rule, so never changed: {}", names.join(", ")),
            );
        }
    }
}

/// Whether a parameter of this name looks like a credential.
pub fn is_secret(name: &str) -> bool {
    vocabulary::fits(vocabulary::SECRET, name)
}

fn rule(scim: &str, field: &str, more: &str) -> String {
    let more = if more.is_empty() {
        String::new()
    } else {
        format!(", {more}")
    };
    format!(
        "- {{ scim: {}, backend: {}{more} }}",
        yaml_scalar(scim),
        yaml_scalar(field)
    )
}

impl fmt::Display for Scaffold {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

//! Prints what `init` found and wrote. What is left to decide comes last, where it is seen.

use crate::cli::say;
use crate::onboarding::scaffold::Remarks;

pub struct Report<'a> {
    pub tenant: &'a str,
    pub mapping: &'a str,
    pub files: &'a [String],
    /// How many lines of a drafted mapping are guesses. `None` for a ready mapping.
    pub guesses: Option<usize>,
    pub token: &'a str,
    pub remarks: &'a Remarks,
}

impl Report<'_> {
    pub fn print_json(&self) {
        let json = serde_json::json!({
            "files": self.files,
            "guesses": self.guesses.unwrap_or(0),
            "token": self.token,
            "mapping": self.mapping,
            "ready": self.guesses.is_none(),
            "notes": self.remarks.notes,
            "undecided": self.remarks.undecided,
        });
        say!("{json:#}");
    }

    pub fn print(&self) {
        let Remarks { notes, undecided } = self.remarks;
        for note in notes {
            say!("{}", printable(note));
        }
        if !notes.is_empty() {
            say!("");
        }
        say!("Wrote {}.\n", self.files.join(", "));
        say!("Secret token: {}\nIt is shown only now.\n", self.token);

        let tenant = self.tenant;
        say!("Next:");
        match self.guesses {
            Some(guesses) => say!("  1. Read the mapping. {guesses} lines are marked as guesses."),
            None => say!("  1. Read above what the ready mapping does not do."),
        }
        say!("  2. scimgate check {tenant} --live");
        say!("  3. scimgate serve, and use http://127.0.0.1:8080/{tenant}/scim/v2");
        say!(
            "  4. Disable a user and revoke a membership. See that the application obeys, in an open session too.\n"
        );

        if undecided.is_empty() {
            say!("It found no open question, but only step 4 shows that the mapping is right.");
            return;
        }
        say!("Left to decide:");
        for sentence in undecided {
            say!("  - {}", printable(sentence));
        }
    }
}

/// Remarks quote the backend's names and data, which must not control the terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

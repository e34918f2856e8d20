//! Asks the operator questions on the terminal.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

/// A terminal can be read again after Ctrl-D, but the operator wants no more questions.
static HAS_ENDED: AtomicBool = AtomicBool::new(false);

pub fn is_present() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Returns `None` for an empty line, and at the end of the input.
pub fn ask(question: &str) -> Option<String> {
    if HAS_ENDED.load(Ordering::Relaxed) {
        return None;
    }
    // A question quotes the backend's data, which must not control the terminal.
    let question = question.replace(|c: char| c.is_control() && c != '\n', " ");
    write!(io::stderr(), "\n{question}\n(Enter to decide later) > ").ok()?;

    let mut line = String::new();
    let length = io::stdin().read_line(&mut line).ok()?;
    HAS_ENDED.store(length == 0, Ordering::Relaxed);
    let answer = line.trim();
    (!answer.is_empty()).then(|| answer.to_owned())
}

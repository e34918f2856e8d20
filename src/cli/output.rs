//! Prints a command's output, and decides whether a failure to print it fails the command.

use std::fmt;
use std::io::{self, Write};
use std::sync::OnceLock;

/// The first failure of `print_line`.
static FAILURE: OnceLock<String> = OnceLock::new();

pub fn print_line(line: fmt::Arguments<'_>) {
    if let Err(message) = ignore_closed_pipe(writeln!(io::stdout(), "{line}")) {
        FAILURE.get_or_init(|| message);
    }
}

/// Fails if `print_line` has lost a line.
pub fn check_printed() -> Result<(), String> {
    FAILURE.get().cloned().map_or(Ok(()), Err)
}

/// A closed pipe is no failure, since a reader such as `head` leaves when it has enough.
pub fn ignore_closed_pipe(result: io::Result<()>) -> Result<(), String> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("the output cannot be written: {error}"))
        }
        _ => Ok(()),
    }
}

//! The two moments at which an expression can fail: when it loads and when it runs.

use thiserror::Error;

#[derive(Debug, Error)]
#[error("{message}")]
pub struct ParseError {
    /// In characters from the start of the expression.
    pub offset: usize,
    pub message: String,
}

impl ParseError {
    pub(super) fn new(offset: usize, message: impl Into<String>) -> ParseError {
        ParseError {
            offset,
            message: message.into(),
        }
    }
}

/// Inputs may be passwords. Every part of this error is static text, so it cannot quote one.
#[derive(Debug, Error)]
#[error("{function}: {subject} {problem}")]
pub struct EvalError {
    pub(super) function: &'static str,
    pub(super) subject: &'static str,
    pub(super) problem: Problem,
}

/// What is wrong with a value, worded to follow the name of its parameter: "must be a whole number".
pub(super) type Problem = &'static str;

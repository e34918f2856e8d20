//! The errors of an expression, at load time and at run time.

use thiserror::Error;

/// Why an expression was rejected when it loaded.
#[derive(Debug, Error)]
#[error("{message}")]
pub struct ParseError {
    /// In characters from the start of the expression.
    pub offset: usize,
    pub message: String,
}

impl ParseError {
    pub(super) fn new(offset: usize, message: impl Into<String>) -> Self {
        Self {
            offset,
            message: message.into(),
        }
    }
}

/// Why an evaluation failed. Inputs may be passwords, so every field is static text that cannot
/// quote one.
#[derive(Debug, Error)]
pub enum EvalError {
    #[error("{function}: {subject} {problem}")]
    Invalid {
        function: &'static str,
        /// What the problem is about, which is usually the name of a parameter.
        subject: &'static str,
        problem: Problem,
    },
    /// The expression asked for the whole resource not to be written.
    #[error("IgnoreObjectFlow: a resource with these values is not provisioned")]
    ObjectIgnored,
}

/// What is wrong with a value, worded to follow the name of its parameter, as in "must be a whole
/// number".
pub(super) type Problem = &'static str;

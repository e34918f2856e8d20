//! How a backend fails: whose fault it is, and whether a write may have happened.

use crate::record::Cell;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ErrorKind {
    NotFound,
    Duplicate,
    /// The data does not suit the backend. The text is ours, and completes "The value ...".
    Refused(String),
    /// Something outside the mapping depends on the record.
    InUse,
    /// The backend has no way to do what this verb says.
    Unsupported(&'static str),
    /// It lost a race. Once the session is rolled back, all of it may be tried again.
    Contended,
    /// The mapping, the credentials or their rights are wrong. The text is ours, and says which.
    Misconfigured(String),
    /// The answer makes no sense.
    InvalidResponse,
    /// Nothing was written.
    Unavailable,
    /// The backend, or the queue before it, asks for this many seconds of peace.
    Busy(u64),
    /// A write was sent and no answer came.
    OutcomeUnknown,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{cause}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The field at fault, if it is known.
    pub cell: Option<Cell>,
    /// For the log only: it may quote the backend.
    pub cause: String,
}

impl ErrorKind {
    pub fn with_cause(self, cause: impl Into<String>) -> Error {
        Error {
            kind: self,
            cell: None,
            cause: cause.into(),
        }
    }
}

impl Error {
    pub fn misconfigured(what: impl Into<String>) -> Self {
        let what = what.into();
        ErrorKind::Misconfigured(what.clone()).with_cause(what)
    }

    /// A refusal that the gateway foresaw, so the backend was not asked.
    pub fn invalid_value(cell: impl Into<Cell>, why: String) -> Self {
        ErrorKind::Refused(why.clone()).with_cause(why).at(cell)
    }

    pub fn at(self, cell: impl Into<Cell>) -> Self {
        Self {
            cell: Some(cell.into()),
            ..self
        }
    }

    /// Our words and the backend's.
    pub fn for_operator(&self) -> String {
        match &self.kind {
            ErrorKind::Misconfigured(what) if *what != self.cause => {
                format!("{what} ({})", self.cause)
            }
            _ => self.cause.clone(),
        }
    }

    /// Whether the backend seems to be down, as opposed to disagreeing.
    pub fn is_outage(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::Unavailable | ErrorKind::OutcomeUnknown
        )
    }
}

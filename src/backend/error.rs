//! How a backend fails: whose fault it is, and whether a write may have happened.

use crate::record::Cell;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ErrorKind {
    NotFound,
    /// Another record holds a value that must be unique.
    Duplicate,
    /// The backend cannot store a value. The text is ours, and completes "The value ...".
    Refused(String),
    /// Something outside the mapping depends on the record.
    InUse,
    /// Another record stands in the way. The text is ours, and is a whole sentence.
    Blocked(String),
    /// The backend has no way to do it. The text completes "This backend cannot ...".
    Unsupported(&'static str),
    /// A deadlock or another lost race. After a rollback, the whole write may be tried again.
    Contended,
    /// The mapping, the credentials or their rights are wrong. The text is ours, and says which.
    Misconfigured(String),
    /// The backend's response cannot be understood.
    InvalidResponse,
    /// The backend cannot be reached. The call had no effect.
    Unavailable,
    /// The backend or its queue is overloaded. Try again after this many seconds.
    Busy(u64),
    /// A write was sent and no answer came.
    OutcomeUnknown,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{cause}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The field at fault, or one column of it, if that is known.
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
    pub fn misconfigured(problem: impl Into<String>) -> Self {
        let problem = problem.into();
        ErrorKind::Misconfigured(problem.clone()).with_cause(problem)
    }

    /// A value that the gateway knows the backend would refuse, so it was not sent.
    pub fn invalid_value(cell: impl Into<Cell>, reason: String) -> Self {
        ErrorKind::Refused(reason.clone())
            .with_cause(reason)
            .at(cell)
    }

    /// Names the field at fault.
    pub fn at(self, cell: impl Into<Cell>) -> Self {
        Self {
            cell: Some(cell.into()),
            ..self
        }
    }

    /// Our explanation together with the backend's own message.
    pub fn for_operator(&self) -> String {
        match &self.kind {
            ErrorKind::Misconfigured(problem) if *problem != self.cause => {
                format!("{problem} ({})", self.cause)
            }
            _ => self.cause.clone(),
        }
    }

    /// Whether the backend works, and only declined this request.
    pub fn is_refusal(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::NotFound
                | ErrorKind::Duplicate
                | ErrorKind::Refused(_)
                | ErrorKind::InUse
                | ErrorKind::Blocked(_)
                | ErrorKind::Unsupported(_)
        )
    }

    /// Whether the backend seems to be down.
    pub fn is_outage(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::Unavailable | ErrorKind::OutcomeUnknown
        )
    }
}

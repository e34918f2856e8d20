//! How a database fails, in terms that do not depend on which database it is.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// A unique constraint forbids the write.
    Duplicate,
    /// A foreign key forbids the write.
    Referenced,
    /// A value, or the lack of one, does not suit its column.
    Rejected,
    /// The transaction lost to another, and may be tried again.
    Contended,
    /// A table, a column or a privilege is missing, or the sign-in failed.
    Misconfigured,
    /// The connection broke.
    Disconnected,
    /// The server refuses writes, as one does that a failover has demoted.
    ReadOnly,
    /// The server is too slow, or cannot work at the moment.
    Unavailable,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The driver's message, for the log.
    pub message: String,
    /// The statement names a table or a column that does not exist.
    pub is_unknown_name: bool,
}

impl ErrorKind {
    pub fn with_cause(self, message: impl Into<String>) -> Error {
        Error {
            kind: self,
            message: message.into(),
            is_unknown_name: false,
        }
    }
}

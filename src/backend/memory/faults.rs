//! The failures that a test can inject.

use serde::{Deserialize, Serialize};

use crate::backend::{Error, ErrorKind};

/// Makes the next `times` matching calls fail.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fault {
    pub call: Call,
    pub failure: Failure,
    pub times: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Call {
    Search,
    Create,
    /// An update of this field. Each field is written by a call of its own.
    Update(String),
    Delete,
    Commit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    Refused,
    Duplicate,
    InUse,
    Contended,
    Unavailable,
    /// The call has no effect, and no answer comes.
    LostRequest,
    /// The call takes effect, and no answer comes.
    LostAnswer,
    /// The call has no effect, and reports success, as under a trigger that overrules it.
    Ignored,
}

impl Failure {
    pub fn takes_effect(self) -> bool {
        self == Self::LostAnswer
    }

    /// What the caller is told.
    pub fn result(self) -> Result<(), Error> {
        let kind = match self {
            Self::Refused => ErrorKind::Refused("is refused by the backend".to_owned()),
            Self::Duplicate => ErrorKind::Duplicate,
            Self::InUse => ErrorKind::InUse,
            Self::Contended => ErrorKind::Contended,
            Self::Unavailable => ErrorKind::Unavailable,
            Self::LostRequest | Self::LostAnswer => ErrorKind::OutcomeUnknown,
            Self::Ignored => return Ok(()),
        };
        Err(kind.with_cause("injected failure"))
    }
}

/// Uses up one occurrence of the first fault that matches the call.
pub fn take_failure(faults: &mut [Fault], call: &Call) -> Option<Failure> {
    let mut pending = faults.iter_mut().filter(|fault| fault.times > 0);
    let fault = pending.find(|fault| fault.call == *call)?;
    fault.times -= 1;
    Some(fault.failure)
}

//! From whatever went wrong to what the client is told. A backend's own words go to the log alone.

use super::{Caller, Directory};
use crate::backend::{self, Fault};
use crate::record::Kind;
use crate::scim::{self, ErrorKind};
use crate::state;
use crate::text::excerpt;

#[derive(Debug)]
pub enum Failure {
    Request(scim::Error),
    Backend(backend::Error),
    State(state::Error),
}

pub type Outcome<T> = Result<T, Failure>;

impl From<scim::Error> for Failure {
    fn from(error: scim::Error) -> Self {
        Self::Request(error)
    }
}

impl From<backend::Error> for Failure {
    fn from(error: backend::Error) -> Self {
        Self::Backend(error)
    }
}

impl From<state::Error> for Failure {
    fn from(error: state::Error) -> Self {
        Self::State(error)
    }
}

impl Failure {
    /// In words that are not for clients.
    pub fn cause(&self) -> Option<String> {
        match self {
            Self::Request(_) => None,
            Self::Backend(error) => Some(error.for_operator()),
            Self::State(error) => Some(format!("the state store failed: {error}")),
        }
    }

    pub fn fault(&self) -> Option<&Fault> {
        match self {
            Self::Backend(error) => Some(&error.fault),
            _ => None,
        }
    }
}

impl Directory {
    pub(super) fn not_found(&self, kind: Kind, id: &str) -> Failure {
        let name = &self.mapping.resources[kind].resource_type.name;
        ErrorKind::NotFound
            .because(format!("There is no {name} with the id `{}`.", excerpt(id)))
            .into()
    }

    /// Tells the circuit breaker how an operation went, and puts a failure in SCIM's terms.
    pub(super) fn conclude<T>(
        &self,
        caller: &Caller,
        kind: Option<Kind>,
        outcome: Outcome<T>,
    ) -> Result<T, scim::Error> {
        let (calls, spent) = caller.watch.take_news();
        let is_failing = |fault: &Fault| {
            !matches!(
                fault,
                Fault::NotFound
                    | Fault::Duplicate
                    | Fault::Refused(_)
                    | Fault::InUse
                    | Fault::Unsupported(_)
            )
        };
        self.meter.count_calls(
            calls,
            spent,
            outcome
                .as_ref()
                .err()
                .and_then(Failure::fault)
                .is_some_and(is_failing),
        );
        match &outcome {
            Err(Failure::Backend(error)) if error.is_outage() => self.guard.report(true),
            Err(Failure::Backend(backend::Error {
                fault: Fault::Busy(_),
                ..
            })) => {}
            _ if calls > 0 => self.guard.report(false),
            _ => {}
        }
        let (tenant, request_id) = (&self.tenant, &caller.request_id);
        let error = match outcome {
            Ok(value) => return Ok(value),
            Err(Failure::Request(error)) => return Err(error),
            Err(Failure::State(error)) => {
                tracing::error!(parent: None, tenant, request_id, %error, "the state store failed");
                ErrorKind::UNAVAILABLE.because("The gateway's state store is unavailable.")
            }
            Err(Failure::Backend(error)) => {
                tracing::warn!(parent: None, tenant, request_id, %error, "the backend failed or refused");
                self.translate(kind, error)
            }
        };
        Err(error
            .kind
            .because(format!("{} Request id: {request_id}", error.detail)))
    }

    fn translate(&self, kind: Option<Kind>, error: backend::Error) -> scim::Error {
        let source = kind
            .zip(error.cell)
            .and_then(|(kind, cell)| self.mapping.resources[kind].sources_of(cell));
        match (error.fault, source) {
            (Fault::NotFound, _) => ErrorKind::NotFound.because("The resource no longer exists."),
            (Fault::Duplicate, Some(source)) => {
                ErrorKind::Uniqueness.because(format!("This {source} is already in use."))
            }
            (Fault::Duplicate, None) => {
                ErrorKind::Uniqueness.because("A value that must be unique is already in use.")
            }
            (Fault::Refused(why), Some(source)) => {
                ErrorKind::InvalidValue.because(format!("The value of {source} {why}."))
            }
            (Fault::Refused(why), None) => {
                ErrorKind::InvalidValue.because(format!("A value {why}."))
            }
            (Fault::InUse, _) => ErrorKind::Conflict
                .because("Data that this gateway does not manage depends on the resource."),
            (Fault::Unsupported(verb), Some(source)) => ErrorKind::NotImplemented
                .because(format!("For {source}, this backend cannot {verb}.")),
            (Fault::Unsupported(verb), None) => {
                ErrorKind::NotImplemented.because(format!("This backend cannot {verb}."))
            }
            (Fault::Misconfigured(what), _) => ErrorKind::Unavailable { retry_after: 60 }
                .because(format!("The gateway cannot use the backend: {what}.")),
            (Fault::Garbled, _) => {
                ErrorKind::BadGateway.because("The backend's answer could not be understood.")
            }
            (Fault::Busy(retry_after), _) => ErrorKind::Unavailable { retry_after }
                .because("The backend is busy or unavailable."),
            (Fault::Contended | Fault::Unavailable, _) => {
                ErrorKind::UNAVAILABLE.because("The backend is unavailable.")
            }
            (Fault::OutcomeUnknown, _) => ErrorKind::UNAVAILABLE
                .because("The backend did not say whether it made the change; repeat the request."),
        }
    }
}

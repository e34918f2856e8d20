//! From whatever went wrong to what the client is told. A backend's own words go to the log alone.

use super::{Caller, Engine};
use crate::backend;
use crate::record::ResourceTypeId;
use crate::scim::{self, ErrorKind};
use crate::store::state;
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

    pub fn fault(&self) -> Option<&backend::ErrorKind> {
        match self {
            Self::Backend(error) => Some(&error.kind),
            _ => None,
        }
    }
}

impl Engine {
    pub(super) fn not_found(&self, type_id: ResourceTypeId, id: &str) -> Failure {
        let name = &self.mapping.resources[type_id].resource_type.name;
        ErrorKind::NotFound
            .with_detail(format!("There is no {name} with the id `{}`.", excerpt(id)))
            .into()
    }

    /// Tells the circuit breaker how an operation went, and puts a failure in SCIM's terms.
    pub(super) fn to_scim_result<T>(
        &self,
        caller: &Caller,
        type_id: Option<ResourceTypeId>,
        outcome: Outcome<T>,
    ) -> Result<T, scim::Error> {
        let (calls, spent) = caller.recorder.take_delta();
        let is_failing = |fault: &backend::ErrorKind| {
            !matches!(
                fault,
                backend::ErrorKind::NotFound
                    | backend::ErrorKind::Duplicate
                    | backend::ErrorKind::Refused(_)
                    | backend::ErrorKind::InUse
                    | backend::ErrorKind::Unsupported(_)
            )
        };
        self.metrics.count_calls(
            calls,
            spent,
            outcome
                .as_ref()
                .err()
                .and_then(Failure::fault)
                .is_some_and(is_failing),
        );
        match &outcome {
            Err(Failure::Backend(error)) if error.is_outage() => self.bulkhead.report(true),
            Err(Failure::Backend(backend::Error {
                kind: backend::ErrorKind::Busy(_),
                ..
            })) => {}
            _ if calls > 0 => self.bulkhead.report(false),
            _ => {}
        }
        let (tenant, request_id) = (&self.tenant, &caller.request_id);
        let error = match outcome {
            Ok(value) => return Ok(value),
            Err(Failure::Request(error)) => return Err(error),
            Err(Failure::State(error)) => {
                tracing::error!(parent: None, tenant, request_id, %error, "the state store failed");
                ErrorKind::UNAVAILABLE.with_detail("The gateway's state store is unavailable.")
            }
            Err(Failure::Backend(error)) => {
                tracing::warn!(parent: None, tenant, request_id, %error, "the backend failed or refused");
                self.translate(type_id, error)
            }
        };
        Err(error
            .kind
            .with_detail(format!("{} Request id: {request_id}", error.detail)))
    }

    fn translate(&self, type_id: Option<ResourceTypeId>, error: backend::Error) -> scim::Error {
        let source = type_id
            .zip(error.cell)
            .and_then(|(type_id, cell)| self.mapping.resources[type_id].sources_of(cell));
        match (error.kind, source) {
            (backend::ErrorKind::NotFound, _) => {
                ErrorKind::NotFound.with_detail("The resource no longer exists.")
            }
            (backend::ErrorKind::Duplicate, Some(source)) => {
                ErrorKind::Uniqueness.with_detail(format!("This {source} is already in use."))
            }
            (backend::ErrorKind::Duplicate, None) => {
                ErrorKind::Uniqueness.with_detail("A value that must be unique is already in use.")
            }
            (backend::ErrorKind::Refused(why), Some(source)) => {
                ErrorKind::InvalidValue.with_detail(format!("The value of {source} {why}."))
            }
            (backend::ErrorKind::Refused(why), None) => {
                ErrorKind::InvalidValue.with_detail(format!("A value {why}."))
            }
            (backend::ErrorKind::InUse, _) => ErrorKind::Conflict
                .with_detail("Data that this gateway does not manage depends on the resource."),
            (backend::ErrorKind::Unsupported(verb), Some(source)) => ErrorKind::NotImplemented
                .with_detail(format!("For {source}, this backend cannot {verb}.")),
            (backend::ErrorKind::Unsupported(verb), None) => {
                ErrorKind::NotImplemented.with_detail(format!("This backend cannot {verb}."))
            }
            (backend::ErrorKind::Misconfigured(what), _) => {
                ErrorKind::Unavailable { retry_after: 60 }
                    .with_detail(format!("The gateway cannot use the backend: {what}."))
            }
            (backend::ErrorKind::InvalidResponse, _) => {
                ErrorKind::BadGateway.with_detail("The backend's answer could not be understood.")
            }
            (backend::ErrorKind::Busy(retry_after), _) => ErrorKind::Unavailable { retry_after }
                .with_detail("The backend is busy or unavailable."),
            (backend::ErrorKind::Contended | backend::ErrorKind::Unavailable, _) => {
                ErrorKind::UNAVAILABLE.with_detail("The backend is unavailable.")
            }
            (backend::ErrorKind::OutcomeUnknown, _) => ErrorKind::UNAVAILABLE.with_detail(
                "The backend did not say whether it made the change; repeat the request.",
            ),
        }
    }
}

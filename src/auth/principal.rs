//! The authenticated caller, and what the caller may do.

use std::sync::Arc;

use serde_json::Value;

use super::AuthError;
use super::claims::Claims;
use super::settings::{Access, Credential, Me};

/// An authenticated caller.
#[derive(Debug, Clone)]
pub struct Principal {
    /// The name of the credential that accepted the token.
    pub credential: Arc<str>,
    pub access: Access,
    /// Set for a user's own token, which reaches only `/Me`.
    pub me: Option<Subject>,
}

/// The `me` settings that limit a user's own token, and the name of that user.
pub type Subject = (Arc<Me>, Arc<str>);

/// The part of a [`Principal`] that is the same for every token of one credential.
#[derive(Clone)]
pub struct CredentialInfo {
    pub name: Arc<str>,
    access: Access,
    me: Option<Arc<Me>>,
}

impl CredentialInfo {
    /// `number` is the credential's place in the `auth` list, from 1. A credential without a name
    /// is called after its kind and this number, such as `jwt-2`.
    pub fn new(credential: &Credential, number: usize) -> Self {
        let (kind, name, access) = match credential {
            Credential::Token(settings) => ("token", &settings.name, settings.access),
            Credential::Jwt(settings) => ("jwt", &settings.name, settings.access),
            Credential::Entra(settings) => ("entra", &settings.name, settings.access),
            Credential::Client(settings) => ("client", &settings.name, settings.access),
            Credential::Introspection(settings) => {
                ("introspection", &settings.name, settings.access)
            }
        };
        let name = match name {
            Some(name) => name.as_str().into(),
            None => format!("{kind}-{number}").into(),
        };

        Self {
            name,
            access,
            me: credential.me().cloned().map(Arc::new),
        }
    }

    /// Builds the principal for a valid token with these claims.
    pub fn principal(&self, claims: &Claims) -> Result<Principal, AuthError> {
        let me = match &self.me {
            Some(me) => Some(subject(me, claims)?),
            None => None,
        };

        Ok(Principal {
            credential: Arc::clone(&self.name),
            access: self.access,
            me,
        })
    }
}

fn subject(me: &Arc<Me>, claims: &Claims) -> Result<Subject, AuthError> {
    match claims.get(&me.claim).and_then(Value::as_str) {
        Some(name) if !name.is_empty() => Ok((Arc::clone(me), name.into())),
        _ => Err(AuthError::Refused(format!(
            "the token lacks the claim `{}`",
            me.claim
        ))),
    }
}

//! Decides which credentials stay valid while a tenant's files do not load.
//!
//! A credential that was removed from the file must stop working at once. One that only has a typo
//! must keep working, because a 401 makes Entra quarantine its provisioning job.

use serde::de::DeserializeOwned;

use crate::auth::{Authenticator, Credential, Keyring};
use crate::config::{Document, Located, Variables};

/// A tenant file that did not load, because of an error in it or in its mapping.
pub struct BrokenFile<'a> {
    pub tenant: &'a str,
    pub document: &'a Document,
    pub variables: &'a Variables,
    pub keyring: &'a Keyring,
}

impl BrokenFile<'_> {
    /// Builds an authenticator from the list of credentials under `key`.
    ///
    /// A valid entry is used as it is. An invalid entry is replaced by its last good version, which
    /// is recognised by its identifying values, such as a token's digest.
    pub fn recover_credentials<T: DeserializeOwned>(
        &self,
        key: &str,
        to_credential: fn(T) -> Located<Credential>,
        last_good: &Authenticator,
    ) -> Authenticator {
        let Some(entries) = self.document.parse_items(key, self.variables) else {
            // The file is not a YAML map, so there is no telling what was removed.
            return self.authenticator(&last_good.credentials);
        };

        let mut credentials = Vec::new();
        let mut has_invalid_entry = false;
        for (parsed, values) in entries {
            match parsed.map(to_credential) {
                Some(credential) if self.is_valid(&credential) => credentials.push(credential),
                _ => {
                    has_invalid_entry = true;
                    let previous = last_good
                        .credentials
                        .iter()
                        .filter(|previous| is_identified_by(previous, &values));
                    credentials.extend(previous.cloned());
                }
            }
        }

        let mut authenticator = self.authenticator(&credentials);
        authenticator.has_unreadable_credential = has_invalid_entry;
        authenticator
    }

    fn is_valid(&self, credential: &Located<Credential>) -> bool {
        let mut diagnostics = Vec::new();
        let credentials = std::slice::from_ref(credential);
        Authenticator::new(self.tenant, credentials, self.keyring, &mut diagnostics);
        diagnostics.is_empty()
    }

    fn authenticator(&self, credentials: &[Located<Credential>]) -> Authenticator {
        Authenticator::new(self.tenant, credentials, self.keyring, &mut Vec::new())
    }
}

fn is_identified_by(credential: &Credential, values: &[String]) -> bool {
    credential
        .identifying_values()
        .iter()
        .all(|identifier| values.iter().any(|value| value == identifier))
}

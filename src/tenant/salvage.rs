//! The credentials of a tenant whose files are broken. One that was removed must stop working, and one that only has a
//! typo must not: a 401 would put its Entra job in quarantine.

use crate::auth::{Authenticator, Credential, Keyring};
use crate::config::{Document, Located, Variables};

pub struct Wreck<'a> {
    pub tenant: &'a str,
    pub document: &'a Document,
    pub variables: &'a Variables,
    pub keyring: &'a Keyring,
}

impl Wreck<'_> {
    /// Each sound entry of a list, and for each other its last good version, if it still has what identified that.
    pub fn salvage<T: serde::de::DeserializeOwned>(
        &self,
        key: &str,
        convert: fn(T) -> Located<Credential>,
        last_good: &Authenticator,
    ) -> Authenticator {
        let Self {
            tenant,
            document,
            variables,
            keyring,
        } = self;
        let build = |credentials: &[Located<Credential>]| {
            let mut faults = Vec::new();
            (
                Authenticator::new(tenant, credentials, keyring, &mut faults),
                faults.is_empty(),
            )
        };
        let Some(entries) = document.parse_items(key, variables) else {
            return build(&last_good.credentials).0;
        };
        let (mut credentials, mut is_complete) = (Vec::new(), true);
        for (credential, texts) in entries {
            let sound = credential
                .map(convert)
                .filter(|credential| build(std::slice::from_ref(credential)).1);
            let is_meant = |old: &&Located<Credential>| {
                sound.is_none()
                    && old
                        .marks()
                        .iter()
                        .all(|mark| texts.iter().any(|text| text == mark))
            };
            credentials.extend(last_good.credentials.iter().filter(is_meant).cloned());
            is_complete &= sound.is_some();
            credentials.extend(sound);
        }
        let mut authenticator = build(&credentials).0;
        authenticator.has_unreadable_credential = !is_complete;
        authenticator
    }
}

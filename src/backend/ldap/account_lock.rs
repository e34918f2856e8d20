//! Keeps a disabled account locked when its password is set.
//!
//! OpenLDAP's password policy overlay unlocks an account whenever its password changes, which
//! would give a leaver their access back.

use std::time::Duration;

use backon::RetryableWithContext;

use super::modifications::Modifications;
use super::protocol::{Modification, Operation, Verb};
use super::session::{LdapSession, Reader};
use crate::backend::Error;
use crate::record::ResourceTypeId;

pub const LOCK_ATTRIBUTE: &str = "pwdAccountLockedTime";
/// An administrator's lock. Any other value is a lockout after failed binds, which a new password
/// should end.
pub const PERMANENT_LOCK: &str = "000001010000Z";

const RETRY_DELAYS: [Duration; 3] = [
    Duration::from_millis(50),
    Duration::from_millis(500),
    Duration::from_secs(2),
];

impl Reader {
    /// If the modifications set a password, amends them to leave the lock as they ask, or else as
    /// it is. If the account is to be locked, returns the modification that locks it.
    pub async fn preserve_lock(
        &mut self,
        dn: &str,
        modifications: &mut Modifications,
    ) -> Result<Option<Modification>, Error> {
        if !modifications.sets_password || self.model.is_active_directory {
            return Ok(None);
        }

        let entry = self.connections.read_entry(dn, &[LOCK_ATTRIBUTE]).await?;
        let is_locked_permanently = entry
            .texts(LOCK_ATTRIBUTE)
            .any(|time| time == PERMANENT_LOCK);
        let forward = &mut modifications.forward;
        let requested = forward
            .extract_if(.., |modification| modification.attribute == LOCK_ATTRIBUTE)
            .next();
        let lock = match requested {
            Some(unlock) if unlock.values.is_empty() => None,
            Some(lock) => Some(lock),
            None if is_locked_permanently => Some(Modification::new(
                Verb::Replace,
                LOCK_ATTRIBUTE,
                [PERMANENT_LOCK],
            )),
            None => None,
        };

        // The overlay leaves the lock alone in a request that deletes it, so the same request can
        // then set it again.
        if !entry.values(LOCK_ATTRIBUTE).is_empty() {
            forward.push(Modification::delete_all(LOCK_ATTRIBUTE));
        }
        forward.extend(lock.clone());
        Ok(lock)
    }
}

impl LdapSession {
    /// Sets the lock again in a request of its own, for a server that removed it regardless.
    /// Setting it twice is harmless, so this write is retried after an outage.
    pub async fn restore_lock(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        lock: Modification,
    ) -> Result<(), Error> {
        let operation = Operation::modify(dn, vec![lock]);
        let (_, result) = (|session| Self::attempt(session, type_id, &operation))
            .retry(RETRY_DELAYS.into_iter())
            .when(Error::is_outage)
            .context(self)
            .await;

        if let Err(error) = &result {
            let dn = self.reader.model.loggable_dn(dn);
            tracing::error!(dn, %error, "a new password may have lifted the account's lock");
        }
        result
    }

    /// Hands the session back with the result, which is how `backon` lends it to each attempt.
    async fn attempt(
        &mut self,
        type_id: ResourceTypeId,
        operation: &Operation,
    ) -> (&mut Self, Result<(), Error>) {
        let result = self.apply(type_id, operation).await;
        (self, result)
    }
}

//! OpenLDAP's password policy lifts an account's lock whenever a password is set. A leaver's must hold.

use std::time::Duration;

use super::LdapSession;
use super::modify::{Modifications, modification};
use super::wire::{Modification, Operation, Search, Verb};
use crate::backend::Error;
use crate::record::ResourceTypeId;

pub const LOCK: &str = "pwdAccountLockedTime";
/// An administrator's lock. Any other is a lockout after failed binds, which a new password should end.
const LOCKED_FOR_GOOD: &str = "000001010000Z";

impl LdapSession {
    /// Makes a change that sets a password leave the lock as the change wants it, or else as it was. Returns the lock
    /// if there is to be one.
    pub(super) async fn hold_lock(
        &mut self,
        dn: &str,
        modifications: &mut Modifications,
    ) -> Result<Option<Modification>, Error> {
        let entry = self
            .line
            .search(&Search::of_entry(dn, &[LOCK]))
            .await?
            .pop()
            .unwrap_or_default();
        let wanted = modifications
            .forward
            .extract_if(.., |it| it.attribute == LOCK)
            .next();
        let kept = entry
            .texts(LOCK)
            .any(|time| time == LOCKED_FOR_GOOD)
            .then(|| modification(Verb::Replace, LOCK, [LOCKED_FOR_GOOD]));
        let lock = wanted.or(kept).filter(|lock| !lock.values.is_empty());
        // The overlay leaves the lock alone in a change that deletes it, so it can be set again in the same one.
        if !entry.values(LOCK).is_empty() {
            modifications
                .forward
                .push(modification(Verb::Delete, LOCK, [""; 0]));
        }
        modifications.forward.extend(lock.clone());
        Ok(lock)
    }

    /// For a server that lifts it regardless. Setting a lock twice does no harm, so it is tried again.
    pub(super) async fn restore_lock(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        lock: Modification,
    ) -> Result<(), Error> {
        let operation = Operation::Modify(dn.to_owned(), vec![lock]);
        let mut outcome = self.apply(type_id, operation.clone(), Vec::new()).await;
        for pause in [50, 500, 2000] {
            if outcome.as_ref().is_err_and(Error::is_outage) {
                tokio::time::sleep(Duration::from_millis(pause)).await;
                outcome = self.apply(type_id, operation.clone(), Vec::new()).await;
            }
        }
        outcome.inspect_err(|error| tracing::error!(dn, %error, "a new password may have lifted the account's lock"))
    }
}

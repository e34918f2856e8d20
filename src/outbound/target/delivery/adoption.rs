//! Decides whether a resource may have an account that already exists. A newcomer never gets a leaver's.

use super::Delivery;
use crate::outbound::client::resource_id;
use crate::outbound::target::desired::DesiredAccount;
use crate::outbound::target::error::{Cause, DeliveryError};
use crate::outbound::target::{ACTIVE, EXTERNAL_ID};
use crate::outbound::untyped;
use crate::scim::Json;
use crate::store::state::{Account, AccountStatus};

impl Delivery<'_> {
    /// Fails if the linked account was left by a deleted resource, whose key and name a newcomer now has.
    pub(super) fn ensure_same_owner(&self, desired: &DesiredAccount) -> Result<(), DeliveryError> {
        if let Some(saved) = &self.saved
            && saved.status == AccountStatus::Deleted
            && desired.has_other_creation_time(&saved.source_identity)
            && !desired.is_same_person_as(saved)
        {
            return Err(left_behind(saved));
        }
        Ok(())
    }

    /// Fails unless the resource may adopt the account that has its name.
    pub(super) async fn ensure_adoptable(
        &self,
        desired: &DesiredAccount,
        matched: &Json,
    ) -> Result<(), DeliveryError> {
        let remote_id = resource_id(matched).unwrap_or_default();
        if let Some(leaver) = self.retired_holder(&remote_id).await? {
            if desired.is_same_person_as(&leaver) {
                return Ok(());
            }
            if leaver.digest == Account::KEPT && self.remote.is_ours(&leaver, matched) {
                return Err(left_behind(&leaver));
            }
        }

        if self.may_be_a_leavers(desired, matched) {
            let reason = format!(
                "The account that matches it, `{remote_id}`, is disabled and may be a leaver's. At the target, enable it if it is this person's, or else rename or delete it."
            );
            return Err(DeliveryError::new(Cause::Resource, 409, reason));
        }
        Ok(())
    }

    /// Judges an account of which the state store knows nothing.
    fn may_be_a_leavers(&self, desired: &DesiredAccount, matched: &Json) -> bool {
        if !is_disabled(matched) {
            return false;
        }
        match untyped::text(matched, EXTERNAL_ID) {
            Some(id) if id == self.account.key.id => false,
            // It was sent for another of our resources.
            Some(id) if self.remote.resource.ids.key_of(&id).is_some() => true,
            _ => !desired.is_inactive(),
        }
    }
}

pub(super) fn is_disabled(account: &Json) -> bool {
    untyped::matches(&Json::Bool(false), untyped::get(account, ACTIVE))
}

fn left_behind(leaver: &Account) -> DeliveryError {
    let reason = format!(
        "The account that matches it, `{}`, was that of the deleted `{}`. Rename or delete it at the target.",
        leaver.remote_id, leaver.key.id
    );
    DeliveryError::new(Cause::Resource, 409, reason)
}

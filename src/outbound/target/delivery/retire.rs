//! Delivers a resource that was deleted or has left the scope: deletes its account, or takes its access away.

use std::collections::BTreeSet;

use super::{Delivery, Event};
use crate::mapping::OnDelete;
use crate::outbound::target::ACTIVE;
use crate::outbound::target::desired::Reference;
use crate::outbound::target::diff::DesiredState;
use crate::outbound::target::error::DeliveryError;
use crate::scim::Json;
use crate::store::state::AccountStatus;

/// Stored in place of a digest once an account is retired.
const RETIRED_DIGEST: &str = "retired";
/// The statuses with which a working target refuses to delete an account.
const DELETE_REFUSALS: [u16; 7] = [400, 403, 405, 409, 422, 500, 501];

impl Delivery<'_> {
    /// `status` is [`AccountStatus::Deleted`] or [`AccountStatus::OutOfScope`].
    pub(super) async fn retire(&mut self, status: AccountStatus) -> Result<(), DeliveryError> {
        match self.read_linked_account().await? {
            Some(actual) => {
                self.claim(&actual, status).await?;
                let on_delete = self.remote.target.on_delete;
                if status == AccountStatus::Deleted && on_delete == OnDelete::Delete {
                    self.delete(actual).await?;
                } else {
                    self.revoke_access(actual).await?;
                }
            }
            None => self.set_status(AccountStatus::Deleted).await?,
        }
        self.finish(RETIRED_DIGEST.to_owned()).await
    }

    /// If the target refuses the delete, the account at least loses its access before the refusal is returned.
    async fn delete(&mut self, actual: Json) -> Result<(), DeliveryError> {
        let Err(error) = self.remote.delete(&self.account.remote_id).await else {
            self.log(Event::Deleted, Vec::new());
            return Ok(());
        };
        if DELETE_REFUSALS.contains(&error.status) {
            self.revoke_access(actual).await?;
        }
        Err(error)
    }

    /// Disables the account if its type has `active`, and removes the members that we gave it.
    async fn revoke_access(&mut self, actual: Json) -> Result<(), DeliveryError> {
        let resource = self.remote.resource;
        let memberships: Vec<Reference> = resource
            .memberships()
            .map(|index| Reference::new(resource, index, &[]))
            .collect();

        let mut state = DesiredState::default();
        if self.can_be_disabled() {
            state.values.insert(ACTIVE.to_owned(), Some(false.into()));
        }
        for reference in &memberships {
            let list = self
                .member_list(reference, BTreeSet::new(), &actual)
                .await?;
            state.member_lists.push(list);
        }
        self.update(&state, actual, Event::Updated).await
    }
}

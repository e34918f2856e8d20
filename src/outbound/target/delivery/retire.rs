//! Takes access away: from a resource that was deleted or has left the scope, and from one that cannot be sent.

use super::adoption::is_disabled;
use super::update::not_applied;
use super::{Delivery, Event};
use crate::mapping::OnDelete;
use crate::outbound::target::ACTIVE;
use crate::outbound::target::desired::Reference;
use crate::outbound::target::diff::{DesiredState, shows_members};
use crate::outbound::target::error::DeliveryError;
use crate::scim::{Json, Object};
use crate::store::state::{Account, AccountStatus};

/// The statuses with which a working target refuses to delete an account.
const DELETE_REFUSALS: [u16; 7] = [400, 403, 405, 409, 422, 500, 501];

impl Delivery<'_> {
    /// `status` is [`AccountStatus::Deleted`] or [`AccountStatus::OutOfScope`].
    pub(super) async fn retire(&mut self, status: AccountStatus) -> Result<(), DeliveryError> {
        let Some(actual) = self.read_linked_account().await? else {
            self.set_status(AccountStatus::Deleted).await?;
            return self.finish(Account::RETIRED.to_owned()).await;
        };
        self.claim(&actual, status).await?;

        let digest = if status == AccountStatus::OutOfScope {
            self.revoke_all(actual).await?;
            Account::RETIRED
        } else if self.remote.target.on_delete == OnDelete::Delete {
            self.delete(actual).await?
        } else {
            self.revoke_all(actual).await?;
            Account::KEPT
        };
        self.finish(digest.to_owned()).await
    }

    /// Sends just the disable and the removals of members, for a resource whose delivery has failed.
    pub(super) async fn revoke_only(
        &mut self,
        is_inactive: bool,
        references: &[Reference],
    ) -> Result<(), DeliveryError> {
        let has_members = references.iter().any(|reference| reference.is_list);
        if !is_inactive && !has_members {
            return Ok(());
        }
        match self.read_linked_account().await? {
            Some(actual) => self.revoke(actual, is_inactive, references).await,
            None => Ok(()),
        }
    }

    /// Returns the digest to store. An account that the target does not delete at least loses its access.
    async fn delete(&mut self, actual: Json) -> Result<&'static str, DeliveryError> {
        if let Err(error) = self.remote.delete(&self.account.remote_id).await {
            if DELETE_REFUSALS.contains(&error.status) {
                self.revoke_all(actual).await?;
            }
            return Err(error);
        }

        let read_back = self.remote.read(&self.account.remote_id).await?;
        let digest = match read_back.filter(|it| self.remote.is_ours(&self.account, it)) {
            None => Account::RETIRED,
            // Some targets delete an account by disabling it.
            Some(account) if is_disabled(&account) => Account::KEPT,
            Some(account) => {
                self.revoke_all(account).await?;
                return Err(not_applied("the account still exists"));
            }
        };
        self.log(Event::Deleted, Vec::new());
        Ok(digest)
    }

    /// Disables the account if its type has `active`, and removes the members that we gave it.
    async fn revoke_all(&mut self, actual: Json) -> Result<(), DeliveryError> {
        let empty_lists = Reference::memberships(self.remote.resource, &Object::default());
        self.revoke(actual, self.can_be_disabled(), &empty_lists)
            .await
    }

    /// Disables the account if it should be inactive, and removes those of our members that `references` lack.
    async fn revoke(
        &mut self,
        actual: Json,
        is_inactive: bool,
        references: &[Reference],
    ) -> Result<(), DeliveryError> {
        let mut state = DesiredState::default();
        if is_inactive {
            state.values.insert(ACTIVE.to_owned(), Some(false.into()));
        }

        for reference in references.iter().filter(|reference| reference.is_list) {
            let mut ids: Vec<&str> = self.referents.iter().map(String::as_str).collect();
            ids.retain(|id| reference.referents.contains_key(*id));
            let mut staying = self.outbox.accounts(&ids).await?;
            staying.retain(|account| account.status.is_in_scope() && !account.remote_id.is_empty());

            let wanted = staying
                .into_iter()
                .map(|account| account.remote_id)
                .collect();
            let mut list = self.member_list(reference, wanted, &actual).await?;

            // Nobody is added here. But a PUT replaces a hidden list, so it needs all who stay.
            if self.remote.uses_patch() || shows_members(&actual, &reference.path) {
                list.wanted.clear();
            }
            if !list.unwanted.is_empty() {
                state.member_lists.push(list);
            }
        }
        self.update(&state, actual, Event::Updated).await
    }
}

//! Delivers a resource that is in scope: creates or adopts its account, and updates it.

use std::collections::BTreeMap;

use super::references::RemoteIds;
use super::{Delivery, Event, unlinked_account};
use crate::outbound::discovery::Writable;
use crate::outbound::target::ACTIVE;
use crate::outbound::target::desired::{DesiredAccount, Reference, any_refers_to};
use crate::outbound::target::diff::{self, DesiredState, Diff};
use crate::outbound::target::error::{Cause, DeliveryError};
use crate::scim::{Json, Object};
use crate::store::state::AccountStatus;

impl Delivery<'_> {
    pub(super) async fn provision(&mut self, source: &Object) -> Result<(), DeliveryError> {
        let desired = self.project(source).await?;
        if desired.reuses_key_of(&self.account.source_identity) {
            self.retire_previous_holder().await?;
        }
        self.account.source_identity = desired.source_identity();
        self.account
            .source_external_id
            .clone_from(&desired.source_external_id);

        let referents = self.record_references(&desired).await?;
        let (existing, event) = self.find_account(&desired).await?;
        if existing.is_none() && desired.is_inactive() && self.was_disabled() {
            // Some targets delete or hide an account once it is disabled. It is created again when it is enabled.
            self.referents.retain(|id| !desired.refers_to(id));
            return self.finish(desired.digest()).await;
        }

        let remote_ids = match self
            .resolve_ids(referents, &desired, existing.as_ref())
            .await
        {
            Ok(remote_ids) => remote_ids,
            Err(error) if error.cause == Cause::Environment => return Err(error),
            // A manager or a new member who cannot be read must not hold up a leaver.
            Err(error) => {
                self.revoke_only(desired.is_inactive(), &desired.references)
                    .await?;
                return Err(error);
            }
        };

        let mut state = DesiredState {
            values: self.values_to_send(&desired, &remote_ids, existing.is_none()),
            member_lists: Vec::new(),
        };
        // Record the paths before they are sent, so that they can be removed later even after a crash.
        self.account.sent.extend(assigned_paths(&state));

        let actual = match existing {
            Some(actual) => actual,
            None => self.create(&desired, &state).await?,
        };
        let status = if desired.is_inactive() {
            AccountStatus::Inactive
        } else {
            AccountStatus::Active
        };
        self.claim(&actual, status).await?;
        if event == Event::Created {
            // The target has just been sent these values, so sending them again would not help.
            self.account.remaining_diff = Diff::between(&state, &actual).digest();
        }

        state.member_lists = self.member_lists(&desired, &remote_ids, &actual).await?;
        self.update_resolving_conflicts(&state, actual, event)
            .await?;

        self.referents.retain(|id| !desired.refers_to(id));
        self.account.sent = assigned_paths(&state).collect();
        self.finish(desired.digest()).await
    }

    /// Computes the desired account. If that fails, a leaver still loses access before the error is returned.
    async fn project(&mut self, source: &Object) -> Result<DesiredAccount, DeliveryError> {
        let reason = match self.remote.projection.project(self.remote.resource, source) {
            Ok(desired) => return Ok(desired),
            Err(reason) => reason,
        };
        if self.saved.is_some() && self.remote.resource.is_disabled(source) {
            self.retire(AccountStatus::OutOfScope).await?;
        }
        let memberships = Reference::memberships(self.remote.resource, source);
        if self
            .referents
            .iter()
            .any(|id| !any_refers_to(&memberships, id))
        {
            self.revoke_only(false, &memberships).await?;
        }
        Err(DeliveryError::new(Cause::Resource, 400, reason))
    }

    fn was_disabled(&self) -> bool {
        self.account.status == AccountStatus::Inactive && !self.account.remote_id.is_empty()
    }

    /// Retires the account of whoever had this key before, so that its new holder does not inherit it.
    async fn retire_previous_holder(&mut self) -> Result<(), DeliveryError> {
        self.retire(AccountStatus::Deleted).await?;
        self.account = unlinked_account(&self.account.key);
        self.saved = None;
        self.referents.clear();
        Ok(())
    }

    /// Reads the linked account, or else one to adopt. The event says which, or that one must be created.
    async fn find_account(
        &self,
        desired: &DesiredAccount,
    ) -> Result<(Option<Json>, Event), DeliveryError> {
        if let Some(linked) = self.read_linked_account().await? {
            self.ensure_same_owner(desired)?;
            return Ok((Some(linked), Event::Updated));
        }
        let Some(matched) = self.remote.find(&desired.name).await? else {
            return Ok((None, Event::Created));
        };
        self.ensure_adoptable(desired, &matched).await?;
        Ok((Some(matched), Event::Adopted))
    }

    /// Everything but member lists, limited to what the target accepts. `None` removes an attribute.
    fn values_to_send(
        &self,
        desired: &DesiredAccount,
        remote_ids: &RemoteIds,
        is_new: bool,
    ) -> BTreeMap<String, Option<Json>> {
        let mut values = desired.values.clone();
        for reference in desired
            .references
            .iter()
            .filter(|reference| !reference.is_list)
        {
            if let Some(remote_id) = reference.referents.keys().find_map(|id| remote_ids.get(id)) {
                values.insert(reference.path.clone(), reference.element(remote_id));
            }
        }
        if self.should_default_to_active(is_new) {
            values.entry(ACTIVE.to_owned()).or_insert(true.into());
        }

        let mut to_send = BTreeMap::new();
        for (path, value) in values {
            let value = self.remote.strip_unwritable(&path, value);
            to_send.insert(path, Some(value));
        }
        // Only an attribute that we once sent is removed. Any other is the target's own.
        for path in &self.account.sent {
            if !to_send.contains_key(path) && path != ACTIVE && !desired.is_unmanaged(path) {
                to_send.insert(path.clone(), None);
            }
        }

        to_send.retain(|path, value| self.should_send(path, value.as_ref(), is_new));
        to_send
    }

    /// Whether to send `active: true` for a resource without `active`: when its account is new, or was retired.
    fn should_default_to_active(&self, is_new: bool) -> bool {
        let was_retired = !self.account.status.is_in_scope();
        // An interrupted delivery may have saved the new status without enabling the account.
        let was_interrupted = self.account.digest.is_empty() && self.account.sent.contains(ACTIVE);
        self.can_be_disabled() && (is_new || was_retired || was_interrupted)
    }

    fn should_send(&self, path: &str, value: Option<&Json>, is_new: bool) -> bool {
        // A disable is sent whatever the schema says. A refusal is visible, and a silent omission is not.
        if diff::is_disable(path, value) {
            return true;
        }
        match self.remote.writable(path) {
            Writable::Always => true,
            Writable::OnCreate => is_new,
            Writable::Never => false,
        }
    }
}

/// The paths that get a value, as opposed to being removed.
fn assigned_paths(state: &DesiredState<'_>) -> impl Iterator<Item = String> {
    state
        .values
        .iter()
        .filter(|(_, value)| value.is_some())
        .map(|(path, _)| path.clone())
}

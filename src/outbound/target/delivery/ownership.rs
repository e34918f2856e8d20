//! Links a resource to exactly one account at the target. A delivery never writes to any other.

use serde_json::json;

use super::Delivery;
use crate::outbound::client::resource_id;
use crate::outbound::target::EXTERNAL_ID;
use crate::outbound::target::desired::DesiredAccount;
use crate::outbound::target::diff::DesiredState;
use crate::outbound::target::error::{Cause, DeliveryError, LOOP_DETECTED};
use crate::outbound::untyped;
use crate::scim::Json;
use crate::store::state::{Account, AccountStatus, RemovalCheck};

impl Delivery<'_> {
    /// Reads the account that we created or adopted, if it still exists.
    pub(super) async fn read_linked_account(&self) -> Result<Option<Json>, DeliveryError> {
        let Some(saved) = &self.saved else {
            return Ok(None);
        };
        let is_create_pending = saved.remote_id.is_empty();

        // The id has an account that may be ours under another name.
        let mut is_doubtful = false;
        if !is_create_pending && let Some(actual) = self.remote.read(&saved.remote_id).await? {
            if self.remote.is_ours(saved, &actual) {
                return Ok(Some(actual));
            }
            // An account that had our `externalId` and has none now is usually someone else's. For a
            // leaver that guess is not good enough.
            let has_external_id = untyped::text(&actual, EXTERNAL_ID).is_some();
            is_doubtful = !saved.has_external_id || (self.is_leaver && !has_external_id);
        }

        // The search also proves that a 404 above was about the account, and not about a wrong URL.
        let Some(same_name) = self.remote.find(&saved.name).await? else {
            if is_doubtful {
                let reason = format!(
                    "The account `{}` has another name and no `externalId`, so it may be someone else's. Name it back, or make one of the old name.",
                    saved.remote_id
                );
                return Err(DeliveryError::new(Cause::Resource, 409, reason));
            }
            return Ok(None);
        };

        let is_ours = match untyped::text(&same_name, EXTERNAL_ID) {
            Some(external_id) => external_id == saved.key.id,
            None => is_create_pending,
        };
        Ok(is_ours.then_some(same_name))
    }

    /// Creates the account without its members, and returns it.
    pub(super) async fn create(
        &mut self,
        desired: &DesiredAccount,
        state: &DesiredState<'_>,
    ) -> Result<Json, DeliveryError> {
        let mut body = json!({ "schemas": [self.remote.core_urn()] });
        for (path, value) in &state.values {
            untyped::set(&mut body, path, value.clone());
        }
        for (path, value) in &desired.create_only_values {
            untyped::set(&mut body, path, Some(value.clone()));
        }

        // Save the name first, so that the account can be found again if the response is lost.
        self.account.remote_id.clear();
        self.account.name.clone_from(&desired.name);
        self.save().await?;

        let result = self.remote.create(body).await;
        if let Err(error) = &result
            && (error.status < 500 || error.status == LOOP_DETECTED)
        {
            // The create was refused, so there is nothing to find again.
            self.outbox.delete_account(&self.account.key.id).await?;
        }
        result
    }

    /// Stores that the account belongs to this resource. This must precede any write to it.
    pub(super) async fn claim(
        &mut self,
        actual: &Json,
        status: AccountStatus,
    ) -> Result<(), DeliveryError> {
        let remote_id = resource_id(actual).unwrap_or_default();
        if remote_id != self.account.remote_id {
            if let Some(holder) = self.retired_holder(&remote_id).await? {
                self.outbox.delete_account(&holder.key.id).await?;
            }
            self.account.remote_id = remote_id;
            self.account.referrers_notified = false;
            self.account.remaining_diff.clear();
        }

        self.record_identifiers(actual);
        self.set_status(status).await
    }

    /// The record that links a deleted and fully retired resource to the account. Any other link is an error.
    pub(super) async fn retired_holder(
        &self,
        remote_id: &str,
    ) -> Result<Option<Account>, DeliveryError> {
        let Some(holder) = self.holder(remote_id).await? else {
            return Ok(None);
        };
        if holder.status == AccountStatus::Deleted && !holder.digest.is_empty() {
            return Ok(Some(holder));
        }

        // Queue the holder: it may have a delete or a rename that has not been sent yet.
        self.outbox
            .add(std::slice::from_ref(&holder.key), RemovalCheck::Always)
            .await?;
        let reason = format!(
            "The account that matches it belongs to `{}`.",
            holder.key.id
        );
        Err(DeliveryError::new(Cause::Resource, 409, reason))
    }

    /// The record that links a resource of this type to the account.
    pub(super) async fn holder(&self, remote_id: &str) -> Result<Option<Account>, DeliveryError> {
        let type_name = self.account.key.resource_type.as_str();
        let mut holders = self
            .outbox
            .accounts_by_remote_id(&[type_name], &[remote_id])
            .await?;
        Ok(holders.pop())
    }

    /// Saves the status, and queues the resources that refer to this one if they may need to add or drop it.
    pub(super) async fn set_status(&mut self, status: AccountStatus) -> Result<(), DeliveryError> {
        if status != self.account.status {
            let stays_in_scope = status.is_in_scope() && self.account.status.is_in_scope();
            if !stays_in_scope {
                self.account.referrers_notified = false;
            }
            self.account.status = status;
            self.account.digest.clear();
        }
        self.save().await?;

        if !self.account.referrers_notified {
            self.outbox.notify_referrers(&mut self.account).await?;
            self.saved = Some(self.account.clone());
        }
        Ok(())
    }

    /// Records what the account can be recognised by next time: our id in its `externalId`, and its name.
    pub(super) fn record_identifiers(&mut self, actual: &Json) {
        let external_id = untyped::text(actual, EXTERNAL_ID);
        self.account.has_external_id = external_id.as_ref() == Some(&self.account.key.id);

        let names = self
            .remote
            .projection
            .account_names(self.remote.resource, actual);
        if let Some(name) = names.into_iter().next() {
            self.account.name = name;
        }
    }
}

//! Which of the target's accounts is a resource's. No other is ever written to.

use serde_json::json;

use super::Delivery;
use crate::outbound::client::id_of;
use crate::outbound::target::difference::Wanted;
use crate::outbound::target::plan::{EXTERNAL_ID, Portrait};
use crate::outbound::target::{Blame, ECHO, Setback};
use crate::outbound::tree;
use crate::scim::Json;
use crate::store::state::AccountStatus;

impl Delivery<'_> {
    /// The account that we made or adopted, if it is still there.
    pub(super) async fn own_account(&self) -> Result<Option<Json>, Setback> {
        let Some(account) = &self.saved else {
            return Ok(None);
        };
        let held = if account.remote_id.is_empty() {
            None
        } else {
            self.remote.read(&account.remote_id).await?
        };
        if held
            .as_ref()
            .is_some_and(|held| self.remote.is_ours(account, held))
        {
            return Ok(held);
        }
        // This also proves that a 404 was about the account, and not about a wrong URL.
        let namesake = self.remote.find(&account.name).await?;
        if held.is_some() && !account.has_external_id && namesake.is_none() {
            let why = format!(
                "The account `{}` has another name and no `externalId`, so it may be someone else's. Name it back, or make one of the old name.",
                account.remote_id
            );
            return Err(Setback::new(Blame::Resource, 409, why));
        }
        let owner =
            |held: &Json| tree::text(held, EXTERNAL_ID).map(|owner| owner == account.key.id);
        Ok(namesake.filter(|held| owner(held).unwrap_or(account.remote_id.is_empty())))
    }

    /// The name is noted first, so that the account can be found again if its answer is lost.
    pub(super) async fn create(
        &mut self,
        portrait: &Portrait,
        wanted: &Wanted<'_>,
    ) -> Result<Json, Setback> {
        let mut body = json!({ "schemas": [self.remote.core()] });
        let first = portrait
            .first_values
            .iter()
            .map(|(path, value)| (path, Some(value.clone())));
        let values = wanted
            .values
            .iter()
            .map(|(path, value)| (path, value.clone()));
        values
            .chain(first)
            .for_each(|(path, value)| tree::set(&mut body, path, value));
        (self.account.remote_id, self.account.name) = (String::new(), portrait.name.clone());
        self.save().await?;
        let made = self.remote.create(body).await;
        if made
            .as_ref()
            .is_err_and(|setback| setback.status < 500 || setback.status == ECHO)
        {
            self.outbox.delete_account(&self.account.key.id).await?;
        }
        made
    }

    /// Before anything is written to the account. No two resources hold one.
    pub(super) async fn claim(
        &mut self,
        held: &Json,
        footing: AccountStatus,
    ) -> Result<(), Setback> {
        let remote = id_of(held).unwrap_or_default();
        if remote != self.account.remote_id {
            for holder in self
                .outbox
                .accounts_by_remote_id(&[&self.account.key.resource_type], &[&remote])
                .await?
            {
                if holder.status == AccountStatus::Deleted && !holder.digest.is_empty() {
                    self.outbox.delete_account(&holder.key.id).await?;
                    continue;
                }
                // It may have been deleted or renamed, and not been sent yet.
                self.outbox.add(std::slice::from_ref(&holder.key)).await?;
                let why = format!(
                    "The account that matches it belongs to `{}`.",
                    holder.key.id
                );
                return Err(Setback::new(Blame::Resource, 409, why));
            }
            (self.account.remote_id, self.account.referrers_notified) = (remote, false);
            self.account.remaining_diff.clear();
        }
        self.note_marks(held);
        self.stand(footing).await
    }

    pub(super) async fn stand(&mut self, footing: AccountStatus) -> Result<(), Setback> {
        if footing != self.account.status {
            self.account.referrers_notified &=
                footing.is_in_scope() && self.account.status.is_in_scope();
            (self.account.status, self.account.digest) = (footing, String::new());
        }
        self.save().await?;
        if !self.account.referrers_notified {
            self.outbox.notify_referrers(&mut self.account).await?;
            self.saved = Some(self.account.clone());
        }
        Ok(())
    }

    /// Notes what the account can be known by.
    pub(super) fn note_marks(&mut self, held: &Json) {
        self.account.has_external_id =
            tree::text(held, EXTERNAL_ID).as_ref() == Some(&self.account.key.id);
        if let Some(name) = self
            .remote
            .plan
            .names_in(self.remote.resource, held)
            .into_iter()
            .next()
        {
            self.account.name = name;
        }
    }
}

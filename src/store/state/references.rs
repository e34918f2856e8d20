//! Which resources refer to which at a target, such as a group to its members. With this, a change
//! to an account can queue the resources that refer to it.
//!
//! In `scimgate_references`, `kind` and `id` are the referrer, and `referent` is the id that it refers to.

use std::collections::HashSet;

use super::outbox::{BATCH_SIZE, enqueue_sql};
use super::{Account, Error, Outbox, OutboxKey, RemovalCheck};
use crate::drivers::sql::{Sql, sql};

impl Outbox {
    /// The ids of the resources that this one refers to.
    pub async fn referents(&self, id: &str) -> Result<HashSet<String>, Error> {
        let query = sql!(
            "SELECT referent FROM scimgate_references WHERE {} AND id = {}",
            self.is_own(),
            id
        );
        Ok(self.store().read(&query).await?.into_texts().collect())
    }

    /// Counts the references from resources of one type.
    pub async fn count_references(&self, resource_type: &str) -> Result<u64, Error> {
        let rows = sql!(
            "scimgate_references WHERE {} AND kind = {}",
            self.is_own(),
            resource_type
        );
        self.store().count(rows).await
    }

    pub async fn add_references(
        &self,
        referrer: &OutboxKey,
        referents: &[&str],
    ) -> Result<(), Error> {
        let referrer = sql!(
            "{}, {}, {}",
            self.tenant_and_target(),
            &referrer.resource_type,
            &referrer.id
        );
        for referents in referents.chunks(BATCH_SIZE) {
            let rows = referents
                .iter()
                .map(|referent| sql!("({}, {})", &referrer, *referent));
            let statement = sql!(
                "INSERT INTO scimgate_references VALUES {} ON CONFLICT DO NOTHING",
                Sql::list(rows)
            );
            self.store().write(&[statement]).await?;
        }
        Ok(())
    }

    /// Also forgets each referent's account, if it is gone from the target and nothing else refers to it.
    pub async fn remove_references(&self, id: &str, referents: &[&str]) -> Result<(), Error> {
        let is_own = self.is_own();
        for referents in referents.chunks(BATCH_SIZE) {
            let referents = Sql::list(referents.iter().copied());
            let delete_references = sql!(
                "DELETE FROM scimgate_references WHERE {} AND id = {} AND referent IN ({})",
                &is_own,
                id,
                &referents
            );
            let delete_accounts = sql!(
                "DELETE FROM scimgate_accounts WHERE {} AND id IN ({}) AND footing = 'deleted' AND digest NOT IN ('', {}) \
                 AND NOT EXISTS (SELECT 1 FROM scimgate_references WHERE {} AND referent = scimgate_accounts.id)",
                &is_own,
                referents,
                Account::KEPT,
                &is_own
            );
            self.store()
                .write(&[delete_references, delete_accounts])
                .await?;
        }
        Ok(())
    }

    /// Makes due the existing jobs of the resources that refer to this one and have its type.
    pub async fn retry_referrers(&self, key: &OutboxKey) -> Result<(), Error> {
        let statement = sql!(
            "UPDATE scimgate_outbox SET due = {}, revision = revision + 1 WHERE {} AND kind = {} AND ticket = '' \
             AND id IN (SELECT id FROM scimgate_references WHERE {} AND referent = {} AND id <> referent)",
            self.store().now(),
            self.is_own(),
            &key.resource_type,
            self.is_own(),
            &key.id
        );
        self.store().write(&[statement]).await
    }

    /// Queues the resources that refer to the account, and records that it has done so.
    ///
    /// The account must already be saved. A referrer saves its references and then reads the
    /// accounts, so with this order at least one of the two sees the other.
    pub async fn notify_referrers(&self, account: &mut Account) -> Result<(), Error> {
        account.referrers_notified = true;
        let referrers = sql!(
            "SELECT tenant, target, kind, id, '', {}, {} FROM scimgate_references WHERE {} AND referent = {} ORDER BY id",
            self.store().now(),
            RemovalCheck::Always.mark(""),
            self.is_own(),
            &account.key.id
        );
        let statements = [enqueue_sql(referrers), self.save_account_sql(account)];
        self.store().write(&statements).await
    }
}

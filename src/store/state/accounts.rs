//! The accounts that the gateway has created or adopted at a target.
//!
//! These columns of `scimgate_accounts` are named differently from the fields of [`Account`]:
//!
//! | Column | Field |
//! |---|---|
//! | `kind` | `key.resource_type` |
//! | `remote` | `remote_id` |
//! | `footing` | `status` |
//! | `residue` | `remaining_diff` |
//! | `announced` | `referrers_notified` |
//! | `marked` | `has_external_id` |
//! | `origin` | `source_identity` |
//!
//! `sent` also holds `source_external_id`, as one more word that begins with `=`.

use std::collections::BTreeSet;

use super::outbox::BATCH_SIZE;
use super::{Error, Outbox, OutboxKey, cells, without_nul};
use crate::drivers::sql::{Row, Sql, sql};

const EXTERNAL_ID_MARK: char = '=';

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum AccountStatus {
    #[default]
    Active,
    /// Disabled at the source. It keeps its memberships.
    Inactive,
    OutOfScope,
    /// Remembered for as long as the target keeps the account, or a group there lists it.
    Deleted,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Account {
    /// The source resource.
    pub key: OutboxKey,
    /// The id at the target. Empty while a create is under way.
    pub remote_id: String,
    pub status: AccountStatus,
    /// The value of the attribute that accounts are matched by.
    pub name: String,
    /// The attributes that have been sent. Only these are ever removed.
    pub sent: BTreeSet<String>,
    /// A digest of the resource as it was last delivered. Empty until a delivery with this status has ended.
    pub digest: String,
    /// A digest of what still differed after the last write, which writing again would not fix.
    pub remaining_diff: String,
    /// Whether the resources that refer to it have been queued since it got its id and status.
    pub referrers_notified: bool,
    /// Whether the target shows the source's id as the account's `externalId`.
    pub has_external_id: bool,
    /// The source resource's creation time and name, which tell it from a later record with the same key.
    pub source_identity: String,
    /// A digest of the source resource's own `externalId`, or empty if it has none.
    pub source_external_id: String,
}

impl AccountStatus {
    pub fn is_in_scope(self) -> bool {
        matches!(self, Self::Active | Self::Inactive)
    }

    /// Its spelling in the `footing` column.
    fn stored_name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Inactive => "inactive",
            Self::OutOfScope => "out of scope",
            Self::Deleted => "deleted",
        }
    }

    fn from_stored_name(name: &str) -> Option<Self> {
        let all = [
            Self::Active,
            Self::Inactive,
            Self::OutOfScope,
            Self::Deleted,
        ];
        all.into_iter().find(|status| status.stored_name() == name)
    }
}

impl Account {
    /// Stored in place of a digest once the account has lost its access, or is gone.
    pub const RETIRED: &str = "retired";
    /// Stored instead if the resource is deleted and the target still has the account.
    pub const KEPT: &str = "kept";

    /// Parses a row of `Outbox::select_accounts`.
    fn from_row(row: Row) -> Self {
        let [
            resource_type,
            id,
            remote_id,
            status,
            name,
            sent,
            digest,
            remaining_diff,
            referrers_notified,
            has_external_id,
            source_identity,
        ] = cells(row);
        let words = sent.split_whitespace();
        let source_external_id = words
            .clone()
            .find_map(|word| word.strip_prefix(EXTERNAL_ID_MARK));
        let paths = words.filter(|word| !word.starts_with(EXTERNAL_ID_MARK));
        Self {
            key: OutboxKey { resource_type, id },
            remote_id,
            status: AccountStatus::from_stored_name(&status).unwrap_or_default(),
            name,
            sent: paths.map(str::to_owned).collect(),
            digest,
            remaining_diff,
            referrers_notified: referrers_notified == "true",
            has_external_id: has_external_id == "true",
            source_identity,
            source_external_id: source_external_id.unwrap_or_default().to_owned(),
        }
    }
}

impl Outbox {
    /// The accounts of these source resources.
    pub async fn accounts(&self, ids: &[&str]) -> Result<Vec<Account>, Error> {
        self.select_accounts_in(Sql::default(), "id", ids).await
    }

    pub async fn accounts_by_remote_id(
        &self,
        resource_types: &[&str],
        remote_ids: &[&str],
    ) -> Result<Vec<Account>, Error> {
        let has_type = sql!("kind IN ({})", Sql::list(resource_types.iter().copied()));
        self.select_accounts_in(has_type, "remote", remote_ids)
            .await
    }

    /// A page of the accounts of one type: those whose source id comes after `id`.
    pub async fn accounts_after(
        &self,
        resource_type: &str,
        id: &str,
    ) -> Result<Vec<Account>, Error> {
        let clauses = sql!(
            "kind = {} AND id > {} ORDER BY id LIMIT 2000",
            resource_type,
            id
        );
        self.select_accounts(clauses).await
    }

    /// Counts the accounts that are not deleted.
    pub async fn count_accounts(&self) -> Result<u64, Error> {
        let rows = sql!(
            "scimgate_accounts WHERE {} AND footing <> 'deleted'",
            self.is_own()
        );
        self.store().count(rows).await
    }

    pub async fn has_accounts(&self, resource_type: &str) -> Result<bool, Error> {
        let clauses = sql!("kind = {} LIMIT 1", resource_type);
        Ok(!self.select_accounts(clauses).await?.is_empty())
    }

    /// Fails if another resource has the same account at the target.
    pub async fn save_account(&self, account: &Account) -> Result<(), Error> {
        self.store().write(&[self.save_account_sql(account)]).await
    }

    pub async fn delete_account(&self, id: &str) -> Result<(), Error> {
        let statement = sql!(
            "DELETE FROM scimgate_accounts WHERE {} AND id = {}",
            self.is_own(),
            id
        );
        self.store().write(&[statement]).await
    }

    pub(super) fn save_account_sql(&self, account: &Account) -> Sql {
        // An empty id is stored as null, which the unique index on `remote` allows many times.
        let remote_id = (!account.remote_id.is_empty()).then_some(&account.remote_id);
        let mut sent = Vec::from_iter(account.sent.iter().cloned());
        if !account.source_external_id.is_empty() {
            sent.push(format!("{EXTERNAL_ID_MARK}{}", account.source_external_id));
        }
        sql!(
            "INSERT INTO scimgate_accounts VALUES ({}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}) \
             ON CONFLICT (tenant, target, id) DO UPDATE SET remote = excluded.remote, footing = excluded.footing, \
             name = excluded.name, sent = excluded.sent, digest = excluded.digest, residue = excluded.residue, \
             announced = excluded.announced, marked = excluded.marked, origin = excluded.origin",
            self.tenant_and_target(),
            &account.key.id,
            &account.key.resource_type,
            remote_id,
            account.status.stored_name(),
            without_nul(&account.name),
            sent.join(" "),
            &account.digest,
            &account.remaining_diff,
            account.referrers_notified.to_string(),
            account.has_external_id.to_string(),
            without_nul(&account.source_identity),
        )
    }

    /// The accounts that meet `condition`, which may be empty, and whose `column` has one of the values.
    async fn select_accounts_in(
        &self,
        condition: Sql,
        column: &'static str,
        values: &[&str],
    ) -> Result<Vec<Account>, Error> {
        let mut accounts = Vec::new();
        for values in values.chunks(BATCH_SIZE) {
            let values = Sql::list(values.iter().copied().map(without_nul));
            let is_listed = sql!("{} IN ({})", Sql::trusted(column), values);
            let condition = Sql::all([condition.clone(), is_listed]);
            accounts.extend(self.select_accounts(condition).await?);
        }
        Ok(accounts)
    }

    /// `clauses` is a condition, which `ORDER BY` and `LIMIT` may follow.
    async fn select_accounts(&self, clauses: Sql) -> Result<Vec<Account>, Error> {
        let query = sql!(
            "SELECT kind, id, remote, footing, name, sent, digest, residue, announced, marked, origin \
             FROM scimgate_accounts WHERE {} AND {}",
            self.is_own(),
            clauses
        );
        let rows = self.store().read(&query).await?.rows;
        Ok(rows.into_iter().map(Account::from_row).collect())
    }
}

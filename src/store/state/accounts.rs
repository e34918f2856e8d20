//! The accounts that the gateway has made or adopted at a target, and which of our resources refer to which.

use std::collections::{BTreeSet, HashSet};

use super::outbox::{BATCH, enqueue};
use super::{Error, Outbox, OutboxKey, storable, texts};
use crate::drivers::sql::{Sql, sql};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum AccountStatus {
    #[default]
    Active,
    /// Disabled at the source. It keeps its memberships.
    Inactive,
    OutOfScope,
    /// Remembered until no group at the target lists it.
    Deleted,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Account {
    pub key: OutboxKey,
    /// The target's id. Empty while a create is under way.
    pub remote_id: String,
    pub status: AccountStatus,
    /// The value of the matching attribute.
    pub name: String,
    /// The attributes that have been sent, which are the only ones that are ever removed.
    pub sent: BTreeSet<String>,
    /// Of the resource as it was last delivered. Empty until a delivery on this footing has ended.
    pub digest: String,
    /// A digest of what still differed after the last write, which writing again would not cure.
    pub remaining_diff: String,
    /// Whether the resources that refer to it have been told of its id and footing.
    pub referrers_notified: bool,
    /// Whether the target shows our id as its `externalId`.
    pub has_external_id: bool,
    /// When our resource was created and what it was called, by which another record under its key is told from it.
    pub source_identity: String,
}

impl AccountStatus {
    const ALL: [Self; 4] = [
        Self::Active,
        Self::Inactive,
        Self::OutOfScope,
        Self::Deleted,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Inactive => "inactive",
            Self::OutOfScope => "out of scope",
            Self::Deleted => "deleted",
        }
    }

    pub fn is_in_scope(self) -> bool {
        matches!(self, Self::Active | Self::Inactive)
    }
}

impl Outbox {
    pub async fn accounts(&self, ids: &[&str]) -> Result<Vec<Account>, Error> {
        self.accounts_among(Sql::default(), "id", ids).await
    }

    /// By the target's ids.
    pub async fn accounts_by_remote_id(
        &self,
        kinds: &[&str],
        remotes: &[&str],
    ) -> Result<Vec<Account>, Error> {
        self.accounts_among(
            sql!("kind IN ({})", Sql::list(kinds.iter().copied())),
            "remote",
            remotes,
        )
        .await
    }

    /// A page of all those of a type.
    pub async fn accounts_after(&self, kind: &str, id: &str) -> Result<Vec<Account>, Error> {
        self.select(sql!(
            "kind = {} AND id > {} ORDER BY id LIMIT 2000",
            kind,
            id
        ))
        .await
    }

    pub async fn count_accounts(&self) -> Result<u64, Error> {
        self.count(sql!(
            "scimgate_accounts WHERE {} AND footing <> 'deleted'",
            self.own()
        ))
        .await
    }

    pub async fn count_references(&self, kind: &str) -> Result<u64, Error> {
        self.count(sql!(
            "scimgate_references WHERE {} AND kind = {}",
            self.own(),
            kind
        ))
        .await
    }

    /// Fails if another resource holds the same account.
    pub async fn save(&self, account: &Account) -> Result<(), Error> {
        self.write(self.saving(account)).await
    }

    /// Makes the account's referrers due. It must have been saved before: a referrer saves its references and then
    /// reads the accounts, so one of the two sees the other.
    pub async fn notify_referrers(&self, account: &mut Account) -> Result<(), Error> {
        account.referrers_notified = true;
        let referrers = sql!(
            "SELECT tenant, target, kind, id, '', {}, '' FROM scimgate_references WHERE {} AND referent = {} ORDER BY id",
            self.now(),
            self.own(),
            &account.key.id
        );
        self.tenant_store
            .store
            .write(&[enqueue(referrers), self.saving(account)])
            .await
            .map(drop)
    }

    pub async fn delete_account(&self, id: &str) -> Result<(), Error> {
        self.write(sql!(
            "DELETE FROM scimgate_accounts WHERE {} AND id = {}",
            self.own(),
            id
        ))
        .await
    }

    pub async fn referents(&self, id: &str) -> Result<HashSet<String>, Error> {
        let query = sql!(
            "SELECT referent FROM scimgate_references WHERE {} AND id = {}",
            self.own(),
            id
        );
        Ok(self
            .read(query)
            .await?
            .into_iter()
            .flatten()
            .flatten()
            .collect())
    }

    pub async fn add_references(
        &self,
        subject: &OutboxKey,
        referents: &[&str],
    ) -> Result<(), Error> {
        let row = |referent: &&str| {
            sql!(
                "({}, {}, {}, {})",
                self.owner(),
                &subject.resource_type,
                &subject.id,
                *referent
            )
        };
        for referents in referents.chunks(BATCH) {
            let rows = Sql::list(referents.iter().map(row));
            self.write(sql!(
                "INSERT INTO scimgate_references VALUES {} ON CONFLICT DO NOTHING",
                rows
            ))
            .await?;
        }
        Ok(())
    }

    /// Also forgets those of them that are deleted and that nothing else refers to.
    pub async fn remove_references(&self, id: &str, referents: &[&str]) -> Result<(), Error> {
        for referents in referents.chunks(BATCH) {
            let (own, listed) = (self.own(), Sql::list(referents.iter().copied()));
            let statements = [
                sql!(
                    "DELETE FROM scimgate_references WHERE {} AND id = {} AND referent IN ({})",
                    &own,
                    id,
                    &listed
                ),
                sql!(
                    "DELETE FROM scimgate_accounts WHERE {} AND id IN ({}) AND footing = 'deleted' AND digest <> '' \
                     AND NOT EXISTS (SELECT 1 FROM scimgate_references WHERE {} AND referent = scimgate_accounts.id)",
                    &own,
                    listed,
                    &own
                ),
            ];
            self.tenant_store.store.write(&statements).await?;
        }
        Ok(())
    }

    async fn count(&self, rows: Sql) -> Result<u64, Error> {
        let counts = self
            .read(sql!("SELECT CAST(count(*) AS TEXT) FROM {}", rows))
            .await?;
        Ok(counts
            .into_iter()
            .flatten()
            .flatten()
            .find_map(|count| count.parse().ok())
            .unwrap_or_default())
    }

    fn saving(&self, account: &Account) -> Sql {
        sql!(
            "INSERT INTO scimgate_accounts VALUES ({}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}) \
             ON CONFLICT (tenant, target, id) DO UPDATE SET remote = excluded.remote, footing = excluded.footing, \
             name = excluded.name, sent = excluded.sent, digest = excluded.digest, residue = excluded.residue, \
             announced = excluded.announced, marked = excluded.marked, origin = excluded.origin",
            self.owner(),
            &account.key.id,
            &account.key.resource_type,
            Some(&account.remote_id).filter(|remote| !remote.is_empty()),
            account.status.name(),
            storable(&account.name),
            Vec::from_iter(account.sent.iter().map(String::as_str)).join(" "),
            &account.digest,
            &account.remaining_diff,
            account.referrers_notified.to_string(),
            account.has_external_id.to_string(),
            storable(&account.source_identity),
        )
    }

    async fn accounts_among(
        &self,
        condition: Sql,
        column: &str,
        values: &[&str],
    ) -> Result<Vec<Account>, Error> {
        let mut accounts = Vec::new();
        for values in values.chunks(BATCH) {
            let among = sql!(
                "{} IN ({})",
                Sql::trusted(column),
                Sql::list(values.iter().copied().map(storable))
            );
            accounts.extend(self.select(Sql::all([condition.clone(), among])).await?);
        }
        Ok(accounts)
    }

    async fn select(&self, condition: Sql) -> Result<Vec<Account>, Error> {
        let query = sql!(
            "SELECT kind, id, remote, footing, name, sent, digest, residue, announced, marked, origin \
             FROM scimgate_accounts WHERE {} AND {}",
            self.own(),
            condition
        );
        let account = |[
            kind,
            id,
            remote,
            footing,
            name,
            sent,
            digest,
            residue,
            announced,
            marked,
            origin,
        ]: [String; 11]| Account {
            key: OutboxKey {
                resource_type: kind,
                id,
            },
            status: AccountStatus::ALL
                .into_iter()
                .find(|it| it.name() == footing)
                .unwrap_or_default(),
            sent: sent.split_whitespace().map(str::to_owned).collect(),
            referrers_notified: announced == "true",
            has_external_id: marked == "true",
            source_identity: origin,
            remote_id: remote,
            name,
            digest,
            remaining_diff: residue,
        };
        Ok(self
            .read(query)
            .await?
            .into_iter()
            .map(texts)
            .map(account)
            .collect())
    }
}

//! Translates members and managers from our ids to the target's.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Delivery;
use crate::outbound::discovery::Writable;
use crate::outbound::target::desired::{DesiredAccount, Reference};
use crate::outbound::target::diff::{MemberList, listed_ids, shows_members};
use crate::outbound::target::error::DeliveryError;
use crate::scim::Json;
use crate::store::state::{Account, OutboxKey, RemovalCheck};

/// The target's id for each of our ids.
pub type RemoteIds = HashMap<String, String>;

/// Our id of each resource that is referred to, with the name of its type if that is known.
type ReferentTypes<'a> = HashMap<&'a str, Option<&'a str>>;

impl Delivery<'_> {
    /// Stores what the resource refers to, and returns the accounts of the referents that are in scope.
    pub(super) async fn record_references(
        &mut self,
        desired: &DesiredAccount,
    ) -> Result<Vec<Account>, DeliveryError> {
        let mut types = ReferentTypes::new();
        for reference in &desired.references {
            for (id, type_name) in &reference.referents {
                types.insert(id, type_name.as_deref());
            }
        }
        let all_ids: Vec<&str> = types.keys().copied().collect();
        let mut new_ids = all_ids.clone();
        new_ids.retain(|id| !self.referents.contains(*id));

        self.queue_unsent(&new_ids, &types).await?;
        self.outbox
            .add_references(&self.account.key, &new_ids)
            .await?;
        self.referents
            .extend(new_ids.into_iter().map(str::to_owned));

        let mut accounts = self.outbox.accounts(&all_ids).await?;
        accounts.retain(|account| account.status.is_in_scope() && !account.remote_id.is_empty());
        Ok(accounts)
    }

    /// Queues the referents that were never sent, such as a member who existed before the target was added.
    async fn queue_unsent(
        &self,
        ids: &[&str],
        types: &ReferentTypes<'_>,
    ) -> Result<(), DeliveryError> {
        let accounts = self.outbox.accounts(ids).await?;
        let sent: HashSet<String> = accounts.into_iter().map(|account| account.key.id).collect();
        let type_names = self.remote.target.type_names();

        let mut keys = Vec::new();
        for id in ids.iter().filter(|id| !sent.contains(**id)) {
            // A referent of unknown type is queued under every type.
            let known_type = types.get(id).copied().flatten();
            for type_name in &type_names {
                if known_type.is_none_or(|known| known == *type_name) {
                    keys.push(OutboxKey::new(type_name, id));
                }
            }
        }
        keys.retain(|key| *key != self.account.key);
        Ok(self.outbox.add(&keys, RemovalCheck::Always).await?)
    }

    /// Looks up the target's id of each referent.
    ///
    /// An account that `actual` does not refer to yet is read first, because the target may have given its id to
    /// someone else. It is left out if so.
    pub(super) async fn resolve_ids(
        &self,
        referents: Vec<Account>,
        desired: &DesiredAccount,
        actual: Option<&Json>,
    ) -> Result<RemoteIds, DeliveryError> {
        let mut already_linked = BTreeSet::new();
        if let Some(actual) = actual {
            for reference in &desired.references {
                already_linked.append(&mut listed_ids(actual, &reference.path));
            }
        }

        let mut remote_ids = RemoteIds::new();
        for referent in referents {
            if already_linked.contains(&referent.remote_id) || !self.is_stale(&referent).await? {
                remote_ids.insert(referent.key.id, referent.remote_id);
                continue;
            }
            // The referent's own delivery repairs its link, unless that is this one or is already queued.
            if referent.key != self.account.key && !self.outbox.has_job(&referent.key).await? {
                self.outbox
                    .add(&[referent.key], RemovalCheck::Always)
                    .await?;
            }
        }
        Ok(remote_ids)
    }

    /// Whether the referent's stored id leads to no account, or to someone else's.
    async fn is_stale(&self, referent: &Account) -> Result<bool, DeliveryError> {
        let target = self.remote.target;
        let Some(projection) = target.projection(&referent.key.resource_type) else {
            return Ok(false);
        };
        let Some(remote) = target.remote(projection).await? else {
            return Ok(false);
        };
        let actual = remote.read(&referent.remote_id).await?;
        Ok(actual.is_none_or(|actual| !remote.is_ours(referent, &actual)))
    }

    /// The desired members of each multi-valued reference that the target accepts.
    pub(super) async fn member_lists<'r>(
        &self,
        desired: &'r DesiredAccount,
        remote_ids: &RemoteIds,
        actual: &Json,
    ) -> Result<Vec<MemberList<'r>>, DeliveryError> {
        let mut lists = Vec::new();
        for reference in &desired.references {
            if !reference.is_list || self.remote.writable(&reference.path) == Writable::Never {
                continue;
            }
            let wanted = reference
                .referents
                .keys()
                .filter_map(|id| remote_ids.get(id).cloned())
                .collect();
            lists.push(self.member_list(reference, wanted, actual).await?);
        }
        Ok(lists)
    }

    /// Works out which members to remove, given those that are `wanted`. Only accounts that we manage are removed.
    pub(super) async fn member_list<'r>(
        &self,
        reference: &'r Reference,
        wanted: BTreeSet<String>,
        actual: &Json,
    ) -> Result<MemberList<'r>, DeliveryError> {
        let candidates = if shows_members(actual, &reference.path) {
            let listed = listed_ids(actual, &reference.path);
            let surplus: Vec<&str> = listed.difference(&wanted).map(String::as_str).collect();
            let type_names = self.remote.target.type_names();
            self.outbox
                .accounts_by_remote_id(&type_names, &surplus)
                .await?
        } else {
            // The target may be hiding the list, so consider everyone whom we may have added.
            let ids: Vec<&str> = self.referents.iter().map(String::as_str).collect();
            self.outbox.accounts(&ids).await?
        };

        let unwanted = candidates
            .into_iter()
            .map(|account| account.remote_id)
            .filter(|id| !id.is_empty() && !wanted.contains(id))
            .collect();
        Ok(MemberList {
            reference,
            wanted,
            unwanted,
        })
    }
}

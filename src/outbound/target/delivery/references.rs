//! Members and managers, from our ids to the target's.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Delivery;
use crate::outbound::target::Setback;
use crate::outbound::target::difference::{Roll, listed};
use crate::outbound::target::plan::{Portrait, Reference};
use crate::outbound::tree;
use crate::scim::Json;
use crate::store::state::{Account, OutboxKey};

impl Delivery<'_> {
    /// Notes what the resource refers to, and gives the accounts of those that are in scope.
    pub(super) async fn refer(&mut self, portrait: &Portrait) -> Result<Vec<Account>, Setback> {
        let target = self.remote.target;
        let all: HashMap<&str, Option<&str>> =
            (portrait.references.iter().flat_map(|it| &it.referents))
                .map(|(id, kind)| (id.as_str(), kind.as_deref()))
                .collect();
        let new: Vec<&str> = all
            .keys()
            .copied()
            .filter(|id| !self.referents.contains(*id))
            .collect();
        // A member that was there before the target was has never been sent.
        let known: HashSet<String> = self
            .outbox
            .accounts(&new)
            .await?
            .into_iter()
            .map(|it| it.key.id)
            .collect();
        let kinds = || target.plans.iter().map(|plan| target.kind_name(plan));
        let unsent = new
            .iter()
            .filter(|id| !known.contains(**id))
            .flat_map(|id| {
                let said = all.get(id).copied().flatten();
                kinds()
                    .filter(move |kind| said.is_none_or(|said| said == *kind))
                    .map(|kind| OutboxKey::new(kind, id))
            });
        let unsent: Vec<OutboxKey> = unsent
            .filter(|subject| *subject != self.account.key)
            .collect();
        self.outbox.add(&unsent).await?;
        self.outbox.add_references(&self.account.key, &new).await?;
        self.referents.extend(new.into_iter().map(str::to_owned));
        let accounts = self
            .outbox
            .accounts(&Vec::from_iter(all.into_keys()))
            .await?
            .into_iter();
        Ok(accounts
            .filter(|it| it.status.is_in_scope() && !it.remote_id.is_empty())
            .collect())
    }

    /// The target's id for each of our ids. One that is about to be linked to is read first, since it may by now be a
    /// stranger's.
    pub(super) async fn vouch_for(
        &self,
        referents: Vec<Account>,
        portrait: &Portrait,
        held: Option<&Json>,
    ) -> Result<HashMap<String, String>, Setback> {
        let target = self.remote.target;
        let linked: BTreeSet<String> = held
            .iter()
            .flat_map(|held| {
                portrait
                    .references
                    .iter()
                    .flat_map(|it| listed(held, &it.path))
            })
            .collect();
        let mut remotes = HashMap::new();
        for account in referents {
            if let Some(plan) = target
                .plan(&account.key.resource_type)
                .filter(|_| !linked.contains(&account.remote_id))
                && let Some(remote) = target.remote(plan).await?
                && !remote
                    .read(&account.remote_id)
                    .await?
                    .is_some_and(|held| remote.is_ours(&account, &held))
            {
                // Its own delivery finds out, unless that is how we came here.
                if account.key != self.account.key && !self.outbox.has(&account.key).await? {
                    self.outbox.add(&[account.key]).await?;
                }
                continue;
            }
            remotes.insert(account.key.id, account.remote_id);
        }
        Ok(remotes)
    }

    /// Of the accounts that are listed, or that we may have listed, only our own are unwanted.
    pub(super) async fn roll<'r>(
        &self,
        reference: &'r Reference,
        wanted: BTreeSet<String>,
        held: &Json,
    ) -> Result<Roll<'r>, Setback> {
        let (target, listed) = (self.remote.target, listed(held, &reference.path));
        let kinds: Vec<&str> = target
            .plans
            .iter()
            .map(|plan| target.kind_name(plan))
            .collect();
        let ours = match tree::get(held, &reference.path) {
            Some(_) => {
                self.outbox
                    .accounts_by_remote_id(
                        &kinds,
                        &Vec::from_iter(listed.difference(&wanted).map(String::as_str)),
                    )
                    .await?
            }
            None => {
                self.outbox
                    .accounts(&Vec::from_iter(self.referents.iter().map(String::as_str)))
                    .await?
            }
        };
        let unwanted = ours
            .into_iter()
            .map(|it| it.remote_id)
            .filter(|id| !id.is_empty() && !wanted.contains(id))
            .collect();
        Ok(Roll {
            reference,
            wanted,
            unwanted,
        })
    }
}

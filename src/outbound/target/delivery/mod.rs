//! Brings one account to its resource's present state. Every step can be repeated, so a crash loses nothing.

mod ownership;
mod references;

use std::collections::{BTreeSet, HashMap, HashSet};

use super::difference::{Difference, Wanted};
use super::plan::{ACTIVE, Portrait, Reference, is_among};
use super::remote::Remote;
use super::{Blame, ECHO, Setback, Target};
use crate::mapping::OnDelete;
use crate::outbound::peer::Access;
use crate::scim::{Json, Object};
use crate::store::state::{Account, AccountStatus, Outbox, OutboxKey};

/// The digest of an account that has left.
const RETIRED: &str = "retired";

struct Delivery<'a> {
    remote: Remote<'a>,
    outbox: &'a Outbox,
    account: Account,
    /// As the state store has it.
    saved: Option<Account>,
    /// The resources that it referred to at any time since its last delivery ended.
    referents: HashSet<String>,
}

impl Target {
    pub(super) async fn deliver(&self, subject: &OutboxKey, via: &str) -> Result<(), Setback> {
        let Some(plan) = self.plan(&subject.resource_type) else {
            return Ok(());
        };
        let source = self
            .engine
            .snapshot(&self.caller(), plan.kind, &subject.id)
            .await?;
        let admitted = source
            .as_ref()
            .filter(|it| plan.admits(&self.engine.mapping().resources[plan.kind], it));
        let saved = self
            .outbox
            .accounts(&[&subject.id])
            .await?
            .pop()
            .filter(|it| it.key == *subject);
        if admitted.is_none() && saved.is_none() {
            return Ok(());
        }
        let Some(remote) = self.remote(plan).await? else {
            return Ok(());
        };
        let mut delivery = Delivery {
            remote: Remote { via, ..remote },
            outbox: &self.outbox,
            account: saved.clone().unwrap_or_else(|| Account {
                key: subject.clone(),
                ..Account::default()
            }),
            saved,
            referents: self.outbox.referents(&subject.id).await?,
        };
        let outcome = match admitted {
            Some(resource) => delivery.provision(resource).await,
            None => {
                delivery
                    .retire(if source.is_some() {
                        AccountStatus::OutOfScope
                    } else {
                        AccountStatus::Deleted
                    })
                    .await
            }
        };
        outcome.or_else(|setback| {
            if setback.status == ECHO {
                Ok(())
            } else {
                Err(setback)
            }
        })
    }
}

impl Delivery<'_> {
    async fn provision(&mut self, resource: &Object) -> Result<(), Setback> {
        let portrait = match self.remote.plan.portray(self.remote.resource, resource) {
            Ok(portrait) => portrait,
            Err(why) => {
                // A leaver is locked out even if nothing else can be sent.
                if self.saved.is_some() && self.remote.resource.is_disabled(resource) {
                    self.retire(AccountStatus::OutOfScope).await?;
                }
                return Err(Setback::new(Blame::Resource, 400, why));
            }
        };
        if portrait.succeeds(&self.account.source_identity) {
            self.retire(AccountStatus::Deleted).await?;
            (self.account, self.saved) = (
                Account {
                    key: self.account.key.clone(),
                    ..Account::default()
                },
                None,
            );
            self.referents.clear();
        }
        self.account.source_identity = portrait.origin();
        let referents = self.refer(&portrait).await?;
        let (mut held, mut deed) = (self.own_account().await?, "updated");
        if held.is_none() {
            (held, deed) = (self.remote.find(&portrait.name).await?, "adopted");
        }
        let remotes = self.vouch_for(referents, &portrait, held.as_ref()).await?;
        let values = self.values(&portrait, &remotes, held.is_none());
        self.account.sent.extend(
            values
                .iter()
                .filter(|(_, value)| value.is_some())
                .map(|(path, _)| path.clone()),
        );
        let mut wanted = Wanted {
            values: values.into_iter().collect(),
            lists: Vec::new(),
        };
        let held = match held {
            Some(held) => held,
            None => {
                deed = "created";
                self.create(&portrait, &wanted).await?
            }
        };
        self.claim(
            &held,
            if portrait.is_inactive() {
                AccountStatus::Inactive
            } else {
                AccountStatus::Active
            },
        )
        .await?;
        if deed == "created" {
            // What it has made of the values is all that it will.
            self.account.remaining_diff = Difference::between(&wanted, &held).digest();
        }
        for reference in portrait
            .references
            .iter()
            .filter(|it| it.is_list && self.access(&it.path) != Access::None)
        {
            let members = reference
                .referents
                .keys()
                .filter_map(|id| remotes.get(id).cloned())
                .collect();
            wanted
                .lists
                .push(self.roll(reference, members, &held).await?);
        }
        self.mend(&wanted, held, deed).await?;
        let present: HashSet<&String> = portrait
            .references
            .iter()
            .flat_map(|it| it.referents.keys())
            .collect();
        self.referents.retain(|id| !present.contains(id));
        self.account
            .sent
            .retain(|path| wanted.values.get(path).is_some_and(Option::is_some));
        self.finish(portrait.digest()).await
    }

    /// The resource is gone, or out of scope. What cannot be disabled loses the members that we gave it.
    async fn retire(&mut self, footing: AccountStatus) -> Result<(), Setback> {
        let Some(held) = self.own_account().await? else {
            self.stand(AccountStatus::Deleted).await?;
            return self.finish(RETIRED.to_owned()).await;
        };
        self.claim(&held, footing).await?;
        let mut refusal = None;
        if footing == AccountStatus::Deleted && self.remote.target.on_delete == OnDelete::Delete {
            match self.remote.delete(&self.account.remote_id).await {
                Ok(()) => {
                    self.log("deleted", Vec::new());
                    return self.finish(RETIRED.to_owned()).await;
                }
                // An account that the target will not delete is at least disabled.
                Err(setback) if [400, 403, 405, 409, 422, 500, 501].contains(&setback.status) => {
                    refusal = Some(setback)
                }
                Err(setback) => return Err(setback),
            }
        }
        let (resource, mut wanted) = (self.remote.resource, Wanted::default());
        wanted.values.extend(
            resource
                .resource_type
                .position(ACTIVE)
                .map(|_| (ACTIVE.to_owned(), Some(false.into()))),
        );
        let lists = resource
            .memberships()
            .map(|index| Reference::new(resource, index, &[]));
        let lists: Vec<Reference> = lists.collect();
        for reference in &lists {
            wanted
                .lists
                .push(self.roll(reference, BTreeSet::new(), &held).await?);
        }
        self.mend(&wanted, held, "updated").await?;
        refusal.map_or(Ok(()), Err)?;
        self.finish(RETIRED.to_owned()).await
    }

    /// Everything but lists of references. An attribute that we never sent is the target's own, and stays.
    fn values(
        &self,
        portrait: &Portrait,
        remotes: &HashMap<String, String>,
        is_new: bool,
    ) -> Vec<(String, Option<Json>)> {
        let mut values = portrait.values.clone();
        for reference in portrait.references.iter().filter(|it| !it.is_list) {
            let remote = reference.referents.keys().find_map(|id| remotes.get(id));
            values.extend(remote.map(|remote| (reference.path.clone(), reference.element(remote))));
        }
        let can_be_disabled = self
            .remote
            .resource
            .resource_type
            .position(ACTIVE)
            .is_some();
        if can_be_disabled
            && (is_new
                || !self.account.status.is_in_scope()
                || self.account.digest.is_empty() && self.account.sent.contains(ACTIVE))
        {
            values.entry(ACTIVE.to_owned()).or_insert(true.into());
        }
        let is_gone = |path: &&String| {
            !values.contains_key(*path) && *path != ACTIVE && !is_among(path, &portrait.spared)
        };
        let gone: Vec<_> = self
            .account
            .sent
            .iter()
            .filter(is_gone)
            .map(|path| (path.clone(), None))
            .collect();
        let narrowed = values.into_iter().map(|(path, value)| {
            let value = self.remote.peer.narrow(self.remote.core(), &path, value);
            (path, Some(value))
        });
        let is_taken = |(path, value): &(String, Option<Json>)| match self.access(path) {
            // Better refused and seen than left out in silence.
            _ if path == ACTIVE && *value == Some(false.into()) => true,
            Access::OnCreate => is_new,
            access => access == Access::Always,
        };
        narrowed.chain(gone).filter(is_taken).collect()
    }

    /// What takes access away goes first and by itself, so that a refused value cannot hold it up.
    async fn mend(
        &mut self,
        wanted: &Wanted<'_>,
        mut held: Json,
        deed: &str,
    ) -> Result<(), Setback> {
        let (id, difference) = (
            self.account.remote_id.clone(),
            Difference::between(wanted, &held),
        );
        self.remote.remove_unseen(&id, &held, wanted).await?;
        let mut changed = Vec::new();
        if difference.lingering_access().is_some() {
            changed = difference.names();
            held = self
                .remote
                .mend(&id, &held, &difference.revocation())
                .await?;
        }
        let unheeded = |what| {
            Setback::new(
                Blame::Resource,
                502,
                format!("The target accepted the change, but {what}."),
            )
        };
        let difference = Difference::between(wanted, &held);
        difference
            .lingering_access()
            .map_or(Ok(()), |what| Err(unheeded(what)))?;
        // Values that the target would not keep last time are not sent again.
        let is_futile = difference.digest() == self.account.remaining_diff
            && difference.lacks_members().is_none();
        if !is_futile && !difference.names().is_empty() {
            changed = if changed.is_empty() {
                difference.names()
            } else {
                changed
            };
            held = self.remote.mend(&id, &held, &difference).await?;
        }
        let residue = Difference::between(wanted, &held);
        let missing =
            (residue.lacks_members() == Some(true)).then_some("an added member is not listed");
        residue
            .lingering_access()
            .or(missing)
            .map_or(Ok(()), |what| Err(unheeded(what)))?;
        self.account.remaining_diff = residue.digest();
        self.note_marks(&held);
        if deed != "updated" || !changed.is_empty() {
            self.log(deed, changed);
        }
        Ok(())
    }

    /// `referents` are by now those that it no longer refers to.
    async fn finish(&mut self, digest: String) -> Result<(), Setback> {
        self.account.digest = digest;
        self.save().await?;
        let id = self.account.key.id.as_str();
        let itself = (self.account.status == AccountStatus::Deleted).then_some(id);
        Ok(self
            .outbox
            .remove_references(
                id,
                &Vec::from_iter(self.referents.iter().map(String::as_str).chain(itself)),
            )
            .await?)
    }

    async fn save(&mut self) -> Result<(), Setback> {
        if self.saved.as_ref() != Some(&self.account) {
            self.outbox.save(&self.account).await?;
            self.saved = Some(self.account.clone());
        }
        Ok(())
    }

    fn access(&self, path: &str) -> Access {
        self.remote.peer.access(self.remote.core(), path)
    }

    fn log(&self, deed: &str, changed: Vec<String>) {
        let reason = format!("{deed} {}", self.account.remote_id);
        self.remote
            .target
            .log("send", &self.account.key, 200, &reason, changed);
    }
}

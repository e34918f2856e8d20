//! Brings one account to its resource's present state. Every step can be repeated, so a crash loses nothing.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde_json::json;

use super::difference::{Difference, Roll, Wanted, listed};
use super::plan::{ACTIVE, EXTERNAL_ID, Portrait, Reference, is_among};
use super::remote::Remote;
use super::{Blame, Setback, Target};
use crate::mapping::OnDelete;
use crate::outbound::client::id_of;
use crate::outbound::peer::Access;
use crate::outbound::tree;
use crate::scim::{Json, Object};
use crate::state::{Account, Footing, Outbox, Subject};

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
    pub(super) async fn deliver(&self, subject: &Subject) -> Result<(), Setback> {
        let Some(plan) = self.plan(&subject.kind) else { return Ok(()) };
        let source = self.directory.snapshot(&self.caller(), plan.kind, &subject.id).await?;
        let admitted = source.as_ref().filter(|it| plan.admits(&self.directory.mapping.resources[plan.kind], it));
        let saved = self.outbox.accounts(&[&subject.id]).await?.pop().filter(|it| it.subject == *subject);
        if admitted.is_none() && saved.is_none() {
            return Ok(());
        }
        let Some(remote) = self.remote(plan).await? else { return Ok(()) };
        let mut delivery = Delivery {
            remote,
            outbox: &self.outbox,
            account: saved.clone().unwrap_or_else(|| Account { subject: subject.clone(), ..Account::default() }),
            saved,
            referents: self.outbox.referents(&subject.id).await?,
        };
        match admitted {
            Some(resource) => delivery.provision(resource).await,
            None => delivery.retire(if source.is_some() { Footing::OutOfScope } else { Footing::Deleted }).await,
        }
    }
}

impl Delivery<'_> {
    async fn provision(&mut self, resource: &Object) -> Result<(), Setback> {
        let portrait = match self.remote.plan.portray(self.remote.resource, resource) {
            Ok(portrait) => portrait,
            Err(why) => {
                // A leaver is locked out even if nothing else can be sent.
                if self.saved.is_some() && self.remote.resource.is_switched_off(resource) {
                    self.retire(Footing::OutOfScope).await?;
                }
                return Err(Setback::new(Blame::Resource, 400, why));
            }
        };
        let remotes = self.refer(&portrait).await?;
        let (mut held, mut deed) = (self.own_account().await?, "updated");
        if held.is_none() {
            (held, deed) = (self.remote.find(&portrait.name).await?, "adopted");
        }
        let values = self.values(&portrait, &remotes, held.is_none());
        self.account.sent.extend(values.iter().filter(|(_, value)| value.is_some()).map(|(path, _)| path.clone()));
        let mut wanted = Wanted { values: values.into_iter().collect(), lists: Vec::new() };
        let held = match held {
            Some(held) => held,
            None => {
                deed = "created";
                self.create(&portrait, &wanted).await?
            }
        };
        self.claim(&held, if portrait.is_inactive() { Footing::Inactive } else { Footing::Active }).await?;
        if deed == "created" {
            // What it has made of the values is all that it will.
            self.account.residue = Difference::between(&wanted, &held).digest();
        }
        for reference in portrait.references.iter().filter(|it| it.is_list && self.access(&it.path) != Access::None) {
            let members = reference.referents.keys().filter_map(|id| remotes.get(id).cloned()).collect();
            wanted.lists.push(self.roll(reference, members, &held).await?);
        }
        self.mend(&wanted, held, deed).await?;
        let present: HashSet<&String> = portrait.references.iter().flat_map(|it| it.referents.keys()).collect();
        self.referents.retain(|id| !present.contains(id));
        self.account.sent.retain(|path| wanted.values.get(path).is_some_and(Option::is_some));
        self.finish(portrait.digest()).await
    }

    /// The resource is gone, or out of scope. What cannot be disabled loses the members that we gave it.
    async fn retire(&mut self, footing: Footing) -> Result<(), Setback> {
        let Some(held) = self.own_account().await? else {
            self.stand(Footing::Deleted).await?;
            return self.finish(RETIRED.to_owned()).await;
        };
        self.claim(&held, footing).await?;
        if footing == Footing::Deleted && self.remote.target.on_delete == OnDelete::Delete {
            self.remote.delete(&self.account.remote).await?;
            self.log("deleted", Vec::new());
            return self.finish(RETIRED.to_owned()).await;
        }
        let (resource, mut wanted) = (self.remote.resource, Wanted::default());
        wanted.values.extend(resource.resource_type.position(ACTIVE).map(|_| (ACTIVE.to_owned(), Some(false.into()))));
        let lists = resource.memberships().map(|index| Reference::new(resource, index, &[]));
        let lists: Vec<Reference> = lists.collect();
        for reference in &lists {
            wanted.lists.push(self.roll(reference, BTreeSet::new(), &held).await?);
        }
        self.mend(&wanted, held, "updated").await?;
        self.finish(RETIRED.to_owned()).await
    }

    /// Notes what the resource refers to, and gives the target's id for each of those that has one.
    async fn refer(&mut self, portrait: &Portrait) -> Result<HashMap<String, String>, Setback> {
        let target = self.remote.target;
        let all: HashMap<&str, Option<&str>> = (portrait.references.iter().flat_map(|it| &it.referents))
            .map(|(id, kind)| (id.as_str(), kind.as_deref()))
            .collect();
        let new: Vec<&str> = all.keys().copied().filter(|id| !self.referents.contains(*id)).collect();
        // A member that was there before the target was has never been sent.
        let known: HashSet<String> = self.outbox.accounts(&new).await?.into_iter().map(|it| it.subject.id).collect();
        let kinds = || target.plans.iter().map(|plan| target.kind_name(plan));
        let unsent = new.iter().filter(|id| !known.contains(**id)).flat_map(|id| {
            let said = all.get(id).copied().flatten();
            kinds().filter(move |kind| said.is_none_or(|said| said == *kind)).map(|kind| Subject::new(kind, id))
        });
        let unsent: Vec<Subject> = unsent.filter(|subject| *subject != self.account.subject).collect();
        self.outbox.add(&unsent).await?;
        self.outbox.refer(&self.account.subject, &new).await?;
        self.referents.extend(new.into_iter().map(str::to_owned));
        let accounts = self.outbox.accounts(&Vec::from_iter(all.into_keys())).await?.into_iter();
        Ok(accounts
            .filter(|it| it.footing.is_in_scope() && !it.remote.is_empty())
            .map(|it| (it.subject.id, it.remote))
            .collect())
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
        let can_be_disabled = self.remote.resource.resource_type.position(ACTIVE).is_some();
        if can_be_disabled
            && (is_new
                || !self.account.footing.is_in_scope()
                || self.account.digest.is_empty() && self.account.sent.contains(ACTIVE))
        {
            values.entry(ACTIVE.to_owned()).or_insert(true.into());
        }
        let is_gone =
            |path: &&String| !values.contains_key(*path) && *path != ACTIVE && !is_among(path, &portrait.spared);
        let gone: Vec<_> = self.account.sent.iter().filter(is_gone).map(|path| (path.clone(), None)).collect();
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

    /// Of the accounts that are listed, or that we may have listed, only our own are unwanted.
    async fn roll<'r>(
        &self,
        reference: &'r Reference,
        wanted: BTreeSet<String>,
        held: &Json,
    ) -> Result<Roll<'r>, Setback> {
        let (target, listed) = (self.remote.target, listed(held, &reference.path));
        let kinds: Vec<&str> = target.plans.iter().map(|plan| target.kind_name(plan)).collect();
        let ours = match tree::get(held, &reference.path) {
            Some(_) => {
                self.outbox.holders(&kinds, &Vec::from_iter(listed.difference(&wanted).map(String::as_str))).await?
            }
            None => self.outbox.accounts(&Vec::from_iter(self.referents.iter().map(String::as_str))).await?,
        };
        let unwanted =
            ours.into_iter().map(|it| it.remote).filter(|id| !id.is_empty() && !wanted.contains(id)).collect();
        Ok(Roll { reference, wanted, unwanted })
    }

    /// The account that we made or adopted. A target that was reset may have given its id to another.
    async fn own_account(&self) -> Result<Option<Json>, Setback> {
        let (Some(Account { subject, remote, name, .. }), Remote { plan, resource, .. }) = (&self.saved, &self.remote)
        else {
            return Ok(None);
        };
        let owner = |held: &Json| tree::text(held, EXTERNAL_ID).map(|owner| owner == subject.id);
        let held = if remote.is_empty() { None } else { self.remote.read(remote).await? };
        if let Some(held) = held.filter(|held| owner(held) == Some(true) || plan.is_named(resource, held, name)) {
            return Ok(Some(held));
        }
        // This also proves that a 404 was about the account, and not about a wrong URL.
        Ok(self.remote.find(name).await?.filter(|held| owner(held).unwrap_or(remote.is_empty())))
    }

    /// The name is noted first, so that the account can be found again if its answer is lost.
    async fn create(&mut self, portrait: &Portrait, wanted: &Wanted<'_>) -> Result<Json, Setback> {
        let mut body = json!({ "schemas": [self.remote.core()] });
        let first = portrait.first_values.iter().map(|(path, value)| (path, Some(value.clone())));
        let values = wanted.values.iter().map(|(path, value)| (path, value.clone()));
        values.chain(first).for_each(|(path, value)| tree::set(&mut body, path, value));
        (self.account.remote, self.account.name) = (String::new(), portrait.name.clone());
        self.save().await?;
        let made = self.remote.create(body).await;
        if made.as_ref().is_err_and(|setback| setback.status < 500) {
            self.outbox.erase(&self.account.subject.id).await?;
        }
        made
    }

    /// Before anything is written to the account. No two resources hold one.
    async fn claim(&mut self, held: &Json, footing: Footing) -> Result<(), Setback> {
        let remote = id_of(held).unwrap_or_default();
        if remote != self.account.remote {
            for holder in self.outbox.holders(&[&self.account.subject.kind], &[&remote]).await? {
                if holder.footing == Footing::Deleted && !holder.digest.is_empty() {
                    self.outbox.erase(&holder.subject.id).await?;
                    continue;
                }
                // It may have been deleted or renamed, and not been sent yet.
                self.outbox.add(std::slice::from_ref(&holder.subject)).await?;
                let why = format!("The account that matches it belongs to `{}`.", holder.subject.id);
                return Err(Setback::new(Blame::Resource, 409, why));
            }
            (self.account.remote, self.account.is_announced) = (remote, false);
            self.account.residue.clear();
        }
        self.note_name(held);
        self.stand(footing).await
    }

    async fn stand(&mut self, footing: Footing) -> Result<(), Setback> {
        if footing != self.account.footing {
            self.account.is_announced &= footing.is_in_scope() && self.account.footing.is_in_scope();
            (self.account.footing, self.account.digest) = (footing, String::new());
        }
        self.save().await?;
        if !self.account.is_announced {
            self.outbox.announce(&mut self.account).await?;
            self.saved = Some(self.account.clone());
        }
        Ok(())
    }

    /// What the target would not take last time is not sent again, so that a loop of gateways comes to rest.
    async fn mend(&mut self, wanted: &Wanted<'_>, held: Json, deed: &str) -> Result<(), Setback> {
        self.remote.remove_unseen(&self.account.remote, &held, wanted).await?;
        let difference = Difference::between(wanted, &held);
        let is_futile = difference.digest() == self.account.residue && difference.lingering_access().is_none();
        if is_futile || difference.names().is_empty() {
            self.account.residue = difference.digest();
            (deed != "updated").then(|| self.log(deed, Vec::new()));
            return Ok(());
        }
        let after = self.remote.mend(&self.account.remote, &held, &difference).await?;
        let residue = Difference::between(wanted, &after);
        if let Some(what) = residue.lingering_access() {
            return Err(Setback::new(Blame::Resource, 502, format!("The target accepted the change, but {what}.")));
        }
        self.account.residue = residue.digest();
        self.note_name(&after);
        self.log(deed, difference.names());
        Ok(())
    }

    /// `referents` are by now those that it no longer refers to.
    async fn finish(&mut self, digest: String) -> Result<(), Setback> {
        self.account.digest = digest;
        self.save().await?;
        let id = self.account.subject.id.as_str();
        let itself = (self.account.footing == Footing::Deleted).then_some(id);
        Ok(self.outbox.unrefer(id, &Vec::from_iter(self.referents.iter().map(String::as_str).chain(itself))).await?)
    }

    async fn save(&mut self) -> Result<(), Setback> {
        if self.saved.as_ref() != Some(&self.account) {
            self.outbox.save(&self.account).await?;
            self.saved = Some(self.account.clone());
        }
        Ok(())
    }

    fn note_name(&mut self, held: &Json) {
        if let Some(name) = self.remote.plan.names_in(self.remote.resource, held).into_iter().next() {
            self.account.name = name;
        }
    }

    fn access(&self, path: &str) -> Access {
        self.remote.peer.access(self.remote.core(), path)
    }

    fn log(&self, deed: &str, changed: Vec<String>) {
        let reason = format!("{deed} {}", self.account.remote);
        self.remote.target.log("send", &self.account.subject, 200, &reason, changed);
    }
}

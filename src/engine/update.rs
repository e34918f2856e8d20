//! PUT and PATCH, and the steps that they share with a create.

use std::collections::{BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use tokio::sync::Semaphore;

use super::assemble::LoadedResource;
use super::failure::Outcome;
use super::write::{Action, WriteAttempt};
use crate::backend;
use crate::mapping::{Draft, Unmapped};
use crate::record::{Key, Layout, Load, Members, RecordRef, Scalar, Update};
use crate::scim::edit::Edit;
use crate::scim::{Attribute, Common, ErrorKind, Json, Object, Value, render};
use crate::store::state::{Lifecycle, ResourceState};

/// A hash takes a core for tens of milliseconds, and Argon2 takes 19 MiB.
static HASHERS: Semaphore = Semaphore::const_new(2);

/// Elements of one attribute in a log entry.
const MAX_LOGGED: usize = 100;

/// A record that has been written, and is yet to be noted and committed.
pub struct Landing<'a> {
    pub key: Key,
    /// The note that the key has now.
    pub stored: Option<ResourceState>,
    /// What the new note starts from.
    pub note: ResourceState,
    pub edit: &'a Edit,
    pub changed: &'a BTreeSet<usize>,
    pub intent: Option<&'a str>,
}

impl WriteAttempt<'_> {
    pub async fn update(&mut self, action: &Action) -> Outcome<Option<LoadedResource>> {
        let (type_id, mapping) = (self.write.type_id, self.resource(self.write.type_id));
        let members = self.members_at_stake(action).await?;
        let current = self.target(members.clone()).await?;
        let edit = match action {
            Action::Patch(patch) => patch.apply(&mapping.resource_type, &current.resource)?,
            Action::Create(submission) | Action::Replace(submission) => {
                Edit::replace(&mapping.resource_type, &current.resource, submission)?
            }
            Action::Delete => Edit::default(),
        };
        let mut draft = self.draft(Some(&current), &edit)?;
        self.refuse_foreign_changes(&current.resource, &edit.resource, &draft)?;
        self.link(&mut draft, members == Members::All).await?;
        if let Some(holder) = self.claim_values(Some(&current), &edit, &mut draft).await? {
            return Err(holder.conflict.into());
        }
        let is_kept = mapping.unmapped == Unmapped::Keep && !draft.changed.is_empty();
        let is_complete = self.shown.as_ref().is_none_or(|shown| *shown == members)
            && matches!(members, Members::None | Members::All);
        if draft.change.is_empty() && !is_kept && is_complete {
            self.commit().await?;
            return Ok(Some(current));
        }
        // Nobody would see the group if it were read back, and a large one is slow to read.
        let is_unseen = self.shown.is_none() && members != Members::All;
        let is_noted =
            !is_kept || current.note.is_some() && self.mapping.layouts[type_id].modified.is_some();
        if is_unseen
            && is_noted
            && draft
                .changed
                .iter()
                .all(|index| mapping.memberships().any(|own| own == *index))
        {
            if !draft.change.is_empty() {
                self.confirm_turns()?;
                self.session
                    .update(type_id, &current.record, &draft.change)
                    .await?;
            }
            return self.commit().await.map(|()| Some(current));
        }
        let note = ResourceState {
            lifecycle: Lifecycle::Live,
            ..current.note.clone().unwrap_or_default()
        };
        let landed = self.rewrite(&current, &edit, draft, note, None).await?;
        // The change took the record out of the mapping's scope, as a `where` on the status does to a leaver.
        Ok(landed.or_else(|| {
            self.trail.moves_population = true;
            let mut resource = edit.resource;
            mapping
                .attributes()
                .iter()
                .enumerate()
                .filter(|(_, it)| it.is_secret())
                .for_each(|(index, _)| resource.set(index, None));
            mapping.finalize(&mut resource, false);
            Some(LoadedResource {
                type_id,
                resource,
                ..current
            })
        }))
    }

    /// Only these members are loaded, so a change costs what the change costs.
    async fn members_at_stake(&mut self, action: &Action) -> Outcome<Members> {
        let (mapping, fields) = (
            self.resource(self.write.type_id),
            &self.mapping.layouts[self.write.type_id].fields,
        );
        let mut links = None;
        for index in mapping.memberships() {
            let ids = match action {
                Action::Patch(patch) => patch.references_named(index, &mapping.attributes()[index]),
                Action::Create(submission) | Action::Replace(submission) => {
                    (!submission.mentioned.contains(&index)).then(Vec::new)
                }
                Action::Delete => Some(Vec::new()),
            };
            let Some(ids) = ids.filter(|_| !mapping.attributes()[index].required) else {
                return Ok(Members::All);
            };
            for field in mapping
                .link_fields(index)
                .iter()
                .filter(|_| !ids.is_empty())
            {
                links
                    .get_or_insert_with(Vec::new)
                    .extend(self.links_of(fields[*field].linked_types(), &ids).await?);
            }
        }
        Ok(links.map_or(Members::None, Members::Among))
    }

    pub fn draft(&mut self, current: Option<&LoadedResource>, edit: &Edit) -> Outcome<Draft> {
        let draft = self.mapping.draft(
            self.write.type_id,
            current.map(LoadedResource::before),
            edit,
        )?;
        let resource_type = &self.resource(self.write.type_id).resource_type;
        self.trail.changed = draft
            .changed
            .iter()
            .map(|index| resource_type.name_of(*index, None))
            .collect();
        self.trail.dropped.clone_from(&draft.dropped);
        if self.engine.log.values {
            let mapping = self.resource(self.write.type_id);
            let shown = draft
                .changed
                .iter()
                .copied()
                .filter(|index| !mapping.is_confidential(*index));
            let old = |index| current.map_or(&[][..], |item| item.resource.elements(index));
            let change = |index| {
                difference(
                    &mapping.attributes()[index],
                    old(index),
                    edit.resource.elements(index),
                )
            };
            self.trail.values = shown
                .map(|index| (resource_type.name_of(index, None), change(index)))
                .collect();
        }
        Ok(draft)
    }

    fn refuse_foreign_changes(&self, old: &Object, new: &Object, draft: &Draft) -> Outcome<()> {
        let Some(allowed) = &self.write.only else {
            return Ok(());
        };
        let mapping = self.resource(self.write.type_id);
        let is_allowed = |index: &usize| {
            let attribute = &mapping.attributes()[*index];
            let part = |object: &Object, sub: usize| {
                object
                    .elements(*index)
                    .iter()
                    .map(|element| element.sub(sub).cloned())
                    .collect::<Vec<_>>()
            };
            let is_left_alone = |sub| {
                part(old, sub)
                    .into_iter()
                    .flatten()
                    .eq(part(new, sub).into_iter().flatten())
            };
            let mut subs = 0..attribute.sub_attributes.len();
            allowed.contains(&(*index, None))
                || attribute.is_complex()
                    && subs.all(|sub| allowed.contains(&(*index, Some(sub))) || is_left_alone(sub))
        };
        match draft.changed.iter().find(|index| !is_allowed(index)) {
            Some(index) => Err(ErrorKind::Forbidden
                .with_detail(format!(
                    "You may not change `{}`.",
                    mapping.resource_type.name_of(*index, None)
                ))
                .into()),
            None => Ok(()),
        }
    }

    /// Changes an existing record and commits. `None` if it can no longer be read.
    pub async fn rewrite(
        &mut self,
        current: &LoadedResource,
        edit: &Edit,
        mut draft: Draft,
        mut note: ResourceState,
        intent: Option<&str>,
    ) -> Outcome<Option<LoadedResource>> {
        let (type_id, old_key) = (current.type_id, &current.record.key);
        hash_passwords(&mut draft).await?;
        let renamed_to = draft
            .change
            .value(Layout::KEY)
            .map(|value| Key(value.text().into_owned()))
            .filter(|key| key != old_key);
        let mut referrers = Vec::new();
        if let Some(key) = &renamed_to {
            // The new key claims the id first, so that no crash can leave the resource without it.
            self.reserve_id(current).await?;
            note.id.get_or_insert_with(|| current.id().to_owned());
            let vacancy = self
                .engine
                .tenant_store
                .resource_states(self.name(type_id), &[key])
                .await?
                .remove(key);
            self.put_resource_state(key, vacancy.as_ref(), &note, None)
                .await?;
            self.trail.moves_population = true;
            if self.capabilities.of(type_id).leaves_links {
                referrers = self.referrers(&current.link()).await?;
            }
        }
        self.confirm_turns()?;
        let key = if draft.change.is_empty() {
            old_key.clone()
        } else {
            self.session
                .update(type_id, &current.record, &draft.change)
                .await?
        };
        self.relink(
            referrers,
            &current.link(),
            Some(&RecordRef {
                type_id,
                key: key.clone(),
            }),
        )
        .await?;
        let is_renamed = key != *old_key && !self.caller.is_dry_run;
        if is_renamed {
            note.id.get_or_insert_with(|| current.id().to_owned());
        }
        let stored = current.note.clone().filter(|_| !is_renamed);
        let key = if is_renamed { key } else { old_key.clone() };
        let item = self
            .land(
                Landing {
                    key,
                    stored,
                    note,
                    edit,
                    changed: &draft.changed,
                    intent,
                },
                false,
            )
            .await?;
        if is_renamed {
            self.retire_id(old_key, current.id()).await?;
        }
        Ok(item)
    }

    /// Reads the record back, brings its note up to date, and commits.
    pub async fn land(
        &mut self,
        landing: Landing<'_>,
        is_new: bool,
    ) -> Outcome<Option<LoadedResource>> {
        let Landing {
            key,
            stored,
            mut note,
            edit,
            changed,
            intent,
        } = landing;
        let (type_id, mapping) = (self.write.type_id, self.resource(self.write.type_id));
        let (keeps, members) = (
            mapping.unmapped == Unmapped::Keep,
            self.shown.clone().unwrap_or(Members::None),
        );
        if self.caller.is_dry_run {
            return Ok(None);
        }
        let records = self
            .by_keys(
                type_id,
                std::slice::from_ref(&key),
                &Load::All(members.clone()),
                false,
            )
            .await?;
        let mut item = self
            .views(
                type_id,
                records,
                &members,
                HashMap::from([(key.clone(), note.clone())]),
            )
            .await?
            .pop();
        if is_new && item.is_none() {
            let why = "a new record falls outside the mapping's own scope; give the field that the scope tests a `constant`";
            return Err(backend::Error::misconfigured(why).into());
        }
        // A trigger may overrule it, and an API may answer 200 to anything. A leaver must not merely seem locked out.
        let is_on = |resource: &Object| {
            mapping
                .active_attribute
                .and_then(|switch| resource.get(switch))
                .cloned()
        };
        let was_switched_off = mapping
            .active_attribute
            .is_some_and(|switch| changed.contains(&switch))
            && is_on(&edit.resource) == Some(Value::Bool(false));
        if was_switched_off
            && item
                .as_ref()
                .is_some_and(|item| is_on(&item.resource) != Some(Value::Bool(false)))
        {
            // Undoing a disable that is only slow to show would let the leaver back in.
            if !is_new && self.capabilities.of(type_id).lags {
                self.commit().await?;
            }
            return Err(backend::Error::misconfigured(
                "it accepted the change, but the account is still active",
            )
            .into());
        }
        if let Some(item) = item.as_ref().filter(|_| keeps || note.id.is_some()) {
            let now = Timestamp::from_millisecond(Timestamp::now().as_millisecond()).ok();
            let kept = mapping.attributes_to_store(
                &note.attributes,
                changed,
                &edit.resource,
                &item.resource,
            );
            let is_unstamped =
                self.mapping.layouts[type_id].modified.is_none() && !changed.is_empty();
            if keeps && (is_unstamped || kept != note.attributes && !is_new) {
                note.modified = now;
            }
            note.created = self
                .created(type_id, &item.record)
                .or(note.created)
                .or(now.filter(|_| is_new && self.mapping.layouts[type_id].created.is_none()));
            note.attributes = kept;
        }
        // Even an empty note says that the record is spoken for, so that no later create takes it for its own.
        let is_needed = stored.is_some() || note.id.is_some() || keeps;
        if is_needed && (stored.as_ref() != Some(&note) || intent.is_some()) {
            self.put_resource_state(&key, stored.as_ref(), &note, intent)
                .await?;
        }
        self.commit().await?;
        if let Some(item) = &mut item {
            item.note = Some(note);
            item.complete(mapping, &members);
        }
        Ok(item)
    }

    /// Before a key is freed: a create that gets it at once must see that its id is spent.
    pub async fn reserve_id(&mut self, current: &LoadedResource) -> Outcome<()> {
        let old = current.note.as_ref();
        if !self.recycles_keys(current.type_id) || old.is_some_and(|note| note.id.is_some()) {
            return Ok(());
        }
        let note = ResourceState {
            id: Some(current.id().to_owned()),
            ..old.cloned().unwrap_or_default()
        };
        self.put_resource_state(&current.record.key, old, &note, None)
            .await
    }

    /// After the commit that freed a key: its next record gets another id, and none of this one's kept data.
    pub async fn retire_id(&mut self, key: &Key, id: &str) -> Outcome<()> {
        let type_id = self.write.type_id;
        if !self.has_notes(type_id) || self.caller.is_dry_run {
            return Ok(());
        }
        if !self.recycles_keys(type_id) {
            return self.store_note(key, None, None).await;
        }
        Ok(self
            .engine
            .tenant_store
            .retire_id(
                self.name(type_id),
                key,
                id,
                &self.resource(type_id).ids.fresh(),
            )
            .await?)
    }
}

/// What went and what came, for the log.
fn difference(attribute: &Attribute, old: &[Value], new: &[Value]) -> Json {
    let lacking = |these: &[Value], those: &[Value]| {
        let those: HashSet<&Value> = those.iter().collect();
        let mut own: Vec<Value> = these
            .iter()
            .filter(|value| !those.contains(value))
            .take(MAX_LOGGED)
            .cloned()
            .collect();
        if attribute.multi_valued {
            Value::list(own)
        } else {
            own.pop()
        }
        .map(|value| render::to_json(attribute, &value))
    };
    serde_json::json!({ "old": lacking(old, new), "new": lacking(new, old) })
}

/// The edit that sets one flag and leaves the rest.
pub fn switched(current: &Object, switch: usize, on: bool) -> Edit {
    let mut resource = current.clone();
    resource.set(switch, Value::Bool(on));
    resource.set(Common::SCHEMAS, None);
    Edit {
        resource,
        mentioned: BTreeSet::from([switch]),
        unknown: Vec::new(),
    }
}

pub async fn hash_passwords(draft: &mut Draft) -> Outcome<()> {
    for (field, hash) in std::mem::take(&mut draft.hashed) {
        let Some(password) = draft
            .change
            .value(field)
            .map(|value| value.text().into_owned())
        else {
            continue;
        };
        let _permit = HASHERS.acquire().await;
        let hashed = tokio::task::spawn_blocking(move || hash.hash(&password))
            .await
            .unwrap_or(Err("cannot be hashed"));
        let hashed = hashed.map_err(|why| backend::Error::invalid_value(field, why.to_owned()))?;
        draft
            .change
            .put(field, Update::Set(Some(Scalar::Text(hashed))));
    }
    Ok(())
}

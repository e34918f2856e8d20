//! The way in for writes: turns, retries, the commit, the cache and the log.

use std::collections::HashSet;
use std::ops::{Deref, DerefMut};

use serde_json::Map;
use tracing::Instrument;

use super::assemble::LoadedResource;
use super::failure::{Failure, Outcome};
use super::locks::HeldLocks;
use super::operation::Operation;
use super::read::{CachedResponse, View};
use super::{Caller, Engine, GroupPatch};
use crate::backend::{self, LockKey, QueuePermit};
use crate::record::{FieldId, Key, Members, RecordRef, ResourceTypeId};
use crate::scim::bulk::Method;
use crate::scim::input::Submission;
use crate::scim::patch::Patch;
use crate::scim::projection::Selection;
use crate::scim::version::Precondition;
use crate::scim::{Error, ErrorKind, Json, Meta};
use crate::store::provisioning_log::Entry;
use crate::store::state::ResourceState;

/// For a deadlock, or a generated name that turns out to be taken outside the tenant's scope.
const ATTEMPTS: usize = 6;

#[derive(Debug, Clone)]
pub struct Write {
    pub method: Method,
    pub type_id: ResourceTypeId,
    /// Empty for a POST.
    pub id: String,
    pub body: Map<String, Json>,
    pub precondition: Precondition,
    /// What to show of the result, or `None` if nobody will read it.
    pub selection: Option<Selection>,
    /// The only attributes and sub-attributes that may change, for a user who edits their own account.
    pub only: Option<Vec<(usize, Option<usize>)>>,
    /// Refuses what would otherwise be dropped, for a person who is there to mend it.
    pub is_strict: bool,
    /// The gateways that it has passed.
    pub via: String,
}

#[derive(Debug, Clone, Default)]
pub struct Written {
    pub status: u16,
    pub id: String,
    pub location: String,
    pub version: Option<String>,
    pub response: Option<CachedResponse>,
}

impl Write {
    pub fn new(method: Method, type_id: ResourceTypeId, id: &str, body: Map<String, Json>) -> Self {
        Self {
            method,
            type_id,
            id: id.to_owned(),
            body,
            precondition: Precondition::default(),
            selection: None,
            only: None,
            is_strict: false,
            via: String::new(),
        }
    }
}

pub enum Action {
    Create(Submission),
    Replace(Submission),
    Patch(Patch),
    Delete,
}

/// What outlasts an attempt.
#[derive(Default)]
pub struct WriteReport {
    pub changed: Vec<String>,
    pub dropped: Vec<String>,
    /// For a tenant that logs values.
    pub values: Map<String, Json>,
    /// Generated values that the backend refused as duplicates.
    pub taken: HashSet<(FieldId, String)>,
    /// Whether a resource may have come or gone.
    pub moves_population: bool,
}

/// One attempt at a write.
pub struct WriteAttempt<'a> {
    work: Operation<'a>,
    turns: &'a HeldLocks<'a>,
    pub write: &'a Write,
    /// How much of the members the response shows, or `None` if there is no response to show.
    pub shown: Option<Members>,
    pub trail: &'a mut WriteReport,
    /// The generated values that this attempt has chosen.
    pub chosen: Vec<(FieldId, String)>,
    /// Notes as they were, to be put back if the backend's change is undone.
    replaced_notes: Vec<(Key, Option<ResourceState>)>,
}

impl Engine {
    /// Run it to its end, in a task of its own if the caller may go away.
    pub async fn write(&self, caller: &Caller, write: &Write) -> Result<Written, Error> {
        let mut trail = WriteReport::default();
        let span = tracing::info_span!(
            "write",
            tenant = self.tenant,
            request_id = caller.request_id
        );
        let outcome = self.to_scim_result(
            caller,
            Some(write.type_id),
            self.perform(caller, write, &mut trail)
                .instrument(span)
                .await,
        );
        let (resource_id, status, reason) = match &outcome {
            Ok(written) => (written.id.clone(), written.status, String::new()),
            Err(error) => (
                crate::text::excerpt(&write.id).to_owned(),
                error.kind.status(),
                error.detail.clone(),
            ),
        };
        let action = match write.method {
            Method::Post => "create",
            Method::Put => "replace",
            Method::Patch => "patch",
            Method::Delete => "delete",
        };
        let (
            resource_type,
            WriteReport {
                changed,
                dropped,
                values,
                ..
            },
        ) = (self.mapping.layouts[write.type_id].name.clone(), trail);
        self.record(
            caller,
            Entry {
                resource_type,
                resource_id,
                changed,
                dropped,
                values,
                status,
                reason,
                ..self.entry(caller, action)
            },
        );
        outcome
    }

    async fn perform(
        &self,
        caller: &Caller,
        write: &Write,
        trail: &mut WriteReport,
    ) -> Outcome<Written> {
        if !caller.may_write {
            return Err(ErrorKind::Forbidden
                .with_detail("This credential may only read.")
                .into());
        }
        let mapping = &self.mapping.resources[write.type_id];
        let action = match write.method {
            Method::Post => Action::Create(Submission::read(&mapping.resource_type, &write.body)?),
            Method::Put => Action::Replace(Submission::read(&mapping.resource_type, &write.body)?),
            Method::Patch => Action::Patch(Patch::read(&mapping.resource_type, &write.body)?),
            Method::Delete => Action::Delete,
        };
        let view = write
            .selection
            .as_ref()
            .filter(|selection| self.answers_with_resource(write, selection));
        let view = view.map(|selection| View::new(mapping, selection));
        let place = self.bulkhead.enter()?;
        let turns = HeldLocks::new(&self.lock_manager);
        // Before a session is taken, so that a crowd on one group waits without holding any.
        if !write.id.is_empty() && !caller.is_dry_run {
            turns
                .lock(&format!("{} {}", write.type_id.0, write.id))
                .await?;
        }
        let shown = view.as_ref().map(View::members).or(mapping
            .memberships()
            .next()
            .is_none()
            .then_some(Members::None));
        let attempt = Box::pin(self.attempt(caller, &place, &turns, write, &action, shown, trail));
        let outcome = turns
            .renew_during(self.with_outbox(caller, write, attempt))
            .await;
        // Also when nothing changed: this may repeat a request whose replica died before it got here.
        if !caller.is_dry_run {
            self.cache.invalidate(trail.moves_population).await;
        }
        // A write that may still land keeps its turns until they run out.
        if !outcome
            .as_ref()
            .is_err_and(|failure| failure.fault() == Some(&backend::ErrorKind::OutcomeUnknown))
        {
            turns.release().await;
        }
        let item = outcome?;
        let id = item
            .as_ref()
            .map_or(write.id.as_str(), LoadedResource::id)
            .to_owned();
        let version = item.as_ref().and_then(|item| item.meta(Meta::VERSION));
        let answer = view
            .zip(item.as_ref())
            .map(|(view, item)| CachedResponse::new(1, version, &view.show(item)))
            .transpose()?;
        let status = match (write.method, &write.selection, &answer) {
            (Method::Post, ..) => 201,
            (Method::Delete, ..) | (_, Some(_), None) => 204,
            _ => 200,
        };
        let location = self.mapping.location(&self.base_url, write.type_id, &id);
        Ok(Written {
            status,
            location,
            version: version.map(str::to_owned),
            id,
            response: answer,
        })
    }

    fn answers_with_resource(&self, write: &Write, selection: &Selection) -> bool {
        let has_members = self.mapping.resources[write.type_id]
            .memberships()
            .next()
            .is_some();
        // RFC 7644 §3.5.2: a PATCH that asks for `attributes` gets them.
        let is_quiet = has_members
            && self.limits.compat.group_patch == GroupPatch::Empty
            && selection.attributes.is_empty();
        write.method != Method::Delete && !(write.method == Method::Patch && is_quiet)
    }

    #[expect(
        clippy::too_many_arguments,
        reason = "they are the parts of a `Writer`, which each attempt makes anew"
    )]
    async fn attempt(
        &self,
        caller: &Caller,
        place: &QueuePermit<'_>,
        turns: &HeldLocks<'_>,
        write: &Write,
        action: &Action,
        shown: Option<Members>,
        trail: &mut WriteReport,
    ) -> Outcome<Option<LoadedResource>> {
        let mut attempts = 1;
        loop {
            let work = Operation::open(self, caller, place).await?;
            let mut writer = WriteAttempt {
                work,
                turns,
                write,
                shown: shown.clone(),
                trail,
                chosen: Vec::new(),
                replaced_notes: Vec::new(),
            };
            let outcome = writer.run(action).await;
            let Err(failure) = &outcome else {
                return outcome;
            };
            writer.undo(failure).await;
            if attempts == ATTEMPTS || !writer.learns_from(failure) {
                return outcome;
            }
            attempts += 1;
        }
    }
}

impl WriteAttempt<'_> {
    async fn run(&mut self, action: &Action) -> Outcome<Option<LoadedResource>> {
        if self.may_relink(action) {
            self.take_turn_on_links().await?;
        }
        match action {
            Action::Create(submission) => self.create(submission).await,
            Action::Replace(_) | Action::Patch(_) => self.update(action).await,
            Action::Delete => self.delete().await.map(|()| None),
        }
    }

    pub async fn lock(&mut self, mut turns: Vec<LockKey>) -> Outcome<()> {
        // One order for all writers, so that none waits for another that waits for it.
        turns.sort();
        turns.dedup();
        if self.engine.bulkhead.backend().has_locks() || self.caller.is_dry_run {
            return Ok(self.session.lock(&turns).await?);
        }
        for turn in &turns {
            // By name, since replicas may run different versions of the mapping.
            let name = match turn {
                LockKey::Links => "links".to_owned(),
                LockKey::Record(RecordRef { type_id, key }) => {
                    format!("{}/{key}", self.name(*type_id))
                }
                LockKey::Value(type_id, field, value) => {
                    format!(
                        "{}.{}={value}",
                        self.name(*type_id),
                        self.mapping.layouts[*type_id].fields[*field].name
                    )
                }
            };
            self.turns.take(&name).await?;
        }
        Ok(self.session.lock(&turns).await?)
    }

    pub fn confirm_turns(&self) -> Outcome<()> {
        self.turns.confirm()
    }

    /// The resource that the request names, read from the backend once it is this write's turn.
    pub async fn target(&mut self, members: Members) -> Outcome<LoadedResource> {
        let Write {
            type_id,
            id,
            precondition,
            ..
        } = self.write;
        let members = if precondition.is_set() {
            Members::All
        } else {
            members
        };
        // A rename may move the key while this write waits for its turn.
        let mut tried: Vec<Key> = Vec::new();
        loop {
            let keys: Vec<Key> = self
                .keys_of(*type_id, &[id])
                .await?
                .into_keys()
                .filter(|key| !tried.contains(key))
                .collect();
            if keys.is_empty() {
                return Err(self.engine.not_found(*type_id, id));
            }
            self.lock(
                keys.iter()
                    .map(|key| {
                        LockKey::Record(RecordRef {
                            type_id: *type_id,
                            key: key.clone(),
                        })
                    })
                    .collect(),
            )
            .await?;
            if let Some(item) = self
                .fetch(*type_id, &keys, &members)
                .await?
                .into_iter()
                .find(|item| item.id() == id)
            {
                precondition.check(item.meta(Meta::VERSION))?;
                return Ok(item);
            }
            tried.extend(keys);
        }
    }

    /// Replaces a record's note, ahead of the commit.
    pub async fn put_resource_state(
        &mut self,
        key: &Key,
        old: Option<&ResourceState>,
        new: &ResourceState,
        intent: Option<&str>,
    ) -> Outcome<()> {
        self.replaced_notes.push((key.clone(), old.cloned()));
        self.store_note(key, Some(new), intent).await
    }

    pub async fn store_note(
        &mut self,
        key: &Key,
        note: Option<&ResourceState>,
        intent: Option<&str>,
    ) -> Outcome<()> {
        let (tenant_store, type_id) = (&self.engine.tenant_store, self.write.type_id);
        match note {
            _ if self.caller.is_dry_run => self
                .caller
                .recorder
                .note(&"(state store) update the resource's note"),
            Some(note) => {
                tenant_store
                    .put_resource_state(
                        self.name(type_id),
                        key,
                        note,
                        &self.resource(type_id).index_entries(&note.attributes),
                        intent,
                    )
                    .await?
            }
            None => {
                tenant_store
                    .delete_resource_state(self.name(type_id), key)
                    .await?
            }
        }
        Ok(())
    }

    pub async fn commit(&mut self) -> Outcome<()> {
        self.session.commit().await?;
        self.replaced_notes.clear();
        Ok(())
    }

    async fn undo(&mut self, failure: &Failure) {
        // Notes first, while the turns are still ours. They stay if the backend may have the change after all.
        if failure.fault() != Some(&backend::ErrorKind::OutcomeUnknown) {
            while let Some((key, note)) = self.replaced_notes.pop() {
                if let Err(failure) = self.store_note(&key, note.as_ref(), None).await {
                    tracing::error!(%key, ?failure, "a change to the state store could not be undone");
                }
            }
        }
        self.session.rollback().await;
    }

    /// Whether another attempt could end differently.
    fn learns_from(&mut self, failure: &Failure) -> bool {
        let Failure::Backend(error) = failure else {
            return false;
        };
        let is_at_fault =
            |(field, _): &(FieldId, String)| error.cell.is_none_or(|cell| cell.field == *field);
        match error.kind {
            backend::ErrorKind::Contended => true,
            backend::ErrorKind::Duplicate => {
                self.chosen
                    .drain(..)
                    .filter(is_at_fault)
                    .filter(|value| self.trail.taken.insert(value.clone()))
                    .count()
                    > 0
            }
            _ => false,
        }
    }
}

impl<'a> Deref for WriteAttempt<'a> {
    type Target = Operation<'a>;

    fn deref(&self) -> &Operation<'a> {
        &self.work
    }
}

impl<'a> DerefMut for WriteAttempt<'a> {
    fn deref_mut(&mut self) -> &mut Operation<'a> {
        &mut self.work
    }
}

//! Creating, changing and deleting records. Each step leaves behind the one that undoes it, and a step whose answer
//! is lost is looked into, never sent again.

use std::sync::Arc;
use std::time::Duration;

use super::edit::Edit;
use super::fetch::Document;
use super::links::as_key;
use super::proof::Trace;
use super::request::Values;
use super::{HttpSession, Model};
use crate::backend::{Error, ErrorKind};
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{Change, FieldId, Key, Layout, ResourceTypeId, Scalar, Update};
use crate::text::fold;

/// An undo is worth a longer wait than a request.
const PATIENCE_TO_UNDO: Duration = Duration::from_secs(30);

pub const STILL_A_MEMBER: &str =
    "the API accepted a member's removal, but still shows them; see `errors`";

/// An edit, and the field that it is for: one of the record's own kind, or of its groups'.
#[derive(Debug, Clone)]
pub struct Entry {
    pub type_id: ResourceTypeId,
    pub field: FieldId,
    pub edit: Edit,
}

#[derive(Debug)]
pub enum Undo {
    Delete(ResourceTypeId, Arc<Document>),
    Update(ResourceTypeId, Key, Vec<Entry>),
    Set(ResourceTypeId, Key, FieldId, Option<Scalar>),
    Members(ResourceTypeId, Key, FieldId, Edit),
    /// Nothing can take this back.
    Impossible(&'static str),
}

const PASSWORD: Undo = Undo::Impossible("a new password");

/// A change, by the calls that make it.
#[derive(Default)]
struct Plan {
    body: Vec<Entry>,
    members: Vec<(FieldId, Edit)>,
    /// Secrets come last, since they cannot be undone.
    own_calls: Vec<(FieldId, Option<Scalar>)>,
}

pub fn unsupported(what: &'static str) -> Error {
    ErrorKind::Unsupported(what).with_cause(format!("the mapping has no call to {what}"))
}

impl Model {
    /// The calls under `set` that are for this value.
    fn setters(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        value: Option<&Scalar>,
    ) -> Vec<&Call> {
        let text = value.map(Scalar::text).unwrap_or_default();
        self.apis[type_id].fields[field]
            .set
            .iter()
            .filter(|call| call.when.is_empty() || call.when.iter().any(|when| *when == text))
            .collect()
    }

    /// The record's key, and each single value by its field's name.
    fn values(&self, type_id: ResourceTypeId, id: Option<Scalar>, node: &Node) -> Values {
        let mut values = Values::default().with("id", id);
        for (field, layout) in self.layouts[type_id].fields.iter_enumerated() {
            let value = self.apis[type_id].value(field, node);
            values.secrets.extend(
                value
                    .iter()
                    .filter(|_| layout.secret)
                    .map(|value| value.text().into_owned()),
            );
            values = values.with(&layout.name, value);
        }
        values
    }
}

impl HttpSession {
    /// All that can be refused without the API is, before the first write.
    async fn plan(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
        is_new: bool,
    ) -> Result<Plan, Error> {
        let (model, mut plan) = (Arc::clone(&self.model), Plan::default());
        let (api, layouts) = (&model.apis[type_id], &model.layouts[type_id].fields);
        for (field, update) in change.updates.iter().cloned() {
            let edit = match update {
                Update::Set(value) => Edit::Set(value),
                Update::Rows(edits) => Edit::Rows(edits),
                Update::Links { add, remove } => {
                    self.link_edit(type_id, field, &add, &remove).await?
                }
            };
            match (&api.fields[field].location, edit) {
                (FieldLocation::Members(_) | FieldLocation::Calls(_), edit) => {
                    plan.members.push((field, edit))
                }
                (_, Edit::Set(value)) if !api.fields[field].set.is_empty() => {
                    if !is_new && model.setters(type_id, field, value.as_ref()).is_empty() {
                        return Err(unsupported("store that value").at(field));
                    }
                    plan.own_calls.push((field, value));
                }
                _ if !is_new && !api.changes(field) && api.update.is_empty() => {
                    return Err(unsupported("change these records"));
                }
                _ if !is_new && !api.changes(field) => {
                    return Err(unsupported("change the value").at(field));
                }
                (_, edit) => plan.body.push(Entry {
                    type_id,
                    field,
                    edit,
                }),
            }
        }
        plan.own_calls
            .sort_by_key(|(field, _)| layouts[*field].write_only);
        Ok(plan)
    }

    pub(super) async fn create_record(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let api = &model.apis[type_id];
        let (first, rest) = api
            .create
            .split_first()
            .ok_or_else(|| unsupported("create these records"))?;
        let (plan, mut node) = (
            self.plan(type_id, change, true).await?,
            api.language.blank(),
        );
        plan.body
            .iter()
            .try_for_each(|entry| api.edit(&mut node, entry.field, &entry.edit).map(drop))?;
        let own_key = change.value(Layout::KEY);
        if let Some(key) = own_key {
            self.refuse_taken_key(type_id, key).await?;
        }
        self.refuse_names_of_outsiders(type_id, &node).await?;
        let values = |id: Option<Scalar>| Values {
            record: Some(node.clone()),
            ..model.values(type_id, id, &node)
        };
        let (id, doubt) = match self.send(first, &values(own_key.cloned())).await {
            Ok(None) => return Ok(own_key.map_or(Key(String::new()), as_key)),
            Ok(Some(reply)) => {
                let id = model.new_id(type_id, first, &reply).or(own_key.cloned());
                // Known now, so that it can be deleted even if no read should succeed.
                let sure = id
                    .clone()
                    .filter(|id| model.is_sure_of(type_id, first, &reply, id));
                self.undo.extend(
                    sure.map(|id| Undo::Delete(type_id, Document::of(id, node.clone()).into())),
                );
                (id, None)
            }
            Err(error) if error.kind == ErrorKind::OutcomeUnknown => {
                (own_key.cloned(), Some(error))
            }
            Err(error) if error.kind == ErrorKind::NotFound => {
                return Err(ErrorKind::InvalidResponse.with_cause(error.cause));
            }
            Err(error) => return Err(error),
        };
        let is_sure = matches!(self.undo.last(), Some(Undo::Delete(..)));
        let made = match self.find_new(type_id, id.as_ref(), is_sure, &node).await {
            Ok(Some(made)) => made,
            Err(error) if is_sure => return Err(error),
            _ => {
                let lost = || {
                    ErrorKind::OutcomeUnknown
                        .with_cause("the new record cannot be found; see `id` of `create`")
                };
                return Err(doubt.unwrap_or_else(lost));
            }
        };
        self.undo
            .extend((!is_sure).then(|| Undo::Delete(type_id, Arc::clone(&made))));
        for call in rest {
            self.send(call, &values(Some(made.id.clone())))
                .await
                .map_err(undoable)?;
            self.forget(type_id, &made.key);
        }
        self.finish(type_id, &made.key, plan)
            .await
            .map_err(undoable)?;
        // Deleting the record takes back all that was done to it, though not what was done to its members.
        self.undo
            .retain(|step| !matches!(step, Undo::Set(..) | Undo::Impossible(_)));
        Ok(made.key.clone())
    }

    pub(super) async fn change_record(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<Key, Error> {
        let mut plan = self.plan(type_id, change, false).await?;
        let new_key = change
            .value(Layout::KEY)
            .map(as_key)
            .filter(|new| new != key);
        let mut members = Vec::new();
        if let Some(new) = change.value(Layout::KEY).filter(|_| new_key.is_some()) {
            if fold(&new.text()) != fold(&key.0) {
                self.refuse_taken_key(type_id, new).await?;
            }
            members = self.members_that_name(type_id, key).await?;
        }
        self.update(type_id, key, std::mem::take(&mut plan.body))
            .await?;
        let new_key = new_key.filter(|_| !self.recorder.is_dry_run());
        if let Some(new) = &new_key {
            self.rename_in_members(type_id, members, key, new).await?;
        }
        let key = new_key.unwrap_or_else(|| key.clone());
        self.finish(type_id, &key, plan).await.map(|()| key)
    }

    async fn finish(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        plan: Plan,
    ) -> Result<(), Error> {
        for (field, edit) in plan.members {
            self.change_members(type_id, key, field, edit).await?;
        }
        for (field, value) in plan.own_calls {
            self.set(type_id, key, field, value).await?;
        }
        Ok(())
    }

    pub(super) async fn existing(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Arc<Document>, Error> {
        self.any_document(type_id, key)
            .await?
            .ok_or_else(|| ErrorKind::NotFound.with_cause("the record has gone"))
    }

    /// As `get` gives it, since a list may leave out fields that an update would then erase.
    async fn whole(&mut self, type_id: ResourceTypeId, key: &Key) -> Result<Arc<Document>, Error> {
        if self.model.apis[type_id].get.is_some() && self.existing(type_id, key).await?.is_listed {
            self.forget(type_id, key);
        }
        self.existing(type_id, key).await
    }

    /// Sends the edits with the record's `update` calls.
    pub(super) async fn update(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        entries: Vec<Entry>,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        if entries.is_empty() {
            return Ok(());
        }
        let (api, before) = (&model.apis[type_id], self.whole(type_id, key).await?);
        let is_secret = |entry: &Entry| model.layouts[entry.type_id].fields[entry.field].write_only;
        let (mut whole, mut inverse) = (before.node.clone(), Vec::new());
        for entry in &entries {
            let undoing = model.apis[entry.type_id].edit(&mut whole, entry.field, &entry.edit)?;
            inverse.extend(
                undoing
                    .filter(|_| !is_secret(entry))
                    .map(|edit| Entry { edit, ..*entry }),
            );
        }
        let has_secret = entries.iter().any(is_secret);
        if inverse.is_empty() && !has_secret {
            return Ok(());
        }
        let new_key = api
            .value(Layout::KEY, &whole)
            .map_or_else(|| key.clone(), |id| as_key(&id));
        let mut values = model.values(type_id, Some(before.id.clone()), &whole);
        let is_cleared =
            |entry: &&Entry| entry.type_id == type_id && matches!(entry.edit, Edit::Set(None));
        values.cleared.extend(
            entries
                .iter()
                .filter(is_cleared)
                .map(|it| model.layouts[type_id].fields[it.field].name.clone()),
        );
        for path in &api.omit {
            if path.items(&whole) == path.items(&before.node) {
                path.put(&mut whole, Put::Nothing);
            }
        }
        let mut changes = whole.clone();
        changes.keep_only(
            &entries
                .iter()
                .filter_map(|entry| model.apis[entry.type_id].path(entry.field))
                .collect::<Vec<&Path>>(),
        );
        let mut undo = Some(Undo::Update(type_id, new_key.clone(), inverse));
        let calls = Some(&api.update)
            .filter(|calls| !calls.is_empty())
            .ok_or_else(|| unsupported("change these records"))?;
        // A secret cannot be looked at, but it goes in the same call as what can.
        let shown: Vec<&Entry> = entries.iter().filter(|entry| !is_secret(entry)).collect();
        for (at, call) in calls.iter().enumerate() {
            values.record = Some(if call.sends_whole {
                whole.clone()
            } else {
                changes.clone()
            });
            let sent = self.send_to(type_id, key, call, &values).await;
            self.forget(type_id, &new_key);
            match sent {
                Err(error) if error.kind == ErrorKind::OutcomeUnknown => {
                    let enough = if at == 0 && calls.len() > 1 {
                        Trace::Some
                    } else {
                        Trace::Whole
                    };
                    if shown.is_empty()
                        || self.trace(type_id, &new_key, &before, &shown, enough).await < enough
                    {
                        return Err(error);
                    }
                }
                sent => sent?,
            }
            self.undo.extend(undo.take());
        }
        self.undo.extend(has_secret.then_some(PASSWORD));
        self.see_changed(type_id, &new_key, &before, &shown).await
    }

    /// Waits for an API that lags, so that neither the answer nor the cache gets the record as it was.
    async fn see_changed(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        before: &Document,
        shown: &[&Entry],
    ) -> Result<(), Error> {
        if shown.is_empty() || self.recorder.is_dry_run() {
            return Ok(());
        }
        let removal = |entry: &&Entry| match &entry.edit {
            Edit::Keys { remove, .. } if !remove.is_empty() => Some(Entry {
                edit: Edit::Keys {
                    add: Vec::new(),
                    remove: remove.clone(),
                },
                ..**entry
            }),
            _ => None,
        };
        let removals: Vec<Entry> = shown.iter().filter_map(removal).collect();
        let is_whole = self.trace(type_id, key, before, shown, Trace::Some).await == Trace::Whole;
        if is_whole
            || removals.is_empty()
            || self
                .trace(
                    type_id,
                    key,
                    before,
                    &Vec::from_iter(&removals),
                    Trace::Whole,
                )
                .await
                == Trace::Whole
        {
            return Ok(());
        }
        Err(self.disbelieve(STILL_A_MEMBER))
    }

    /// Gives a field its value by the calls of its own.
    async fn set(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        value: Option<Scalar>,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (document, layout) = (
            self.existing(type_id, key).await?,
            &model.layouts[type_id].fields[field],
        );
        let old = model.apis[type_id].value(field, &*self.detailed(type_id, &document).await?);
        if !layout.write_only && old.as_ref().map(Scalar::text) == value.as_ref().map(Scalar::text)
        {
            return Ok(());
        }
        let mut values = model
            .values(type_id, Some(document.id.clone()), &document.node)
            .preferring("value", value.clone());
        values.secrets.extend(
            value
                .iter()
                .filter(|_| layout.secret)
                .map(|value| value.text().into_owned()),
        );
        let mut undo = Some(if layout.write_only {
            PASSWORD
        } else {
            Undo::Set(type_id, key.clone(), field, old)
        });
        let calls =
            Some(model.setters(type_id, field, value.as_ref())).filter(|calls| !calls.is_empty());
        let wanted = Entry {
            type_id,
            field,
            edit: Edit::Set(value),
        };
        let shown = Vec::from_iter(Some(&wanted).filter(|_| !layout.write_only));
        for call in calls.ok_or_else(|| unsupported("store that value").at(field))? {
            match self.send_to(type_id, key, call, &values).await {
                Err(error)
                    if error.kind == ErrorKind::OutcomeUnknown
                        && !layout.write_only
                        && self
                            .trace(type_id, key, &document, &shown, Trace::Whole)
                            .await
                            == Trace::Whole => {}
                sent => sent.map_err(|error| Error {
                    cell: error.cell.or(Some(field.into())),
                    ..error
                })?,
            }
            self.undo.extend(undo.take());
        }
        self.see_changed(type_id, key, &document, &shown).await
    }

    pub(super) async fn delete_record(
        &mut self,
        type_id: ResourceTypeId,
        document: &Document,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (calls, values) = (
            &model.apis[type_id].delete,
            model.values(type_id, Some(document.id.clone()), &document.node),
        );
        for call in Some(calls)
            .filter(|calls| !calls.is_empty())
            .ok_or_else(|| unsupported("delete these records"))?
        {
            let sent = self.send_to(type_id, &document.key, call, &values).await;
            // Once the delete may be under way, giving memberships back could leave them without their member.
            if sent
                .as_ref()
                .err()
                .is_none_or(|error| error.kind == ErrorKind::OutcomeUnknown)
            {
                self.undo = Vec::from_iter(
                    sent.is_ok()
                        .then_some(Undo::Impossible("the first calls of a delete")),
                );
            }
            sent?;
        }
        self.undo.clear();
        self.see_gone(type_id, &document.key).await
    }

    pub(super) async fn take_back(&mut self) {
        self.patience = PATIENCE_TO_UNDO;
        self.shelves.fill_with(Default::default);
        for step in std::mem::take(&mut self.undo).into_iter().rev() {
            let outcome =
                match &step {
                    Undo::Delete(type_id, document) => self.delete_record(*type_id, document).await,
                    Undo::Update(type_id, key, entries) => {
                        self.update(*type_id, key, entries.clone()).await
                    }
                    Undo::Set(type_id, key, field, value) => {
                        self.set(*type_id, key, *field, value.clone()).await
                    }
                    Undo::Members(type_id, key, field, edit) => {
                        self.change_members(*type_id, key, *field, edit.clone())
                            .await
                    }
                    Undo::Impossible(what) => Err(ErrorKind::InvalidResponse
                        .with_cause(format!("{what} cannot be taken back"))),
                };
            if let Err(error) = outcome {
                tracing::error!(?step, %error, "a request failed halfway, and this step of undoing it failed too");
            }
        }
        self.undo.clear();
    }
}

/// Once the new record is known it can be deleted, so a later call's fate no longer leaves the outcome in doubt.
fn undoable(error: Error) -> Error {
    if error.kind == ErrorKind::OutcomeUnknown {
        Error {
            kind: ErrorKind::Unavailable,
            ..error
        }
    } else {
        error
    }
}

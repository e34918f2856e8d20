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
use crate::backend::{Error, Fault};
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Call, Home};
use crate::record::{Change, FieldId, Key, Kind, Layout, Scalar, Update};
use crate::text::fold;

/// An undo is worth a longer wait than a request.
const PATIENCE_TO_UNDO: Duration = Duration::from_secs(30);

pub const STILL_A_MEMBER: &str =
    "the API accepted a member's removal, but still shows them; see `errors`";

/// An edit, and the field that it is for: one of the record's own kind, or of its groups'.
#[derive(Debug, Clone)]
pub struct Entry {
    pub kind: Kind,
    pub field: FieldId,
    pub edit: Edit,
}

#[derive(Debug)]
pub enum Undo {
    Delete(Kind, Arc<Document>),
    Update(Kind, Key, Vec<Entry>),
    Set(Kind, Key, FieldId, Option<Scalar>),
    Members(Kind, Key, FieldId, Edit),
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
    Fault::Unsupported(what).because(format!("the mapping has no call to {what}"))
}

impl Model {
    /// The calls under `set` that are for this value.
    fn setters(&self, kind: Kind, field: FieldId, value: Option<&Scalar>) -> Vec<&Call> {
        let text = value.map(Scalar::text).unwrap_or_default();
        self.apis[kind].fields[field]
            .set
            .iter()
            .filter(|call| call.when.is_empty() || call.when.iter().any(|when| *when == text))
            .collect()
    }

    /// The record's key, and each single value by its field's name.
    fn values(&self, kind: Kind, id: Option<Scalar>, node: &Node) -> Values {
        let mut values = Values::default().with("id", id);
        for (field, layout) in self.layouts[kind].fields.iter().enumerate() {
            let value = self.apis[kind].value(field, node);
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
    async fn plan(&mut self, kind: Kind, change: &Change, is_new: bool) -> Result<Plan, Error> {
        let (model, mut plan) = (Arc::clone(&self.model), Plan::default());
        let (api, layouts) = (&model.apis[kind], &model.layouts[kind].fields);
        for (field, update) in change.updates.iter().cloned() {
            let edit = match update {
                Update::Set(value) => Edit::Set(value),
                Update::Rows(edits) => Edit::Rows(edits),
                Update::Links { add, remove } => self.link_edit(kind, field, &add, &remove).await?,
            };
            match (&api.fields[field].home, edit) {
                (Home::Members(_) | Home::Calls(_), edit) => plan.members.push((field, edit)),
                (_, Edit::Set(value)) if !api.fields[field].set.is_empty() => {
                    if !is_new && model.setters(kind, field, value.as_ref()).is_empty() {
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
                (_, edit) => plan.body.push(Entry { kind, field, edit }),
            }
        }
        plan.own_calls
            .sort_by_key(|(field, _)| layouts[*field].write_only);
        Ok(plan)
    }

    pub(super) async fn create_record(
        &mut self,
        kind: Kind,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let api = &model.apis[kind];
        let (first, rest) = api
            .create
            .split_first()
            .ok_or_else(|| unsupported("create these records"))?;
        let (plan, mut node) = (self.plan(kind, change, true).await?, api.language.blank());
        plan.body
            .iter()
            .try_for_each(|entry| api.edit(&mut node, entry.field, &entry.edit).map(drop))?;
        let own_key = change.value(Layout::KEY);
        if let Some(key) = own_key {
            self.refuse_taken_key(kind, key).await?;
        }
        self.refuse_names_of_outsiders(kind, &node).await?;
        let values = |id: Option<Scalar>| Values {
            record: Some(node.clone()),
            ..model.values(kind, id, &node)
        };
        let (id, doubt) = match self.send(first, &values(own_key.cloned())).await {
            Ok(None) => return Ok(own_key.map_or(Key(String::new()), as_key)),
            Ok(Some(reply)) => {
                let id = model.new_id(kind, first, &reply).or(own_key.cloned());
                // Known now, so that it can be deleted even if no read should succeed.
                let sure = id
                    .clone()
                    .filter(|id| model.is_sure_of(kind, first, &reply, id));
                self.undo.extend(
                    sure.map(|id| Undo::Delete(kind, Document::of(id, node.clone()).into())),
                );
                (id, None)
            }
            Err(error) if error.fault == Fault::OutcomeUnknown => (own_key.cloned(), Some(error)),
            Err(error) if error.fault == Fault::NotFound => {
                return Err(Fault::Garbled.because(error.cause));
            }
            Err(error) => return Err(error),
        };
        let is_sure = matches!(self.undo.last(), Some(Undo::Delete(..)));
        let made = match self.find_new(kind, id.as_ref(), is_sure, &node).await {
            Ok(Some(made)) => made,
            Err(error) if is_sure => return Err(error),
            _ => {
                let lost = || {
                    Fault::OutcomeUnknown
                        .because("the new record cannot be found; see `id` of `create`")
                };
                return Err(doubt.unwrap_or_else(lost));
            }
        };
        self.undo
            .extend((!is_sure).then(|| Undo::Delete(kind, Arc::clone(&made))));
        for call in rest {
            self.send(call, &values(Some(made.id.clone())))
                .await
                .map_err(undoable)?;
            self.forget(kind, &made.key);
        }
        self.finish(kind, &made.key, plan).await.map_err(undoable)?;
        // Deleting the record takes back all that was done to it, though not what was done to its members.
        self.undo
            .retain(|step| !matches!(step, Undo::Set(..) | Undo::Impossible(_)));
        Ok(made.key.clone())
    }

    pub(super) async fn change_record(
        &mut self,
        kind: Kind,
        key: &Key,
        change: &Change,
    ) -> Result<Key, Error> {
        let mut plan = self.plan(kind, change, false).await?;
        let new_key = change
            .value(Layout::KEY)
            .map(as_key)
            .filter(|new| new != key);
        let mut members = Vec::new();
        if let Some(new) = change.value(Layout::KEY).filter(|_| new_key.is_some()) {
            if fold(&new.text()) != fold(&key.0) {
                self.refuse_taken_key(kind, new).await?;
            }
            members = self.members_that_name(kind, key).await?;
        }
        self.update(kind, key, std::mem::take(&mut plan.body))
            .await?;
        let new_key = new_key.filter(|_| !self.watch.rehearses());
        if let Some(new) = &new_key {
            self.rename_in_members(kind, members, key, new).await?;
        }
        let key = new_key.unwrap_or_else(|| key.clone());
        self.finish(kind, &key, plan).await.map(|()| key)
    }

    async fn finish(&mut self, kind: Kind, key: &Key, plan: Plan) -> Result<(), Error> {
        for (field, edit) in plan.members {
            self.change_members(kind, key, field, edit).await?;
        }
        for (field, value) in plan.own_calls {
            self.set(kind, key, field, value).await?;
        }
        Ok(())
    }

    pub(super) async fn existing(&mut self, kind: Kind, key: &Key) -> Result<Arc<Document>, Error> {
        self.any_document(kind, key)
            .await?
            .ok_or_else(|| Fault::NotFound.because("the record has gone"))
    }

    /// As `get` gives it, since a list may leave out fields that an update would then erase.
    async fn whole(&mut self, kind: Kind, key: &Key) -> Result<Arc<Document>, Error> {
        if self.model.apis[kind].get.is_some() && self.existing(kind, key).await?.is_listed {
            self.forget(kind, key);
        }
        self.existing(kind, key).await
    }

    /// Sends the edits with the record's `update` calls.
    pub(super) async fn update(
        &mut self,
        kind: Kind,
        key: &Key,
        entries: Vec<Entry>,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        if entries.is_empty() {
            return Ok(());
        }
        let (api, before) = (&model.apis[kind], self.whole(kind, key).await?);
        let is_secret = |entry: &Entry| model.layouts[entry.kind].fields[entry.field].write_only;
        let (mut whole, mut inverse) = (before.node.clone(), Vec::new());
        for entry in &entries {
            let undoing = model.apis[entry.kind].edit(&mut whole, entry.field, &entry.edit)?;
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
        let mut values = model.values(kind, Some(before.id.clone()), &whole);
        let is_cleared =
            |entry: &&Entry| entry.kind == kind && matches!(entry.edit, Edit::Set(None));
        values.cleared.extend(
            entries
                .iter()
                .filter(is_cleared)
                .map(|it| model.layouts[kind].fields[it.field].name.clone()),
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
                .filter_map(|entry| model.apis[entry.kind].path(entry.field))
                .collect::<Vec<&Path>>(),
        );
        let mut undo = Some(Undo::Update(kind, new_key.clone(), inverse));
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
            let sent = self.send_to(kind, key, call, &values).await;
            self.forget(kind, &new_key);
            match sent {
                Err(error) if error.fault == Fault::OutcomeUnknown => {
                    let enough = if at == 0 && calls.len() > 1 {
                        Trace::Some
                    } else {
                        Trace::Whole
                    };
                    if shown.is_empty()
                        || self.trace(kind, &new_key, &before, &shown, enough).await < enough
                    {
                        return Err(error);
                    }
                }
                sent => sent?,
            }
            self.undo.extend(undo.take());
        }
        self.undo.extend(has_secret.then_some(PASSWORD));
        self.see_changed(kind, &new_key, &before, &shown).await
    }

    /// Waits for an API that lags, so that neither the answer nor the cache gets the record as it was.
    async fn see_changed(
        &mut self,
        kind: Kind,
        key: &Key,
        before: &Document,
        shown: &[&Entry],
    ) -> Result<(), Error> {
        if shown.is_empty() || self.watch.rehearses() {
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
        let is_whole = self.trace(kind, key, before, shown, Trace::Some).await == Trace::Whole;
        if is_whole
            || removals.is_empty()
            || self
                .trace(kind, key, before, &Vec::from_iter(&removals), Trace::Whole)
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
        kind: Kind,
        key: &Key,
        field: FieldId,
        value: Option<Scalar>,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (document, layout) = (
            self.existing(kind, key).await?,
            &model.layouts[kind].fields[field],
        );
        let old = model.apis[kind].value(field, &*self.detailed(kind, &document).await?);
        if !layout.write_only && old.as_ref().map(Scalar::text) == value.as_ref().map(Scalar::text)
        {
            return Ok(());
        }
        let mut values = model
            .values(kind, Some(document.id.clone()), &document.node)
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
            Undo::Set(kind, key.clone(), field, old)
        });
        let calls =
            Some(model.setters(kind, field, value.as_ref())).filter(|calls| !calls.is_empty());
        let wanted = Entry {
            kind,
            field,
            edit: Edit::Set(value),
        };
        let shown = Vec::from_iter(Some(&wanted).filter(|_| !layout.write_only));
        for call in calls.ok_or_else(|| unsupported("store that value").at(field))? {
            match self.send_to(kind, key, call, &values).await {
                Err(error)
                    if error.fault == Fault::OutcomeUnknown
                        && !layout.write_only
                        && self.trace(kind, key, &document, &shown, Trace::Whole).await
                            == Trace::Whole => {}
                sent => sent.map_err(|error| Error {
                    cell: error.cell.or(Some(field.into())),
                    ..error
                })?,
            }
            self.undo.extend(undo.take());
        }
        self.see_changed(kind, key, &document, &shown).await
    }

    pub(super) async fn delete_record(
        &mut self,
        kind: Kind,
        document: &Document,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (calls, values) = (
            &model.apis[kind].delete,
            model.values(kind, Some(document.id.clone()), &document.node),
        );
        for call in Some(calls)
            .filter(|calls| !calls.is_empty())
            .ok_or_else(|| unsupported("delete these records"))?
        {
            let sent = self.send_to(kind, &document.key, call, &values).await;
            // Once the delete may be under way, giving memberships back could leave them without their member.
            if sent
                .as_ref()
                .err()
                .is_none_or(|error| error.fault == Fault::OutcomeUnknown)
            {
                self.undo = Vec::from_iter(
                    sent.is_ok()
                        .then_some(Undo::Impossible("the first calls of a delete")),
                );
            }
            sent?;
        }
        self.undo.clear();
        self.see_gone(kind, &document.key).await
    }

    pub(super) async fn take_back(&mut self) {
        self.patience = PATIENCE_TO_UNDO;
        self.shelves.fill_with(Default::default);
        for step in std::mem::take(&mut self.undo).into_iter().rev() {
            let outcome = match &step {
                Undo::Delete(kind, document) => self.delete_record(*kind, document).await,
                Undo::Update(kind, key, entries) => self.update(*kind, key, entries.clone()).await,
                Undo::Set(kind, key, field, value) => {
                    self.set(*kind, key, *field, value.clone()).await
                }
                Undo::Members(kind, key, field, edit) => {
                    self.change_members(*kind, key, *field, edit.clone()).await
                }
                Undo::Impossible(what) => {
                    Err(Fault::Garbled.because(format!("{what} cannot be taken back")))
                }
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
    if error.fault == Fault::OutcomeUnknown {
        Error {
            fault: Fault::Unavailable,
            ..error
        }
    } else {
        error
    }
}

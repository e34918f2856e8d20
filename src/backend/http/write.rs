//! Creating, changing and deleting records. Each step leaves behind the one that undoes it, and a step whose answer
//! is lost is looked into, never sent again.

use std::sync::Arc;
use std::time::Duration;

use super::edit::Edit;
use super::fetch::Document;
use super::links::as_key;
use super::naming::GLANCES;
use super::request::Values;
use super::{HttpSession, Model};
use crate::backend::{Error, Fault};
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Call, Home};
use crate::record::{Change, FieldId, Key, Kind, Layout, Scalar, Update};
use crate::text::fold;

/// An undo is worth a longer wait than a request.
const PATIENCE_TO_UNDO: Duration = Duration::from_secs(30);

/// An edit, and the field that it is for: one of the record's own kind, or of its groups'.
#[derive(Debug, Clone)]
pub struct Entry {
    pub kind: Kind,
    pub field: FieldId,
    pub edit: Edit,
}

#[derive(Debug)]
pub enum Undo {
    Delete(Kind, Key),
    Update(Kind, Key, Vec<Entry>),
    Set(Kind, Key, FieldId, Option<Scalar>),
    Members(Kind, Key, FieldId, Edit),
    /// Nothing can take it back.
    Password,
}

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
            values.secrets.extend(value.iter().filter(|_| layout.secret).map(|value| value.text().into_owned()));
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
                        return Err(unsupported("give that attribute that value"));
                    }
                    plan.own_calls.push((field, value));
                }
                _ if !is_new && !api.changes(field) => {
                    return Err(unsupported(if api.update.is_empty() {
                        "change these records"
                    } else {
                        "change that attribute"
                    }));
                }
                (_, edit) => plan.body.push(Entry { kind, field, edit }),
            }
        }
        plan.own_calls.sort_by_key(|(field, _)| layouts[*field].write_only);
        Ok(plan)
    }

    pub(super) async fn create_record(&mut self, kind: Kind, change: &Change) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let api = &model.apis[kind];
        let (first, rest) = api.create.split_first().ok_or_else(|| unsupported("create these records"))?;
        let (plan, mut node) = (self.plan(kind, change, true).await?, api.language.blank());
        plan.body.iter().try_for_each(|entry| api.edit(&mut node, entry.field, &entry.edit).map(drop))?;
        let own_key = change.value(Layout::KEY);
        if let Some(key) = own_key {
            self.refuse_taken_key(kind, key).await?;
        }
        self.refuse_names_of_outsiders(kind, &node).await?;
        let values = |id: Option<Scalar>| Values { record: Some(node.clone()), ..model.values(kind, id, &node) };
        let (id, doubt) = match self.send(first, &values(own_key.cloned())).await {
            Ok(None) => return Ok(own_key.map_or(Key(String::new()), as_key)),
            Ok(Some(reply)) => (model.new_id(kind, first, &reply).or(own_key.cloned()), None),
            Err(error) if error.fault == Fault::OutcomeUnknown => (own_key.cloned(), Some(error)),
            Err(error) if error.fault == Fault::NotFound => return Err(Fault::Garbled.because(error.cause)),
            Err(error) => return Err(error),
        };
        let made = self.find_new(kind, id.as_ref(), &node).await.ok().flatten();
        let lost = || {
            doubt.unwrap_or_else(|| {
                Fault::OutcomeUnknown.because("the new record cannot be found; see `id` of `create`")
            })
        };
        let made = made.ok_or_else(lost)?;
        self.undo.push(Undo::Delete(kind, made.key.clone()));
        for call in rest {
            self.send(call, &values(Some(made.id.clone()))).await.map_err(undoable)?;
            self.forget(kind, &made.key);
        }
        self.finish(kind, &made.key, plan).await.map_err(undoable)?;
        // Deleting the record takes back all that was done to it, though not what was done to its members.
        self.undo.retain(|step| !matches!(step, Undo::Set(..) | Undo::Password));
        Ok(made.key.clone())
    }

    pub(super) async fn change_record(&mut self, kind: Kind, key: &Key, change: &Change) -> Result<Key, Error> {
        let mut plan = self.plan(kind, change, false).await?;
        let new_key = change.value(Layout::KEY).map(as_key).filter(|new| new != key);
        let mut members = Vec::new();
        if let Some(new) = change.value(Layout::KEY).filter(|_| new_key.is_some()) {
            if fold(&new.text()) != fold(&key.0) {
                self.refuse_taken_key(kind, new).await?;
            }
            members = self.members_that_name(kind, key).await?;
        }
        self.update(kind, key, std::mem::take(&mut plan.body)).await?;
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
        self.any_document(kind, key).await?.ok_or_else(|| Fault::NotFound.because("the record has gone"))
    }

    /// Sends the edits with the record's `update` calls.
    pub(super) async fn update(&mut self, kind: Kind, key: &Key, entries: Vec<Entry>) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        if entries.is_empty() {
            return Ok(());
        }
        let (api, before) = (&model.apis[kind], self.existing(kind, key).await?);
        let is_secret = |entry: &Entry| model.layouts[entry.kind].fields[entry.field].write_only;
        let (mut whole, mut inverse) = (before.node.clone(), Vec::new());
        for entry in &entries {
            let undoing = model.apis[entry.kind].edit(&mut whole, entry.field, &entry.edit)?;
            inverse.extend(undoing.filter(|_| !is_secret(entry)).map(|edit| Entry { edit, ..*entry }));
        }
        let has_secret = entries.iter().any(is_secret);
        if inverse.is_empty() && !has_secret {
            return Ok(());
        }
        let new_key = api.value(Layout::KEY, &whole).map_or_else(|| key.clone(), |id| as_key(&id));
        let mut values = model.values(kind, Some(before.id.clone()), &whole);
        api.omit.iter().for_each(|path| path.put(&mut whole, Put::Nothing));
        let mut changes = whole.clone();
        changes.keep_only(
            &entries.iter().filter_map(|entry| model.apis[entry.kind].path(entry.field)).collect::<Vec<&Path>>(),
        );
        let mut undo = Some(Undo::Update(kind, new_key.clone(), inverse));
        for call in
            Some(&api.update).filter(|calls| !calls.is_empty()).ok_or_else(|| unsupported("change these records"))?
        {
            values.record = Some(if call.sends_whole { whole.clone() } else { changes.clone() });
            let sent = self.send(call, &values).await;
            [key, &new_key].into_iter().for_each(|key| self.forget(kind, key));
            match sent {
                Err(error) if error.fault == Fault::OutcomeUnknown => {
                    let shown: Vec<&Entry> = entries.iter().filter(|entry| !is_secret(entry)).collect();
                    // A secret cannot be looked at, but it went in the same call as what can.
                    if shown.is_empty() || !self.shows(kind, &new_key, &shown).await {
                        return Err(error);
                    }
                }
                sent => drop(sent?),
            }
            self.undo.extend(undo.take());
        }
        self.undo.extend(has_secret.then_some(Undo::Password));
        Ok(())
    }

    /// Whether the record now is as the edits would leave it.
    async fn shows(&mut self, kind: Kind, key: &Key, entries: &[&Entry]) -> bool {
        let Ok(document) = self.existing(kind, key).await else { return false };
        let Ok(mut node) = self.detailed(kind, &document).await.map(std::borrow::Cow::into_owned) else { return false };
        entries
            .iter()
            .all(|entry| matches!(self.model.apis[entry.kind].edit(&mut node, entry.field, &entry.edit), Ok(None)))
    }

    /// Gives a field its value by the calls of its own.
    async fn set(&mut self, kind: Kind, key: &Key, field: FieldId, value: Option<Scalar>) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (document, layout) = (self.existing(kind, key).await?, &model.layouts[kind].fields[field]);
        let old = model.apis[kind].value(field, &*self.detailed(kind, &document).await?);
        if !layout.write_only && old.as_ref().map(Scalar::text) == value.as_ref().map(Scalar::text) {
            return Ok(());
        }
        let mut values =
            model.values(kind, Some(document.id.clone()), &document.node).preferring("value", value.clone());
        values.secrets.extend(value.iter().filter(|_| layout.secret).map(|value| value.text().into_owned()));
        let mut undo = Some(if layout.write_only { Undo::Password } else { Undo::Set(kind, key.clone(), field, old) });
        let calls = Some(model.setters(kind, field, value.as_ref())).filter(|calls| !calls.is_empty());
        for call in calls.ok_or_else(|| unsupported("give that attribute that value"))? {
            let sent = self.send(call, &values).await;
            self.forget(kind, key);
            let wanted = Entry { kind, field, edit: Edit::Set(value.clone()) };
            match sent {
                Err(error)
                    if error.fault == Fault::OutcomeUnknown
                        && !layout.write_only
                        && self.shows(kind, key, &[&wanted]).await => {}
                sent => drop(sent.map_err(|error| Error { cell: error.cell.or(Some(field.into())), ..error })?),
            }
            self.undo.extend(undo.take());
        }
        Ok(())
    }

    pub(super) async fn delete_record(&mut self, kind: Kind, key: &Key) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (calls, document) = (&model.apis[kind].delete, self.existing(kind, key).await?);
        let values = model.values(kind, Some(document.id.clone()), &document.node);
        self.forget(kind, key);
        for call in Some(calls).filter(|calls| !calls.is_empty()).ok_or_else(|| unsupported("delete these records"))? {
            self.send(call, &values).await?;
        }
        // A leaver's account must not stay because an API answers 200 to everything.
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            self.forget(kind, key);
            if self.watch.rehearses() || !matches!(self.document(kind, key).await, Ok(Some(_))) {
                return Ok(());
            }
        }
        Err(Error::misconfigured(
            "the API accepted the delete, but the record is still there; see `errors` and `except`",
        ))
    }

    pub(super) async fn take_back(&mut self) {
        self.patience = PATIENCE_TO_UNDO;
        self.shelves.fill_with(Default::default);
        for step in std::mem::take(&mut self.undo).into_iter().rev() {
            let outcome = match &step {
                Undo::Delete(kind, key) => self.delete_record(*kind, key).await,
                Undo::Update(kind, key, entries) => self.update(*kind, key, entries.clone()).await,
                Undo::Set(kind, key, field, value) => self.set(*kind, key, *field, value.clone()).await,
                Undo::Members(kind, key, field, edit) => self.change_members(*kind, key, *field, edit.clone()).await,
                Undo::Password => Err(Fault::Garbled.because("a password cannot be taken back")),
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
    if error.fault == Fault::OutcomeUnknown { Error { fault: Fault::Unavailable, ..error } } else { error }
}

//! Works out the requests for one part of a plan, from the record as it is at that moment.
//!
//! This cannot be done up front: a request may carry the whole record, which the one before has
//! changed. Preparing only reads.

use std::sync::Arc;

use super::document::{Document, is_same_value, to_key};
use super::edit::{Edit, FieldEdit, KeyEdit};
use super::model::Model;
use super::plan::unsupported;
use super::request::Values;
use super::session::Reader;
use crate::backend::Error;
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{FieldId, Key, Layout, RecordRef, ResourceTypeId, Scalar};

/// What the `update` calls send for some edits of one record.
pub struct PreparedUpdate {
    pub before: Arc<Document>,
    /// The record's key afterwards.
    pub new_key: Key,
    /// The edits that undo it, apart from a password.
    pub inverse: Vec<FieldEdit>,
    pub sets_password: bool,
    values: Values,
    /// The edited record.
    whole: Node,
    /// Its top-level members that were edited.
    changes: Node,
}

/// What a field's `set` calls send.
pub struct PreparedSet {
    pub before: Arc<Document>,
    pub old_value: Option<Scalar>,
    pub values: Values,
}

/// One member's joining or leaving of a group.
pub struct MembershipChange {
    pub action: MembershipAction,
    pub member_id: Scalar,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MembershipAction {
    Add,
    Remove,
}

/// How a membership is written.
pub enum PreparedMembership<'a> {
    /// By the field's `add` or `remove` calls. `member` is `None` if the tenant has no such record.
    Calls {
        calls: &'a [Call],
        values: Box<Values>,
        member: Option<RecordRef>,
    },
    /// By an update of the member, which lists its groups.
    UpdateMember { member: RecordRef, edit: FieldEdit },
    /// The member would hold the membership, but has gone.
    Nothing,
}

impl PreparedUpdate {
    /// The values for one of the `update` calls.
    pub fn values_for(&mut self, call: &Call) -> &Values {
        let record = if call.sends_whole {
            &self.whole
        } else {
            &self.changes
        };
        self.values.record = Some(record.clone());
        &self.values
    }
}

impl MembershipChange {
    /// One change for each id of the edit, with removals first.
    pub fn all(edit: &KeyEdit) -> Vec<Self> {
        let change = |action, id: &Scalar| Self {
            action,
            member_id: id.clone(),
        };
        let removals = edit
            .remove
            .iter()
            .map(|id| change(MembershipAction::Remove, id));
        let additions = edit.add.iter().map(|id| change(MembershipAction::Add, id));
        removals.chain(additions).collect()
    }
}

impl MembershipAction {
    pub fn inverse(self) -> Self {
        match self {
            Self::Add => Self::Remove,
            Self::Remove => Self::Add,
        }
    }

    /// The edit that does this to one id.
    pub fn edit(self, id: &Scalar) -> KeyEdit {
        let mut edit = KeyEdit::default();
        match self {
            Self::Add => edit.add.push(id.clone()),
            Self::Remove => edit.remove.push(id.clone()),
        }
        edit
    }
}

impl Model {
    /// Whether the edit sets a value that cannot be read back, which in practice is a password.
    pub fn is_write_only(&self, edit: &FieldEdit) -> bool {
        self.layouts[edit.type_id].fields[edit.field].write_only
    }

    /// The values for the `delete` calls.
    pub fn delete_values(&self, type_id: ResourceTypeId, document: &Document) -> Values {
        self.write_values(type_id, Some(document.id.clone()), &document.node)
    }
}

impl Reader {
    /// `None` if the edits would change nothing.
    pub async fn prepare_update(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: &[FieldEdit],
    ) -> Result<Option<PreparedUpdate>, Error> {
        if edits.is_empty() {
            return Ok(None);
        }
        let before = self.require_full_document(type_id, key).await?;
        let model = &self.model;
        let api = &model.apis[type_id];

        let mut whole = before.node.clone();
        let mut inverse = Vec::new();
        for edit in edits {
            let undo = model.apis[edit.type_id].apply_edit(&mut whole, edit.field, &edit.edit)?;
            if !model.is_write_only(edit)
                && let Some(undo) = undo
            {
                inverse.push(FieldEdit {
                    edit: undo,
                    ..*edit
                });
            }
        }
        let sets_password = edits.iter().any(|edit| model.is_write_only(edit));
        if inverse.is_empty() && !sets_password {
            return Ok(None);
        }
        if api.update.is_empty() {
            return Err(unsupported("change these records"));
        }

        let new_key = match api.value(Layout::KEY, &whole) {
            Some(id) => to_key(&id),
            None => key.clone(),
        };
        let mut values = model.write_values(type_id, Some(before.id.clone()), &whole);
        // A refusal may quote the record as it is.
        values
            .secrets
            .extend(model.secrets_in(type_id, &before.node));
        for edit in edits {
            if edit.type_id == type_id && matches!(edit.edit, Edit::Set(None)) {
                values
                    .cleared
                    .push(model.layouts[type_id].fields[edit.field].name.clone());
            }
        }

        // What the mapping lists under `omit` is sent only if it has changed.
        for path in &api.omit {
            if path.items(&whole) == path.items(&before.node) {
                path.put(&mut whole, Put::Remove);
            }
        }
        let edited_paths: Vec<&Path> = edits
            .iter()
            .filter_map(|edit| model.apis[edit.type_id].path(edit.field))
            .collect();
        let mut changes = whole.clone();
        changes.keep_only(&edited_paths);

        Ok(Some(PreparedUpdate {
            before,
            new_key,
            inverse,
            sets_password,
            values,
            whole,
            changes,
        }))
    }

    /// `None` if the field has that value already.
    pub async fn prepare_set(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        value: Option<&Scalar>,
    ) -> Result<Option<PreparedSet>, Error> {
        let before = self.require_document(type_id, key).await?;
        let model = &self.model;
        let layout = &model.layouts[type_id].fields[field];

        let node = self.with_details(type_id, &before).await?;
        let old_value = model.apis[type_id].value(field, &node);
        if !layout.write_only && is_same_value(old_value.as_ref(), value) {
            return Ok(None);
        }
        if model.set_calls(type_id, field, value).is_empty() {
            return Err(unsupported("store that value").at(field));
        }

        let mut values = model
            .write_values(type_id, Some(before.id.clone()), &before.node)
            .replacing("value", value.cloned());
        values.secrets.extend(model.secrets_in(type_id, &node));
        if layout.secret
            && let Some(secret) = value
        {
            values.secrets.push(secret.text().into_owned());
        }
        Ok(Some(PreparedSet {
            before,
            old_value,
            values,
        }))
    }

    /// The result borrows its calls from `model`, which is this reader's own.
    pub async fn prepare_membership<'a>(
        &mut self,
        model: &'a Model,
        type_id: ResourceTypeId,
        field: FieldId,
        group: &Document,
        change: &MembershipChange,
    ) -> Result<PreparedMembership<'a>, Error> {
        let member_types = model.layouts[type_id].fields[field].linked_types();
        let keys = vec![to_key(&change.member_id)];
        let member = self.resolve(member_types, keys).await?.pop();

        if let FieldLocation::Calls(calls) = &model.apis[type_id].fields[field].location {
            let calls = match change.action {
                MembershipAction::Add => &calls.add,
                MembershipAction::Remove => &calls.remove,
            };
            let values = Values::default()
                .with("id", group.id.clone())
                .with("member", change.member_id.clone());
            return Ok(PreparedMembership::Calls {
                calls,
                values: Box::new(values),
                member,
            });
        }

        let Some(member) = member else {
            return Ok(PreparedMembership::Nothing);
        };
        let edit = Edit::Keys(change.action.edit(&group.id));
        Ok(PreparedMembership::UpdateMember {
            member,
            edit: FieldEdit {
                type_id,
                field,
                edit,
            },
        })
    }
}

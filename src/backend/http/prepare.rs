//! Works out the requests for one part of a plan, from the record as it is at that moment.
//!
//! This cannot be done up front: a request may carry the whole record, which the one before has
//! changed. Preparing only reads.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use super::document::{Document, is_same_value, to_key};
use super::edit::{Edit, FieldEdit, KeyEdit};
use super::model::Model;
use super::placeholders::lacks_value;
use super::plan::unsupported;
use super::request::{Content, Values};
use super::response::invalid_response;
use super::session::Reader;
use crate::backend::Error;
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Call, FieldLocation, Subject};
use crate::record::{FieldId, Key, Layout, RecordRef, ResourceTypeId, Scalar};

/// What the `update` calls send for some edits of one record.
pub struct PreparedUpdate {
    pub before: Arc<Document>,
    /// The record's key afterwards.
    pub new_key: Key,
    /// The edits that undo it, apart from a password.
    pub inverse: Vec<FieldEdit>,
    pub sets_password: bool,
    /// For a rename, the keys that other records have, if the API was listed.
    pub other_keys: Option<HashSet<Key>>,
    values: Values,
    /// The edited record.
    whole: Node,
    /// The paths that were edited.
    edited_paths: Vec<Path>,
}

/// What a field's `set` calls send.
pub struct PreparedSet {
    pub before: Arc<Document>,
    /// The edit that undoes it. `None` if the field has the value already.
    pub inverse: Option<Edit>,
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
        self.values.record = Some(record_for(call, &self.whole, &self.edited_paths));
        &self.values
    }
}

/// The `{record}` of an `update` call: the whole edited record, or what the call wants of it.
pub fn record_for(call: &Call, whole: &Node, edited_paths: &[Path]) -> Node {
    let mut record = whole.clone();
    if !call.sends_whole {
        record.keep_only(&Vec::from_iter(edited_paths.iter().chain(&call.include)));
    }
    record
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

    /// The calls that send these edits: `update`, or the key's own for a rename.
    pub fn update_calls(&self, type_id: ResourceTypeId, edits: &[FieldEdit]) -> &[Call] {
        let api = &self.apis[type_id];
        if self.is_rename_by_set(type_id, edits) {
            &api.fields[Layout::KEY].set
        } else {
            &api.update
        }
    }

    pub fn is_rename_by_set(&self, type_id: ResourceTypeId, edits: &[FieldEdit]) -> bool {
        matches!(edits, [only] if (only.type_id, only.field) == (type_id, Layout::KEY))
            && !self.apis[type_id].fields[Layout::KEY].set.is_empty()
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
        let model = Arc::clone(&self.model);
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
        // Several calls are sent again, since an earlier request may have failed between them.
        let is_value =
            |edit: &FieldEdit| matches!(edit.edit, Edit::Set(_)) && edit.field != Layout::KEY;
        let is_repeated = api.update.len() > 1 && edits.iter().any(is_value);
        if inverse.is_empty() && !sets_password && !is_repeated {
            return Ok(None);
        }
        if model.update_calls(type_id, edits).is_empty() {
            return Err(unsupported("change these records"));
        }

        let new_key = match api.value(Layout::KEY, &whole) {
            Some(id) => to_key(&id),
            None => key.clone(),
        };
        let mut other_keys = None;
        if new_key != *key {
            other_keys = self.keys_if_cheap(type_id).await?;
        }

        let edited = Document::new(before.id.clone(), whole);
        let named = if api.updates_send_details {
            self.with_details(type_id, &edited).await?
        } else {
            Cow::Borrowed(&edited.node)
        };
        let mut values = if model.is_rename_by_set(type_id, edits) {
            model.set_values(&before.id, &before.node, &edits[0])?
        } else {
            let mut values = model.write_values(type_id, Some(before.id.clone()), &named);
            model.omit_unchanged_secrets(&mut values, type_id, edits);
            values
        };
        let mut whole = edited.node;
        // A refusal may quote the record as it is.
        values
            .secrets
            .extend(model.secrets_in(type_id, &before.node));
        for edit in edits {
            if edit.type_id == type_id && !matches!(edit.edit, Edit::Set(Some(_))) {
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
        let edited_paths = edits
            .iter()
            .filter_map(|edit| model.apis[edit.type_id].path(edit.field).cloned())
            .collect();

        Ok(Some(PreparedUpdate {
            before,
            new_key,
            inverse,
            sets_password,
            other_keys,
            values,
            whole,
            edited_paths,
        }))
    }

    /// `None` if the field has that value already, and one call sets it. Several are sent again,
    /// since an earlier request may have failed between them.
    pub async fn prepare_set(
        &mut self,
        key: &Key,
        field_edit: &FieldEdit,
    ) -> Result<Option<PreparedSet>, Error> {
        let FieldEdit {
            type_id,
            field,
            edit,
        } = field_edit;
        let model = Arc::clone(&self.model);
        let api = &model.apis[*type_id];
        let before = if api.placeholders.is_empty() && matches!(edit, Edit::Set(_)) {
            self.require_document(*type_id, key).await?
        } else {
            self.require_full_document(*type_id, key).await?
        };

        let node = self.with_details(*type_id, &before).await?;
        let inverse = match edit {
            // The path of a field that is only set need not be one that can be written.
            Edit::Set(value) => {
                let old = api.value(*field, &node);
                let is_same = is_same_value(old.as_ref(), value.as_ref());
                (api.fields[*field].write_only || !is_same).then_some(Edit::Set(old))
            }
            _ => api.apply_edit(&mut node.as_ref().clone(), *field, edit)?,
        };
        let calls = model.set_calls(*type_id, *field, edit);
        if inverse.is_none() && calls.len() < 2 {
            return Ok(None);
        }
        if calls.is_empty() {
            return Err(unsupported("store that value").at(*field));
        }

        let values = model.set_values(&before.id, &node, field_edit)?;
        Ok(Some(PreparedSet {
            before,
            inverse,
            values,
        }))
    }

    /// The values for each time that a call is sent: once, or once for each item of its `for_each`.
    pub async fn values_for_each(
        &self,
        call: &Call,
        values: &Values,
    ) -> Result<Vec<Values>, Error> {
        let Some(read) = &call.for_each else {
            return Ok(vec![values.clone()]);
        };
        if let Some((name, _)) = read
            .paths
            .iter()
            .find(|(name, _)| values.get(name).is_none())
        {
            return Err(lacks_value(name));
        }

        let mut all = Vec::new();
        for item in self.all_pages(read, values).await? {
            let Some(item) = read.select.value.value(&item) else {
                return Err(invalid_response(
                    "`for_each`",
                    "its `select` must lead to values",
                ));
            };
            let mut values = values.clone();
            values.set("item", Content::Value(item));
            // No rule names an item, and it may be a token.
            all.push(values.hiding("item"));
        }
        Ok(all)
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
            let mut values = Values::default().with("member", change.member_id.clone());
            for call in calls {
                model.add_subject(&mut values, call, Subject::Record, type_id, group)?;
                if let Some(RecordRef { type_id, key }) = &member {
                    let member = self.require_document(*type_id, key).await?;
                    model.add_subject(&mut values, call, Subject::Member, *type_id, &member)?;
                }
            }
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

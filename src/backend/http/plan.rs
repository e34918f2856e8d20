//! Sorts a change by the calls that make it, and refuses what it can before the first write.
//!
//! Planning only reads. Each part of a plan is turned into requests by `prepare`, just before it is
//! sent by `write` or listed by `describe`.

use std::slice;
use std::sync::Arc;

use super::document::{to_id, to_key};
use super::edit::{Edit, FieldEdit, KeyEdit};
use super::model::Model;
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::document::Node;
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{Change, FieldId, Key, Layout, RecordRef, ResourceTypeId, Scalar, Update};

pub struct CreatePlan {
    /// The key, unless the API generates it.
    pub id: Option<Scalar>,
    /// The new record, for the `create` calls.
    pub node: Node,
    /// The edits that those calls carry.
    pub body: Vec<FieldEdit>,
    pub separate: SeparateEdits,
}

pub struct UpdatePlan {
    /// The edits that the `update` calls carry.
    pub body: Vec<FieldEdit>,
    /// The edit of the key, if it has calls of its own.
    pub key: Vec<FieldEdit>,
    pub rename: Option<Rename>,
    pub separate: SeparateEdits,
}

/// The edits that take calls of their own, after the record itself is written.
#[derive(Default)]
pub struct SeparateEdits {
    /// For a new record, the fields that only the `update` calls carry.
    pub body: Vec<FieldEdit>,
    /// Memberships that are not held in the group.
    pub members: Vec<(FieldId, KeyEdit)>,
    /// Fields that have `set` calls. Passwords come last, since they cannot be undone.
    pub values: Vec<FieldEdit>,
}

/// A change of a record's key.
pub struct Rename {
    /// The members that hold the old key, each with the group's field that it belongs to.
    pub members: Vec<(FieldId, RecordRef)>,
}

/// What to do about a link to a record that the API does not have.
#[derive(Clone, Copy)]
pub enum MissingTarget {
    Refuse,
    /// For a dry run, where an earlier write that was only described may have given a record that
    /// key.
    Allow,
}

#[derive(Default)]
struct SortedEdits {
    body: Vec<FieldEdit>,
    separate: SeparateEdits,
}

/// `action` completes "The backend cannot ...".
pub fn unsupported(action: &'static str) -> Error {
    ErrorKind::Unsupported(action).with_cause(format!("the mapping has no call to {action}"))
}

impl CreatePlan {
    /// The values for a `create` call.
    pub fn values(&self, model: &Model, type_id: ResourceTypeId, id: Option<Scalar>) -> Values {
        let mut values = model.write_values(type_id, id, &self.node);
        values.record = Some(self.node.clone());
        values
    }
}

impl Model {
    /// The call that creates the record, and those that complete it.
    pub fn create_calls(&self, type_id: ResourceTypeId) -> Result<(&Call, &[Call]), Error> {
        let calls = &self.apis[type_id].create;
        calls
            .split_first()
            .ok_or_else(|| unsupported("create these records"))
    }

    pub fn delete_calls(&self, type_id: ResourceTypeId) -> Result<&[Call], Error> {
        match self.apis[type_id].delete.as_slice() {
            [] => Err(unsupported("delete these records")),
            calls => Ok(calls),
        }
    }

    /// Refuses an edit of an existing record that no call can make.
    fn check_updatable(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        edit: &Edit,
    ) -> Result<(), Error> {
        let api = &self.apis[type_id];
        match edit {
            _ if api.fields[field].has_separate_members() => Ok(()),
            _ if !api.fields[field].set.is_empty() => {
                if self.set_calls(type_id, field, edit).is_empty() {
                    return Err(unsupported("store that value").at(field));
                }
                Ok(())
            }
            _ if api.can_update(field) => Ok(()),
            _ if api.update.is_empty() => Err(unsupported("change these records")),
            _ => Err(unsupported("change the value").at(field)),
        }
    }

    fn sort_edits(&self, type_id: ResourceTypeId, edits: Vec<FieldEdit>) -> SortedEdits {
        let mut sorted = SortedEdits::default();
        for edit in edits {
            let api_field = &self.apis[type_id].fields[edit.field];
            match edit.edit {
                Edit::Keys(keys) if api_field.has_separate_members() => {
                    sorted.separate.members.push((edit.field, keys))
                }
                _ if !api_field.set.is_empty() && edit.field != Layout::KEY => {
                    sorted.separate.values.push(edit)
                }
                _ => sorted.body.push(edit),
            }
        }

        // An item that holds two fields is dropped only if neither is given a value.
        sorted
            .body
            .sort_by_key(|edit| matches!(edit.edit, Edit::Set(None)));
        sorted
            .separate
            .values
            .sort_by_key(|edit| self.is_write_only(edit));
        sorted
    }
}

impl Reader {
    pub async fn plan_create(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
        missing: MissingTarget,
    ) -> Result<CreatePlan, Error> {
        let mut edits = Vec::new();
        for (field, update) in &change.updates {
            edits.push(
                self.resolve_update(type_id, *field, update, missing)
                    .await?,
            );
        }
        let SortedEdits { body, mut separate } = self.model.sort_edits(type_id, edits);

        let model = Arc::clone(&self.model);
        let api = &model.apis[type_id];
        let mut node = api.language.empty_node();
        for edit in &body {
            api.apply_edit(&mut node, edit.field, &edit.edit)?;
        }
        let follows_in_update = |edit: &FieldEdit| {
            let field = &api.fields[edit.field];
            edit.field != Layout::KEY && !field.is_in_create && field.is_in_update
        };
        let (later, body) = body.into_iter().partition(follows_in_update);
        separate.body = later;

        let id = change.value(Layout::KEY).cloned();
        if let Some(id) = &id {
            self.check_key_is_free(type_id, id, None).await?;
        }
        self.check_put_target_is_free(type_id, &node).await?;
        Ok(CreatePlan {
            id,
            node,
            body,
            separate,
        })
    }

    pub async fn plan_update(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
        missing: MissingTarget,
    ) -> Result<UpdatePlan, Error> {
        let mut edits = Vec::new();
        for (field, update) in &change.updates {
            let edit = self
                .resolve_update(type_id, *field, update, missing)
                .await?;
            self.model.check_updatable(type_id, *field, &edit.edit)?;
            edits.push(edit);
        }
        let SortedEdits { body, separate } = self.model.sort_edits(type_id, edits);
        let has_own_calls =
            |edit: &FieldEdit| self.model.is_rename_by_set(type_id, slice::from_ref(edit));
        let (key_edit, body) = body.into_iter().partition(has_own_calls);

        let rename = match change.value(Layout::KEY) {
            Some(new_id) if to_key(new_id) != *key => {
                Some(self.plan_rename(type_id, key, new_id).await?)
            }
            _ => None,
        };
        Ok(UpdatePlan {
            body,
            key: key_edit,
            rename,
            separate,
        })
    }

    async fn plan_rename(
        &mut self,
        type_id: ResourceTypeId,
        old_key: &Key,
        new_id: &Scalar,
    ) -> Result<Rename, Error> {
        self.check_key_is_free(type_id, new_id, Some(old_key))
            .await?;

        let model = Arc::clone(&self.model);
        let mut members = Vec::new();
        for (field, api_field) in model.apis[type_id].fields.iter_enumerated() {
            if !matches!(api_field.location, FieldLocation::Members(_)) {
                continue;
            }
            let group = self.require_document(type_id, old_key).await?;
            let keys = self
                .linked_keys(type_id, field, &group, &group.node, None)
                .await?;
            let member_types = model.layouts[type_id].fields[field].linked_types();
            for member in self.resolve(member_types, keys).await? {
                members.push((field, member));
            }
        }
        Ok(Rename { members })
    }

    async fn resolve_update(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        update: &Update,
        missing: MissingTarget,
    ) -> Result<FieldEdit, Error> {
        let edit = match update {
            Update::Set(value) => Edit::Set(value.clone()),
            Update::Rows(edits) => Edit::Rows(edits.clone()),
            Update::Links { add, remove } => {
                let mut add = self.ids_to_add(type_id, field, add, missing).await?;
                if self.model.layouts[type_id].fields[field].is_membership() {
                    let remove = self.ids_to_remove(remove).await?;
                    let keys = KeyEdit { add, remove };
                    check_link_calls(&self.model.apis[type_id].fields[field].location, &keys)?;
                    Edit::Keys(keys)
                } else {
                    Edit::Set(add.pop())
                }
            }
        };
        Ok(FieldEdit {
            type_id,
            field,
            edit,
        })
    }

    /// Each target is fetched, because its id must be sent with the type that the API gives it.
    async fn ids_to_add(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        links: &[RecordRef],
        missing: MissingTarget,
    ) -> Result<Vec<Scalar>, Error> {
        let model = Arc::clone(&self.model);
        let target_types = model.layouts[type_id].fields[field].linked_types();
        let mut ids = Vec::new();

        for link in links {
            let target = self.document(link.type_id, &link.key).await?;
            ids.push(match (target, missing) {
                (Some(target), _) => target.id.clone(),
                (None, MissingTarget::Allow) => to_id(&link.key),
                (None, MissingTarget::Refuse) => {
                    let cause = "a record went away as it was being linked to";
                    return Err(ErrorKind::Contended.with_cause(cause));
                }
            });
            if self
                .is_shadowed(target_types, link.type_id, &link.key)
                .await?
            {
                let reason = "names a resource whose key a resource of another type has too";
                return Err(Error::invalid_value(field, reason.into()));
            }
        }
        Ok(ids)
    }

    async fn ids_to_remove(&mut self, links: &[RecordRef]) -> Result<Vec<Scalar>, Error> {
        let mut ids = Vec::new();
        for link in links {
            ids.push(match self.document(link.type_id, &link.key).await? {
                Some(target) => target.id.clone(),
                None => to_id(&link.key),
            });
        }
        Ok(ids)
    }
}

/// Refuses an edit of members that needs a call which the mapping lacks.
fn check_link_calls(location: &FieldLocation, edit: &KeyEdit) -> Result<(), Error> {
    let FieldLocation::Calls(calls) = location else {
        return Ok(());
    };
    if calls.add.is_empty() && !edit.add.is_empty() {
        return Err(unsupported("add members"));
    }
    if calls.remove.is_empty() && !edit.remove.is_empty() {
        return Err(unsupported("remove members"));
    }
    Ok(())
}

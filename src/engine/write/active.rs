//! What a PUT or PATCH may do to `active`: only an explicit true enables, and a disable is never
//! accepted without effect unless the mapping says so.

use std::collections::BTreeSet;

use super::attempt::WriteAttempt;
use super::request::UpdateBody;
use crate::engine::error::EngineError;
use crate::engine::resource::LoadedResource;
use crate::mapping::{OnDisable, ResourceMapping};
use crate::scim::edit::Edit;
use crate::scim::{Common, Object, Value};

/// What becomes of an edit, given what it says about `active`.
#[derive(PartialEq)]
pub enum Disabling {
    /// The edit is applied.
    ApplyEdit,
    /// No rule can disable, and the mapping says `on_disable: delete`.
    DeleteInstead,
}

/// The edit that sets `active` to false and leaves the rest.
pub fn disable_edit(mapping: &ResourceMapping, current: &Object) -> Edit {
    let mut resource = current.clone();
    resource.set(Common::SCHEMAS, None);
    let mut mentioned = BTreeSet::new();
    if let Some(active) = mapping.active_index {
        resource.set(active, Value::Bool(false));
        mentioned.insert(active);
    }
    Edit {
        resource,
        mentioned,
        unknown: Vec::new(),
    }
}

impl WriteAttempt<'_> {
    /// Keeps a disabled account disabled when the edit gives `active` no value. Clearing the field
    /// could erase a status or a lock.
    ///
    /// Returns whether clients are to see no `active` from now on. RFC 7644 §3.5.2.2 demands that
    /// after an explicit `remove`.
    pub fn keep_disabled(
        &self,
        current: &LoadedResource,
        body: &UpdateBody,
        edit: &mut Edit,
    ) -> bool {
        let Some(active) = self.mapping.active_index else {
            return false;
        };
        if !self.mapping.is_disabled(&current.resource) || edit.resource.get(active).is_some() {
            return false;
        }
        edit.resource.set(active, Value::Bool(false));

        let is_removed = matches!(body, UpdateBody::Patch(patch) if patch.removes(active));
        is_removed && self.mapping.can_remove_active()
    }

    /// Applies `on_disable` to an edit that no rule can carry out.
    pub fn check_disable(&self, edit: &Edit, is_new: bool) -> Result<Disabling, EngineError> {
        let is_asked = self.mapping.is_disabled(&edit.resource)
            && self
                .mapping
                .active_index
                .is_some_and(|it| edit.mentioned.contains(&it));
        let is_possible =
            self.mapping.can_disable() || (is_new && self.mapping.can_create_disabled());
        if !is_asked || is_possible {
            return Ok(Disabling::ApplyEdit);
        }

        match self.mapping.on_disable {
            OnDisable::Ignore => Ok(Disabling::ApplyEdit),
            OnDisable::Delete if !is_new => Ok(Disabling::DeleteInstead),
            OnDisable::Delete | OnDisable::Refuse => Err(EngineError::invalid_value(
                "This service cannot disable an account: its mapping has no rule that writes \
                 `active`, or no way to update it. The operator can add one, or set `on_disable`.",
            )),
        }
    }
}

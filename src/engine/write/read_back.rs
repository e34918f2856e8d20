//! Reads a record again after a write and before the commit, and checks that the write took effect.

use std::collections::HashMap;

use super::attempt::WriteAttempt;
use super::plan::WritePlan;
use crate::backend;
use crate::engine::error::EngineError;
use crate::engine::resource::LoadedResource;
use crate::mapping::ResourceMapping;
use crate::record::{Key, Load, Members};
use crate::store::state::ResourceState;

/// A record after a write.
pub struct ReadBack {
    pub key: Key,
    /// As the backend alone shows it. `None` if it is outside the mapping's scope.
    pub found: Option<LoadedResource>,
    /// How much of its members was read.
    members: Members,
    /// The key's row in the state store before the write.
    pub old_state: Option<ResourceState>,
    /// The row that the key is to have.
    pub state: ResourceState,
}

impl ReadBack {
    /// The resource as clients see it from now on.
    pub fn into_resource(self, mapping: &ResourceMapping) -> Option<LoadedResource> {
        let mut resource = self.found?;
        resource.state = Some(self.state);
        resource.complete(mapping, &self.members);
        Some(resource)
    }
}

impl WriteAttempt<'_> {
    /// Returns `None` if there is no record to read, and in a dry run, which has written none.
    pub async fn read_back(
        &mut self,
        plan: &WritePlan,
        key: Option<Key>,
    ) -> Result<Option<ReadBack>, EngineError> {
        let Some(key) = key else {
            return Ok(None);
        };
        if self.is_dry_run() {
            return Ok(None);
        }

        let old_state = self.old_state(plan, &key).await?;
        let state = self.initial_state(plan, &key, old_state.as_ref());
        let members = self.request.members_in_answer().unwrap_or(Members::None);

        let operation = &mut self.operation;
        let keys = std::slice::from_ref(&key);
        let load = Load::All(members.clone());
        let records = operation.records_by_key(self.type_id, keys, load).await?;
        let states = HashMap::from([(key.clone(), state.clone())]);
        let mut resources = operation
            .map_records(self.type_id, records, &members, states)
            .await?;

        Ok(Some(ReadBack {
            key,
            found: resources.pop(),
            members,
            old_state,
            state,
        }))
    }

    /// A trigger may overrule a change, and an API may answer 200 to anything. A leaver must not
    /// merely seem to be locked out.
    pub fn verify(
        &self,
        plan: &WritePlan,
        read_back: Option<&ReadBack>,
    ) -> Result<(), EngineError> {
        let Some(read_back) = read_back else {
            return Ok(());
        };
        let problem = match &read_back.found {
            None if matches!(plan, WritePlan::Create(_)) => {
                "a new record falls outside the mapping's own scope; give the field that the scope \
                 tests a `constant`"
            }
            Some(found) if self.disables(plan) && !self.mapping.is_disabled(&found.resource) => {
                "it accepted the change, but the account is still active"
            }
            _ => return Ok(()),
        };
        Err(backend::Error::misconfigured(problem).into())
    }

    fn disables(&self, plan: &WritePlan) -> bool {
        if let WritePlan::Delete(plan) = plan {
            return plan.disable.is_some();
        }
        let (Some(desired), Some(active)) = (plan.desired(), self.mapping.active_attribute) else {
            return false;
        };
        desired.draft.changed.contains(&active) && self.mapping.is_disabled(&desired.edit.resource)
    }
}

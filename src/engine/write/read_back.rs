//! Reads a record again after a write and before the commit, and checks that the write took effect.

use std::collections::{HashMap, HashSet};

use super::attempt::WriteAttempt;
use super::plan::{UpdatePlan, WritePlan};
use crate::backend;
use crate::engine::error::EngineError;
use crate::engine::resource::LoadedResource;
use crate::mapping::{Outcome, ResourceMapping};
use crate::record::{Change, FieldId, Key, Load, Members, Record, RecordRef, Row, RowEdit, Update};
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
    pub async fn read_back(&mut self, plan: &WritePlan, key: Key) -> Result<ReadBack, EngineError> {
        let old_state = self.old_state(plan, &key).await?;
        let state = self.initial_state(plan, &key, old_state.as_ref());

        let removed = plan
            .change()
            .map(|change| self.removed_members(change))
            .unwrap_or_default();
        if self.must_be_disabled(plan)
            || !removed.is_empty()
            || matches!(plan, WritePlan::Delete(_))
        {
            self.operation.session.run_deferred().await?;
        }
        let members = match self.request.members_in_answer() {
            Some(Members::All) => Members::All,
            _ if removed.is_empty() => Members::None,
            _ => Members::Among(
                removed
                    .into_iter()
                    .map(|(_, member)| member.clone())
                    .collect(),
            ),
        };

        let operation = &mut self.operation;
        let keys = std::slice::from_ref(&key);
        let load = Load::All(members.clone());
        let records = operation.records_by_key(self.type_id, keys, load).await?;
        let states = HashMap::from([(key.clone(), state.clone())]);
        let mut resources = operation
            .map_records(self.type_id, records, &members, states)
            .await?;

        Ok(ReadBack {
            key,
            found: resources.pop(),
            members,
            old_state,
            state,
        })
    }

    /// A trigger or a row policy may overrule a change, and an API may answer 200 to anything.
    /// Access must not merely seem to have been taken away.
    pub fn verify(&self, plan: &WritePlan, read_back: &ReadBack) -> Result<(), EngineError> {
        let Some(found) = &read_back.found else {
            if matches!(plan, WritePlan::Create(_)) {
                let problem = "a new record falls outside the mapping's own scope; give the field \
                               that the scope tests a `constant`, and write a key as the backend spells it";
                return Err(backend::Error::misconfigured(problem).into());
            }
            return Ok(());
        };

        let problem = match plan {
            WritePlan::Delete(plan) if plan.disable.is_none() => {
                "it accepted the delete, but the record is still there"
            }
            _ if self.must_be_disabled(plan) && !self.mapping.is_disabled(&found.resource) => {
                "it accepted the change, but the account is still active"
            }
            _ if self.keeps_removed_member(plan, &found.record) => {
                "it accepted a member's removal, but still shows them"
            }
            _ if self.keeps_removed_row(plan, &found.record) => {
                "it accepted the removal of a value, but still shows it"
            }
            WritePlan::Update(plan) if self.keeps_access_field(plan, &found.record) => {
                "it accepted the change of a role or a status, but still shows the old one"
            }
            _ if !self.stray_groups(plan, &found.record).is_empty() => {
                "it accepted the account's removal from a group, but still shows it there"
            }
            _ => return Ok(()),
        };
        Err(EngineError::NotApplied(problem))
    }

    /// Whether the record has to read as disabled after the write.
    pub fn must_be_disabled(&self, plan: &WritePlan) -> bool {
        // Without a rule that reads `active`, there is nothing to check.
        if self.mapping.verifiable_active.is_none() {
            return false;
        }
        match (plan, plan.desired()) {
            (WritePlan::Delete(plan), _) => plan.disable.is_some(),
            (_, Some(desired)) => self.mapping.is_disabled(&desired.edit.resource),
            (_, None) => false,
        }
    }

    /// The members that a change removes, each with its field.
    pub fn removed_members<'c>(&self, change: &'c Change) -> Vec<(FieldId, &'c RecordRef)> {
        let mut removed = Vec::new();
        for (field, update) in &change.updates {
            if let Update::Links { remove, .. } = update
                && self.layout().fields[*field].is_membership()
            {
                removed.extend(remove.iter().map(|member| (*field, member)));
            }
        }
        removed
    }

    /// Whether a field still has the role that was taken away, or a status that no rule reads.
    fn keeps_access_field(&self, plan: &UpdatePlan, record: &Record) -> bool {
        let outcome = Outcome {
            before: Some(&plan.current.record),
            change: &plan.desired.draft.change,
            after: record,
        };
        // An API returns values as it takes them, so they can be compared without a rule.
        let is_unread_disable = self.mapping.verifiable_active.is_none()
            && self.mapping.is_disabled(&plan.desired.edit.resource)
            && self.capabilities().is_eventually_consistent;
        outcome.unchanged_fields().any(|field| {
            self.mapping.holds_rights(field)
                || (is_unread_disable && self.mapping.is_written_by_disable(field))
        })
    }

    /// A row may be a role. An API is held to this only for roles and entitlements, since many
    /// merge lists by design.
    fn keeps_removed_row(&self, plan: &WritePlan, record: &Record) -> bool {
        let Some(change) = plan.change() else {
            return false;
        };
        change.updates.iter().any(|(field, update)| {
            let Update::Rows(edits) = update else {
                return false;
            };
            if self.capabilities().is_eventually_consistent && !self.mapping.holds_rights(*field) {
                return false;
            }
            let rows: HashSet<&Row> = record.rows(*field).iter().collect();
            // Beside an addition, an equal row may be the new one as the backend spells it.
            let is_still_there = |edit: &RowEdit| match edit {
                // A list that is written whole removes its rows and adds some of them again.
                RowEdit::Remove(row) => {
                    rows.contains(row) && !edits.contains(&RowEdit::Add(row.clone()))
                }
                _ => false,
            };
            let is_removal_or_shown = |edit: &RowEdit| match edit {
                RowEdit::Remove(_) => true,
                RowEdit::Add(row) | RowEdit::Alter { to: row, .. } => rows.contains(row),
            };
            edits.iter().all(is_removal_or_shown) && edits.iter().any(is_still_there)
        })
    }

    fn keeps_removed_member(&self, plan: &WritePlan, record: &Record) -> bool {
        let Some(change) = plan.change() else {
            return false;
        };
        let removed: HashSet<_> = self.removed_members(change).into_iter().collect();
        let mut fields = change.updates.iter().map(|(field, _)| *field);
        fields.any(|field| {
            record
                .links(field)
                .iter()
                .any(|it| removed.contains(&(field, &it.link)))
        })
    }
}

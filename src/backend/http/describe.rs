//! Lists the requests of a write for a dry run, assuming that each would succeed.
//!
//! These methods follow those of `create`, `write` and `members` step by step, on the same plans.
//! They belong to [`Reader`], so they cannot send what they list. They leave out the read-backs,
//! and the calls that need a record under a key that it does not have yet: all of a create's but
//! the first, and those that give a group's members its new key.

use std::sync::Arc;

use super::edit::{FieldEdit, KeyEdit};
use super::plan::MissingTarget;
use super::prepare::{MembershipChange, PreparedMembership};
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, Mutation};
use crate::record::source::http::Call;
use crate::record::{Change, FieldId, Key, ResourceTypeId};
use crate::telemetry::CallRecorder;

impl Reader {
    /// The reads and writes of the mutation, in order. Only the reads are sent.
    pub async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        // Reads come between the writes, so both are collected in one transcript.
        let calls = Arc::new(CallRecorder::new(true, None));
        let recorder = std::mem::replace(&mut self.recorder, Arc::clone(&calls));
        let result = match mutation {
            Mutation::Create { type_id, change } => self.describe_create(type_id, change).await,
            Mutation::Update {
                type_id,
                before,
                change,
            } => self.describe_update(type_id, &before.key, change).await,
            Mutation::Delete { type_id, before } => {
                self.describe_delete(type_id, &before.key).await
            }
        };
        self.recorder = recorder;

        if let Err(error) = result {
            // The calls that led to a refusal help to explain it.
            for call in calls.transcript() {
                self.recorder.add_to_transcript(&call);
            }
            return Err(error);
        }
        Ok(calls.transcript())
    }

    async fn describe_create(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let (first_call, _) = model.create_calls(type_id)?;
        let plan = self
            .plan_create(type_id, change, MissingTarget::Allow)
            .await?;
        let values = plan.values(&model, type_id, plan.id.clone());
        self.list(first_call, &values).await
    }

    async fn describe_update(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<(), Error> {
        let plan = self
            .plan_update(type_id, key, change, MissingTarget::Allow)
            .await?;
        self.describe_body_update(type_id, key, &plan.body).await?;
        for (field, edit) in &plan.separate.members {
            self.describe_members(type_id, key, *field, edit).await?;
        }
        for edit in &plan.separate.values {
            self.describe_set(key, edit).await?;
        }
        Ok(())
    }

    async fn describe_delete(&mut self, type_id: ResourceTypeId, key: &Key) -> Result<(), Error> {
        let document = self.require_document(type_id, key).await?;
        let values = self.model.delete_values(type_id, &document);
        for call in self.model.delete_calls(type_id)? {
            self.list(call, &values).await?;
        }
        self.cache.invalidate(type_id, key);
        Ok(())
    }

    async fn describe_body_update(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: &[FieldEdit],
    ) -> Result<(), Error> {
        let Some(mut update) = self.prepare_update(type_id, key, edits).await? else {
            return Ok(());
        };
        for call in &self.model.apis[type_id].update {
            self.list(call, update.values_for(call)).await?;
        }

        // The cache is invalidated as after a real write, so that the same reads follow.
        self.cache.invalidate(type_id, key);
        self.cache.invalidate(type_id, &update.new_key);
        Ok(())
    }

    async fn describe_set(&mut self, key: &Key, edit: &FieldEdit) -> Result<(), Error> {
        let Some(set) = self.prepare_set(key, edit).await? else {
            return Ok(());
        };
        let FieldEdit { type_id, field, .. } = *edit;
        for call in self.model.set_calls(type_id, field, &edit.edit) {
            let listed = self.list(call, &set.values).await;
            listed.map_err(|error| error.at(field))?;
        }
        self.cache.invalidate(type_id, key);
        Ok(())
    }

    async fn describe_members(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        edit: &KeyEdit,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let group = self.require_document(type_id, key).await?;

        for change in MembershipChange::all(edit) {
            match self
                .prepare_membership(&model, type_id, field, &group, &change)
                .await?
            {
                PreparedMembership::Calls { calls, values, .. } => {
                    for call in calls {
                        let listed = self.list(call, &values).await;
                        listed.map_err(|error| error.at(field))?;
                    }
                    self.cache.invalidate_links();
                }
                PreparedMembership::UpdateMember { member, edit } => {
                    let listed = self
                        .describe_body_update(member.type_id, &member.key, &[edit])
                        .await;
                    listed.map_err(|error| Error {
                        cell: None,
                        ..error
                    })?;
                }
                PreparedMembership::Nothing => {}
            }
        }
        Ok(())
    }

    async fn list(&self, call: &Call, values: &Values) -> Result<(), Error> {
        let client = &self.model.client;
        for values in self.values_for_each(call, values).await? {
            let request = client.describe(call, &values, &self.recorder).await?;
            self.recorder.add_to_transcript(&request);
        }
        Ok(())
    }
}

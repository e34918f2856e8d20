//! Lists the requests of a write for a dry run, assuming that each would succeed.
//!
//! These methods follow those of `create`, `write` and `members` step by step, on the same plans.
//! They belong to [`Reader`], so they cannot send what they list. They leave out the read-backs,
//! and the calls that give a renamed group's members its new key. A create's later calls are worked
//! out from what it sends, since there is no record to read.

use std::sync::Arc;

use super::document::Document;
use super::edit::{FieldEdit, KeyEdit};
use super::plan::{MissingTarget, SeparateEdits};
use super::prepare::{MembershipChange, PreparedMembership, record_for};
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, Mutation};
use crate::record::source::http::Call;
use crate::record::{Change, FieldId, Key, ResourceTypeId, Scalar};
use crate::telemetry::CallRecorder;

/// Stands for a key that the API has yet to generate.
const NEW_ID: &str = "NEW-ID";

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
        let (first_call, other_calls) = model.create_calls(type_id)?;
        let plan = self
            .plan_create(type_id, change, MissingTarget::Allow)
            .await?;
        let values = plan.values(&model, type_id, plan.id.clone());
        self.list(first_call, &values).await?;

        let id = plan.id.clone().unwrap_or_else(|| Scalar::from(NEW_ID));
        let values = plan.values(&model, type_id, Some(id.clone()));
        for call in other_calls {
            self.list(call, &values).await?;
        }

        self.describe_separate(type_id, Document::new(id, plan.node), &plan.separate)
            .await
    }

    /// Lists the calls that complete a new record, which is taken to be as it was sent.
    async fn describe_separate(
        &mut self,
        type_id: ResourceTypeId,
        mut created: Document,
        edits: &SeparateEdits,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let api = &model.apis[type_id];
        // A new record has no items to make calls for.
        let is_sent = |call: &&Call| call.for_each.is_none();

        for edit in &edits.body {
            api.apply_edit(&mut created.node, edit.field, &edit.edit)?;
        }
        if !edits.body.is_empty() {
            let edited: Vec<_> = edits
                .body
                .iter()
                .filter_map(|it| api.path(it.field))
                .cloned()
                .collect();
            let mut values = model.write_values(type_id, Some(created.id.clone()), &created.node);
            for call in api.update.iter().filter(is_sent) {
                values.record = Some(record_for(call, &created.node, &edited));
                self.list(call, &values).await?;
            }
        }

        for (field, edit) in &edits.members {
            self.describe_members(type_id, &created, *field, edit)
                .await?;
        }
        for edit in &edits.values {
            let values = model.set_values(&created.id, &created.node, edit)?;
            let calls = model.set_calls(type_id, edit.field, &edit.edit);
            for call in calls.into_iter().filter(is_sent) {
                let listed = self.list(call, &values).await;
                listed.map_err(|error| error.at(edit.field))?;
            }
        }
        Ok(())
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
        self.describe_body_update(type_id, key, &plan.key).await?;
        for (field, edit) in &plan.separate.members {
            let group = self.require_document(type_id, key).await?;
            self.describe_members(type_id, &group, *field, edit).await?;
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
        for call in self.model.update_calls(type_id, edits) {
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
        group: &Document,
        field: FieldId,
        edit: &KeyEdit,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        for change in MembershipChange::all(edit) {
            match self
                .prepare_membership(&model, type_id, field, group, &change)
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
            let request = client.describe(call, &values)?;
            self.recorder.add_to_transcript(&request);
        }
        Ok(())
    }
}

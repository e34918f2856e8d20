//! Lists the requests of a write for a dry run, assuming that each would succeed.
//!
//! These methods follow those of `write`, `integrity` and `stale_links` step by step, on the same
//! plans. They belong to [`Reader`], so they cannot send what they list.

use std::sync::Arc;

use super::plan::{NewOu, UpdatePlan, rename_operation};
use super::primary_group::MoveStep;
use super::protocol::Operation;
use super::session::Reader;
use crate::backend::{Error, Mutation};
use crate::record::{Change, Record, ResourceTypeId};
use crate::telemetry::CallRecorder;

impl Reader {
    /// The searches and writes of the mutation, in order. Only the searches are sent.
    pub async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        // Searches come between the writes, so both are collected in one transcript.
        let calls = Arc::new(CallRecorder::new(true, None));
        let recorder = std::mem::replace(&mut self.connections.recorder, Arc::clone(&calls));
        let result = match mutation {
            Mutation::Create { type_id, change } => self.describe_create(type_id, change).await,
            Mutation::Update {
                type_id,
                before,
                change,
            } => self.describe_update(type_id, before, change).await,
            Mutation::Delete { type_id, before } => self.describe_delete(type_id, before).await,
        };
        self.connections.recorder = recorder;

        if let Err(error) = result {
            // The calls that led to a refusal help to explain it.
            for call in calls.transcript() {
                self.connections.recorder.add_to_transcript(&call);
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
        let mut plan = self.plan_create(type_id, change).await?;
        self.list_ous(&plan.ous);
        for link in self.inherited_links(type_id, &plan.names, None).await? {
            self.list(&link.removal());
        }
        self.describe_numbers(type_id, &mut plan.attributes).await?;
        self.list(&plan.add());
        Ok(())
    }

    async fn describe_update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<(), Error> {
        let mut plan = self.plan_update(type_id, before, change).await?;
        self.list_ous(&plan.ous);
        let model = Arc::clone(&self.model);
        self.describe_retirement(&plan.from.dn, &model.counters_of(type_id, change))
            .await?;
        if plan.renames() {
            self.describe_rename(type_id, &plan).await?;
            self.replan_after_rename(type_id, before, &mut plan).await?;
        }

        self.list_moves(&plan.moves);

        // The entry was not renamed, so its lock is read at the old DN.
        let lock = self
            .preserve_lock(&plan.from.dn, &mut plan.modifications)
            .await?;
        if !plan.modifications.forward.is_empty() {
            self.list(&Operation::modify(&plan.to.dn, plan.modifications.forward));
        }
        if let Some(lock) = lock {
            self.list(&Operation::modify(&plan.to.dn, vec![lock]));
        }
        Ok(())
    }

    async fn describe_rename(
        &mut self,
        type_id: ResourceTypeId,
        plan: &UpdatePlan,
    ) -> Result<(), Error> {
        let UpdatePlan { from, to, .. } = plan;
        self.check_links_can_follow(type_id, from, to).await?;
        for link in self.inherited_links(type_id, to, Some(from)).await? {
            self.list(&link.removal());
        }
        for referrer in self.referrers_to_link_early(type_id, from, to).await? {
            self.list(&referrer.add_link(&referrer.new));
        }
        if from.dn != to.dn {
            self.list(&rename_operation(from, to));
        }
        let modifications = &plan.name_modifications.forward;
        if !modifications.is_empty() {
            self.list(&Operation::modify(&to.dn, modifications.clone()));
        }
        for referrer in self.referrers(type_id, from, to).await? {
            self.list(&referrer.replace_link(&referrer.old, &referrer.new));
        }
        Ok(())
    }

    async fn describe_delete(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let names = model.names_of_record(type_id, before)?;
        let moves = self.plan_primary_release(type_id, &names.dn).await?;
        self.describe_retirement(&names.dn, &model.counters())
            .await?;
        self.list_moves(&moves);
        self.list(&Operation::delete(&names.dn));

        // A real delete succeeds even if this search fails.
        let links = self.links_to_deleted(type_id, &names).await;
        for link in links.unwrap_or_default() {
            self.list(&link.removal());
        }
        Ok(())
    }

    fn list_ous(&self, ous: &[NewOu]) {
        for ou in ous {
            self.list(&ou.add);
        }
    }

    fn list_moves(&self, moves: &[MoveStep]) {
        for step in moves {
            self.list(&step.operation);
        }
    }

    pub fn list(&self, operation: &Operation) {
        let shown = self.connections.masking.operation(operation);
        self.connections.recorder.add_to_transcript(&shown);
    }
}

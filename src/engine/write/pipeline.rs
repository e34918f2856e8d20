//! Executes a `WritePlan`. Nothing else in the engine writes to a backend or commits.

use super::attempt::WriteAttempt;
use super::plan::{DeletePlan, Desired, Effect, UpdatePlan, WritePlan};
use super::read_back::ReadBack;
use super::references::Referrer;
use crate::backend;
use crate::engine::error::EngineError;
use crate::engine::resource::LoadedResource;
use crate::record::{Change, Key, Load, Record, RecordRef, Update};

/// A write that has taken effect.
pub struct Committed {
    pub effect: Effect,
    /// The resource as it is now. `None` after a DELETE, and for a create in a dry run.
    pub resource: Option<LoadedResource>,
}

impl WriteAttempt<'_> {
    pub async fn execute(&mut self, mut plan: WritePlan) -> Result<Committed, EngineError> {
        let key = match self.apply(&plan).await {
            // A create that got no answer is never sent again. If it happened, it is finished.
            Err(error) if error.is_outcome_unknown() => {
                plan = self.recover_lost_create(plan, error).await?;
                self.apply(&plan).await?
            }
            applied => applied?,
        };

        let mut read_back = self.read_back(&plan, key).await?;
        if let Err(error) = self.verify(&plan, read_back.as_ref()) {
            // Undoing a disable that is only slow to show would let the leaver back in.
            if self.capabilities().lags && !matches!(plan, WritePlan::Create(_)) {
                self.commit().await?;
            }
            return Err(error);
        }

        if let Some(read_back) = &mut read_back {
            self.save_state(&plan, read_back).await?;
        }
        self.commit().await?;
        self.retire_state(&plan, read_back.as_ref()).await?;
        Ok(self.outcome(plan, read_back))
    }

    /// Sends the plan to the backend. Returns the key of the record to read back, if there is one.
    async fn apply(&mut self, plan: &WritePlan) -> Result<Option<Key>, EngineError> {
        self.report.attempted = Some(plan.effect());
        self.write_state_ahead(plan).await?;

        match plan {
            WritePlan::Create(desired) => self.apply_create(desired).await.map(Some),
            WritePlan::Update(plan) => self.apply_update(plan).await.map(Some),
            WritePlan::Delete(plan) => self.apply_delete(plan).await,
            WritePlan::ChangeMembers(plan) => {
                self.update_record(&plan.current.record, &plan.change)
                    .await?;
                Ok(None)
            }
            WritePlan::NoChange(_) | WritePlan::Forget(_) => Ok(None),
        }
    }

    async fn apply_create(&mut self, desired: &Desired) -> Result<Key, EngineError> {
        self.locks.check_leases()?;
        let change = &desired.draft.change;
        let error = match self.operation.session.create(self.type_id, change).await {
            Ok(key) => return Ok(key),
            Err(error) => error,
        };

        // In an outage the record may have been made and not removed again, so the create stays
        // pending for the client's retry.
        let may_exist = error.is_outage() || matches!(error.kind, backend::ErrorKind::Busy(_));
        if let Some(digest) = &desired.pending_create
            && !may_exist
        {
            let store = &self.engine.tenant_store;
            store.remove_pending_create(digest).await?;
        }
        Err(error.into())
    }

    async fn apply_update(&mut self, plan: &UpdatePlan) -> Result<Key, EngineError> {
        let current = &plan.current;
        let change = &plan.desired.draft.change;
        let key = self.update_record(&current.record, change).await?;

        let renamed = RecordRef {
            type_id: self.type_id,
            key: key.clone(),
        };
        self.move_links(&plan.referrers, &current.record_ref(), Some(&renamed))
            .await?;
        Ok(key)
    }

    async fn apply_delete(&mut self, plan: &DeletePlan) -> Result<Option<Key>, EngineError> {
        let record = &plan.current.record;
        self.locks.check_leases()?;
        self.move_links(&plan.referrers, &plan.current.record_ref(), None)
            .await?;
        for removal in &plan.member_removals {
            self.update_record(record, removal).await?;
        }

        match &plan.disable {
            Some(change) => self.update_record(record, change).await.map(Some),
            None => self.delete_record(record).await.map(|()| None),
        }
    }

    /// Returns the record's key after the change.
    async fn update_record(
        &mut self,
        record: &Record,
        change: &Change,
    ) -> Result<Key, EngineError> {
        if change.is_empty() {
            return Ok(record.key.clone());
        }
        self.locks.check_leases()?;
        let session = &mut self.operation.session;
        Ok(session.update(self.type_id, record, change).await?)
    }

    async fn delete_record(&mut self, record: &Record) -> Result<(), EngineError> {
        self.locks.check_leases()?;
        let Err(error) = self.operation.session.delete(self.type_id, record).await else {
            return Ok(());
        };
        if error.kind == backend::ErrorKind::OutcomeUnknown && self.is_gone(&record.key).await {
            return Ok(());
        }
        Err(error.into())
    }

    async fn is_gone(&mut self, key: &Key) -> bool {
        let keys = std::slice::from_ref(key);
        let found = self.operation.records_by_key(self.type_id, keys, Load::Key);
        found.await.is_ok_and(|records| records.is_empty())
    }

    /// Points the referrers' links at another record, or removes them.
    async fn move_links(
        &mut self,
        referrers: &[Referrer],
        from: &RecordRef,
        to: Option<&RecordRef>,
    ) -> Result<(), EngineError> {
        for referrer in referrers {
            let update = Update::Links {
                add: Vec::from_iter(to.cloned()),
                remove: vec![from.clone()],
            };
            let change = Change {
                updates: vec![(referrer.field, update)],
            };
            let session = &mut self.operation.session;
            match session
                .update(referrer.type_id, &referrer.record, &change)
                .await
            {
                Ok(_) => {}
                Err(error) if error.kind == backend::ErrorKind::NotFound => {}
                Err(mut error) => {
                    // The field belongs to the referrer, so it names no attribute of this request.
                    error.cell = None;
                    return Err(error.into());
                }
            }
        }
        Ok(())
    }

    async fn commit(&mut self) -> Result<(), EngineError> {
        self.operation.session.commit().await?;
        self.replaced_states.clear();
        Ok(())
    }

    fn outcome(&self, plan: WritePlan, read_back: Option<ReadBack>) -> Committed {
        let mut effect = plan.effect();
        let written = read_back.and_then(|read_back| read_back.into_resource(self.mapping));
        let resource = match plan {
            WritePlan::Create(_) => written,
            WritePlan::Update(_) if written.is_some() => written,
            // The record has left the mapping's scope, as a leaver does under a `where` on the
            // status. In a dry run it was not read back.
            WritePlan::Update(plan) => {
                effect = Effect::Removed;
                Some(self.resource_as_requested(*plan))
            }
            WritePlan::ChangeMembers(plan) => Some(plan.current),
            WritePlan::NoChange(current) => Some(current),
            WritePlan::Delete(_) | WritePlan::Forget(_) => None,
        };
        Committed { effect, resource }
    }

    fn resource_as_requested(&self, plan: UpdatePlan) -> LoadedResource {
        let mut resource = plan.desired.edit.resource;
        for (index, attribute) in self.mapping.attributes().iter().enumerate() {
            if attribute.is_secret() {
                resource.set(index, None);
            }
        }
        self.mapping.finalize(&mut resource, false);
        LoadedResource {
            resource,
            ..plan.current
        }
    }
}

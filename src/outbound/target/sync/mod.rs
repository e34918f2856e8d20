//! Finds what has changed in the legacy system since it was last sent to a target.
//!
//! A sync only queues jobs. Each delivery reads its resource again before it changes the account.

mod compare;

use indexmap::IndexSet;
use serde::Serialize;

use super::error::{Cause, DeliveryError};
use super::projection::Projection;
use super::{JobKind, Target};
use crate::store::state::OutboxKey;
use compare::{ChangedGroup, Comparison};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Add,
    Update,
    Disable,
    Delete,
    Unchanged,
}

/// What a sync would do to one resource's account.
#[derive(Debug, Serialize)]
pub struct PlannedAction {
    #[serde(rename = "verdict")]
    pub action: Action,
    pub resource_type: String,
    pub id: String,
    pub name: String,
}

/// What a sync would do to one target. `scimgate sync --json` prints this.
#[derive(Debug, Default, Serialize)]
pub struct SyncPlan {
    #[serde(rename = "findings")]
    pub actions: Vec<PlannedAction>,
    /// How many members the groups would lose.
    pub lost_members: usize,
    /// The resource types that the target does not have.
    #[serde(rename = "left_out")]
    pub unsupported_types: Vec<String>,
    /// Why a person must approve the plan, if it removes more than `sync.max_removals` allows.
    #[serde(rename = "objection")]
    pub approval_reason: Option<String>,
}

impl SyncPlan {
    pub fn summary(&self) -> String {
        let mut summary = format!(
            "{} to add, {} to update, {} to disable, {} to delete, {} members to remove",
            self.count(Action::Add),
            self.count(Action::Update),
            self.count(Action::Disable),
            self.count(Action::Delete),
            self.lost_members
        );
        for type_name in &self.unsupported_types {
            summary += &format!("; the target has no type {type_name}");
        }
        summary
    }

    fn count(&self, action: Action) -> usize {
        self.actions
            .iter()
            .filter(|planned| planned.action == action)
            .count()
    }

    /// Keeps the first reason, if there are several.
    fn require_approval(&mut self, reason: String) {
        self.approval_reason.get_or_insert(reason);
    }
}

impl Target {
    /// Compares the whole legacy system with what was sent. It writes nothing.
    pub async fn plan_sync(&self, include_unchanged: bool) -> Result<SyncPlan, DeliveryError> {
        let mut plan = SyncPlan::default();
        for projection in &self.projections {
            if self.remote(projection).await?.is_none() {
                plan.unsupported_types
                    .push(self.type_name(projection).to_owned());
                continue;
            }

            let comparison = self.compare(projection, include_unchanged).await?;
            self.check_account_removals(projection, &comparison, &mut plan);
            self.check_member_removals(projection, &comparison.changed_groups, &mut plan)
                .await?;
            plan.actions.extend(comparison.actions);
        }
        Ok(plan)
    }

    /// Queues the plan's resources, and retries those that failed earlier.
    pub async fn apply_sync(&self, plan: &SyncPlan) -> Result<(), DeliveryError> {
        self.queue(&plan.actions).await?;
        self.retry(None).await?;
        self.outbox.clear_stopped_sync().await?;
        self.log(
            "sync",
            &JobKind::sync_key(),
            200,
            &plan.summary(),
            Vec::new(),
        );
        Ok(())
    }

    /// Plans and applies a sync. A plan that needs approval is an error, since there is nobody to ask.
    pub(super) async fn sync_unattended(&self) -> Result<(), DeliveryError> {
        let plan = self.plan_sync(false).await?;
        if let Some(approval_reason) = &plan.approval_reason {
            let reason = format!(
                "The sync stopped. {approval_reason} Look with `scimgate sync {} --dry-run`, and confirm with `--yes`.",
                self.engine.tenant()
            );
            return Err(DeliveryError::new(Cause::Resource, 409, reason));
        }
        self.apply_sync(&plan).await
    }

    /// Queues the resources of one type that a write through the gateway changed without naming them.
    ///
    /// Those are a resource whose create was interrupted, and the members of a changed group if the projection reads
    /// `groups`.
    pub(super) async fn sweep(&self, type_name: &str) -> Result<(), DeliveryError> {
        let Some(projection) = self.projection(type_name) else {
            return Ok(());
        };
        let reads_groups = projection.reads_groups(self.resource_mapping(projection));

        let mut actions = self.compare(projection, false).await?.actions;
        actions.retain(|planned| match planned.action {
            Action::Add => true,
            Action::Update | Action::Disable | Action::Unchanged => reads_groups,
            Action::Delete => false,
        });
        self.queue(&actions).await
    }

    fn check_account_removals(
        &self,
        projection: &Projection,
        comparison: &Comparison,
        plan: &mut SyncPlan,
    ) {
        let removals = comparison
            .actions
            .iter()
            .filter(|planned| matches!(planned.action, Action::Disable | Action::Delete))
            .count();
        let total = comparison.accounts_in_scope;

        if removals > self.sync.max_removals.of(total) {
            let type_name = self.type_name(projection);
            plan.require_approval(format!(
                "It would delete or disable {removals} of {total} accounts of type {type_name}, which is more than `sync.max_removals` allows."
            ));
        }
    }

    /// Memberships have a limit of their own, so that a half-reloaded membership table cannot empty the groups.
    async fn check_member_removals(
        &self,
        projection: &Projection,
        groups: &[ChangedGroup],
        plan: &mut SyncPlan,
    ) -> Result<(), DeliveryError> {
        let mut lost = 0;
        for group in groups {
            let sent = self.outbox.referents(&group.id).await?;
            lost += sent.iter().filter(|id| !group.refers_to(id)).count();
        }
        if lost == 0 {
            return Ok(());
        }
        plan.lost_members += lost;

        let total = self
            .outbox
            .count_references(self.type_name(projection))
            .await? as usize;
        if lost > self.sync.max_removals.of(total) {
            plan.require_approval(format!(
                "It would remove {lost} of {total} memberships, which is more than `sync.max_removals` allows."
            ));
        }
        Ok(())
    }

    async fn queue(&self, actions: &[PlannedAction]) -> Result<(), DeliveryError> {
        // The outbox takes each key once, but an API that pages by offset may list a record twice.
        let keys: IndexSet<OutboxKey> = actions
            .iter()
            .map(|planned| OutboxKey::new(&planned.resource_type, &planned.id))
            .collect();
        Ok(self.outbox.add(&Vec::from_iter(keys)).await?)
    }
}

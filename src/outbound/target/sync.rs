//! Finds what has changed in the legacy system since it was sent. It only marks resources, and each is read again
//! before anything is done to its account.

use std::collections::HashMap;

use serde::Serialize;

use super::plan::Plan;
use super::{Blame, Setback, Target};
use crate::scim::{Common, Object};
use crate::store::state::{AccountStatus, OutboxKey};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Add,
    Update,
    Disable,
    Delete,
    Unchanged,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub verdict: Action,
    pub resource_type: String,
    pub id: String,
    pub name: String,
}

#[derive(Debug, Default, Serialize)]
pub struct SyncPlan {
    pub findings: Vec<Finding>,
    /// Members that groups would lose.
    pub lost_members: usize,
    /// Resource types that the target does not have.
    pub left_out: Vec<String>,
    /// Why it needs a person's consent.
    pub objection: Option<String>,
}

/// What a survey needs of an account.
struct Known {
    footing: AccountStatus,
    digest: String,
    name: String,
    origin: String,
}

impl SyncPlan {
    pub fn count(&self, verdict: Action) -> usize {
        self.findings
            .iter()
            .filter(|finding| finding.verdict == verdict)
            .count()
    }

    pub fn summary(&self) -> String {
        let [add, update, disable, delete] =
            [Action::Add, Action::Update, Action::Disable, Action::Delete]
                .map(|verdict| self.count(verdict));
        let left_out: String = self
            .left_out
            .iter()
            .map(|kind| format!("; the target has no type {kind}"))
            .collect();
        format!(
            "{add} to add, {update} to update, {disable} to disable, {delete} to delete, {} members to remove{left_out}",
            self.lost_members
        )
    }
}

impl Target {
    /// Writes nothing. With `all`, it also lists the resources that have not changed.
    pub async fn plan_sync(&self, all: bool) -> Result<SyncPlan, Setback> {
        let mut survey = SyncPlan::default();
        for plan in &self.plans {
            if self.remote(plan).await?.is_none() {
                survey.left_out.push(self.kind_name(plan).to_owned());
                continue;
            }
            let (findings, total) = self.compare(plan, all).await?;
            let removals = findings
                .iter()
                .filter(|it| matches!(it.verdict, Action::Disable | Action::Delete))
                .count();
            if removals > self.sync.max_removals.of(total) {
                let kind = self.kind_name(plan);
                survey.objection.get_or_insert(format!(
                    "It would delete or disable {removals} of {total} accounts of type {kind}, which is more than `sync.max_removals` allows."
                ));
            }
            self.count_lost_members(plan, &findings, &mut survey)
                .await?;
            survey.findings.extend(findings);
        }
        Ok(survey)
    }

    /// A table of memberships that is half reloaded must not empty the groups.
    async fn count_lost_members(
        &self,
        plan: &Plan,
        findings: &[Finding],
        survey: &mut SyncPlan,
    ) -> Result<(), Setback> {
        let (resource, mut lost) = (&self.engine.mapping().resources[plan.kind], 0);
        for finding in findings
            .iter()
            .filter(|it| it.verdict == Action::Update && resource.memberships().next().is_some())
        {
            let group = self
                .engine
                .snapshot(&self.caller(), plan.kind, &finding.id)
                .await?
                .unwrap_or_default();
            let references = plan
                .portray(resource, &group)
                .unwrap_or_default()
                .references;
            let is_lost =
                |id: &&String| references.iter().all(|it| !it.referents.contains_key(*id));
            lost += self
                .outbox
                .referents(&finding.id)
                .await?
                .iter()
                .filter(is_lost)
                .count();
        }
        let total = if lost == 0 {
            0
        } else {
            self.outbox.count_references(self.kind_name(plan)).await? as usize
        };
        if lost > self.sync.max_removals.of(total) {
            survey.objection.get_or_insert(format!(
                "It would remove {lost} of {total} memberships, which is more than `sync.max_removals` allows."
            ));
        }
        survey.lost_members += lost;
        Ok(())
    }

    /// Also gives those that failed earlier another try.
    pub async fn apply_sync(&self, survey: &SyncPlan) -> Result<(), Setback> {
        self.mark(survey.findings.iter()).await?;
        self.retry(None).await?;
        self.outbox.clear_stopped_sync().await?;
        self.log(
            "sync",
            &OutboxKey::default(),
            200,
            &survey.summary(),
            Vec::new(),
        );
        Ok(())
    }

    /// With nobody to ask, an objection stops it.
    pub(super) async fn sync_unattended(&self) -> Result<(), Setback> {
        let survey = self.plan_sync(false).await?;
        let Some(objection) = &survey.objection else {
            return self.apply_sync(&survey).await;
        };
        let advice = format!(
            "Look with `scimgate sync {} --dry-run`, and confirm with `--yes`.",
            self.engine.tenant()
        );
        Err(Setback::new(
            Blame::Resource,
            409,
            format!("The sync stopped. {objection} {advice}"),
        ))
    }

    /// Finds what a write through the gateway changed without naming it: a resource whose create was cut short, or
    /// the members of a group that a scope tests.
    pub(super) async fn sweep(&self, kind: &str) -> Result<(), Setback> {
        let Some(plan) = self.plan(kind) else {
            return Ok(());
        };
        let reads_groups = plan.reads_groups(&self.engine.mapping().resources[plan.kind]);
        let is_due = |it: &&Finding| {
            it.verdict == Action::Add || reads_groups && it.verdict != Action::Delete
        };
        self.mark(self.compare(plan, false).await?.0.iter().filter(is_due))
            .await
    }

    /// The sweeps that a change to a resource of this type calls for.
    pub(super) fn sweeps_after(&self, kind: &str) -> Vec<OutboxKey> {
        let mapping = self.engine.mapping();
        let is_in_one = |plan: &&Plan| {
            mapping
                .containers(plan.kind)
                .any(|group| mapping.layouts[group].name == kind)
        };
        let notifier = self
            .plans
            .iter()
            .filter(is_in_one)
            .filter(|it| it.reads_groups(&mapping.resources[it.kind]));
        notifier
            .map(|plan| OutboxKey::new(self.kind_name(plan), ""))
            .collect()
    }

    async fn mark(&self, findings: impl Iterator<Item = &Finding>) -> Result<(), Setback> {
        // An API that pages by offset may list a record twice.
        let subjects: indexmap::IndexSet<OutboxKey> = findings
            .map(|it| OutboxKey::new(&it.resource_type, &it.id))
            .collect();
        Ok(self.outbox.add(&Vec::from_iter(subjects)).await?)
    }

    /// Also gives the number of accounts.
    async fn compare(&self, plan: &Plan, all: bool) -> Result<(Vec<Finding>, usize), Setback> {
        let (kind, resource) = (
            self.kind_name(plan),
            &self.engine.mapping().resources[plan.kind],
        );
        let mut accounts = self.known(kind).await?;
        let (total, mut findings) = (
            accounts
                .values()
                .filter(|it| it.footing.is_in_scope())
                .count(),
            Vec::new(),
        );
        let mut note = |verdict, id: &str, name: String| {
            if all || verdict != Action::Unchanged {
                findings.push(Finding {
                    verdict,
                    resource_type: kind.to_owned(),
                    id: id.to_owned(),
                    name,
                });
            }
        };
        let visit = |object: &Object| {
            let id = object.text(Common::ID).unwrap_or_default();
            let account = accounts.remove(id);
            if !plan.admits(resource, object) {
                let verdict = |it: &Known| {
                    if it.footing.is_in_scope() {
                        Action::Disable
                    } else {
                        Action::Unchanged
                    }
                };
                return account
                    .into_iter()
                    .for_each(|account| note(verdict(&account), id, account.name));
            }
            // One that cannot be portrayed is marked, and its delivery says why.
            let portrait = plan.portray(resource, object).unwrap_or_default();
            let verdict = match account {
                None => Action::Add,
                Some(it) if portrait.succeeds(&it.origin) => Action::Delete,
                Some(it) if it.digest == portrait.digest() => Action::Unchanged,
                Some(it) if it.footing == AccountStatus::Active && portrait.is_inactive() => {
                    Action::Disable
                }
                Some(_) => Action::Update,
            };
            note(verdict, id, portrait.name);
        };
        self.engine.walk(&self.caller(), plan.kind, visit).await?;
        accounts
            .into_iter()
            .for_each(|(id, account)| note(Action::Delete, &id, account.name));
        Ok((findings, total))
    }

    async fn known(&self, kind: &str) -> Result<HashMap<String, Known>, Setback> {
        let (mut known, mut after) = (HashMap::new(), String::new());
        loop {
            let page = self.outbox.accounts_after(kind, &after).await?;
            let Some(last) = page.last() else {
                return Ok(known);
            };
            after.clone_from(&last.key.id);
            let standing = page
                .into_iter()
                .filter(|it| it.status != AccountStatus::Deleted);
            known.extend(standing.map(|it| {
                (
                    it.key.id,
                    Known {
                        footing: it.status,
                        digest: it.digest,
                        name: it.name,
                        origin: it.source_identity,
                    },
                )
            }));
        }
    }
}

//! Resolves a conflict over a unique value that another of our accounts has yet to give up.
//!
//! The account waits for that one. If the waits form a cycle, as when two users swap logins, it first takes
//! temporary values.

use super::{Delivery, Event};
use crate::outbound::target::desired::digest;
use crate::outbound::target::diff::{DesiredState, Diff};
use crate::outbound::target::error::DeliveryError;
use crate::outbound::untyped;
use crate::scim::Json;
use crate::store::state::{OutboxKey, RemovalCheck};

/// Bounds the requests that the search for a cycle makes.
const MAX_CYCLE_LENGTH: usize = 100;
const TEMPORARY_NAME_LENGTH: usize = 12;

/// The resources that must change before this one can. Each holds the value that the one before it wants.
#[derive(Default)]
struct Blockers {
    keys: Vec<OutboxKey>,
    /// The last of them wants this account's value.
    is_cycle: bool,
}

impl Delivery<'_> {
    /// Like `update`. After a conflict it does what it can to free the value, and tries once more.
    pub(super) async fn update_resolving_conflicts(
        &mut self,
        state: &DesiredState<'_>,
        actual: Json,
        event: Event,
    ) -> Result<(), DeliveryError> {
        let paths = self.changed_unique_paths(state, &actual);
        let result = self.update(state, actual, event).await;
        if paths.is_empty() {
            return result;
        }
        match result {
            Err(conflict) if conflict.is_conflict() => {
                self.wait_for_blockers(state, &paths).await?;
                let Some(actual) = self.remote.read(&self.account.remote_id).await? else {
                    return Err(conflict);
                };
                self.update(state, actual, event).await?;
            }
            result => result?,
        }
        Ok(self.outbox.retry_referrers(&self.account.key).await?)
    }

    fn changed_unique_paths(&self, state: &DesiredState<'_>, actual: &Json) -> Vec<String> {
        let unique = self.remote.projection.unique_paths(self.remote.resource);
        let mut paths = Diff::between(state, actual).paths();
        paths.retain(|path| unique.contains(path));
        paths
    }

    /// Queues the blockers, and records this resource as their referrer so that their change queues it again.
    async fn wait_for_blockers(
        &mut self,
        state: &DesiredState<'_>,
        paths: &[String],
    ) -> Result<(), DeliveryError> {
        for path in paths {
            let wanted = state.values.get(path).cloned().flatten();
            let blockers = self.find_blockers(path, wanted).await?;
            let Some(first) = blockers.keys.first() else {
                continue;
            };
            self.outbox
                .add_references(&self.account.key, &[&first.id])
                .await?;
            self.referents.insert(first.id.clone());

            if blockers.is_cycle && self.take_temporary_values(state, paths).await? {
                self.outbox
                    .add(&blockers.keys, RemovalCheck::Always)
                    .await?;
            }
        }
        Ok(())
    }

    async fn find_blockers(
        &self,
        path: &str,
        mut wanted: Option<Json>,
    ) -> Result<Blockers, DeliveryError> {
        let mut blockers = Blockers::default();
        while blockers.keys.len() < MAX_CYCLE_LENGTH {
            let Some(value) = &wanted else { break };
            let Some(remote_id) = self.remote.find_holder(path, value).await? else {
                break;
            };
            if remote_id == self.account.remote_id {
                blockers.is_cycle = !blockers.keys.is_empty();
                break;
            }

            let Some(holder) = self.holder(&remote_id).await? else {
                break;
            };
            if blockers.keys.contains(&holder.key) {
                break;
            }
            wanted = self.desired_value(&holder.key, path).await?;
            blockers.keys.push(holder.key);
        }
        Ok(blockers)
    }

    /// The value that another resource of this type should have at the target.
    async fn desired_value(
        &self,
        key: &OutboxKey,
        path: &str,
    ) -> Result<Option<Json>, DeliveryError> {
        let projection = self.remote.projection;
        let resource = self.remote.resource;
        let source = self.remote.target.read_source(projection, key).await?;
        let Some(source) = source.filter(|it| projection.is_in_scope(resource, it)) else {
            return Ok(None);
        };
        let desired = projection.project(resource, &source).ok();
        Ok(desired.and_then(|mut desired| desired.values.remove(path)))
    }

    /// Frees the account's present values at `paths`. Returns false if the target did not change them.
    async fn take_temporary_values(
        &mut self,
        state: &DesiredState<'_>,
        paths: &[String],
    ) -> Result<bool, DeliveryError> {
        let Some(actual) = self.remote.read(&self.account.remote_id).await? else {
            return Ok(false);
        };
        let mut temporary = DesiredState::default();
        for path in paths {
            let value = state.values.get(path).cloned().flatten();
            let value = value.map(|value| temporary_value(&self.account.key.id, value));
            temporary.values.insert(path.clone(), value);
        }

        self.update(&temporary, actual.clone(), Event::Updated)
            .await?;
        self.save().await?;

        let Some(read_back) = self.remote.read(&self.account.remote_id).await? else {
            return Ok(false);
        };
        let has_changed =
            |path: &String| untyped::get(&read_back, path) != untyped::get(&actual, path);
        Ok(paths.iter().any(has_changed))
    }
}

/// A value that no other account has. An address keeps its domain, which the target may check.
fn temporary_value(id: &str, value: Json) -> Json {
    match value {
        Json::String(text) => {
            let mut name = format!("tmp{}", digest(&(id, &text)));
            name.truncate(TEMPORARY_NAME_LENGTH);
            match text.rsplit_once('@') {
                Some((_, domain)) => format!("{name}@{domain}").into(),
                None => name.into(),
            }
        }
        Json::Array(mut elements) => {
            for element in &mut elements {
                let value = untyped::get(element, "value").cloned();
                untyped::set(element, "value", value.map(|it| temporary_value(id, it)));
            }
            elements.into()
        }
        other => other,
    }
}

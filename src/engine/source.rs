//! The directory as the source of other applications: it marks what changes, and gives resources as they are now.

use std::time::Duration;

use tokio::sync::watch;

use super::assemble::LoadedResource;
use super::failure::{Failure, Outcome};
use super::operation::{Operation, Scan};
use super::{Caller, Engine, Write};
use crate::backend;
use crate::record::{Condition, Load, Members, Query, ResourceTypeId};
use crate::scim::filter::Filter;
use crate::scim::{Error, ErrorKind, Object};
use crate::store::state::OutboxKey;

/// How long after its writer's death a mark falls due. A live writer renews it.
const HOLD: Duration = Duration::from_secs(10);

/// Lists the gateways that a change has passed. An echo would be stale, and could undo a later change.
pub const VIA: &str = "scimgate-via";
const MAX_VIA: usize = 512;

/// The targets that follow this directory's changes.
#[derive(Default)]
pub struct TargetNotifier {
    pub names: Vec<String>,
    /// Stands for this tenant in `VIA`.
    pub signature: String,
    /// Wakes their workers in this process.
    pub wake_signal: watch::Sender<()>,
}

impl Engine {
    /// Marks the resource as pending before `attempt` writes it, so that no crash can hide a change from a target.
    pub(super) async fn with_outbox(
        &self,
        caller: &Caller,
        write: &Write,
        attempt: impl Future<Output = Outcome<Option<LoadedResource>>>,
    ) -> Outcome<Option<LoadedResource>> {
        let (targets, resource) = (&self.notifier.names, &self.mapping.resources[write.type_id]);
        let is_junk = || !write.id.is_empty() && resource.ids.key_of(&write.id).is_none();
        if targets.is_empty() || caller.is_dry_run || is_junk() {
            return attempt.await;
        }
        if write.via.len() > MAX_VIA || write.via.contains(&self.notifier.signature) {
            return Err(ErrorKind::LoopDetected
                .with_detail("This change came from here, so it is not made again.")
                .into());
        }
        // A create has no id yet, so its mark stands for any resource of the type.
        let (held, reservation) = (
            OutboxKey::new(&resource.resource_type.name, &write.id),
            crate::telemetry::random_id(),
        );
        let hold = || {
            self.tenant_store
                .reserve(targets, &held, &reservation, HOLD)
        };
        hold().await?;
        let renewals = async {
            loop {
                tokio::time::sleep(HOLD / 4).await;
                let _ = hold().await;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = attempt => outcome,
            never = renewals => never,
        };
        let written = match &outcome {
            Ok(item) => Some(item.as_ref().map_or_else(
                || held.clone(),
                |item| OutboxKey::new(&held.resource_type, item.id()),
            )),
            // Someone else has deleted it.
            Err(Failure::Request(error)) if error.kind == ErrorKind::NotFound => Some(held.clone()),
            Err(Failure::Request(error)) if error.kind.status() < 500 => None,
            Err(failure)
                if matches!(
                    failure.fault(),
                    Some(backend::ErrorKind::Duplicate | backend::ErrorKind::Refused(_))
                ) =>
            {
                None
            }
            // Part of it may have landed, or may yet, so the mark is left to fall due.
            Err(_) => return outcome,
        };
        // The same goes if this fails.
        let _ = self
            .tenant_store
            .confirm(
                targets,
                &held,
                &reservation,
                written.as_ref().map(|it| (it, write.via.as_str())),
            )
            .await;
        self.notifier.wake_signal.send_replace(());
        outcome
    }

    /// From the backend, with all its members.
    pub async fn snapshot(
        &self,
        caller: &Caller,
        type_id: ResourceTypeId,
        id: &str,
    ) -> Result<Option<Object>, Error> {
        let item = async {
            Operation::open(self, caller, &self.bulkhead.enter()?)
                .await?
                .get(type_id, id, &Members::All)
                .await
        };
        match self.to_scim_result(caller, Some(type_id), item.await) {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(None),
            item => Ok(Some(item?.resource)),
        }
    }

    /// From the backend, without their members. For filters that few resources match.
    pub async fn matching(
        &self,
        caller: &Caller,
        type_id: ResourceTypeId,
        filter: Filter,
    ) -> Result<Vec<Object>, Error> {
        let found = async {
            Operation::open(self, caller, &self.bulkhead.enter()?)
                .await?
                .find(type_id, filter)
                .await
        };
        Ok(self
            .to_scim_result(caller, Some(type_id), found.await)?
            .into_iter()
            .map(|item| item.resource)
            .collect())
    }

    /// Shows `visit` every resource of a type, with its members. Only one page is held at a time.
    pub async fn walk(
        &self,
        caller: &Caller,
        type_id: ResourceTypeId,
        mut visit: impl FnMut(&Object),
    ) -> Result<(), Error> {
        let walk = async {
            let place = self.bulkhead.enter()?;
            let mut work = Operation::open(self, caller, &place).await?;
            let mut scan = Scan::new(
                Query::new(type_id, Condition::ALWAYS, Load::All(Members::All)),
                None,
            );
            while let Some(records) = work.next(&mut scan).await? {
                work.assemble(type_id, records, &Members::All)
                    .await?
                    .iter()
                    .for_each(|item| visit(&item.resource));
            }
            Ok(())
        };
        self.to_scim_result(caller, Some(type_id), walk.await)
    }
}

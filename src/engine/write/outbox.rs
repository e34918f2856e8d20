//! Queues each change for the tenant's targets.
//!
//! A write *reserves* an outbox entry before it starts, and *confirms* it when it ends. A
//! reservation that is never confirmed falls due by itself, so no crash can hide a change.

use std::time::Duration;

use tokio::sync::watch;

use super::pipeline::Committed;
use super::plan::Impact;
use super::request::WriteRequest;

use crate::engine::Engine;
use crate::engine::error::EngineError;
use crate::engine::renewal::renew_during;
use crate::scim::ErrorKind;
use crate::store::state::{OutboxKey, RemovalCheck};

/// How long after its last renewal a reservation falls due.
const RESERVATION_TERM: Duration = Duration::from_secs(10);

/// The header that lists the gateways which a change has passed. A change that comes back is
/// refused: it would be stale, and could undo a later one.
pub const VIA: &str = "scimgate-via";
const MAX_VIA_LENGTH: usize = 512;

/// The targets that follow this tenant's changes.
#[derive(Default)]
pub struct TargetNotifier {
    pub names: Vec<String>,
    /// Stands for this tenant in `VIA`.
    pub signature: String,
    /// Wakes the targets' workers in this process.
    pub wake_signal: watch::Sender<()>,
}

/// One write's outbox entry. For a write that concerns no target, it does nothing.
pub struct Reservation<'a>(Option<Entry<'a>>);

struct Entry<'a> {
    engine: &'a Engine,
    key: OutboxKey,
    id: String,
    via: &'a str,
}

impl Engine {
    pub(super) async fn reserve_outbox<'a>(
        &'a self,
        request: &WriteRequest<'a>,
    ) -> Result<Reservation<'a>, EngineError> {
        if self.notifier.names.is_empty() || request.caller.is_dry_run || request.has_malformed_id()
        {
            return Ok(Reservation(None));
        }
        let via = request.write.via.as_str();
        if via.len() > MAX_VIA_LENGTH || via.contains(&self.notifier.signature) {
            let detail = "This change came from here, so it is not made again.";
            return Err(ErrorKind::LoopDetected.with_detail(detail).into());
        }

        let entry = Entry {
            engine: self,
            // A create has no id yet, so its reservation stands for any resource of the type.
            key: OutboxKey::new(&request.mapping.resource_type.name, &request.write.id),
            id: crate::telemetry::random_id(),
            via,
        };
        entry.reserve().await?;
        Ok(Reservation(Some(entry)))
    }

    /// A write that leaves its resource in place and enabled has not asked for the account's deletion.
    fn removal_check(&self, result: &Result<Committed, EngineError>) -> RemovalCheck {
        match result.as_ref().ok().and_then(|it| it.resource.as_ref()) {
            Some(it) if !self.mapping.resources[it.type_id].is_disabled(&it.resource) => {
                RemovalCheck::OnDelete
            }
            _ => RemovalCheck::Never,
        }
    }
}

impl Reservation<'_> {
    pub async fn renew_during<T>(&self, write: impl Future<Output = T>) -> T {
        let Some(entry) = &self.0 else {
            return write.await;
        };
        let renew = || async { drop(entry.reserve().await) };
        renew_during(write, RESERVATION_TERM / 4, renew).await
    }

    /// Queues the change for the targets, or cancels the reservation if nothing changed.
    pub async fn confirm(self, result: &Result<Committed, EngineError>, impact: Impact) {
        let Some(entry) = self.0 else {
            return;
        };
        let changed = match result {
            Ok(Committed {
                resource: Some(resource),
                ..
            }) => Some(OutboxKey::new(&entry.key.resource_type, resource.id())),
            Ok(_) => Some(entry.key.clone()),
            // Another program has deleted it.
            Err(error) if error.is_not_found() => Some(entry.key.clone()),
            Err(_) if impact == Impact::None => None,
            // Part of it has taken effect, such as the disable in place of a delete.
            Err(EngineError::Request(_)) => Some(entry.key.clone()),
            Err(error) if error.is_refusal() => Some(entry.key.clone()),
            // The write may yet take effect, so the reservation is left to fall due.
            Err(_) => return,
        };

        let Entry {
            engine,
            key,
            id,
            via,
        } = entry;
        let via = engine.removal_check(result).mark(via);
        let change = changed.as_ref().map(|changed| (changed, via.as_str()));
        // If this fails, the reservation falls due.
        let _ = engine
            .tenant_store
            .confirm(&engine.notifier.names, &key, &id, change)
            .await;
        engine.notifier.wake_signal.send_replace(());
    }
}

impl Entry<'_> {
    async fn reserve(&self) -> Result<(), EngineError> {
        let targets = &self.engine.notifier.names;
        let store = &self.engine.tenant_store;
        Ok(store
            .reserve(targets, &self.key, &self.id, RESERVATION_TERM)
            .await?)
    }
}

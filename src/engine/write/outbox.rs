//! Queues each change for the tenant's targets.
//!
//! A write *reserves* an outbox entry before it starts, and *confirms* it when it ends. A
//! reservation that is never confirmed falls due by itself, so no crash can hide a change.

use std::time::Duration;

use tokio::sync::watch;

use super::pipeline::Committed;
use super::request::WriteRequest;
use crate::backend;
use crate::engine::Engine;
use crate::engine::error::EngineError;
use crate::engine::renewal::renew_during;
use crate::scim::ErrorKind;
use crate::store::state::OutboxKey;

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

/// What the targets must hear of a write.
enum Notice {
    Changed(OutboxKey),
    Nothing,
    /// Part of the write may have taken effect, or may yet.
    Unknown,
}

impl Engine {
    /// Runs `write` under a reservation, if the tenant has targets.
    pub(super) async fn with_outbox(
        &self,
        request: &WriteRequest<'_>,
        write: impl Future<Output = Result<Committed, EngineError>>,
    ) -> Result<Committed, EngineError> {
        let targets = &self.notifier.names;
        if targets.is_empty() || request.caller.is_dry_run || has_malformed_id(request) {
            return write.await;
        }
        let via = request.write.via.as_str();
        if via.len() > MAX_VIA_LENGTH || via.contains(&self.notifier.signature) {
            let detail = "This change came from here, so it is not made again.";
            return Err(ErrorKind::LoopDetected.with_detail(detail).into());
        }

        // A create has no id yet, so its reservation stands for any resource of the type.
        let reserved = OutboxKey::new(&request.mapping.resource_type.name, &request.write.id);
        let reservation = crate::telemetry::random_id();
        let store = &self.tenant_store;
        let reserve = || store.reserve(targets, &reserved, &reservation, RESERVATION_TERM);
        reserve().await?;
        let renew = || async { drop(reserve().await) };
        let result = renew_during(write, RESERVATION_TERM / 4, renew).await;

        let changed = match notice(&result, &reserved) {
            Notice::Changed(key) => Some(key),
            Notice::Nothing => None,
            Notice::Unknown => return result,
        };
        let change = changed.as_ref().map(|key| (key, via));
        // If this fails, the reservation falls due.
        let _ = store
            .confirm(targets, &reserved, &reservation, change)
            .await;
        self.notifier.wake_signal.send_replace(());
        result
    }
}

fn has_malformed_id(request: &WriteRequest<'_>) -> bool {
    let id = &request.write.id;
    !id.is_empty() && request.mapping.ids.key_of(id).is_none()
}

fn notice(result: &Result<Committed, EngineError>, reserved: &OutboxKey) -> Notice {
    match result {
        Ok(committed) => Notice::Changed(match &committed.resource {
            Some(resource) => OutboxKey::new(&reserved.resource_type, resource.id()),
            None => reserved.clone(),
        }),
        // Another program has deleted it.
        Err(error) if error.is_not_found() => Notice::Changed(reserved.clone()),
        Err(EngineError::Request(error)) if error.kind.status() < 500 => Notice::Nothing,
        Err(EngineError::Backend(backend::Error {
            kind: backend::ErrorKind::Duplicate | backend::ErrorKind::Refused(_),
            ..
        })) => Notice::Nothing,
        Err(_) => Notice::Unknown,
    }
}

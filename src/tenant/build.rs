//! Puts a tenant's directory together from its file, its mapping and the process's services.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};

use super::Services;
use super::file::TenantFile;
use crate::backend::Bulkhead;
use crate::config::Diagnostic;
use crate::engine::{CursorKey, Engine, Leases, LockManager, TargetNotifier};
use crate::mapping::{Mapping, OnDelete, Unmapped};
use crate::store::limits::Limiter;

impl Services {
    /// Limits that have not changed carry on from the `previous` version, so that a reload frees no room.
    pub(super) fn engine(
        &self,
        name: &str,
        path: &std::path::Path,
        file: &TenantFile,
        mapping: Arc<Mapping>,
        previous: Option<&Engine>,
    ) -> Result<Engine, Diagnostic> {
        let (bounds, rules) = (
            file.limits.backend_limits()?,
            file.limits.request_limits(file.compat),
        );
        let backend = file
            .backend
            .backend(&mapping.layouts, bounds)
            .map_err(|why| (file.backend.position, why))?;
        let base_url = format!("{}/{name}/scim/v2", self.public_url);
        let identity = file.backend.identity();
        // All that a cached answer depends on.
        let version = format!(
            "{} {:x} {base_url} {rules:?} {identity}",
            env!("CARGO_PKG_VERSION"),
            mapping.fingerprint
        );
        let fingerprint = short_digest(&version);
        // Gateways may have the same default URL, but then not the same targets.
        let addresses = file
            .targets
            .iter()
            .map(|target| target.url.split('?').next());
        let secrets = file
            .auth
            .iter()
            .filter_map(|credential| credential.secret());
        let secrets = Some(Vec::from_iter(secrets))
            .filter(|all| !all.is_empty())
            .unwrap_or_else(|| vec![&identity]);
        let limiter = previous
            .map(|it| Arc::clone(&it.limiter))
            .filter(|it| it.limit == file.rate_limit);
        let tenant_store = self.state.for_tenant(name);
        let keeps_state = mapping.resources.iter().any(|it| {
            it.unmapped == Unmapped::Keep || it.on_delete == OnDelete::Disable || it.key_changes()
        });
        if self.state.is_off() && (keeps_state || !file.targets.is_empty()) {
            let needs = "`targets`, `unmapped: keep`, `on_delete: disable` and keys that change need a state store";
            return Err((
                file.mapping.position,
                format!("{needs}, and `--state` is `none`"),
            ));
        }
        let leases = Leases::choose(&tenant_store, keeps_state, self.redis.as_ref());
        Ok(Engine {
            tenant: name.to_owned(),
            limits: rules,
            bulkhead: Bulkhead::new(backend, &identity, bounds, previous.map(|it| &it.bulkhead)),
            cache: self.cache.for_tenant(name, &fingerprint, file.cache.ttl.0),
            single_flight: Default::default(),
            limiter: limiter
                .unwrap_or_else(|| Limiter::new(name, file.rate_limit, self.redis.as_ref()).into()),
            lock_manager: LockManager {
                tenant: name.to_owned(),
                locks: Arc::clone(&self.locks),
                leases,
                patience: bounds.timeout,
            },
            notifier: TargetNotifier {
                names: file.targets.iter().map(|it| it.name.clone()).collect(),
                signature: short_digest(&format!("{base_url} {:?}", Vec::from_iter(addresses))),
                ..TargetNotifier::default()
            },
            cursor_key: CursorKey::derive(name, &secrets),
            provisioning_log: Arc::clone(&self.provisioning_log),
            log: file.log,
            metrics: Arc::clone(self.metrics.lock().entry(name.to_owned()).or_default()),
            backend_position: (path.to_owned(), file.backend.position),
            base_url,
            mapping,
            tenant_store,
        })
    }
}

fn short_digest(text: &str) -> String {
    hex::encode(&digest(&SHA256, text.as_bytes()).as_ref()[..8])
}

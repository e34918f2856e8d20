//! Builds a tenant's engine from its file, its mapping and the process's services.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};

use super::Services;
use super::file::TenantFile;
use crate::config::{Diagnostic, Position};
use crate::engine::{self, CursorKey, Dependencies, Engine};
use crate::mapping::Mapping;
use crate::telemetry::metrics::TenantMetrics;

impl Services {
    /// `previous` is the tenant's engine before this reload.
    pub(super) fn engine(
        &self,
        name: &str,
        file: &TenantFile,
        mapping: Arc<Mapping>,
        previous: Option<&Engine>,
    ) -> Result<Engine, Diagnostic> {
        let settings = self.engine_settings(name, file)?;
        let backend = file
            .backend
            .backend(&mapping.layouts, settings.backend_limits)
            .map_err(|message| (file.backend.position, message))?;

        let needs_state_store = mapping.needs_state_store() || !file.targets.is_empty();
        if needs_state_store && self.state.is_off() {
            let message = "`targets`, `unmapped: keep`, `on_delete: disable` and keys that change \
                           need a state store, and `--state` is `none`";
            return Err((file.mapping.position, message.to_owned()));
        }

        let fingerprint = cache_fingerprint(&settings, &mapping);
        let mut metrics = self.metrics.lock();
        if !metrics.contains_key(name) {
            let new = TenantMetrics::new().map_err(|error| (Position::START, error.to_string()))?;
            metrics.insert(name.to_owned(), Arc::new(new));
        }
        let dependencies = Dependencies {
            tenant_store: self.state.for_tenant(name),
            cache: self.cache.for_tenant(name, &fingerprint, file.cache.ttl.0),
            redis: self.redis.clone(),
            locks: Arc::clone(&self.locks),
            provisioning_log: Arc::clone(&self.provisioning_log),
            metrics: Arc::clone(&metrics[name]),
        };
        Ok(Engine::new(
            settings,
            mapping,
            backend,
            dependencies,
            previous,
        ))
    }

    fn engine_settings(
        &self,
        name: &str,
        file: &TenantFile,
    ) -> Result<engine::Settings, Diagnostic> {
        let base_url = format!("{}/{name}/scim/v2", self.public_url);
        let backend_identity = file.backend.identity();

        // Cursors are sealed with secrets that all replicas know.
        let mut secrets: Vec<&str> = file
            .auth
            .iter()
            .filter_map(|credential| credential.secret())
            .collect();
        if secrets.is_empty() {
            secrets.push(&backend_identity);
        }
        let cursor_key = CursorKey::derive(name, &secrets);

        // Two gateways may have the same default URL, but then not the same targets.
        let target_urls: Vec<Option<&str>> = file
            .targets
            .iter()
            .map(|target| target.url.split('?').next())
            .collect();
        let via_signature = short_digest(&format!("{base_url} {target_urls:?}"));

        Ok(engine::Settings {
            tenant: name.to_owned(),
            base_url,
            backend_identity,
            backend_limits: file.limits.backend_limits()?,
            request_limits: file.limits.request_limits(file.compat),
            rate_limit: file.rate_limit,
            log: file.log,
            cursor_key,
            target_names: file
                .targets
                .iter()
                .map(|target| target.name.clone())
                .collect(),
            via_signature,
        })
    }
}

/// A digest of all that a cached response depends on.
fn cache_fingerprint(settings: &engine::Settings, mapping: &Mapping) -> String {
    short_digest(&format!(
        "{} {:x} {} {:?} {}",
        env!("CARGO_PKG_VERSION"),
        mapping.fingerprint,
        settings.base_url,
        settings.request_limits,
        settings.backend_identity,
    ))
}

fn short_digest(text: &str) -> String {
    hex::encode(&digest(&SHA256, text.as_bytes()).as_ref()[..8])
}

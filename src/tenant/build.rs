//! Puts a tenant's directory together from its file, its mapping and the process's services.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};

use super::Services;
use super::file::TenantFile;
use crate::backend::Guard;
use crate::config::Fault;
use crate::directory::{CursorKey, Directory, Followers, Leases, Referee};
use crate::limits::Limiter;
use crate::mapping::{Mapping, OnDelete, Unmapped};

impl Services {
    /// Limits that have not changed carry on from the `previous` version, so that a reload frees no room.
    pub(super) fn directory(
        &self,
        name: &str,
        path: &std::path::Path,
        file: &TenantFile,
        mapping: Arc<Mapping>,
        previous: Option<&Directory>,
    ) -> Result<Directory, Fault> {
        let (bounds, rules) = (file.limits.bounds()?, file.limits.rules(file.compat));
        let backend = file
            .backend
            .backend(&mapping.layouts, bounds)
            .map_err(|why| (file.backend.place, why))?;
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
        let ledger = self.state.ledger(name);
        let keeps_state = mapping.resources.iter().any(|it| {
            it.unmapped == Unmapped::Keep || it.on_delete == OnDelete::Disable || it.key_changes()
        });
        if self.state.is_off() && (keeps_state || !file.targets.is_empty()) {
            let needs = "`targets`, `unmapped: keep`, `on_delete: disable` and keys that change need a state store";
            return Err((
                file.mapping.place,
                format!("{needs}, and `--state` is `none`"),
            ));
        }
        let leases = Leases::choose(&ledger, keeps_state, self.redis.as_ref());
        Ok(Directory {
            tenant: name.to_owned(),
            rules,
            guard: Guard::new(backend, &identity, bounds, previous.map(|it| &it.guard)),
            cache: self.cache.share(name, &fingerprint, file.cache.ttl.0),
            flights: Default::default(),
            limiter: limiter
                .unwrap_or_else(|| Limiter::new(name, file.rate_limit, self.redis.as_ref()).into()),
            referee: Referee {
                tenant: name.to_owned(),
                locks: Arc::clone(&self.locks),
                leases,
                patience: bounds.timeout,
            },
            followers: Followers {
                names: file.targets.iter().map(|it| it.name.clone()).collect(),
                signature: short_digest(&format!("{base_url} {:?}", Vec::from_iter(addresses))),
                ..Followers::default()
            },
            cursor_key: CursorKey::derive(name, &secrets),
            journal: Arc::clone(&self.journal),
            log: file.log,
            meter: Arc::clone(self.meters.lock().entry(name.to_owned()).or_default()),
            backend_at: (path.to_owned(), file.backend.place),
            base_url,
            mapping,
            ledger,
        })
    }
}

fn short_digest(text: &str) -> String {
    hex::encode(&digest(&SHA256, text.as_bytes()).as_ref()[..8])
}

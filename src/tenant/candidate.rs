//! A reloaded tenant whose mapping has yet to pass the check against its backend.

use std::sync::Arc;

use super::backend_check::{BackendCheck, CheckStatus};
use super::{Tenant, TenantEntry};
use crate::config::Problems;

pub struct Candidate {
    new: Arc<Tenant>,
    /// The last good version, with the credentials and networks of the new one.
    pub fallback: Arc<Tenant>,
    check: BackendCheck,
    /// The status that the registry shows.
    pub status: CheckStatus,
}

impl Candidate {
    /// Starts the check.
    pub fn new(new: Arc<Tenant>, fallback: Arc<Tenant>) -> Self {
        let check = BackendCheck::start(Arc::clone(&new.engine), Arc::clone(&fallback.engine));
        Self {
            new,
            fallback,
            check,
            status: CheckStatus::Pending,
        }
    }

    /// Returns the tenant's new entry, if the check's status has changed. `failures` is the count
    /// in its current entry.
    pub fn poll(&mut self, failures: u64) -> Option<TenantEntry> {
        let status = self.check.status();
        if status == self.status {
            return None;
        }
        let had_failed = matches!(self.status, CheckStatus::Failed(_));
        let has_failed = matches!(status, CheckStatus::Failed(_));
        // A backend's message may differ each time, and is no news.
        if had_failed && has_failed {
            return None;
        }
        self.status = status;

        let (tenant, problems) = match &self.status {
            CheckStatus::Pending => (&self.fallback, Problems::default()),
            CheckStatus::Failed(problems) => (&self.fallback, problems.clone()),
            CheckStatus::Inconclusive | CheckStatus::Passed => (&self.new, Problems::default()),
        };
        Some(TenantEntry {
            tenant: Some(Arc::clone(tenant)),
            problems,
            failures: failures + u64::from(has_failed),
            compat: tenant.engine.limits().compat,
        })
    }
}

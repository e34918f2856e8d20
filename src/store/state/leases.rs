//! Leases: named locks that expire. Unlike a database lock, a lease does not tie up a connection,
//! and all tenants share the store's connections.

use std::time::Duration;

use super::{Error, TenantStore};
use crate::drivers::sql::{Sql, sql};

impl TenantStore {
    /// Takes the lease, or extends it. Returns false if another holder has it.
    pub async fn lease(&self, name: &str, holder: &str, duration: Duration) -> Result<bool, Error> {
        let statement = sql!(
            "INSERT INTO scimgate_leases AS held VALUES ({}, {}, {}, {}) ON CONFLICT (tenant, name) \
             DO UPDATE SET holder = excluded.holder, expires = excluded.expires \
             WHERE held.holder = excluded.holder OR held.expires < {}",
            &self.tenant,
            name,
            holder,
            self.store.now_plus(duration),
            self.store.now(),
        );
        Ok(self.store.write_counting(&[statement]).await? == 1)
    }

    /// Releases those of the leases that `holder` still has.
    pub async fn release(&self, names: &[String], holder: &str) -> Result<(), Error> {
        let statement = sql!(
            "DELETE FROM scimgate_leases WHERE tenant = {} AND holder = {} AND name IN ({})",
            &self.tenant,
            holder,
            Sql::list(names)
        );
        self.store.write(&[statement]).await
    }
}

//! Names that one holder has for a while. Unlike a lock, a lease ties up no connection, which tenants share.

use std::time::Duration;

use super::{Error, TenantStore, milliseconds};
use crate::drivers::sql::{Sql, sql};

impl TenantStore {
    pub fn is_shared(&self) -> bool {
        self.store.is_shared()
    }

    /// Takes the lease, or extends it. False if another has it.
    pub async fn lease(&self, name: &str, holder: &str, term: Duration) -> Result<bool, Error> {
        let now = self.store.now();
        let statement = sql!(
            "INSERT INTO scimgate_leases AS held VALUES ({}, {}, {}, {} + {}) ON CONFLICT (tenant, name) \
             DO UPDATE SET holder = excluded.holder, expires = excluded.expires WHERE held.holder = excluded.holder OR held.expires < {}",
            &self.tenant,
            name,
            holder,
            &now,
            milliseconds(term),
            &now,
        );
        Ok(self.store.write(&[statement]).await?.rows_affected == 1)
    }

    pub async fn release(&self, names: &[String], holder: &str) -> Result<(), Error> {
        let statement = sql!(
            "DELETE FROM scimgate_leases WHERE tenant = {} AND holder = {} AND name IN ({})",
            &self.tenant,
            holder,
            Sql::list(names)
        );
        self.store.write(&[statement]).await.map(drop)
    }
}

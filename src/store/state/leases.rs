//! Leases: named locks that expire. Unlike a database lock, a lease does not tie up a connection,
//! and all tenants share the store's connections.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use super::{Error, TenantStore};
use crate::drivers::sql::{Sql, sql};

impl TenantStore {
    /// Takes the lease, or extends it. Returns false if another holder has it.
    pub async fn acquire_lease(
        &self,
        name: &str,
        holder: &str,
        duration: Duration,
    ) -> Result<bool, Error> {
        let acquired = self
            .acquire_leases(&[name.to_owned()], holder, duration)
            .await?;
        Ok(!acquired.is_empty())
    }

    /// Takes the leases, or extends them. Returns those that no other holder has.
    pub async fn acquire_leases(
        &self,
        names: &[String],
        holder: &str,
        duration: Duration,
    ) -> Result<HashSet<String>, Error> {
        // Sorted, so that two statements lock their rows in the same order.
        let names: BTreeSet<&String> = names.iter().collect();
        let expires = self.store.now_plus(duration);
        let rows = names
            .into_iter()
            .map(|name| sql!("({}, {}, {}, {})", &self.tenant, name, holder, &expires));
        let statement = sql!(
            "INSERT INTO scimgate_leases AS held VALUES {} ON CONFLICT (tenant, name) \
             DO UPDATE SET holder = excluded.holder, expires = excluded.expires \
             WHERE held.holder = excluded.holder OR held.expires < {} RETURNING name",
            Sql::list(rows),
            self.store.now(),
        );
        let reply = self.store.write_returning(&[statement]).await?;
        Ok(reply.into_texts().collect())
    }

    /// Releases those of the leases that `holder` still has.
    pub async fn release_leases(&self, names: &[String], holder: &str) -> Result<(), Error> {
        let statement = sql!(
            "DELETE FROM scimgate_leases WHERE tenant = {} AND holder = {} AND name IN ({})",
            &self.tenant,
            holder,
            Sql::list(names)
        );
        self.store.write(&[statement]).await
    }
}

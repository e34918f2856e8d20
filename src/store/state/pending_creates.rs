//! Creates that have begun and not finished, each known by a digest of its request. With them, a
//! retry after a crash can finish the create rather than conflict with it.
//!
//! The table is `scimgate_intents`.

use std::time::Duration;

use super::{Error, TenantStore};
use crate::drivers::sql::{Sql, sql};

/// Entra retries a failed create after six hours at the latest, and then daily.
const LIFETIME: Duration = Duration::from_secs(7 * 86_400);

impl TenantStore {
    /// Also deletes the tenant's pending creates that have expired.
    pub async fn add_pending_create(&self, digest: &str) -> Result<(), Error> {
        let delete_old = sql!(
            "DELETE FROM scimgate_intents WHERE tenant = {} AND (expires < {} OR digest = {})",
            &self.tenant,
            self.store.now(),
            digest
        );
        let insert = sql!(
            "INSERT INTO scimgate_intents VALUES ({}, {}, {})",
            &self.tenant,
            digest,
            self.store.now_plus(LIFETIME)
        );
        self.store.write(&[delete_old, insert]).await
    }

    pub async fn has_pending_create(&self, digest: &str) -> Result<bool, Error> {
        let query = sql!(
            "SELECT digest FROM scimgate_intents WHERE tenant = {} AND digest = {} AND expires >= {}",
            &self.tenant,
            digest,
            self.store.now()
        );
        Ok(!self.store.read(&query).await?.rows.is_empty())
    }

    pub async fn remove_pending_create(&self, digest: &str) -> Result<(), Error> {
        self.store
            .write(&[self.delete_pending_create_sql(digest)])
            .await
    }

    pub(super) fn delete_pending_create_sql(&self, digest: &str) -> Sql {
        sql!(
            "DELETE FROM scimgate_intents WHERE tenant = {} AND digest = {}",
            &self.tenant,
            digest
        )
    }
}

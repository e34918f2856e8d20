//! Creates that have begun and not ended, so that a retry after a crash can finish one rather than conflict with it.

use std::time::Duration;

use super::{Error, TenantStore, milliseconds};
use crate::drivers::sql::{Sql, sql};

/// Entra retries a failed create after six hours at the latest, and then daily.
const LIFETIME: Duration = Duration::from_secs(7 * 86_400);

impl TenantStore {
    pub async fn add_pending_create(&self, digest: &str) -> Result<(), Error> {
        let (tenant, now) = (&self.tenant, self.store.now());
        let statements = [
            sql!(
                "DELETE FROM scimgate_intents WHERE tenant = {} AND (expires < {} OR digest = {})",
                tenant,
                &now,
                digest
            ),
            sql!(
                "INSERT INTO scimgate_intents VALUES ({}, {}, {} + {})",
                tenant,
                digest,
                now,
                milliseconds(LIFETIME)
            ),
        ];
        self.store.write(&statements).await.map(drop)
    }

    pub async fn has_pending_create(&self, digest: &str) -> Result<bool, Error> {
        let query = sql!(
            "SELECT digest FROM scimgate_intents WHERE tenant = {} AND digest = {} AND expires >= {}",
            &self.tenant,
            digest,
            self.store.now()
        );
        Ok(!self.store.read(&query).await?.is_empty())
    }

    pub async fn remove_pending_create(&self, digest: &str) -> Result<(), Error> {
        self.store
            .write(&[self.intent_erasure(digest)])
            .await
            .map(drop)
    }

    pub(super) fn intent_erasure(&self, digest: &str) -> Sql {
        sql!(
            "DELETE FROM scimgate_intents WHERE tenant = {} AND digest = {}",
            &self.tenant,
            digest
        )
    }
}

//! Reservations: outbox rows that stand for a write that is under way.
//!
//! The backend and the store share no transaction. So a writer reserves a row before it writes, and
//! replaces it with an ordinary job afterwards. If the writer dies in between, the reservation falls
//! due by itself, and the change is still delivered.

use std::time::Duration;

use super::outbox::upsert_jobs_sql;
use super::{Error, OutboxKey, TenantStore};
use crate::drivers::sql::{Sql, sql};

impl TenantStore {
    /// Reserves a row in each target's outbox, which falls due after `duration`. Call it before a
    /// write, and again to extend the reservation for as long as the write lasts.
    pub async fn reserve(
        &self,
        targets: &[String],
        key: &OutboxKey,
        reservation: &str,
        duration: Duration,
    ) -> Result<(), Error> {
        let due = self.store.now_plus(duration);
        let rows = targets
            .iter()
            .map(|target| self.outbox(target).job_values(key, reservation, &due, ""));
        let statement = upsert_jobs_sql(sql!("VALUES {}", Sql::list(rows)), sql!("excluded.due"));
        self.store.write(&[statement]).await
    }

    /// Ends a reservation. If the write changed something, `written` gives the resource to deliver
    /// and its `Job::via`, and that job is queued in the same transaction.
    pub async fn confirm(
        &self,
        targets: &[String],
        reserved: &OutboxKey,
        reservation: &str,
        written: Option<(&OutboxKey, &str)>,
    ) -> Result<(), Error> {
        let mut statements = Vec::new();
        for target in targets {
            let outbox = self.outbox(target);
            let reserved_row = outbox.is_row(reserved, reservation);
            statements.push(sql!("DELETE FROM scimgate_outbox WHERE {}", reserved_row));
            if let Some((key, via)) = written {
                statements.push(outbox.add_sql(std::slice::from_ref(key), via));
            }
        }
        self.store.write(&statements).await
    }
}

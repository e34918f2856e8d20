//! What is yet to be brought to a target. A row says only that a resource may differ, never how.
//!
//! A row with a ticket stands for a write that is under way. It falls due only if the writer dies.

use std::collections::HashMap;
use std::time::Duration;

use super::{Error, StateStore, TenantStore, milliseconds, storable, texts};
use crate::drivers::sql::{Row, Sql, sql};

/// Few enough values for one statement in either database.
pub(super) const BATCH: usize = 500;

/// One target's part of the store.
#[derive(Clone)]
pub struct Outbox {
    pub tenant_store: TenantStore,
    pub(super) target: String,
}

/// A resource; with no id, any of its type; and with no type either, the scheduled sync.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct OutboxKey {
    pub resource_type: String,
    pub id: String,
}

#[derive(Debug, Clone)]
pub struct Job {
    pub key: OutboxKey,
    pub reservation: String,
    /// The gateways that the change has passed, if all its changes came the same way.
    pub via: String,
    pub attempts: u32,
    /// Why the last try failed.
    pub reason: String,
    pub is_parked: bool,
    revision: i64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Backlog {
    pub pending: u64,
    pub parked: u64,
    /// The last scheduled sync stopped or failed.
    pub is_sync_stopped: bool,
}

impl OutboxKey {
    pub fn new(kind: &str, id: &str) -> Self {
        Self {
            resource_type: kind.to_owned(),
            id: id.to_owned(),
        }
    }
}

impl StateStore {
    /// By tenant and target, where there is any.
    pub async fn backlogs(&self) -> Result<HashMap<(String, String), Backlog>, Error> {
        self.backlogs_where(Sql::default()).await
    }

    async fn backlogs_where(
        &self,
        condition: Sql,
    ) -> Result<HashMap<(String, String), Backlog>, Error> {
        let query = sql!(
            "SELECT tenant, target, CAST(count(*) FILTER (WHERE kind <> '' AND due IS NOT NULL) AS TEXT), \
             CAST(count(*) - count(due) AS TEXT), CAST(count(reason) FILTER (WHERE kind = '') AS TEXT) \
             FROM scimgate_outbox WHERE {} GROUP BY tenant, target",
            Sql::all([condition])
        );
        let backlog = |[tenant, target, pending, parked, objections]: [String; 5]| {
            let [pending, parked] =
                [pending, parked].map(|count| count.parse().unwrap_or_default());
            (
                (tenant, target),
                Backlog {
                    pending,
                    parked,
                    is_sync_stopped: objections != "0",
                },
            )
        };
        Ok(self
            .read(&query)
            .await?
            .into_iter()
            .map(texts)
            .map(backlog)
            .collect())
    }
}

impl TenantStore {
    pub fn outbox(&self, target: &str) -> Outbox {
        Outbox {
            tenant_store: self.clone(),
            target: target.to_owned(),
        }
    }

    /// Before a write, and again for as long as it lasts.
    pub async fn reserve(
        &self,
        targets: &[String],
        subject: &OutboxKey,
        reservation: &str,
        term: Duration,
    ) -> Result<(), Error> {
        let due = sql!("{} + {}", self.store.now(), milliseconds(term));
        let rows = targets
            .iter()
            .map(|target| self.outbox(target).row(subject, reservation, &due, ""));
        self.store
            .write(&[insert(
                sql!("VALUES {}", Sql::list(rows)),
                sql!("excluded.due"),
            )])
            .await
            .map(drop)
    }

    /// After the write: the ticket goes, and what was `written` is due.
    pub async fn confirm(
        &self,
        targets: &[String],
        held: &OutboxKey,
        reservation: &str,
        written: Option<(&OutboxKey, &str)>,
    ) -> Result<(), Error> {
        let of = |outbox: Outbox| {
            let erasure = sql!(
                "DELETE FROM scimgate_outbox WHERE {}",
                outbox.at(held, reservation)
            );
            std::iter::once(erasure).chain(
                written.map(|(subject, via)| outbox.addition(std::slice::from_ref(subject), via)),
            )
        };
        let statements: Vec<Sql> = targets
            .iter()
            .map(|target| self.outbox(target))
            .flat_map(of)
            .collect();
        self.store.write(&statements).await.map(drop)
    }
}

/// A row that is already there gets a new revision, so that a delivery that began earlier does not finish it.
fn insert(rows: Sql, due_if_there: Sql) -> Sql {
    sql!(
        "INSERT INTO scimgate_outbox AS there (tenant, target, kind, id, ticket, due, via) {} \
         ON CONFLICT (tenant, target, kind, id, ticket) DO UPDATE SET revision = there.revision + 1, due = {}, \
         via = CASE WHEN there.via = excluded.via THEN there.via ELSE '' END",
        rows,
        due_if_there
    )
}

/// It keeps its place in the queue, or else a resource that changes often would never have its turn.
pub(super) fn enqueue(rows: Sql) -> Sql {
    insert(
        rows,
        sql!("CASE WHEN there.due < excluded.due THEN there.due ELSE excluded.due END"),
    )
}

impl Outbox {
    /// No subject may be given twice.
    pub async fn add(&self, subjects: &[OutboxKey]) -> Result<(), Error> {
        for subjects in subjects.chunks(BATCH) {
            self.write(self.addition(subjects, "")).await?;
        }
        Ok(())
    }

    /// Sees that the sync is due within its interval, or with none that it never is.
    pub async fn schedule(&self, interval: Option<Duration>) -> Result<(), Error> {
        let (sync, now) = (OutboxKey::default(), self.now());
        let Some(interval) = interval else {
            let is_there = self.has(&sync).await?;
            let erasure = sql!("DELETE FROM scimgate_outbox WHERE {}", self.at(&sync, ""));
            return if is_there {
                self.write(erasure).await
            } else {
                Ok(())
            };
        };
        let latest = sql!("{} + {}", &now, milliseconds(interval));
        let due = sql!(
            "CASE WHEN there.due < {} THEN there.due ELSE {} END",
            &latest,
            &latest
        );
        self.write(insert(
            sql!("VALUES {}", self.row(&sync, "", &now, "")),
            due,
        ))
        .await
    }

    /// How long it is until something is due.
    pub async fn next_due(&self) -> Result<Option<Duration>, Error> {
        let query = sql!(
            "SELECT CAST(min(due) - {} AS TEXT) FROM scimgate_outbox WHERE {}",
            self.now(),
            self.own()
        );
        let wait = self
            .read(query)
            .await?
            .into_iter()
            .flatten()
            .flatten()
            .find_map(|text| text.parse::<i64>().ok());
        Ok(wait.map(|wait| Duration::from_millis(wait.max(0).unsigned_abs())))
    }

    pub async fn has(&self, subject: &OutboxKey) -> Result<bool, Error> {
        Ok(!self.jobs(self.at(subject, ""), 1).await?.is_empty())
    }

    pub async fn due(&self, most: usize) -> Result<Vec<Job>, Error> {
        self.jobs(
            sql!("{} AND due <= {} ORDER BY due", self.own(), self.now()),
            most,
        )
        .await
    }

    /// Those whose last try failed, parked ones first.
    pub async fn failing(&self, most: usize) -> Result<Vec<Job>, Error> {
        self.jobs(
            sql!(
                "{} AND reason IS NOT NULL ORDER BY due IS NOT NULL, kind, id",
                self.own()
            ),
            most,
        )
        .await
    }

    pub async fn backlog(&self) -> Result<Backlog, Error> {
        Ok(self
            .tenant_store
            .store
            .backlogs_where(self.own())
            .await?
            .into_values()
            .next()
            .unwrap_or_default())
    }

    /// If the resource has changed meanwhile, it goes to the back of the queue instead.
    pub async fn finish(&self, job: &Job) -> Result<(), Error> {
        let row = self.at(&job.key, "");
        let statements = [
            sql!(
                "DELETE FROM scimgate_outbox WHERE {} AND revision = {}",
                &row,
                job.revision
            ),
            sql!(
                "UPDATE scimgate_outbox SET due = {}, attempts = 0, reason = NULL WHERE {}",
                self.now(),
                row
            ),
        ];
        self.tenant_store.store.write(&statements).await.map(drop)
    }

    /// With no `pause` it is parked, unless the resource has changed meanwhile.
    pub async fn postpone(
        &self,
        job: &Job,
        pause: Option<Duration>,
        reason: Option<&str>,
    ) -> Result<(), Error> {
        let due = pause.map(|pause| sql!("{} + {}", self.now(), milliseconds(pause)));
        let due = due.unwrap_or_else(|| sql!("CAST(NULL AS BIGINT)"));
        self.write(sql!(
            "UPDATE scimgate_outbox SET attempts = {}, reason = {}, due = CASE WHEN revision = {} THEN {} ELSE {} END WHERE {}",
            i64::from(job.attempts),
            reason.map(storable),
            job.revision,
            due,
            self.now(),
            self.at(&job.key, "")
        ))
        .await
    }

    /// Makes one that failed, or all of them, due now.
    pub async fn retry(&self, subject: Option<&OutboxKey>) -> Result<(), Error> {
        let rows = subject.map_or_else(
            || sql!("{} AND kind <> ''", self.own()),
            |subject| self.at(subject, ""),
        );
        let change = sql!("due = {}, reason = NULL", self.now());
        self.write(sql!(
            "UPDATE scimgate_outbox SET {} WHERE {} AND reason IS NOT NULL",
            change,
            rows
        ))
        .await
    }

    /// Why the last scheduled sync stopped no longer holds.
    pub async fn clear_stopped_sync(&self) -> Result<(), Error> {
        self.write(sql!(
            "UPDATE scimgate_outbox SET reason = NULL WHERE {}",
            self.at(&OutboxKey::default(), "")
        ))
        .await
    }

    async fn jobs(&self, condition: Sql, most: usize) -> Result<Vec<Job>, Error> {
        let query = sql!(
            "SELECT kind, id, ticket, via, CAST(attempts AS TEXT), reason, CAST(due AS TEXT), CAST(revision AS TEXT) \
             FROM scimgate_outbox WHERE {} LIMIT {}",
            condition,
            Sql::trusted(most)
        );
        let job =
            |[kind, id, reservation, via, attempts, reason, due, revision]: [String; 8]| Job {
                key: OutboxKey {
                    resource_type: kind,
                    id,
                },
                attempts: attempts.parse().unwrap_or_default(),
                revision: revision.parse().unwrap_or_default(),
                is_parked: due.is_empty(),
                reservation,
                via,
                reason,
            };
        Ok(self
            .read(query)
            .await?
            .into_iter()
            .map(texts)
            .map(job)
            .collect())
    }

    fn addition(&self, subjects: &[OutboxKey], via: &str) -> Sql {
        enqueue(sql!(
            "VALUES {}",
            Sql::list(
                subjects
                    .iter()
                    .map(|subject| self.row(subject, "", &self.now(), via))
            )
        ))
    }

    fn row(&self, subject: &OutboxKey, reservation: &str, due: &Sql, via: &str) -> Sql {
        sql!(
            "({}, {}, {}, {}, {}, {})",
            self.owner(),
            &subject.resource_type,
            storable(&subject.id),
            reservation,
            due,
            via
        )
    }

    fn at(&self, subject: &OutboxKey, reservation: &str) -> Sql {
        let (kind, id) = (storable(&subject.resource_type), storable(&subject.id));
        sql!(
            "{} AND kind = {} AND id = {} AND ticket = {}",
            self.own(),
            kind,
            id,
            reservation
        )
    }

    pub(super) fn owner(&self) -> Sql {
        sql!("{}, {}", &self.tenant_store.tenant, &self.target)
    }

    pub(super) fn own(&self) -> Sql {
        sql!(
            "tenant = {} AND target = {}",
            &self.tenant_store.tenant,
            &self.target
        )
    }

    pub(super) fn now(&self) -> Sql {
        self.tenant_store.store.now()
    }

    pub(super) async fn read(&self, query: Sql) -> Result<Vec<Row>, Error> {
        self.tenant_store.store.read(&query).await
    }

    pub(super) async fn write(&self, statement: Sql) -> Result<(), Error> {
        self.tenant_store.store.write(&[statement]).await.map(drop)
    }
}

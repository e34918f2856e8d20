//! Moves entries to the state store, and holds each tenant's log to its limits.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use super::{Entry, SIGN_IN, Settings};
use crate::store::state::{Error, LogRow, StateStore};

const BATCH: usize = 1000;
/// How long an entry waits for others, and a failed batch for its next try.
const PAUSE: Duration = Duration::from_millis(250);
const ATTEMPTS: u32 = 6;
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);

pub enum Message {
    Entry(Box<Entry>, Settings),
    Flush(oneshot::Sender<()>),
}

struct Keeper {
    store: Arc<StateStore>,
    /// By tenant, the entries stored since its log was last trimmed.
    untrimmed: HashMap<String, u32>,
    next_expiry: Instant,
    is_failing: bool,
}

pub async fn keep(
    mut queue: mpsc::Receiver<Message>,
    store: Arc<StateStore>,
    lost: Arc<AtomicU64>,
) {
    let mut keeper = Keeper {
        store,
        untrimmed: HashMap::new(),
        next_expiry: Instant::now(),
        is_failing: false,
    };
    while let Some(first) = queue.recv().await {
        let (deadline, mut next, mut batch, mut flush) =
            (Instant::now() + PAUSE, Some(first), Vec::new(), None);
        while let Some(message) = next.take() {
            match message {
                Message::Flush(done) => flush = Some(done),
                Message::Entry(entry, settings) => batch.push((entry, settings)),
            }
            if flush.is_none() && batch.len() < BATCH {
                next = timeout_at(deadline, queue.recv()).await.ok().flatten();
            }
        }
        if !batch.is_empty() && !keeper.store(&batch, flush.is_some()).await {
            lost.fetch_add(batch.len() as u64, Ordering::Relaxed);
        }
        flush.into_iter().for_each(|done| _ = done.send(()));
    }
}

fn row(entry: &Entry, settings: Settings) -> Option<LogRow> {
    Some(LogRow {
        tenant: entry.tenant.clone(),
        time: entry.time,
        expires: entry.time.saturating_add(settings.keep.0).ok()?,
        action: entry.action.clone(),
        resource: entry.resource_id.clone(),
        status: entry.status,
        request: entry.request_id.clone(),
        entry: serde_json::to_string(entry).ok()?,
    })
}

impl Keeper {
    /// A store that is known to be down, or a batch that someone waits for, gets one try.
    async fn store(&mut self, batch: &[(Box<Entry>, Settings)], is_awaited: bool) -> bool {
        let rows: Vec<LogRow> = batch
            .iter()
            .filter_map(|(entry, settings)| row(entry, *settings))
            .collect();
        let mut outcome = self.store.append_to_log(&rows).await;
        for attempt in 1..if self.is_failing || is_awaited {
            1
        } else {
            ATTEMPTS
        } {
            if outcome.is_err() {
                tokio::time::sleep(PAUSE * attempt).await;
                outcome = self.store.append_to_log(&rows).await;
            }
        }
        let is_stored = outcome.is_ok();
        if is_stored {
            outcome = self.tidy(batch).await;
        }
        if let (Err(error), false) = (&outcome, self.is_failing) {
            tracing::warn!(%error, "the provisioning log cannot be stored; it goes to standard output alone");
        }
        self.is_failing = outcome.is_err();
        is_stored
    }

    /// Refused sign-ins are counted apart, so that strangers cannot push a tenant's history out.
    async fn tidy(&mut self, batch: &[(Box<Entry>, Settings)]) -> Result<(), Error> {
        let mut due = HashMap::new();
        for (entry, settings) in batch {
            let (most, count) = (
                settings.entries.get(),
                self.untrimmed
                    .entry(entry.tenant.clone())
                    .or_insert(u32::MAX),
            );
            *count = count.saturating_add(1);
            if *count >= most.div_ceil(20) {
                due.insert(&entry.tenant, most);
            }
        }
        for (tenant, most) in due {
            self.store
                .trim_log(tenant, (SIGN_IN, most.div_ceil(10)), most)
                .await?;
            self.untrimmed.insert(tenant.clone(), 0);
        }
        if self.next_expiry <= Instant::now() {
            self.next_expiry = Instant::now() + EXPIRY_INTERVAL;
            self.store.expire_log().await?;
        }
        Ok(())
    }
}

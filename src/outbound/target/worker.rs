//! Empties one target's outbox. Of all replicas, the one that holds the target's lease does.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::{Blame, Setback, Target};
use crate::store::state::Job;

/// How long a dead replica's lease stays taken.
const LEASE: Duration = Duration::from_secs(10);
/// For work that another process has left. This process's own writes ring the bell.
const POLL: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// After which a worker that is not patient gives up.
const BAD_ROUNDS: u32 = 4;

struct Worker {
    target: Arc<Target>,
    /// Closes when the worker is to end.
    stop: watch::Receiver<()>,
    /// Whether it waits out an outage, or gives up.
    is_patient: bool,
    /// Rounds in a row in which nothing was delivered.
    bad_rounds: u32,
}

impl Target {
    /// Until `stop` closes. Deliveries that are under way then are finished.
    pub async fn work(self: Arc<Self>, stop: watch::Receiver<()>) {
        let mut wake_signal = self.engine.notifier().wake_signal.subscribe();
        let (mut worker, mut is_scheduled) = (
            Worker {
                target: Arc::clone(&self),
                stop,
                is_patient: true,
                bad_rounds: 0,
            },
            false,
        );
        while !worker.is_stopped() {
            wake_signal.mark_unchanged();
            is_scheduled = is_scheduled
                || self
                    .outbox
                    .schedule(self.sync.every.map(|it| it.0))
                    .await
                    .is_ok();
            let wait = match self.outbox.next_due().await {
                Ok(Some(Duration::ZERO)) => match worker.shift().await {
                    Ok(true) => continue,
                    Ok(false) => FIRST_PAUSE,
                    Err(_) => POLL,
                },
                due => due.ok().flatten().map_or(POLL, |wait| wait.min(POLL)),
            };
            tokio::select! {
                () = sleep(wait) => {}
                _ = wake_signal.changed() => {}
                _ = worker.stop.changed() => {}
            }
        }
    }

    /// Until nothing is due, whether this process or a gateway sends it. An outage ends it.
    pub async fn drain(self: &Arc<Self>) -> Result<(), Setback> {
        let (_running, stop) = watch::channel(());
        let mut worker = Worker {
            target: Arc::clone(self),
            stop,
            is_patient: false,
            bad_rounds: 0,
        };
        while self.outbox.next_due().await? == Some(Duration::ZERO) {
            if !worker.shift().await? {
                self.test().await.or_else(|setback| {
                    if setback.status == 429 {
                        Ok(())
                    } else {
                        Err(setback)
                    }
                })?;
                sleep(FIRST_PAUSE).await;
            }
        }
        Ok(())
    }

    async fn perform(&self, job: &Job) -> Result<(), Setback> {
        let subject = &job.key;
        if !job.reservation.is_empty() {
            // Its writer has died.
            let name = std::slice::from_ref(&self.name);
            return Ok(self
                .outbox
                .tenant_store
                .confirm(name, subject, &job.reservation, Some((subject, "")))
                .await?);
        }
        if subject.resource_type.is_empty() {
            let Some(interval) = self.sync.every else {
                return Ok(self.outbox.finish(job).await?);
            };
            let setback = self.sync_unattended().await.err();
            setback
                .iter()
                .for_each(|it| self.log("sync", subject, it.status, &it.reason, Vec::new()));
            let wait = if setback
                .as_ref()
                .is_some_and(|it| it.blame != Blame::Resource)
            {
                interval.0.min(LONGEST_PAUSE)
            } else {
                interval.0
            };
            return Ok(self
                .outbox
                .postpone(
                    job,
                    Some(wait),
                    setback.as_ref().map(|it| it.reason.as_str()),
                )
                .await?);
        }
        let sweeps = self.sweeps_after(&subject.resource_type);
        self.outbox
            .add(&Vec::from_iter(
                sweeps.into_iter().filter(|sweep| sweep != subject),
            ))
            .await?;
        if subject.id.is_empty() {
            self.sweep(&subject.resource_type).await?
        } else {
            self.deliver(subject, &job.via).await?
        }
        Ok(self.outbox.finish(job).await?)
    }

    /// Counts a failure against the resource.
    async fn fault(&self, mut job: Job, setback: &Setback) -> Result<(), Setback> {
        job.attempts = job.attempts.saturating_add(1);
        let wait = (job.attempts < self.attempts).then(|| doubled(job.attempts).min(LONGEST_WAIT));
        self.outbox
            .postpone(&job, wait, Some(&setback.reason))
            .await?;
        self.log(
            if wait.is_some() { "send" } else { "park" },
            &job.key,
            setback.status,
            &setback.reason,
            Vec::new(),
        );
        Ok(())
    }
}

fn doubled(times: u32) -> Duration {
    FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(times))
}

impl Worker {
    fn is_stopped(&self) -> bool {
        self.stop.has_changed().is_err()
    }

    /// False if another has the lease.
    async fn shift(&mut self) -> Result<bool, Setback> {
        let tenant_store = self.target.outbox.tenant_store.clone();
        let (name, holder) = (
            format!("target:{}", self.target.name),
            crate::telemetry::random_id(),
        );
        let mut confirmed = Instant::now();
        if !tenant_store.lease(&name, &holder, LEASE).await? {
            return Ok(false);
        }
        let lapse = async {
            loop {
                sleep(LEASE / 5).await;
                let asked = Instant::now();
                match tokio::time::timeout_at(
                    confirmed + LEASE * 4 / 5,
                    tenant_store.lease(&name, &holder, LEASE),
                )
                .await
                {
                    Ok(Ok(true)) => confirmed = asked,
                    Ok(Err(_)) if confirmed.elapsed() < LEASE / 2 => {}
                    _ => return Ok(()),
                }
            }
        };
        // A lapse drops the deliveries, which are safe to cut short.
        let outcome = tokio::select! {
            biased;
            lapsed = lapse => lapsed,
            outcome = self.rounds() => outcome,
        };
        let _ = tenant_store.release(&[name], &holder).await;
        outcome.map(|()| true)
    }

    async fn rounds(&mut self) -> Result<(), Setback> {
        loop {
            let doubts = self.round().await?;
            if doubts.is_empty() {
                return Ok(());
            }
            self.wait_out(doubts).await?;
        }
    }

    /// Delivers until nothing is due, or something fails that may be no fault of its own. Gives those.
    async fn round(&mut self) -> Result<Vec<(Job, Setback)>, Setback> {
        let (mut running, mut jobs, mut doubts) =
            (JoinSet::new(), HashMap::<_, Job>::new(), Vec::new());
        let room = self.target.concurrency;
        loop {
            if doubts.is_empty() && !self.is_stopped() && jobs.len() < room {
                for job in self.target.outbox.due(2 * room).await? {
                    if jobs.len() < room && jobs.values().all(|other| other.key != job.key) {
                        let (target, own) = (Arc::clone(&self.target), job.clone());
                        jobs.insert(
                            running
                                .spawn(async move { target.perform(&own).await })
                                .id(),
                            job,
                        );
                    }
                }
            }
            // A long sync must not keep new work waiting.
            let Ok(ended) =
                tokio::time::timeout(FIRST_PAUSE / 4, running.join_next_with_id()).await
            else {
                continue;
            };
            let Some(ended) = ended else {
                return Ok(doubts);
            };
            let unexpected =
                Setback::new(Blame::Resource, 500, "The delivery failed unexpectedly.");
            let (task, outcome) = ended.unwrap_or_else(|error| (error.id(), Err(unexpected)));
            match (jobs.remove(&task), outcome) {
                (Some(job), Err(setback)) if setback.blame == Blame::Resource => {
                    self.target.fault(job, &setback).await?
                }
                (Some(job), Err(setback)) => doubts.push((job, setback)),
                _ => self.bad_rounds = 0,
            }
        }
    }

    /// Pauses until the target works. If it does at once, the failures were the resources' own.
    async fn wait_out(&mut self, doubts: Vec<(Job, Setback)>) -> Result<(), Setback> {
        let target = Arc::clone(&self.target);
        for (job, setback) in &doubts {
            target
                .outbox
                .postpone(job, Some(Duration::ZERO), Some(&setback.reason))
                .await?;
        }
        let mut last = doubts
            .iter()
            .map(|(_, setback)| setback)
            .max_by_key(|it| it.retry_after)
            .cloned();
        if last
            .as_ref()
            .is_some_and(|it| it.blame == Blame::Unclear && it.retry_after.is_none())
        {
            last = target.test().await.err();
        }
        let mut was_down = last.as_ref().is_some_and(|it| it.retry_after.is_none());
        while let Some(setback) = last {
            let is_ours = setback.blame == Blame::Circumstances;
            let is_brief = setback
                .retry_after
                .is_some_and(|pause| pause <= LONGEST_PAUSE)
                || setback.status == 429 && setback.retry_after.is_none();
            if !self.is_patient && (!is_brief || self.bad_rounds >= BAD_ROUNDS) {
                return Err(setback);
            }
            tracing::warn!(
                tenant = target.engine.tenant(),
                application = target.name,
                reason = setback.reason,
                "a target must wait"
            );
            let asked = setback
                .retry_after
                .map(|pause| pause.clamp(FIRST_PAUSE, LONGEST_WAIT));
            tokio::select! {
                () = sleep(asked.unwrap_or(doubled(self.bad_rounds).min(LONGEST_PAUSE))) => self.bad_rounds += 1,
                _ = self.stop.changed() => return Ok(()),
            }
            last = if is_ours {
                None
            } else {
                target.test().await.err()
            };
            was_down |= last.is_some() || is_ours;
        }
        for (job, setback) in doubts
            .into_iter()
            .filter(|(_, setback)| !was_down && setback.blame == Blame::Unclear)
        {
            self.bad_rounds = 0;
            target.fault(job, &setback).await?;
        }
        Ok(())
    }
}

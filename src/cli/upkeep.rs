//! Keeps a running gateway in step with its files.
//!
//! It polls, because Kubernetes swaps symbolic links and network mounts send no events.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use tokio::signal::unix::Signal;
use tokio::sync::oneshot;

use crate::server::{Certificate, Tasks};
use crate::tenant::{Loader, TenantChange, TenantEntry};

const POLL: Duration = Duration::from_millis(500);
const EXPIRY_NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);
const REMINDER: Duration = Duration::from_secs(12 * 3600);

pub struct Upkeep {
    loader: Loader,
    certificate: Option<Arc<Certificate>>,
    tasks: Tasks,
    /// By tenant. Dropping one ends the workers of its targets.
    workers: HashMap<String, oneshot::Sender<()>>,
    reminded: Instant,
    folder_problem: Option<String>,
}

impl Upkeep {
    pub fn new(loader: Loader, certificate: Option<Arc<Certificate>>, tasks: Tasks) -> Self {
        Self {
            loader,
            certificate,
            tasks,
            workers: HashMap::new(),
            reminded: Instant::now(),
            folder_problem: None,
        }
    }

    /// Loads the tenants, and goes on doing so on a thread of its own, since reading files blocks.
    pub fn start(mut self, mut hangup: Signal) -> Result<(), String> {
        self.load()?;
        let (ask, asked) = mpsc::channel();
        tokio::spawn(async move { while hangup.recv().await.is_some() && ask.send(()).is_ok() {} });
        let runtime = tokio::runtime::Handle::current();
        let keep_up = move || {
            let _entered = runtime.enter();
            loop {
                match asked.recv_timeout(POLL) {
                    Ok(()) => self.loader.mark_all_stale(),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
                self.poll();
            }
        };
        std::thread::Builder::new()
            .name("upkeep".into())
            .spawn(keep_up)
            .map(drop)
            .map_err(|error| error.to_string())
    }

    fn poll(&mut self) {
        let problem = self.load().err();
        if let Some(error) = problem.as_ref().filter(|_| problem != self.folder_problem) {
            tracing::error!(error, "the tenants stay as they are");
        }
        self.folder_problem = problem;
        match self
            .certificate
            .as_ref()
            .map(|certificate| certificate.reload())
        {
            Some(Ok(true)) => tracing::info!("the TLS certificate was reloaded"),
            Some(Err(error)) => tracing::error!(error, "the old TLS certificate stays in use"),
            Some(Ok(false)) | None => {}
        }
        if self.reminded.elapsed() >= REMINDER {
            self.reminded = Instant::now();
            self.loader
                .registry
                .entries()
                .iter()
                .for_each(|(tenant, slot)| warn_of_expiry(tenant, slot));
        }
    }

    fn load(&mut self) -> Result<(), String> {
        for TenantChange {
            name: tenant,
            entry: slot,
        } in self.loader.load()?
        {
            self.workers.remove(&tenant);
            let Some(slot) = slot else {
                tracing::info!(tenant, "tenant removed");
                continue;
            };
            let consequence = if slot.tenant.is_some() {
                "the tenant's last good version stays in use"
            } else {
                "the tenant does not load"
            };
            slot.problems
                .0
                .iter()
                .for_each(|problem| tracing::error!(tenant, %problem, "{consequence}"));
            if let Some(loaded) = slot.tenant.as_ref().filter(|_| slot.problems.0.is_empty()) {
                tracing::info!(tenant, url = loaded.engine.base_url(), "tenant loaded");
            }
            warn_of_expiry(&tenant, &slot);
            self.start_workers(tenant, &slot);
        }
        Ok(())
    }

    fn start_workers(&mut self, name: String, slot: &TenantEntry) {
        let Some(tenant) = slot
            .tenant
            .as_ref()
            .filter(|tenant| !tenant.targets.is_empty())
        else {
            return;
        };
        let ((replaced, is_replaced), (running, stop)) =
            (oneshot::channel(), tokio::sync::watch::channel(()));
        tenant
            .targets
            .iter()
            .for_each(|target| drop(self.tasks.spawn(Arc::clone(target).work(stop.clone()))));
        self.workers.insert(name, replaced);
        let tasks = self.tasks.clone();
        tokio::spawn(async move {
            tokio::select! {
                _ = is_replaced => {}
                () = tasks.ending() => {}
            }
            drop(running);
        });
    }
}

fn warn_of_expiry(tenant: &str, slot: &TenantEntry) {
    let expiries = slot
        .tenant
        .iter()
        .flat_map(|tenant| tenant.authenticator.expiries());
    for (credential, expires) in
        expiries.filter(|(_, expires)| Timestamp::now().duration_until(*expires) < EXPIRY_NOTICE)
    {
        tracing::warn!(tenant, credential, %expires, "a token has expired or soon will");
    }
}

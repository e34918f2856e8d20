//! Checks in the background whether a reloaded tenant's mapping fits its backend.
//!
//! The check is repeated until it passes, since a backend may come back or gain the missing column.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use crate::backend::{Error, ErrorKind, Finding};
use crate::config::{Position, Problems};
use crate::engine::Engine;

/// How long a backend may take over the first check before it counts as down.
const FIRST_RESULT_TIMEOUT: Duration = Duration::from_secs(5);
/// The delay doubles after each check, up to the maximum.
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(30);

#[derive(Clone, PartialEq)]
pub enum CheckStatus {
    /// The first check is under way.
    Pending,
    /// The backend is down, so the mapping cannot be judged.
    Inconclusive,
    Failed(Problems),
    Passed,
}

/// Dropping it ends the check.
pub struct BackendCheck {
    status: watch::Receiver<CheckStatus>,
    started: Instant,
    _task: AbortOnDropHandle<()>,
}

impl BackendCheck {
    pub fn start(new: Arc<Engine>, last_good: Arc<Engine>) -> Self {
        let (sender, status) = watch::channel(CheckStatus::Pending);
        let task = tokio::spawn(check_until_passed(new, last_good, sender));
        Self {
            status,
            started: Instant::now(),
            _task: AbortOnDropHandle::new(task),
        }
    }

    pub fn status(&self) -> CheckStatus {
        let status = self.status.borrow().clone();
        if status == CheckStatus::Pending && self.started.elapsed() > FIRST_RESULT_TIMEOUT {
            return CheckStatus::Inconclusive;
        }
        status
    }
}

async fn check_until_passed(
    new: Arc<Engine>,
    last_good: Arc<Engine>,
    sender: watch::Sender<CheckStatus>,
) {
    let mut delay = FIRST_RETRY_DELAY;
    loop {
        let status = check(&new, &last_good).await;
        let has_passed = status == CheckStatus::Passed;

        // An outage does not excuse a mapping that has already failed.
        let has_failed_before = matches!(*sender.borrow(), CheckStatus::Failed(_));
        if !has_failed_before || status != CheckStatus::Inconclusive {
            sender.send_replace(status);
        }
        if has_passed {
            return;
        }

        sleep(delay).await;
        delay = MAX_RETRY_DELAY.min(delay * 2);
    }
}

async fn check(new: &Engine, last_good: &Engine) -> CheckStatus {
    let is_same_mapping = new.mapping().fingerprint == last_good.mapping().fingerprint;
    let mut findings = match new.inspect_backend().await {
        Ok(findings) => findings,
        Err(error) if !is_misconfigured(&error) => return CheckStatus::Inconclusive,
        // Only the connection is new. A password may well change here before it does in the backend.
        Err(_) if is_same_mapping => return CheckStatus::Passed,
        Err(_) => Vec::new(),
    };
    findings.retain(|finding| finding.is_error);

    // A finding alone fails no mapping that can be read: a trigger may fill a required column.
    match new.try_reading().await {
        _ if findings.iter().any(|finding| finding.hides_records) => failed(new, &findings),
        Ok(()) => CheckStatus::Passed,
        Err(error) if is_misconfigured(&error) && !findings.is_empty() => failed(new, &findings),
        Err(error) => judge_error(new, last_good, &error).await,
    }
}

/// An error that names no field is the new version's fault only if the last good one still works.
async fn judge_error(new: &Engine, last_good: &Engine, error: &Error) -> CheckStatus {
    if !is_misconfigured(error) || last_good.try_reading().await.is_err() {
        return CheckStatus::Inconclusive;
    }
    let message = format!("the backend cannot be used: {}", error.for_operator());
    CheckStatus::Failed(new.mapping().document.problem_at(Position::START, message))
}

fn failed(engine: &Engine, findings: &[Finding]) -> CheckStatus {
    let mapping = engine.mapping();
    let mut diagnostics = Vec::new();
    for finding in findings {
        let position = finding.position_in(&mapping.layouts);
        diagnostics.push((position, finding.message.clone()));
    }
    CheckStatus::Failed(mapping.document.problems(diagnostics))
}

fn is_misconfigured(error: &Error) -> bool {
    matches!(
        error.kind,
        ErrorKind::Misconfigured(_) | ErrorKind::InvalidResponse
    )
}

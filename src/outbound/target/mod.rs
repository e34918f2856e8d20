//! A SCIM application that follows a tenant.
//!
//! `directory` marks resources in the outbox, and so does `sync`. The `worker` takes them from there, and `delivery`
//! brings each account to what the `plan` makes of the resource as it is then.

mod delivery;
mod difference;
mod plan;
mod remote;
mod settings;
mod sync;
mod worker;

use std::num::NonZeroU8;
use std::sync::Arc;
use std::time::Duration;

pub use settings::{SyncSettings, TargetSettings};
pub use sync::{Action, Finding, SyncPlan};

use super::Client;
use crate::config::{Diagnostic, Located};
use crate::drivers::net;
use crate::engine::{Caller, Engine};
use crate::mapping::OnDelete;
use crate::scim::{self, ErrorKind};
use crate::store::provisioning_log::Entry;
use crate::store::state::{self, Outbox, OutboxKey};
use crate::telemetry::CallRecorder;
use crate::text::did_you_mean;
use plan::Plan;
use settings::{ResourceSettings, UpdateMethod};

/// With which a gateway refuses a change that it has sent itself.
const ECHO: u16 = 508;

pub struct Target {
    pub name: String,
    pub client: Client,
    pub outbox: Outbox,
    engine: Arc<Engine>,
    plans: Vec<Plan>,
    on_delete: OnDelete,
    update: Option<UpdateMethod>,
    concurrency: usize,
    attempts: u32,
    sync: SyncSettings,
    peer: remote::Acquaintance,
}

/// Why a resource could not be delivered just now.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{reason}")]
pub struct Setback {
    reason: String,
    /// The target's, or the nearest to it.
    status: u16,
    blame: Blame,
    retry_after: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Blame {
    Resource,
    /// The target is down, or fails for this resource alone. Asking it something else tells which.
    Unclear,
    /// The source, the state store or the target's rate limit. Any resource would have met it.
    Circumstances,
}

impl Setback {
    fn new(blame: Blame, status: u16, reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            status,
            blame,
            retry_after: None,
        }
    }
}

impl From<state::Error> for Setback {
    fn from(error: state::Error) -> Self {
        tracing::warn!(%error, "the state store failed");
        Self::new(
            Blame::Circumstances,
            503,
            "The gateway's state store is unavailable.",
        )
    }
}

impl From<scim::Error> for Setback {
    fn from(error: scim::Error) -> Self {
        let is_outage = matches!(error.kind, ErrorKind::Unavailable { .. });
        let blame = if is_outage {
            Blame::Circumstances
        } else {
            Blame::Resource
        };
        Self::new(
            blame,
            error.kind.status(),
            format!("The source cannot be read. {error}"),
        )
    }
}

impl Target {
    pub fn all(
        engine: &Arc<Engine>,
        settings: &[Located<TargetSettings>],
        sync: SyncSettings,
        faults: &mut Vec<Diagnostic>,
    ) -> Vec<Arc<Self>> {
        let mut targets: Vec<Arc<Self>> = Vec::new();
        for own in settings {
            if !own
                .name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
                || own.name.is_empty()
                || targets.iter().any(|other| other.name == own.name)
            {
                faults.push((
                    own.position,
                    "each target needs a `name` of its own, of letters, digits and `-`".to_owned(),
                ));
            }
            let plans = plans(engine, own, faults);
            let client = client(own)
                .map_err(|why| faults.push((own.position, why)))
                .ok();
            targets.extend(client.map(|client| {
                Arc::new(Self {
                    name: own.name.clone(),
                    outbox: engine.outbox(&own.name),
                    engine: Arc::clone(engine),
                    on_delete: own.on_delete,
                    update: own.update,
                    concurrency: own.concurrency.map_or(4, NonZeroU8::get).into(),
                    attempts: own.attempts.map_or(8, NonZeroU8::get).into(),
                    sync: SyncSettings {
                        every: sync.every.filter(|interval| !interval.0.is_zero()),
                        ..sync
                    },
                    peer: remote::Acquaintance::default(),
                    client,
                    plans,
                })
            }));
        }
        targets
    }

    /// Makes one resource that failed, or all of them, due now.
    pub async fn retry(&self, subject: Option<&OutboxKey>) -> Result<(), Setback> {
        self.outbox.retry(subject).await?;
        self.engine.notifier().wake_signal.send_replace(());
        Ok(())
    }

    fn plan(&self, kind: &str) -> Option<&Plan> {
        self.plans.iter().find(|plan| self.kind_name(plan) == kind)
    }

    fn kind_name(&self, plan: &Plan) -> &str {
        &self.engine.mapping().layouts[plan.kind].name
    }

    fn caller(&self) -> Caller {
        Caller::operator(
            &format!("target:{}", self.name),
            false,
            CallRecorder::default(),
        )
    }

    fn log(
        &self,
        action: &str,
        subject: &OutboxKey,
        status: u16,
        reason: &str,
        changed: Vec<String>,
    ) {
        let (
            caller,
            OutboxKey {
                resource_type: kind,
                id,
            },
        ) = (self.caller(), subject.clone());
        let entry = Entry {
            resource_type: kind,
            resource_id: id,
            status,
            changed,
            ..self.engine.entry(&caller, action)
        };
        self.engine.record(
            &caller,
            Entry {
                reason: reason.to_owned(),
                ..entry
            },
        );
    }
}

fn client(settings: &TargetSettings) -> Result<Client, String> {
    let timeout = settings
        .timeout
        .map_or(Duration::from_secs(30), |interval| interval.0);
    let proxy = settings.proxy.as_ref().map(crate::config::Secret::expose);
    let http = net::Client::new(net::Trust::new(settings.ca.as_deref())?, proxy, timeout)?;
    Client::new(
        &settings.url,
        settings.auth.clone(),
        net::secret_headers(&settings.headers)?,
        http,
    )
}

/// Those without members come first, since the others refer to them.
fn plans(
    engine: &Engine,
    settings: &Located<TargetSettings>,
    faults: &mut Vec<Diagnostic>,
) -> Vec<Plan> {
    let mapping = engine.mapping();
    let mut wanted: Vec<_> = settings.resources.clone().into_iter().collect();
    if wanted.is_empty() {
        let usual = ["User", "Group"]
            .into_iter()
            .filter(|name| mapping.named(name).is_some());
        let located = |name: &str| Located {
            value: name.to_owned(),
            position: settings.position,
        };
        wanted.extend(usual.map(|name| (located(name), ResourceSettings::default())));
    }
    let plan = |(name, own): (Located<String>, ResourceSettings)| {
        let hint = || did_you_mean(&name, mapping.layouts.iter().map(|layout| &layout.name));
        let unknown = || {
            (
                name.position,
                format!(
                    "the mapping has no resource type `{}`{}",
                    name.value,
                    hint()
                ),
            )
        };
        Plan::new(
            mapping,
            mapping.named(&name).ok_or_else(unknown)?.type_id,
            &own,
            name.position,
        )
    };
    let mut plans: Vec<Plan> = wanted
        .into_iter()
        .filter_map(|it| plan(it).map_err(|it| faults.push(it)).ok())
        .collect();
    plans.sort_by_key(|plan| mapping.resources[plan.kind].memberships().next().is_some());
    plans
}

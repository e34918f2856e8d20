//! Builds a tenant's targets from the `targets` section of its file.

use std::num::NonZeroU8;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;

use super::Target;
use super::discover::DiscoveryCache;
use super::projection::Projection;
use super::settings::{ResourceSettings, SyncSettings, TargetSettings};
use super::sync::RemovalVerdicts;
use super::throttle::Throttle;
use crate::config::{Diagnostic, Located, Position, Secret};
use crate::drivers::net;
use crate::engine::Engine;
use crate::mapping::Mapping;
use crate::outbound::Client;

const DEFAULT_CONCURRENCY: u8 = 4;
const DEFAULT_ATTEMPTS: u8 = 8;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_RESOURCE_TYPES: [&str; 2] = ["User", "Group"];

impl Target {
    /// Builds every target, and adds all the problems in their settings to `diagnostics`.
    pub fn build_all(
        engine: &Arc<Engine>,
        all_settings: &[Located<TargetSettings>],
        mut sync: SyncSettings,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Vec<Arc<Self>> {
        // An interval of zero means never.
        sync.every = sync.every.filter(|interval| !interval.0.is_zero());

        let mut targets: Vec<Arc<Self>> = Vec::new();
        for settings in all_settings {
            let is_duplicate = targets.iter().any(|other| other.name == settings.name);
            if is_duplicate || !is_valid_name(&settings.name) {
                let message = "each target needs a `name` of its own, of letters, digits and `-`";
                diagnostics.push((settings.position, message.to_owned()));
            }

            let projections = compile_projections(engine.mapping(), settings, diagnostics);
            let client = match build_client(settings) {
                Ok(client) => client,
                Err(message) => {
                    diagnostics.push((settings.position, message));
                    continue;
                }
            };

            targets.push(Arc::new(Self {
                name: settings.name.clone(),
                client,
                outbox: engine.outbox(&settings.name),
                engine: Arc::clone(engine),
                projections,
                on_delete: settings.on_delete,
                update_method: settings.update,
                concurrency: settings
                    .concurrency
                    .map_or(DEFAULT_CONCURRENCY, NonZeroU8::get)
                    .into(),
                max_attempts: settings
                    .attempts
                    .map_or(DEFAULT_ATTEMPTS, NonZeroU8::get)
                    .into(),
                sync,
                discovery: DiscoveryCache::default(),
                throttle: Throttle::default(),
                removal_verdicts: RemovalVerdicts::default(),
            }));
        }
        targets
    }
}

fn is_valid_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    !name.is_empty() && name.bytes().all(is_allowed)
}

fn build_client(settings: &TargetSettings) -> Result<Client, String> {
    let trust = net::TlsOptions::new(settings.ca.as_deref())?;
    let proxy = settings.proxy.as_ref().map(Secret::expose);
    let timeout = settings
        .timeout
        .map_or(DEFAULT_TIMEOUT, |interval| interval.0);
    let http = net::Client::new(trust, proxy, timeout)?;

    let headers = net::secret_headers(&settings.headers)?;
    Client::new(&settings.url, settings.auth.clone(), headers, http)
}

fn compile_projections(
    mapping: &Mapping,
    settings: &Located<TargetSettings>,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Projection> {
    let resources = if settings.resources.is_empty() {
        &default_resources(mapping, settings.position)
    } else {
        &settings.resources
    };

    let mut projections = Vec::new();
    for (type_name, resource_settings) in resources {
        match Projection::compile(mapping, type_name, resource_settings) {
            Ok(projection) => projections.push(projection),
            Err(diagnostic) => diagnostics.push(diagnostic),
        }
    }

    // Types with members go last, because they refer to the others.
    projections.sort_by_key(|projection| {
        let resource = &mapping.resources[projection.type_id];
        resource.memberships().next().is_some()
    });
    projections
}

fn default_resources(
    mapping: &Mapping,
    position: Position,
) -> IndexMap<Located<String>, ResourceSettings> {
    let mut resources = IndexMap::new();
    for name in DEFAULT_RESOURCE_TYPES {
        if mapping.named(name).is_some() {
            let value = name.to_owned();
            resources.insert(Located { value, position }, ResourceSettings::default());
        }
    }
    resources
}

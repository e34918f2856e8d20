//! `scimgate check`.

mod entra;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use futures_util::StreamExt;

use super::serve::Files;
use crate::backend::{self};
use crate::config::{Document, Position};
use crate::engine::{Caller, Engine};
use crate::record::Capabilities;
use crate::tenant::Tenant;

use report::{Report, Severity};

/// Tenants whose backends are asked at once.
const CONCURRENCY: usize = 8;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  scimgate check\n  scimgate check acme --live\n  scimgate check acme --entra schema.json\n\nIt exits 1 if there is an error. Warnings alone do not."
)]
pub struct Options {
    /// Check these tenants alone
    #[arg(value_name = "TENANT")]
    tenants: Vec<String>,
    #[command(flatten)]
    files: Files,
    /// Also connect to each backend, and check its fields and indexes. Nothing is written
    #[arg(long)]
    live: bool,
    /// A schema exported from an Entra app: list what it will send that has no home
    #[arg(long, value_name = "FILE")]
    entra: Option<PathBuf>,
    /// Exit 0 if any tenant loads, so that one's mistake does not keep a gateway from serving the others
    #[arg(long)]
    lenient: bool,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let mut loader = options.files.offline_loader()?;
    loader.load()?;
    let mut slots = loader.registry.entries();
    if let Some(unknown) = options
        .tenants
        .iter()
        .find(|name| !slots.iter().any(|(own, _)| own == *name))
    {
        return Err(loader.registry.unknown_tenant_message(unknown));
    }
    slots.retain(|(name, _)| options.tenants.is_empty() || options.tenants.contains(name));
    let export = options
        .entra
        .as_deref()
        .map(entra::Export::read)
        .transpose()?;
    let mut report = Report::new(slots.len());
    slots
        .iter()
        .for_each(|(_, slot)| report.add(Severity::Error, slot.problems.clone()));
    let tenants: Vec<&Arc<Tenant>> = slots
        .iter()
        .filter_map(|(_, slot)| slot.tenant.as_ref())
        .collect();
    // Also those that no tenant uses yet, or whose tenant does not load.
    for compiled in loader
        .all_mappings()
        .into_iter()
        .filter(|_| options.tenants.is_empty())
    {
        match compiled {
            Ok(mapping)
                if tenants
                    .iter()
                    .any(|it| it.engine.mapping().document.path == mapping.document.path) => {}
            Ok(mapping) => report.add(
                Severity::Warning,
                mapping
                    .document
                    .problems(mapping.warnings(&backend::best_capabilities(&mapping.layouts))),
            ),
            Err(problems) => report.add(Severity::Error, problems),
        }
    }
    let is_pardoned = options.lenient && !tenants.is_empty();
    let examine = |tenant| examine(tenant, &options, export.as_ref());
    let mut reports = futures_util::stream::iter(tenants.into_iter().map(Arc::as_ref))
        .map(examine)
        .buffered(CONCURRENCY);
    while let Some(more) = reports.next().await {
        report.absorb(more);
    }
    report.print(options.json);
    let store = crate::store::state::StateStore::new(&options.files.state)?;
    store
        .verify()
        .await
        .map_err(|error| format!("the state store cannot be used: {error}"))?;
    Ok(if report.has_errors() && !is_pardoned {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

async fn examine(tenant: &Tenant, options: &Options, export: Option<&entra::Export>) -> Report {
    let engine = &tenant.engine;
    let (mapping, mut report) = (engine.mapping(), Report::new(0));
    let mut capabilities = Arc::new(backend::best_capabilities(&mapping.layouts));
    if options.live {
        match examine_backend(engine, &mut report).await {
            Ok(learnt) => capabilities = learnt.unwrap_or(capabilities),
            Err(why) => {
                let (path, place) = (tenant.path.clone(), tenant.backend_position);
                let document = Document::read(&path).unwrap_or(Document {
                    path,
                    text: String::new(),
                });
                report.add(
                    Severity::Error,
                    document.problem_at(place, format!("the backend cannot be used: {why}")),
                );
            }
        }
    }
    report.add(
        Severity::Warning,
        mapping.document.problems(mapping.warnings(&capabilities)),
    );
    export
        .into_iter()
        .for_each(|export| export.compare(mapping, &capabilities, &mut report));
    report
}

/// Gives the backend's abilities, if the mapping fits it.
async fn examine_backend(
    engine: &Engine,
    report: &mut Report,
) -> Result<Option<Arc<Capabilities>>, String> {
    let mapping = engine.mapping();
    let findings = engine
        .inspect_backend()
        .await
        .map_err(|error| error.for_operator())?;
    for finding in &findings {
        let place: Position = mapping.layouts[finding.type_id].fields[finding.field].position;
        let severity = if finding.is_error {
            Severity::Error
        } else {
            Severity::Warning
        };
        report.add(
            severity,
            mapping.document.problem_at(
                place,
                format!("for the tenant {}, {}", engine.tenant(), finding.message),
            ),
        );
    }
    match engine.test_connection(&Caller::dry_run("check")).await {
        Ok(capabilities) => Ok(Some(capabilities)),
        // It would only repeat the first of them.
        Err(_) if findings.iter().any(|finding| finding.is_error) => Ok(None),
        Err(error) => Err(error.detail),
    }
}

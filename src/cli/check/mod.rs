//! `scimgate check`: reports every problem in the tenant and mapping files.

mod entra;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::options::{FileOptions, RedisOptions};
use crate::backend;
use crate::config::{Document, Problems};
use crate::drivers::sql::check_url;
use crate::engine::{Caller, Engine};
use crate::mapping::Mapping;
use crate::record::Capabilities;
use crate::tenant::{Loader, Registry, Tenant, TenantEntry};
use entra::EntraSchema;
use report::{Report, Severity};

/// How many tenants' backends are checked at once.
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
    files: FileOptions,
    #[command(flatten)]
    redis: RedisOptions,
    /// Also connect to each backend, and check its fields, indexes, rights and data. Nothing is changed
    #[arg(long)]
    live: bool,
    /// A schema exported from an Entra app: list the attributes it will send that nothing stores
    #[arg(long, value_name = "FILE")]
    entra: Option<PathBuf>,
    /// Exit 0 if any tenant loads, so that one broken tenant does not keep a gateway from serving the others
    #[arg(long)]
    lenient: bool,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let mut loader = options.files.offline_loader()?;
    loader.load()?;
    let entries = select_tenants(&loader.registry, &options.tenants)?;
    let entra = match &options.entra {
        Some(path) => Some(EntraSchema::read(path)?),
        None => None,
    };

    let mut report = Report::default();
    let mut tenants = Vec::new();
    for entry in &entries {
        report.add(Severity::Error, entry.problems.clone());
        tenants.extend(entry.tenant.as_deref());
    }
    if options.tenants.is_empty() {
        check_unused_mappings(&mut loader, &tenants, &mut report);
    }

    let mut tenant_reports = stream::iter(&tenants)
        .map(|tenant| check_tenant(tenant, options.live, entra.as_ref()))
        .buffered(CONCURRENCY);
    while let Some(tenant_report) = tenant_reports.next().await {
        report.merge(tenant_report);
    }
    if options.json {
        report.print_json(entries.len());
    } else {
        report.print_text(entries.len());
    }

    let store = options.files.state_store()?;
    for warning in check_url(&options.files.state)? {
        eprintln!("warning: the state store: {warning}");
    }
    store
        .verify()
        .await
        .map_err(|error| format!("the state store cannot be used: {error}"))?;

    // A Redis that is down is no error, since the gateway serves without it.
    let redis = options.redis.connect().await?;
    if let Some(fault) = redis.and_then(|redis| redis.setup_fault()) {
        if !options.lenient {
            return Err(fault);
        }
        eprintln!("scimgate: warning: {fault}");
    }

    let tolerates_errors = options.lenient && !tenants.is_empty();
    if report.has_errors() && !tolerates_errors {
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// The named tenants, or all if none is named.
fn select_tenants(registry: &Registry, names: &[String]) -> Result<Vec<TenantEntry>, String> {
    if let Some(unknown) = names.iter().find(|name| registry.entry(name).is_none()) {
        return Err(registry.unknown_tenant_message(unknown));
    }
    let selected = registry
        .entries()
        .into_iter()
        .filter(|(name, _)| names.is_empty() || names.contains(name))
        .map(|(_, entry)| entry);
    Ok(selected.collect())
}

/// Checks the mappings that no tenant uses, or whose tenant does not load.
fn check_unused_mappings(loader: &mut Loader, tenants: &[&Tenant], report: &mut Report) {
    let is_used = |mapping: &Mapping| {
        tenants
            .iter()
            .any(|tenant| tenant.engine.mapping().document.path == mapping.document.path)
    };
    for result in loader.all_mappings() {
        match result {
            Ok(mapping) if is_used(&mapping) => {}
            Ok(mapping) => {
                let capabilities = backend::best_capabilities(&mapping.layouts);
                add_lints(&mapping, &capabilities, report);
            }
            Err(problems) => report.add(Severity::Error, problems),
        }
    }
}

async fn check_tenant(tenant: &Tenant, is_live: bool, entra: Option<&EntraSchema>) -> Report {
    let mapping = tenant.engine.mapping();
    let mut report = Report::default();

    for warning in &tenant.backend_warnings {
        let problem = tenant_file(tenant).problem_at(tenant.backend_position, warning.clone());
        report.add(Severity::Warning, problem);
    }

    // Unless the backend says otherwise, assume that it can do all that its kind can.
    let mut capabilities = Arc::new(backend::best_capabilities(&mapping.layouts));
    if is_live {
        match check_backend(&tenant.engine, &mut report).await {
            Ok(Some(actual)) => capabilities = actual,
            Ok(None) => {}
            Err(reason) => report.add(Severity::Error, unusable_backend(tenant, &reason)),
        }
    }

    add_lints(mapping, &capabilities, &mut report);
    for credential in &tenant.authenticator.credentials {
        if let Some(warning) = credential.plain_http_warning() {
            let problem = tenant_file(tenant).problem_at(credential.position, warning);
            report.add(Severity::Warning, problem);
        }
    }
    if let Some(entra) = entra {
        entra.compare(mapping, &capabilities, &mut report);
    }
    report
}

fn add_lints(mapping: &Mapping, capabilities: &Capabilities, report: &mut Report) {
    let warnings = mapping.warnings(capabilities);
    report.add(Severity::Warning, mapping.document.problems(warnings));
    report.add(Severity::Error, mapping.document.problems(mapping.errors()));
}

/// Compares the mapping with the live backend. Returns the backend's capabilities, or `None` if the
/// mapping fits it too badly to learn them.
async fn check_backend(
    engine: &Engine,
    report: &mut Report,
) -> Result<Option<Arc<Capabilities>>, String> {
    let mapping = engine.mapping();
    let mut findings = engine
        .inspect_backend()
        .await
        .map_err(|error| error.for_operator())?;
    let audited = engine.audit_backend().await;
    findings.extend(audited.map_err(|error| error.for_operator())?);
    for finding in &findings {
        let severity = if finding.is_error {
            Severity::Error
        } else {
            Severity::Warning
        };
        let position = finding.position_in(&mapping.layouts);
        let message = format!("for the tenant {}, {}", engine.tenant(), finding.message);
        report.add(severity, mapping.document.problem_at(position, message));
    }

    match engine.test_connection(&Caller::dry_run("check")).await {
        Ok(capabilities) => Ok(Some(capabilities)),
        // This error would only repeat the first finding.
        Err(_) if findings.iter().any(|finding| finding.is_error) => Ok(None),
        Err(error) => Err(error.detail),
    }
}

/// Reads the tenant's file again, so that a problem can quote its line.
fn tenant_file(tenant: &Tenant) -> Document {
    Document::read(&tenant.path).unwrap_or_else(|_| Document {
        path: tenant.path.clone(),
        text: String::new(),
    })
}

/// A problem at the tenant file's `backend` key.
fn unusable_backend(tenant: &Tenant, reason: &str) -> Problems {
    let message = format!("the backend cannot be used: {reason}");
    tenant_file(tenant).problem_at(tenant.backend_position, message)
}

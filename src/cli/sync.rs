//! `scimgate sync`.

use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::Arc;

use futures_util::future::join_all;
use serde::Serialize;

use super::serve::{Files, Sharing};
use super::{printable, say};
use crate::outbound::{Action, Finding, SyncPlan, Target};
use crate::text::did_you_mean;

/// Failures that are reported for each target.
const SHOWN: usize = 100;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  scimgate sync acme --dry-run
  scimgate sync acme --target wiki --all

It needs the gateway's --state, and may run beside it. It exits 1 unless everything was delivered.")]
pub struct Options {
    tenant: String,
    /// By default all of the tenant's
    #[arg(long = "target", value_name = "NAME")]
    targets: Vec<String>,
    /// List what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also compare the accounts whose resources have not changed, and undo changes made at the target
    #[arg(long)]
    all: bool,
    /// Go on even if more accounts would be removed than sync.max_removals allows
    #[arg(long)]
    yes: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: Files,
}

#[derive(Default, Serialize)]
struct Outcome {
    target: String,
    #[serde(flatten)]
    survey: SyncPlan,
    /// Why the target's sync stopped, or why single resources failed.
    failures: Vec<String>,
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let tenant = options
        .files
        .writing_loader(&Sharing::default())
        .await?
        .only(&options.tenant)?;
    if let Some(file) = crate::store::state::StateStore::new(&options.files.state)?.missing_file() {
        eprintln!(
            "There is no {} yet, so no account is known, and none can be removed. Is --state the gateway's?",
            file.display()
        );
    }
    let names = || tenant.targets.iter().map(|target| &target.name);
    if let Some(unknown) = options
        .targets
        .iter()
        .find(|name| !names().any(|own| own == *name))
    {
        return Err(format!(
            "the tenant has no target `{unknown}`{}",
            did_you_mean(unknown, names())
        ));
    }
    let chosen = tenant
        .targets
        .iter()
        .filter(|it| options.targets.is_empty() || options.targets.contains(&it.name));
    let mut outcomes = Vec::new();
    for target in chosen {
        let mut outcome = Outcome {
            target: target.name.clone(),
            ..Outcome::default()
        };
        let marked = mark(target, &options, &mut outcome.survey).await;
        outcome.failures.extend(marked.err());
        outcomes.push((target, outcome));
    }
    if outcomes.is_empty() {
        return Err("the tenant's file has no `targets`".to_owned());
    }
    let ready = outcomes
        .iter_mut()
        .filter(|(_, outcome)| !options.dry_run && outcome.failures.is_empty());
    join_all(ready.map(async |(target, outcome)| outcome.failures = deliver(target).await)).await;
    tenant.engine.flush_log().await;
    let outcomes: Vec<Outcome> = outcomes.into_iter().map(|(_, outcome)| outcome).collect();
    if options.json {
        say!("{:#}", serde_json::json!(outcomes));
    }
    for Outcome {
        target, failures, ..
    } in outcomes.iter().filter(|_| !options.json)
    {
        failures
            .iter()
            .for_each(|failure| say!("{target}: {}", printable(failure)));
        if failures.is_empty() && !options.dry_run {
            say!("{target}: in step");
        }
    }
    Ok(if outcomes.iter().all(|it| it.failures.is_empty()) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

async fn mark(target: &Target, options: &Options, survey: &mut SyncPlan) -> Result<(), String> {
    *survey = target
        .plan_sync(options.all)
        .await
        .map_err(|setback| format!("Nothing was changed. {setback}"))?;
    if !options.json {
        let listed = survey
            .findings
            .iter()
            .filter(|it| options.dry_run && it.verdict != Action::Unchanged);
        for Finding {
            verdict,
            resource_type,
            id,
            name,
        } in listed
        {
            say!(
                "{}: {} {resource_type} {id} {}",
                target.name,
                format!("{verdict:?}").to_lowercase(),
                printable(name)
            );
        }
        say!("{}: {}", target.name, survey.summary());
    }
    if let Some(objection) = survey.objection.as_ref().filter(|_| !options.yes)
        && (options.dry_run || !is_confirmed(objection))
    {
        return Err(format!(
            "Nothing was changed. {objection} If that is right, run it with `--yes`."
        ));
    }
    if options.dry_run {
        Ok(())
    } else {
        target
            .apply_sync(survey)
            .await
            .map_err(|setback| setback.to_string())
    }
}

fn is_confirmed(objection: &str) -> bool {
    if !std::io::stdin().is_terminal() {
        return false;
    }
    eprint!("{objection} Go on? [y/N] ");
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer).is_ok()
        && ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
}

/// Gives what failed. It stays in the outbox, for the gateway or the next sync.
async fn deliver(target: &Arc<Target>) -> Vec<String> {
    if let Err(setback) = target.drain().await {
        return vec![format!("{setback} The rest is pending.")];
    }
    match target.outbox.failing(SHOWN).await {
        Ok(jobs) => jobs
            .into_iter()
            .filter(|it| !it.key.resource_type.is_empty())
            .map(|it| format!("{} {}: {}", it.key.resource_type, it.key.id, it.reason))
            .collect(),
        Err(error) => vec![format!("The state store failed: {error}")],
    }
}

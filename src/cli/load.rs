//! `scimgate load`.

use std::path::PathBuf;
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};

use super::serve::{Files, Sharing};
use super::{printable, say};
use crate::onboarding::import::{self, Report, Settings};

/// Refusals that are printed. The file has them all.
const SHOWN: usize = 10;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  scimgate load acme staff.csv --dry-run
  scimgate load acme staff.csv --map 'Login=userName' --map 'Boss=manager' --ignore Salary

It adds and changes, and never removes. It exits 1 if a row is refused, or if it cannot go on.")]
pub struct Options {
    tenant: String,
    /// CSV with a row for each user. Its headers are SCIM paths or Entra's attribute names
    file: PathBuf,
    /// What a column means
    #[arg(long = "map", value_name = "HEADER=PATH", value_parser = pair)]
    overrides: Vec<(String, String)>,
    /// A column to leave out
    #[arg(long, value_name = "HEADER")]
    ignore: Vec<String>,
    /// The attribute by which a row finds its user
    #[arg(long = "match", value_name = "PATH", default_value = "userName")]
    matching: String,
    /// Of a file that is neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Where refused rows go [default: FILE.refused.csv]
    #[arg(long, value_name = "FILE")]
    refused: Option<PathBuf>,
    /// Check every row and count what would change, but write nothing to the backend
    #[arg(long)]
    dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    sharing: Sharing,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.rsplit_once('=')
        .map(|(header, path)| (header.trim().into(), path.trim().into()))
        .ok_or("expected HEADER=PATH")
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let tenant = options
        .files
        .writing_loader(&options.sharing)
        .await?
        .only(&options.tenant)?;
    let ignored = options
        .ignore
        .iter()
        .map(|header| (header.clone(), String::new()));
    let settings = Settings {
        file: &options.file,
        encoding: options.encoding.as_deref(),
        overrides: &Vec::from_iter(options.overrides.iter().cloned().chain(ignored)),
        matching: &options.matching,
        refused: options.refused.as_deref(),
        dry_run: options.dry_run,
    };
    let style =
        ProgressStyle::with_template("{msg:8} {wide_bar} {human_pos}/{human_len}, {eta} left");
    let progress = ProgressBar::new(0).with_style(style.map_err(|error| error.to_string())?);
    let outcome = Box::pin(import::run(&tenant.engine, &settings, &progress)).await;
    progress.finish_and_clear();
    tenant.engine.flush_log().await;
    let report = outcome?;
    if options.json {
        say!("{:#}", serde_json::json!(report));
    } else {
        print(&report, &options);
    }
    Ok(if report.refused.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn print(report: &Report, options: &Options) {
    let Report {
        created,
        updated,
        unchanged,
        references_set,
        groups_created,
        members_added,
        ..
    } = report;
    if options.dry_run {
        say!("A dry run: nothing was written, and the backend may still refuse a row.");
    }
    if !report.unmapped.is_empty() {
        say!(
            "Left out, since the mapping has no place for them: {}",
            report.unmapped.join(", ")
        );
    }
    say!(
        "Users: {created} created, {updated} updated, {unchanged} unchanged. Managers: {references_set} set."
    );
    say!("Groups: {groups_created} created, {members_added} members added.");
    for (line, reason) in report.refused.iter().take(SHOWN) {
        say!("{}:{line}: {}", options.file.display(), printable(reason));
    }
    if let Some(file) = &report.refused_file {
        say!(
            "Refused rows: {}. Mend them in {}, and load that.",
            report.refused.len(),
            file.display()
        );
    }
}

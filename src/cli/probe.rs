//! `scimgate probe`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::say;
use crate::drivers::net::{self, Trust};
use crate::outbound::probe::{Probe, Profile};
use crate::outbound::{Client, Credential};

const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[command(after_help = "Examples:
  scimgate probe https://app.example.com/scim/v2 --token $TOKEN --profile entra
  scimgate probe https://app.example.com/scim/v2 --token $TOKEN --junit > probe.xml

It creates two users and a group, and removes them. It exits 1 if a check fails, and 2 if it could not run.")]
pub struct Options {
    /// The server's SCIM base URL
    url: String,
    /// Its bearer token
    #[arg(long, env = "SCIMGATE_PROBE_TOKEN", hide_env_values = true)]
    token: String,
    /// The client to act as
    #[arg(long, value_enum, default_value = "rfc")]
    profile: Profile,
    /// The CA of the server's certificate, in PEM form
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// An HTTP proxy on the way
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,
    /// Print the results as JSON
    #[arg(long, conflicts_with = "junit")]
    json: bool,
    /// Print the results as JUnit XML
    #[arg(long)]
    junit: bool,
}

pub async fn run(options: Options) -> ExitCode {
    probe(&options).await.unwrap_or_else(|why| {
        eprintln!("scimgate: the probe could not run: {why}");
        ExitCode::from(2)
    })
}

async fn probe(options: &Options) -> Result<ExitCode, String> {
    let ca = options
        .ca
        .as_ref()
        .map(std::fs::read_to_string)
        .transpose()
        .map_err(|error| format!("--ca: {error}"))?;
    let http = net::Client::new(
        Trust::new(ca.as_deref())?,
        options.proxy.as_deref(),
        TIMEOUT,
    )?;
    let credential = Credential::Bearer(options.token.trim().into());
    let mut probe = Probe::new(
        Client::new(&options.url, Some(credential), Default::default(), http)?,
        options.profile,
    );
    let mut terminate = signal(SignalKind::terminate()).map_err(|error| error.to_string())?;
    eprintln!(
        "This creates two users and a group with `{}` in their names, and removes them afterwards.",
        probe.tag
    );
    let outcome = tokio::select! {
        outcome = Box::pin(probe.run()) => outcome,
        _ = tokio::signal::ctrl_c() => Err("it was interrupted".to_owned()),
        _ = terminate.recv() => Err("it was interrupted".to_owned()),
    };
    let report = probe.finish().await;
    report
        .leftovers()
        .into_iter()
        .for_each(|leftovers| eprintln!("{leftovers}"));
    outcome?;
    match (options.json, options.junit) {
        (true, _) => say!("{:#}", serde_json::json!(report)),
        (_, true) => say!("{}", report.junit()),
        _ => say!("{report}"),
    }
    Ok(if report.has_failures() {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

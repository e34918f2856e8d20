//! `scimgate probe`: tests any SCIM server, and prints the report.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use reqwest::header::HeaderMap;
use tokio::signal::unix::{SignalKind, signal};

use super::say;
use crate::drivers::net::{self, TlsOptions};
use crate::outbound::probe::{Probe, Profile};
use crate::outbound::{Client, Credential};

const TIMEOUT: Duration = Duration::from_secs(60);
/// Exit code 1 means that a check failed.
const EXIT_COULD_NOT_RUN: u8 = 2;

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
    /// An HTTP proxy to connect through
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
    run_probe(&options).await.unwrap_or_else(|reason| {
        eprintln!("scimgate: the probe could not run: {reason}");
        ExitCode::from(EXIT_COULD_NOT_RUN)
    })
}

async fn run_probe(options: &Options) -> Result<ExitCode, String> {
    let mut probe = Probe::new(build_client(options)?, options.profile);
    let mut terminate = signal(SignalKind::terminate()).map_err(|error| error.to_string())?;
    eprintln!(
        "This creates two users and a group with `{}` in their names, and removes them afterwards.",
        probe.tag
    );

    // A signal cancels the checks, but the test resources are still cleaned up.
    let result = tokio::select! {
        result = Box::pin(probe.run()) => result,
        _ = tokio::signal::ctrl_c() => Err("it was interrupted".to_owned()),
        _ = terminate.recv() => Err("it was interrupted".to_owned()),
    };
    let report = probe.finish().await;
    if !report.left_behind.is_empty() {
        eprintln!(
            "These could not be deleted: {}",
            report.left_behind.join(", ")
        );
    }
    result?;

    if options.json {
        say!("{:#}", serde_json::json!(report));
    } else if options.junit {
        say!("{}", report.to_junit());
    } else {
        say!("{report}");
    }

    if report.has_failures() {
        Ok(ExitCode::FAILURE)
    } else {
        Ok(ExitCode::SUCCESS)
    }
}

fn build_client(options: &Options) -> Result<Client, String> {
    let ca = match &options.ca {
        Some(path) => {
            Some(std::fs::read_to_string(path).map_err(|error| format!("--ca: {error}"))?)
        }
        None => None,
    };
    let trust = TlsOptions::new(ca.as_deref())?;
    let http = net::Client::new(trust, options.proxy.as_deref(), TIMEOUT)?;

    let credential = Credential::Bearer(options.token.trim().into());
    Client::new(&options.url, Some(credential), HeaderMap::new(), http)
}

//! The command line.

mod check;
mod demo;
mod explain;
mod init;
mod load;
mod log;
mod probe;
mod serve;
mod sync;
mod upkeep;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand, ValueEnum};

/// Prints a line, and does not mind if nobody is reading any more.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}
use say;

/// On one line, since others' text must not steer the terminal.
fn printable(text: &str) -> String {
    let words = text
        .split(|letter: char| letter.is_control() || letter == ' ')
        .filter(|word| !word.is_empty());
    Vec::from_iter(words).join(" ")
}

/// A multi-tenant SCIM 2.0 gateway for systems that know no SCIM.
#[derive(Parser)]
#[command(
    version,
    after_help = "Start with `scimgate demo`. Each flag of `serve` is also an environment variable, such as SCIMGATE_REDIS."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve the tenants in a folder
    Serve(serve::Options),
    /// Serve a sample legacy database, with nothing to set up
    Demo(demo::Options),
    /// Draft a tenant and its mapping from a live database, directory or API
    Init(init::Options),
    /// Report every problem in the tenant and mapping files
    Check(check::Options),
    /// Show the backend calls that a request would make, without writing anything
    Explain(explain::Options),
    /// Show, follow or export the provisioning log
    Log(log::Options),
    /// Create and update a tenant's users, managers and groups from a CSV file
    Load(load::Options),
    /// Bring a tenant's targets in step with its legacy system
    Sync(sync::Options),
    /// Test any SCIM server the way a client would use it
    Probe(probe::Options),
    /// Print a new random token, and the digest to put in a tenant file
    Token {
        /// Print them as JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the JSON Schema of a kind of file, for editors
    Schema { file: FileKind },
    /// Print the script that completes commands in a shell
    #[command(
        after_help = "Example:\n  scimgate completions bash > /etc/bash_completion.d/scimgate"
    )]
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, ValueEnum)]
enum FileKind {
    Tenant,
    Mapping,
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let command = Arguments::parse().command;
    let runtime = tokio::runtime::Runtime::new().map_err(|error| error.to_string());
    runtime
        .and_then(|runtime| runtime.block_on(command.run()))
        .unwrap_or_else(|error| {
            eprintln!("scimgate: {error}");
            ExitCode::FAILURE
        })
}

impl Command {
    async fn run(self) -> Result<ExitCode, String> {
        match self {
            Self::Serve(options) => {
                crate::telemetry::logging::start("info");
                serve::Gateway::start(options, None).await?.run().await;
            }
            Self::Demo(options) => demo::run(options).await?,
            Self::Init(options) => init::run(options).await?,
            Self::Check(options) => return check::run(options).await,
            Self::Explain(options) => return explain::run(options).await,
            Self::Log(options) => log::run(options).await?,
            Self::Load(options) => return load::run(options).await,
            Self::Sync(options) => return sync::run(options).await,
            Self::Probe(options) => return Ok(probe::run(options).await),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "scimgate", &mut script);
                say!("{}", String::from_utf8_lossy(&script));
            }
            Self::Token { json: true } => {
                let (token, digest) = crate::auth::generate();
                say!(
                    "{}",
                    serde_json::json!({ "token": token, "sha256": digest })
                );
            }
            Self::Token { json: false } => {
                let (token, digest) = crate::auth::generate();
                say!(
                    "Secret token: {token}\n\nIt is not stored anywhere. In the tenant file:\n\nauth:\n  - token:\n      name: entra\n      sha256: {digest}"
                );
            }
            Self::Schema {
                file: FileKind::Tenant,
            } => {
                say!(
                    "{:#}",
                    schemars::schema_for!(crate::tenant::file::TenantFile).as_value()
                )
            }
            Self::Schema {
                file: FileKind::Mapping,
            } => {
                say!(
                    "{:#}",
                    schemars::schema_for!(crate::mapping::file::MappingFile).as_value()
                )
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

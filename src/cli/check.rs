//! `scimgate check`.

use std::process::ExitCode;
use std::sync::Arc;

use super::say;
use super::serve::Files;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    files: Files,
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let mut loader = options.files.loader("http://127.0.0.1:8080", None, Arc::default())?;
    loader.load()?;
    let slots = loader.registry.slots();
    // Tenants that share a mapping share its problems.
    let problems: indexmap::IndexSet<String> =
        slots.iter().flat_map(|(_, slot)| &slot.problems.0).map(ToString::to_string).collect();
    problems.iter().for_each(|problem| say!("{problem}"));
    say!("{} tenants checked, {} problems", slots.len(), problems.len());
    Ok(if problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

//! `scimgate explain`: shows the backend calls of a request, without writing anything.

use std::io::Read;
use std::process::ExitCode;

use super::options::FileOptions;
use super::say;
use crate::server::api;

#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  scimgate explain acme GET '/Users?filter=userName eq "ada" and title co "chief"'
  scimgate explain acme POST /Users '{"userName": "ada"}'
  scimgate explain acme PATCH /Users/17 @patch.json

It exits 1 if the request would be refused."#)]
pub struct Options {
    tenant: String,
    method: String,
    /// Below the tenant's URL, with its query
    path: String,
    /// JSON, @FILE, or - for standard input
    body: Option<String>,
    #[command(flatten)]
    files: FileOptions,
    /// Print the explanation as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let tenant = options.files.offline_loader()?.load_one(&options.tenant)?;
    let body = read_body(options.body.as_deref().unwrap_or_default())?;
    let explanation = api::explain(&tenant.engine, &options.method, &options.path, body)
        .await
        .map_err(|error| error.detail)?;

    if options.json {
        say!("{:#}", serde_json::json!(explanation));
    } else {
        say!("{explanation}");
    }
    if explanation.status >= 400 {
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// `argument` is JSON, `-` for standard input, or a file's path with or without an `@` before it.
fn read_body(argument: &str) -> Result<Vec<u8>, String> {
    if argument.is_empty() || argument.trim_start().starts_with(['{', '[']) {
        return Ok(argument.into());
    }
    if argument == "-" {
        let mut body = Vec::new();
        std::io::stdin()
            .read_to_end(&mut body)
            .map_err(|error| format!("the body cannot be read: {error}"))?;
        return Ok(body);
    }
    let path = argument.strip_prefix('@').unwrap_or(argument);
    std::fs::read(path).map_err(|error| format!("{argument} cannot be read: {error}"))
}

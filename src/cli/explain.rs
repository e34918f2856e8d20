//! `scimgate explain`.

use std::io::Read;
use std::process::ExitCode;

use super::say;
use super::serve::Files;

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
    files: Files,
    /// Print the explanation as JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(options: Options) -> Result<ExitCode, String> {
    let tenant = options.files.offline_loader()?.only(&options.tenant)?;
    let mut body = Vec::new();
    match options.body.as_deref().unwrap_or_default() {
        "-" => {
            std::io::stdin()
                .read_to_end(&mut body)
                .map_err(|error| format!("the body cannot be read: {error}"))?;
        }
        text if text.is_empty() || text.trim_start().starts_with(['{', '[']) => body = text.into(),
        file => {
            body = std::fs::read(file.strip_prefix('@').unwrap_or(file))
                .map_err(|error| format!("{file} cannot be read: {error}"))?
        }
    }
    let explanation =
        crate::server::api::explain(&tenant.engine, &options.method, &options.path, body)
            .await
            .map_err(|error| error.detail)?;
    if options.json {
        say!("{:#}", serde_json::json!(explanation));
    } else {
        say!("{explanation}");
    }
    Ok(if explanation.status < 400 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

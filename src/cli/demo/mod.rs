//! `scimgate demo`: a legacy database in a temporary folder, served as any other, with each request's SQL on show.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::say;
use super::serve::{self, Files, Gateway, Listeners};
use crate::drivers::sql::{self as database, Database};
use crate::telemetry::CallRecorder;
use crate::telemetry::logging;

const TENANT: &str = "demo";
/// A longer list of columns says nothing more to someone who is watching.
const MAX_SELECT_LIST: usize = 60;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    listeners: Listeners,
    /// What a PATCH of a group answers with; some testers want the resource
    #[arg(long, env = "SCIMGATE_GROUP_PATCH", default_value = "empty", value_parser = ["empty", "resource"])]
    group_patch: String,
}

pub async fn run(options: Options) -> Result<(), String> {
    logging::start("warn");
    let folder = tempfile::Builder::new()
        .prefix("scimgate-demo-")
        .tempdir()
        .map_err(|error| format!("no temporary folder: {error}"))?;
    let (token, digest) = crate::auth::generate();
    let database = folder.path().join("legacy.db");
    create_database(&database).await?;
    write_files(folder.path(), &database, &digest, &options.group_patch)
        .map_err(|error| format!("the demo's files cannot be written: {error}"))?;
    let files = Files {
        config: folder.path().to_owned(),
        state: format!("sqlite://{}", folder.path().join("state.db").display()),
    };
    let (admin_token, mut deployment) = (crate::auth::generate().0, serve::Deployment::default());
    deployment.admin_token = Some(admin_token.clone());
    let gateway = Gateway::start(
        serve::Options {
            files,
            listeners: options.listeners,
            deployment,
        },
        Some(Box::new(narrate)),
    )
    .await?;
    let url = format!("{}/{TENANT}/scim/v2", gateway.public_url);
    say!("scimgate is serving a sample legacy database as SCIM 2.0.\n");
    say!("Tenant URL: {url}\nSecret token: {token}\n");
    say!(
        "Console: http://{}/console/sign-in?token={admin_token}\n",
        gateway.admin_address
    );
    say!("Database: {}", database.display());
    say!(
        "Mapping: {} (edits apply at once)\n",
        folder.path().join("mappings/demo.yaml").display()
    );
    say!(
        "Try:\n  curl -H 'Authorization: Bearer {token}' '{url}/Users?filter=name.familyName+eq+%22Okafor%22'\n"
    );
    say!(
        "Each request appears below with the SQL that it became. Ctrl-C stops the demo and removes its files."
    );
    gateway.run().await;
    Ok(())
}

async fn create_database(path: &Path) -> Result<(), String> {
    let url = format!("sqlite://{}", path.display());
    let options = database::Options {
        url: &url,
        password: None,
        connections: 1,
        timeout: Duration::from_secs(30),
        owned: true,
    };
    let database = Arc::new(Database::new(options)?);
    async {
        database
            .connect()
            .await?
            .script(include_str!("legacy.sql"))
            .await
    }
    .await
    .map_err(|error| format!("the demo's database cannot be made: {error}"))
}

fn write_files(
    folder: &Path,
    database: &Path,
    digest: &str,
    group_patch: &str,
) -> std::io::Result<()> {
    let url = serde_json::Value::from(format!("sqlite://{}", database.display()));
    let tenant = format!(
        "version: 1\nmapping: {TENANT}\nbackend:\n  sql:\n    url: {url}\nauth:\n  - token: {{ name: demo, sha256: {digest} }}\n\
         rate_limit: {{ per_second: 2000 }}\ncache: {{ ttl: 5s }}\ncompat: {{ group_patch: {group_patch} }}\n"
    );
    for (kind, text) in [
        ("tenants", tenant.as_str()),
        ("mappings", include_str!("mapping.yaml")),
    ] {
        std::fs::create_dir(folder.join(kind))?;
        std::fs::write(folder.join(kind).join(format!("{TENANT}.yaml")), text)?;
    }
    Ok(())
}

fn narrate(request: &str, status: u16, watch: &CallRecorder) {
    let request = percent_encoding::percent_decode_str(&request.replace('+', " "))
        .decode_utf8_lossy()
        .replace(char::is_control, " ");
    let mut calls: Vec<String> = watch
        .transcript()
        .iter()
        .map(|statement| abridge(statement))
        .collect();
    if calls.is_empty() {
        calls.push("(no SQL)".to_owned());
    }
    say!("\n{request} -> {status}\n    {}", calls.join("\n    "));
}

/// Leaves out a long select list.
fn abridge(statement: &str) -> String {
    let is_outermost =
        |at: &usize| statement[..*at].matches('(').count() == statement[..*at].matches(')').count();
    let from = statement
        .match_indices(" FROM ")
        .map(|(at, _)| at)
        .find(is_outermost);
    match from.filter(|at| statement.starts_with("SELECT ") && *at > MAX_SELECT_LIST) {
        Some(at) => format!("SELECT ...{}", &statement[at..]),
        None => statement.to_owned(),
    }
}

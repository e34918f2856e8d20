//! `scimgate init`.

mod visit;

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::say;
use crate::tenant;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  scimgate init hr --backend postgres://scim@db.example.com/hr
  scimgate init corp --backend ldaps://ldap.example.com/dc=example,dc=com --bind-dn uid=scim,dc=example,dc=com
  scimgate init crm --backend https://crm.example.com/v1/users --header 'X-Key: ...'

A password goes in the URL, or in SCIMGATE_BACKEND_PASSWORD. It only reads the backend, and overwrites no file.")]
pub struct Options {
    /// The tenant's name, which becomes part of its URL
    name: String,
    /// A database, a directory, or an API's list of users
    #[arg(
        long,
        env = "SCIMGATE_BACKEND",
        hide_env_values = true,
        value_name = "URL"
    )]
    backend: String,
    /// The backend's password, if it is not in the URL
    #[arg(long, env = "SCIMGATE_BACKEND_PASSWORD", hide_env_values = true)]
    password: Option<String>,
    /// A directory's service account, if it is not in the URL
    #[arg(long, value_name = "DN")]
    bind_dn: Option<String>,
    /// The part of a directory to serve [default: the URL's path, or all of it]
    #[arg(long, value_name = "DN")]
    base_dn: Option<String>,
    /// Turn an ldap:// connection into TLS
    #[arg(long)]
    starttls: bool,
    /// The CA of a directory's or an API's certificate, in PEM form
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A header for an API, as `Name: value`. It is kept as a secret
    #[arg(long = "header", short = 'H', value_name = "HEADER")]
    headers: Vec<String>,
    /// The folder that gets tenants/, mappings/ and secrets/
    #[arg(long, env = "SCIMGATE_CONFIG", value_name = "DIR", default_value = ".")]
    config: PathBuf,
    /// Print the files' names and the token as JSON
    #[arg(long)]
    json: bool,
}

/// The tenant file's `backend` section, and the secrets that it refers to.
struct Settings<'a> {
    tenant: &'a str,
    lines: Vec<String>,
    secrets: Vec<(String, String)>,
}

impl Settings<'_> {
    fn put(&mut self, key: &str, value: &str) {
        self.lines
            .push(format!("{key}: {}", crate::text::yaml_scalar(value)));
    }

    /// In a file of its own, so that the tenant file can be shown and committed.
    fn put_secret(&mut self, key: &str, value: &str) {
        let file = format!(
            "secrets/{}-{}",
            self.tenant,
            key.trim().to_lowercase().replace(['/', '}'], "-")
        );
        self.put(key, &format!("${{file:../{file}}}"));
        self.secrets.push((file, value.to_owned()));
    }
}

pub async fn run(options: Options) -> Result<(), String> {
    let Options { name, config, .. } = &options;
    if !tenant::is_valid_name(name) {
        return Err("a tenant's name is part of its URL: use letters, digits and `-`".into());
    }
    let [tenant_file, mapping_file] =
        ["tenants", "mappings"].map(|folder| format!("{folder}/{name}.yaml"));
    [&tenant_file, &mapping_file]
        .into_iter()
        .try_for_each(|file| refuse_existing(&config.join(file)))?;
    let mut settings = Settings {
        tenant: name,
        lines: Vec::new(),
        secrets: Vec::new(),
    };
    let (kind, scaffold) = visit::draft(&options, &mut settings).await?;
    let (token, digest) = crate::auth::generate();
    let tenant = format!(
        "# Its SCIM URL is /{name}/scim/v2, after this file's name.\nversion: 1\nmapping: {}\nbackend:\n  {kind}:\n    {}\n\
         auth:\n  - token:\n      name: provisioning\n      sha256: {digest}   # `scimgate token` makes another.\n",
        crate::text::yaml_scalar(name),
        settings.lines.join("\n    "),
    );
    let public = [(mapping_file, scaffold.to_string()), (tenant_file, tenant)];
    let files = settings
        .secrets
        .iter()
        .map(|file| (file, 0o600))
        .chain(public.iter().map(|file| (file, 0o666)));
    let files: Vec<(PathBuf, &String, u32)> = files
        .map(|((file, text), mode)| (config.join(file), text, mode))
        .collect();
    files
        .iter()
        .try_for_each(|(path, ..)| refuse_existing(path))?;
    for (path, text, mode) in &files {
        create(path, text, *mode)
            .map_err(|error| format!("{} cannot be written: {error}", path.display()))?;
    }
    let paths: Vec<String> = files
        .iter()
        .map(|(path, ..)| path.strip_prefix(".").unwrap_or(path).display().to_string())
        .collect();
    if options.json {
        say!(
            "{:#}",
            serde_json::json!({ "files": paths, "guesses": scaffold.guesses, "token": token })
        );
    } else {
        say!(
            "Wrote {}.\n\nSecret token: {token}\nIt is shown only now.\n",
            paths.join(", ")
        );
        say!(
            "Next:\n  1. Read the mapping. {} lines are marked as guesses.",
            scaffold.guesses
        );
        say!(
            "  2. scimgate check {name} --live\n  3. scimgate serve, and use http://127.0.0.1:8080/{name}/scim/v2"
        );
    }
    Ok(())
}

fn refuse_existing(path: &Path) -> Result<(), String> {
    let taken = [path.to_owned(), path.with_extension("yml")]
        .into_iter()
        .find(|path| path.symlink_metadata().is_ok());
    taken.map_or(Ok(()), |path| {
        Err(format!(
            "{} exists; choose another name, or move it away",
            path.display()
        ))
    })
}

fn create(path: &Path, text: &str, mode: u32) -> std::io::Result<()> {
    path.parent().into_iter().try_for_each(fs::create_dir_all)?;
    OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)?
        .write_all(text.as_bytes())
}

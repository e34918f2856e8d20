//! `scimgate serve` and its options.

use std::path::PathBuf;
use std::time::Duration;

use url::Url;

use super::gateway::Gateway;
use super::options::parse_interval;
use super::options::{FileOptions, RedisOptions};
use crate::telemetry::logging;
use crate::tenant::Network;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  scimgate serve --config /etc/scimgate --listen 0.0.0.0:8080 --public-url https://scim.example.com"
)]
pub struct Options {
    #[command(flatten)]
    pub files: FileOptions,
    #[command(flatten)]
    pub listeners: ListenOptions,
    #[command(flatten)]
    pub deployment: DeploymentOptions,
}

#[derive(clap::Args)]
pub struct ListenOptions {
    /// The address for SCIM
    #[arg(
        long,
        env = "SCIMGATE_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:8080"
    )]
    pub listen: String,
    /// The address for health checks, metrics and the console
    #[arg(
        long,
        env = "SCIMGATE_ADMIN_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:9090"
    )]
    pub admin_listen: String,
    /// Where clients reach the gateway, for Location and $ref [default: the SCIM address]
    #[arg(long, env = "SCIMGATE_PUBLIC_URL", value_name = "URL", value_parser = parse_public_url)]
    pub public_url: Option<String>,
}

#[derive(clap::Args, Default)]
pub struct DeploymentOptions {
    #[command(flatten)]
    pub redis: RedisOptions,
    /// Turns the console on; this token signs in to it for all tenants
    #[arg(
        long,
        env = "SCIMGATE_ADMIN_TOKEN",
        hide_env_values = true,
        value_name = "TOKEN"
    )]
    pub admin_token: Option<String>,
    /// Serve SCIM over TLS with this PEM certificate chain, which is read again when it changes
    #[arg(
        long,
        env = "SCIMGATE_TLS_CERT",
        value_name = "FILE",
        requires = "tls_key"
    )]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(
        long,
        env = "SCIMGATE_TLS_KEY",
        value_name = "FILE",
        requires = "tls_cert"
    )]
    pub tls_key: Option<PathBuf>,
    /// Proxies whose X-Forwarded-For is trusted, such as 10.0.0.0/8
    #[arg(
        long,
        env = "SCIMGATE_TRUSTED_PROXIES",
        value_name = "RANGES",
        value_delimiter = ','
    )]
    pub trusted_proxies: Vec<Network>,
    /// How long a client may stay idle or stall [default: 75s]
    #[arg(long, env = "SCIMGATE_CLIENT_TIMEOUT", value_name = "TIME", value_parser = parse_interval)]
    pub client_timeout: Option<Duration>,
    /// How long to go on serving after SIGTERM, unready, while load balancers catch up [default: 0s]
    #[arg(long, env = "SCIMGATE_DRAIN", value_name = "TIME", value_parser = parse_interval)]
    pub drain: Option<Duration>,
}

pub async fn run(options: Options) -> Result<(), String> {
    let _flush_guard = logging::start_non_blocking("info")?;
    let gateway = Gateway::start(options, None).await?;
    gateway.run().await;
    Ok(())
}

fn parse_public_url(text: &str) -> Result<String, &'static str> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") && url.query().is_none() => {
            Ok(url.into())
        }
        _ => Err("expected a URL such as https://scim.example.com"),
    }
}

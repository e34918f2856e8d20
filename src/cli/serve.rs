//! `scimgate serve`: puts the process together, and takes it apart in order.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::upkeep::Upkeep;
use crate::config::{Interval, Variables};
use crate::drivers::redis::Redis;
use crate::server::admin;
use crate::server::api::{self, Api, RequestObserver};
use crate::server::console::{self, Console, Door};
use crate::server::{Certificate, Server, Tasks};
use crate::store::provisioning_log::ProvisioningLog;
use crate::store::state;
use crate::tenant::{Loader, Network, Services};

/// Within Kubernetes' default grace period of 30 seconds, with room for `--drain`.
const MAX_SHUTDOWN: Duration = Duration::from_secs(20);
const USUAL_URL: &str = "http://127.0.0.1:8080";
const MAX_FLUSH: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub struct Files {
    /// The folder that holds tenants/ and mappings/
    #[arg(long, env = "SCIMGATE_CONFIG", value_name = "DIR", default_value = ".")]
    pub config: PathBuf,
    /// The state store: sqlite://PATH, postgres://... for replicas, or none
    #[arg(long, env = "SCIMGATE_STATE", hide_env_values = true, value_name = "URL", default_value = state::DEFAULT_URL)]
    pub state: String,
}

#[derive(clap::Args)]
pub struct Listeners {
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
    #[arg(long, env = "SCIMGATE_PUBLIC_URL", value_name = "URL", value_parser = public_url)]
    pub public_url: Option<String>,
}

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  scimgate serve --config /etc/scimgate --listen 0.0.0.0:8080 --public-url https://scim.example.com"
)]
pub struct Options {
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub listeners: Listeners,
    #[command(flatten)]
    pub deployment: Deployment,
}

#[derive(clap::Args, Default)]
pub struct Sharing {
    /// Redis, for a cache and a rate limit that replicas share
    #[arg(
        long,
        env = "SCIMGATE_REDIS",
        hide_env_values = true,
        value_name = "URL"
    )]
    redis: Option<String>,
}

#[derive(clap::Args, Default)]
pub struct Deployment {
    #[command(flatten)]
    sharing: Sharing,
    /// Turns the console on, and signs in to it for all tenants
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
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(
        long,
        env = "SCIMGATE_TLS_KEY",
        value_name = "FILE",
        requires = "tls_cert"
    )]
    tls_key: Option<PathBuf>,
    /// Proxies whose X-Forwarded-For is believed, such as 10.0.0.0/8
    #[arg(
        long,
        env = "SCIMGATE_TRUSTED_PROXIES",
        value_name = "RANGES",
        value_delimiter = ','
    )]
    trusted_proxies: Vec<Network>,
    /// How long a client may stay idle or stall [default: 75s]
    #[arg(long, env = "SCIMGATE_CLIENT_TIMEOUT", value_name = "TIME", value_parser = interval)]
    client_timeout: Option<Duration>,
    /// How long to go on serving after SIGTERM, unready, while load balancers catch up [default: 0s]
    #[arg(long, env = "SCIMGATE_DRAIN", value_name = "TIME", value_parser = interval)]
    drain: Option<Duration>,
}

pub fn interval(text: &str) -> Result<Duration, &'static str> {
    Interval::try_from(text.to_owned()).map(|interval| interval.0)
}

fn public_url(text: &str) -> Result<String, &'static str> {
    let url = url::Url::parse(text)
        .ok()
        .filter(|url| ["http", "https"].contains(&url.scheme()) && url.query().is_none());
    url.map(String::from)
        .ok_or("expected a URL such as https://scim.example.com")
}

impl Sharing {
    async fn connect(&self) -> Result<Option<Arc<Redis>>, String> {
        let Some(url) = self.redis.as_deref().filter(|url| !url.is_empty()) else {
            return Ok(None);
        };
        Redis::start(url)
            .await
            .map(Some)
            .map_err(|why| format!("--redis: {why}"))
    }
}

impl Files {
    fn loader(&self, services: Services) -> Loader {
        Loader::new(&self.config, Variables::of_process(), Arc::new(services))
    }

    /// For a command that serves nobody and logs nothing.
    pub fn offline_loader(&self) -> Result<Loader, String> {
        Ok(self.loader(Services::new(
            USUAL_URL,
            None,
            Arc::new(state::StateStore::new(&self.state)?),
            Arc::default(),
        )))
    }

    /// For a command that writes, perhaps beside a gateway.
    pub async fn writing_loader(&self, sharing: &Sharing) -> Result<Loader, String> {
        let store = Arc::new(state::StateStore::new(&self.state)?);
        let provisioning_log = Arc::new(ProvisioningLog::backed_by(Arc::clone(&store)));
        Ok(self.loader(Services::new(
            USUAL_URL,
            sharing.connect().await?,
            store,
            provisioning_log,
        )))
    }
}

pub struct Gateway {
    pub public_url: String,
    pub admin_address: SocketAddr,
    is_ready: Arc<AtomicBool>,
    drain: Duration,
    tasks: Tasks,
    provisioning_log: Arc<ProvisioningLog>,
    stops: [Signal; 2],
}

impl Gateway {
    pub async fn start(
        options: Options,
        observer: Option<RequestObserver>,
    ) -> Result<Self, String> {
        let Options {
            files,
            listeners,
            deployment,
        } = options;
        let [terminate, interrupt, hangup] = [
            SignalKind::terminate(),
            SignalKind::interrupt(),
            SignalKind::hangup(),
        ]
        .map(|kind| signal(kind).map_err(|error| error.to_string()));
        tokio::task::block_in_place(crate::telemetry::trace::start_export)?;
        let certificate = deployment
            .tls_cert
            .zip(deployment.tls_key)
            .map(|(chain, key)| Certificate::load(chain, key).map(Arc::new))
            .transpose()?;
        let ((scim, scim_address), (admin, admin_address)) = (
            bind(&listeners.listen).await?,
            bind(&listeners.admin_listen).await?,
        );
        let scheme = if certificate.is_some() {
            "https"
        } else {
            "http"
        };
        if listeners.public_url.is_none() && scim_address.ip().is_unspecified() {
            tracing::warn!(
                "without --public-url, Location and $ref name an address that clients cannot reach"
            );
        }
        let public_url = listeners
            .public_url
            .unwrap_or_else(|| format!("{scheme}://{scim_address}"));
        let redis = deployment.sharing.connect().await?;
        let store = Arc::new(state::StateStore::new(&files.state)?);
        if redis.is_some() && !store.is_shared() && !store.is_off() {
            tracing::warn!(
                "the state store is a SQLite file, so no replica that uses another may serve these tenants"
            );
        }
        let provisioning_log = Arc::new(ProvisioningLog::backed_by(Arc::clone(&store)));
        let loader = files.loader(Services::new(
            &public_url,
            redis.clone(),
            Arc::clone(&store),
            Arc::clone(&provisioning_log),
        ));
        let registry = Arc::clone(&loader.registry);
        let (tasks, is_ready) = (Tasks::default(), Arc::new(AtomicBool::new(true)));
        Upkeep::new(loader, certificate.clone(), tasks.clone()).start(hangup?)?;

        // Longer than the 60 seconds of most load balancers, so that they are the ones to close.
        let patience = deployment.client_timeout.unwrap_or(Duration::from_secs(75));
        let sources = admin::MetricSources {
            registry: Arc::clone(&registry),
            store: Arc::clone(&store),
            provisioning_log: Arc::clone(&provisioning_log),
            redis,
        };
        let console = Console {
            // Only the demo narrates, and only its token is harmless in a link.
            door: Door::new(deployment.admin_token.as_deref(), observer.is_some()),
            registry: Arc::clone(&registry),
            store,
            provisioning_log: Arc::clone(&provisioning_log),
            tasks: tasks.clone(),
        };
        let api = Api {
            registry,
            proxies: deployment.trusted_proxies,
            client_timeout: patience,
            tasks: tasks.clone(),
            throttle: Default::default(),
            observer,
        };
        let server = Server {
            router: api::router(api),
            certificate,
            client_timeout: patience,
            error_body: api::error_body,
            tasks: tasks.clone(),
        };
        // The admin listener has tasks of its own, so that it answers until the very end.
        Server {
            router: admin::router(Arc::clone(&is_ready), sources).merge(console::router(console)),
            certificate: None,
            tasks: Tasks::default(),
            ..server.clone()
        }
        .start(admin);
        server.start(scim);
        tracing::info!(scim = %scim_address, admin = %admin_address, "listening");
        let (public_url, drain) = (
            public_url.trim_end_matches('/').to_owned(),
            deployment.drain.unwrap_or_default(),
        );
        Ok(Self {
            public_url,
            admin_address,
            is_ready,
            drain,
            tasks,
            provisioning_log,
            stops: [terminate?, interrupt?],
        })
    }

    /// Serves until the process is told to stop.
    pub async fn run(self) {
        let [mut terminate, mut interrupt] = self.stops;
        let drain = tokio::select! {
            _ = terminate.recv() => self.drain,
            _ = interrupt.recv() => Duration::ZERO,
        };
        self.is_ready.store(false, Ordering::Relaxed);
        tracing::info!("shutting down");
        tokio::time::sleep(drain).await;
        if tokio::time::timeout(MAX_SHUTDOWN, self.tasks.finish())
            .await
            .is_err()
        {
            tracing::warn!("some requests did not end in time");
        }
        let _ = tokio::time::timeout(MAX_FLUSH, self.provisioning_log.flush()).await;
        tokio::task::block_in_place(|| crate::telemetry::trace::stop_export(MAX_FLUSH / 2));
    }
}

async fn bind(address: &str) -> Result<(TcpListener, SocketAddr), String> {
    let bound = TcpListener::bind(address)
        .await
        .and_then(|listener| listener.local_addr().map(|local| (listener, local)));
    bound.map_err(|error| format!("cannot listen on {address}: {error}"))
}

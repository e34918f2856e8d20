//! Options that several commands share, and the tenant loaders that they configure.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{Interval, Variables};
use crate::drivers::redis::Redis;
use crate::store::provisioning_log::ProvisioningLog;
use crate::store::state::{self, StateStore};
use crate::tenant::{Loader, Services};

/// The public URL for commands that do not listen. It is `serve`'s default.
const DEFAULT_PUBLIC_URL: &str = "http://127.0.0.1:8080";

#[derive(clap::Args)]
pub struct FileOptions {
    /// The folder that holds tenants/ and mappings/
    #[arg(long, env = "SCIMGATE_CONFIG", value_name = "DIR", default_value = ".")]
    pub config: PathBuf,
    /// The state store: sqlite://PATH, postgres://... for replicas, or none
    #[arg(long, env = "SCIMGATE_STATE", hide_env_values = true, value_name = "URL", default_value = state::DEFAULT_URL)]
    pub state: String,
}

#[derive(clap::Args, Default)]
pub struct RedisOptions {
    /// Redis, for a cache and a rate limit that replicas share
    #[arg(
        long,
        env = "SCIMGATE_REDIS",
        hide_env_values = true,
        value_name = "URL"
    )]
    redis: Option<String>,
}

impl FileOptions {
    pub fn state_store(&self) -> Result<Arc<StateStore>, String> {
        StateStore::new(&self.state).map(Arc::new)
    }

    pub fn loader(&self, services: Services) -> Loader {
        Loader::new(
            &self.config,
            Variables::from_environment(),
            Arc::new(services),
        )
    }

    /// For a command that changes nothing. It uses no Redis, and stores no provisioning log.
    pub fn offline_loader(&self) -> Result<Loader, String> {
        let store = self.state_store()?;
        let services = Services::new(DEFAULT_PUBLIC_URL, None, store, Arc::default());
        Ok(self.loader(services))
    }

    /// For a command that writes, perhaps while a gateway is running.
    pub async fn writing_loader(&self, redis: &RedisOptions) -> Result<Loader, String> {
        let store = self.state_store()?;
        let provisioning_log = Arc::new(ProvisioningLog::backed_by(Arc::clone(&store)));
        let redis = redis.connect().await?;
        let services = Services::new(DEFAULT_PUBLIC_URL, redis, store, provisioning_log);
        Ok(self.loader(services))
    }
}

impl RedisOptions {
    /// Returns `None` if `--redis` is missing or empty.
    pub async fn connect(&self) -> Result<Option<Arc<Redis>>, String> {
        let url = self.redis.as_deref().unwrap_or_default();
        if url.is_empty() {
            return Ok(None);
        }
        match Redis::start(url).await {
            Ok(redis) => Ok(Some(redis)),
            Err(message) => Err(format!("--redis: {message}")),
        }
    }
}

/// Parses a length of time such as `30s`.
pub fn parse_interval(text: &str) -> Result<Duration, &'static str> {
    Interval::try_from(text.to_owned()).map(|interval| interval.0)
}

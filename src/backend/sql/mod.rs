//! The SQL backend: records as rows in PostgreSQL, MySQL or SQLite.
//!
//! `model` binds the mapping's layouts to the real tables. `condition`, `read` and `lock` build
//! queries from it, and `write` makes changes, with generated statements or the operator's own.
//! All of them reach the database through `runner`.

mod capabilities;
mod condition;
mod error;
mod inspect;
mod lock;
mod model;
mod name;
mod read;
mod runner;
mod session;
mod value;
mod write;

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Backend, BackendLimits, Error, ErrorKind, Finding, Lookup, Session};
use crate::config::{Located, Secret, TablePrefix};
use crate::drivers::sql::{Connection, Database, Options};
use crate::record::{ByType, Layout, Usage};
use crate::telemetry::CallRecorder;
use model::{Catalog, Model};
use runner::Runner;
use session::SqlSession;

/// How long a change to the tables, such as a wider column, can go unnoticed.
const MODEL_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SqlSettings {
    /// `postgres://`, `mysql://`, `mariadb://` or `sqlite://`, with the driver's options after a `?`.
    pub url: Secret,
    /// The password, if it is not in the URL.
    pub password: Option<Secret>,
    /// Replaces the mapping's `table_prefix`. Write `""` for none.
    pub table_prefix: Option<Located<TablePrefix>>,
}

pub struct SqlBackend {
    database: Arc<Database>,
    layouts: Arc<ByType<Layout>>,
    cached_model: ArcSwapOption<CachedModel>,
}

struct CachedModel {
    model: Arc<Model>,
    bound_at: Instant,
}

impl SqlBackend {
    pub fn new(
        settings: &SqlSettings,
        layouts: &Arc<ByType<Layout>>,
        limits: BackendLimits,
    ) -> Result<Self, String> {
        let database = Database::new(Options {
            url: settings.url.expose(),
            password: settings.password.as_ref().map(Secret::expose),
            connections: limits.concurrency,
            timeout: limits.timeout,
            owned: false,
        })?;
        Ok(Self {
            database: Arc::new(database),
            layouts: Arc::clone(layouts),
            cached_model: ArcSwapOption::empty(),
        })
    }

    async fn model(&self, connection: &mut Connection) -> Result<Arc<Model>, Error> {
        if let Some(cached) = self.cached_model.load().as_deref()
            && cached.bound_at.elapsed() < MODEL_LIFETIME
        {
            return Ok(Arc::clone(&cached.model));
        }

        let catalog = Catalog::read(connection, &self.layouts).await?;
        let model =
            Model::bind(&self.database.dialect, &self.layouts, &catalog).map_err(|cause| {
                // The cause names tables and columns, so it is for the operator and not for clients.
                ErrorKind::Misconfigured("the mapping does not fit the database's tables".into())
                    .with_cause(cause)
            })?;

        let model = Arc::new(model);
        self.cached_model.store(Some(Arc::new(CachedModel {
            model: Arc::clone(&model),
            bound_at: Instant::now(),
        })));
        Ok(model)
    }
}

#[async_trait]
impl Backend for SqlBackend {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error> {
        let mut connection = self.database.connect().await?;
        let model = self.model(&mut connection).await?;
        let runner = Runner::new(connection, Arc::clone(recorder));
        Ok(Box::new(SqlSession { runner, model }))
    }

    async fn inspect(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        self.findings(lookups).await
    }

    async fn audit(&self, usage: &ByType<Usage>) -> Result<Vec<Finding>, Error> {
        self.audit_findings(usage).await
    }

    fn has_locks(&self) -> bool {
        true
    }
}

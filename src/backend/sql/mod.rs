//! Records as rows in PostgreSQL, MySQL or SQLite.
//!
//! `model` binds the layouts to the real tables. `select`, `condition` and `modify` turn the backend's vocabulary into
//! statements, without I/O, and `session` runs them.

mod blame;
mod condition;
mod inspect;
mod model;
mod modify;
mod select;
mod session;
mod value;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Backend, BackendLimits, Error, ErrorKind, Finding, Lookup, Session};
use crate::config::Secret;
use crate::drivers::sql::{self as database, Connection, Database, Dialect, Table};
use crate::record::ByType;
use crate::record::Layout;
use crate::telemetry::CallRecorder;
use model::Model;
use session::SqlSession;

/// How soon a column that was widened, say, is noticed.
const MODEL_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SqlSettings {
    /// `postgres://`, `mysql://`, `mariadb://` or `sqlite://`, with the driver's options after a `?`.
    pub url: Secret,
    /// The password, if it is not in the URL.
    pub password: Option<Secret>,
}

pub struct SqlBackend {
    database: Arc<Database>,
    layouts: Arc<ByType<Layout>>,
    model: ArcSwapOption<(Arc<Model>, Instant)>,
}

impl SqlBackend {
    pub fn new(
        settings: &SqlSettings,
        layouts: &Arc<ByType<Layout>>,
        bounds: BackendLimits,
    ) -> Result<Self, String> {
        let database = Database::new(database::Options {
            url: settings.url.expose(),
            password: settings.password.as_ref().map(Secret::expose),
            connections: bounds.concurrency,
            timeout: bounds.timeout,
            owned: false,
        })?;
        Ok(Self {
            database: Arc::new(database),
            layouts: Arc::clone(layouts),
            model: ArcSwapOption::empty(),
        })
    }

    async fn model(&self, connection: &mut Connection) -> Result<Arc<Model>, Error> {
        if let Some((model, _)) = self
            .model
            .load()
            .as_deref()
            .filter(|(_, read)| read.elapsed() < MODEL_LIFETIME)
        {
            return Ok(Arc::clone(model));
        }
        let dialect = &self.database.dialect;
        let tables = catalog(dialect.as_ref(), &self.layouts, connection).await?;
        // The names of tables and columns are for the operator, not for clients.
        let misfit = |why| {
            ErrorKind::Misconfigured("the mapping does not fit the database's tables".into())
                .with_cause(why)
        };
        let model = Arc::new(Model::bind(dialect, &self.layouts, &tables).map_err(misfit)?);
        self.model
            .store(Some(Arc::new((Arc::clone(&model), Instant::now()))));
        Ok(model)
    }
}

/// Those of the layouts' tables that exist.
async fn catalog<'a>(
    dialect: &dyn Dialect,
    layouts: &'a ByType<Layout>,
    connection: &mut Connection,
) -> Result<HashMap<&'a str, Table>, Error> {
    let mut tables = HashMap::new();
    for name in model::table_names(layouts) {
        tables.extend(
            Table::read(dialect, connection, name)
                .await?
                .map(|table| (name, table)),
        );
    }
    Ok(tables)
}

#[async_trait]
impl Backend for SqlBackend {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error> {
        let mut connection = self.database.connect().await?;
        let model = self.model(&mut connection).await?;
        Ok(Box::new(SqlSession {
            connection,
            model,
            recorder: Arc::clone(recorder),
        }))
    }

    async fn inspect(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        self.findings(lookups).await
    }

    fn has_locks(&self) -> bool {
        true
    }
}

impl From<database::Error> for Error {
    fn from(error: database::Error) -> Self {
        let fault = match error.kind {
            database::ErrorKind::Duplicate => ErrorKind::Duplicate,
            database::ErrorKind::Referenced => ErrorKind::InUse,
            database::ErrorKind::Rejected => {
                ErrorKind::Refused("breaks a rule of the database".into())
            }
            database::ErrorKind::Contended => ErrorKind::Contended,
            database::ErrorKind::Misconfigured => {
                ErrorKind::Misconfigured("the database refused the sign-in or a statement".into())
            }
            database::ErrorKind::Disconnected | database::ErrorKind::Unavailable => {
                ErrorKind::Unavailable
            }
        };
        fault.with_cause(error.message)
    }
}

//! Records as entries in an LDAP directory or in Active Directory.
//!
//! `model` binds the layouts to what `schema` learns of the server. `search` reads, with `filter` and `links`, and
//! `write` changes entries and can undo that. `wire` is the only file that talks to ldap3.

mod active_directory;
mod dn;
mod filter;
mod inspect;
mod integrity;
mod links;
mod lock;
mod model;
mod modify;
mod refusal;
mod schema;
mod search;
mod wire;
mod write;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Backend, BackendLimits, Error, Finding, Lookup, Session};
use crate::config::{OneOrMany, Secret};
use crate::record::{
    ByType, Capabilities, Change, Key, Layout, Page, Query, Record, RecordRef, ResourceTypeId,
};
use crate::telemetry::CallRecorder;
use dn::Dn;
pub use inspect::{DiscoveredSchema, Sample, discover_schema};
use model::{Branch, Model};
use wire::{Line, Operation, Servers};

/// How soon a change of the directory's schema is noticed.
const MODEL_LIFETIME: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LdapSettings {
    /// `ldaps://` or `ldap://`. Of several, the first that answers is used.
    #[serde(alias = "urls")]
    pub url: OneOrMany<String>,
    /// The service account: a DN or, for Active Directory, a user principal name.
    pub bind_dn: String,
    pub password: Secret,
    /// Nothing outside it is shown or changed.
    pub base_dn: String,
    /// Turns each `ldap://` connection into TLS before the bind.
    #[serde(default, alias = "start_tls")]
    pub starttls: bool,
    /// The CA of the servers' certificates, in PEM form. By default the host's are trusted.
    pub ca: Option<String>,
}

pub struct LdapBackend {
    servers: Arc<Servers>,
    base: String,
    layouts: Arc<ByType<Layout>>,
    branches: ByType<Branch>,
    model: ArcSwapOption<(Arc<Model>, Instant)>,
}

struct LdapSession {
    line: Line,
    model: Arc<Model>,
    /// How other entries name the records that this session has looked up.
    handles: HashMap<RecordRef, links::Handles>,
    /// What takes the session's writes back, oldest first. `None` stands for a password, which nothing can.
    undo: Vec<Option<Operation>>,
}

impl LdapBackend {
    pub fn new(
        settings: &LdapSettings,
        layouts: &Arc<ByType<Layout>>,
        bounds: BackendLimits,
    ) -> Result<Self, String> {
        let base = Dn::parse(&settings.base_dn)
            .filter(|base| base.depth() > 0)
            .ok_or("`base_dn` is not a DN such as `dc=example,dc=com`")?;
        let branches = layouts
            .iter()
            .map(|layout| Branch::new(layout, &base))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            servers: Arc::new(Servers::new(settings, bounds)?),
            base: settings.base_dn.clone(),
            layouts: Arc::clone(layouts),
            branches,
            model: ArcSwapOption::empty(),
        })
    }

    fn attribute_names(&self) -> Vec<&str> {
        let names = self
            .layouts
            .iter()
            .flat_map(|layout| &layout.fields)
            .map(|field| field.name.as_str());
        names
            .chain(
                self.branches
                    .iter()
                    .map(|branch| branch.source.rdn.as_str()),
            )
            .collect()
    }

    async fn model(&self, line: &mut Line) -> Result<Arc<Model>, Error> {
        if let Some((model, _)) = self
            .model
            .load()
            .as_deref()
            .filter(|(_, read)| read.elapsed() < MODEL_LIFETIME)
        {
            return Ok(Arc::clone(model));
        }
        let schema = schema::read(line, &self.attribute_names()).await?;
        // Its buffer has grown to the size of the schema, and would stay so.
        line.hang_up();
        let model = Arc::new(
            Model::bind(&self.layouts, &self.branches, schema).map_err(Error::misconfigured)?,
        );
        self.model
            .store(Some(Arc::new((Arc::clone(&model), Instant::now()))));
        Ok(model)
    }
}

#[async_trait]
impl Backend for LdapBackend {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error> {
        // What the server says of itself is no part of the request.
        let mut line = self.servers.line(&Arc::default()).await;
        let model = self.model(&mut line).await?;
        line.recorder = Arc::clone(recorder);
        Ok(Box::new(LdapSession {
            line,
            model,
            handles: HashMap::new(),
            undo: Vec::new(),
        }))
    }

    async fn inspect(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        self.findings(lookups).await
    }
}

#[async_trait]
impl Session for LdapSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.read_page(query).await
    }

    async fn describe(
        &mut self,
        mutation: crate::backend::Mutation<'_>,
    ) -> Result<Vec<String>, Error> {
        use crate::backend::Mutation;
        // The recorder of a dry run lists each write instead of sending it.
        match mutation {
            Mutation::Create { type_id, change } => drop(self.create(type_id, change).await?),
            Mutation::Update {
                type_id,
                before,
                change,
            } => drop(self.update(type_id, before, change).await?),
            Mutation::Delete { type_id, before } => self.delete(type_id, before).await?,
        }
        Ok(Vec::new())
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        self.add_entry(type_id, change).await
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        self.change_entry(type_id, before, change).await
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        self.delete_entry(type_id, before).await
    }

    async fn commit(&mut self) -> Result<(), Error> {
        self.undo.clear();
        Ok(())
    }

    async fn rollback(&mut self) {
        while let Some(step) = self.undo.pop() {
            let Some(operation) = step else {
                tracing::error!(
                    "a request failed after it had set a password, which cannot be undone"
                );
                continue;
            };
            // A link may already be as it was, by an overlay's doing.
            let judge = |outcome: refusal::Outcome| {
                if outcome.is_stale_link() {
                    Ok(())
                } else {
                    outcome.or_failure()
                }
            };
            if let Err(error) = self.line.send(&operation).await.and_then(judge) {
                tracing::error!(step = %operation, %error, "a request failed halfway, and this step of undoing it failed too");
            }
        }
    }
}

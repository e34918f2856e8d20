//! Records behind a REST or SOAP API, whose calls the mapping describes.
//!
//! `fetch` gets documents, `read` and `links` make records of them, and `edit`, `write` and `members` change them,
//! with `proof` to see that they did.
//! Each call is spelled by `request`, sent by `wire` with a pass from `sign_in`, and judged by `verdict`.

mod capabilities;
mod edit;
mod encoding;
mod fetch;
mod inspect;
mod links;
mod members;
mod naming;
mod proof;
mod read;
mod request;
mod secrecy;
mod settings;
mod sign_in;
mod verdict;
mod wire;
mod write;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use async_trait::async_trait;

use super::{Backend, BackendLimits, Error, Finding, LockKey, Lookup, Session};
use crate::config::Position;
use crate::record::source::http::Api;
use crate::record::source::{HttpSource, Source};
use crate::record::{
    ByType, Capabilities, Change, Key, Layout, Page, Query, Record, ResourceTypeId,
};
use crate::telemetry::CallRecorder;
use fetch::Shelf;
pub use settings::HttpSettings;
use wire::Wire;
use write::Undo;

/// Until a listing has shown how many calls it takes.
const GUESSED_LISTING_COST: usize = 10;

pub struct HttpBackend(Arc<Model>);

struct Model {
    wire: Wire,
    layouts: Arc<ByType<Layout>>,
    apis: ByType<Api>,
    capabilities: Arc<Capabilities>,
    /// By kind, the calls that the last whole listing took.
    listing_costs: ByType<AtomicUsize>,
}

struct HttpSession {
    model: Arc<Model>,
    recorder: Arc<CallRecorder>,
    /// By kind, what this session has read.
    shelves: ByType<Shelf>,
    /// Oldest first.
    undo: Vec<Undo>,
    /// How long a call may wait for an API that has asked for peace.
    patience: Duration,
}

fn source(layout: &Layout) -> Option<&HttpSource> {
    if let Source::Http(source) = &layout.source {
        Some(source)
    } else {
        None
    }
}

/// `None` for layouts of another backend.
fn apis(layouts: &ByType<Layout>) -> Option<ByType<Api>> {
    layouts
        .iter()
        .map(|layout| source(layout)?.bind(&layout.fields, Position::START).ok())
        .collect()
}

pub fn capabilities_of(layouts: &ByType<Layout>) -> Option<Capabilities> {
    apis(layouts).map(|apis| capabilities::of(layouts, &apis))
}

impl HttpBackend {
    pub fn new(
        settings: &HttpSettings,
        layouts: &Arc<ByType<Layout>>,
        bounds: BackendLimits,
    ) -> Result<Self, String> {
        let (apis, first) = apis(layouts)
            .zip(layouts.first().and_then(source))
            .ok_or("the mapping does not describe an API")?;
        Ok(Self(Arc::new(Model {
            wire: Wire::new(settings, first, bounds)?,
            capabilities: Arc::new(capabilities::of(layouts, &apis)),
            listing_costs: layouts
                .iter()
                .map(|_| AtomicUsize::new(GUESSED_LISTING_COST))
                .collect(),
            layouts: Arc::clone(layouts),
            apis,
        })))
    }

    fn session(&self, recorder: &Arc<CallRecorder>) -> HttpSession {
        HttpSession {
            model: Arc::clone(&self.0),
            recorder: Arc::clone(recorder),
            shelves: self.0.layouts.iter().map(|_| Shelf::default()).collect(),
            undo: Vec::new(),
            patience: self.0.wire.timeout / 2,
        }
    }
}

#[async_trait]
impl Backend for HttpBackend {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error> {
        Ok(Box::new(self.session(recorder)))
    }

    async fn inspect(&self, _: &[Lookup]) -> Result<Vec<Finding>, Error> {
        self.session(&Arc::default()).findings().await
    }
}

#[async_trait]
impl Session for HttpSession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.model.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.read_page(query).await
    }

    /// What was read before the turn may be out of date.
    async fn lock(&mut self, _: &[LockKey]) -> Result<(), Error> {
        self.shelves.fill_with(Shelf::default);
        Ok(())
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
            } => drop(Session::update(self, type_id, before, change).await?),
            Mutation::Delete { type_id, before } => self.delete(type_id, before).await?,
        }
        Ok(Vec::new())
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        self.create_record(type_id, change).await
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        self.change_record(type_id, &before.key, change).await
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        let document = self.existing(type_id, &before.key).await?;
        self.delete_record(type_id, &document).await
    }

    async fn commit(&mut self) -> Result<(), Error> {
        self.undo.clear();
        Ok(())
    }

    async fn rollback(&mut self) {
        self.take_back().await;
    }
}

#[cfg(test)]
mod tests;

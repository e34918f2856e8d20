//! Records behind a REST or SOAP API, whose calls the mapping describes.
//!
//! `fetch` gets documents, `read` and `links` make records of them, and `edit`, `write` and `members` change them,
//! with `proof` to see that they did.
//! Each call is spelled by `request`, sent by `wire` with a pass from `sign_in`, and judged by `verdict`.

mod abilities;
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

use super::{Backend, Bounds, Error, Finding, Lookup, Session, Turn, Watch};
use crate::config::Place;
use crate::record::source::http::Api;
use crate::record::source::{HttpSource, Source};
use crate::record::{Abilities, Change, Key, Kind, Layout, Page, Query, Record};
use fetch::Shelf;
pub use settings::HttpSettings;
use wire::Wire;
use write::Undo;

/// Until a listing has shown how many calls it takes.
const GUESSED_LISTING_COST: usize = 10;

pub struct HttpBackend(Arc<Model>);

struct Model {
    wire: Wire,
    layouts: Arc<[Layout]>,
    apis: Vec<Api>,
    abilities: Arc<Abilities>,
    /// By kind, the calls that the last whole listing took.
    listing_costs: Vec<AtomicUsize>,
}

struct HttpSession {
    model: Arc<Model>,
    watch: Arc<Watch>,
    /// By kind, what this session has read.
    shelves: Vec<Shelf>,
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
fn apis(layouts: &[Layout]) -> Option<Vec<Api>> {
    layouts
        .iter()
        .map(|layout| source(layout)?.bind(&layout.fields, Place::START).ok())
        .collect()
}

pub fn abilities_of(layouts: &[Layout]) -> Option<Abilities> {
    apis(layouts).map(|apis| abilities::of(layouts, &apis))
}

impl HttpBackend {
    pub fn new(
        settings: &HttpSettings,
        layouts: &Arc<[Layout]>,
        bounds: Bounds,
    ) -> Result<Self, String> {
        let (apis, first) = apis(layouts)
            .zip(layouts.first().and_then(source))
            .ok_or("the mapping does not describe an API")?;
        Ok(Self(Arc::new(Model {
            wire: Wire::new(settings, first, bounds)?,
            abilities: Arc::new(abilities::of(layouts, &apis)),
            listing_costs: layouts
                .iter()
                .map(|_| AtomicUsize::new(GUESSED_LISTING_COST))
                .collect(),
            layouts: Arc::clone(layouts),
            apis,
        })))
    }

    fn session(&self, watch: &Arc<Watch>) -> HttpSession {
        HttpSession {
            model: Arc::clone(&self.0),
            watch: Arc::clone(watch),
            shelves: self.0.layouts.iter().map(|_| Shelf::default()).collect(),
            undo: Vec::new(),
            patience: self.0.wire.timeout / 2,
        }
    }
}

#[async_trait]
impl Backend for HttpBackend {
    async fn open(&self, watch: &Arc<Watch>) -> Result<Box<dyn Session>, Error> {
        Ok(Box::new(self.session(watch)))
    }

    async fn inspect(&self, _: &[Lookup]) -> Result<Vec<Finding>, Error> {
        self.session(&Arc::default()).findings().await
    }
}

#[async_trait]
impl Session for HttpSession {
    fn abilities(&self) -> &Arc<Abilities> {
        &self.model.abilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        self.read_page(query).await
    }

    /// What was read before the turn may be out of date.
    async fn take_turns(&mut self, _: &[Turn]) -> Result<(), Error> {
        self.shelves.fill_with(Shelf::default);
        Ok(())
    }

    async fn create(&mut self, kind: Kind, change: &Change) -> Result<Key, Error> {
        self.create_record(kind, change).await
    }

    async fn update(&mut self, kind: Kind, before: &Record, change: &Change) -> Result<Key, Error> {
        self.change_record(kind, &before.key, change).await
    }

    async fn delete(&mut self, kind: Kind, before: &Record) -> Result<(), Error> {
        let document = self.existing(kind, &before.key).await?;
        self.delete_record(kind, &document).await
    }

    async fn commit(&mut self) -> Result<(), Error> {
        self.undo.clear();
        Ok(())
    }

    async fn rollback(&mut self) {
        self.take_back().await;
    }
}

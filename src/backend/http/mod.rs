//! The HTTP backend: records behind a REST or SOAP API, whose calls the mapping describes.
//!
//! | Step | Modules |
//! |---|---|
//! | Build a request | `request`, `placeholders`, `template`, `omission`, `encoding` |
//! | Send it | `client`, `transport` |
//! | Sign in | `credentials`, `login`, `cookies`, `html`, `wsse`, `secret_values` |
//! | Show a request or an answer without its secrets | `masking`, `quote` |
//! | Interpret the response | `response`, `classify`, `rpc`, `not_found` |
//! | Fetch documents | `paging`, `fetch`, `document`, `cache` |
//! | Turn them into records | `search`, `links` |
//! | Work out a write, which only reads | `plan`, `prepare`, `edit`, `unique` |
//! | Send it and confirm it | `create`, `write`, `members`, `read_back`, `rename`, `undo` |
//! | Or list it for a dry run | `describe` |
//! | Check a mapping against the API | `inspect`, `audit`, `conventions` |
//!
//! `session` ties these together.

mod audit;
mod cache;
mod capabilities;
mod classify;
mod client;
pub mod conventions;
mod cookies;
mod create;
mod credentials;
mod describe;
mod document;
mod edit;
mod encoding;
mod fetch;
mod html;
mod inspect;
mod links;
mod login;
mod masking;
mod members;
mod model;
mod not_found;
mod omission;
mod paging;
mod placeholders;
mod plan;
mod prepare;
mod quote;
mod read_back;
mod rename;
mod request;
mod response;
mod rpc;
mod search;
mod secret_values;
mod session;
mod settings;
mod template;
#[cfg(test)]
mod tests;
mod transport;
mod undo;
mod unique;
mod write;
mod wsse;

use std::sync::Arc;

use async_trait::async_trait;

use super::{Backend, BackendLimits, Error, Finding, Lookup, Session};
use crate::record::{ByType, Capabilities, Layout, Usage};
use crate::telemetry::CallRecorder;
use model::Model;
use session::{HttpSession, Reader};
pub use settings::HttpSettings;

pub struct HttpBackend {
    model: Arc<Model>,
}

/// The capabilities that the mapping's calls give. `None` if the layouts are for another backend.
pub fn capabilities_of(layouts: &ByType<Layout>) -> Option<Capabilities> {
    let apis = model::bind_apis(layouts)?;
    Some(capabilities::of(layouts, &apis))
}

impl HttpBackend {
    pub fn new(
        settings: &HttpSettings,
        layouts: &Arc<ByType<Layout>>,
        limits: BackendLimits,
    ) -> Result<Self, String> {
        let model = Arc::new(Model::new(settings, layouts, limits)?);
        Ok(Self { model })
    }
}

#[async_trait]
impl Backend for HttpBackend {
    async fn open(&self, recorder: &Arc<CallRecorder>) -> Result<Box<dyn Session>, Error> {
        let reader = Reader::new(&self.model, recorder);
        Ok(Box::new(HttpSession::new(reader)))
    }

    async fn inspect(&self, _lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        Reader::new(&self.model, &Arc::default()).findings().await
    }

    async fn audit(&self, usage: &ByType<Usage>) -> Result<Vec<Finding>, Error> {
        audit::findings(&Reader::new(&self.model, &Arc::default()), usage).await
    }
}

//! What a tenant's sessions share: the client, and the layouts bound to the mapping's calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::client::ApiClient;
use super::edit::Edit;
use super::not_found::ReadHistory;
use super::{HttpSettings, capabilities, masking};
use crate::backend::{BackendLimits, Error, ErrorKind};
use crate::config::Position;
use crate::record::document::RecordMask;
use crate::record::source::http::{Api, Call};
use crate::record::source::{HttpSource, Source};
use crate::record::{ByType, Capabilities, FieldId, Layout, ResourceTypeId, Scalar};

/// The number of calls that a whole listing is assumed to take, until one has been read.
const ASSUMED_LISTING_COST: usize = 10;

pub struct Model {
    pub client: ApiClient,
    pub layouts: Arc<ByType<Layout>>,
    pub apis: ByType<Api>,
    pub capabilities: Arc<Capabilities>,
    pub masks: ByType<Arc<RecordMask>>,
    pub history: ReadHistory,
    listing_costs: ByType<AtomicUsize>,
}

fn http_source(layout: &Layout) -> Option<&HttpSource> {
    match &layout.source {
        Source::Http(source) => Some(source),
        _ => None,
    }
}

/// `None` if the layouts are for another backend.
pub fn bind_apis(layouts: &ByType<Layout>) -> Option<ByType<Api>> {
    let bind = |layout: &Layout| {
        http_source(layout)?
            .bind(&layout.fields, Position::START)
            .ok()
    };
    layouts.iter().map(bind).collect()
}

impl Model {
    pub fn new(
        settings: &HttpSettings,
        layouts: &Arc<ByType<Layout>>,
        limits: BackendLimits,
    ) -> Result<Self, String> {
        const NOT_AN_API: &str = "the mapping does not describe an API";
        let apis = bind_apis(layouts).ok_or(NOT_AN_API)?;
        let first_source = layouts.first().and_then(http_source).ok_or(NOT_AN_API)?;

        let client = ApiClient::new(settings, first_source, limits)?;
        for (layout, api) in layouts.iter().zip(&apis) {
            client.check_placeholders(&layout.name, api)?;
        }

        Ok(Self {
            client,
            masks: masking::record_masks(layouts, &apis),
            capabilities: Arc::new(capabilities::of(layouts, &apis)),
            history: ReadHistory::default(),
            listing_costs: layouts
                .iter()
                .map(|_| AtomicUsize::new(ASSUMED_LISTING_COST))
                .collect(),
            layouts: Arc::clone(layouts),
            apis,
        })
    }

    /// The number of calls that the last whole listing of this type took.
    pub fn listing_cost(&self, type_id: ResourceTypeId) -> usize {
        self.listing_costs[type_id].load(Ordering::Relaxed)
    }

    pub fn set_listing_cost(&self, type_id: ResourceTypeId, calls: u64) {
        let calls = usize::try_from(calls).unwrap_or(usize::MAX);
        self.listing_costs[type_id].store(calls, Ordering::Relaxed);
    }

    pub fn list_call(&self, type_id: ResourceTypeId) -> Result<&Call, Error> {
        self.apis[type_id].list.as_ref().ok_or_else(|| {
            ErrorKind::Unsupported("list its records, which this needs")
                .with_cause("there is no `list`")
        })
    }

    /// The call that finds the records with this value in a field, if there is one. An API that
    /// claims to ignore case is trusted to do so only for ASCII.
    pub fn find_call(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        value: &Scalar,
        fold_case: bool,
    ) -> Option<&Call> {
        let call = capabilities::find_call(&self.apis[type_id], field)?;
        if fold_case && !(call.ignores_case && value.text().is_ascii()) {
            return None;
        }
        Some(call)
    }

    /// The calls under `set` that make this edit.
    pub fn set_calls(&self, type_id: ResourceTypeId, field: FieldId, edit: &Edit) -> Vec<&Call> {
        let text = match edit {
            Edit::Set(Some(value)) => value.text(),
            _ => "".into(),
        };
        let applies =
            |call: &&Call| call.when.is_empty() || call.when.iter().any(|when| *when == text);
        self.apis[type_id].fields[field]
            .set
            .iter()
            .filter(applies)
            .collect()
    }
}

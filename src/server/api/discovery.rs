//! `/ServiceProviderConfig`, `/ResourceTypes` and `/Schemas` (RFC 7644 §4).

use super::route::Discovery;
use crate::engine::Engine;
use crate::scim::render::List;
use crate::scim::{Error, ErrorKind, Json, discovery};
use crate::text::excerpt;

pub fn document(engine: &Engine, endpoint: &Discovery<'_>) -> Result<Json, Error> {
    let base_url = engine.base_url();
    let mapping = engine.mapping();
    let schemas = &mapping.published;

    match endpoint {
        Discovery::ServiceProviderConfig => {
            let features = engine.features();
            Ok(discovery::service_provider_config(base_url, features))
        }
        Discovery::Schemas(id) => {
            let documents = schemas
                .iter()
                .map(|schema| discovery::schema(base_url, schema));
            one_or_all(documents.collect(), id.as_deref())
        }
        Discovery::ResourceTypes(id) => {
            let documents = mapping.resources.iter().map(|resource| {
                discovery::resource_type(base_url, &resource.resource_type, schemas)
            });
            one_or_all(documents.collect(), id.as_deref())
        }
    }
}

/// The document that has this id or, without an id, a list response with all of them.
fn one_or_all(documents: Vec<Json>, id: Option<&str>) -> Result<Json, Error> {
    let Some(id) = id else {
        let total = documents.len();
        return Ok(serde_json::json!(List::new(documents, total)));
    };

    let has_id = |document: &Json| {
        let document_id = document["id"].as_str();
        document_id.is_some_and(|document_id| document_id.eq_ignore_ascii_case(id))
    };
    documents.into_iter().find(has_id).ok_or_else(|| {
        ErrorKind::NotFound.with_detail(format!("This tenant has no `{}`.", excerpt(id)))
    })
}

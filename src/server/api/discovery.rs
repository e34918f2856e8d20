//! `/ServiceProviderConfig`, `/ResourceTypes` and `/Schemas` (RFC 7644 §4).

use super::route::Discovery;
use crate::engine::Engine;
use crate::scim::render::List;
use crate::scim::{Error, ErrorKind, Json, discovery};
use crate::text::excerpt;

pub fn document(engine: &Engine, route: &Discovery<'_>) -> Result<Json, Error> {
    let (base_url, mapping) = (engine.base_url(), engine.mapping());
    let (documents, wanted): (Vec<Json>, _) = match route {
        Discovery::ServiceProviderConfig => {
            return Ok(discovery::service_provider_config(
                base_url,
                engine.features(),
            ));
        }
        Discovery::Schemas(id) => (
            mapping
                .published
                .iter()
                .map(|schema| discovery::schema(base_url, schema))
                .collect(),
            id,
        ),
        Discovery::ResourceTypes(id) => (
            mapping
                .resources
                .iter()
                .map(|it| discovery::resource_type(base_url, &it.resource_type, &mapping.published))
                .collect(),
            id,
        ),
    };
    let Some(id) = wanted else {
        let total = documents.len();
        return Ok(serde_json::json!(List::new(documents, total)));
    };
    let found = documents.into_iter().find(|document| {
        document["id"]
            .as_str()
            .is_some_and(|own| own.eq_ignore_ascii_case(id))
    });
    found.ok_or_else(|| {
        ErrorKind::NotFound.with_detail(format!("This tenant has no `{}`.", excerpt(id)))
    })
}

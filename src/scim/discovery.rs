//! Builds the documents for `/ServiceProviderConfig`, `/ResourceTypes` and `/Schemas` (RFC 7643 §5
//! to §7).

use serde_json::json;

use super::{Json, ResourceType, Schema};

/// The features and limits that a tenant advertises.
#[derive(Debug, Clone, Copy)]
pub struct Features {
    pub patch: bool,
    pub change_password: bool,
    pub bulk_operations: usize,
    pub body_size: usize,
    pub default_page_size: usize,
    pub max_page_size: usize,
}

fn core_urn(name: &str) -> String {
    format!("urn:ietf:params:scim:schemas:core:2.0:{name}")
}

pub fn service_provider_config(base_url: &str, features: Features) -> Json {
    json!({
        "schemas": [core_urn("ServiceProviderConfig")],
        "patch": { "supported": features.patch },
        "bulk": {
            "supported": true,
            "maxOperations": features.bulk_operations,
            "maxPayloadSize": features.body_size,
        },
        "filter": { "supported": true, "maxResults": features.max_page_size },
        "changePassword": { "supported": features.change_password },
        "sort": { "supported": true },
        "etag": { "supported": true },
        "pagination": {
            "cursor": true,
            "index": true,
            "defaultPaginationMethod": "index",
            "defaultPageSize": features.default_page_size,
            "maxPageSize": features.max_page_size,
        },
        "authenticationSchemes": [{
            "type": "oauthbearertoken",
            "name": "OAuth bearer token",
            "description": "A token of this tenant in the Authorization header.",
            "specUri": "https://www.rfc-editor.org/info/rfc6750",
            "primary": true,
        }],
        "meta": {
            "resourceType": "ServiceProviderConfig",
            "location": format!("{base_url}/ServiceProviderConfig"),
        },
    })
}

/// Describes a resource type. Only extensions that are among the `published` schemas are listed.
pub fn resource_type(base_url: &str, resource_type: &ResourceType, published: &[Schema]) -> Json {
    let mut extensions = Vec::new();
    for section in resource_type.extensions() {
        if let Some(schema) = published.iter().find(|schema| schema.id == section.urn) {
            let is_required = schema.attributes.iter().any(|attribute| attribute.required);
            extensions.push(json!({ "schema": schema.id, "required": is_required }));
        }
    }

    json!({
        "schemas": [core_urn("ResourceType")],
        "id": resource_type.name,
        "name": resource_type.name,
        "description": resource_type.core().description,
        "endpoint": format!("/{}", resource_type.endpoint),
        "schema": resource_type.core().urn,
        "schemaExtensions": extensions,
        "meta": {
            "resourceType": "ResourceType",
            "location": format!("{base_url}/ResourceTypes/{}", resource_type.name),
        },
    })
}

pub fn schema(base_url: &str, schema: &Schema) -> Json {
    json!({
        "schemas": [core_urn("Schema")],
        "id": schema.id,
        "name": schema.name,
        "description": schema.description,
        "attributes": schema.attributes,
        "meta": {
            "resourceType": "Schema",
            "location": format!("{base_url}/Schemas/{}", schema.id),
        },
    })
}

//! What a SCIM server says about itself at its discovery endpoints (RFC 7644 §4).
//!
//! Many servers omit some of these documents. A missing list of resource types or attributes restricts nothing.

use super::client::Response;
use super::untyped::{self, PathParts};
use crate::scim::Json;
use crate::text::percent_encode;

pub const DISCOVERY_ENDPOINTS: [&str; 3] = ["ServiceProviderConfig", "ResourceTypes", "Schemas"];

#[derive(Debug, Default)]
pub struct Discovery {
    config: Json,
    resource_types: Vec<Json>,
    schemas: Vec<Json>,
}

/// When a client may write an attribute.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Writable {
    Never,
    OnCreate,
    Always,
}

impl Discovery {
    /// Takes the responses of [`DISCOVERY_ENDPOINTS`] in order, with `None` for each that failed.
    pub fn new([config, resource_types, schemas]: [Option<Response>; 3]) -> Self {
        Self {
            config: config.map(|response| response.body).unwrap_or_default(),
            resource_types: resource_types.map(list_items).unwrap_or_default(),
            schemas: schemas.map(list_items).unwrap_or_default(),
        }
    }

    /// Whether the server supports a feature such as `patch`, or `None` if it does not say.
    pub fn supports(&self, feature: &str) -> Option<bool> {
        untyped::get(&self.config, &format!("{feature}.supported"))?.as_bool()
    }

    /// The endpoint of a resource type, or `None` if the server lists its types and this is not among them.
    pub fn endpoint(&self, type_name: &str, core_urn: &str, default: &str) -> Option<String> {
        let advertised = match self.resource_type(type_name, core_urn) {
            Some(resource_type) => untyped::text(resource_type, "endpoint").unwrap_or_default(),
            None if self.resource_types.is_empty() => String::new(),
            None => return None,
        };

        // Some servers advertise an absolute URL. Only its last segment is used, so that it cannot
        // send our credentials to another host.
        let last_segment = advertised
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .filter(|segment| segment.starts_with(char::is_alphanumeric));
        Some(percent_encode(last_segment.unwrap_or(default)))
    }

    /// When a client may write `path` in a resource whose core schema is `core_urn`.
    pub fn writable(&self, core_urn: &str, path: &str) -> Writable {
        let PathParts {
            urn,
            attribute,
            sub_attribute,
        } = PathParts::parse(path);
        // `externalId` is a common attribute, which schemas need not list (RFC 7643 §3.1).
        let is_external_id = urn.is_none() && attribute == "externalId";
        if is_external_id || self.attributes(core_urn).is_empty() {
            return Writable::Always;
        }

        let attributes = self.attributes(urn.unwrap_or(core_urn));
        let Some(definition) = find_by(attributes, "name", attribute) else {
            return Writable::Never;
        };
        let sub_attributes = untyped::list(definition, "subAttributes");
        let leaf = match sub_attribute {
            Some(name) if !sub_attributes.is_empty() => find_by(sub_attributes, "name", name),
            _ => Some(definition),
        };
        let Some(leaf) = leaf else {
            return Writable::Never;
        };

        let has_mutability = |value: &str| {
            member_equals(definition, "mutability", value)
                || member_equals(leaf, "mutability", value)
        };
        if has_mutability("readOnly") {
            Writable::Never
        } else if has_mutability("immutable") || has_mutability("writeOnly") {
            Writable::OnCreate
        } else {
            Writable::Always
        }
    }

    /// Removes from each element of a list the sub-attributes that the server does not accept.
    pub fn strip_unwritable(&self, core_urn: &str, path: &str, mut value: Json) -> Json {
        let is_writable = |name: &str| {
            name == "value" || self.writable(core_urn, &format!("{path}.{name}")) != Writable::Never
        };
        if let Json::Array(elements) = &mut value {
            for element in elements.iter_mut().filter_map(Json::as_object_mut) {
                element.retain(|name, _| is_writable(name));
            }
        }
        value
    }

    fn resource_type(&self, name: &str, core_urn: &str) -> Option<&Json> {
        find_by(&self.resource_types, "name", name)
            .or_else(|| find_by(&self.resource_types, "schema", core_urn))
    }

    /// The attribute definitions of a schema. An unknown schema has none.
    fn attributes(&self, urn: &str) -> &[Json] {
        match find_by(&self.schemas, "id", urn) {
            Some(schema) => untyped::list(schema, "attributes"),
            None => &[],
        }
    }
}

/// The items of a ListResponse, or of the bare array that some servers send instead.
fn list_items(response: Response) -> Vec<Json> {
    match response.body {
        Json::Array(items) => items,
        _ => response.resources().to_vec(),
    }
}

/// Whether `json[key]` is this string, ignoring case.
fn member_equals(json: &Json, key: &str, value: &str) -> bool {
    untyped::get(json, key)
        .and_then(Json::as_str)
        .is_some_and(|actual| actual.eq_ignore_ascii_case(value))
}

fn find_by<'a>(items: &'a [Json], key: &str, value: &str) -> Option<&'a Json> {
    items.iter().find(|item| member_equals(item, key, value))
}

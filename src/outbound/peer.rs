//! What another SCIM server says of itself. Many say little, and what is not said is not held against them.

use super::client::Reply;
use super::tree;
use crate::scim::Json;

pub const DISCOVERY: [&str; 3] = ["ServiceProviderConfig", "ResourceTypes", "Schemas"];

#[derive(Debug, Default)]
pub struct Peer {
    config: Json,
    resource_types: Vec<Json>,
    schemas: Vec<Json>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    None,
    OnCreate,
    Always,
}

impl Peer {
    /// From the replies of the `DISCOVERY` endpoints.
    pub fn new([config, resource_types, schemas]: [Option<&Reply>; 3]) -> Self {
        // Some send a bare array.
        let listed = |reply: Option<&Reply>| {
            reply
                .map(|it| {
                    it.body
                        .as_array()
                        .map_or(it.resources(), Vec::as_slice)
                        .to_vec()
                })
                .unwrap_or_default()
        };
        let config = config.map(|reply| reply.body.clone()).unwrap_or_default();
        Self {
            config,
            resource_types: listed(resource_types),
            schemas: listed(schemas),
        }
    }

    /// Such as `patch`.
    pub fn supports(&self, feature: &str) -> Option<bool> {
        tree::get(&self.config, &format!("{feature}.supported"))?.as_bool()
    }

    /// `None` if it lists its resource types, and not this one.
    pub fn endpoint(&self, name: &str, core: &str, usual: &str) -> Option<String> {
        let own = match self.resource_type(name, core) {
            Some(found) => tree::text(found, "endpoint").unwrap_or_default(),
            None if self.resource_types.is_empty() => String::new(),
            None => return None,
        };
        // Some give a whole URL, which must not lead our credentials elsewhere.
        let last = own
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .filter(|it| it.starts_with(char::is_alphanumeric));
        Some(crate::text::path_segment(last.unwrap_or(usual)))
    }

    /// When a client may write the attribute of a resource whose core schema is `core`.
    pub fn access(&self, core: &str, path: &str) -> Access {
        let (urn, name, sub) = tree::split(path);
        if self.attributes(core).is_empty() || urn.is_none() && name == "externalId" {
            return Access::Always;
        }
        let Some(attribute) = named(self.attributes(urn.unwrap_or(core)), "name", name) else {
            return Access::None;
        };
        let subs = tree::list(attribute, "subAttributes");
        let leaf = match sub
            .filter(|_| !subs.is_empty())
            .map(|sub| named(subs, "name", sub))
        {
            Some(None) => return Access::None,
            found => found.flatten().unwrap_or(attribute),
        };
        let is = |mutability: &str| {
            [attribute, leaf]
                .into_iter()
                .any(|it| has(it, "mutability", mutability))
        };
        match () {
            () if is("readOnly") => Access::None,
            () if is("immutable") || is("writeOnly") => Access::OnCreate,
            () => Access::Always,
        }
    }

    /// A list without the sub-attributes that the server does not take.
    pub fn narrow(&self, core: &str, path: &str, mut value: Json) -> Json {
        for element in value
            .as_array_mut()
            .into_iter()
            .flatten()
            .filter_map(Json::as_object_mut)
        {
            element.retain(|sub, _| {
                sub == "value" || self.access(core, &format!("{path}.{sub}")) != Access::None
            });
        }
        value
    }

    fn resource_type(&self, name: &str, core: &str) -> Option<&Json> {
        named(&self.resource_types, "name", name)
            .or_else(|| named(&self.resource_types, "schema", core))
    }

    fn attributes(&self, urn: &str) -> &[Json] {
        named(&self.schemas, "id", urn).map_or(&[], |schema| tree::list(schema, "attributes"))
    }
}

fn has(json: &Json, key: &str, value: &str) -> bool {
    tree::get(json, key)
        .and_then(Json::as_str)
        .is_some_and(|own| own.eq_ignore_ascii_case(value))
}

fn named<'a>(all: &'a [Json], key: &str, value: &str) -> Option<&'a Json> {
    all.iter().find(|it| has(it, key, value))
}

//! Renders resources into response bodies.

use std::sync::OnceLock;

use bytes::Bytes;
use serde::Serialize;

use super::error::EngineError;
use super::resource::LoadedResource;
use crate::mapping::ResourceMapping;
use crate::record::Members;
use crate::scim::projection::{Projection, Selection};
use crate::scim::render::ProjectedResource;
use crate::scim::{ErrorKind, Json};

/// Which attributes a response shows of the resources of one type.
pub struct View<'a> {
    pub mapping: &'a ResourceMapping,
    projection: Projection,
    /// The same without `active`. It is made when a resource first needs it.
    without_active: OnceLock<Projection>,
}

impl<'a> View<'a> {
    pub fn new(mapping: &'a ResourceMapping, selection: &Selection) -> Self {
        Self {
            mapping,
            projection: Projection::new(&mapping.resource_type, selection),
            without_active: OnceLock::new(),
        }
    }

    /// How much of the members must be loaded for this view.
    pub fn members(&self) -> Members {
        let attributes = self.mapping.attributes();
        let mut memberships = self.mapping.memberships();
        if memberships.any(|index| self.projection.includes(index, &attributes[index])) {
            Members::All
        } else {
            Members::None
        }
    }

    pub fn show<'s>(&'s self, loaded: &'s LoadedResource) -> ProjectedResource<'s> {
        ProjectedResource {
            resource_type: &self.mapping.resource_type,
            projection: self.projection_for(loaded),
            resource: &loaded.resource,
        }
    }

    fn projection_for(&self, loaded: &LoadedResource) -> &Projection {
        let (true, Some(active)) = (loaded.hides_active, self.mapping.active_index) else {
            return &self.projection;
        };
        self.without_active
            .get_or_init(|| self.projection.without(active))
    }

    /// The response for one resource.
    pub fn render(&self, loaded: &LoadedResource) -> Result<CachedResponse, EngineError> {
        CachedResponse::new(1, loaded.version(), &self.show(loaded))
    }
}

/// A response in the form in which it is cached, so that a hit needs no parsing: the number of
/// matches in eight bytes, the version, a newline, and the JSON body.
#[derive(Debug, Clone)]
pub struct CachedResponse(pub(super) Bytes);

impl CachedResponse {
    const VERSION_START: usize = size_of::<u64>();

    pub(super) fn new(
        total: usize,
        version: Option<&str>,
        body: &impl Serialize,
    ) -> Result<Self, EngineError> {
        let mut bytes = Vec::with_capacity(2048);
        bytes.extend((total as u64).to_be_bytes());
        bytes.extend(version.unwrap_or_default().bytes());
        bytes.push(b'\n');
        serde_json::to_writer(&mut bytes, body)
            .map_err(|error| ErrorKind::Internal.with_detail(error.to_string()))?;
        Ok(Self(bytes.into()))
    }

    /// How many resources matched.
    pub fn total(&self) -> u64 {
        let bytes = self.0.first_chunk();
        bytes.map_or(0, |bytes| u64::from_be_bytes(*bytes))
    }

    pub fn version(&self) -> Option<&str> {
        let bytes = self.0.get(Self::VERSION_START..self.version_end())?;
        let version = std::str::from_utf8(bytes).ok()?;
        (!version.is_empty()).then_some(version)
    }

    pub fn body(&self) -> Bytes {
        let start = self.0.len().min(self.version_end() + 1);
        self.0.slice(start..)
    }

    pub fn json(&self) -> Json {
        serde_json::from_slice(&self.body()).unwrap_or_default()
    }

    /// The position of the newline.
    fn version_end(&self) -> usize {
        let mut rest = self.0.iter().skip(Self::VERSION_START);
        match rest.position(|byte| *byte == b'\n') {
            Some(length) => Self::VERSION_START + length,
            None => self.0.len(),
        }
    }
}

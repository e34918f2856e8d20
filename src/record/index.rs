//! Typed indexes, so that a field's position cannot be used as a resource type's, or the reverse.

use serde::{Deserialize, Serialize};
use typed_index_collections::TiVec;

/// A resource type, by its position in the mapping. Cursors store it as that number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ResourceTypeId(pub usize);

/// A field, by its position in its layout.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FieldId(pub usize);

/// One item for each resource type.
pub type ByType<T> = TiVec<ResourceTypeId, T>;

/// One item for each field of a layout.
pub type ByField<T> = TiVec<FieldId, T>;

impl From<usize> for ResourceTypeId {
    fn from(index: usize) -> Self {
        Self(index)
    }
}

impl From<ResourceTypeId> for usize {
    fn from(id: ResourceTypeId) -> Self {
        id.0
    }
}

impl From<usize> for FieldId {
    fn from(index: usize) -> Self {
        Self(index)
    }
}

impl From<FieldId> for usize {
    fn from(id: FieldId) -> Self {
        id.0
    }
}

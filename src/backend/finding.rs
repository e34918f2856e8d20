//! What is amiss between a mapping and the live backend.

use crate::record::{FieldId, ResourceTypeId};

/// A field that clients find records by, and whether letter case is ignored there.
pub type Lookup = (ResourceTypeId, FieldId, bool);

#[derive(Debug)]
pub struct Finding {
    pub type_id: ResourceTypeId,
    /// The key, for what concerns the whole kind.
    pub field: FieldId,
    /// Requests will fail, rather than be slow or surprising.
    pub is_error: bool,
    pub message: String,
}

impl Finding {
    pub fn error(type_id: ResourceTypeId, field: FieldId, message: String) -> Self {
        Self {
            type_id,
            field,
            is_error: true,
            message,
        }
    }

    pub fn warning(type_id: ResourceTypeId, field: FieldId, message: String) -> Self {
        Self {
            type_id,
            field,
            is_error: false,
            message,
        }
    }
}

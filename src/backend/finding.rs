//! The problems that `check --live` finds between a mapping and its backend.

use crate::record::{FieldId, ResourceTypeId};

/// A field that clients find records by, and whether letter case is ignored there.
pub type Lookup = (ResourceTypeId, FieldId, bool);

#[derive(Debug)]
pub struct Finding {
    pub type_id: ResourceTypeId,
    /// The key field, if the finding concerns the whole resource type.
    pub field: FieldId,
    /// Whether requests will fail. A warning means that they may be slow or surprising.
    pub is_error: bool,
    /// Whether reads would succeed and find nothing.
    pub hides_records: bool,
    pub message: String,
}

impl Finding {
    pub fn error(type_id: ResourceTypeId, field: FieldId, message: String) -> Self {
        Self {
            type_id,
            field,
            is_error: true,
            hides_records: false,
            message,
        }
    }

    pub fn warning(type_id: ResourceTypeId, field: FieldId, message: String) -> Self {
        Self {
            type_id,
            field,
            is_error: false,
            hides_records: false,
            message,
        }
    }
}

//! What is amiss between a mapping and the live backend.

use crate::record::{FieldId, Kind};

/// A field that clients find records by, and whether letter case is ignored there.
pub type Lookup = (Kind, FieldId, bool);

#[derive(Debug)]
pub struct Finding {
    pub kind: Kind,
    /// The key, for what concerns the whole kind.
    pub field: FieldId,
    /// Requests will fail, rather than be slow or surprising.
    pub is_error: bool,
    pub message: String,
}

impl Finding {
    pub fn error(kind: Kind, field: FieldId, message: String) -> Self {
        Self {
            kind,
            field,
            is_error: true,
            message,
        }
    }

    pub fn warning(kind: Kind, field: FieldId, message: String) -> Self {
        Self {
            kind,
            field,
            is_error: false,
            message,
        }
    }
}

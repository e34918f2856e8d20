//! The problems that `check --live` finds between a mapping and its backend.

use crate::config::Position;
use crate::record::{ByType, FieldId, Layout, ResourceTypeId};

/// A field that clients find records by, and whether letter case is ignored there.
pub type Lookup = (ResourceTypeId, FieldId, bool);

#[derive(Debug)]
pub struct Finding {
    pub type_id: ResourceTypeId,
    /// The key field, if the finding concerns the whole resource type.
    pub field: FieldId,
    /// The place in the mapping file, if it is not where the field is first named.
    pub position: Option<Position>,
    /// Whether requests will fail. A warning means that they may be slow or surprising.
    pub is_error: bool,
    /// Whether reads would succeed and find nothing.
    pub hides_records: bool,
    pub message: String,
}

impl Finding {
    pub fn error(type_id: ResourceTypeId, field: FieldId, message: String) -> Self {
        Self {
            is_error: true,
            ..Self::warning(type_id, field, message)
        }
    }

    pub fn warning(type_id: ResourceTypeId, field: FieldId, message: String) -> Self {
        Self {
            type_id,
            field,
            position: None,
            is_error: false,
            hides_records: false,
            message,
        }
    }

    pub fn at(self, position: impl Into<Option<Position>>) -> Self {
        Self {
            position: position.into(),
            ..self
        }
    }

    /// The place in the mapping file to report.
    pub fn position_in(&self, layouts: &ByType<Layout>) -> Position {
        let field = &layouts[self.type_id].fields[self.field];
        self.position.unwrap_or(field.position)
    }
}

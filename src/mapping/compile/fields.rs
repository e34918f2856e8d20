//! Collects the fields that a resource type's rules name, each once.

use super::error_at;
use crate::config::{Diagnostic, Located};
use crate::record::source::Source;
use crate::record::{ByField, Clear, Column, FieldId, FieldLayout, Shape};

/// Whether a rule needs to read a field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Readable,
    WriteOnly,
}

/// Assigns ids to the field names in `backend` and in `read` expressions.
pub trait FieldRegistry {
    /// The id of a single-valued field, which is added if it is new.
    fn value_field(
        &mut self,
        name: &Located<String>,
        access: Access,
    ) -> Result<FieldId, Diagnostic>;

    fn set_clear(&mut self, field: FieldId, clear: Clear);
}

/// The fields of a record.
pub struct RecordFields<'a> {
    pub source: &'a Source,
    pub layouts: ByField<FieldLayout>,
}

impl RecordFields<'_> {
    /// Adds a field. Only a single-valued field may be named more than once.
    pub fn add(
        &mut self,
        name: &Located<String>,
        shape: Shape,
        access: Access,
    ) -> Result<FieldId, Diagnostic> {
        self.source
            .check_field(name, &shape)
            .map_err(|message| (name.position, message))?;

        let write_only = access == Access::WriteOnly;
        let existing = self
            .layouts
            .position(|known| self.source.same_field(&known.name, name));
        let Some(field) = existing else {
            return Ok(self.layouts.push_and_get_key(FieldLayout {
                name: name.value.clone(),
                position: name.position,
                secret: !self.layouts.is_empty() && is_named_like_secret(name),
                shape,
                write_only,
                ..FieldLayout::default()
            }));
        };

        let layout = &mut self.layouts[field];
        if layout.shape != Shape::Value || shape != Shape::Value {
            let message = format!(
                "`{}` is already used by another rule, as something else",
                name.value
            );
            return error_at(name.position, message);
        }
        layout.write_only &= write_only;
        Ok(field)
    }
}

/// A field may hold a password's hash or a token although no rule writes one there, as when a rule
/// only asks whether it is empty. The first field, which is the key, is never taken for one.
fn is_named_like_secret(name: &str) -> bool {
    const ENDINGS: [&str; 6] = ["password", "passwd", "pwd", "hash", "secret", "token"];
    let name = name.trim_end_matches(['\'', '"', ']']).to_ascii_lowercase();
    ENDINGS.iter().any(|ending| name.ends_with(ending))
}

impl FieldRegistry for RecordFields<'_> {
    fn value_field(
        &mut self,
        name: &Located<String>,
        access: Access,
    ) -> Result<FieldId, Diagnostic> {
        if name.trim().is_empty() {
            return error_at(name.position, "a field needs a name");
        }
        self.add(name, Shape::Value, access)
    }

    fn set_clear(&mut self, field: FieldId, clear: Clear) {
        self.layouts[field].clear = Some(clear);
    }
}

/// The columns of a row, which are the fields of the rules under `each`.
#[derive(Default)]
pub struct RowColumns(pub Vec<Column>);

impl FieldRegistry for RowColumns {
    fn value_field(&mut self, name: &Located<String>, _: Access) -> Result<FieldId, Diagnostic> {
        if let Some(position) = self.0.iter().position(|known| known.name == name.value) {
            return Ok(FieldId(position));
        }
        self.0.push(Column {
            name: name.value.clone(),
            clear: None,
        });
        Ok(FieldId(self.0.len() - 1))
    }

    fn set_clear(&mut self, FieldId(column): FieldId, clear: Clear) {
        self.0[column].clear = Some(clear);
    }
}

//! Collects the fields that a resource's rules name, each once.

use crate::config::{Diagnostic, Located};
use crate::mapping::ResourceMapping;
use crate::record::source::{Source, UpdatableFields};
use crate::record::{ByField, Column, FieldId, FieldLayout, Shape};

/// Gives positions to the names in `backend` and in `read` expressions.
pub trait Fields {
    /// `reads` is false for a field that is only written.
    fn value(&mut self, name: &Located<String>, reads: bool) -> Result<FieldId, Diagnostic>;
}

/// The fields of a record.
pub struct RecordFields<'a> {
    pub source: &'a Source,
    pub fields: ByField<FieldLayout>,
}

impl RecordFields<'_> {
    pub fn add(
        &mut self,
        name: &Located<String>,
        shape: Shape,
        reads: bool,
    ) -> Result<FieldId, Diagnostic> {
        self.source
            .check_field(name, &shape)
            .map_err(|why| (name.position, why))?;
        match self
            .fields
            .position(|known| self.source.same_field(&known.name, name))
        {
            Some(known) if self.fields[known].shape == Shape::Value && shape == Shape::Value => {
                self.fields[known].write_only &= !reads;
                Ok(known)
            }
            Some(_) => Err((
                name.position,
                format!(
                    "`{}` is already used by another rule, as something else",
                    name.value
                ),
            )),
            None => {
                let field = self.fields.push_and_get_key(FieldLayout {
                    name: name.value.clone(),
                    position: name.position,
                    shape,
                    write_only: !reads,
                    ..FieldLayout::default()
                });
                Ok(field)
            }
        }
    }
}

impl Fields for RecordFields<'_> {
    fn value(&mut self, name: &Located<String>, reads: bool) -> Result<FieldId, Diagnostic> {
        if name.trim().is_empty() {
            return Err((name.position, "a field needs a name".to_owned()));
        }
        self.add(name, Shape::Value, reads)
    }
}

/// The columns of a row, under `each`.
#[derive(Default)]
pub struct RowColumns(pub Vec<Column>);

impl Fields for RowColumns {
    fn value(&mut self, name: &Located<String>, _: bool) -> Result<FieldId, Diagnostic> {
        Ok(FieldId(
            self.0
                .iter()
                .position(|known| known.name == name.value)
                .unwrap_or_else(|| {
                    self.0.push(Column {
                        name: name.value.clone(),
                    });
                    self.0.len() - 1
                }),
        ))
    }
}

/// Tells the fields what the rules do with them.
pub fn mark_written(mapping: &ResourceMapping, fields: &mut ByField<FieldLayout>) {
    for rule in mapping
        .rules
        .iter()
        .filter(|rule| !rule.only_reads(mapping.attributes()))
    {
        if let Some(field) = rule.field {
            fields[field].is_written = true;
            fields[field].unique |= rule.unique;
        }
    }
    fields
        .iter_mut()
        .filter(|field| field.shape != Shape::Value)
        .for_each(|field| field.is_written = true);
}

/// Marks the rules whose field the backend cannot update, so that discovery can say so.
pub fn mark_frozen(
    mapping: &mut ResourceMapping,
    fields: &ByField<FieldLayout>,
    updatable: &UpdatableFields,
) {
    let UpdatableFields::Only(is_updatable) = updatable else {
        return;
    };
    for rule in &mut mapping.rules {
        rule.is_frozen = rule.field.is_some_and(|field| !is_updatable[field]);
    }
    mapping.is_updatable = fields
        .keys()
        .any(|field| fields[field].is_written && is_updatable[field]);
}

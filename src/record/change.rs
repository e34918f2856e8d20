//! A write to one record, expressed as only the fields that differ.

use super::{FieldId, RecordRef, Row, Scalar};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Change {
    /// At most one for each field.
    pub updates: Vec<(FieldId, Update)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Update {
    Set(Option<Scalar>),
    Rows(Vec<RowEdit>),
    /// Idempotent: adding a link that exists, or removing one that does not, succeeds. In a
    /// single-valued field, `add` replaces the current link.
    Links {
        add: Vec<RecordRef>,
        remove: Vec<RecordRef>,
    },
}

/// An edit to a field of rows. An existing row is identified by all its values, as they were read.
#[derive(Debug, Clone, PartialEq)]
pub enum RowEdit {
    Add(Row),
    Remove(Row),
    /// Updates the row in place, which preserves the columns that the mapping does not name.
    Alter {
        from: Row,
        to: Row,
    },
}

impl Change {
    pub fn is_empty(&self) -> bool {
        self.updates.is_empty()
    }

    pub fn get(&self, field: FieldId) -> Option<&Update> {
        self.updates
            .iter()
            .find(|(updated, _)| *updated == field)
            .map(|(_, update)| update)
    }

    /// The value that the change sets the field to.
    pub fn value(&self, field: FieldId) -> Option<&Scalar> {
        match self.get(field) {
            Some(Update::Set(value)) => value.as_ref(),
            _ => None,
        }
    }

    /// Sets the field's update, replacing any earlier one.
    pub fn put(&mut self, field: FieldId, update: Update) {
        self.discard(field);
        self.updates.push((field, update));
    }

    /// Removes the field's update, so that the field is left as it is.
    pub fn discard(&mut self, field: FieldId) {
        self.updates.retain(|(updated, _)| *updated != field);
    }
}

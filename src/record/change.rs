//! What to write. A change names only what differs.

use super::{FieldId, RecordRef, Row, Scalar};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Change {
    /// One for each field at most.
    pub updates: Vec<(FieldId, Update)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Update {
    Set(Option<Scalar>),
    Rows(Vec<RowEdit>),
    /// Adding a link that is there, or removing one that is not, succeeds. A field of one link that gets an `add`
    /// holds just that afterwards.
    Links {
        add: Vec<RecordRef>,
        remove: Vec<RecordRef>,
    },
}

/// Rows are identified by all their values as they were read.
#[derive(Debug, Clone, PartialEq)]
pub enum RowEdit {
    Add(Row),
    Remove(Row),
    /// In place, so that columns which the mapping does not name survive.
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

    pub fn put(&mut self, field: FieldId, update: Update) {
        self.discard(field);
        self.updates.push((field, update));
    }

    pub fn discard(&mut self, field: FieldId) {
        self.updates.retain(|(updated, _)| *updated != field);
    }
}

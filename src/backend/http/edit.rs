//! Edits a document in memory. Each edit returns its inverse, which a rollback can apply.

use std::collections::HashSet;

use super::document::{is_same_value, read_row, to_key};
use crate::backend::Error;
use crate::record::document::{ListPath, Node, Path, Put, is_xml_text};
use crate::record::source::http::{Api, FieldLocation};
use crate::record::{Clear, FieldId, Key, ResourceTypeId, Row, RowEdit, Scalar};

/// An update of a field, with its links given as the API's ids.
#[derive(Debug, Clone)]
pub enum Edit {
    Set(Option<Scalar>),
    Rows(Vec<RowEdit>),
    Keys(KeyEdit),
}

/// Ids to add to, and remove from, a list of links.
#[derive(Debug, Clone, Default)]
pub struct KeyEdit {
    pub add: Vec<Scalar>,
    pub remove: Vec<Scalar>,
}

/// An edit and its field. The field belongs to the edited record's own type, or to its groups' type
/// if members hold their memberships.
#[derive(Debug, Clone)]
pub struct FieldEdit {
    pub type_id: ResourceTypeId,
    pub field: FieldId,
    pub edit: Edit,
}

impl Edit {
    /// The values that it writes.
    fn new_values(&self) -> Vec<&Scalar> {
        match self {
            Self::Set(value) => value.iter().collect(),
            Self::Keys(keys) => keys.add.iter().collect(),
            Self::Rows(edits) => {
                let rows = edits.iter().filter_map(|edit| match edit {
                    RowEdit::Add(row) | RowEdit::Alter { to: row, .. } => Some(row),
                    RowEdit::Remove(_) => None,
                });
                rows.flatten().flatten().collect()
            }
        }
    }
}

fn holds_row(item: &Node, columns: &[Path], row: &Row) -> bool {
    let actual = read_row(item, columns);
    actual
        .iter()
        .zip(row)
        .all(|(actual, wanted)| is_same_value(actual.as_ref(), wanted.as_ref()))
}

fn put_nothing(path: &Path, node: &mut Node, clear: Clear) {
    match clear {
        Clear::Nil | Clear::DropItem => path.put(node, Put::Null),
        Clear::Empty => path.put(node, Put::Value(&Scalar::from(""))),
        Clear::Omit => path.put(node, Put::Remove),
    }
}

impl Api {
    /// Makes the edit and returns its inverse, or `None` if it changed nothing.
    pub fn apply_edit(
        &self,
        node: &mut Node,
        field: FieldId,
        edit: &Edit,
    ) -> Result<Option<Edit>, Error> {
        let fits_xml = || {
            edit.new_values()
                .iter()
                .all(|value| is_xml_text(&value.text()))
        };
        if matches!(node, Node::Xml(_)) && !fits_xml() {
            return Err(Error::invalid_value(
                field,
                "has a character that XML cannot carry".into(),
            ));
        }

        Ok(match (&self.fields[field].location, edit) {
            (FieldLocation::Value(path), Edit::Set(value)) => {
                self.set_value(field, path, node, value.as_ref())
            }
            (FieldLocation::Rows(path, columns), Edit::Rows(edits)) => {
                self.edit_rows(field, path, columns, node, edits)
            }
            (FieldLocation::Keys(list) | FieldLocation::Members(list), Edit::Keys(keys)) => {
                self.edit_keys(field, list, node, keys)
            }
            _ => None,
        })
    }

    fn set_value(
        &self,
        field: FieldId,
        path: &Path,
        node: &mut Node,
        value: Option<&Scalar>,
    ) -> Option<Edit> {
        let old = path.value(node);
        // The record does not show a write-only field, so clearing one is always a change.
        if is_same_value(old.as_ref(), value) && !self.fields[field].write_only {
            return None;
        }

        match value {
            Some(value) => path.put(node, Put::Value(value)),
            None => self.clear_value(field, path, node),
        }
        Some(Edit::Set(old))
    }

    fn clear_value(&self, field: FieldId, path: &Path, node: &mut Node) {
        let api_field = &self.fields[field];
        let clear = api_field
            .clear
            .filter(|_| !api_field.is_sent_only_if_changed());
        put_nothing(path, node, clear.unwrap_or(self.clear));
        let Some(item) = path.item() else {
            return;
        };

        if clear == Some(Clear::DropItem) {
            item.remove(node);
        } else if clear.is_none() && item.is_labelled && !item.has_text(node) {
            // Another rule's number or boolean may be in the item.
            let mut without = node.clone();
            item.remove(&mut without);
            let is_kept =
                |other| other == field || self.value(other, node) == self.value(other, &without);
            if self.fields.keys().all(is_kept) {
                *node = without;
            }
        }
    }

    /// An empty list is sent as one, unless the field's own rule says otherwise.
    fn put_list(&self, field: FieldId, path: &Path, node: &mut Node, items: Vec<Node>) {
        let is_empty = items.is_empty();
        path.put_items(node, items);
        // JSON has an empty list, and XML only an empty element.
        if let Some(clear) = self.fields[field].clear
            && (clear != Clear::Empty || matches!(node, Node::Xml(_)))
            && is_empty
            && path.item().is_none()
        {
            put_nothing(path, node, clear);
        }
    }

    /// Items are changed in place, so that their unmapped members survive.
    fn edit_rows(
        &self,
        field: FieldId,
        path: &Path,
        columns: &[Path],
        node: &mut Node,
        edits: &[RowEdit],
    ) -> Option<Edit> {
        let contains = |items: &[Node], row| items.iter().any(|item| holds_row(item, columns, row));
        let write_row = |item: &mut Node, row: &Row| {
            let clears = &self.fields[field].column_clears;
            for ((column, value), clear) in columns.iter().zip(row).zip(clears) {
                match value {
                    _ if is_same_value(column.value(item).as_ref(), value.as_ref()) => {}
                    Some(value) => column.put(item, Put::Value(value)),
                    None => put_nothing(column, item, clear.unwrap_or(self.clear)),
                }
            }
        };

        let mut items = path.items(node).unwrap_or_default();
        let mut inverse = Vec::new();
        for edit in edits {
            match edit {
                RowEdit::Alter { from, to } if contains(&items, from) => {
                    for item in items
                        .iter_mut()
                        .filter(|item| holds_row(item, columns, from))
                    {
                        write_row(item, to);
                    }
                    inverse.push(RowEdit::Alter {
                        from: to.clone(),
                        to: from.clone(),
                    });
                }
                RowEdit::Add(row) | RowEdit::Alter { to: row, .. } if !contains(&items, row) => {
                    write_row(items.push_mut(self.language.empty_node()), row);
                    inverse.push(RowEdit::Remove(row.clone()));
                }
                RowEdit::Remove(row) if contains(&items, row) => {
                    items.retain(|item| !holds_row(item, columns, row));
                    inverse.push(RowEdit::Add(row.clone()));
                }
                _ => {}
            }
        }
        self.put_list(field, path, node, items);

        if inverse.is_empty() {
            return None;
        }
        inverse.reverse();
        Some(Edit::Rows(inverse))
    }

    fn edit_keys(
        &self,
        field: FieldId,
        list: &ListPath,
        node: &mut Node,
        edit: &KeyEdit,
    ) -> Option<Edit> {
        let to_remove: HashSet<Key> = edit.remove.iter().map(to_key).collect();
        let mut items = list.items.items(node).unwrap_or_default();
        let mut present = HashSet::new();
        let mut inverse = KeyEdit::default();

        items.retain(|item| {
            let Some(id) = list.value.value(item) else {
                return true;
            };
            let key = to_key(&id);
            if to_remove.contains(&key) {
                inverse.add.push(id);
                return false;
            }
            present.insert(key);
            true
        });
        for id in &edit.add {
            if present.insert(to_key(id)) {
                let item = items.push_mut(self.language.empty_node());
                list.value.put(item, Put::Value(id));
                inverse.remove.push(id.clone());
            }
        }
        self.put_list(field, &list.items, node, items);

        if inverse.add.is_empty() && inverse.remove.is_empty() {
            return None;
        }
        Some(Edit::Keys(inverse))
    }
}

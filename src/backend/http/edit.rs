//! Edits a document in memory. Each edit returns its inverse, which a rollback can apply.

use std::collections::HashSet;

use super::document::{is_same_value, read_row, to_key};
use crate::backend::Error;
use crate::record::document::{ListPath, Node, Path, Put, is_xml_text};
use crate::record::source::http::{Api, Clear, FieldLocation};
use crate::record::{FieldId, Key, ResourceTypeId, Row, RowEdit, Scalar};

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
                self.set_value(path, node, value.as_ref())
            }
            (FieldLocation::Rows(path, columns), Edit::Rows(edits)) => {
                self.edit_rows(path, columns, node, edits)
            }
            (FieldLocation::Keys(list) | FieldLocation::Members(list), Edit::Keys(keys)) => {
                self.edit_keys(list, node, keys)
            }
            _ => None,
        })
    }

    fn set_value(&self, path: &Path, node: &mut Node, value: Option<&Scalar>) -> Option<Edit> {
        let old = path.value(node);
        if is_same_value(old.as_ref(), value) {
            return None;
        }

        let empty = Scalar::from("");
        let put = match (value, self.clear) {
            (Some(value), _) => Put::Value(value),
            (None, Clear::Nil) => Put::Null,
            (None, Clear::Empty) => Put::Value(&empty),
            (None, Clear::Omit) => Put::Remove,
        };
        path.put(node, put);
        Some(Edit::Set(old))
    }

    /// Items are changed in place, so that their unmapped members survive.
    fn edit_rows(
        &self,
        path: &Path,
        columns: &[Path],
        node: &mut Node,
        edits: &[RowEdit],
    ) -> Option<Edit> {
        let contains = |items: &[Node], row| items.iter().any(|item| holds_row(item, columns, row));
        let write_row = |item: &mut Node, row: &Row| {
            for (column, value) in columns.iter().zip(row) {
                self.set_value(column, item, value.as_ref());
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
        path.put_items(node, items);

        if inverse.is_empty() {
            return None;
        }
        inverse.reverse();
        Some(Edit::Rows(inverse))
    }

    fn edit_keys(&self, list: &ListPath, node: &mut Node, edit: &KeyEdit) -> Option<Edit> {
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
        list.items.put_items(node, items);

        if inverse.add.is_empty() && inverse.remove.is_empty() {
            return None;
        }
        Some(Edit::Keys(inverse))
    }
}

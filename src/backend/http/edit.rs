//! Changes to a document, each of which gives the change that takes it back. No I/O happens here.

use super::links::as_key;
use super::read::row_of;
use crate::backend::Error;
use crate::record::document::{ListPath, Node, Path, Put, is_xml_text};
use crate::record::source::http::{Api, Clear, FieldLocation};
use crate::record::{FieldId, Row, RowEdit, Scalar};

/// An update with its links spelled as the API spells them.
#[derive(Debug, Clone)]
pub enum Edit {
    Set(Option<Scalar>),
    Rows(Vec<RowEdit>),
    Keys {
        add: Vec<Scalar>,
        remove: Vec<Scalar>,
    },
}

impl Edit {
    pub fn values(&self) -> Vec<&Scalar> {
        match self {
            Self::Set(value) => value.iter().collect(),
            Self::Keys { add, .. } => add.iter().collect(),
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

fn same(a: &Row, b: &Row) -> bool {
    a.iter()
        .zip(b)
        .all(|(a, b)| a.as_ref().map(Scalar::text) == b.as_ref().map(Scalar::text))
}

impl Api {
    /// The path at which a field starts, in whichever record holds it.
    pub fn path(&self, field: FieldId) -> Option<&Path> {
        match &self.fields[field].location {
            FieldLocation::Value(path) | FieldLocation::Rows(path, _) => Some(path),
            FieldLocation::Keys(list) | FieldLocation::Members(list) => Some(&list.items),
            FieldLocation::Calls(_) | FieldLocation::Elsewhere => None,
        }
    }

    /// Makes the edit, and returns its inverse. That is `None` if the document already was so.
    pub fn edit(
        &self,
        node: &mut Node,
        field: FieldId,
        edit: &Edit,
    ) -> Result<Option<Edit>, Error> {
        if matches!(node, Node::Xml(_))
            && !edit.values().iter().all(|value| is_xml_text(&value.text()))
        {
            return Err(Error::invalid_value(
                field,
                "has a character that XML cannot carry".into(),
            ));
        }
        Ok(match (&self.fields[field].location, edit) {
            (FieldLocation::Value(path), Edit::Set(value)) => {
                let old = path.value(node);
                let differs = old.as_ref().map(Scalar::text) != value.as_ref().map(Scalar::text);
                if differs {
                    self.put(path, node, value.as_ref());
                }
                differs.then_some(Edit::Set(old))
            }
            (FieldLocation::Rows(items, columns), Edit::Rows(edits)) => {
                self.edit_rows(items, columns, node, edits)
            }
            (
                FieldLocation::Keys(list) | FieldLocation::Members(list),
                Edit::Keys { add, remove },
            ) => self.edit_keys(list, node, add, remove),
            _ => None,
        })
    }

    fn put(&self, path: &Path, node: &mut Node, value: Option<&Scalar>) {
        let empty = Scalar::from("");
        path.put(
            node,
            match (value, self.clear) {
                (Some(value), _) => Put::Value(value),
                (None, Clear::Nil) => Put::Null,
                (None, Clear::Empty) => Put::Value(&empty),
                (None, Clear::Omit) => Put::Nothing,
            },
        );
    }

    /// Items are changed in place, so what the mapping does not name in them survives.
    fn edit_rows(
        &self,
        path: &Path,
        columns: &[Path],
        node: &mut Node,
        edits: &[RowEdit],
    ) -> Option<Edit> {
        let (mut items, mut inverse) = (path.items(node).unwrap_or_default(), Vec::new());
        let is = |item: &Node, row: &Row| same(&row_of(item, columns), row);
        let write = |item: &mut Node, row: &Row| {
            for (column, value) in columns.iter().zip(row) {
                if column.value(item).as_ref().map(Scalar::text) != value.as_ref().map(Scalar::text)
                {
                    self.put(column, item, value.as_ref());
                }
            }
        };
        for edit in edits {
            match edit {
                RowEdit::Alter { from, to } if items.iter().any(|item| is(item, from)) => {
                    items
                        .iter_mut()
                        .filter(|item| is(item, from))
                        .for_each(|item| write(item, to));
                    inverse.push(RowEdit::Alter {
                        from: to.clone(),
                        to: from.clone(),
                    });
                }
                RowEdit::Add(row) | RowEdit::Alter { to: row, .. }
                    if !items.iter().any(|item| is(item, row)) =>
                {
                    write(items.push_mut(self.language.blank()), row);
                    inverse.push(RowEdit::Remove(row.clone()));
                }
                RowEdit::Remove(row) if items.iter().any(|item| is(item, row)) => {
                    items.retain(|item| !is(item, row));
                    inverse.push(RowEdit::Add(row.clone()));
                }
                _ => {}
            }
        }
        inverse.reverse();
        path.put_items(node, items);
        (!inverse.is_empty()).then_some(Edit::Rows(inverse))
    }

    fn edit_keys(
        &self,
        list: &ListPath,
        node: &mut Node,
        add: &[Scalar],
        remove: &[Scalar],
    ) -> Option<Edit> {
        let mut items = list.items.items(node).unwrap_or_default();
        let leaving: std::collections::HashSet<_> = remove.iter().map(as_key).collect();
        let is_leaving = |item: &mut Node| {
            list.value
                .value(item)
                .is_some_and(|key| leaving.contains(&as_key(&key)))
        };
        let removed: Vec<Scalar> = items
            .extract_if(.., is_leaving)
            .filter_map(|item| list.value.value(&item))
            .collect();
        let mut present: std::collections::HashSet<_> = items
            .iter()
            .filter_map(|item| list.value.value(item))
            .map(|it| as_key(&it))
            .collect();
        let added: Vec<Scalar> = add
            .iter()
            .filter(|key| present.insert(as_key(key)))
            .cloned()
            .collect();
        added.iter().for_each(|key| {
            list.value
                .put(items.push_mut(self.language.blank()), Put::Value(key))
        });
        list.items.put_items(node, items);
        (!added.is_empty() || !removed.is_empty()).then_some(Edit::Keys {
            add: removed,
            remove: added,
        })
    }
}

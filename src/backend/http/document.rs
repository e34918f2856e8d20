//! A record as the API represents it, and how the mapping reads one.

use super::response::invalid_response;
use crate::backend::Error;
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Api, Call, FieldLocation, Purpose};
use crate::record::{FieldId, Key, Layout, Row, Scalar};
use crate::text::name::letters_and_digits;

pub struct Document {
    pub key: Key,
    /// The key with the type that the API gives it, such as a number.
    pub id: Scalar,
    pub node: Node,
    /// It came from `list` or `find` rather than `get`, so it may lack some fields.
    pub is_from_list: bool,
}

impl Document {
    pub fn new(id: Scalar, node: Node) -> Self {
        Self {
            key: to_key(&id),
            id,
            node,
            is_from_list: false,
        }
    }
}

pub fn to_key(id: &Scalar) -> Key {
    Key(id.text().into_owned())
}

/// A key as text, for when the API's own type for it is unknown.
pub fn to_id(key: &Key) -> Scalar {
    Scalar::from(key.0.as_str())
}

/// Values are compared as text, since an API may return a number for a string or the reverse.
pub fn is_same_value(first: Option<&Scalar>, second: Option<&Scalar>) -> bool {
    first.map(Scalar::text) == second.map(Scalar::text)
}

/// Whether two keys differ at most in letter case, accents and punctuation.
pub fn is_respelling(first: &Key, second: &Key) -> bool {
    letters_and_digits(&first.0) == letters_and_digits(&second.0)
}

/// The values of the columns in one item of a list.
pub fn read_row(item: &Node, columns: &[Path]) -> Row {
    columns.iter().map(|column| column.value(item)).collect()
}

impl Api {
    /// The value of a single-valued field.
    pub fn value(&self, field: FieldId, node: &Node) -> Option<Scalar> {
        match &self.fields[field].location {
            FieldLocation::Value(path) => path.value(node),
            _ => None,
        }
    }

    /// The path at which a field starts, in whichever record holds it.
    pub fn path(&self, field: FieldId) -> Option<&Path> {
        match &self.fields[field].location {
            FieldLocation::Value(path) | FieldLocation::Rows(path, _) => Some(path),
            FieldLocation::Keys(list) | FieldLocation::Members(list) => Some(&list.items),
            FieldLocation::Calls(_) | FieldLocation::Derived => None,
        }
    }

    /// Whether the record belongs to the tenant.
    pub fn is_in_scope(&self, document: &Document) -> bool {
        self.scope.iter().all(|rule| {
            let is_listed =
                |value: Scalar| rule.values.iter().any(|listed| *listed == value.text());
            let matches = rule.path.value(&document.node).is_some_and(is_listed);
            if rule.is_exception { !matches } else { matches }
        })
    }

    /// The document in an item that a `keyless` call selected for this key.
    pub fn keyless_document(&self, call: &Call, item: Node, id: &Scalar) -> Document {
        let mut node = call.select.record_in(item);
        if let Some(path) = self.path(Layout::KEY) {
            path.put(&mut node, Put::Value(id));
        }
        Document::new(id.clone(), node)
    }

    /// The document in one of the items that a call selected.
    pub fn document(&self, call: &Call, item: Node) -> Result<Document, Error> {
        let (id, node) = if call.selects_keys {
            (call.select.value.value(&item), item)
        } else {
            let node = call.select.record_in(item);
            (self.value(Layout::KEY, &node), node)
        };
        let Some(id) = id else {
            return Err(invalid_response(
                "a read",
                "a record has no key; see `select` and `id`",
            ));
        };
        Ok(Document {
            is_from_list: call.purpose != Purpose::Get,
            ..Document::new(id, node)
        })
    }
}

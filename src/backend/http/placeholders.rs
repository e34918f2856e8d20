//! What the placeholders of a write stand for in its record.

use super::model::Model;
use super::request::{Content, Values};
use crate::record::document::{Node, Path};
use crate::record::source::http::{Api, FieldLocation, RecordPart};
use crate::record::{Clear, FieldId, ResourceTypeId, Scalar};

impl Model {
    /// The placeholders of a write: `{id}`, and each part of the record that a call names.
    pub fn write_values(&self, type_id: ResourceTypeId, id: Option<Scalar>, node: &Node) -> Values {
        let api = &self.apis[type_id];
        let mut values = Values::default();
        for (name, part) in &api.placeholders {
            let content = match part {
                RecordPart::Field(field) => api.field_content(*field, node),
                RecordPart::Path(path) => content_at(path, node).unwrap_or(Content::Omitted),
            };
            values.set(name, content);
        }
        if let Some(id) = id {
            values.set("id", Content::Value(id));
        }
        values.secrets = self.secrets_in(type_id, node);
        values
    }
}

impl Api {
    /// The field as the record has it, or as its rule's `clear` says if it has no value.
    pub fn field_content(&self, field: FieldId, node: &Node) -> Content {
        let clear = self.fields[field].clear;
        let (items, value) = match &self.fields[field].location {
            FieldLocation::Value(path) => return value_content(path, clear, node),
            FieldLocation::Rows(items, columns) => match columns.as_slice() {
                [only] if self.fields[field].is_plain_list => (items, Some(only)),
                _ => (items, None),
            },
            FieldLocation::Keys(list) => (&list.items, Some(&list.value)),
            FieldLocation::Members(_) | FieldLocation::Calls(_) | FieldLocation::Derived => {
                return Content::Null;
            }
        };

        let mut items = items.items(node).unwrap_or_default();
        if let Some(value) = value {
            items = items.iter().filter_map(|item| value.node(item)).collect();
        }
        match clear {
            Some(Clear::Nil) if items.is_empty() => Content::Null,
            Some(Clear::Omit) if items.is_empty() => Content::Omitted,
            _ => Content::Node(Node::list(&self.language, items)),
        }
    }
}

fn value_content(path: &Path, clear: Option<Clear>, node: &Node) -> Content {
    match (path.value(node), clear) {
        (Some(value), _) => Content::Value(value),
        (None, None) => content_at(path, node).unwrap_or(Content::Null),
        (None, Some(Clear::Nil)) => Content::Null,
        (None, Some(Clear::Empty)) => Content::Node(Node::Json("".into())),
        (None, Some(Clear::Omit | Clear::DropItem)) => Content::Omitted,
    }
}

/// Whatever is at the path, so that a value of an unexpected type is sent back as it came.
fn content_at(path: &Path, node: &Node) -> Option<Content> {
    match path.value(node) {
        Some(value) if !value.text().trim().is_empty() => Some(Content::Value(value)),
        value => path
            .node(node)
            .map(Content::Node)
            .or(value.map(Content::Value)),
    }
}

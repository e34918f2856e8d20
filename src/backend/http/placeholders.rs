//! What a call's placeholders stand for in the records that it is about.

use std::sync::Arc;

use super::document::Document;
use super::edit::{Edit, FieldEdit};
use super::model::Model;
use super::request::{Content, Values};
use crate::backend::Error;
use crate::record::document::{Node, Path};
use crate::record::source::http::{Api, Call, FieldLocation, RecordPart, Subject};
use crate::record::{Clear, FieldId, Layout, ResourceTypeId, Scalar};

impl Model {
    /// The placeholders of a write: `{id}`, and each part of the record that a call names.
    pub fn write_values(&self, type_id: ResourceTypeId, id: Option<Scalar>, node: &Node) -> Values {
        let api = &self.apis[type_id];
        let (masked, hidden) = self.masks[type_id].split(node);
        let mut values = Values::default();
        values.mask = Arc::clone(&self.masks[type_id]);
        values.secrets = hidden;

        for (name, part) in &api.placeholders {
            let content = |node| match part {
                RecordPart::Field(field) => api.field_content(*field, node),
                RecordPart::Path(path) => content_at(path, node).unwrap_or(Content::Omitted),
            };
            values.set(name, content(node));
            values.show_as(name, content(&masked));
        }
        if let Some(id) = id {
            values.set("id", Content::Value(id));
        }
        if self.layouts[type_id].fields[Layout::KEY].secret {
            values = values.hiding("id");
        }
        values
    }

    /// Corrects the placeholders of write-only fields with `clear: omit`, in a write to an existing
    /// record. Each is left out unless an edit sets or clears it, since what a read shows in its
    /// place is a mask or a hash.
    pub fn omit_unchanged_secrets(
        &self,
        values: &mut Values,
        type_id: ResourceTypeId,
        edits: &[FieldEdit],
    ) {
        let api = &self.apis[type_id];
        for (name, part) in &api.placeholders {
            let RecordPart::Field(field) = *part else {
                continue;
            };
            if !api.fields[field].is_sent_only_if_changed() {
                continue;
            }

            let edit = edits
                .iter()
                .find(|edit| (edit.type_id, edit.field) == (type_id, field));
            match edit.map(|edit| &edit.edit) {
                None => values.set(name, Content::Omitted),
                Some(Edit::Set(None)) => values.set(name, no_value(api.clear)),
                Some(_) => {}
            }
        }
    }

    /// Adds the key of a record that a call is about, and the values that the call names in it.
    pub fn add_subject(
        &self,
        values: &mut Values,
        call: &Call,
        subject: Subject,
        type_id: ResourceTypeId,
        document: &Document,
    ) -> Result<(), Error> {
        values.set(subject.key_name(), Content::Value(document.id.clone()));
        for (name, path) in &call.paths {
            if subject.path_in(name).is_none() {
                continue;
            }
            let value = path
                .value(&document.node)
                .ok_or_else(|| lacks_value(name))?;
            values.set(name, Content::Value(value));

            let masked = self.masks[type_id].apply(&document.node);
            values.show_as(name, content_at(path, &masked).unwrap_or(Content::Null));
        }
        Ok(())
    }

    /// The placeholders of a field's `set` calls: those of the record as it is, and `{value}`.
    pub fn set_values(&self, id: &Scalar, node: &Node, edit: &FieldEdit) -> Result<Values, Error> {
        let FieldEdit { type_id, field, .. } = *edit;
        let api = &self.apis[type_id];
        let mut values = self.write_values(type_id, Some(id.clone()), node);
        self.omit_unchanged_secrets(&mut values, type_id, &[]);

        match &edit.edit {
            Edit::Set(Some(value)) => values.set("value", Content::Value(value.clone())),
            Edit::Set(None) if api.fields[field].is_sent_only_if_changed() => {
                values.set("value", no_value(api.clear))
            }
            Edit::Set(None) => values.set(
                "value",
                api.field_content(field, &api.language.empty_node()),
            ),
            Edit::Rows(_) | Edit::Keys(_) => {
                let mut edited = node.clone();
                api.apply_edit(&mut edited, field, &edit.edit)?;
                let (masked, hidden) = self.masks[type_id].split(&edited);
                values.set("value", api.field_content(field, &edited));
                values.show_as("value", api.field_content(field, &masked));
                values.secrets.extend(hidden);
            }
        }
        if self.layouts[type_id].fields[field].secret {
            values = values.hiding("value");
        }
        Ok(values)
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

/// A read that cannot be made must not pass for one that finds nothing.
pub fn lacks_value(placeholder: &str) -> Error {
    Error::misconfigured(format!("a record has no value for `{{{placeholder}}}`"))
}

fn value_content(path: &Path, clear: Option<Clear>, node: &Node) -> Content {
    match (path.value(node), clear) {
        (Some(value), _) => Content::Value(value),
        (None, None) => content_at(path, node).unwrap_or(Content::Null),
        (None, Some(clear)) => no_value(clear),
    }
}

fn no_value(clear: Clear) -> Content {
    match clear {
        Clear::Nil => Content::Null,
        Clear::Empty => Content::Node(Node::Json("".into())),
        Clear::Omit | Clear::DropItem => Content::Omitted,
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

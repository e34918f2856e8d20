//! Finds the parts of a record that a written-out body would erase, in an API whose PUT replaces
//! the record.

use indexmap::IndexSet;
use reqwest::Method;
use serde_json::Value as Json;

use super::Audit;
use crate::backend::http::document::Document;
use crate::record::Layout;
use crate::record::document::{Language, Node, Put};
use crate::record::source::http::{Call, RecordPart};

impl Audit<'_> {
    pub(super) fn check_nothing_is_erased(&mut self, get: &Call, records: &[Document]) {
        let api = self.api;
        let replaces_record = |call: &&Call| {
            call.method == Method::PUT && call.path == get.path && !call.uses("record")
        };
        for call in api.update.iter().filter(replaces_record) {
            self.check_body_is_whole(call, records);
        }
        self.check_paths_exist(records);
    }

    fn check_body_is_whole(&mut self, call: &Call, records: &[Document]) {
        let key_name = self.layout.fields[Layout::KEY]
            .name
            .trim_start_matches("$.");
        let mut lacking = IndexSet::new();
        for record in records {
            let mut node = record.node.clone();
            for path in &self.api.omit {
                path.put(&mut node, Put::Remove);
            }
            let names = names_with_values(&node).into_iter();
            lacking.extend(names.filter(|name| name != key_name && !call.sends_part_of(name)));
        }

        if let Some(first) = lacking.first() {
            let names = Vec::from_iter(lacking.iter().map(String::as_str)).join("`, `");
            let separator = if matches!(self.api.language, Language::Json) {
                '.'
            } else {
                '/'
            };
            let message = format!(
                "`update` is a PUT that does not send `{names}`, which an API that replaces records \
                 would erase; send each, as in `{{record{separator}{first}}}`, or list it under `omit`"
            );
            self.warning(Layout::KEY, message);
        }
    }

    /// A misspelt `{record.PATH}` is left out of every body.
    fn check_paths_exist(&mut self, records: &[Document]) {
        let api = self.api;
        if records.is_empty() || !api.details.is_empty() {
            return;
        }
        for (name, part) in &api.placeholders {
            if let RecordPart::Path(path) = part
                && records
                    .iter()
                    .all(|it| path.node(&it.node).is_none() && path.value(&it.node).is_none())
            {
                let message = format!("no record that was read has anything at `{{{name}}}`");
                self.warning(Layout::KEY, message);
            }
        }
    }
}

/// The names of a record's top-level members that are not empty.
fn names_with_values(record: &Node) -> Vec<String> {
    let is_empty = |value: &Json| match value {
        Json::Null => true,
        Json::String(text) => text.is_empty(),
        Json::Array(items) => items.is_empty(),
        Json::Object(members) => members.is_empty(),
        Json::Bool(_) | Json::Number(_) => false,
    };
    match record {
        Node::Json(json) => {
            let members = json.as_object().into_iter().flatten();
            let filled = members.filter(|(_, value)| !is_empty(value));
            filled.map(|(name, _)| name.clone()).collect()
        }
        Node::Xml(element) => {
            let filled = element.children().filter(|child| child.has_text());
            filled.map(|child| child.name.local.clone()).collect()
        }
    }
}

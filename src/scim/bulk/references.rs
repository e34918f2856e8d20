//! Finds `bulkId:name` references in a call, and replaces them with ids (RFC 7644 §3.7.2).
//!
//! A reference can be the last segment of the call's path, a whole string in its data, or a quoted
//! value in the `path` of a PATCH operation.

use std::collections::HashMap;

use super::{Call, Job};
use crate::scim::ErrorKind::Conflict;
use crate::scim::input::{bulk_id, member};
use crate::scim::{Error, Json};
use crate::text::excerpt;

struct Reference<'a> {
    /// The JSON key whose value contains the reference.
    key: &'a str,
    /// The name after `bulkId:`.
    name: &'a str,
}

/// Returns the operations that `call` refers to. `bulk_ids` has the operation for each name.
pub fn dependencies(call: &Call, bulk_ids: &HashMap<String, usize>) -> Result<Vec<usize>, Error> {
    let mut references = Vec::new();
    for (key, json) in &call.data {
        collect(key, json, &mut references);
    }
    if let Some((_, name)) = split_path(&call.path) {
        references.push(Reference { key: "path", name });
    }

    let mut dependencies = Vec::new();
    for Reference { key, name } in references {
        match bulk_ids.get(name) {
            Some(index) => dependencies.push(*index),
            None if key.eq_ignore_ascii_case("value") || is_path_key(key) => {
                let name = excerpt(name);
                let detail = format!("No POST in this request has the `bulkId` `{name}`.");
                return Err(Conflict.with_detail(detail));
            }
            // Under any other key, such as `title`, this is text that only looks like a reference.
            None => {}
        }
    }

    dependencies.sort_unstable();
    dependencies.dedup();
    Ok(dependencies)
}

/// Whether an attribute's value contains a reference.
pub fn contains_any(json: &Json) -> bool {
    let mut references = Vec::new();
    collect("", json, &mut references);
    !references.is_empty()
}

/// Appends every reference in `json`, which is the value of `key`.
fn collect<'a>(key: &'a str, json: &'a Json, references: &mut Vec<Reference<'a>>) {
    match json {
        Json::String(text) => {
            references.extend(names_in(key, text).map(|name| Reference { key, name }));
        }
        Json::Array(items) => {
            for item in items {
                collect(key, item, references);
            }
        }
        Json::Object(members) => {
            for (key, value) in members {
                collect(key, value, references);
            }
        }
        Json::Null | Json::Bool(_) | Json::Number(_) => {}
    }
}

/// Returns the names that one string refers to. The string is the value of `key`.
fn names_in<'a>(key: &str, text: &'a str) -> impl Iterator<Item = &'a str> {
    let patch_path = if is_path_key(key) { text } else { "" };
    let quoted_values = patch_path.split('"').skip(1).step_by(2);
    std::iter::once(text)
        .chain(quoted_values)
        .filter_map(bulk_id)
}

/// Splits a path such as `/Users/bulkId:ada` into its endpoint and the name that it refers to.
fn split_path(path: &str) -> Option<(&str, &str)> {
    let (endpoint, last_segment) = path.rsplit_once('/')?;
    Some((endpoint, bulk_id(last_segment)?))
}

fn is_path_key(key: &str) -> bool {
    key.eq_ignore_ascii_case("path")
}

impl Job {
    /// Replaces the references in a call with ids. A value that refers to a resource which does
    /// not exist yet is removed from the data.
    pub(super) fn resolve_references(&self, call: &mut Call) {
        if let Some((endpoint, name)) = split_path(&call.path)
            && let Some(id) = self.id_for_name(name)
        {
            call.path = format!("{endpoint}/{id}");
        }
        call.data.retain(|key, value| self.resolve_json(key, value));
    }

    /// Resolves the references in `json`, and returns whether to keep it.
    fn resolve_json(&self, key: &str, json: &mut Json) -> bool {
        match json {
            Json::String(text) => self.resolve_text(key, text),
            Json::Array(items) => {
                items.retain_mut(|item| self.resolve_json(key, item));
                true
            }
            Json::Object(members) => {
                let had_value = member(members, "value").is_some();
                members.retain(|key, value| self.resolve_json(key, value));
                // An element that loses its `value` is removed whole.
                had_value == member(members, "value").is_some()
            }
            Json::Null | Json::Bool(_) | Json::Number(_) => true,
        }
    }

    /// Resolves the references in one string, and returns whether to keep it.
    fn resolve_text(&self, key: &str, text: &mut String) -> bool {
        if names_in(key, text).any(|name| self.is_not_created_yet(name)) {
            return false;
        }

        let id_for = |reference: &str| self.id_for_name(bulk_id(reference)?);
        if let Some(id) = id_for(text) {
            *text = id.to_owned();
        } else if is_path_key(key) {
            let pieces: Vec<&str> = text
                .split('"')
                .map(|piece| id_for(piece).unwrap_or(piece))
                .collect();
            *text = pieces.join("\"");
        }
        true
    }

    fn id_for_name(&self, name: &str) -> Option<&str> {
        self.id_of(*self.bulk_ids.get(name)?)
    }

    /// Whether a POST in this request defines `name`, but its resource does not exist.
    fn is_not_created_yet(&self, name: &str) -> bool {
        self.bulk_ids
            .get(name)
            .is_some_and(|index| self.id_of(*index).is_none())
    }
}

//! Finds the records in an answer, and the fields in records.

use std::collections::HashSet;

use indexmap::IndexMap;
use serde_json::Value as Json;

use crate::backend::conventions::json_path;
use crate::onboarding::scaffold::vocabulary;
use crate::record::document::{Language, Node};

/// How many levels of nested objects are searched.
const MAX_DEPTH: usize = 3;
/// Usual names for a list of records, beside the collection's own.
const LIST_NAMES: &str = "data|items|results?|records|rows|content|values?|resources|entries|list";

/// The scalar values that were seen, by the dotted path of their field.
pub type Fields<'a> = IndexMap<String, Vec<&'a Json>>;

/// The `select` of the likeliest list of records in an answer. Empty for the answer itself.
pub fn find_list(json: &Json, collection_name: &str) -> Option<String> {
    let mut lists = Vec::new();
    for (steps, value) in nested_values(json) {
        let Some(items) = value
            .as_array()
            .filter(|it| it.first().is_some_and(Json::is_object))
        else {
            continue;
        };
        let name = steps.last().copied().unwrap_or_default();
        let is_named = name == collection_name || vocabulary::matches_whole(LIST_NAMES, name);
        let Some(mut select) = json_path(&steps) else {
            continue;
        };
        if let Some(wrapper) = item_wrapper(items) {
            let root = if select.is_empty() { "$" } else { "" };
            select = format!("{root}{select}[*].{wrapper}");
        }
        lists.push(((is_named, items.len()), select));
    }
    let best = lists.into_iter().rev().max_by_key(|(rank, _)| *rank);
    best.map(|(_, select)| select)
        .or_else(|| find_map_of_records(json))
}

/// The name of the one member that each item has, as in `[{"user": {...}}]`.
fn item_wrapper(items: &[Json]) -> Option<&str> {
    let name = items.first()?.as_object()?.keys().next()?;
    let is_wrapped =
        |item: &Json| item[name].is_object() && item.as_object().is_some_and(|it| it.len() == 1);
    (is_plain_name(name) && items.iter().all(is_wrapped)).then_some(name.as_str())
}

/// Finds records that are held by their keys, as in `{"ada": {"login": "ada"}}`.
fn find_map_of_records(json: &Json) -> Option<String> {
    let holds_own_key = |(key, record): (&String, &Json)| {
        let mut values = record.as_object().into_iter().flat_map(|it| it.values());
        values.any(|value| text_of(value).as_ref() == Some(key))
    };
    let (steps, _) = nested_values(json).into_iter().find(|(steps, value)| {
        let members = value.as_object().filter(|members| !members.is_empty());
        steps.iter().all(|step| is_plain_name(step))
            && members.is_some_and(|it| it.iter().all(holds_own_key))
    })?;
    Some([&["$"], steps.as_slice(), &["*"]].concat().join("."))
}

/// The value itself and those in the objects within it, each with the names that lead to it.
pub fn nested_values(json: &Json) -> Vec<(Vec<&str>, &Json)> {
    let mut found = vec![(Vec::new(), json)];
    let mut next = 0;
    while let Some((steps, value)) = found.get(next).cloned() {
        next += 1;
        if let Some(members) = value.as_object().filter(|_| steps.len() < MAX_DEPTH) {
            for (name, member) in members {
                found.push(([steps.as_slice(), &[name.as_str()]].concat(), member));
            }
        }
    }
    found
}

/// The records that the gateway would read with this `select`.
pub fn select_records(select: &str, json: &Json) -> Option<Vec<Json>> {
    let path = Language::Json.list_path(select).ok()?;
    let items = path.items.items(&Node::Json(json.clone()))?;
    let to_record = |item| match path.record_in(item) {
        Node::Json(record) => Some(record),
        Node::Xml(_) => None,
    };
    items.into_iter().map(to_record).collect()
}

/// The value that the gateway would read at this path.
pub fn value_at(path: &str, json: &Json) -> Option<String> {
    let path = Language::Json.path(path).ok()?;
    let value = path.value(&Node::Json(json.clone()))?;
    Some(value.text().into_owned())
}

/// The text of a record's field, which is named by a dotted path.
pub fn field_text(record: &Json, field: &str) -> Option<String> {
    text_of(field.split('.').fold(record, |parent, name| &parent[name]))
}

/// `None` for null, empty text, a list or an object.
pub fn text_of(value: &Json) -> Option<String> {
    match value {
        Json::String(text) if !text.is_empty() => Some(text.clone()),
        Json::Number(_) | Json::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// Whether every record has a value of its own in the field.
pub fn is_unique(records: &[Json], field: &str) -> bool {
    let mut seen = HashSet::new();
    let mut values = records.iter().map(|record| field_text(record, field));
    values.all(|value| value.is_some_and(|value| seen.insert(value)))
}

/// Skips lists, and members whose names a dotted path cannot express.
pub fn scalar_fields<'a>(records: impl IntoIterator<Item = &'a Json>) -> Fields<'a> {
    let mut fields = Fields::new();
    for (steps, value) in records.into_iter().flat_map(nested_values) {
        let is_scalar = !value.is_object() && !value.is_array();
        if is_scalar && !steps.is_empty() && steps.iter().all(|step| is_plain_name(step)) {
            fields.entry(steps.join(".")).or_default().push(value);
        }
    }
    fields
}

/// Whether a name needs no quotes in a path, in a placeholder or in an expression.
pub fn is_plain_name(name: &str) -> bool {
    let is_plain = |letter: char| letter.is_alphanumeric() || "_-:@".contains(letter);
    !name.is_empty() && name.chars().all(is_plain)
}

/// The member of the record that holds a field.
pub fn top_level(field: &str) -> &str {
    field.split('.').next().unwrap_or(field)
}

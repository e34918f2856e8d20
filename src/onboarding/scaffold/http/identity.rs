//! Chooses the fields that identify a record: its key, and the name that clients know it by.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::records::{Fields, is_unique, scalar_fields, text_of};
use crate::onboarding::scaffold::vocabulary::{
    GROUP_NAME, KEY, LOGIN, MAIL, SECRET, find, matches, matches_whole,
};

/// Names that an API gives to a login in one system, and to a person's name in another.
const PLAIN_NAME: &str = "name|slug|nick(name)?|code";
const OTHER_KEY: &str = ".*(id|no|nr|num|number|ref)";
const MAX_KEY_CANDIDATES: usize = 6;

/// The fields that could be the key, the likeliest first. Each has a value of its own in every
/// record. A nested one, such as `team.id`, is another record's.
pub fn key_candidates(records: &[Json]) -> Vec<String> {
    let patterns = [KEY, LOGIN[0], LOGIN[1], PLAIN_NAME, OTHER_KEY, MAIL];
    let mut ranked = Vec::new();
    for (field, values) in scalar_fields(records) {
        let Some(rank) = patterns.iter().position(|it| matches_whole(it, &field)) else {
            continue;
        };
        // A candidate's values are put in URLs.
        let is_secret = rank > 0 && matches(SECRET, &field);
        let is_flag = values.iter().any(|value| value.is_boolean());
        if !field.contains('.') && !is_secret && !is_flag && is_unique(records, &field) {
            ranked.push(((rank, field != "id"), field));
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    let best = ranked.into_iter().take(MAX_KEY_CANDIDATES);
    best.map(|(_, field)| field).collect()
}

/// The field that holds the name that users sign in with.
pub fn user_name<'a>(fields: &'a Fields<'_>, key: &'a str) -> Option<&'a str> {
    let mut names = distinct_texts(fields);
    // A person's name has spaces, and a generated id is no name.
    names.retain(|name| {
        let mut texts = fields[*name].iter().filter_map(|value| value.as_str());
        !texts.all(|text| uuid::Uuid::try_parse(text).is_ok())
    });
    let has_no_spaces = |name: &&str| {
        let mut texts = fields[*name].iter().filter_map(|value| value.as_str());
        texts.all(|text| !text.contains(' '))
    };
    let named = |pattern: &str| find(pattern, &names).map(|index| names[index]);
    let own_key = names.iter().copied().find(|name| *name == key);

    named(LOGIN[0])
        .or_else(|| named(LOGIN[1]))
        .or_else(|| own_key.filter(|key| matches_whole(PLAIN_NAME, key)))
        .or_else(|| named(MAIL))
        .or_else(|| named(PLAIN_NAME).filter(has_no_spaces))
        .or(own_key)
        .or_else(|| named(PLAIN_NAME))
}

pub fn group_name<'a>(fields: &'a Fields<'_>) -> Option<&'a str> {
    let names = distinct_texts(fields);
    let index = find("name", &names).or_else(|| find(GROUP_NAME, &names))?;
    Some(names[index])
}

/// The fields of text that most records have, and in which no two agree.
fn distinct_texts<'a>(fields: &'a Fields<'_>) -> Vec<&'a str> {
    let is_suitable = |values: &[&Json]| {
        let texts = values.iter().filter(|value| value.is_string());
        let texts = Vec::from_iter(texts.filter_map(|value| text_of(value)));
        let distinct: HashSet<&String> = texts.iter().collect();
        distinct.len() == texts.len() && 2 * texts.len() > values.len()
    };
    let suitable = fields.iter().filter(|(_, values)| is_suitable(values));
    suitable.map(|(name, _)| name.as_str()).collect()
}

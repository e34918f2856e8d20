//! A mapping for a REST API, from one answer of its list of users.

use indexmap::IndexMap;
use serde_json::Value as Json;

use super::Scaffold;
use super::status::Holds;
use super::vocabulary::{self, ACTIVE, EMAIL, KEY, MANAGER, PASSWORD, USER_NAME};
use crate::text::yaml_scalar;

const MAX_DEPTH: usize = 3;
const MAX_CODES: usize = 12;

/// `path` is that of the list, below the tenant's `url`, and `query` what followed it.
pub fn of_api(path: &str, query: Option<&str>, answer: &Json) -> Result<Scaffold, String> {
    let (select, records) = list_in(answer, "", 0)
        .ok_or("the answer has no list with a user in it; give the URL of one")?;
    let mut values = IndexMap::<String, Vec<&Json>>::new();
    records
        .iter()
        .for_each(|record| flatten(record, "", 0, &mut values));
    let names: Vec<&str> = values.keys().map(String::as_str).collect();
    let top: Vec<&str> = names
        .iter()
        .map(|name| if name.contains('.') { "" } else { *name })
        .collect();
    let key = vocabulary::find(KEY, &top);
    let is_text = |at: usize| {
        values[at]
            .iter()
            .all(|value| value.is_string() || value.is_null())
    };
    let pairs = vocabulary::assign(&names, |attribute, at| {
        Some(at) != key && (is_text(at) || [ACTIVE, MANAGER].contains(&attribute))
    });
    let login = pairs
        .iter()
        .find(|(attribute, _)| *attribute == USER_NAME)
        .map(|(_, at)| *at);
    let login = login.ok_or_else(|| {
        format!(
            "no field looks like a user's name among [{}]",
            names.join(", ")
        )
    })?;

    let mut scaffold = Scaffold::new("one answer of an API");
    scaffold.line(1, "User:");
    scaffold.line(2, "http:");
    scaffold.guess(
        3,
        &format!("path: {}", yaml_scalar(path)),
        "GET and POST here; GET, PATCH and DELETE on /{id}",
    );
    let request = yaml_scalar(&format!(
        "GET {path}{}",
        query.map(|query| format!("?{query}")).unwrap_or_default()
    ));
    let mut beside = IndexMap::new();
    flatten(answer, "", 0, &mut beside);
    let beside: Vec<&str> = beside.keys().map(String::as_str).collect();
    let total = vocabulary::find("total(count|results|items|elements)?", &beside)
        .map(|at| ("total", beside[at]));
    let next =
        vocabulary::find("next(page)?(url|link)?", &beside).map(|at| ("next_link", beside[at]));
    let keys = Some(("select", select.as_str()))
        .filter(|_| !select.is_empty())
        .into_iter()
        .chain(total)
        .chain(next);
    let keys: String = keys
        .map(|(key, path)| format!(", {key}: {}", yaml_scalar(path)))
        .collect();
    scaffold.guess(
        3,
        &format!("list: {{ request: {request}{keys} }}"),
        "if the API pages, add {page} or {offset}, or users will be missed",
    );
    let find = yaml_scalar(&format!("GET {path}?{}={{value}}", names[login]));
    scaffold.line(
        3,
        &format!(
            "# find: {{ {}: {{ request: {find}, ignores_case: true }} }}   # Spares a listing for each lookup.",
            names[login]
        ),
    );
    scaffold.guess(
        2,
        &format!("id: {}", yaml_scalar(names[key.unwrap_or(login)])),
        "by its name",
    );
    scaffold.line(2, "attributes:");
    for (attribute, at) in &pairs {
        rule(&mut scaffold, attribute, names[*at], &values[*at]);
    }
    let is_open = |at: &usize| Some(*at) != key && !pairs.iter().any(|(_, taken)| taken == at);
    scaffold.unmapped((0..names.len()).filter(is_open).map(|at| names[at]));
    Ok(scaffold)
}

fn rule(scaffold: &mut Scaffold, attribute: &str, field: &str, values: &[&Json]) {
    match attribute {
        ACTIVE if values.iter().any(|value| value.is_boolean()) => {
            scaffold.status(field, &Holds::Flag)
        }
        ACTIVE => {
            let text = |value: &&Json| {
                value
                    .as_str()
                    .map_or_else(|| value.to_string(), str::to_owned)
            };
            let codes: indexmap::IndexSet<String> = values
                .iter()
                .filter(|value| !value.is_null())
                .map(text)
                .collect();
            scaffold.status(
                field,
                &Holds::Codes(&Vec::from_iter(codes.into_iter().take(MAX_CODES)), "active"),
            );
        }
        PASSWORD => scaffold.line(
            3,
            &format!(
                "# {}   # To sync passwords.",
                super::rule(PASSWORD, field, "")
            ),
        ),
        MANAGER => scaffold.rule(MANAGER, field, "refers_to: User", "by its name"),
        _ => scaffold.rule(
            attribute,
            field,
            if attribute == EMAIL {
                "primary: true"
            } else {
                ""
            },
            "by its name",
        ),
    }
}

fn below(path: &str, name: &str) -> String {
    if path.is_empty() {
        name.to_owned()
    } else {
        format!("{path}.{name}")
    }
}

/// The longest list of objects, and its path.
fn list_in<'a>(json: &'a Json, path: &str, depth: usize) -> Option<(String, &'a [Json])> {
    match json {
        Json::Array(items) if items.first().is_some_and(Json::is_object) => {
            Some((path.to_owned(), items))
        }
        Json::Object(members) if depth < MAX_DEPTH => {
            let lists = members
                .iter()
                .filter_map(|(name, inner)| list_in(inner, &below(path, name), depth + 1));
            lists.rev().max_by_key(|(_, items)| items.len())
        }
        _ => None,
    }
}

/// Single values by their path. Names that a plain path cannot spell are passed over.
fn flatten<'a>(
    json: &'a Json,
    path: &str,
    depth: usize,
    values: &mut IndexMap<String, Vec<&'a Json>>,
) {
    match json {
        Json::Object(members) if depth < MAX_DEPTH => {
            let plain = members
                .iter()
                .filter(|(name, _)| !name.is_empty() && !name.contains(['.', '$', '[', '*']));
            plain.for_each(|(name, inner)| flatten(inner, &below(path, name), depth + 1, values));
        }
        Json::Object(_) | Json::Array(_) => {}
        value => values.entry(path.to_owned()).or_default().push(value),
    }
}

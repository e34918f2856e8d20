//! Drafts a mapping for a REST API, from one response that lists its users.

use indexmap::IndexMap;
use serde_json::Value as Json;

use super::status::{self, Candidate};
use super::values::{Domain, Values};
use super::vocabulary::{self, EMAIL, KEY, MANAGER, PASSWORD, USER_NAME};
use super::{Ask, Scaffold, rule};
use crate::text::yaml_scalar;

/// How many levels of nested objects are searched.
const MAX_DEPTH: usize = 3;

/// Patterns for the fields beside a list that say how it is paged.
const TOTAL_FIELD: &str = "total(count|results|items|elements)?";
const NEXT_LINK_FIELD: &str = "next(page)?(url|link)?";

/// The scalar values that were seen, by the dotted path of their field.
type Fields<'a> = IndexMap<String, Vec<&'a Json>>;

/// An array of objects in a response.
struct RecordList<'a> {
    /// Empty if the response is the array itself.
    path: String,
    records: &'a [Json],
}

/// `path` is the list's path below the tenant's `url`, and `query` is the query of its request, which may be empty.
pub fn of_api(path: &str, query: &str, response: &Json, ask: Ask) -> Result<Scaffold, String> {
    let list = longest_list(response, "", 0)
        .ok_or("the answer has no list with a user in it; give the URL of one")?;
    let fields = scalar_fields(list.records);
    let names: Vec<&str> = fields.keys().map(String::as_str).collect();

    let key = find_key(&names);
    let candidates = status_candidates(&fields);
    let assignments = vocabulary::assign(&names, |attribute, index| {
        let is_text = fields[index]
            .iter()
            .all(|value| value.is_string() || value.is_null());
        let is_status = candidates.iter().any(|it| it.field == names[index]);
        Some(index) != key && !is_status && (is_text || attribute == MANAGER)
    });
    let Some(&(_, login)) = assignments
        .iter()
        .find(|(attribute, _)| *attribute == USER_NAME)
    else {
        return Err(format!(
            "no field looks like a user's name among [{}]",
            names.join(", ")
        ));
    };

    let mut scaffold = Scaffold::new("one answer of an API");
    scaffold.line(1, "User:");
    scaffold.line(2, "http:");
    let usual_requests = "GET and POST here; GET, PATCH and DELETE on /{id}";
    scaffold.guess(3, &format!("path: {}", yaml_scalar(path)), usual_requests);
    let paging_advice = "if the API pages, add {page} or {offset}, or users will be missed";
    scaffold.guess(
        3,
        &list_setting(path, query, &list, response),
        paging_advice,
    );
    scaffold.line(3, &find_suggestion(path, names[login]));

    let id_field = names[key.unwrap_or(login)];
    scaffold.guess(2, &format!("id: {}", yaml_scalar(id_field)), "by its name");

    scaffold.line(2, "attributes:");
    for &(attribute, index) in &assignments {
        add_rule(&mut scaffold, attribute, names[index]);
    }
    let status_field = add_status(&mut scaffold, &candidates, ask);
    let is_mapped =
        |index| Some(index) == key || assignments.iter().any(|&(_, taken)| taken == index);
    let unmapped = (0..names.len()).filter(|index| !is_mapped(*index));
    let unmapped = unmapped.map(|index| names[index]);
    scaffold.unmapped(unmapped.filter(|name| Some(*name) != status_field.as_deref()));
    Ok(scaffold)
}

/// The index of the field that looks like the record's key. A nested one, such as `team.id`, is another record's.
fn find_key(names: &[&str]) -> Option<usize> {
    let top_level: Vec<&str> = names
        .iter()
        .map(|name| if name.contains('.') { "" } else { *name })
        .collect();
    vocabulary::find(KEY, &top_level)
}

/// The `list` key: the request, and where its response has the records, their total and the next page.
fn list_setting(path: &str, query: &str, list: &RecordList<'_>, response: &Json) -> String {
    let separator = if query.is_empty() { "" } else { "?" };
    let request = format!("GET {path}{separator}{query}");
    let mut keys = vec![format!("request: {}", yaml_scalar(&request))];
    if !list.path.is_empty() {
        keys.push(format!("select: {}", yaml_scalar(&list.path)));
    }

    let envelope = scalar_fields(std::slice::from_ref(response));
    let names: Vec<&str> = envelope.keys().map(String::as_str).collect();
    for (key, pattern) in [("total", TOTAL_FIELD), ("next_link", NEXT_LINK_FIELD)] {
        if let Some(index) = vocabulary::find(pattern, &names) {
            keys.push(format!("{key}: {}", yaml_scalar(names[index])));
        }
    }
    format!("list: {{ {} }}", keys.join(", "))
}

/// A `find` key in a comment, since one response cannot show whether the API filters.
fn find_suggestion(path: &str, field: &str) -> String {
    let request = yaml_scalar(&format!("GET {path}?{field}={{value}}"));
    format!(
        "# find: {{ {field}: {{ request: {request}, ignores_case: true }} }}   # Spares a listing for each lookup."
    )
}

fn add_rule(scaffold: &mut Scaffold, attribute: &str, field: &str) {
    match attribute {
        PASSWORD => {
            let suggestion = format!("# {}   # To sync passwords.", rule(PASSWORD, field, ""));
            scaffold.line(3, &suggestion);
        }
        MANAGER => scaffold.rule(attribute, field, "refers_to: User", "by its name"),
        EMAIL => scaffold.rule(attribute, field, "primary: true", "by its name"),
        _ => scaffold.rule(attribute, field, "", "by its name"),
    }
}

/// Returns the field of the rule for `active`, if that is settled.
fn add_status(scaffold: &mut Scaffold, candidates: &[Candidate], ask: Ask) -> Option<String> {
    let Some(rule) = status::settle(candidates, ask) else {
        scaffold.lines(3, &status::unsettled_lines(candidates));
        scaffold
            .remarks
            .undecided
            .push(status::unsettled_message(candidates));
        return None;
    };
    scaffold.lines(3, [&rule.line]);
    scaffold.remarks.notes.push(rule.note);
    Some(rule.field)
}

fn status_candidates(fields: &Fields<'_>) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    for (field, seen) in fields {
        let name = field.rsplit('.').next().unwrap_or(field);
        let is_own = name == field;
        // In a nested object, `state` is part of an address.
        if !status::is_candidate(name) || (name == "state" && !is_own) {
            continue;
        }
        let domain = match seen.iter().find(|value| !value.is_null()) {
            Some(Json::Bool(_)) => Domain::Boolean,
            Some(Json::Number(_)) => Domain::Integer,
            _ => Domain::Text { max_length: None },
        };
        candidates.push(Candidate {
            field: field.clone(),
            name: name.to_owned(),
            is_own,
            domain,
            values: count_values(seen),
        });
    }
    candidates
}

fn count_values(seen: &[&Json]) -> Values {
    let mut counts: IndexMap<String, usize> = IndexMap::new();
    let mut nulls = 0;
    for value in seen {
        match value {
            Json::Null => nulls += 1,
            Json::String(text) => *counts.entry(text.clone()).or_default() += 1,
            other => *counts.entry(other.to_string()).or_default() += 1,
        }
    }
    counts.sort_by_key(|_, count| std::cmp::Reverse(*count));
    Values {
        has_more: counts.len() > Values::MAX,
        counts: counts.into_iter().take(Values::MAX).collect(),
        nulls,
    }
}

/// The longest array of objects in `json`, which is at `path`. Of several as long, the first.
fn longest_list<'a>(json: &'a Json, path: &str, depth: usize) -> Option<RecordList<'a>> {
    match json {
        Json::Array(records) if records.first().is_some_and(Json::is_object) => Some(RecordList {
            path: path.to_owned(),
            records,
        }),
        Json::Object(members) if depth < MAX_DEPTH => members
            .iter()
            .filter_map(|(name, member)| longest_list(member, &join_path(path, name), depth + 1))
            .rev()
            .max_by_key(|list| list.records.len()),
        _ => None,
    }
}

fn scalar_fields(records: &[Json]) -> Fields<'_> {
    let mut fields = Fields::new();
    for record in records {
        collect_scalars(record, "", 0, &mut fields);
    }
    fields
}

/// Skips arrays, and members whose names a dotted path cannot express.
fn collect_scalars<'a>(json: &'a Json, path: &str, depth: usize, fields: &mut Fields<'a>) {
    match json {
        Json::Object(members) if depth < MAX_DEPTH => {
            for (name, member) in members {
                if !name.is_empty() && !name.contains(['.', '$', '[', '*']) {
                    collect_scalars(member, &join_path(path, name), depth + 1, fields);
                }
            }
        }
        Json::Object(_) | Json::Array(_) => {}
        scalar => fields.entry(path.to_owned()).or_default().push(scalar),
    }
}

fn join_path(parent: &str, name: &str) -> String {
    if parent.is_empty() {
        name.to_owned()
    } else {
        format!("{parent}.{name}")
    }
}

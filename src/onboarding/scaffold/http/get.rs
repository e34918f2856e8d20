//! Finds the call that reads one record, and with it the field that is the key.

use indexmap::IndexSet;
use serde_json::Value as Json;

use super::api::Api;
use super::prober::Answer;
use super::records::{field_text, nested_values, scalar_fields, select_records};
use crate::backend::conventions::json_path;
use crate::text::{in_other_case, percent_encode};

/// How many records are read one by one.
const MAX_SAMPLES: usize = 10;

pub struct Get {
    /// Below the tenant's `url`, with `{id}`.
    pub target: String,
    pub select: String,
    pub ignores_case: bool,
    /// The `Allow` header, in which some frameworks list a record's methods.
    pub allowed_methods: Option<String>,
    /// Some records, each as the list gives it and as this call does.
    pub samples: Vec<(Json, Json)>,
}

/// Returns the first of the candidates for the key that some call accepts, with that call.
pub async fn discover(
    api: &Api<'_>,
    path: &str,
    records: &[Json],
    candidates: &[String],
) -> Option<(String, Get)> {
    for key in candidates {
        for target in targets(api, path, key) {
            if let Some(get) = try_target(api, target, key, records).await {
                return Some((key.clone(), get));
            }
        }
    }
    None
}

/// The path of a collection without a last word such as `search`, a final slash or `.json`.
pub fn stem(path: &str) -> &str {
    const ENDINGS: [&str; 7] = ["/", ".json", "/list", "/search", "/all", "/index", "/query"];
    let mut stem = path;
    for ending in ENDINGS {
        stem = stem.strip_suffix(ending).unwrap_or(stem);
    }
    stem
}

fn targets(api: &Api<'_>, path: &str, key: &str) -> IndexSet<String> {
    let stem = stem(path);
    let singular = stem.strip_suffix('s').unwrap_or(stem);
    let item = format!("{stem}/{{id}}");

    let mut targets = IndexSet::new();
    targets.extend(api.operation("GET", &item).map(|it| it.path.clone()));
    if path.ends_with(".json") {
        targets.insert(format!("{item}.json"));
    }
    // A server that wants the final slash redirects without it, and no write follows that.
    targets.extend([item.clone(), format!("{item}/")]);
    targets.insert(format!("{singular}/{{id}}"));
    // A list under `/admin` may have its records at the root.
    let name = stem.rsplit('/').next().unwrap_or_default();
    let at_root = api.operation("GET", &format!("/{name}/{{id}}"));
    targets.extend(at_root.map(|it| it.path.clone()));
    targets.insert(format!("{stem}/get?{}={{id}}", percent_encode(key)));
    targets
}

async fn try_target(api: &Api<'_>, target: String, key: &str, records: &[Json]) -> Option<Get> {
    let last = records.last()?;
    let last_key = field_text(last, key)?;
    let answer = fetch(api, &target, &last_key).await?;
    let select = find_record(&answer.json, last, key)?;

    let step = records.len().div_ceil(MAX_SAMPLES);
    let mut samples = Vec::new();
    for listed in records.iter().step_by(step) {
        let whole = read(api, &target, &select, &field_text(listed, key)?).await?;
        if field_text(&whole, key) != field_text(listed, key) {
            return None;
        }
        samples.push((listed.clone(), whole));
    }

    let respelled = match in_other_case(&last_key) {
        Some(other) => read(api, &target, &select, &other).await,
        None => None,
    };
    Some(Get {
        ignores_case: respelled.is_some_and(|it| field_text(&it, key) == Some(last_key)),
        allowed_methods: answer.header("allow").map(str::to_ascii_uppercase),
        target,
        select,
        samples,
    })
}

async fn fetch(api: &Api<'_>, target: &str, key: &str) -> Option<Answer> {
    api.prober.success(&api.url_of(target, key)?).await
}

async fn read(api: &Api<'_>, target: &str, select: &str, key: &str) -> Option<Json> {
    let answer = fetch(api, target, key).await?;
    let [record] = <[Json; 1]>::try_from(select_records(select, &answer.json)?).ok()?;
    Some(record)
}

/// The `select` of the object that has the listed record's key, and most of its other values.
fn find_record(answer: &Json, listed: &Json, key: &str) -> Option<String> {
    let fields = scalar_fields([listed]);
    let filled = Vec::from_iter(fields.keys().filter(|it| field_text(listed, it).is_some()));

    let mut places = Vec::new();
    for (steps, value) in nested_values(answer) {
        let record = match value.as_array().map(Vec::as_slice) {
            Some([only]) => only,
            _ => value,
        };
        let is_same = |field: &str| field_text(record, field) == field_text(listed, field);
        let shared = filled.iter().filter(|field| is_same(field)).count();
        // The key alone may be beside the wrapper, or be another record's by chance.
        if is_same(key) && (shared > 1 || filled.len() == 1) {
            places.push((shared, json_path(&steps)?));
        }
    }
    let (_, select) = places.into_iter().rev().max_by_key(|(shared, _)| *shared)?;
    Some(select)
}

//! Entry points for the targets in `fuzz/`. Each must not panic, and says which other promise an input breaks.

use std::fmt::{Debug, Display};
use std::sync::LazyLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, json};

use crate::engine::CursorKey;
use crate::mapping::expression::{Expression, Value};
use crate::scim::filter::{Filter, parser};
use crate::scim::input::Submission;
use crate::scim::patch::Patch;
use crate::scim::schema::Standard;
use crate::scim::{Json, Object, ResourceType};

static USER: LazyLock<ResourceType> = LazyLock::new(|| {
    ResourceType::new(
        "User",
        "Users",
        Standard::User.schema(),
        vec![Standard::Enterprise.schema()],
    )
});

static ADA: LazyLock<Object> = LazyLock::new(|| {
    let emails = json!([{ "value": "a", "type": "work", "primary": true }, { "value": "b" }]);
    let sent = json!({ "userName": "Åda", "active": true, "name.givenName": "a", "manager": "2", "emails": emails });
    Submission::read(&USER, &into_map(sent))
        .unwrap_or_default()
        .resource
});

pub fn filter(text: &str) -> Result<(), String> {
    let Ok(syntax) = parser::filter(text) else {
        return Ok(());
    };
    std::hint::black_box(
        Filter::parse(&USER, text).is_ok_and(|filter| filter.matches(&USER.attributes, &ADA)),
    );
    parses_as_printed(&syntax, parser::filter)
}

pub fn path(text: &str) -> Result<(), String> {
    let Ok(syntax) = parser::path(text) else {
        return Ok(());
    };
    for op in ["add", "replace", "remove"] {
        for value in [
            json!(null),
            json!("true"),
            json!({ "value": "b", "primary": true }),
        ] {
            let body =
                into_map(json!({ "Operations": [{ "op": op, "path": text, "value": value }] }));
            let Ok(edit) = Patch::read(&USER, &body).and_then(|patch| patch.apply(&USER, &ADA))
            else {
                continue;
            };
            if edit
                .resource
                .iter()
                .any(|(index, value)| USER.attributes[index].count_primaries(value.elements()) > 1)
            {
                return Err(format!("`{op}` left two primary elements"));
            }
        }
    }
    parses_as_printed(&syntax, parser::path)
}

/// The first line is the expression, and each further line the text of one input.
pub fn expression(text: &str) -> Result<(), String> {
    let mut lines = text.split('\n');
    let source = lines.next().unwrap_or_default();
    let inputs: Vec<Value> = lines.map(|line| Value::Text(line.to_owned())).collect();
    let expression = match Expression::parse(source) {
        Ok(expression) => expression,
        Err(error) if error.offset > source.chars().count() => {
            return Err(format!("`{error}` points past the end"));
        }
        Err(_) => return Ok(()),
    };
    let evaluate = || {
        format!(
            "{:?} {:?}",
            expression.evaluate(&inputs),
            expression.candidates(&inputs)
        )
    };
    if evaluate() != evaluate() && expression.is_repeatable() {
        return Err("a repeatable expression gave two results".to_owned());
    }
    Ok(())
}

/// No input can guess a seal, so the text is also read as what a seal would hold.
pub fn cursor(text: &str) -> Result<(), String> {
    match CursorKey::derive("tenant", &["secret"]).open(text, "listing") {
        Ok(_) => Err("a cursor that was never sealed opened".to_owned()),
        refusal => reads_as_written(&refusal, text),
    }
}

/// The result only names the type, which `directory` keeps to itself.
fn reads_as_written<T, E>(_: &Result<T, E>, text: &str) -> Result<(), String>
where
    T: PartialEq + Debug + Serialize + DeserializeOwned,
{
    let Ok(cursor) = serde_json::from_str::<T>(text) else {
        return Ok(());
    };
    let written = serde_json::to_string(&cursor).map_err(|error| error.to_string())?;
    match serde_json::from_str::<T>(&written) {
        Ok(again) if again == cursor => Ok(()),
        again => Err(format!("{written} reads as {again:?}")),
    }
}

fn parses_as_printed<T>(syntax: &T, parse: fn(&str) -> Result<T, String>) -> Result<(), String>
where
    T: PartialEq + Debug + Display,
{
    match parse(&syntax.to_string()) {
        Ok(again) if again == *syntax => Ok(()),
        // Printing Entra's `a[b or c].d eq 1` in the RFC's form takes another pair of parentheses.
        Err(why) if why.contains("levels deep") => Ok(()),
        again => Err(format!("`{syntax}` parses as {again:?}")),
    }
}

fn into_map(json: Json) -> Map<String, Json> {
    serde_json::from_value(json).unwrap_or_default()
}

//! Entry points for the fuzz targets in `fuzz/`.
//!
//! None may panic on any input. Each also checks further properties, and returns an error that
//! describes the one that an input violates.

use std::fmt::{Debug, Display};
use std::sync::LazyLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::engine::CursorKey;
use crate::mapping::expression::{Expression, Value};
use crate::scim::filter::Filter;
use crate::scim::filter::parser::{self, ParseError};
use crate::scim::input::Submission;
use crate::scim::patch::{self, Patch};
use crate::scim::{Json, Object, ResourceType};

static USER_TYPE: LazyLock<ResourceType> = LazyLock::new(ResourceType::user);

/// The resource that filters and patches run on.
static SAMPLE_USER: LazyLock<Object> = LazyLock::new(|| {
    let body = json!({
        "userName": "Åda",
        "active": true,
        "name.givenName": "a",
        "manager": "2",
        "emails": [{ "value": "a", "type": "work", "primary": true }, { "value": "b" }],
    });
    let body = serde_json::from_value(body).unwrap_or_default();
    let submission = Submission::read(&USER_TYPE, &body).unwrap_or_default();
    submission.resource
});

/// Evaluates a filter, and checks that printing and parsing it again gives the same filter.
pub fn filter(text: &str) -> Result<(), String> {
    let Ok(syntax) = parser::filter(text) else {
        return Ok(());
    };
    if let Ok(filter) = Filter::parse(&USER_TYPE, text) {
        std::hint::black_box(filter.matches(&USER_TYPE.attributes, &SAMPLE_USER));
    }
    check_syntax_round_trip(&syntax, parser::filter)
}

/// Checks that no operation on a PATCH path leaves two primary elements, and that printing and
/// parsing the path again gives the same path.
pub fn path(text: &str) -> Result<(), String> {
    let Ok(syntax) = parser::path(text) else {
        return Ok(());
    };

    let values = [
        json!(null),
        json!("true"),
        json!({ "value": "b", "primary": true }),
    ];
    for op in ["add", "replace", "remove"] {
        for value in &values {
            let operation = json!({ "op": op, "path": text, "value": value });
            if let Some(user) = patch_sample_user(operation)
                && has_multiple_primaries(&user)
            {
                return Err(format!("`{op}` left two primary elements"));
            }
        }
    }
    check_syntax_round_trip(&syntax, parser::path)
}

/// Checks that a syntax error points into the expression, and that a deterministic expression
/// gives the same result twice.
///
/// The first line of `text` is the expression, and each further line is one input.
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
        let result = expression.evaluate(&inputs);
        let candidates = expression.candidates(&inputs);
        format!("{result:?} {candidates:?}")
    };
    let first = evaluate();
    let second = evaluate();
    if first != second && expression.is_repeatable() {
        return Err("a deterministic expression gave two results".to_owned());
    }
    Ok(())
}

/// Checks that a forged cursor is rejected.
///
/// The fuzzer cannot produce a validly encrypted cursor, so it would never reach the code that
/// parses the plaintext. The text is therefore also parsed as that plaintext, which is JSON.
pub fn cursor(text: &str) -> Result<(), String> {
    let key = CursorKey::derive("tenant", &["secret"]);
    let opened = key.open(text, "listing");
    if opened.is_ok() {
        return Err("a forged cursor was accepted".to_owned());
    }
    check_json_round_trip(&opened, text)
}

/// Returns the sample user after one operation, or `None` if the operation is rejected.
fn patch_sample_user(operation: Json) -> Option<Object> {
    let patch = Patch::read(&USER_TYPE, &patch::message(vec![operation])).ok()?;
    let edit = patch.apply(&USER_TYPE, &SAMPLE_USER).ok()?;
    Some(edit.resource)
}

fn has_multiple_primaries(user: &Object) -> bool {
    user.iter()
        .any(|(index, value)| USER_TYPE.attributes[index].count_primaries(value.elements()) > 1)
}

/// If `text` is the JSON of a `T`, checks that serializing and parsing it gives the same value.
///
/// The first argument only lets the compiler infer `T`, which `engine` does not export.
fn check_json_round_trip<T, E>(_: &Result<T, E>, text: &str) -> Result<(), String>
where
    T: PartialEq + Debug + Serialize + DeserializeOwned,
{
    let Ok(value) = serde_json::from_str::<T>(text) else {
        return Ok(());
    };
    let serialized = serde_json::to_string(&value).map_err(|error| error.to_string())?;
    match serde_json::from_str::<T>(&serialized) {
        Ok(reparsed) if reparsed == value => Ok(()),
        result => Err(format!("{serialized} parses as {result:?}")),
    }
}

fn check_syntax_round_trip<T>(
    syntax: &T,
    parse: fn(&str) -> Result<T, ParseError>,
) -> Result<(), String>
where
    T: PartialEq + Debug + Display,
{
    match parse(&syntax.to_string()) {
        Ok(reparsed) if reparsed == *syntax => Ok(()),
        // Entra's `a[b or c].d eq 1` is printed in the RFC's form, which nests one level deeper.
        Err(ParseError::TooDeep) => Ok(()),
        result => Err(format!("`{syntax}` parses as {result:?}")),
    }
}

//! Parses values of the simple data types (RFC 7643 §2.3).
//!
//! The parsers fail with a description of what was expected, such as "a whole number", for the
//! caller to put in its own message.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use serde_json::Number;

use crate::scim::ErrorKind::InvalidValue;
use crate::scim::schema::{Attribute, Datatype};
use crate::scim::{Error, Json, Value};
use crate::text::timestamp;

/// An `f64` represents every integer up to 2^53 exactly, which is a little more than this.
const EXACT_INTEGER_LIMIT: f64 = 9e15;

/// Parses a simple value from JSON. Null and the empty string both mean no value.
pub fn from_json(attribute: &Attribute, json: &Json) -> Result<Option<Value>, &'static str> {
    match (attribute.datatype, json) {
        (_, Json::Null) => Ok(None),
        (_, Json::String(text)) if text.is_empty() => Ok(None),
        (_, Json::String(text)) => from_text(attribute.datatype, text).map(Some),
        (Datatype::Boolean, Json::Bool(flag)) => Ok(Some(Value::Bool(*flag))),
        (Datatype::Integer | Datatype::Decimal, Json::Number(number)) => {
            from_text(attribute.datatype, &number.to_string()).map(Some)
        }
        (datatype, _) => Err(describe(datatype)),
    }
}

/// Parses a simple value from text. Every type has a text form, because Entra sends booleans and
/// numbers as strings.
pub fn from_text(datatype: Datatype, text: &str) -> Result<Value, &'static str> {
    let value = match datatype {
        Datatype::String | Datatype::Reference if text.contains('\0') => {
            return Err("text without NUL characters");
        }
        Datatype::String | Datatype::Reference => Some(text.into()),
        Datatype::Boolean => text.to_ascii_lowercase().parse().ok().map(Value::Bool),
        Datatype::Integer => parse_number(text)
            .filter(|number| !number.is_f64())
            .map(Value::Number),
        Datatype::Decimal => parse_number(text).map(Value::Number),
        Datatype::DateTime if timestamp::parse(text).is_some() => Some(text.into()),
        Datatype::Binary if STANDARD_PAD_INDIFFERENT.decode(text).is_ok() => Some(text.into()),
        Datatype::DateTime | Datatype::Binary | Datatype::Complex => None,
    };
    value.ok_or(describe(datatype))
}

/// Parses a number into one canonical form, so that `7.0` and `0.7e1` equal `7`.
fn parse_number(text: &str) -> Option<Number> {
    let without_zero_fraction = match text.split_once('.') {
        Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => whole,
        _ => text,
    };
    if let Ok(integer) = without_zero_fraction.parse::<i64>() {
        return Some(integer.into());
    }

    let float: f64 = text.parse().ok()?;
    if float.fract() == 0.0 && float.abs() < EXACT_INTEGER_LIMIT {
        Some((float as i64).into())
    } else {
        Number::from_f64(float)
    }
}

/// Whether text can be stored as a value: it is not empty and has no NUL character.
pub fn is_storable(text: &str) -> bool {
    !text.is_empty() && !text.contains('\0')
}

fn describe(datatype: Datatype) -> &'static str {
    match datatype {
        Datatype::String | Datatype::Reference => "a string",
        Datatype::Boolean => "true or false",
        Datatype::Integer => "a whole number",
        Datatype::Decimal => "a number",
        Datatype::DateTime => "a date and time such as 2025-01-31T12:00:00Z",
        Datatype::Binary => "base64 text",
        Datatype::Complex => "an object",
    }
}

/// Builds the error for a value of the wrong type. It names the JSON type that was sent but never
/// quotes the value, which may be a password.
pub fn wrong_type(name: &str, expected: &str, json: &Json) -> Error {
    let actual = match json {
        Json::Null => "null",
        Json::Bool(_) => "a boolean",
        Json::Number(_) => "this number",
        Json::String(_) => "this string",
        Json::Array(_) => "an array",
        Json::Object(_) => "an object",
    };
    InvalidValue.with_detail(format!("`{name}` must be {expected}, not {actual}."))
}

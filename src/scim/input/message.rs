//! Parses request bodies, and looks up the members of protocol messages.

use serde_json::Map;

use crate::scim::ErrorKind::{InvalidSyntax, InvalidVersion, TooLarge};
use crate::scim::{Error, Json};
use crate::text::strip_prefix_ignoring_case;

/// serde_json's built-in nesting limit, which also keeps our recursive functions within the stack.
const MAX_JSON_DEPTH: usize = 128;
/// How many values a body of any size may have.
const BASE_VALUES: usize = 100_000;
/// A body may have one more value for each this many bytes. The densest SCIM is a list of members,
/// and `{"value":"u-1"},` has two values in 16 bytes.
const BYTES_PER_VALUE: usize = 8;

/// Parses a request body, which must be a JSON object and must not be SCIM 1.
pub fn parse_json(text: &str) -> Result<Map<String, Json>, Error> {
    // A parsed value takes 72 bytes or more, and `0,` takes two, so the size alone bounds too little.
    let max_values = BASE_VALUES + text.len() / BYTES_PER_VALUE;
    if count_values(text) > max_values {
        let detail = format!("The body has more than {max_values} JSON values.");
        return Err(TooLarge.with_detail(detail));
    }

    let json = serde_json::from_str(text).map_err(|error| invalid_json_error(&error))?;
    let Json::Object(body) = json else {
        return Err(InvalidSyntax.with_detail("The body must be a JSON object."));
    };
    if is_scim_1(&body) {
        return Err(InvalidVersion.with_detail("The body is SCIM 1; this service speaks SCIM 2.0."));
    }
    Ok(body)
}

/// Counts the values that parsing would build, without allocating. An empty list or object counts
/// twice.
fn count_values(text: &str) -> usize {
    let mut values = 1;
    let mut depth = 0_usize;
    let mut is_in_string = false;
    let mut bytes = text.bytes();
    // The parser stops at its nesting limit, and has the better message for that.
    while depth <= MAX_JSON_DEPTH
        && let Some(byte) = bytes.next()
    {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' if is_in_string => {
                bytes.next();
            }
            _ if is_in_string => {}
            b',' => values += 1,
            b'[' | b'{' => {
                values += 1;
                depth += 1;
            }
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    values
}

fn invalid_json_error(error: &serde_json::Error) -> Error {
    // serde_json keeps its error codes private, so only the message identifies the nesting limit.
    // Nothing but the wording of the detail depends on this test.
    let message = error.to_string();
    let detail = if message.starts_with("recursion limit") {
        format!("The body is nested more than {MAX_JSON_DEPTH} levels deep.")
    } else {
        format!("The body is not valid JSON: {message}.")
    };
    InvalidSyntax.with_detail(detail)
}

/// Whether `schemas` lists SCIM 1 schemas and nothing else.
fn is_scim_1(body: &Map<String, Json>) -> bool {
    let Some(Json::Array(urns)) = member(body, "schemas") else {
        return false;
    };
    let is_scim_1_urn = |urn: &Json| {
        // OneLogin uses this prefix with 2.0.
        urn.as_str()
            .is_some_and(|urn| urn.starts_with("urn:scim:schemas:") && !urn.contains(":2.0"))
    };
    !urns.is_empty() && urns.iter().all(is_scim_1_urn)
}

/// Looks up a member of a JSON object, in any letter case. A null member counts as absent.
pub fn member<'a>(object: &'a Map<String, Json>, name: &str) -> Option<&'a Json> {
    member_or_null(object, name).filter(|value| !value.is_null())
}

/// Like [`member`], but also returns a member that is null.
pub fn member_or_null<'a>(object: &'a Map<String, Json>, name: &str) -> Option<&'a Json> {
    object
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}

/// Whether a key is `schemas`, which some clients repeat inside an extension's object.
pub fn is_schemas(name: &str) -> bool {
    name.eq_ignore_ascii_case("schemas")
}

/// Whether a JSON value contains nothing but nulls, empty strings and empty containers.
pub fn is_blank(json: &Json) -> bool {
    match json {
        Json::Null => true,
        Json::String(text) => text.is_empty(),
        Json::Array(items) => items.iter().all(is_blank),
        Json::Object(members) => members.values().all(is_blank),
        Json::Bool(_) | Json::Number(_) => false,
    }
}

/// Returns `name` if the text is the reference `bulkId:name`.
pub fn bulk_id(text: &str) -> Option<&str> {
    strip_prefix_ignoring_case(text, "bulkId:")
}

//! Converts the JSON that clients send into canonical values.
//!
//! Non-standard forms are accepted here, so that later code never has to handle them.

mod message;
mod reader;
mod scalar;
mod submission;

pub use message::{bulk_id, is_blank, is_schemas, member, member_or_null, parse_json};
pub use reader::{Assignments, Reader, has_data, referenced_id, unwrap_json_value};
pub use scalar::{from_json, from_text, is_storable, wrong_type};
pub use submission::Submission;

#[cfg(test)]
mod tests;

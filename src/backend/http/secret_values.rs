//! The placeholders that stand for the tenant's own secrets: `{secret:NAME}` from its file, and
//! `{token}` and `{session:NAME}` from its sign-in.

use std::collections::HashMap;

use crate::record::source::http::{SECRET_PREFIX, SESSION_PREFIX};
use crate::text::did_you_mean;

/// The values by placeholder.
pub type SecretValues = HashMap<String, String>;

/// Checks that each `{secret:NAME}` and `{session:NAME}` among `used` is one of `known`. The error
/// completes "The call ...".
pub fn check_placeholders<'a>(
    used: impl IntoIterator<Item = &'a str>,
    known: &[String],
) -> Result<(), String> {
    for placeholder in used {
        let (prefix, problem) = if placeholder.starts_with(SECRET_PREFIX) {
            (SECRET_PREFIX, "which is not under `secrets`")
        } else if placeholder.starts_with(SESSION_PREFIX) {
            (SESSION_PREFIX, "which no earlier step of `login` takes")
        } else {
            continue;
        };

        if !known.iter().any(|name| name == placeholder) {
            let names = known.iter().filter_map(|name| name.strip_prefix(prefix));
            let hint = did_you_mean(&placeholder[prefix.len()..], names);
            return Err(format!("uses `{{{placeholder}}}`, {problem}{hint}"));
        }
    }
    Ok(())
}

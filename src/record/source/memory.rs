//! The `memory` section of a resource type, for the in-memory backend that tests use.
//!
//! A record is a flat set of named fields. Like an LDAP attribute, each holds one value or a plain
//! list of values, and its name ignores letter case.

use serde::Deserialize;

use crate::record::Shape;

/// Has no settings, so a mapping file says `memory: {}`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemorySource {}

impl MemorySource {
    pub(super) fn check_field(name: &str, shape: &Shape) -> Result<(), String> {
        if name.trim().is_empty() {
            return Err("a field needs a name".to_owned());
        }
        if shape.has_named_columns() {
            return Err(format!(
                "`{name}` is a plain list of values, so the rules under `each` take no `backend`"
            ));
        }
        Ok(())
    }
}

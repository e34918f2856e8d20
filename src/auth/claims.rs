//! The claims of a signed or introspected token, and the checks that a credential makes on them.

use std::time::Duration;

use indexmap::IndexMap;
use jiff::Timestamp;
use serde_json::Value;

use super::AuthError;
use crate::config::OneOrMany;

/// The claims in which issuers list what a token may do.
const SCOPE_CLAIMS: [&str; 3] = ["scope", "scp", "roles"];

pub type Claims = serde_json::Map<String, Value>;

/// What a credential requires of a token, beyond its being valid.
pub struct RequiredClaims {
    /// The token must have all of these.
    pub scopes: Vec<String>,
    /// Each of these claims must have one of the listed values.
    pub claims: IndexMap<String, OneOrMany<String>>,
}

impl RequiredClaims {
    pub fn is_empty(&self) -> bool {
        self.scopes.is_empty() && self.claims.is_empty()
    }

    pub fn check(&self, claims: &Claims) -> Result<(), AuthError> {
        self.check_scopes(claims)?;

        for (name, allowed) in &self.claims {
            let values = claim_values(claims.get(name));
            if !values.iter().any(|value| allowed.contains(value)) {
                let reason = format!("the token's `{name}` is missing or not allowed");
                return Err(AuthError::Refused(reason));
            }
        }
        Ok(())
    }

    fn check_scopes(&self, claims: &Claims) -> Result<(), AuthError> {
        // Each value may itself be a list of scopes, separated by spaces.
        let lists: Vec<String> = SCOPE_CLAIMS
            .iter()
            .flat_map(|name| claim_values(claims.get(*name)))
            .collect();

        for scope in &self.scopes {
            let mut granted = lists.iter().flat_map(|list| list.split(' '));
            if !granted.any(|granted| granted == scope) {
                let reason = format!("the token lacks the scope `{scope}`");
                return Err(AuthError::Refused(reason));
            }
        }
        Ok(())
    }
}

/// Returns a claim's values as text, flattening arrays.
fn claim_values(claim: Option<&Value>) -> Vec<String> {
    match claim {
        Some(Value::String(text)) => vec![text.clone()],
        Some(Value::Array(items)) => items
            .iter()
            .flat_map(|item| claim_values(Some(item)))
            .collect(),
        Some(scalar @ (Value::Bool(_) | Value::Number(_))) => vec![scalar.to_string()],
        Some(Value::Null | Value::Object(_)) | None => Vec::new(),
    }
}

/// Returns the time until `exp`: zero if it has passed, and `Duration::MAX` if there is none.
pub fn remaining_lifetime(claims: &Claims) -> Duration {
    let Some(expiry) = claims.get("exp").and_then(Value::as_f64) else {
        return Duration::MAX;
    };

    let now = Timestamp::now().as_duration().as_secs_f64();
    Duration::try_from_secs_f64(expiry - now).unwrap_or_default()
}

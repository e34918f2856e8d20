//! The clients that a probe can act as, and how each spells a PATCH operation.

use serde_json::json;

use crate::scim::Json;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Profile {
    /// What RFC 7643 and RFC 7644 demand
    Rfc,
    /// What Microsoft Entra ID sends, with and without the aadOptscim062020 flag
    Entra,
    /// What Okta sends
    Okta,
}

impl Profile {
    pub(super) fn add(self, path: &str, value: impl Into<Json>) -> Json {
        match self {
            Self::Rfc | Self::Okta => operation("add", path, value),
            Self::Entra => operation("Add", path, value),
        }
    }

    pub(super) fn replace(self, path: &str, value: impl Into<Json>) -> Json {
        match self {
            Self::Rfc => operation("replace", path, value),
            Self::Entra => operation("Replace", path, value),
            Self::Okta => json!({ "op": "replace", "value": { path: value.into() } }),
        }
    }

    pub(super) fn set_active(self, is_active: bool) -> Json {
        match self {
            Self::Rfc | Self::Okta => self.replace("active", is_active),
            Self::Entra => self.replace("active", if is_active { "True" } else { "False" }),
        }
    }

    /// An element of a group's `members`.
    pub(super) fn member(self, id: &str) -> Json {
        match self {
            Self::Rfc => json!({ "value": id }),
            Self::Entra => json!({ "$ref": null, "value": id }),
            Self::Okta => json!({ "value": id, "display": "A member" }),
        }
    }
}

pub fn operation(op: &str, path: &str, value: impl Into<Json>) -> Json {
    json!({ "op": op, "path": path, "value": value.into() })
}

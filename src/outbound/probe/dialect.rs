//! How each client spells a change.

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

pub fn operation(verb: &str, path: &str, value: impl Into<Json>) -> Json {
    json!({ "op": verb, "path": path, "value": value.into() })
}

impl Profile {
    pub(super) fn add(self, path: &str, value: impl Into<Json>) -> Json {
        operation(if self == Self::Entra { "Add" } else { "add" }, path, value)
    }

    pub(super) fn replace(self, path: &str, value: impl Into<Json>) -> Json {
        match self {
            Self::Rfc => operation("replace", path, value),
            Self::Entra => operation("Replace", path, value),
            Self::Okta => json!({ "op": "replace", "value": { path: value.into() } }),
        }
    }

    pub(super) fn switch(self, is_on: bool) -> Json {
        match self {
            Self::Entra => self.replace("active", if is_on { "True" } else { "False" }),
            Self::Rfc | Self::Okta => self.replace("active", is_on),
        }
    }

    pub(super) fn member(self, id: &str) -> Json {
        match self {
            Self::Rfc => json!({ "value": id }),
            Self::Entra => json!({ "$ref": null, "value": id }),
            Self::Okta => json!({ "value": id, "display": "A member" }),
        }
    }

    /// The rule for a form that the RFC has, and that Entra and Okta send in their own ways.
    pub(super) fn rule<'a>(self, rfc: &'a str, entra: &'a str, okta: &'a str) -> &'a str {
        match self {
            Self::Rfc => rfc,
            Self::Entra => entra,
            Self::Okta => okta,
        }
    }
}

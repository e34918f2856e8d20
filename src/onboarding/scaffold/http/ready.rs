//! Recognises the applications that have a ready mapping, by the path and the fields of their users.

use serde_json::Value as Json;
use url::{Position, Url};

use super::ApiTarget;
use super::records::{field_text, find_list, select_records};
use crate::config::{Document, TenantValues, VariableValue};
use crate::mapping::Mapping;
use crate::onboarding::scaffold::{Installation, Remarks, Trial};
use crate::tenant::ready_mapping;

/// What tells an application from others. That its mapping's reads pass is not enough: they would
/// pass on many APIs whose writes differ.
struct Signature {
    mapping: &'static str,
    /// Of the list of users, below the tenant's `url`.
    path: &'static str,
    /// Together, only this application's users have them.
    fields: &'static [&'static str],
    variables: &'static [Variable],
}

/// Where the API shows the value for one of the mapping's variables.
struct Variable {
    name: &'static str,
    path: &'static str,
    field: &'static str,
    /// The value is what follows this in the field.
    after: &'static str,
}

const SIGNATURES: [Signature; 4] = [
    Signature {
        mapping: "glewlwyd",
        path: "/user",
        fields: &["username", "scope", "enabled", "source"],
        variables: &[],
    },
    Signature {
        mapping: "jupyterhub",
        path: "/users",
        fields: &["kind", "name", "admin", "pending", "last_activity"],
        variables: &[],
    },
    Signature {
        mapping: "rabbitmq",
        path: "/users",
        fields: &["name", "tags", "password_hash", "hashing_algorithm"],
        variables: &[Variable {
            name: "account",
            path: "/whoami",
            field: "name",
            after: "",
        }],
    },
    Signature {
        mapping: "synapse",
        path: "/_synapse/admin/v2/users",
        fields: &["name", "is_guest", "shadow_banned"],
        variables: &[
            Variable {
                name: "server_name",
                path: "/_matrix/client/v3/account/whoami",
                field: "user_id",
                after: ":",
            },
            Variable {
                name: "account",
                path: "/_matrix/client/v3/account/whoami",
                field: "user_id",
                after: "",
            },
        ],
    },
];

/// Returns the ready mapping that fits, with the tenant's `url` for it. One that nearly fits is
/// named in the remarks.
pub async fn recognize(
    url: &Url,
    answer: &Json,
    target: &ApiTarget,
    remarks: &mut Remarks,
) -> Option<(String, Installation)> {
    let records = select_records(&find_list(answer, "users")?, answer)?;
    let list_url = url[..Position::AfterPath].trim_end_matches('/');
    let (signature, base) = SIGNATURES.iter().find_map(|signature| {
        let has_fields = |it: &Json| signature.fields.iter().all(|field| it.get(field).is_some());
        let base = list_url.strip_suffix(signature.path)?;
        records.iter().any(has_fields).then_some((signature, base))
    })?;

    match signature.try_at(base, target).await {
        Ok(installation) => Some((base.to_owned(), installation)),
        Err(reason) => {
            remarks.notes.push(format!(
                "This looks like {}, but that ready mapping is not used: {reason}.",
                signature.mapping
            ));
            None
        }
    }
}

impl Signature {
    /// The error says why the mapping does not fit.
    async fn try_at(&self, base: &str, target: &ApiTarget) -> Result<Installation, String> {
        let document = Document {
            path: self.mapping.into(),
            text: ready_mapping(self.mapping).unwrap_or_default().to_owned(),
        };
        let mut installation = Installation::new(self.mapping, "The API fits", &document);
        let mut values = TenantValues::default();
        for variable in self.variables {
            let Variable { name, path, .. } = *variable;
            let value = variable.read(base, target).await;
            let value = value.ok_or_else(|| format!("{path} does not show its `{name}`"))?;
            let checked = VariableValue::try_from(value.clone())?;
            values.variables.insert(name.to_owned(), checked);
            installation.variables.push((name, value));
        }

        let mapping = Mapping::compile_with(&document, &values, &Document::read);
        let mapping = mapping.map_err(|_| "it cannot be loaded with the API's values")?;
        let trial = Trial {
            settings: &target.settings_at(base),
            timeout: target.timeout,
        };
        match trial.errors(&mapping).await?.into_iter().next() {
            Some(error) => Err(error),
            None => Ok(installation),
        }
    }
}

impl Variable {
    async fn read(&self, base: &str, target: &ApiTarget) -> Option<String> {
        let url = Url::parse(&format!("{base}{}", self.path)).ok()?;
        let answer = target.prober.success(&url).await?;
        let text = field_text(&answer.json, self.field)?;
        let (_, value) = text.split_once(self.after)?;
        Some(value.to_owned())
    }
}

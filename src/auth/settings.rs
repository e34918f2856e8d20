//! The `auth` list of a tenant file.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Grant;
use crate::config::{Interval, Located, OneOrMany, Secret};

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Credential {
    /// A long-lived secret token.
    Token(TokenSettings),
    /// Access tokens that an OAuth server signs.
    Jwt(JwtSettings),
    /// The token that Entra sends when its secret token is left blank.
    Entra(EntraSettings),
    /// A client of the tenant's own token endpoint.
    Client(ClientSettings),
    /// Tokens that an OAuth server is asked about (RFC 7662).
    Introspection(IntrospectionSettings),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    Read,
    #[default]
    Write,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenSettings {
    /// For the log.
    pub name: Option<String>,
    #[serde(default)]
    pub access: Access,
    /// The token's digest, as `scimgate token` prints it.
    pub sha256: Option<String>,
    /// The token itself.
    pub secret: Option<Secret>,
    /// When it stops working, such as `2027-06-30`.
    pub expires: Option<String>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct JwtSettings {
    /// For the log.
    pub name: Option<String>,
    #[serde(default)]
    pub access: Access,
    /// The `iss` claim, to the letter.
    pub issuer: String,
    /// The `aud` claim must have one of these.
    pub audience: OneOrMany<String>,
    /// Where the keys are. By default the issuer's discovery document says.
    #[serde(alias = "jwks_uri")]
    pub jwks_url: Option<String>,
    /// By default any of RS, PS, ES and EdDSA.
    #[serde(default)]
    pub algorithms: OneOrMany<String>,
    /// The token must have all of these, in `scope`, `scp` or `roles`.
    #[serde(default)]
    pub scopes: OneOrMany<String>,
    /// Each of these claims must have one of its values.
    #[serde(default)]
    pub claims: IndexMap<String, OneOrMany<String>>,
    /// How far the issuer's clock may be off. By default 30s.
    pub leeway: Option<Interval>,
    /// The CA of the issuer's certificate, in PEM form.
    pub ca: Option<String>,
    /// An HTTP proxy on the way to the issuer.
    pub proxy: Option<Secret>,
    pub me: Option<Me>,
}

/// Makes this credential's tokens users' own: they reach `/Me` and nothing else.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Me {
    /// The claim that names the user. By default `sub`.
    #[serde(default = "subject_claim")]
    pub claim: String,
    /// The attribute that holds that name. By default `userName`.
    pub attribute: Option<Located<String>>,
    /// The attributes that users may change.
    #[serde(default)]
    pub writable: Vec<Located<String>>,
}

fn subject_claim() -> String {
    "sub".to_owned()
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EntraSettings {
    /// For the log.
    pub name: Option<String>,
    #[serde(default)]
    pub access: Access,
    /// The Entra tenant's GUID.
    pub directory_id: String,
    /// For a gallery app, its application id.
    #[serde(default)]
    pub audience: OneOrMany<String>,
    /// For a national cloud, in place of `https://login.microsoftonline.com`.
    pub authority: Option<String>,
    /// An HTTP proxy on the way to Entra.
    pub proxy: Option<Secret>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientSettings {
    /// For the log.
    pub name: Option<String>,
    #[serde(default)]
    pub access: Access,
    pub client_id: String,
    /// List two while one replaces the other.
    #[serde(default)]
    pub client_secret: OneOrMany<Secret>,
    /// Workload identity federation: an assertion that these settings admit takes the place of a secret.
    pub federation: Option<FederationSettings>,
    /// The first signs tokens, and all are accepted. Without one, a token lasts no longer than the secret that got it.
    #[serde(default)]
    pub signing_key: OneOrMany<Secret>,
    /// Of the tokens. By default 1h.
    pub lifetime: Option<Interval>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FederationSettings {
    pub issuer: String,
    /// The assertion's `sub` claim.
    pub subject: String,
    pub audience: OneOrMany<String>,
    /// By default the issuer's discovery document says.
    pub jwks_url: Option<String>,
    pub ca: Option<String>,
    pub proxy: Option<Secret>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct IntrospectionSettings {
    /// For the log.
    pub name: Option<String>,
    #[serde(default)]
    pub access: Access,
    /// The introspection endpoint.
    pub url: String,
    /// The gateway's own credentials there.
    pub client_id: String,
    pub client_secret: Secret,
    /// The answer's `aud` must have one of these. This, `scopes` or `claims` is required.
    #[serde(default)]
    pub audience: OneOrMany<String>,
    #[serde(default)]
    pub scopes: OneOrMany<String>,
    #[serde(default)]
    pub claims: IndexMap<String, OneOrMany<String>>,
    /// How long an answer holds, and so how long a revoked token may work. By default 10s.
    pub cache: Option<Interval>,
    pub ca: Option<String>,
    pub proxy: Option<Secret>,
    pub me: Option<Me>,
}

impl Credential {
    pub(super) fn grant(&self, position: usize) -> Grant {
        let (kind, name, access) = match self {
            Self::Token(it) => ("token", &it.name, it.access),
            Self::Jwt(it) => ("jwt", &it.name, it.access),
            Self::Entra(it) => ("entra", &it.name, it.access),
            Self::Client(it) => ("client", &it.name, it.access),
            Self::Introspection(it) => ("introspection", &it.name, it.access),
        };
        Grant::new(
            name.as_deref(),
            format!("{kind}-{position}"),
            access,
            self.me(),
        )
    }

    pub fn me(&self) -> Option<&Me> {
        match self {
            Self::Jwt(it) => it.me.as_ref(),
            Self::Introspection(it) => it.me.as_ref(),
            Self::Token(_) | Self::Entra(_) | Self::Client(_) => None,
        }
    }

    /// The values that say whom it admits.
    pub fn marks(&self) -> Vec<&str> {
        match self {
            Self::Token(_) => self.secret().into_iter().collect(),
            Self::Jwt(it) => it
                .audience
                .iter()
                .chain([&it.issuer])
                .map(String::as_str)
                .collect(),
            Self::Entra(it) => vec![&it.directory_id],
            Self::Client(it) => {
                let secrets = it
                    .client_secret
                    .iter()
                    .chain(it.signing_key.iter())
                    .map(Secret::expose);
                secrets
                    .chain(it.federation.iter().map(|it| it.subject.as_str()))
                    .chain([it.client_id.as_str()])
                    .collect()
            }
            Self::Introspection(it) => vec![&it.url, &it.client_id],
        }
    }

    /// Something that only the tenant's replicas and its own clients know.
    pub fn secret(&self) -> Option<&str> {
        match self {
            Self::Token(it) => it
                .secret
                .as_ref()
                .map(Secret::expose)
                .or(it.sha256.as_deref()),
            Self::Client(it) => it
                .signing_key
                .first()
                .or(it.client_secret.first())
                .map(Secret::expose),
            Self::Introspection(it) => Some(it.client_secret.expose()),
            Self::Jwt(_) | Self::Entra(_) => None,
        }
    }
}

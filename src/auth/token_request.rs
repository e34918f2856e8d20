//! A request to the tenant's token endpoint (RFC 6749 §4.4.2).

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use indexmap::IndexMap;
use percent_encoding::percent_decode_str;

use super::AuthError;
use crate::text::strip_prefix_ignoring_case;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

#[derive(Default)]
pub struct TokenRequest {
    form: IndexMap<String, String>,
    /// The credentials in the `Basic` header, both as sent and form-decoded, because clients
    /// disagree on whether to encode them (RFC 6749 §2.3.1). Empty if there is no such header.
    pub(super) basic: Vec<BasicCredentials>,
}

pub(super) struct BasicCredentials {
    pub id: String,
    pub secret: String,
}

/// Why no token was issued. The variants are error codes of RFC 6749 §5.2.
#[derive(Debug, PartialEq, Eq)]
pub enum GrantError {
    UnsupportedGrantType,
    InvalidClient(AuthError),
}

impl TokenRequest {
    /// Parses the value of the `Authorization` header and the form in the body.
    pub fn new(authorization: &str, body: &[u8]) -> Self {
        Self {
            form: form_urlencoded::parse(body).into_owned().collect(),
            basic: parse_basic(authorization).unwrap_or_default(),
        }
    }

    /// Returns a field of the form. An empty field counts as missing.
    pub(super) fn field(&self, name: &str) -> Option<&str> {
        let value = self.form.get(name)?;
        (!value.is_empty()).then_some(value.as_str())
    }

    /// Whether the request claims to come from this client. The form overrides the header.
    pub(super) fn names_client(&self, client_id: &str) -> bool {
        match self.field("client_id") {
            Some(id) => id == client_id,
            None => self.basic.iter().any(|basic| basic.id == client_id),
        }
    }

    /// Returns the JWT that a federated client sends in place of a secret.
    pub(super) fn jwt_assertion(&self) -> Option<&str> {
        if self.field("client_assertion_type") != Some(JWT_BEARER) {
            return None;
        }
        self.field("client_assertion")
    }
}

fn parse_basic(authorization: &str) -> Option<Vec<BasicCredentials>> {
    let encoded = strip_prefix_ignoring_case(authorization, "Basic ")?;
    let bytes = STANDARD_PAD_INDIFFERENT.decode(encoded.trim()).ok()?;
    let text = String::from_utf8(bytes).ok()?;
    let (id, secret) = text.split_once(':')?;

    let as_sent = BasicCredentials {
        id: id.to_owned(),
        secret: secret.to_owned(),
    };
    let decoded = BasicCredentials {
        id: form_decode(id),
        secret: form_decode(secret),
    };
    Some(vec![as_sent, decoded])
}

fn form_decode(text: &str) -> String {
    percent_decode_str(&text.replace('+', " "))
        .decode_utf8_lossy()
        .into_owned()
}

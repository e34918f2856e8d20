//! What signed and introspected tokens share: talking to their issuer, and what is demanded of their claims.

use std::time::Duration;

use indexmap::IndexMap;
use serde_json::Value;

use super::{AuthError, Claims};
use crate::config::{OneOrMany, Secret};
use crate::drivers::net::{self, Client, Trust};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT: usize = 1 << 20;

pub fn client(ca: Option<&str>, proxy: Option<&Secret>) -> Result<Client, String> {
    Client::new(Trust::new(ca)?, proxy.map(Secret::expose), TIMEOUT)
}

pub fn check_url(key: &str, url: &str) -> Result<(), String> {
    let is_http = url::Url::parse(url)
        .is_ok_and(|url| ["https", "http"].contains(&url.scheme()) && url.password().is_none());
    if is_http {
        Ok(())
    } else {
        Err(format!("`{key}` must be an https URL, without a password"))
    }
}

pub async fn fetch(request: reqwest::RequestBuilder) -> Result<Claims, String> {
    let response = request
        .header("Accept", "application/json")
        .send()
        .await
        .map_err(|error| net::describe(&error))?;
    let status = response.status();
    let body = net::read_body(response, MAX_DOCUMENT)
        .await
        .map_err(|error| net::describe(&error))?;
    let document: Option<Claims> = body.and_then(|body| serde_json::from_slice(&body).ok());
    if !status.is_success() {
        let code = document
            .as_ref()
            .and_then(|document| document.get("error")?.as_str())
            .unwrap_or_default();
        return Err(format!(
            "the issuer answered {status} {}",
            crate::text::excerpt(code)
        )
        .trim_end()
        .to_owned());
    }
    document.ok_or_else(|| "the issuer's answer is no JSON object".to_owned())
}

pub struct Demands {
    pub scopes: Vec<String>,
    pub claims: IndexMap<String, OneOrMany<String>>,
}

impl Demands {
    pub fn check(&self, claims: &Claims) -> Result<(), AuthError> {
        let granted: Vec<String> = ["scope", "scp", "roles"]
            .iter()
            .flat_map(|name| values(claims.get(*name)))
            .collect();
        if let Some(scope) = self.scopes.iter().find(|scope| {
            !granted
                .iter()
                .flat_map(|list| list.split(' '))
                .any(|own| own == *scope)
        }) {
            return Err(AuthError::Refused(format!(
                "the token lacks the scope `{scope}`"
            )));
        }
        match self.claims.iter().find(|(name, allowed)| {
            !values(claims.get(*name))
                .iter()
                .any(|value| allowed.contains(value))
        }) {
            Some((name, _)) => Err(AuthError::Refused(format!(
                "the token's `{name}` is missing or not allowed"
            ))),
            None => Ok(()),
        }
    }
}

fn values(claim: Option<&Value>) -> Vec<String> {
    match claim {
        Some(Value::String(text)) => vec![text.clone()],
        Some(Value::Array(items)) => items.iter().flat_map(|item| values(Some(item))).collect(),
        Some(simple @ (Value::Bool(_) | Value::Number(_))) => vec![simple.to_string()],
        Some(Value::Null | Value::Object(_)) | None => Vec::new(),
    }
}

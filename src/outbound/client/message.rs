//! The requests that the client sends, and the responses that it returns.

use reqwest::Method;
use reqwest::header::HeaderMap;

use crate::outbound::untyped;
use crate::scim::{Json, patch};
use crate::text::percent_encode;

const ERROR_URN: &str = "urn:ietf:params:scim:api:messages:2.0:Error";

#[derive(Debug, Clone, Default)]
pub struct Request {
    pub method: Method,
    /// Relative to the server's base URL.
    pub path: String,
    pub query: Vec<(&'static str, String)>,
    pub body: Option<Json>,
    pub if_match: Option<String>,
    /// The `Scimgate-Via` header: the gateways that this write has passed through.
    pub via: Option<String>,
    /// A bearer token to send instead of the client's credential.
    pub token: Option<String>,
}

impl Request {
    pub fn get(path: &str) -> Self {
        Self::new(Method::GET, path, None)
    }

    pub fn post(path: &str, body: Json) -> Self {
        Self::new(Method::POST, path, Some(body))
    }

    pub fn put(path: &str, body: Json) -> Self {
        Self::new(Method::PUT, path, Some(body))
    }

    pub fn patch(path: &str, operations: Vec<Json>) -> Self {
        Self::new(Method::PATCH, path, Some(patch::message(operations).into()))
    }

    pub fn delete(path: &str) -> Self {
        Self::new(Method::DELETE, path, None)
    }

    /// Adds a query parameter.
    pub fn param(mut self, name: &'static str, value: impl ToString) -> Self {
        self.query.push((name, value.to_string()));
        self
    }

    fn new(method: Method, path: &str, body: Option<Json>) -> Self {
        Self {
            method,
            path: path.to_owned(),
            body,
            ..Self::default()
        }
    }
}

#[derive(Debug, Clone)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    /// A body that is not JSON is held as a JSON string.
    pub body: Json,
}

impl Response {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The `Resources` of a ListResponse.
    pub fn resources(&self) -> &[Json] {
        untyped::list(&self.body, "Resources")
    }

    /// The `totalResults` of a ListResponse, or `None` if the body is not one.
    pub fn total_results(&self) -> Option<usize> {
        untyped::text(&self.body, "totalResults")?.parse().ok()
    }

    /// The `nextCursor` of a ListResponse that has more pages.
    pub fn next_cursor(&self) -> Option<String> {
        untyped::text(&self.body, "nextCursor").filter(|cursor| !cursor.is_empty())
    }

    /// Whether the body is a SCIM Error message. Any other error may come from a proxy in front of the server.
    pub fn is_scim_error(&self) -> bool {
        let mut schemas = untyped::list(&self.body, "schemas").iter();
        schemas.any(|schema| schema == ERROR_URN)
    }

    /// The `detail` of an Error message, or else the whole body.
    pub fn detail(&self) -> String {
        untyped::text(&self.body, "detail").unwrap_or_else(|| self.text())
    }

    /// The body as text.
    pub fn text(&self) -> String {
        match &self.body {
            Json::String(text) => text.clone(),
            json => json.to_string(),
        }
    }
}

/// The request path of one resource.
pub fn resource_path(endpoint: &str, id: &str) -> String {
    format!("{endpoint}/{}", percent_encode(id))
}

/// A resource's id, or `None` if it has none that is safe as a segment of a URL.
pub fn resource_id(resource: &Json) -> Option<String> {
    let id = untyped::text(resource, "id")?;
    if matches!(id.as_str(), "" | "." | "..") || id.contains('\0') {
        return None;
    }
    Some(id)
}

//! Answers and refusals as HTTP responses.

use axum::body::Body;
use axum::http::header::{
    ALLOW, CONTENT_TYPE, ETAG, HeaderName, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;

use crate::engine::{CachedResponse, Written};
use crate::scim::{Error, ErrorKind, Json};

pub struct Refusal {
    error: Error,
    /// The methods that would have been allowed.
    allow: Option<&'static str>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, allow: None }
    }
}

impl Refusal {
    pub fn of_method(allow: &'static str) -> Self {
        Self {
            error: ErrorKind::MethodNotAllowed.with_detail(format!("This URL takes {allow}.")),
            allow: Some(allow),
        }
    }

    pub fn error(&self) -> &Error {
        &self.error
    }

    pub fn into_response(self) -> Response {
        let kind = self.error.kind;
        let mut response = json(kind.status(), &self.error.to_json());
        set(&mut response, ALLOW, self.allow);
        set(
            &mut response,
            RETRY_AFTER,
            kind.retry_after()
                .map(|seconds| seconds.to_string())
                .as_deref(),
        );
        set(
            &mut response,
            WWW_AUTHENTICATE,
            (kind == ErrorKind::Unauthorized).then_some("Bearer realm=\"scimgate\""),
        );
        response
    }
}

/// For a request that is refused before it is one, as HTTP.
pub fn error_body(status: u16) -> String {
    let detail = if status == 400 {
        "The request is not valid HTTP; a URL must have its spaces encoded."
    } else {
        "The URL or the headers are too long; put a long filter in a POST to `.search`."
    };
    let mut body = ErrorKind::TooLarge.with_detail(detail).to_json();
    body["status"] = status.to_string().into();
    body.to_string()
}

pub fn json(status: u16, document: &Json) -> Response {
    respond(status, Some(document.to_string().into()))
}

pub fn answer(answer: &CachedResponse, is_unchanged: bool) -> Response {
    let mut response = if is_unchanged {
        respond(304, None)
    } else {
        respond(200, Some(answer.body().into()))
    };
    set(&mut response, ETAG, answer.version());
    response
}

pub fn written(written: &Written) -> Response {
    let mut response = respond(
        written.status,
        written.response.as_ref().map(|answer| answer.body().into()),
    );
    set(&mut response, ETAG, written.version.as_deref());
    set(
        &mut response,
        LOCATION,
        Some(written.location.as_str()).filter(|_| written.response.is_some()),
    );
    response
}

pub fn set(response: &mut Response, name: HeaderName, value: Option<&str>) {
    if let Some(Ok(value)) = value.map(HeaderValue::from_str) {
        response.headers_mut().insert(name, value);
    }
}

fn respond(status: u16, body: Option<Body>) -> Response {
    let has_body = body.is_some();
    let mut response = Response::new(body.unwrap_or_default());
    *response.status_mut() =
        StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    if has_body {
        response.headers_mut().insert(
            CONTENT_TYPE,
            HeaderValue::from_static("application/scim+json"),
        );
    }
    response
}

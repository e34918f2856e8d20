//! Builds HTTP responses from the engine's results and errors.

use axum::body::Body;
use axum::http::header::{
    ALLOW, CONTENT_TYPE, ETAG, HeaderName, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;

use crate::engine::{CachedResponse, Written};
use crate::scim::{Error, ErrorKind, Json};

/// A SCIM error on its way to becoming a response.
pub struct ApiError {
    pub error: Error,
    /// The `Allow` header of a 405.
    allowed_methods: Option<&'static str>,
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        Self {
            error,
            allowed_methods: None,
        }
    }
}

impl ApiError {
    pub fn method_not_allowed(allowed_methods: &'static str) -> Self {
        let detail = format!("This URL takes {allowed_methods}.");
        Self {
            error: ErrorKind::MethodNotAllowed.with_detail(detail),
            allowed_methods: Some(allowed_methods),
        }
    }

    pub fn status(&self) -> u16 {
        self.error.kind.status()
    }

    pub fn into_response(self) -> Response {
        let mut response = json(self.status(), &self.error.to_json());
        if let Some(methods) = self.allowed_methods {
            set_header(&mut response, ALLOW, methods);
        }
        if let Some(seconds) = self.error.kind.retry_after() {
            set_header(&mut response, RETRY_AFTER, &seconds.to_string());
        }
        if self.error.kind == ErrorKind::Unauthorized {
            set_header(&mut response, WWW_AUTHENTICATE, "Bearer realm=\"scimgate\"");
        }
        response
    }
}

/// The body of the response to a request that hyper could not parse. `status` is 400, 414 or 431.
pub fn parse_error_body(status: u16) -> String {
    let detail = if status == 400 {
        "The request is not valid HTTP; a URL must have its spaces encoded."
    } else {
        "The URL or the headers are too long; put a long filter in a POST to `.search`."
    };
    // No `ErrorKind` has these statuses without a `scimType`, so one is borrowed and overwritten.
    let mut body = ErrorKind::TooLarge.with_detail(detail).to_json();
    body["status"] = status.to_string().into();
    body.to_string()
}

pub fn json(status: u16, document: &Json) -> Response {
    with_body(status, document.to_string().into())
}

/// A 200 with the resource or list that was read.
pub fn found(result: &CachedResponse) -> Response {
    let mut response = with_body(200, result.body().into());
    set_etag(&mut response, result.version());
    response
}

pub fn not_modified(version: Option<&str>) -> Response {
    let mut response = without_body(304);
    set_etag(&mut response, version);
    response
}

/// The response to a POST, PUT, PATCH or DELETE that succeeded.
pub fn written(written: &Written) -> Response {
    let mut response = match &written.response {
        Some(resource) => with_body(written.status, resource.body().into()),
        None => without_body(written.status),
    };
    set_etag(&mut response, written.version.as_deref());
    if written.response.is_some() {
        set_header(&mut response, LOCATION, &written.location);
    }
    response
}

/// Leaves the header out if `value` is not valid in one.
pub fn set_header(response: &mut Response, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().insert(name, value);
    }
}

fn set_etag(response: &mut Response, version: Option<&str>) {
    if let Some(version) = version {
        set_header(response, ETAG, version);
    }
}

fn with_body(status: u16, body: Body) -> Response {
    let mut response = without_body(status);
    *response.body_mut() = body;
    let content_type = HeaderValue::from_static("application/scim+json");
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

fn without_body(status: u16) -> Response {
    let mut response = Response::default();
    *response.status_mut() =
        StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response
}

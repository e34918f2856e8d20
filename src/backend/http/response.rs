//! A response from the API, with its body decoded and parsed.

use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderName};
use url::Url;

use crate::backend::{Error, ErrorKind};
use crate::drivers::net;
use crate::record::document::Node;
use crate::record::source::http::{Call, ResponseLocation};

/// Caps `Retry-After`, so that one odd header cannot stop a tenant for a day.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(600);
/// How much of a body is searched for signs of HTML.
const SNIFFED_CHARS: usize = 300;

pub const NO_CONTENT: u16 = 204;

pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    /// The URL that was requested last, after any redirects.
    pub url: Url,
    /// The path of the request, with its secrets masked.
    pub shown_path: String,
    pub text: String,
    /// The parsed body or, for SOAP, the envelope's `Body`. The error says why there is none.
    pub body: Result<Node, String>,
    /// The body is a web page, as from a proxy or a sign-in form.
    pub is_html: bool,
}

impl Response {
    /// `text` is the decoded body, or the reason why it could not be read.
    pub fn new(
        call: &Call,
        status: u16,
        headers: HeaderMap,
        url: Url,
        text: Result<String, String>,
    ) -> Self {
        let is_html = text.as_ref().is_ok_and(|text| is_html(text, &headers));
        let body = match &text {
            Ok(_) if is_html => Err("it is an HTML page".to_owned()),
            Ok(text) => parse_body(call, text),
            Err(problem) => Err(problem.clone()),
        };
        Self {
            status,
            headers,
            url,
            shown_path: String::new(),
            text: text.unwrap_or_default(),
            body,
            is_html,
        }
    }

    pub fn header(&self, name: &HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The value in a header or in the body, unless it is missing or empty.
    pub fn value_at(&self, location: &ResponseLocation) -> Option<String> {
        match location {
            ResponseLocation::Header(name) => self
                .header(name)
                .filter(|value| !value.is_empty())
                .map(str::to_owned),
            ResponseLocation::Body(path) => {
                let value = path.value(self.body.as_ref().ok()?)?;
                Some(value.text().into_owned())
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.status == NO_CONTENT
    }

    pub fn retry_after(&self) -> Option<Duration> {
        net::retry_after(&self.headers).map(|delay| delay.min(MAX_RETRY_AFTER))
    }
}

/// The error for a response that does not have the form which the mapping describes.
pub fn invalid_response(request: &str, problem: &str) -> Error {
    let cause = format!("the response to {request} is not usable: {problem}");
    ErrorKind::InvalidResponse.with_cause(cause)
}

fn parse_body(call: &Call, text: &str) -> Result<Node, String> {
    match call.language.parse(text)? {
        Node::Xml(root) if call.format.is_soap() => {
            let envelope = root.child("Envelope");
            let body = envelope.and_then(|envelope| envelope.child("Body"));
            Ok(Node::Xml(body.ok_or("it is not a SOAP envelope")?.clone()))
        }
        node => Ok(node),
    }
}

/// The content type alone does not tell, since PHP labels JSON as HTML by default.
fn is_html(text: &str, headers: &HeaderMap) -> bool {
    const FRAGMENT_STARTS: [&str; 7] = ["<h1", "<head", "<body", "<title", "<p>", "<br", "<div"];

    let text = text.trim_start();
    if !text.starts_with('<') {
        return false;
    }
    let mut start: String = text.chars().take(SNIFFED_CHARS).collect();
    start.make_ascii_lowercase();
    if start.contains("<html") || start.contains("<!doctype html") {
        return true;
    }

    let content_type = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    content_type.is_some_and(|value| value.contains("html"))
        && FRAGMENT_STARTS.iter().any(|tag| start.starts_with(tag))
}

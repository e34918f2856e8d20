//! The parameters of a request to the console, from its form and its URL.

use std::time::Duration;

use axum::extract::Request;
use axum::http::Method;
use axum::http::request::Parts;
use tokio::time::timeout;

use super::page::{Layout, Notice, PageError};

const MAX_FORM_BYTES: usize = 1 << 20;

/// Names and values: first the form's, and then the URL's.
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    /// Reads the request's body. Refuses a form that another site has submitted.
    pub async fn read(
        request: Request,
        body_timeout: Duration,
    ) -> Result<(Parts, Self), PageError> {
        let (head, body) = request.into_parts();

        // This protects the sign-in form too, which has no session and so no CSRF token.
        let origin = head.headers.get("sec-fetch-site");
        if head.method == Method::POST && origin.is_some_and(|origin| origin != "same-origin") {
            return Err(Layout::default().error(403, "The form came from another site."));
        }

        let read_body = axum::body::to_bytes(body, MAX_FORM_BYTES);
        let Ok(form) = timeout(body_timeout, read_body).await else {
            return Err(Layout::default().error(408, "The form took too long to arrive."));
        };
        let Ok(form) = form else {
            return Err(Layout::default().error(413, "The form is too large."));
        };
        let query = head.uri.query().unwrap_or_default();
        let pairs = form_urlencoded::parse(&form)
            .chain(form_urlencoded::parse(query.as_bytes()))
            // Browsers send the line breaks of a text area as CRLF.
            .map(|(name, value)| (name.into_owned(), value.replace("\r\n", "\n")))
            .collect();
        Ok((head, Self(pairs)))
    }

    pub fn find(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(key, _)| key == name)?;
        Some(value)
    }

    /// The value, or an empty string if there is none.
    pub fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }

    /// A link to the same page with one parameter changed. The notice is not carried over.
    pub fn link_with(&self, name: &str, value: &str) -> String {
        let others = self
            .0
            .iter()
            .filter(|(key, value)| key != name && key != Notice::PARAMETER && !value.is_empty());
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(others)
            .append_pair(name, value)
            .finish();
        format!("?{query}")
    }
}

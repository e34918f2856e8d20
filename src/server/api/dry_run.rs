//! Explains a request, for `scimgate explain` and the console.
//!
//! The request goes through the real endpoints as a dry run: reads are made, and writes are only
//! described.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::http::Request;
use axum::http::request::Parts;
use axum::response::Response;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Serialize;
use tokio_util::task::TaskTracker;

use super::body::LazyBody;
use super::endpoints::ScimRequest;
use super::route::{self, Route, Service};
use crate::engine::{Caller, Engine, TermPlan};
use crate::record::ResourceTypeId;
use crate::scim::search::Search;
use crate::scim::{Error, ErrorKind, Json, input};

/// Characters that people type in a URL without encoding them.
const UNENCODED: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'`')
    .add(b'#')
    .add(b'\\')
    .add(b'^')
    .add(b'|');

/// The body is already in memory, so this never elapses.
const BODY_TIMEOUT: Duration = Duration::from_secs(1);

/// The output of `scimgate explain --json`.
#[derive(Debug, Serialize)]
pub struct Explanation {
    /// How each term of the request's filter is evaluated.
    pub filter: Vec<TermPlan>,
    /// The backend calls, in order. Reads were made, and writes were not.
    pub calls: Vec<String>,
    /// The attributes in the request that would not be stored anywhere.
    pub dropped: Vec<String>,
    /// As far as the gateway can tell: the backend may still refuse a write.
    pub status: u16,
    pub detail: Option<String>,
}

/// `target` is a path and a query, with or without the tenant's `/TENANT/scim/v2` in front.
pub async fn explain(
    engine: &Arc<Engine>,
    method: &str,
    target: &str,
    body: Vec<u8>,
) -> Result<Explanation, Error> {
    let head = request_head(method, target)?;
    let path = match route::parse_service(head.uri.path()) {
        Some(Service::Scim { path, .. }) => path,
        _ => head.uri.path(),
    };
    let route = Route::parse(engine.mapping(), path);
    let search = parse_search(route.as_ref(), &head, &body);

    let tasks = TaskTracker::new();
    let caller = Caller::dry_run("explain");
    let mut body = LazyBody::new(body.into(), BODY_TIMEOUT);
    let mut request = ScimRequest::new(&tasks, engine, &caller, path, &head, &mut body);
    let result = request.handle(None).await;

    // Taken before the filter is planned, since planning may call the backend too.
    let calls = caller.recorder.transcript();
    let dropped = caller.recorder.dropped();

    let mut term_plans = Vec::new();
    if result.is_ok()
        && let Some((type_id, search)) = search
        && let Some(filter) = search.filter
    {
        term_plans = engine.plan_terms(&caller, type_id, &filter).await?;
    }

    let (status, detail) = match result {
        Ok(response) if route == Some(Route::Bulk) => bulk_status(response).await,
        Ok(response) => (response.status().as_u16(), None),
        Err(failure) => (failure.status(), Some(failure.error.detail)),
    };
    Ok(Explanation {
        filter: term_plans,
        calls,
        dropped,
        status,
        detail,
    })
}

fn request_head(method: &str, target: &str) -> Result<Parts, Error> {
    let request = Request::builder()
        .method(method.to_ascii_uppercase().as_str())
        .uri(encode_target(target))
        .body(());
    let Ok(request) = request else {
        let detail = "A request is a method and a path, such as `GET /Users`.";
        return Err(ErrorKind::InvalidSyntax.with_detail(detail));
    };
    let (head, ()) = request.into_parts();
    Ok(head)
}

/// Percent-encodes a URL that a person typed. Between unencoded quotes, `+` and `&` are literal.
fn encode_target(target: &str) -> String {
    let mut escaped = String::new();
    let mut is_quoted = false;
    for character in target.trim().trim_start_matches('/').chars() {
        if character == '"' {
            is_quoted = !is_quoted;
        }
        match character {
            '+' if is_quoted => escaped.push_str("%2B"),
            '&' if is_quoted => escaped.push_str("%26"),
            _ => escaped.push(character),
        }
    }
    format!("/{}", utf8_percent_encode(&escaped, UNENCODED))
}

/// The request's search and the resource type that it covers, if it is a valid search.
fn parse_search(
    route: Option<&Route<'_>>,
    head: &Parts,
    body: &[u8],
) -> Option<(Option<ResourceTypeId>, Search)> {
    match route? {
        Route::Collection(type_id) => {
            let query = head.uri.query().unwrap_or_default();
            let search = Search::from_parameters(form_urlencoded::parse(query.as_bytes())).ok()?;
            Some((*type_id, search))
        }
        Route::Search(type_id) => {
            let message = input::parse_json(&String::from_utf8_lossy(body)).ok()?;
            let search = Search::from_message(&message).ok()?;
            Some((*type_id, search))
        }
        _ => None,
    }
}

/// The highest status among a bulk response's failed operations, and their details. The response's
/// own status is always 200.
async fn bulk_status(response: Response) -> (u16, Option<String>) {
    let body = axum::body::to_bytes(response.into_body(), usize::MAX)
        .await
        .unwrap_or_default();
    let body: Json = serde_json::from_slice(&body).unwrap_or_default();
    let operations = body["Operations"].as_array().into_iter().flatten();

    let mut highest = None;
    let mut details = Vec::new();
    for (number, operation) in (1..).zip(operations) {
        if let Some(detail) = operation["response"]["detail"].as_str()
            && let Some(Ok(status)) = operation["status"].as_str().map(str::parse::<u16>)
        {
            highest = highest.max(Some(status));
            details.push(format!("Operation {number}: {detail}"));
        }
    }
    match highest {
        Some(status) => (status, Some(details.join(" "))),
        None => (200, None),
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for term in &self.filter {
            write_term_plan(out, term)?;
        }

        if self.calls.is_empty() {
            writeln!(out, "No backend calls.")?;
        } else {
            writeln!(out, "Backend calls (reads were made, writes were not):")?;
        }
        for (number, call) in (1..).zip(&self.calls) {
            writeln!(out, "{number:>4}. {call}")?;
        }

        if !self.dropped.is_empty() {
            let names = self.dropped.join(", ");
            writeln!(
                out,
                "Left out, since it has no rule or does not fit: {names}"
            )?;
        }

        write!(out, "Status: {}", self.status)?;
        if let Some(detail) = &self.detail {
            write!(out, " {detail}")?;
        }
        Ok(())
    }
}

fn write_term_plan(out: &mut fmt::Formatter<'_>, term: &TermPlan) -> fmt::Result {
    writeln!(out, "{} filter: {}", term.resource_type, term.filter)?;
    match (&term.backend, term.gateway) {
        (Some(condition), false) => writeln!(out, "    pushed down: {condition}"),
        (Some(condition), true) => writeln!(
            out,
            "    narrowed down by the backend, then checked by the gateway: {condition}"
        ),
        (None, true) => writeln!(out, "    not pushed down: the gateway checks each record"),
        (None, false) => writeln!(out, "    always true"),
    }
}

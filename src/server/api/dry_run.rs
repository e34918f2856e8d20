//! A request that takes the usual way, except that its writes are written down and not sent.

use std::sync::Arc;
use std::time::Duration;

use axum::http::Request;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Serialize;

use super::body::Unread;
use super::route::{self, Route, Service};
use crate::engine::{Caller, Engine, TermPlan};
use crate::scim::search::Search;
use crate::scim::{Error, ErrorKind, input};
use crate::server::Tasks;

/// What people leave unencoded in a URL.
const LOOSE: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'`')
    .add(b'#')
    .add(b'\\')
    .add(b'^')
    .add(b'|');

#[derive(Debug, Serialize)]
pub struct Explanation {
    pub filter: Vec<TermPlan>,
    /// In order. Reads were made, and writes were not.
    pub calls: Vec<String>,
    /// Names of the data that would be held nowhere.
    pub dropped: Vec<String>,
    /// As far as the gateway can tell: the backend may still refuse a write.
    pub status: u16,
    pub detail: Option<String>,
}

/// `target` is a path below the tenant's URL, or one with it.
pub async fn explain(
    engine: &Arc<Engine>,
    method: &str,
    target: &str,
    body: Vec<u8>,
) -> Result<Explanation, Error> {
    // Between quotes that were typed as such, `+` and `&` are meant as they stand.
    let literal = |(at, piece): (usize, &str)| {
        if at % 2 == 1 {
            piece.replace('+', "%2B").replace('&', "%26")
        } else {
            piece.to_owned()
        }
    };
    let target = Vec::from_iter(
        target
            .trim()
            .trim_start_matches('/')
            .split('"')
            .enumerate()
            .map(literal),
    )
    .join("\"");
    let uri = format!("/{}", utf8_percent_encode(&target, LOOSE));
    let request = Request::builder()
        .method(method.to_ascii_uppercase().as_str())
        .uri(uri)
        .body(());
    let (head, ()) = request
        .map_err(|_| {
            ErrorKind::InvalidSyntax
                .with_detail("A request is a method and a path, such as `GET /Users`.")
        })?
        .into_parts();
    let path = match route::split(head.uri.path()) {
        Some((_, Service::Scim(path))) => path,
        _ => head.uri.path(),
    };
    let search = match Route::of(engine.mapping(), path) {
        Some(Route::Collection(type_id)) => Search::from_parameters(form_urlencoded::parse(
            head.uri.query().unwrap_or_default().as_bytes(),
        ))
        .ok()
        .map(|it| (type_id, it)),
        Some(Route::Search(type_id)) => input::parse_json(&String::from_utf8_lossy(&body))
            .and_then(|it| Search::from_message(&it))
            .ok()
            .map(|it| (type_id, it)),
        _ => None,
    };
    let caller = Caller::dry_run("explain");
    let mut body = Unread::new(body.into(), Duration::from_secs(1));
    let outcome = super::endpoints::exchange(
        &Tasks::default(),
        engine,
        &caller,
        None,
        path,
        &head,
        &mut body,
    )
    .await;
    let (calls, dropped) = (caller.recorder.transcript(), caller.recorder.dropped());
    let filter = match (
        outcome.is_ok(),
        search.and_then(|(type_id, search)| Some((type_id, search.filter?))),
    ) {
        (true, Some((type_id, filter))) => engine.plan_terms(&caller, type_id, &filter).await?,
        _ => Vec::new(),
    };
    let (status, detail) = match outcome {
        Ok(response) if Route::of(engine.mapping(), path) == Some(Route::Bulk) => {
            worst_operation(response).await
        }
        Ok(response) => (response.status().as_u16(), None),
        Err(refusal) => (
            refusal.error().kind.status(),
            Some(refusal.error().detail.clone()),
        ),
    };
    Ok(Explanation {
        filter,
        calls,
        dropped,
        status,
        detail,
    })
}

/// A bulk request answers 200 whatever becomes of its operations.
async fn worst_operation(response: axum::response::Response) -> (u16, Option<String>) {
    let body = axum::body::to_bytes(response.into_body(), usize::MAX)
        .await
        .unwrap_or_default();
    let body: crate::scim::Json = serde_json::from_slice(&body).unwrap_or_default();
    let refusals = (1..)
        .zip(body["Operations"].as_array().into_iter().flatten())
        .filter_map(|(number, operation)| {
            let detail = format!(
                "Operation {number}: {}",
                operation["response"]["detail"].as_str()?
            );
            Some((operation["status"].as_str()?.parse::<u16>().ok()?, detail))
        });
    let (statuses, details): (Vec<_>, Vec<_>) = refusals.unzip();
    statuses
        .into_iter()
        .max()
        .map_or((200, None), |worst| (worst, Some(details.join(" "))))
}

impl std::fmt::Display for Explanation {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for TermPlan {
            resource_type,
            filter,
            backend,
            gateway,
        } in &self.filter
        {
            writeln!(out, "{resource_type} filter: {filter}")?;
            match (backend, gateway) {
                (Some(condition), false) => writeln!(out, "    pushed down: {condition}")?,
                (Some(condition), true) => writeln!(
                    out,
                    "    narrowed down by the backend, then checked by the gateway: {condition}"
                )?,
                (None, true) => {
                    writeln!(out, "    not pushed down: the gateway checks each record")?
                }
                (None, false) => writeln!(out, "    always true")?,
            }
        }
        writeln!(
            out,
            "{}",
            if self.calls.is_empty() {
                "No backend calls."
            } else {
                "Backend calls (reads were made, writes were not):"
            }
        )?;
        (1..)
            .zip(&self.calls)
            .try_for_each(|(number, call)| writeln!(out, "{number:>4}. {call}"))?;
        if !self.dropped.is_empty() {
            writeln!(
                out,
                "Dropped, since no rule takes it: {}",
                self.dropped.join(", ")
            )?;
        }
        write!(out, "Status: {}", self.status)?;
        self.detail
            .iter()
            .try_for_each(|detail| write!(out, " {detail}"))
    }
}

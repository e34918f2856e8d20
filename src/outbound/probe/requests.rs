//! The steps that checks are built from: each sends a request, and fails the check if the response is wrong.

use std::time::Duration;

use super::report::Exchange;
use super::{PendingCreate, Probe, Step, TestResource, ensure, eq_filter, fail, skip};
use crate::drivers::net;
use crate::outbound::client::{Request, Response, resource_id, resource_path};
use crate::outbound::untyped;
use crate::scim::{Json, input};

const ERROR_URN: &str = "urn:ietf:params:scim:api:messages:2.0:Error";

const RATE_LIMIT_RETRIES: usize = 3;
/// Used if a 429 has no `Retry-After`.
const DEFAULT_RATE_LIMIT_DELAY: Duration = Duration::from_secs(2);
const MAX_RATE_LIMIT_DELAY: Duration = Duration::from_secs(60);

impl Probe {
    /// Sends a request and records the exchange for the report. Any status is accepted.
    pub(super) async fn send(&mut self, request: Request) -> Step<Response> {
        let result = self.send_within_rate_limit(&request).await;

        let summary = match &result {
            Ok(response) => format!("{} {}", response.status, response.text()),
            Err(reason) => format!("none: {reason}"),
        };
        let summary = self.client.redact(&summary).await;
        self.exchanges.push(Exchange::new(&request, &summary));

        result.or_else(|reason| fail(format!("no answer: {reason}")))
    }

    async fn send_within_rate_limit(&self, request: &Request) -> Result<Response, String> {
        for _ in 0..RATE_LIMIT_RETRIES {
            let response = self.client.send(request).await?;
            if response.status != 429 {
                return Ok(response);
            }
            let delay = net::retry_after(&response.headers).unwrap_or(DEFAULT_RATE_LIMIT_DELAY);
            tokio::time::sleep(delay.min(MAX_RATE_LIMIT_DELAY)).await;
        }
        self.client.send(request).await
    }

    /// Sends a request that must get one of `statuses`.
    pub(super) async fn expect(&mut self, request: Request, statuses: &[u16]) -> Step<Response> {
        let response = self.send(request).await?;
        ensure_status(&response, statuses)?;
        Ok(response)
    }

    /// Sends a create, whose `name_attribute` can find the resource again. Any status is accepted.
    ///
    /// A resource in the response is tracked for cleanup even if the server should have refused to create it.
    pub(super) async fn post(
        &mut self,
        endpoint: &str,
        name_attribute: &str,
        body: &Json,
    ) -> Step<(Response, Option<TestResource>)> {
        let name = untyped::text(body, name_attribute).unwrap_or_default();
        self.pending_creates.push(PendingCreate {
            endpoint: endpoint.to_owned(),
            filter: eq_filter(name_attribute, &name),
        });

        let response = self.send(Request::post(endpoint, body.clone())).await?;
        let id = self.track_if_ours(endpoint, &response.body);
        let was_refused = (400..500).contains(&response.status);
        if id.is_some() || was_refused {
            self.pending_creates.pop();
        }

        let resource = id.map(|id| TestResource {
            path: resource_path(endpoint, &id),
            id,
            sent: body.clone(),
        });
        Ok((response, resource))
    }

    /// Sends a create that must succeed.
    pub(super) async fn create(
        &mut self,
        endpoint: &str,
        name_attribute: &str,
        body: &Json,
    ) -> Step<(Response, TestResource)> {
        let (response, resource) = self.post(endpoint, name_attribute, body).await?;
        ensure_status(&response, &[201])?;
        match resource {
            Some(resource) => Ok((response, resource)),
            None => fail("the answer is not the new resource with an `id`"),
        }
    }

    /// Tracks a resource for cleanup and returns its id, but only if its name has this run's tag.
    pub(super) fn track_if_ours(&mut self, endpoint: &str, resource: &Json) -> Option<String> {
        let is_ours = ["userName", "displayName"]
            .into_iter()
            .filter_map(|attribute| untyped::text(resource, attribute))
            .any(|name| name.to_lowercase().contains(&self.tag));
        if !is_ours {
            return None;
        }

        let id = resource_id(resource)?;
        let path = resource_path(endpoint, &id);
        if !self.created_paths.contains(&path) {
            self.created_paths.push(path);
        }
        Some(id)
    }

    pub(super) async fn read(&mut self, resource: &TestResource) -> Step<Json> {
        let response = self.expect(Request::get(&resource.path), &[200]).await?;
        Ok(response.body)
    }

    pub(super) async fn patch(&mut self, resource: &TestResource, operation: Json) -> Step {
        if self.is_excused_from("patch") {
            return skip("the server does not advertise PATCH");
        }
        self.expect(Request::patch(&resource.path, vec![operation]), &[200, 204])
            .await?;
        Ok(())
    }

    /// Deletes a resource, which must then be gone.
    pub(super) async fn delete(&mut self, resource: &TestResource) -> Step {
        self.expect(Request::delete(&resource.path), &[204]).await?;
        self.expect(Request::get(&resource.path), &[404]).await?;
        self.created_paths.retain(|path| *path != resource.path);
        Ok(())
    }

    /// Reads a resource, which must have these values by path. Null means that it must have none.
    pub(super) async fn expect_values(
        &mut self,
        resource: &TestResource,
        values: &[(&str, Json)],
    ) -> Step {
        let body = self.read(resource).await?;

        let mut differences = Vec::new();
        for (path, expected) in values {
            let actual = untyped::get(&body, path).unwrap_or(&Json::Null);
            if !includes(actual, expected) {
                differences.push(format!("`{path}` reads back as {actual}, not {expected}"));
            }
        }
        ensure(differences.is_empty(), differences.join("; "))
    }

    /// Sends a search that must find exactly this resource, or nothing for `None`.
    pub(super) async fn expect_match(
        &mut self,
        search: Request,
        resource: Option<&TestResource>,
    ) -> Step<Response> {
        if self.is_excused_from("filter") {
            return skip("the server does not advertise filters");
        }
        let response = self.expect(search, &[200]).await?;

        let found = Vec::from_iter(response.resources().iter().filter_map(resource_id));
        let expected = Vec::from_iter(resource.map(|resource| resource.id.clone()));
        if found != expected {
            let count = found.len();
            return fail(format!(
                "it found {count} resources, and should find just {expected:?}"
            ));
        }

        let total = untyped::get(&response.body, "totalResults").and_then(Json::as_u64);
        if total != Some(expected.len() as u64) {
            return fail(format!(
                "`totalResults` is not the number {}",
                expected.len()
            ));
        }
        Ok(response)
    }
}

pub(super) fn ensure_status(response: &Response, statuses: &[u16]) -> Step {
    if statuses.contains(&response.status) {
        return Ok(());
    }
    let expected = Vec::from_iter(statuses.iter().map(u16::to_string)).join(" or ");
    fail(format!("the status is {}, not {expected}", response.status))
}

/// The body must be an Error message (RFC 7644 §3.12) that repeats the response's status.
pub(super) fn ensure_error_message(response: &Response) -> Step {
    let has_urn = untyped::list(&response.body, "schemas")
        .iter()
        .any(|urn| urn == ERROR_URN);
    let has_status = untyped::text(&response.body, "status") == Some(response.status.to_string());
    ensure(
        has_urn && has_status,
        "the body is not an Error message with this `status`",
    )
}

/// Whether `actual` has everything in `expected`. A server may add members and elements of its own.
fn includes(actual: &Json, expected: &Json) -> bool {
    match expected {
        Json::Object(members) => members.iter().all(|(name, expected)| {
            let member = actual
                .as_object()
                .and_then(|object| input::member(object, name));
            includes(member.unwrap_or(&Json::Null), expected)
        }),
        Json::Array(elements) => elements.iter().all(|expected| {
            let mut candidates = actual.as_array().into_iter().flatten();
            candidates.any(|candidate| includes(candidate, expected))
        }),
        Json::Null => input::is_blank(actual),
        scalar => actual == scalar,
    }
}

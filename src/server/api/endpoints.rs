//! The SCIM endpoints. Each turns a request into one call of the tenant's engine.

use std::sync::Arc;
use std::time::Instant;

use axum::http::Method;
use axum::http::header::{HeaderName, IF_MATCH, IF_NONE_MATCH, LOCATION};
use axum::http::request::Parts;
use axum::response::Response;
use serde_json::Map;
use tokio::task::JoinError;
use tokio_util::task::TaskTracker;

use super::body::LazyBody;
use super::response::{self, ApiError};
use super::route::{Discovery, Route};
use super::{Api, RequestInfo, discovery};
use crate::auth::Subject;
use crate::engine::{Caller, Engine, Read, VIA, Write};
use crate::record::ResourceTypeId;
use crate::scim::projection::Selection;
use crate::scim::search::Search;
use crate::scim::version::{EntityTags, Precondition};
use crate::scim::{Error, ErrorKind, Json, bulk};
use crate::tenant::{AttributeIndex, SelfService};

/// Authenticates a request, handles it, and records its metrics. `path` is the part of the URL
/// below `/TENANT/scim/v2`.
pub async fn serve(
    api: &Api,
    info: &RequestInfo,
    tenant_name: &str,
    path: &str,
    head: &Parts,
    body: &mut LazyBody,
) -> Result<Response, ApiError> {
    let start = Instant::now();
    let (tenant, principal) = api.authenticate(info, tenant_name, &head.headers).await?;
    let engine = &tenant.engine;
    let caller = info.caller(Some(&principal));

    let mut request = ScimRequest::new(&api.tasks, engine, &caller, path, head, body);
    let result = request.handle(principal.me.as_ref()).await;

    if let Some(trace) = &info.recorder.trace {
        trace.set_operation(request.action(), engine.tenant());
    }
    let metrics = engine.metrics();
    if head.method.is_safe() || path.ends_with(".search") {
        metrics.observe_read(start.elapsed());
    } else {
        metrics.observe_write(start.elapsed());
    }
    metrics.count_request(match &result {
        Ok(response) => response.status().as_u16(),
        Err(error) => error.status(),
    });
    // This comes last, so that the metrics and the log tell an outage from the rate limit.
    result.map_err(|mut failure| {
        failure.error = engine.limits().compat.adapt_retry(failure.error);
        failure
    })
}

/// An authenticated request to one tenant.
pub struct ScimRequest<'a> {
    tasks: &'a TaskTracker,
    engine: &'a Arc<Engine>,
    caller: &'a Caller,
    path: &'a str,
    head: &'a Parts,
    body: &'a mut LazyBody,
    /// The engine logs the requests that reach it. One that fails earlier is logged here.
    has_reached_engine: bool,
}

impl<'a> ScimRequest<'a> {
    pub fn new(
        tasks: &'a TaskTracker,
        engine: &'a Arc<Engine>,
        caller: &'a Caller,
        path: &'a str,
        head: &'a Parts,
        body: &'a mut LazyBody,
    ) -> Self {
        Self {
            tasks,
            engine,
            caller,
            path,
            head,
            body,
            has_reached_engine: false,
        }
    }

    /// `end_user` is set if the token belongs to one user, and not to a provisioning client.
    pub async fn handle(&mut self, end_user: Option<&Subject>) -> Result<Response, ApiError> {
        let result = match self.route() {
            // The most common request skips `dispatch`, whose future is large and must be boxed.
            Some(Route::Resource(type_id, id))
                if self.head.method == Method::GET && end_user.is_none() =>
            {
                self.get(type_id, &id).await
            }
            route => Box::pin(self.dispatch(route, end_user)).await,
        };

        if let Err(ApiError { error, .. }) = &result
            && !self.has_reached_engine
        {
            self.engine
                .record_refusal(self.caller, self.action(), error);
        }
        result
    }

    async fn dispatch(
        &mut self,
        route: Option<Route<'_>>,
        end_user: Option<&Subject>,
    ) -> Result<Response, ApiError> {
        if end_user.is_some() && route != Some(Route::Me) {
            let detail = "A user's own token reaches `/Me` and nothing else.";
            return Err(ErrorKind::Forbidden.with_detail(detail).into());
        }
        let Some(route) = route else {
            let detail = "There is no such endpoint.";
            return Err(ErrorKind::NotFound.with_detail(detail).into());
        };
        let method = match &self.head.method {
            &Method::HEAD => &Method::GET,
            method => method,
        };

        match (route, method) {
            (Route::Resource(type_id, id), &Method::GET) => self.get(type_id, &id).await,
            (Route::Resource(type_id, id), &Method::PUT | &Method::PATCH | &Method::DELETE) => {
                self.write(type_id, &id, None).await
            }
            (Route::Collection(Some(type_id)), &Method::POST) => {
                self.write(type_id, "", None).await
            }
            (Route::Collection(type_id), &Method::GET) => {
                let search = Search::from_parameters(self.query_parameters())?;
                self.search(type_id, search).await
            }
            (Route::Search(type_id), &Method::POST) => {
                let search = Search::from_message(&self.json_body().await?)?;
                self.search(type_id, search).await
            }
            (Route::Bulk, &Method::POST) => self.bulk().await,
            (Route::Me, _) => self.me(end_user, method).await,
            (Route::Discovery(endpoint), &Method::GET) => self.discover(&endpoint).await,
            (route, _) => Err(ApiError::method_not_allowed(route.allowed_methods())),
        }
    }

    /// GET of one resource.
    async fn get(&mut self, type_id: ResourceTypeId, id: &str) -> Result<Response, ApiError> {
        let read = Read::One {
            type_id,
            id: id.to_owned(),
            selection: self.selection()?,
        };
        self.has_reached_engine = true;
        let resource = self.engine.read_cached(self.caller, &read).await?;

        // On a read, a matching `If-None-Match` means 304 rather than 412, so it is checked apart.
        let version = resource.version();
        let mut precondition = self.precondition();
        let if_none_match = precondition.if_none_match.take();
        precondition.check(version)?;
        if if_none_match.is_some_and(|tags| tags.matches(version)) {
            return Ok(response::not_modified(version));
        }
        Ok(response::found(&resource))
    }

    /// A list or a search, of one resource type or with `None` of all.
    async fn search(
        &mut self,
        type_id: Option<ResourceTypeId>,
        search: Search,
    ) -> Result<Response, ApiError> {
        let read = Read::Many { type_id, search };
        self.has_reached_engine = true;
        let list = self.engine.read_cached(self.caller, &read).await?;
        Ok(response::found(&list))
    }

    /// POST, PUT, PATCH or DELETE of one resource. `id` is empty for a POST. If `writable` is set,
    /// only those attributes may change.
    async fn write(
        &mut self,
        type_id: ResourceTypeId,
        id: &str,
        writable: Option<Vec<AttributeIndex>>,
    ) -> Result<Response, ApiError> {
        self.engine.check_rate_limit().await?;

        let method = match self.head.method {
            Method::POST => bulk::Method::Post,
            Method::PUT => bulk::Method::Put,
            Method::PATCH => bulk::Method::Patch,
            _ => bulk::Method::Delete,
        };
        // The engine refuses a read-only caller whatever the body says, so that is not read.
        let body = if method == bulk::Method::Delete || !self.caller.may_write {
            Map::new()
        } else {
            self.json_body().await?
        };
        let write = Write {
            precondition: self.precondition(),
            selection: Some(self.selection()?),
            allowed_attributes: writable,
            via: self.via_header().to_owned(),
            ..Write::new(method, type_id, id, body)
        };

        // In a task of its own, so that a client that disconnects cannot cancel it halfway.
        let engine = Arc::clone(self.engine);
        let caller = self.caller.clone();
        self.has_reached_engine = true;
        let task = self
            .tasks
            .spawn(async move { engine.write(&caller, &write).await });
        let written = task.await.map_err(task_failed)??;
        Ok(response::written(&written))
    }

    async fn bulk(&mut self) -> Result<Response, ApiError> {
        self.engine.check_rate_limit().await?;
        let body = self.json_body().await?;

        // In a task of its own, like any write.
        let engine = Arc::clone(self.engine);
        let caller = self.caller.clone();
        self.has_reached_engine = true;
        let task = self
            .tasks
            .spawn(async move { engine.bulk(&caller, &body).await });
        let results = task.await.map_err(task_failed)??;
        Ok(response::json(200, &results))
    }

    /// `/Me`, an alias for the user that the token names (RFC 7644 §3.11).
    async fn me(
        &mut self,
        end_user: Option<&Subject>,
        method: &Method,
    ) -> Result<Response, ApiError> {
        let Some((settings, subject)) = end_user else {
            let detail = "`/Me` is for tokens that name a user, and this one does not.";
            return Err(ErrorKind::NotImplemented.with_detail(detail).into());
        };
        if ![Method::GET, Method::PUT, Method::PATCH].contains(method) {
            let detail = "Users may read and change their own account, and no more.";
            return Err(ErrorKind::Forbidden.with_detail(detail).into());
        }
        let engine = self.engine;
        let Ok(user) = SelfService::new(engine.mapping(), settings, subject) else {
            let detail = "This tenant's `me` settings do not fit its mapping.";
            return Err(ErrorKind::UNAVAILABLE.with_detail(detail).into());
        };

        // Finding the user is a backend request of its own, so it counts against the rate limit.
        engine.check_rate_limit().await?;
        let type_id = user.type_id;
        let Some(id) = engine.identify(self.caller, type_id, user.filter).await? else {
            let detail = "The token does not name exactly one active user.";
            return Err(ErrorKind::NotFound.with_detail(detail).into());
        };

        let mut response = if method == Method::GET {
            self.get(type_id, &id).await?
        } else {
            self.write(type_id, &id, Some(user.writable)).await?
        };
        let location = engine.mapping().location(engine.base_url(), type_id, &id);
        response::set_header(&mut response, LOCATION, &location);
        Ok(response)
    }

    async fn discover(&mut self, endpoint: &Discovery<'_>) -> Result<Response, ApiError> {
        self.engine.check_rate_limit().await?;

        // RFC 7644 §4: a filter is refused, so that the whole list is not mistaken for its matches.
        let has_filter = self
            .query_parameters()
            .any(|(name, _)| name.eq_ignore_ascii_case("filter"));
        if has_filter {
            let detail = "Discovery endpoints take no filter.";
            return Err(ErrorKind::Forbidden.with_detail(detail).into());
        }

        let document = discovery::document(self.engine, endpoint)?;
        Ok(response::json(200, &document))
    }

    fn route(&self) -> Option<Route<'a>> {
        Route::parse(self.engine.mapping(), self.path)
    }

    /// The request's name in the provisioning log and in traces.
    fn action(&self) -> &'static str {
        match (self.route(), &self.head.method) {
            (Some(Route::Bulk), _) => "bulk",
            (Some(Route::Search(_)), _) | (Some(Route::Collection(_)), &Method::GET) => "find",
            (Some(Route::Collection(_)), &Method::POST) => "create",
            (_, &Method::GET) => "get",
            (_, &Method::PUT) => "replace",
            (_, &Method::PATCH) => "patch",
            (_, &Method::DELETE) => "delete",
            _ => "other",
        }
    }

    async fn json_body(&mut self) -> Result<Map<String, Json>, Error> {
        let limit = self.engine.limits().body_size;
        self.body.json(&self.head.headers, limit).await
    }

    fn query_parameters(&self) -> form_urlencoded::Parse<'_> {
        form_urlencoded::parse(self.head.uri.query().unwrap_or_default().as_bytes())
    }

    /// The `attributes` and `excludedAttributes` parameters.
    fn selection(&self) -> Result<Selection, Error> {
        let parameters = self
            .query_parameters()
            .filter(|(name, _)| name.to_ascii_lowercase().ends_with("attributes"));
        Ok(Search::from_parameters(parameters)?.selection)
    }

    fn precondition(&self) -> Precondition {
        Precondition {
            if_match: self.entity_tags(IF_MATCH),
            if_none_match: self.entity_tags(IF_NONE_MATCH),
        }
    }

    /// The tags in all headers of this name, or `None` if there is no such header.
    fn entity_tags(&self, name: HeaderName) -> Option<EntityTags> {
        let headers = self.head.headers.get_all(name).iter();
        let lists: Vec<_> = headers
            .map(|list| String::from_utf8_lossy(list.as_bytes()))
            .collect();
        if lists.is_empty() {
            return None;
        }
        Some(EntityTags::new(&lists.join(",")))
    }

    /// The gateways that this write has passed through, by which the engine detects a loop.
    fn via_header(&self) -> &str {
        let header = self.head.headers.get(VIA);
        header.and_then(|via| via.to_str().ok()).unwrap_or_default()
    }
}

fn task_failed(_: JoinError) -> Error {
    ErrorKind::Internal.with_detail("The request failed unexpectedly.")
}

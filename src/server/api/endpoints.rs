//! From a route and a method to an operation of the directory.

use std::sync::Arc;

use axum::http::Method;
use axum::http::header::{HeaderName, IF_MATCH, IF_NONE_MATCH, LOCATION};
use axum::http::request::Parts;
use axum::response::Response;
use serde_json::Map;

use super::body::Unread;
use super::response::{self, Refusal};
use super::route::Route;
use super::{Api, Arrival, discovery};
use crate::auth::Subject;
use crate::engine::{Caller, Engine, Read, Write};
use crate::record::ResourceTypeId;
use crate::scim::projection::Selection;
use crate::scim::search::Search;
use crate::scim::version::{Precondition, Tags};
use crate::scim::{Error, ErrorKind, Json, bulk};
use crate::server::Tasks;
use crate::tenant::{AttributeIndex, SelfService};

/// A request that has been admitted.
struct Exchange<'a> {
    tasks: &'a Tasks,
    engine: &'a Arc<Engine>,
    caller: &'a Caller,
    head: &'a Parts,
    body: &'a mut Unread,
    /// Once the directory has the request, it does the logging.
    is_handed_over: bool,
}

pub async fn serve(
    api: &Api,
    arrival: &Arrival,
    tenant: &str,
    path: &str,
    head: &Parts,
    body: &mut Unread,
) -> Result<Response, Refusal> {
    let start = std::time::Instant::now();
    let (tenant, principal) = api.admit(arrival, tenant, &head.headers).await?;
    let (engine, caller) = (&tenant.engine, &arrival.caller(Some(&principal)));
    let outcome = exchange(
        &api.tasks,
        engine,
        caller,
        principal.me.as_ref(),
        path,
        head,
        body,
    )
    .await;
    if let Some(trace) = &arrival.watch.trace {
        trace.set_operation(
            action(Route::of(engine.mapping(), path), &head.method),
            engine.tenant(),
        );
    }
    if head.method.is_safe() || path.ends_with(".search") {
        engine.metrics().observe_read(start.elapsed());
    } else {
        engine.metrics().observe_write(start.elapsed());
    }
    engine.metrics().count_request(
        outcome
            .as_ref()
            .map_or_else(|it| it.error().kind.status(), |it| it.status().as_u16()),
    );
    outcome
}

/// `me` is for a user's own token.
pub async fn exchange(
    tasks: &Tasks,
    engine: &Arc<Engine>,
    caller: &Caller,
    me: Option<&Subject>,
    path: &str,
    head: &Parts,
    body: &mut Unread,
) -> Result<Response, Refusal> {
    let mut exchange = Exchange {
        tasks,
        engine,
        caller,
        head,
        body,
        is_handed_over: false,
    };
    let route = Route::of(engine.mapping(), path);
    let outcome = match (route, &head.method) {
        // The common case, kept apart from the weight of the others.
        (Some(Route::Resource(type_id, id)), &Method::GET) if me.is_none() => {
            exchange.get(type_id, &id).await
        }
        (route, _) => Box::pin(exchange.dispatch(route, me)).await,
    };
    if let (Err(refusal), false) = (&outcome, exchange.is_handed_over) {
        engine.record_refusal(
            caller,
            action(Route::of(engine.mapping(), path), &head.method),
            refusal.error(),
        );
    }
    outcome
}

/// The log's name for what was tried.
fn action(route: Option<Route<'_>>, method: &Method) -> &'static str {
    match (route, method) {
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

impl Exchange<'_> {
    async fn dispatch(
        &mut self,
        route: Option<Route<'_>>,
        me: Option<&Subject>,
    ) -> Result<Response, Refusal> {
        let method = if self.head.method == Method::HEAD {
            &Method::GET
        } else {
            &self.head.method
        };
        if me.is_some() && route != Some(Route::Me) {
            return Err(ErrorKind::Forbidden
                .with_detail("A user's own token reaches `/Me` and nothing else.")
                .into());
        }
        match (
            route.ok_or_else(|| ErrorKind::NotFound.with_detail("There is no such endpoint."))?,
            method,
        ) {
            (Route::Resource(type_id, id), &Method::GET) => self.get(type_id, &id).await,
            (Route::Resource(type_id, id), &Method::PUT | &Method::PATCH | &Method::DELETE) => {
                self.write(type_id, &id, None).await
            }
            (Route::Collection(Some(type_id)), &Method::POST) => {
                self.write(type_id, "", None).await
            }
            (Route::Collection(type_id), &Method::GET) => {
                self.read(Read::Many {
                    type_id,
                    search: Search::from_parameters(self.parameters())?,
                })
                .await
            }
            (Route::Search(type_id), &Method::POST) => {
                let search = Search::from_message(&self.json().await?)?;
                self.read(Read::Many { type_id, search }).await
            }
            (Route::Bulk, &Method::POST) => self.bulk().await,
            (Route::Me, _) => self.me(me, method).await,
            (Route::Discovery(route), &Method::GET) => {
                self.engine.admit().await?;
                // RFC 7644 §4: so that a client cannot take the whole list for the matches.
                if self
                    .parameters()
                    .any(|(name, _)| name.eq_ignore_ascii_case("filter"))
                {
                    return Err(ErrorKind::Forbidden
                        .with_detail("Discovery endpoints take no filter.")
                        .into());
                }
                Ok(response::json(
                    200,
                    &discovery::document(self.engine, &route)?,
                ))
            }
            (route, _) => Err(Refusal::of_method(route.methods())),
        }
    }

    async fn get(&mut self, type_id: ResourceTypeId, id: &str) -> Result<Response, Refusal> {
        self.read(Read::One {
            type_id,
            id: id.to_owned(),
            selection: self.selection()?,
        })
        .await
    }

    async fn read(&mut self, read: Read) -> Result<Response, Refusal> {
        self.is_handed_over = true;
        let answer = self.engine.read_cached(self.caller, &read).await?;
        let Precondition {
            if_match,
            if_none_match,
        } = if matches!(read, Read::One { .. }) {
            self.precondition()
        } else {
            Precondition::default()
        };
        Precondition {
            if_match,
            if_none_match: None,
        }
        .check(answer.version())?;
        Ok(response::answer(
            &answer,
            if_none_match.is_some_and(|tags| tags.include(answer.version())),
        ))
    }

    async fn write(
        &mut self,
        type_id: ResourceTypeId,
        id: &str,
        only: Option<Vec<AttributeIndex>>,
    ) -> Result<Response, Refusal> {
        self.engine.admit().await?;
        let method = match self.head.method {
            Method::POST => bulk::Method::Post,
            Method::PUT => bulk::Method::Put,
            Method::PATCH => bulk::Method::Patch,
            _ => bulk::Method::Delete,
        };
        let body = if method == bulk::Method::Delete || !self.caller.may_write {
            Map::new()
        } else {
            self.json().await?
        };
        let write = Write {
            precondition: self.precondition(),
            selection: Some(self.selection()?),
            only,
            via: self
                .head
                .headers
                .get(crate::engine::VIA)
                .and_then(|via| via.to_str().ok())
                .unwrap_or_default()
                .to_owned(),
            ..Write::new(method, type_id, id, body)
        };
        let (engine, caller) = self.hand_over();
        Ok(response::written(
            &self
                .to_the_end(async move { engine.write(&caller, &write).await })
                .await?,
        ))
    }

    async fn bulk(&mut self) -> Result<Response, Refusal> {
        self.engine.admit().await?;
        let body = self.json().await?;
        let (engine, caller) = self.hand_over();
        Ok(response::json(
            200,
            &self
                .to_the_end(async move { engine.bulk(&caller, &body).await })
                .await?,
        ))
    }

    async fn me(&mut self, me: Option<&Subject>, method: &Method) -> Result<Response, Refusal> {
        let (me, subject) = me.ok_or_else(|| {
            ErrorKind::NotImplemented
                .with_detail("`/Me` is for tokens that name a user, and this one does not.")
        })?;
        if ![Method::GET, Method::PUT, Method::PATCH].contains(method) {
            return Err(ErrorKind::Forbidden
                .with_detail("Users may read and change their own account, and no more.")
                .into());
        }
        let bound = SelfService::new(self.engine.mapping(), me, subject);
        let SelfService {
            type_id,
            filter,
            writable,
        } = bound.map_err(|_| {
            ErrorKind::UNAVAILABLE
                .with_detail("This tenant's `me` settings do not fit its mapping.")
        })?;
        // Finding the user is a request to the backend of its own.
        self.engine.admit().await?;
        let id = self.engine.identify(self.caller, type_id, filter).await?;
        let id = id.ok_or_else(|| {
            ErrorKind::NotFound.with_detail("The token does not name exactly one active user.")
        })?;
        let mut response = if method == Method::GET {
            self.get(type_id, &id).await?
        } else {
            self.write(type_id, &id, Some(writable)).await?
        };
        response::set(
            &mut response,
            LOCATION,
            Some(
                &self
                    .engine
                    .mapping()
                    .location(self.engine.base_url(), type_id, &id),
            ),
        );
        Ok(response)
    }

    fn hand_over(&mut self) -> (Arc<Engine>, Caller) {
        self.is_handed_over = true;
        (Arc::clone(self.engine), self.caller.clone())
    }

    /// A client that hangs up does not abandon a write halfway.
    fn to_the_end<T: Send + 'static>(
        &self,
        write: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> impl Future<Output = Result<T, Error>> {
        let task = self.tasks.spawn(write);
        async {
            task.await.unwrap_or_else(|_| {
                Err(ErrorKind::Internal.with_detail("The request failed unexpectedly."))
            })
        }
    }

    async fn json(&mut self) -> Result<Map<String, Json>, Error> {
        self.body
            .json(&self.head.headers, self.engine.limits().body_size)
            .await
    }

    fn parameters(&self) -> form_urlencoded::Parse<'_> {
        form_urlencoded::parse(self.head.uri.query().unwrap_or_default().as_bytes())
    }

    fn selection(&self) -> Result<Selection, Error> {
        let selecting = self
            .parameters()
            .filter(|(name, _)| name.to_ascii_lowercase().ends_with("attributes"));
        Search::from_parameters(selecting).map(|search| search.selection)
    }

    fn precondition(&self) -> Precondition {
        let tags = |name: HeaderName| {
            let lists: Vec<_> = self
                .head
                .headers
                .get_all(name)
                .iter()
                .map(|list| String::from_utf8_lossy(list.as_bytes()))
                .collect();
            (!lists.is_empty()).then(|| Tags::new(&lists.join(",")))
        };
        Precondition {
            if_match: tags(IF_MATCH),
            if_none_match: tags(IF_NONE_MATCH),
        }
    }
}

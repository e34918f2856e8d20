//! SCIM over HTTP. Every request takes one way: `admission`, `route`, the tenant's directory, `response`.

mod admission;
mod body;
mod discovery;
mod dry_run;
mod endpoints;
mod oauth;
mod response;
mod route;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::HeaderValue;
use axum::response::Response;

use crate::auth::Throttle;
use crate::scim::ErrorKind;
use crate::server::{Peer, REQUEST_ID, Tasks};
use crate::telemetry::CallRecorder;
use crate::telemetry::trace::Trace;
use crate::tenant::{Network, Registry};
pub use dry_run::explain;
pub use response::error_body;

/// Shown each request that was served, with its status and the backend calls that it became.
pub type RequestObserver = Box<dyn Fn(&str, u16, &CallRecorder) + Send + Sync>;

pub struct Api {
    pub registry: Arc<Registry>,
    /// Whose `X-Forwarded-For` is believed.
    pub proxies: Vec<Network>,
    /// For a request's body.
    pub client_timeout: std::time::Duration,
    pub tasks: Tasks,
    pub throttle: Throttle,
    pub observer: Option<RequestObserver>,
}

/// What is known of a request before its tenant is.
struct Arrival {
    request_id: String,
    address: IpAddr,
    watch: Arc<CallRecorder>,
}

pub fn router(api: Api) -> Router {
    // One handler, since paths match in any letter case and resource types differ by tenant.
    Router::new().fallback(serve).with_state(Arc::new(api))
}

async fn serve(State(api): State<Arc<Api>>, request: Request) -> Response {
    let peer = request
        .extensions()
        .get::<Peer>()
        .map_or(SocketAddr::from(([0; 4], 0)), |peer| peer.0);
    let arrival = Arrival {
        request_id: request_id(&request),
        address: admission::client_address(peer.ip(), request.headers(), &api.proxies),
        watch: Arc::new(CallRecorder::new(
            api.observer.is_some(),
            Trace::begin(request.headers()),
        )),
    };
    let title = api
        .observer
        .as_ref()
        .map(|_| format!("{} {}", request.method(), request.uri()));
    let (head, body) = request.into_parts();
    let mut body = body::Unread::new(body, api.client_timeout);
    let outcome = match route::split(head.uri.path()) {
        Some((tenant, route::Service::Scim(path))) => {
            endpoints::serve(&api, &arrival, tenant, path, &head, &mut body).await
        }
        Some((tenant, route::Service::Token)) => {
            Box::pin(oauth::serve(&api, &arrival, tenant, &head, &mut body)).await
        }
        Some((_, route::Service::OtherVersion)) => Err(ErrorKind::InvalidVersion
            .with_detail("This service speaks SCIM 2.0, under `/scim/v2`.")
            .into()),
        None => Err(ErrorKind::NotFound
            .with_detail("There is nothing at this URL. A tenant's is `/NAME/scim/v2`.")
            .into()),
    };
    let mut response = outcome.unwrap_or_else(response::Refusal::into_response);
    body.discard().await;
    arrival
        .watch
        .trace
        .iter()
        .for_each(|trace| trace.end(response.status().as_u16(), &arrival.request_id));
    response
        .headers_mut()
        .extend(HeaderValue::try_from(arrival.request_id).map(|id| (REQUEST_ID, id)));
    if let Some((observer, title)) = api.observer.as_ref().zip(title) {
        observer(&title, response.status().as_u16(), &arrival.watch);
    }
    response
}

/// The one that a proxy in front has given the request, if it is fit for a log.
fn request_id(request: &Request) -> String {
    let given = request
        .headers()
        .get(REQUEST_ID)
        .and_then(|id| id.to_str().ok());
    let is_fit = |id: &&str| {
        (8..=64).contains(&id.len())
            && id
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    given
        .filter(is_fit)
        .map_or_else(crate::telemetry::random_id, str::to_owned)
}

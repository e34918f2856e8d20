//! The operator's console: pages rendered here, with no script and nothing from other hosts.
//!
//! `access` signs people in, `visit` turns a request into a tenant and the rights on it, and each other file is a page.

mod access;
mod dashboard;
mod editing;
mod form;
mod log;
mod mapping;
mod members;
mod page;
mod resources;
mod targets;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::http::HeaderValue;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{Redirect, Response};
use axum::routing::{get, post};
use tokio_util::task::TaskTracker;

pub use access::Door;

use crate::store::provisioning_log::ProvisioningLog;
use crate::store::state::StateStore;
use crate::tenant::Registry;

const ROOT: &str = "/console";
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub struct Console {
    pub door: Door,
    pub registry: Arc<Registry>,
    pub store: Arc<StateStore>,
    pub provisioning_log: Arc<ProvisioningLog>,
    pub tasks: TaskTracker,
}

pub fn router(console: Console) -> Router {
    let tenant = Router::new()
        .route("/test", post(dashboard::test_connection))
        .route("/log", get(log::show))
        .route("/targets", get(targets::show).post(targets::show))
        .route("/mapping", get(mapping::show).post(mapping::show))
        .route("/add/{endpoint}", get(editing::add).post(editing::add))
        .route("/resources/{endpoint}", get(resources::list))
        .route("/resources/{endpoint}/{id}", get(resources::detail))
        .route(
            "/resources/{endpoint}/{id}/edit",
            get(editing::edit).post(editing::edit),
        )
        .route(
            "/resources/{endpoint}/{id}/delete",
            get(editing::delete).post(editing::delete),
        )
        .route("/resources/{endpoint}/{id}/members", post(members::change));
    let pages = Router::new()
        .route("/", get(dashboard::show))
        .route("/sign-in", get(access::sign_in).post(access::sign_in))
        .route("/sign-out", post(access::sign_out))
        .route(
            "/style.css",
            get(([(CONTENT_TYPE, "text/css")], include_str!("style.css"))),
        )
        .route(
            "/icon.svg",
            get(([(CONTENT_TYPE, "image/svg+xml")], include_str!("icon.svg"))),
        )
        .nest("/tenants/{tenant}", tenant)
        .fallback(page::not_found);
    let home = || get(Redirect::to(ROOT));
    Router::new()
        .route("/", home())
        .route("/console/", home())
        .nest(ROOT, pages)
        .layer(axum::middleware::map_response(harden))
        .with_state(Arc::new(console))
}

async fn harden(mut response: Response) -> Response {
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

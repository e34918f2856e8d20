//! Health checks and metrics, on the admin port.

mod metrics;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;

pub use metrics::MetricSources;

pub fn router(is_ready: Arc<AtomicBool>, sources: MetricSources) -> Router {
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness).with_state(is_ready))
        .route("/metrics", get(scrape).with_state(sources))
}

/// Readiness depends on no tenant, backend or Redis, because a replica that fails for one tenant
/// still serves the others.
async fn readiness(State(is_ready): State<Arc<AtomicBool>>) -> impl IntoResponse {
    if is_ready.load(Ordering::Relaxed) {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n")
    }
}

async fn scrape(State(sources): State<MetricSources>) -> impl IntoResponse {
    let page = sources.render().await;
    ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], page)
}

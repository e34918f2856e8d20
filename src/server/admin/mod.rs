//! The admin listener: probes for the orchestrator, and metrics.

mod metrics;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

pub use metrics::Sources;

/// Readiness depends on no tenant, backend or Redis: a replica that fails for one tenant still serves the others.
pub fn router(is_ready: Arc<AtomicBool>, sources: Sources) -> Router {
    let metrics = move || async move {
        (
            [(CONTENT_TYPE, prometheus::TEXT_FORMAT)],
            sources.render().await,
        )
    };
    let readiness = move || async move {
        if is_ready.load(Ordering::Relaxed) {
            (StatusCode::OK, "ready\n")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n")
        }
    };
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
}

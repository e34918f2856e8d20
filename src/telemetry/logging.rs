//! Logs to standard output: text on a terminal, and JSON lines anywhere else.

use std::io::IsTerminal;

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Starts logging at the level in `SCIMGATE_LOG`, or else at `default_level`.
pub fn start(default_level: &str) {
    let configured = std::env::var("SCIMGATE_LOG").ok();
    let level = configured
        .and_then(|level| level.parse().ok())
        .or_else(|| default_level.parse().ok())
        .unwrap_or(LevelFilter::INFO);
    // Libraries are filtered out, because at their finer levels they print the data that they send.
    let filter = Targets::new()
        .with_target("scimgate", level)
        .with_target("provisioning", level);

    let layer = tracing_subscriber::fmt::layer();
    let layer = if std::io::stdout().is_terminal() {
        layer.with_target(false).boxed()
    } else {
        layer
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .boxed()
    };
    let _ = tracing_subscriber::registry()
        .with(filter)
        .with(layer)
        .try_init();
}

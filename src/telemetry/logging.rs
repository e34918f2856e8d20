//! Logs on standard output: text on a terminal, and JSON lines anywhere else.

use std::io::IsTerminal;

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// `SCIMGATE_LOG` overrides the level. Libraries stay quiet, since at their finer levels they print what they send.
pub fn start(level: &str) {
    let wanted = std::env::var("SCIMGATE_LOG")
        .ok()
        .and_then(|level| level.parse().ok());
    let level = wanted
        .or_else(|| level.parse().ok())
        .unwrap_or(LevelFilter::INFO);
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

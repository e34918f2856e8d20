//! Logs to standard output: text on a terminal, and JSON lines anywhere else.

use std::backtrace::Backtrace;
use std::io::IsTerminal;
use std::time::Duration;

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use super::line_queue::LineQueue;

/// How long the process waits at its exit for a reader that takes no line.
const STALL_TIMEOUT: Duration = Duration::from_secs(3);

static QUEUE: LineQueue = LineQueue::new();

/// Writes the lines that are still queued when it is dropped.
pub struct FlushGuard(());

impl Drop for FlushGuard {
    fn drop(&mut self) {
        QUEUE.drain(STALL_TIMEOUT);
    }
}

/// Starts logging at the level in `SCIMGATE_LOG`, or else at `default_level`.
pub fn start(default_level: &str) {
    start_with_writer(default_level, BoxMakeWriter::new(std::io::stdout));
}

/// Like [`start`], but drops lines rather than wait for whoever reads them.
pub fn start_non_blocking(default_level: &str) -> Result<FlushGuard, String> {
    std::thread::Builder::new()
        .name("log".into())
        .spawn(|| QUEUE.run())
        .map_err(|error| error.to_string())?;
    start_with_writer(default_level, BoxMakeWriter::new(|| &QUEUE));

    // The default hook writes to standard error, which may block too.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(%panic, backtrace = %Backtrace::capture(), "a thread panicked");
    }));
    Ok(FlushGuard(()))
}

/// How many lines never reached standard output.
pub fn dropped_lines() -> u64 {
    QUEUE.dropped_lines()
}

fn start_with_writer(default_level: &str, writer: BoxMakeWriter) {
    let configured = std::env::var("SCIMGATE_LOG").ok();
    let level = configured
        .and_then(|level| level.parse().ok())
        .or_else(|| default_level.parse().ok())
        .unwrap_or(LevelFilter::INFO);
    // Libraries are filtered out, because at their finer levels they print the data that they send.
    let filter = Targets::new()
        .with_target("scimgate", level)
        .with_target("provisioning", level);

    let layer = tracing_subscriber::fmt::layer().with_writer(writer);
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

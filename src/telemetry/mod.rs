//! Counts, times and traces what the gateway does.

pub mod logging;
pub mod metrics;
mod recorder;
pub mod trace;

pub use recorder::CallRecorder;

//! Counts, times and traces what the gateway does.

mod line_queue;
pub mod logging;
pub mod metrics;
mod recorder;
pub mod trace;

pub use recorder::CallRecorder;

/// Sixteen random hex digits, for request ids and the holders of leases.
pub fn random_id() -> String {
    hex::encode(rand::random::<[u8; 8]>())
}

//! The calls that one request makes to its backend: counted, timed, and written down if someone is reading.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

#[derive(Debug, Default)]
pub struct Watch {
    tally: Mutex<Tally>,
    transcribes: bool,
    rehearses: bool,
}

#[derive(Debug, Default)]
struct Tally {
    calls: u64,
    spent: Duration,
    transcript: Vec<String>,
    dropped: Vec<String>,
}

impl Watch {
    pub fn transcribing() -> Self {
        Self { transcribes: true, ..Self::default() }
    }

    /// Writes are written down and not sent.
    pub fn rehearsing() -> Self {
        Self { rehearses: true, ..Self::transcribing() }
    }

    /// Another of the same sort, with nothing counted yet.
    pub fn fresh(&self) -> Self {
        Self { tally: Mutex::default(), ..*self }
    }

    pub fn rehearses(&self) -> bool {
        self.rehearses
    }

    /// `description` must not show secrets.
    pub async fn call<T>(&self, description: &(dyn Display + Sync), call: impl Future<Output = T>) -> T {
        self.note(description);
        let start = Instant::now();
        let outcome = call.await;
        let mut tally = self.tally.lock();
        tally.calls += 1;
        tally.spent += start.elapsed();
        outcome
    }

    /// A call that changes something. `None` in a rehearsal.
    pub async fn write<T>(&self, description: &(dyn Display + Sync), call: impl Future<Output = T>) -> Option<T> {
        if self.rehearses {
            self.note(description);
            return None;
        }
        Some(self.call(description, call).await)
    }

    pub fn note(&self, description: &dyn Display) {
        tracing::trace!(call = %description, "backend call");
        if self.transcribes {
            self.tally.lock().transcript.push(description.to_string());
        }
    }

    /// A rehearsal has no log entry to name them in.
    pub fn note_dropped(&self, names: Vec<String>) {
        self.tally.lock().dropped.extend(names);
    }

    pub fn dropped(&self) -> Vec<String> {
        self.tally.lock().dropped.clone()
    }

    pub fn calls(&self) -> u64 {
        self.tally.lock().calls
    }

    pub fn spent(&self) -> Duration {
        self.tally.lock().spent
    }

    pub fn transcript(&self) -> Vec<String> {
        self.tally.lock().transcript.clone()
    }
}

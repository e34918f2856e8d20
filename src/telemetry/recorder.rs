//! The calls that one request makes to its backend: counted, timed, and written down if someone is reading.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::telemetry::trace::Trace;

#[derive(Debug, Default)]
pub struct CallRecorder {
    tally: Mutex<Tally>,
    transcribes: bool,
    is_dry_run: bool,
    pub trace: Option<Trace>,
}

#[derive(Debug, Default)]
struct Tally {
    calls: u64,
    spent: Duration,
    /// What `take_delta` has already given.
    reported: (u64, Duration),
    transcript: Vec<String>,
    dropped: Vec<String>,
}

impl CallRecorder {
    pub fn new(transcribes: bool, trace: Option<Trace>) -> Self {
        Self {
            transcribes,
            trace,
            ..Self::default()
        }
    }

    /// Writes are written down and not sent.
    pub fn dry_run() -> Self {
        Self {
            is_dry_run: true,
            ..Self::new(true, None)
        }
    }

    /// Another of the same sort, with nothing counted yet.
    pub fn child(&self) -> Self {
        Self {
            tally: Mutex::default(),
            trace: self.trace.clone(),
            ..*self
        }
    }

    pub fn is_dry_run(&self) -> bool {
        self.is_dry_run
    }

    /// `description` must not show secrets.
    pub async fn call<T>(
        &self,
        description: &(dyn Display + Sync),
        call: impl Future<Output = T>,
    ) -> T {
        self.note(description);
        let start = Instant::now();
        let outcome = call.await;
        let length = start.elapsed();
        self.trace
            .iter()
            .for_each(|trace| trace.record_call(length));
        let mut tally = self.tally.lock();
        tally.calls += 1;
        tally.spent += length;
        outcome
    }

    /// A call that changes something. `None` in a rehearsal.
    pub async fn write<T>(
        &self,
        description: &(dyn Display + Sync),
        call: impl Future<Output = T>,
    ) -> Option<T> {
        if self.is_dry_run {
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

    /// The calls since it was last asked, and their time.
    pub fn take_delta(&self) -> (u64, Duration) {
        let tally = &mut *self.tally.lock();
        let (calls, spent) = std::mem::replace(&mut tally.reported, (tally.calls, tally.spent));
        (tally.calls - calls, tally.spent - spent)
    }

    pub fn spent(&self) -> Duration {
        self.tally.lock().spent
    }

    pub fn transcript(&self) -> Vec<String> {
        self.tally.lock().transcript.clone()
    }
}

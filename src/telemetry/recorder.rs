//! Counts and times the calls that one request makes to its backend. For `explain` and the demo,
//! it also keeps a transcript of them.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::telemetry::trace::Trace;

#[derive(Debug, Default)]
pub struct CallRecorder {
    stats: Mutex<CallStats>,
    transcribes: bool,

    pub trace: Option<Trace>,
}

#[derive(Debug, Default)]
struct CallStats {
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

    /// A recorder with the same settings, and nothing recorded yet.
    pub fn child(&self) -> Self {
        Self {
            stats: Mutex::default(),
            trace: self.trace.clone(),
            ..*self
        }
    }

    /// Makes a call and records it. `description` must not show secrets.
    pub async fn call<T>(
        &self,
        description: &(dyn Display + Sync),
        call: impl Future<Output = T>,
    ) -> T {
        self.add_to_transcript(description);
        let start = Instant::now();
        let result = call.await;
        let duration = start.elapsed();

        if let Some(trace) = &self.trace {
            trace.record_call(duration);
        }
        let mut stats = self.stats.lock();
        stats.calls += 1;
        stats.spent += duration;
        result
    }

    /// Adds a line to the transcript, without counting a call.
    pub fn add_to_transcript(&self, description: &dyn Display) {
        tracing::trace!(call = %description, "backend call");
        if self.transcribes {
            self.stats.lock().transcript.push(description.to_string());
        }
    }

    /// Adds a child's transcript and dropped attributes to this recorder's.
    pub fn append_transcript(&self, child: &Self) {
        let transcript = child.transcript();
        self.stats.lock().transcript.extend(transcript);
        self.record_dropped(child.dropped());
    }

    /// Records the attributes that a dry run would drop, since it has no log entry to name them in.
    pub fn record_dropped(&self, names: Vec<String>) {
        self.stats.lock().dropped.extend(names);
    }

    pub fn dropped(&self) -> Vec<String> {
        self.stats.lock().dropped.clone()
    }

    pub fn calls(&self) -> u64 {
        self.stats.lock().calls
    }

    /// The number and the total duration of the calls since this was last called.
    pub fn take_delta(&self) -> (u64, Duration) {
        let stats = &mut *self.stats.lock();
        let (calls, spent) = std::mem::replace(&mut stats.reported, (stats.calls, stats.spent));
        (stats.calls - calls, stats.spent - spent)
    }

    pub fn spent(&self) -> Duration {
        self.stats.lock().spent
    }

    pub fn transcript(&self) -> Vec<String> {
        self.stats.lock().transcript.clone()
    }
}

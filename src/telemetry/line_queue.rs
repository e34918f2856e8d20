//! Writes lines to standard output from a thread of its own, so that a reader which stalls blocks
//! nothing else. When the queue is full, lines are dropped and counted.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// About 25,000 lines.
const MAX_QUEUED_BYTES: usize = 8 << 20;

pub struct LineQueue {
    state: Mutex<State>,
    line_queued: Condvar,
    line_written: Condvar,
}

struct State {
    lines: VecDeque<Vec<u8>>,
    /// Includes the line that is being written.
    unwritten_bytes: usize,
    dropped_lines: u64,
}

impl LineQueue {
    pub const fn new() -> Self {
        Self {
            state: Mutex::new(State {
                lines: VecDeque::new(),
                unwritten_bytes: 0,
                dropped_lines: 0,
            }),
            line_queued: Condvar::new(),
            line_written: Condvar::new(),
        }
    }

    /// Writes the queued lines. It never returns.
    pub fn run(&self) {
        loop {
            let line = self.next_line();
            let result = io::stdout().write_all(&line);

            let mut state = self.state.lock();
            state.unwritten_bytes -= line.len();
            state.dropped_lines += u64::from(result.is_err());
            self.line_written.notify_all();
        }
    }

    /// Waits until every line is written, or until the reader has taken none for `stall_timeout`.
    pub fn drain(&self, stall_timeout: Duration) {
        let mut state = self.state.lock();
        while state.unwritten_bytes > 0 {
            let wait = self.line_written.wait_for(&mut state, stall_timeout);
            if wait.timed_out() {
                return;
            }
        }
    }

    pub fn dropped_lines(&self) -> u64 {
        self.state.lock().dropped_lines
    }

    fn next_line(&self) -> Vec<u8> {
        let mut state = self.state.lock();
        loop {
            if let Some(line) = state.lines.pop_front() {
                return line;
            }
            self.line_queued.wait(&mut state);
        }
    }
}

/// Each write is one whole line, which is how `tracing` writes an event.
impl Write for &LineQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.state.lock();
        if state.unwritten_bytes >= MAX_QUEUED_BYTES {
            state.dropped_lines += 1;
        } else {
            state.unwritten_bytes += line.len();
            state.lines.push_back(line.to_vec());
            self.line_queued.notify_one();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

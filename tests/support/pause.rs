//! Holds a message in a relay, so that a test decides the order of a race.

use std::sync::mpsc::{self, Receiver, Sender};

use super::TIMEOUT;

/// The test's end of a pause. Dropping it also resumes the message.
pub struct Pause {
    reached: Receiver<()>,
    resume: Sender<()>,
}

/// The relay's end of a pause.
pub struct PausePoint {
    reached: Sender<()>,
    resume: Receiver<()>,
}

impl Pause {
    pub fn new() -> (Self, PausePoint) {
        let (reached_sender, reached_receiver) = mpsc::channel();
        let (resume_sender, resume_receiver) = mpsc::channel();
        let pause = Self {
            reached: reached_receiver,
            resume: resume_sender,
        };
        let point = PausePoint {
            reached: reached_sender,
            resume: resume_receiver,
        };
        (pause, point)
    }

    /// Blocks until the relay holds the message.
    #[track_caller]
    pub fn wait_until_reached(&self) {
        self.reached
            .recv_timeout(TIMEOUT)
            .expect("the message to pause never arrived");
    }

    pub fn resume(self) {
        self.resume.send(()).unwrap();
    }
}

impl PausePoint {
    /// Blocks until the test resumes the message or drops its `Pause`.
    pub fn wait(self) {
        if self.reached.send(()).is_ok() {
            let _ = self.resume.recv();
        }
    }
}

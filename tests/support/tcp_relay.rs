//! A TCP proxy between the gateway and a real server. It records traffic and can cut the gateway
//! off.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{sleep, spawn};
use std::time::Duration;

use parking_lot::Mutex;

#[derive(Default)]
struct State {
    /// Each chunk that a client has sent.
    sent: Mutex<Vec<String>>,
    bytes: AtomicUsize,
    is_cut: AtomicBool,
    delay: Duration,
}

#[derive(PartialEq)]
enum Direction {
    ToServer,
    ToClient,
}

pub struct TcpRelay {
    pub port: u16,
    state: Arc<State>,
}

impl TcpRelay {
    /// Starts a relay to this port on loopback.
    pub fn to(port: u16) -> Self {
        Self::with_delay(port, Duration::ZERO)
    }

    /// Starts a relay that holds each chunk for the server back this long.
    pub fn with_delay(port: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            port: listener.local_addr().unwrap().port(),
            state: Arc::new(State {
                delay,
                ..State::default()
            }),
        };

        let state = relay.state.clone();
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else {
                    continue;
                };
                for (from, to, direction) in [
                    (&client, &server, Direction::ToServer),
                    (&server, &client, Direction::ToClient),
                ] {
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    let state = state.clone();
                    spawn(move || forward(from, to, direction, &state));
                }
            }
        });
        relay
    }

    /// Returns the chunks that clients send while `work` runs. A chunk is usually one round trip.
    pub fn record<T>(&self, work: impl FnOnce() -> T) -> Vec<String> {
        self.state.sent.lock().clear();
        work();
        self.state.sent.lock().clone()
    }

    /// Counts the bytes that are forwarded, in both directions, while `work` runs.
    pub fn bytes(&self, work: impl FnOnce()) -> usize {
        self.state.bytes.store(0, SeqCst);
        work();
        self.state.bytes.load(SeqCst)
    }

    /// From here on, closes each connection as soon as it carries data.
    pub fn cut(&self) {
        self.state.is_cut.store(true, SeqCst);
    }
}

/// Relays one direction of a connection until it closes.
fn forward(mut from: TcpStream, mut to: TcpStream, direction: Direction, state: &State) {
    let mut buffer = vec![0; 64 * 1024];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        let chunk = &buffer[..length];
        state.bytes.fetch_add(length, SeqCst);
        if direction == Direction::ToServer {
            state
                .sent
                .lock()
                .push(String::from_utf8_lossy(chunk).into_owned());
            sleep(state.delay);
        }

        if state.is_cut.load(SeqCst) || to.write_all(chunk).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}

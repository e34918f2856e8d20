//! An LDAP proxy between the gateway and a real directory. It counts messages and injects faults.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::spawn;

use bytes::BytesMut;
use ldap3::asn1::{PL, StructureTag, TagClass, parse_tag, write};
use parking_lot::Mutex;

use super::pause::{Pause, PausePoint};

// The tags of the operations in RFC 4511. A past participle names a response.
pub const BIND: u64 = 0;
pub const SEARCH: u64 = 3;
pub const ENTRY: u64 = 4;
pub const MODIFY: u64 = 6;
pub const MODIFIED: u64 = 7;
pub const ADD: u64 = 8;
pub const ADDED: u64 = 9;
pub const DELETED: u64 = 11;
pub const RENAME: u64 = 12;
pub const RENAMED: u64 = 13;

enum Action {
    Forward,
    /// Discards the message and closes its connection.
    Disconnect,
    /// Answers a request with an error that has this diagnostic message.
    Refuse(&'static str),
}

/// Decides what happens to an operation, and may alter it.
type Interceptor = Box<dyn FnMut(&mut StructureTag) -> Action + Send>;

#[derive(Default)]
struct State {
    /// The tag of each forwarded operation.
    forwarded: Vec<u64>,
    bytes: usize,
    interceptor: Option<Interceptor>,
    pause: Option<(u64, PausePoint)>,
}

pub struct LdapRelay {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl LdapRelay {
    /// Starts a relay to `url`, which is `ldap://HOST:PORT`.
    pub fn to(url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = url.strip_prefix("ldap://").unwrap().to_owned();
        let relay = Self {
            url: format!("ldap://{}", listener.local_addr().unwrap()),
            state: Arc::default(),
        };

        let state = relay.state.clone();
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&address) else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    let state = state.clone();
                    spawn(move || forward(from, to, &state));
                }
            }
        });
        relay
    }

    /// Counts the operations with this tag that are forwarded while `work` runs.
    pub fn count<T>(&self, operation: u64, work: impl FnOnce() -> T) -> usize {
        self.state.lock().forwarded.clear();
        work();

        let state = self.state.lock();
        state
            .forwarded
            .iter()
            .filter(|tag| **tag == operation)
            .count()
    }

    /// Counts the bytes that are forwarded, in both directions, while `work` runs.
    pub fn bytes(&self, work: impl FnOnce()) -> usize {
        self.state.lock().bytes = 0;
        work();
        self.state.lock().bytes
    }

    /// Discards the next such operation, runs `then`, and closes the connection.
    pub fn drop_next(&self, operation: u64, then: impl FnOnce() + Send + 'static) {
        let mut then = Some(then);
        self.intercept(move |tag| {
            if tag.id == operation
                && let Some(then) = then.take()
            {
                then();
                return Action::Disconnect;
            }
            Action::Forward
        });
    }

    /// Discards every operation, and runs `then` for each.
    pub fn drop_all(&self, then: impl Fn() + Send + 'static) {
        self.intercept(move |_| {
            then();
            Action::Disconnect
        });
    }

    /// Refuses the second add, modify or rename with `message`, and forwards all others.
    pub fn refuse_second_write(&self, message: &'static str) {
        let mut writes = 0;
        self.intercept(move |tag| {
            if [ADD, MODIFY, RENAME].contains(&tag.id) {
                writes += 1;
                if writes == 2 {
                    return Action::Refuse(message);
                }
            }
            Action::Forward
        });
    }

    /// Changes the result code `from` to `to` in each such response, and runs `then` before it is forwarded.
    pub fn replace_result(
        &self,
        response: u64,
        from: u8,
        to: u8,
        then: impl Fn() + Send + 'static,
    ) {
        self.intercept(move |tag| {
            if tag.id == response && children(tag)[0].payload == PL::P(vec![from]) {
                children(tag)[0].payload = PL::P(vec![to]);
                then();
            }
            Action::Forward
        });
    }

    /// Stops injecting faults.
    pub fn forward_all(&self) {
        self.state.lock().interceptor = None;
    }

    /// Holds the next such operation until the test resumes it. Other connections carry on.
    pub fn pause_next(&self, operation: u64) -> Pause {
        let (pause, point) = Pause::new();
        self.state.lock().pause = Some((operation, point));
        pause
    }

    /// Makes the server return `attribute` in ranges of `size` values. Windows does that by itself
    /// past 1,500 values, but Samba only when the search asks for a range.
    pub fn force_ranges(&self, attribute: &'static str, size: usize) {
        self.intercept(move |tag| {
            if tag.id == SEARCH {
                let requested_attributes = children(tag).last_mut().unwrap();
                for name in children(requested_attributes) {
                    limit_range(name, attribute, size);
                }
            }
            Action::Forward
        });
    }

    fn intercept(&self, interceptor: impl FnMut(&mut StructureTag) -> Action + Send + 'static) {
        self.state.lock().interceptor = Some(Box::new(interceptor));
    }
}

/// If `name` asks for `attribute`, rewrites it to ask for at most `size` values.
fn limit_range(name: &mut StructureTag, attribute: &str, size: usize) {
    let PL::P(bytes) = &name.payload else { return };
    let text = String::from_utf8_lossy(bytes);
    let Some(options) = text.strip_prefix(attribute) else {
        return;
    };

    let start: usize = match options.strip_prefix(";range=") {
        Some(range) => range.split('-').next().unwrap().parse().unwrap(),
        None if options.is_empty() => 0,
        None => return,
    };
    let end = start + size - 1;
    name.payload = PL::P(format!("{attribute};range={start}-{end}").into_bytes());
}

fn children(tag: &mut StructureTag) -> &mut Vec<StructureTag> {
    let PL::C(children) = &mut tag.payload else {
        panic!("not a constructed value")
    };
    children
}

/// Relays one direction of a connection until it closes.
fn forward(mut from: TcpStream, mut to: TcpStream, state: &Mutex<State>) {
    to.set_nodelay(true).unwrap();
    while let Some(mut message) = read_message(&mut from) {
        // A message is its id, its operation and any controls.
        let operation = &mut children(&mut message)[1];
        let action = match &mut state.lock().interceptor {
            Some(interceptor) => interceptor(operation),
            None => Action::Forward,
        };
        let tag = operation.id;

        let result = match action {
            Action::Disconnect => break,
            Action::Refuse(diagnostic) => from.write_all(&encode(refusal(message, diagnostic))),
            Action::Forward => {
                let bytes = encode(message);
                let pause = {
                    let mut state = state.lock();
                    state.forwarded.push(tag);
                    state.bytes += bytes.len();
                    state.pause.take_if(|(paused, _)| *paused == tag)
                };
                if let Some((_, point)) = pause {
                    point.wait();
                }
                to.write_all(&bytes)
            }
        };
        if result.is_err() {
            break;
        }
    }
    let _ = from.shutdown(Shutdown::Both);
    let _ = to.shutdown(Shutdown::Both);
}

/// Turns a request into its response, with the result `unwillingToPerform`.
fn refusal(mut message: StructureTag, diagnostic: &str) -> StructureTag {
    const OCTET_STRING: u64 = 4;
    const ENUMERATED: u64 = 10;
    const UNWILLING_TO_PERFORM: u8 = 53;

    let primitive = |id, bytes: &[u8]| StructureTag {
        class: TagClass::Universal,
        id,
        payload: PL::P(bytes.to_vec()),
    };
    let code = primitive(ENUMERATED, &[UNWILLING_TO_PERFORM]);
    let matched_dn = primitive(OCTET_STRING, b"");
    let diagnostic = primitive(OCTET_STRING, diagnostic.as_bytes());

    let parts = children(&mut message);
    parts.truncate(2);
    // The tag of a response is one above that of its request.
    parts[1].id += 1;
    parts[1].payload = PL::C(vec![code, matched_dn, diagnostic]);
    message
}

fn encode(message: StructureTag) -> BytesMut {
    let mut bytes = BytesMut::new();
    write::encode_into(&mut bytes, message).unwrap();
    bytes
}

/// Reads one BER-encoded message, or returns `None` if the connection closes first.
fn read_message(from: &mut TcpStream) -> Option<StructureTag> {
    let mut bytes = Vec::new();
    let mut read = |count: usize| {
        let mut more = vec![0; count];
        from.read_exact(&mut more).ok()?;
        bytes.extend(&more);
        Some(more)
    };

    // The second byte is the length, or 128 plus the number of bytes that hold the length.
    let length = match usize::from(read(2)?[1]) {
        short @ ..128 => short,
        long => read(long - 128)?
            .into_iter()
            .fold(0, |length, byte| length * 256 + usize::from(byte)),
    };
    read(length)?;

    let (_, message) = parse_tag(&bytes).unwrap();
    Some(message)
}

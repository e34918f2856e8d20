//! Stands between the gateway and a real directory, to count what passes and to cause what no server here can.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::spawn;

use ldap3::asn1::{PL, StructureTag, parse_tag, write};
use parking_lot::Mutex;

// The operations of RFC 4511, by their tags.
pub const BIND: u64 = 0;
pub const SEARCH: u64 = 3;
pub const ENTRY: u64 = 4;
pub const MODIFY: u64 = 6;
pub const MODIFIED: u64 = 7;
pub const ADD: u64 = 8;
pub const ADDED: u64 = 9;
pub const DELETED: u64 = 11;
pub const RENAMED: u64 = 13;

/// May alter an operation, and says whether it passes. If not, the connection is cut.
type Tap = Box<dyn FnMut(&mut StructureTag) -> bool + Send>;

#[derive(Default)]
struct Shared {
    passed: Vec<u64>,
    bytes: usize,
    tap: Option<Tap>,
    hold: Option<(u64, Box<dyn FnOnce() + Send>)>,
}

pub struct LdapRelay {
    pub url: String,
    shared: Arc<Mutex<Shared>>,
}

impl LdapRelay {
    /// `url` is `ldap://HOST:PORT`.
    pub fn to(url: &str) -> Self {
        let (listener, target) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            url["ldap://".len()..].to_owned(),
        );
        let relay = Self {
            url: format!("ldap://{}", listener.local_addr().unwrap()),
            shared: Arc::default(),
        };
        let shared = relay.shared.clone();
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&target) else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (from, to, shared) = (
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        shared.clone(),
                    );
                    spawn(move || pass(from, to, &shared));
                }
            }
        });
        relay
    }

    /// How many of these operations pass while `work` runs.
    pub fn count(&self, operation: u64, work: impl FnOnce()) -> usize {
        self.shared.lock().passed.clear();
        work();
        self.shared
            .lock()
            .passed
            .iter()
            .filter(|passed| **passed == operation)
            .count()
    }

    pub fn bytes(&self, work: impl FnOnce()) -> usize {
        self.shared.lock().bytes = 0;
        work();
        self.shared.lock().bytes
    }

    /// The next such operation never arrives, and `then` runs before its connection is cut.
    pub fn lose(&self, operation: u64, then: impl FnOnce() + Send + 'static) {
        let mut then = Some(then);
        self.shared.lock().tap = Some(Box::new(move |tag| {
            then.take_if(|_| tag.id == operation)
                .map(|then| then())
                .is_none()
        }));
    }

    /// No operation arrives any more, and `then` runs for each.
    pub fn lose_all(&self, then: impl Fn() + Send + 'static) {
        self.shared.lock().tap = Some(Box::new(move |_| (then(), false).1));
    }

    /// All operations pass, and the next such one waits until `during` has run.
    pub fn hold(&self, operation: u64, during: impl FnOnce() + Send + 'static) {
        let mut shared = self.shared.lock();
        shared.tap = None;
        shared.hold = Some((operation, Box::new(during)));
    }

    /// As Windows does past 1,500 values, it hands out `attribute` only in ranges. Samba must be asked to.
    pub fn force_ranges(&self, attribute: &'static str, size: usize) {
        let limit = move |name: &mut StructureTag| {
            let PL::P(bytes) = &name.payload else { return };
            let start = match String::from_utf8_lossy(bytes).strip_prefix(attribute) {
                Some("") => 0,
                Some(range) if range.starts_with(";range=") => {
                    range[7..].split('-').next().unwrap().parse().unwrap()
                }
                _ => return,
            };
            name.payload =
                PL::P(format!("{attribute};range={start}-{}", start + size - 1).into_bytes());
        };
        self.shared.lock().tap = Some(Box::new(move |tag| {
            if tag.id == SEARCH {
                parts(parts(tag).last_mut().unwrap())
                    .iter_mut()
                    .for_each(limit);
            }
            true
        }));
    }
}

fn parts(tag: &mut StructureTag) -> &mut Vec<StructureTag> {
    let PL::C(parts) = &mut tag.payload else {
        panic!("not a constructed value")
    };
    parts
}

fn pass(mut from: TcpStream, mut to: TcpStream, shared: &Mutex<Shared>) {
    to.set_nodelay(true).unwrap();
    while let Some(mut message) = read_message(&mut from) {
        let (operation, mut bytes) = (&mut parts(&mut message)[1], bytes::BytesMut::new());
        let mut shared = shared.lock();
        if !shared.tap.as_mut().is_none_or(|tap| tap(operation)) {
            break;
        }
        shared.passed.push(operation.id);
        let hold = shared.hold.take_if(|(held, _)| *held == operation.id);
        write::encode_into(&mut bytes, message).unwrap();
        shared.bytes += bytes.len();
        drop(shared);
        hold.into_iter().for_each(|(_, during)| during());
        if to.write_all(&bytes).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}

fn read_message(from: &mut TcpStream) -> Option<StructureTag> {
    let mut bytes = Vec::new();
    let mut read = |count: usize| {
        let mut more = vec![0; count];
        from.read_exact(&mut more).ok()?;
        bytes.extend(&more);
        Some(more)
    };
    let length = match usize::from(read(2)?[1]) {
        short @ ..128 => short,
        long => read(long - 128)?
            .into_iter()
            .fold(0, |length, byte| length * 256 + usize::from(byte)),
    };
    read(length)?;
    Some(parse_tag(&bytes).unwrap().1)
}

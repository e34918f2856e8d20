//! Passes bytes to a real server, and can show them or cut one client off.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::spawn;

use parking_lot::Mutex;

pub struct TcpRelay {
    pub port: u16,
    /// Each piece that a client has sent.
    pub sent: Arc<Mutex<Vec<String>>>,
    is_cut: Arc<AtomicBool>,
}

impl TcpRelay {
    pub fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            port: listener.local_addr().unwrap().port(),
            sent: Arc::default(),
            is_cut: Arc::default(),
        };
        let (sent, is_cut) = (relay.sent.clone(), relay.is_cut.clone());
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else {
                    continue;
                };
                for (from, to, log) in [
                    (&client, &server, sent.clone()),
                    (&server, &client, Arc::default()),
                ] {
                    let (mut from, mut to, is_cut) = (
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        is_cut.clone(),
                    );
                    spawn(move || {
                        let mut piece = vec![0; 1 << 16];
                        while let Ok(length @ 1..) = from.read(&mut piece) {
                            log.lock()
                                .push(String::from_utf8_lossy(&piece[..length]).into_owned());
                            if is_cut.load(Ordering::SeqCst)
                                || to.write_all(&piece[..length]).is_err()
                            {
                                break;
                            }
                        }
                        to.shutdown(Shutdown::Both)
                    });
                }
            }
        });
        relay
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::SeqCst);
    }
}

//! Stands between the gateway and a real web server, to see what passes and to cause what no server here can.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::spawn;
use std::time::Instant;

use parking_lot::Mutex;

#[derive(Debug, Clone)]
pub struct Seen {
    /// Such as `GET /users/1`.
    pub line: String,
    /// With names in lower case.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub time: Instant,
}

#[derive(Clone)]
pub enum Fate {
    Pass,
    /// The server never gets the request.
    Drop,
    /// The server does its work, and the answer never arrives.
    LoseAnswer,
    /// In the server's place: a status, header lines and a body.
    Answer(u16, String, Vec<u8>),
}

type Judge = Box<dyn FnMut(&Seen) -> Fate + Send>;

pub struct HttpRelay {
    pub url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
    judge: Arc<Mutex<Judge>>,
}

impl Seen {
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .iter()
            .find(|(own, _)| own == name)
            .map_or("", |(_, value)| value)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

pub fn answer(status: u16, headers: &str, body: impl Into<Vec<u8>>) -> Fate {
    Fate::Answer(
        status,
        headers.lines().map(|line| format!("{line}\r\n")).collect(),
        body.into(),
    )
}

impl HttpRelay {
    /// `url` is `http://HOST:PORT`.
    pub fn to(url: &str) -> Self {
        let (listener, target) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            url["http://".len()..].to_owned(),
        );
        let judge: Judge = Box::new(|_| Fate::Pass);
        let relay = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            seen: Arc::default(),
            judge: Arc::new(judge.into()),
        };
        let (seen, judge) = (relay.seen.clone(), relay.judge.clone());
        spawn(move || {
            for client in listener.incoming().flatten() {
                let (seen, judge, target) = (seen.clone(), judge.clone(), target.clone());
                spawn(move || {
                    let request = read_request(&client)?;
                    seen.lock().push(request.clone());
                    let fate = judge.lock()(&request);
                    (&client).write_all(&respond(&request, fate, &target)?).ok()
                });
            }
        });
        relay
    }

    pub fn judge(&self, judge: impl FnMut(&Seen) -> Fate + Send + 'static) {
        *self.judge.lock() = Box::new(judge);
    }

    /// The next `times` requests whose line and body hold `words` meet this fate.
    pub fn next(&self, mut times: usize, words: &'static str, fate: Fate) {
        self.judge(move |seen| {
            let is_meant = times > 0 && (seen.line.clone() + &seen.text()).contains(words);
            times -= usize::from(is_meant);
            if is_meant { fate.clone() } else { Fate::Pass }
        });
    }

    /// The requests that arrive while `work` runs.
    pub fn watch<T>(&self, work: impl FnOnce() -> T) -> Vec<Seen> {
        self.seen.lock().clear();
        work();
        self.seen.lock().clone()
    }
}

fn read_request(client: &TcpStream) -> Option<Seen> {
    let mut reader = BufReader::new(client);
    let mut lines = reader
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty());
    let line = lines.next()?.rsplit_once(' ')?.0.to_owned();
    let header = |line: String| {
        line.split_once(": ")
            .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
    };
    let mut seen = Seen {
        line,
        headers: lines.filter_map(header).collect(),
        body: Vec::new(),
        time: Instant::now(),
    };
    seen.body
        .resize(seen.header("content-length").parse().unwrap_or(0), 0);
    reader.read_exact(&mut seen.body).ok().map(|()| seen)
}

/// HTTP/1.0 both ways, so that a closed connection ends each answer.
fn respond(request: &Seen, fate: Fate, target: &str) -> Option<Vec<u8>> {
    if let Fate::Answer(status, headers, body) = fate {
        return Some(
            [
                format!("HTTP/1.0 {status} X\r\n{headers}\r\n").into_bytes(),
                body,
            ]
            .concat(),
        );
    }
    let mut server = TcpStream::connect(target)
        .ok()
        .filter(|_| !matches!(fate, Fate::Drop))?;
    let headers: String = request
        .headers
        .iter()
        .map(|(name, value)| format!("{name}: {value}\r\n"))
        .collect();
    server
        .write_all(
            &[
                format!("{} HTTP/1.0\r\n{headers}\r\n", request.line).as_bytes(),
                &request.body,
            ]
            .concat(),
        )
        .ok()?;
    let mut response = Vec::new();
    server.read_to_end(&mut response).ok()?;
    matches!(fate, Fate::Pass).then_some(response)
}

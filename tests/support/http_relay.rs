//! An HTTP proxy between the gateway and a real web server. It records requests and injects faults.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::spawn;
use std::time::Instant;

use parking_lot::Mutex;

use super::pause::{Pause, PausePoint};

/// A request that reached the relay.
#[derive(Debug, Clone)]
pub struct RecordedRequest {
    /// The method and the target, such as `GET /users/1`.
    pub line: String,
    /// The names are in lower case.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub time: Instant,
}

impl RecordedRequest {
    /// Returns the header's value, or an empty string if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .iter()
            .find(|(header, _)| header == name)
            .map_or("", |(_, value)| value)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn is_get(&self) -> bool {
        self.line.starts_with("GET")
    }
}

/// What the relay does with a request.
#[derive(Clone)]
pub enum Action {
    Forward,
    /// The server never gets the request.
    DropRequest,
    /// The server handles the request, but the response never arrives.
    DropResponse,
    /// The relay sends these bytes in the server's place.
    Respond(Vec<u8>),
}

/// Responds in the server's place. `headers` has one header on each line.
pub fn respond(status: u16, headers: &str, body: impl Into<Vec<u8>>) -> Action {
    let headers: String = headers.lines().map(|line| format!("{line}\r\n")).collect();
    let mut response = format!("HTTP/1.0 {status} X\r\n{headers}\r\n").into_bytes();
    response.extend(body.into());
    Action::Respond(response)
}

type Interceptor = Box<dyn FnMut(&RecordedRequest) -> Action + Send>;

#[derive(Default)]
struct State {
    requests: Mutex<Vec<RecordedRequest>>,
    interceptor: Mutex<Option<Interceptor>>,
    pause: Mutex<Option<(&'static str, PausePoint)>>,
}

pub struct HttpRelay {
    pub url: String,
    state: Arc<State>,
}

impl HttpRelay {
    /// Starts a relay to `url`, which is `http://HOST:PORT`.
    pub fn to(url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = url.strip_prefix("http://").unwrap().to_owned();
        let relay = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            state: Arc::default(),
        };

        let state = relay.state.clone();
        spawn(move || {
            for client in listener.incoming().flatten() {
                let state = state.clone();
                let address = address.clone();
                spawn(move || serve(client, &address, &state));
            }
        });
        relay
    }

    /// Lets `interceptor` decide what happens to each request. It replaces any earlier one.
    pub fn intercept(&self, interceptor: impl FnMut(&RecordedRequest) -> Action + Send + 'static) {
        *self.state.interceptor.lock() = Some(Box::new(interceptor));
    }

    /// Applies `action` to the next `times` requests whose line or body contains `text`.
    pub fn intercept_next(&self, mut times: usize, text: &'static str, action: Action) {
        self.intercept(move |request| {
            let matches = request.line.contains(text) || request.text().contains(text);
            if times == 0 || !matches {
                return Action::Forward;
            }
            times -= 1;
            action.clone()
        });
    }

    /// Applies `action` to every request that is not a `GET`.
    pub fn intercept_writes(&self, action: Action) {
        self.intercept(move |request| {
            if request.is_get() {
                Action::Forward
            } else {
                action.clone()
            }
        });
    }

    /// Applies `action` to the second request that `is_write` accepts, and forwards all others.
    pub fn intercept_second_write(&self, is_write: fn(&RecordedRequest) -> bool, action: Action) {
        let mut writes = 0;
        self.intercept(move |request| {
            if is_write(request) {
                writes += 1;
                if writes == 2 {
                    return action.clone();
                }
            }
            Action::Forward
        });
    }

    /// Stops injecting faults.
    pub fn forward_all(&self) {
        *self.state.interceptor.lock() = None;
    }

    /// Holds the next request with this line until the test resumes it. Other requests carry on.
    pub fn pause_next(&self, line: &'static str) -> Pause {
        let (pause, point) = Pause::new();
        *self.state.pause.lock() = Some((line, point));
        pause
    }

    /// Returns the requests that arrive while `work` runs.
    pub fn record<T>(&self, work: impl FnOnce() -> T) -> Vec<RecordedRequest> {
        self.state.requests.lock().clear();
        work();
        self.state.requests.lock().clone()
    }
}

/// Handles the one request of a connection. Returns `None` if the client gets no response.
fn serve(mut client: TcpStream, address: &str, state: &State) -> Option<()> {
    let request = read_request(&client)?;
    state.requests.lock().push(request.clone());

    let pause = state
        .pause
        .lock()
        .take_if(|(line, _)| *line == request.line);
    if let Some((_, point)) = pause {
        point.wait();
    }

    let action = match &mut *state.interceptor.lock() {
        Some(interceptor) => interceptor(&request),
        None => Action::Forward,
    };
    let response = match action {
        Action::Forward => forward(&request, address)?,
        Action::DropRequest => return None,
        Action::DropResponse => {
            forward(&request, address);
            return None;
        }
        Action::Respond(response) => response,
    };
    client.write_all(&response).ok()
}

fn read_request(client: &TcpStream) -> Option<RecordedRequest> {
    let mut reader = BufReader::new(client);
    let mut head = reader
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty());

    let first_line = head.next()?;
    let (line, _version) = first_line.rsplit_once(' ')?;
    let mut headers = Vec::new();
    for header in head {
        if let Some((name, value)) = header.split_once(": ") {
            headers.push((name.to_lowercase(), value.to_owned()));
        }
    }

    let mut request = RecordedRequest {
        line: line.to_owned(),
        headers,
        body: Vec::new(),
        time: Instant::now(),
    };
    let length = request.header("content-length").parse().unwrap_or(0);
    request.body.resize(length, 0);
    reader.read_exact(&mut request.body).ok()?;
    Some(request)
}

/// Sends the request as HTTP/1.0, so that the response ends when the connection closes.
fn forward(request: &RecordedRequest, address: &str) -> Option<Vec<u8>> {
    let mut head = format!("{} HTTP/1.0\r\n", request.line);
    for (name, value) in &request.headers {
        head += &format!("{name}: {value}\r\n");
    }
    head += "\r\n";

    let mut server = TcpStream::connect(address).ok()?;
    server
        .write_all(&[head.as_bytes(), &request.body].concat())
        .ok()?;

    let mut response = Vec::new();
    server.read_to_end(&mut response).ok()?;
    Some(response)
}

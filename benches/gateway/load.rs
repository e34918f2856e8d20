//! Lightweight load generation. All clients run on one thread, whether they talk to the gateway or
//! to a backend.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::support::ScimClient;

pub const CLIENTS: usize = 8;
pub const DURATION: Duration = Duration::from_secs(3);

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(work)
}

/// Returns a number that no earlier call has returned.
pub fn next_number() -> usize {
    thread_local!(static NEXT: Cell<usize> = const { Cell::new(0) });
    NEXT.replace(NEXT.get() + 1)
}

/// Has each client repeat `work` for `duration`. Returns the latencies in milliseconds, sorted.
pub async fn latencies<C>(
    clients: usize,
    duration: Duration,
    open: impl AsyncFn() -> C,
    work: impl AsyncFn(&mut C),
) -> Vec<f64> {
    let mut clients = join_all((0..clients).map(|_| open())).await;
    // A warm-up, in which pools fill and statements are prepared.
    join_all(clients.iter_mut().map(|client| work(client))).await;
    let end = Instant::now() + duration;
    let repeat = async |client: &mut C| {
        let mut times = Vec::new();
        while Instant::now() < end {
            let start = Instant::now();
            work(client).await;
            times.push(start.elapsed().as_secs_f64() * 1e3);
        }
        times
    };
    let mut times = join_all(clients.iter_mut().map(repeat)).await.concat();
    times.sort_by(f64::total_cmp);
    times
}

pub fn per_second<C>(open: impl AsyncFn() -> C, work: impl AsyncFn(&mut C)) -> f64 {
    block_on(latencies(CLIENTS, DURATION, open, work)).len() as f64 / DURATION.as_secs_f64()
}

pub fn milliseconds(work: impl Future) -> f64 {
    let start = Instant::now();
    block_on(work);
    start.elapsed().as_secs_f64() * 1e3
}

/// A minimal HTTP client on one keep-alive connection.
pub struct Http {
    stream: BufReader<TcpStream>,
    base: String,
    token: String,
}

impl Http {
    pub async fn to(scim: &ScimClient) -> Self {
        let (address, base) = scim.url["http://".len()..].split_once('/').unwrap();
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self {
            stream: BufReader::with_capacity(1 << 17, stream),
            base: base.to_owned(),
            token: scim.token.clone(),
        }
    }

    /// Sends a request that must be answered with `status`, and returns the response's body.
    pub async fn send(&mut self, method: &str, path: &str, body: &str, status: u16) -> String {
        let Self {
            stream,
            base,
            token,
        } = self;
        let request = format!(
            "{method} /{base}{path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.write_all(request.as_bytes()).await.unwrap();

        // The head ends at the first line that is only CRLF.
        let mut head = String::with_capacity(512);
        while stream.read_line(&mut head).await.unwrap() > 2 {}
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        stream.read_exact(&mut body).await.unwrap();
        let body = String::from_utf8(body).unwrap();
        assert_eq!(head[9..12].parse(), Ok(status), "{method} {path}: {body}");
        body
    }

    pub async fn find(&mut self, number: usize) -> String {
        let found = self
            .send(
                "GET",
                &format!("/Users?filter=userName+eq+%22u{number}%22"),
                "",
                200,
            )
            .await;
        assert!(
            found.contains(&format!("\"u{number}\"")) && found.contains("\"groups\""),
            "{found}"
        );
        found
    }

    /// Creates a user, and changes the title.
    pub async fn write(&mut self, number: usize) -> String {
        let user = format!(
            r#"{{"userName":"n{number}","name":{{"givenName":"Ada","familyName":"King"}},"title":"Clerk","active":true,
            "emails":[{{"type":"work","value":"n{number}@example.com"}}],"phoneNumbers":[{{"type":"work","value":"555"}}]}}"#
        );
        let path = format!(
            "/Users/{}",
            id_in(&self.send("POST", "/Users", &user, 201).await)
        );
        let patch = r#"{"Operations":[{"op":"replace","path":"title","value":"Chief"}]}"#;
        assert!(
            self.send("PATCH", &path, patch, 200)
                .await
                .contains("Chief")
        );
        path
    }
}

/// Returns the first `id` in a JSON text, without the cost of parsing it.
pub fn id_in(resource: &str) -> &str {
    let (_, rest) = resource.split_once(r#""id":""#).unwrap();
    let (id, _) = rest.split_once('"').unwrap();
    id
}

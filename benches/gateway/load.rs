//! Clients that cost little: all on one thread, whether they talk to the gateway or to a backend.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::support::ScimClient;

pub const CLIENTS: usize = 8;
pub const LENGTH: Duration = Duration::from_secs(3);

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(work)
}

/// A number that no earlier call has had.
pub fn fresh() -> usize {
    thread_local!(static NEXT: Cell<usize> = const { Cell::new(0) });
    NEXT.replace(NEXT.get() + 1)
}

/// Each client works in a loop. Gives the milliseconds that each piece took, in order of length.
pub async fn latencies<C>(
    clients: usize,
    length: Duration,
    open: impl AsyncFn() -> C,
    work: impl AsyncFn(&mut C),
) -> Vec<f64> {
    let mut clients = join_all((0..clients).map(|_| open())).await;
    // Pools fill, and statements are prepared.
    join_all(clients.iter_mut().map(|client| work(client))).await;
    let end = Instant::now() + length;
    let repeat = async |client: &mut C| {
        let mut times = Vec::new();
        while let Some(start) = Some(Instant::now()).filter(|now| *now < end) {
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
    block_on(latencies(CLIENTS, LENGTH, open, work)).len() as f64 / LENGTH.as_secs_f64()
}

pub fn milliseconds(work: impl Future) -> f64 {
    let start = Instant::now();
    block_on(work);
    start.elapsed().as_secs_f64() * 1e3
}

/// One connection, kept alive.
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

    /// Gives the body of an answer with this status.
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

pub fn id_in(resource: &str) -> &str {
    resource
        .split_once("\"id\":\"")
        .unwrap()
        .1
        .split('"')
        .next()
        .unwrap()
}

//! Sends the requests of `init`: only GET, only to one origin, and only so many.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use reqwest::StatusCode;
use reqwest::header::{ACCEPT, HeaderMap, LOCATION};
use serde_json::Value as Json;
use url::{Origin, Url};

use super::records::value_at;
use crate::backend::conventions::PagingSigns;
use crate::drivers::net::{self, Client};

const MAX_REQUESTS: usize = 1_000;
/// After this many requests without an answer, no more are sent.
const MAX_FAILURES: usize = 5;
const MAX_RESPONSE_BYTES: usize = 16 << 20;
const MAX_REDIRECTS: usize = 3;
const MAX_ATTEMPTS: usize = 3;
/// The pause after a 429 that names none, and the longest that is waited out.
const DEFAULT_PAUSE: Duration = Duration::from_secs(2);
const MAX_PAUSE: Duration = Duration::from_secs(60);
const BYTE_ORDER_MARK: char = '\u{FEFF}';

pub struct Prober {
    client: Client,
    origin: Origin,
    /// The credentials, which go with every request.
    headers: HeaderMap,
    query: Vec<(String, String)>,
    requests: AtomicUsize,
    failures: AtomicUsize,
}

pub struct Answer {
    /// Without the credentials.
    pub url: Url,
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub text: String,
    /// `Null` if the body is not JSON.
    pub json: Json,
}

impl Prober {
    pub fn new(
        client: Client,
        url: &Url,
        headers: HeaderMap,
        query: Vec<(String, String)>,
    ) -> Self {
        Self {
            client,
            origin: url.origin(),
            headers,
            query,
            requests: AtomicUsize::new(0),
            failures: AtomicUsize::new(0),
        }
    }

    /// Whether some experiment was not made or not answered, so that its failure proves nothing.
    pub(super) fn has_gaps(&self) -> bool {
        let failures = self.failures.load(Ordering::Relaxed);
        failures > 0 || self.requests.load(Ordering::Relaxed) > MAX_REQUESTS
    }

    /// The answer, if it is a success.
    pub(super) async fn success(&self, url: &Url) -> Option<Answer> {
        let answer = self.get(url).await.ok();
        answer.filter(|answer| answer.status.is_success())
    }

    /// Like `get`, and follows redirects within the origin.
    pub async fn follow(&self, url: &Url) -> Result<Answer, String> {
        let mut answer = self.get(url).await?;
        for _ in 0..MAX_REDIRECTS {
            let location = answer.header(LOCATION.as_str());
            let target = location.and_then(|location| answer.url.join(location).ok());
            match target.filter(|_| answer.status.is_redirection()) {
                Some(target) => answer = self.get(&target).await?,
                None => break,
            }
        }
        Ok(answer)
    }

    /// Errors never quote the URL, which may hold a credential.
    pub(super) async fn get(&self, url: &Url) -> Result<Answer, String> {
        if url.origin() != self.origin || !url.username().is_empty() {
            return Err("it leads to another origin".to_owned());
        }
        let is_over_budget = self.requests.fetch_add(1, Ordering::Relaxed) >= MAX_REQUESTS;
        if is_over_budget || self.failures.load(Ordering::Relaxed) >= MAX_FAILURES {
            return Err("too many requests were needed, or went unanswered".to_owned());
        }

        let result = self.send_patiently(url).await;
        if result.is_err() {
            self.failures.fetch_add(1, Ordering::Relaxed);
        }
        result
    }

    async fn send_patiently(&self, url: &Url) -> Result<Answer, String> {
        for _ in 0..MAX_ATTEMPTS {
            let answer = self.send(url).await?;
            if ![429, 502, 503, 504].contains(&answer.status.as_u16()) {
                return Ok(answer);
            }
            let pause = net::retry_after(&answer.headers).unwrap_or(DEFAULT_PAUSE);
            if pause > MAX_PAUSE {
                break;
            }
            tokio::time::sleep(pause).await;
        }
        Err("it is busy or down".to_owned())
    }

    async fn send(&self, url: &Url) -> Result<Answer, String> {
        // A link from the API may have some of these already.
        let is_present = |name: &str| url.query_pairs().any(|(present, _)| present == name);
        let missing_query = Vec::from_iter(self.query.iter().filter(|(name, _)| !is_present(name)));
        let request = self
            .client
            .get()?
            .get(url.clone())
            .query(&missing_query)
            .header(ACCEPT, "application/json, */*;q=0.1")
            .headers(self.headers.clone());

        let describe = |error| net::describe_error(&error);
        let response = request.send().await.map_err(describe)?;
        let status = response.status();
        let headers = response.headers().clone();
        let body = net::read_body(response, MAX_RESPONSE_BYTES)
            .await
            .map_err(describe)?
            .ok_or("the answer is over 16 MiB; ask for one page")?;
        let text = String::from_utf8_lossy(&body);
        let text = text.trim_start_matches(BYTE_ORDER_MARK).to_owned();
        Ok(Answer {
            url: url.clone(),
            status,
            headers,
            json: serde_json::from_str(&text).unwrap_or_default(),
            text,
        })
    }
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The value at a path in the body, or at `header:NAME`.
    pub fn value_at(&self, location: &str) -> Option<String> {
        match location.strip_prefix("header:") {
            Some(name) => self.header(name).map(str::to_owned),
            None => value_at(location, &self.json),
        }
    }

    pub fn signs(&self) -> PagingSigns {
        PagingSigns::of(Some(&self.json), &self.headers)
    }
}

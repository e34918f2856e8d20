//! APIs of shapes that no real server of the tests has. Each is a function from request to answer.

use url::Url;

use crate::support::http_relay::{Action, HttpRelay, RecordedRequest, respond};
use crate::support::{Json, json};

pub struct Request {
    pub method: String,
    pub url: Url,
    pub body: Json,
}

impl Request {
    pub fn parameter(&self, name: &str) -> Option<String> {
        let (_, value) = self.url.query_pairs().find(|(other, _)| other == name)?;
        Some(value.into_owned())
    }

    pub fn number(&self, name: &str) -> Option<usize> {
        self.parameter(name)?.parse().ok()
    }

    /// The record whose `field` has what follows `prefix` in the path.
    pub fn record<'a>(&self, prefix: &str, records: &'a [Json], field: &str) -> Option<&'a Json> {
        let key = self.url.path().strip_prefix(prefix)?;
        let has_key = |record: &&Json| record[field].to_string().trim_matches('"') == key;
        records.iter().find(has_key)
    }
}

/// Starts an API. Where `answer` gives nothing, it answers 404.
pub fn canned(mut answer: impl FnMut(&Request) -> Option<Action> + Send + 'static) -> HttpRelay {
    // Nothing is forwarded.
    let relay = HttpRelay::to("http://127.0.0.1:0");
    let origin = relay.url.clone();
    relay.intercept(move |recorded: &RecordedRequest| {
        let (method, target) = recorded.line.split_once(' ').unwrap();
        let request = Request {
            method: method.to_owned(),
            url: Url::parse(&format!("{origin}{target}")).unwrap(),
            body: serde_json::from_slice(&recorded.body).unwrap_or_default(),
        };
        answer(&request).unwrap_or_else(|| respond(404, "", "{}"))
    });
    relay
}

pub fn ok(body: Json) -> Option<Action> {
    Some(respond(200, "", body.to_string()))
}

pub fn people(count: usize) -> Vec<Json> {
    let person = |n: usize| json!({ "id": 3 * n + 7, "login": format!("user{n}"), "email": format!("{n}@example.com"), "enabled": true });
    (0..count).map(person).collect()
}

pub fn slice(records: &[Json], start: usize, size: usize) -> Vec<Json> {
    records.iter().skip(start).take(size).cloned().collect()
}

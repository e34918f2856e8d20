//! What an answer means: first by the mapping's rules, then by its status.

use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderName};
use url::Url;

use crate::backend::ErrorKind;
use crate::record::FieldId;
use crate::record::document::{Element, Node};
use crate::record::source::http::{Call, ErrorRule, Meaning, Purpose, ResponseLocation};

/// So that one odd header cannot stop a tenant for a day.
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

pub const NO_CONTENT: u16 = 204;

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub url: Url,
    pub text: String,
    /// Of a SOAP answer, its `Body`. The error says why there is none.
    pub node: Result<Node, String>,
}

pub enum Verdict {
    Fine,
    /// Fine, and there are no records, whatever the body holds.
    Empty,
    /// Nothing was done.
    Later,
    /// Nothing was done.
    SignedOut,
    /// The API failed, and may have done part of its work.
    Broken,
    Refused(ErrorKind, Option<FieldId>),
}

impl Reply {
    pub fn new(
        call: &Call,
        status: u16,
        headers: HeaderMap,
        url: Url,
        text: Result<String, String>,
    ) -> Self {
        let mut reply = Self {
            status,
            headers,
            url,
            text: text.clone().unwrap_or_default(),
            node: Err(String::new()),
        };
        reply.node = text.and_then(|text| match call.language.parse(&text) {
            _ if reply.is_page() => Err("it is an HTML page".to_owned()),
            Ok(Node::Xml(root)) if call.format.is_soap() => {
                let body = root
                    .child("Envelope")
                    .and_then(|envelope| envelope.child("Body"));
                body.cloned()
                    .map(Node::Xml)
                    .ok_or_else(|| "it is no SOAP envelope".to_owned())
            }
            parsed => parsed,
        });
        reply
    }

    pub fn header(&self, name: &HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn at(&self, spot: &ResponseLocation) -> Option<String> {
        match spot {
            ResponseLocation::Header(name) => self
                .header(name)
                .filter(|value| !value.is_empty())
                .map(str::to_owned),
            ResponseLocation::Body(path) => {
                Some(path.value(self.node.as_ref().ok()?)?.text().into_owned())
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.status == NO_CONTENT
    }

    /// In seconds or as a date.
    pub fn retry_after(&self) -> Option<Duration> {
        crate::drivers::net::retry_after(&self.headers).map(|pause| pause.min(LONGEST_PAUSE))
    }

    /// The content type alone does not tell, since PHP gives JSON that of HTML.
    fn is_page(&self) -> bool {
        let start = self
            .text
            .trim_start()
            .chars()
            .take(300)
            .collect::<String>()
            .to_ascii_lowercase();
        let is_labelled = self
            .header(&CONTENT_TYPE)
            .is_some_and(|label| label.contains("html"));
        start.starts_with('<') && (start.contains("<html") || start.contains("<!doctype html"))
            || is_labelled
                && ["<h1", "<head", "<body", "<title", "<p>", "<br", "<div"]
                    .iter()
                    .any(|tag| start.starts_with(tag))
    }

    /// Of a SOAP fault: its code and, in version 1.2, its subcodes.
    fn fault_codes(&self, call: &Call) -> Option<Vec<String>> {
        let (Ok(Node::Xml(body)), true) = (&self.node, call.format.is_soap()) else {
            return None;
        };
        let fault = body.child("Fault")?;
        let nested = std::iter::successors(fault.child("Code"), |code| code.child("Subcode"));
        let codes = fault
            .child("faultcode")
            .into_iter()
            .chain(nested.filter_map(|code| code.child("Value")));
        Some(codes.map(Element::text).collect())
    }

    fn matches(&self, rule: &ErrorRule, codes: &[String]) -> bool {
        let status = self.status.to_string();
        let fits = |pattern: &String| {
            pattern
                .bytes()
                .zip(status.bytes())
                .all(|(own, digit)| own == b'x' || own == digit)
        };
        let value = rule.at.as_ref().map(|spot| self.at(spot));
        let text = value.as_ref().map_or(Some(&self.text), Option::as_ref);
        (rule.statuses.is_empty() || rule.statuses.iter().any(fits))
            && rule.fault.as_ref().is_none_or(|end| codes.iter().any(|code| code.ends_with(end)))
            && text.is_some_and(|text| {
                (rule.equals.is_empty() || rule.equals.contains(text))
                    && rule.contains.as_ref().is_none_or(|words| text.to_lowercase().contains(words))
            })
            // Only of a sound answer: an error lacks everything.
            && rule.lacks.as_ref().is_none_or(|path| {
                (self.status / 100 == 2 || !rule.statuses.is_empty())
                    && self.node.as_ref().is_ok_and(|node| path.items(node).is_none_or(|items| items.is_empty()))
            })
    }

    pub fn has_rule(&self, call: &Call) -> bool {
        call.errors
            .iter()
            .any(|rule| !rule.statuses.is_empty() && self.matches(rule, &[]))
    }

    pub fn verdict(&self, call: &Call) -> Verdict {
        let codes = self.fault_codes(call);
        if let Some(rule) = call
            .errors
            .iter()
            .find(|rule| self.matches(rule, codes.as_deref().unwrap_or_default()))
        {
            return verdict_of(rule.meaning, call, rule.field);
        }
        if let Some(codes) = codes {
            return verdict_of_fault(&codes.concat(), call);
        }
        let misconfigured =
            |what: &str| Verdict::Refused(ErrorKind::Misconfigured(what.to_owned()), None);
        // Elsewhere a 404 is far more likely a wrong URL than a missing record.
        let names_a_record = call.path.names().next().is_some()
            && !matches!(call.purpose, Purpose::List | Purpose::Create)
            || matches!(call.purpose, Purpose::Get | Purpose::Delete) && !call.format.is_soap();
        match self.status {
            401 => Verdict::SignedOut,
            403 | 407 => {
                misconfigured("the API or its proxy denies the gateway's account this call")
            }
            429 => Verdict::Later,
            503 if self.retry_after().is_some() => Verdict::Later,
            405 | 501 if !self.is_page() => {
                Verdict::Refused(ErrorKind::Unsupported("do that"), None)
            }
            408 | 500.. => Verdict::Broken,
            // A sign-in page, perhaps: a write may or may not have happened.
            200..400 if self.is_page() && call.purpose.writes() => Verdict::Broken,
            200..400 if call.purpose == Purpose::SignIn => Verdict::Fine,
            _ if self.is_page() => Verdict::Refused(ErrorKind::InvalidResponse, None),
            200..300 => Verdict::Fine,
            300..400 if call.purpose.writes() => Verdict::Broken,
            300..400 => misconfigured("the API redirects to another origin, or without end"),
            404 | 410 if names_a_record => verdict_of(Meaning::NotFound, call, None),
            404 | 410 => misconfigured("the API has nothing at a path that the mapping calls"),
            409 => verdict_of(Meaning::Conflict, call, None),
            400 | 413 | 414 | 422 => verdict_of(Meaning::Invalid, call, None),
            _ => Verdict::Refused(ErrorKind::InvalidResponse, None),
        }
    }
}

fn verdict_of(meaning: Meaning, call: &Call, field: Option<FieldId>) -> Verdict {
    let fault = match meaning {
        Meaning::Ok => return Verdict::Fine,
        Meaning::Empty if call.purpose.writes() => return Verdict::Broken,
        Meaning::Empty => return Verdict::Empty,
        Meaning::TryLater => return Verdict::Later,
        Meaning::SignedOut => return Verdict::SignedOut,
        Meaning::NotFound => ErrorKind::NotFound,
        Meaning::Conflict | Meaning::Invalid if !call.purpose.writes() => {
            ErrorKind::InvalidResponse
        }
        Meaning::Conflict | Meaning::Invalid if call.purpose == Purpose::Delete => ErrorKind::InUse,
        Meaning::Conflict => ErrorKind::Duplicate,
        Meaning::Invalid => ErrorKind::Refused("is one that the backend refuses".into()),
    };
    Verdict::Refused(fault, field)
}

fn verdict_of_fault(code: &str, call: &Call) -> Verdict {
    let says = |words: &[&str]| words.iter().any(|word| code.contains(word));
    match () {
        () if says(&["FailedAuthentication", "InvalidSecurity"]) => Verdict::SignedOut,
        () if says(&["MustUnderstand", "VersionMismatch"]) => {
            Verdict::Refused(ErrorKind::InvalidResponse, None)
        }
        () if says(&["Client", "Sender"]) => verdict_of(Meaning::Invalid, call, None),
        () => Verdict::Broken,
    }
}

//! Reads request bodies, within limits of size and time, in the character set that they declare.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use bytes::Bytes;
use encoding_rs::{Encoding, UTF_8};
use http_body_util::BodyExt;
use serde_json::Map;
use tokio::time::timeout;

use crate::scim::{Error, ErrorKind, Json, input};

const MAX_DISCARDED_BYTES: usize = 64 << 20;
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);

/// Media types that curl and scripts send by default. They are read as JSON too.
const DEFAULT_MEDIA_TYPES: [&str; 3] = ["", "text/plain", "application/x-www-form-urlencoded"];

/// A body that is read only when an endpoint asks for it, so a rejected request is never buffered.
pub struct LazyBody {
    body: Body,
    timeout: Duration,
}

impl LazyBody {
    pub fn new(body: Body, timeout: Duration) -> Self {
        Self { body, timeout }
    }

    /// Reads a body of at most `limit` bytes.
    pub async fn bytes(&mut self, limit: usize) -> Result<Vec<u8>, Error> {
        if self.body.size_hint().lower() > limit as u64 {
            return Err(too_large(limit));
        }
        match timeout(self.timeout, self.read_to_end(limit)).await {
            Ok(result) => result,
            Err(_) => {
                Err(ErrorKind::RequestTimeout.with_detail("The body took too long to arrive."))
            }
        }
    }

    async fn read_to_end(&mut self, limit: usize) -> Result<Vec<u8>, Error> {
        // Growing the buffer step by step would take twice the body's size.
        let declared = usize::try_from(self.body.size_hint().lower()).unwrap_or(limit);
        let mut bytes = Vec::with_capacity(declared.min(limit));
        while let Some(frame) = self.body.frame().await {
            let Ok(frame) = frame else {
                return Err(ErrorKind::InvalidSyntax.with_detail("The body was cut short."));
            };
            if let Some(data) = frame.data_ref() {
                bytes.extend_from_slice(data);
            }
            if bytes.len() > limit {
                return Err(too_large(limit));
            }
        }
        Ok(bytes)
    }

    /// Reads a JSON object of at most `limit` bytes.
    pub async fn json(
        &mut self,
        headers: &HeaderMap,
        limit: usize,
    ) -> Result<Map<String, Json>, Error> {
        let declared = json_encoding(headers)?;
        let bytes = self.bytes(limit).await?;

        // A byte-order mark overrides the declared encoding, and is dropped.
        let (text, encoding, is_malformed) = declared.decode(&bytes);
        if is_malformed {
            let detail = format!("The body is not valid {} text.", encoding.name());
            return Err(ErrorKind::InvalidSyntax.with_detail(detail));
        }
        input::parse_json(&text)
    }

    /// Reads and drops the rest of the body. A client that is still sending when the connection
    /// closes would see a reset instead of the response.
    pub async fn discard(mut self) {
        if self.body.is_end_stream() || self.body.size_hint().lower() > MAX_DISCARDED_BYTES as u64 {
            return;
        }
        let drain = async {
            let mut discarded = 0;
            while discarded < MAX_DISCARDED_BYTES
                && let Some(Ok(frame)) = self.body.frame().await
            {
                discarded += frame.data_ref().map_or(0, Bytes::len);
            }
        };
        let _ = timeout(DISCARD_TIMEOUT, drain).await;
    }
}

/// Checks that the headers describe uncompressed JSON, and returns its character encoding.
fn json_encoding(headers: &HeaderMap) -> Result<&'static Encoding, Error> {
    let content_encoding = headers.get(CONTENT_ENCODING);
    if content_encoding.is_some_and(|coding| coding != "identity") {
        return Err(unsupported("The body is compressed"));
    }

    let content_type = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
        .to_ascii_lowercase();
    let mut parts = content_type.split(';').map(str::trim);
    let media_type = parts.next().unwrap_or_default();
    if !media_type.ends_with("json") && !DEFAULT_MEDIA_TYPES.contains(&media_type) {
        return Err(unsupported("The body's media type is not JSON"));
    }

    let Some(charset) = parts.find_map(|parameter| parameter.strip_prefix("charset=")) else {
        return Ok(UTF_8);
    };
    Encoding::for_label(charset.trim_matches('"').as_bytes())
        .ok_or_else(|| unsupported("The body's charset is unknown"))
}

fn too_large(limit: usize) -> Error {
    let detail = format!("The body is larger than maxPayloadSize ({limit} bytes).");
    ErrorKind::TooLarge.with_detail(detail)
}

fn unsupported(problem: &str) -> Error {
    let detail = format!("{problem}; send uncompressed `application/scim+json` in UTF-8.");
    ErrorKind::UnsupportedMediaType.with_detail(detail)
}

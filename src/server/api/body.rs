//! Request bodies: bounded in size and time, and in whatever character set they declare.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use encoding_rs::{Encoding, UTF_8};
use http_body_util::BodyExt;
use serde_json::Map;
use tokio::time::timeout;

use crate::scim::{Error, ErrorKind, Json, input};

/// A client that is still sending when the connection closes sees a reset, not our answer.
const MAX_DISCARDED: usize = 64 << 20;
const DISCARD_PATIENCE: Duration = Duration::from_secs(2);

pub struct Unread {
    body: Body,
    patience: Duration,
}

impl Unread {
    pub fn new(body: Body, patience: Duration) -> Self {
        Self { body, patience }
    }

    pub async fn bytes(&mut self, limit: usize) -> Result<Vec<u8>, Error> {
        let too_large = || {
            ErrorKind::TooLarge.with_detail(format!(
                "The body is larger than maxPayloadSize ({limit} bytes)."
            ))
        };
        if self.body.size_hint().lower() > limit as u64 {
            return Err(too_large());
        }
        let read = async {
            let mut bytes = Vec::new();
            while let Some(frame) = self.body.frame().await {
                let frame = frame
                    .map_err(|_| ErrorKind::InvalidSyntax.with_detail("The body was cut short."))?;
                bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
                if bytes.len() > limit {
                    return Err(too_large());
                }
            }
            Ok(bytes)
        };
        timeout(self.patience, read).await.unwrap_or_else(|_| {
            Err(ErrorKind::RequestTimeout.with_detail("The body took too long to arrive."))
        })
    }

    pub async fn json(
        &mut self,
        headers: &HeaderMap,
        limit: usize,
    ) -> Result<Map<String, Json>, Error> {
        let encoding = encoding(headers)?;
        let bytes = self.bytes(limit).await?;
        // A byte-order mark overrides the header, and is dropped.
        match encoding.decode(&bytes) {
            (text, _, false) => input::parse_json(&text),
            (_, encoding, true) => Err(ErrorKind::InvalidSyntax
                .with_detail(format!("The body is not valid {} text.", encoding.name()))),
        }
    }

    pub async fn discard(mut self) {
        if self.body.is_end_stream() || self.body.size_hint().lower() > MAX_DISCARDED as u64 {
            return;
        }
        let drain = async {
            let mut discarded = 0;
            while let (true, Some(Ok(frame))) = (discarded < MAX_DISCARDED, self.body.frame().await)
            {
                discarded += frame.data_ref().map_or(0, bytes::Bytes::len);
            }
        };
        let _ = timeout(DISCARD_PATIENCE, drain).await;
    }
}

fn encoding(headers: &HeaderMap) -> Result<&'static Encoding, Error> {
    let unsupported = |what: &str| {
        ErrorKind::UnsupportedMediaType.with_detail(format!(
            "{what}; send uncompressed `application/scim+json` in UTF-8."
        ))
    };
    if headers
        .get(CONTENT_ENCODING)
        .is_some_and(|coding| coding != "identity")
    {
        return Err(unsupported("The body is compressed"));
    }
    let content_type = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
        .to_ascii_lowercase();
    let mut parts = content_type.split(';').map(str::trim);
    // What curl and scripts send when they are told nothing is taken for JSON too.
    let is_json = |media: &str| {
        media.ends_with("json")
            || ["", "text/plain", "application/x-www-form-urlencoded"].contains(&media)
    };
    if !parts.next().is_some_and(is_json) {
        return Err(unsupported("The body's media type is not JSON"));
    }
    let charset = parts.find_map(|parameter| parameter.strip_prefix("charset="));
    charset
        .map_or(Some(UTF_8), |name| {
            Encoding::for_label(name.trim_matches('"').as_bytes())
        })
        .ok_or_else(|| unsupported("The body's charset is unknown"))
}

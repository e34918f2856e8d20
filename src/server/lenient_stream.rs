//! A stream between the socket and hyper, for two workarounds that hyper has no hook for.
//!
//! 1. Microsoft's SCIM validator leaves the quotes of a filter unescaped in the URL, and hyper
//!    rejects that. Each such byte is replaced by a placeholder before hyper parses the request, and
//!    restored, percent-encoded, afterwards. One byte replaces one, so message framing cannot change.
//! 2. hyper answers a request that it cannot parse with an empty body. That response is withheld,
//!    and sent with a SCIM error as its body when the connection closes.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::api::parse_error_body;
use crate::telemetry::random_id;

/// Only a GET carries a filter in its URL, so only its request line is rewritten.
const GET: &[u8] = b"GET ";
/// Bytes that hyper rejects in a URL and that clients leave unescaped.
const UNESCAPED: &[u8] = b"\"<>";
const PLACEHOLDER: u8 = b'\'';
/// hyper rejects a longer URL anyway.
const MAX_LINE_LENGTH: usize = 1 << 16;

/// How hyper's responses to requests that it cannot parse begin.
const PARSE_ERRORS: [&[u8]; 3] = [b"HTTP/1.1 400", b"HTTP/1.1 414", b"HTTP/1.1 431"];
/// The longest that `close` spends on sending such a response and draining the request.
const LINGER: Duration = Duration::from_secs(1);

pub struct LenientStream<S> {
    stream: S,
    request_line: RequestLine,
    /// The status line of the response that was withheld, if one was.
    withheld_status_line: Option<String>,
}

/// The request line being read. The stream puts placeholders in, and the service takes them out.
#[derive(Clone, Default)]
pub struct RequestLine(Arc<Mutex<LineScan>>);

#[derive(Default)]
struct LineScan {
    /// The line has ended, or is not a GET's. Later bytes pass through unchanged.
    is_finished: bool,
    length: usize,
    replacements: Vec<Replacement>,
}

struct Replacement {
    /// From the start of the request line.
    offset: usize,
    original: u8,
}

impl LineScan {
    fn ends_at(&self, byte: u8) -> bool {
        let is_other_method = GET
            .get(self.length)
            .is_some_and(|expected| *expected != byte);
        is_other_method || byte == b'\n' || self.length == MAX_LINE_LENGTH
    }
}

impl RequestLine {
    /// Treats the next bytes that arrive as the start of a request.
    pub fn expect_next(&self) {
        *self.0.lock() = LineScan::default();
    }

    fn insert_placeholders(&self, bytes: &mut [u8]) {
        let mut scan = self.0.lock();
        for byte in bytes {
            if scan.is_finished || scan.ends_at(*byte) {
                scan.is_finished = true;
                return;
            }
            if UNESCAPED.contains(byte) {
                let offset = scan.length;
                let original = std::mem::replace(byte, PLACEHOLDER);
                scan.replacements.push(Replacement { offset, original });
            }
            scan.length += 1;
        }
    }

    /// Replaces each placeholder in the request's URI by its original byte, percent-encoded.
    pub fn restore_uri<B>(&self, request: &mut hyper::Request<B>) {
        let replacements = self.finish();
        if replacements.is_empty() {
            return;
        }

        let mut replacements = replacements.into_iter().peekable();
        let mut uri = Vec::new();
        for (offset, byte) in (GET.len()..).zip(request.uri().to_string().bytes()) {
            match replacements.next_if(|replacement| replacement.offset == offset) {
                Some(Replacement { original, .. }) if byte == PLACEHOLDER => {
                    uri.extend(format!("%{original:02X}").bytes());
                }
                _ => uri.push(byte),
            }
        }
        *request.uri_mut() = uri.try_into().unwrap_or_default();
    }

    /// Ends the scan, so that the request's body is never rewritten, and returns what it replaced.
    fn finish(&self) -> Vec<Replacement> {
        let mut scan = self.0.lock();
        scan.is_finished = true;
        std::mem::take(&mut scan.replacements)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> LenientStream<S> {
    pub fn new(stream: S) -> Self {
        Self {
            stream,
            request_line: RequestLine::default(),
            withheld_status_line: None,
        }
    }

    pub fn request_line(&self) -> RequestLine {
        self.request_line.clone()
    }

    /// Sends the response that was withheld, if there is one, and closes the stream.
    pub async fn close(mut self) {
        let Some(status_line) = self.withheld_status_line else {
            return;
        };
        let response = parse_error_response(&status_line);
        let send = async {
            self.stream.write_all(response.as_bytes()).await?;
            self.stream.shutdown().await?;
            // Closing with the request unread would reset the connection, and lose the response.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER, send).await;
    }
}

/// Returns the status line if `bytes` are one of hyper's own error responses, which have no body.
fn parse_error_status_line(bytes: &[u8]) -> Option<&str> {
    if !PARSE_ERRORS.iter().any(|start| bytes.starts_with(start)) {
        return None;
    }
    let response = std::str::from_utf8(bytes).ok()?;
    if !response.ends_with("\r\n\r\n") || response.contains("content-type") {
        return None;
    }
    response.lines().next()
}

/// A whole HTTP response with this status line and a SCIM error as its body.
fn parse_error_response(status_line: &str) -> String {
    let code = status_line.split(' ').nth(1).unwrap_or_default();
    let body = parse_error_body(code.parse().unwrap_or(400));
    format!(
        "{status_line}\r\n\
         content-type: application/scim+json\r\n\
         content-length: {length}\r\n\
         x-request-id: {request_id}\r\n\
         connection: close\r\n\
         \r\n\
         {body}",
        length = body.len(),
        request_id = random_id(),
    )
}

impl<S: AsyncRead + Unpin> AsyncRead for LenientStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        let received = &mut buffer.filled_mut()[start..];
        self.request_line.insert_placeholders(received);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for LenientStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Some(status_line) = parse_error_status_line(bytes) {
            self.withheld_status_line = Some(status_line.to_owned());
            return Poll::Ready(Ok(bytes.len()));
        }
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.withheld_status_line.is_some() {
            // `close` has yet to write to the stream.
            return Poll::Ready(Ok(()));
        }
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

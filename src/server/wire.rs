//! Mends two things between the socket and hyper, which has no hook for either.
//!
//! Microsoft's SCIM validator leaves the quotes of a filter unescaped in the URL, which hyper refuses. They pass
//! through it as a stand-in of the same length, so no message's framing can change, and are restored afterwards.
//! And hyper's own refusals have no body, so they are held back and sent again with one.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

const STAND_IN: u8 = b'\'';
/// hyper refuses a longer URL anyway.
const MAX_LINE: usize = 1 << 16;
const LINGER: Duration = Duration::from_secs(1);

pub struct Wire<S> {
    stream: S,
    line: RequestLine,
    /// The status line of hyper's refusal.
    held_back: Option<String>,
}

#[derive(Clone, Default)]
pub struct RequestLine(Arc<Mutex<Progress>>);

#[derive(Default)]
struct Progress {
    is_over: bool,
    length: usize,
    /// Where in the line a stand-in is, and for what.
    replaced: Vec<(usize, u8)>,
}

impl RequestLine {
    pub fn expect_next(&self) {
        *self.0.lock() = Progress::default();
    }

    fn mend(&self, bytes: &mut [u8]) {
        let mut line = self.0.lock();
        for byte in bytes {
            // Only a GET carries a filter in its URL.
            line.is_over |= *byte == b'\n'
                || line.length == MAX_LINE
                || b"GET "
                    .get(line.length)
                    .is_some_and(|wanted| wanted != byte);
            if line.is_over {
                return;
            }
            if b"\"<>".contains(byte) {
                let replaced = (line.length, std::mem::replace(byte, STAND_IN));
                line.replaced.push(replaced);
            }
            line.length += 1;
        }
    }

    pub fn restore<B>(&self, request: &mut hyper::Request<B>) {
        let replaced = std::mem::replace(
            &mut *self.0.lock(),
            Progress {
                is_over: true,
                ..Progress::default()
            },
        )
        .replaced;
        if replaced.is_empty() {
            return;
        }
        let mut replaced = replaced.into_iter().peekable();
        let mut target = Vec::new();
        for (at, byte) in ("GET ".len()..).zip(request.uri().to_string().bytes()) {
            match replaced
                .next_if(|(place, _)| *place == at)
                .filter(|_| byte == STAND_IN)
            {
                Some((_, original)) => target.extend(format!("%{original:02X}").bytes()),
                None => target.push(byte),
            }
        }
        *request.uri_mut() = target.try_into().unwrap_or_default();
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Wire<S> {
    pub fn new(stream: S) -> Self {
        Self {
            stream,
            line: RequestLine::default(),
            held_back: None,
        }
    }

    pub fn request_line(&self) -> RequestLine {
        self.line.clone()
    }

    pub async fn close(mut self, error_body: fn(u16) -> String) {
        let Some(status_line) = self.held_back else {
            return;
        };
        let body = error_body(
            status_line
                .split(' ')
                .nth(1)
                .and_then(|status| status.parse().ok())
                .unwrap_or(400),
        );
        let (length, id) = (body.len(), crate::telemetry::random_id());
        let headers = format!(
            "content-type: application/scim+json\r\ncontent-length: {length}\r\nx-request-id: {id}\r\nconnection: close"
        );
        let farewell = async {
            self.stream
                .write_all(format!("{status_line}\r\n{headers}\r\n\r\n{body}").as_bytes())
                .await?;
            self.stream.shutdown().await?;
            // Closing with the request unread would reset the connection, and lose the answer.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER, farewell).await;
    }
}

/// The status line, if these bytes are a whole refusal without a body.
fn bare_refusal(bytes: &[u8]) -> Option<&str> {
    let is_refusal = ["HTTP/1.1 400", "HTTP/1.1 414", "HTTP/1.1 431"]
        .iter()
        .any(|start| bytes.starts_with(start.as_bytes()));
    let text = std::str::from_utf8(Some(bytes).filter(|_| is_refusal)?).ok()?;
    text.lines()
        .next()
        .filter(|_| text.ends_with("\r\n\r\n") && !text.contains("content-type"))
}

impl<S: AsyncRead + Unpin> AsyncRead for Wire<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        self.line.mend(&mut buffer.filled_mut()[start..]);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Wire<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Some(status_line) = bare_refusal(bytes) {
            self.held_back = Some(status_line.to_owned());
            return Poll::Ready(Ok(bytes.len()));
        }
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.held_back.is_some() {
            Poll::Ready(Ok(()))
        } else {
            Pin::new(&mut self.stream).poll_shutdown(context)
        }
    }
}

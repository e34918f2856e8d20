//! Accepts connections and serves HTTP/1.1 on them, with TLS, timeouts and graceful shutdown.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use super::lenient_stream::LenientStream;
use super::{Certificate, PeerAddress};

/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
/// How long a connection stays open after shutdown begins. It may look idle while a request is in
/// transit.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Server {
    pub router: Router,
    /// `None` serves plain HTTP.
    pub certificate: Option<Arc<Certificate>>,
    /// How long a client may stay idle, or stall.
    pub client_timeout: Duration,
    /// Tracks the accept loop and the connections, so that shutdown can wait for them.
    pub tasks: TaskTracker,
    /// Stops the accept loop, and closes each connection after its current request.
    pub shutdown: CancellationToken,
}

impl Server {
    /// Serves `listener` in the background until shutdown.
    pub fn start(self, listener: TcpListener) {
        let tasks = self.tasks.clone();
        tasks.spawn(self.accept_loop(listener));
    }

    async fn accept_loop(self, listener: TcpListener) {
        loop {
            // Biased, so that connections that are already queued are served even at shutdown.
            let accepted = tokio::select! {
                biased;
                accepted = listener.accept() => accepted,
                () = self.shutdown.cancelled() => return,
            };
            match accepted {
                Ok((stream, peer)) => {
                    self.tasks.spawn(self.clone().accept(stream, peer));
                }
                Err(error) => {
                    tracing::warn!(%error, "a connection could not be accepted");
                    sleep(ACCEPT_RETRY_DELAY).await;
                }
            }
        }
    }

    /// Sets the socket's options, does the TLS handshake if there is one, and serves the connection.
    async fn accept(self, stream: TcpStream, peer: SocketAddr) {
        let _ = stream.set_nodelay(true);
        // Ends a connection whose client stops reading.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(self.client_timeout));

        let Some(certificate) = &self.certificate else {
            return self.serve_connection(stream, peer).await;
        };

        // The TLS futures are large. Boxing them keeps the task of a plain connection small.
        let handshake = Box::pin(certificate.accept(stream));
        if let Ok(Ok(stream)) = timeout(self.client_timeout, handshake).await {
            Box::pin(self.serve_connection(stream, peer)).await;
        }
    }

    async fn serve_connection(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
    ) {
        let mut stream = LenientStream::new(stream);
        self.serve_requests(&mut stream, peer).await;
        stream.close().await;
    }

    /// Passes each request to the router, until the client leaves or the server shuts down.
    async fn serve_requests(
        &self,
        stream: &mut LenientStream<impl AsyncRead + AsyncWrite + Unpin>,
        peer: SocketAddr,
    ) {
        let request_line = &stream.request_line();
        let service = service_fn(|mut request: Request<Incoming>| {
            request_line.restore_uri(&mut request);
            request.extensions_mut().insert(PeerAddress(peer));
            let response = self.router.clone().oneshot(request);
            async move {
                let Ok(response) = response.await;
                request_line.expect_next();
                Ok::<_, Infallible>(response)
            }
        });

        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(self.client_timeout)
            .writev(false);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));

        // Polling a token takes its lock, so each connection polls a child of its own.
        let shutdown = self.shutdown.child_token();
        let grace_period_over = async {
            shutdown.cancelled().await;
            sleep(SHUTDOWN_GRACE).await;
        };
        tokio::select! {
            biased;
            _ = connection.as_mut() => {}
            () = grace_period_over => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        }
    }
}

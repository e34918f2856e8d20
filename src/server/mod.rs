//! Listeners: TLS, timeouts, and an end that loses no request.

pub mod admin;
pub mod api;
pub mod console;
mod tls;
mod wire;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::HeaderName;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tower::ServiceExt;

pub use tls::Certificate;
use wire::Wire;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The address at the other end of a request's connection.
#[derive(Debug, Clone, Copy)]
pub struct Peer(pub SocketAddr);

/// Work that the process finishes before it exits.
#[derive(Clone)]
pub struct Tasks(watch::Sender<bool>);

impl Default for Tasks {
    fn default() -> Self {
        Self(watch::Sender::new(false))
    }
}

impl Tasks {
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        let running = self.0.subscribe();
        tokio::spawn(async move {
            let outcome = work.await;
            drop(running);
            outcome
        })
    }

    /// Asks the tasks to end, and waits until they have.
    pub async fn finish(&self) {
        self.0.send_replace(true);
        self.0.closed().await;
    }

    /// Resolves once `finish` is called.
    pub async fn ending(&self) {
        let _ = self.0.subscribe().wait_for(|is_ending| *is_ending).await;
    }
}

#[derive(Clone)]
pub struct Server {
    pub router: Router,
    pub certificate: Option<Arc<Certificate>>,
    /// How long a client may stay idle, or stall.
    pub client_timeout: Duration,
    /// The body for a status with which hyper refuses what it cannot parse.
    pub error_body: fn(u16) -> String,
    pub tasks: Tasks,
}

impl Server {
    pub fn start(self, listener: TcpListener) {
        self.tasks.clone().spawn(async move {
            loop {
                tokio::select! {
                    // Connections that are already queued are served first.
                    biased;
                    accepted = listener.accept() => match accepted {
                        Ok((stream, peer)) => drop(self.tasks.spawn(self.clone().greet(stream, peer))),
                        Err(error) => {
                            tracing::warn!(%error, "a connection could not be accepted");
                            tokio::time::sleep(Duration::from_millis(100)).await;
                        }
                    },
                    () = self.tasks.ending() => return,
                }
            }
        });
    }

    async fn greet(self, stream: TcpStream, peer: SocketAddr) {
        let _ = stream.set_nodelay(true);
        // Ends a connection whose client stops reading.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(self.client_timeout));
        let Some(certificate) = &self.certificate else {
            return self.converse(stream, peer).await;
        };
        if let Ok(Ok(stream)) =
            tokio::time::timeout(self.client_timeout, Box::pin(certificate.accept(stream))).await
        {
            Box::pin(self.converse(stream, peer)).await;
        }
    }

    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Unpin, peer: SocketAddr) {
        let mut wire = Wire::new(stream);
        let line = wire.request_line();
        let service =
            hyper::service::service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
                line.restore(&mut request);
                request.extensions_mut().insert(Peer(peer));
                let (response, line) = (self.router.clone().oneshot(request), &line);
                async move {
                    let Ok(response) = response.await;
                    line.expect_next();
                    Ok::<_, Infallible>(response)
                }
            });
        {
            let mut builder = http1::Builder::new();
            builder
                .timer(TokioTimer::new())
                .header_read_timeout(self.client_timeout)
                .writev(false);
            let mut connection =
                std::pin::pin!(builder.serve_connection(TokioIo::new(&mut wire), service));
            // A request may be on its way on a connection that looks idle.
            let ending = async {
                self.tasks.ending().await;
                tokio::time::sleep(Duration::from_millis(100)).await;
            };
            tokio::select! {
                biased;
                _ = connection.as_mut() => {}
                () = ending => {
                    connection.as_mut().graceful_shutdown();
                    let _ = connection.await;
                }
            }
        }
        wire.close(self.error_body).await;
    }
}

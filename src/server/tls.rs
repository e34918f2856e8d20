//! The server's TLS certificate, which can be renewed without a restart.
//!
//! TLS 1.2 is offered beside 1.3, because Entra speaks only 1.2.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::sign::SingleCertAndKey;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::drivers::net;

pub struct Certificate {
    chain_path: PathBuf,
    key_path: PathBuf,
    /// What the files held when they were last read, valid or not. Empty if they were unreadable.
    last_read: Mutex<Pem>,
    config: ArcSwap<ServerConfig>,
}

#[derive(Clone, Default, PartialEq)]
struct Pem {
    chain: String,
    key: String,
}

impl Certificate {
    pub fn load(chain_path: PathBuf, key_path: PathBuf) -> Result<Self, String> {
        let pem = Pem::read(&chain_path, &key_path)?;
        let config = pem.server_config()?;
        Ok(Self {
            chain_path,
            key_path,
            last_read: Mutex::new(pem),
            config: ArcSwap::from_pointee(config),
        })
    }

    /// Reads the files again, and returns whether the certificate has changed.
    ///
    /// After an error the old certificate stays in use. Files that stay broken are reported once.
    pub fn reload(&self) -> Result<bool, String> {
        let pem = Pem::read(&self.chain_path, &self.key_path);

        let contents = pem.clone().unwrap_or_default();
        let mut last_read = self.last_read.lock();
        if *last_read == contents {
            return Ok(false);
        }
        *last_read = contents;

        let config = pem?.server_config()?;
        self.config.store(Arc::new(config));
        Ok(true)
    }

    /// Does the server's side of the handshake.
    pub(super) async fn accept(&self, stream: TcpStream) -> std::io::Result<TlsStream<TcpStream>> {
        let acceptor = TlsAcceptor::from(self.config.load_full());
        acceptor.accept(stream).await
    }
}

impl Pem {
    fn read(chain_path: &Path, key_path: &Path) -> Result<Self, String> {
        let read = |path: &Path| {
            std::fs::read_to_string(path)
                .map_err(|error| format!("{} cannot be read: {error}", path.display()))
        };
        Ok(Self {
            chain: read(chain_path)?,
            key: read(key_path)?,
        })
    }

    fn server_config(&self) -> Result<ServerConfig, String> {
        let key = net::certified_key(&self.chain, &self.key)?;
        let config = ServerConfig::builder_with_provider(net::crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(key)));
        Ok(config)
    }
}

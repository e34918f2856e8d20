//! TLS 1.2 and 1.3 with a certificate that can be renewed in place. Entra speaks only 1.2.

use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::ServerConfig;
use rustls::sign::SingleCertAndKey;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::drivers::net;

pub struct Certificate {
    /// The chain's, then the key's.
    paths: [PathBuf; 2],
    texts: parking_lot::Mutex<[String; 2]>,
    config: ArcSwap<ServerConfig>,
}

impl Certificate {
    pub fn load(chain: PathBuf, key: PathBuf) -> Result<Self, String> {
        let paths = [chain, key];
        let texts = read(&paths)?;
        Ok(Self {
            config: ArcSwap::from_pointee(config(&texts)?),
            texts: texts.into(),
            paths,
        })
    }

    /// True if it has changed. After an error the old one stays, and the same files give no second error.
    pub fn reload(&self) -> Result<bool, String> {
        let texts = read(&self.paths);
        let seen = texts.clone().unwrap_or_default();
        if std::mem::replace(&mut *self.texts.lock(), seen.clone()) == seen {
            return Ok(false);
        }
        self.config.store(Arc::new(config(&texts?)?));
        Ok(true)
    }

    pub(super) async fn accept(&self, stream: TcpStream) -> std::io::Result<TlsStream<TcpStream>> {
        TlsAcceptor::from(self.config.load_full())
            .accept(stream)
            .await
    }
}

fn read(paths: &[PathBuf; 2]) -> Result<[String; 2], String> {
    let [chain, key] = paths.each_ref().map(|path| {
        std::fs::read_to_string(path)
            .map_err(|error| format!("{} cannot be read: {error}", path.display()))
    });
    Ok([chain?, key?])
}

fn config([chain, key]: &[String; 2]) -> Result<ServerConfig, String> {
    let builder = ServerConfig::builder_with_provider(net::provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    Ok(builder
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(net::certified_key(
            chain, key,
        )?))))
}

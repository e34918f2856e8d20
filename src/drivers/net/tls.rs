//! TLS configuration from PEM text. A server's certificate is always verified.

use std::io;
use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{AlertDescription, ClientConfig, RootCertStore};

/// rustls offers only ECDHE with GCM or ChaCha20. Windows Server 2012 R2 has none of those suites for
/// an RSA certificate, and resets the connection without a word.
const HANDSHAKE_HINT: &str = "if the server is up, it may share no TLS cipher suite with the \
    gateway, as Windows Server 2012 R2 with an RSA certificate does not: give it an ECDSA \
    certificate, put a TLS proxy in front of it, or upgrade it";

/// The host's root certificates, read once for all tenants.
static HOST_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

/// The TLS settings of a client. By default it trusts the host's roots and has no certificate.
#[derive(Debug, Clone, Default)]
pub struct TlsOptions {
    /// Trusted instead of the host's roots.
    roots: Option<Arc<RootCertStore>>,
    client_certificate: Option<Arc<CertifiedKey>>,
}

impl TlsOptions {
    /// `ca` holds the PEM certificates to trust instead of the host's roots.
    pub fn new(ca: Option<&str>) -> Result<Self, String> {
        let Some(pem) = ca else {
            return Ok(Self::default());
        };

        let mut roots = RootCertStore::empty();
        for certificate in parse_certificates(pem)? {
            roots
                .add(certificate)
                .map_err(|error| format!("the CA is not usable: {error}"))?;
        }
        Ok(Self {
            roots: Some(Arc::new(roots)),
            client_certificate: None,
        })
    }

    /// Adds a client certificate, for mutual TLS.
    pub fn with_client_certificate(mut self, chain: &str, key: &str) -> Result<Self, String> {
        self.client_certificate = Some(Arc::new(certified_key(chain, key)?));
        Ok(self)
    }

    pub fn config(&self) -> Result<ClientConfig, rustls::Error> {
        let roots = self.roots.as_ref().unwrap_or_else(|| &HOST_ROOTS);
        let builder = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(Arc::clone(roots));

        let Some(certificate) = &self.client_certificate else {
            return Ok(builder.with_no_client_auth());
        };
        let resolver = SingleCertAndKey::from(Arc::clone(certificate));
        Ok(builder.with_client_cert_resolver(Arc::new(resolver)))
    }
}

/// Advice for an error while connecting with TLS, if it looks as if the server broke off the handshake.
pub fn handshake_hint(error: &io::Error) -> Option<&'static str> {
    let inner = error.get_ref();
    if let Some(wrapped) = inner.and_then(|inner| inner.downcast_ref()) {
        return handshake_hint(wrapped);
    }

    let is_closed = matches!(
        error.kind(),
        io::ErrorKind::ConnectionReset | io::ErrorKind::UnexpectedEof
    );
    let is_refused = matches!(
        inner.and_then(|inner| inner.downcast_ref()),
        Some(
            rustls::Error::PeerIncompatible(_)
                | rustls::Error::AlertReceived(
                    AlertDescription::HandshakeFailure
                        | AlertDescription::InsufficientSecurity
                        | AlertDescription::ProtocolVersion
                )
        )
    );
    (is_closed || is_refused).then_some(HANDSHAKE_HINT)
}

pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// Parses a PEM certificate chain and its private key, and checks that they match.
pub fn certified_key(chain: &str, key: &str) -> Result<CertifiedKey, String> {
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| "expected an unencrypted private key in PEM form")?;
    CertifiedKey::from_der(parse_certificates(chain)?, key, &crypto_provider())
        .map_err(|error| format!("the key does not match the certificate: {error}"))
}

fn parse_certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    match parsed {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err("expected certificates in PEM form; to read a file, write `${file:PATH}`".into()),
    }
}

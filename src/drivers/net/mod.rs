//! Outgoing connections: TLS, whose certificates are always verified, and HTTP.

pub mod oauth;

use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use reqwest::header::{HeaderMap, HeaderValue, RETRY_AFTER};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use url::Url;

/// Read once for all tenants.
static HOST_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

/// Whom to trust, and whom to claim to be.
#[derive(Debug, Clone, Default)]
pub struct Trust {
    /// In place of the host's.
    roots: Option<Arc<RootCertStore>>,
    identity: Option<Arc<rustls::sign::CertifiedKey>>,
}

pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

pub fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        "expected certificates in PEM form; to read a file, write `${file:PATH}`".into()
    })
}

/// A certificate chain with its private key.
pub fn certified_key(chain: &str, key: &str) -> Result<rustls::sign::CertifiedKey, String> {
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| "expected an unencrypted private key in PEM form")?;
    rustls::sign::CertifiedKey::from_der(certificates(chain)?, key, &provider())
        .map_err(|error| format!("the key does not suit the certificate: {error}"))
}

impl Trust {
    pub fn new(ca: Option<&str>) -> Result<Self, String> {
        let Some(pem) = ca else {
            return Ok(Self::default());
        };
        let mut roots = RootCertStore::empty();
        certificates(pem)?
            .into_iter()
            .try_for_each(|root| roots.add(root))
            .map_err(|error| format!("the CA is not usable: {error}"))?;
        Ok(Self {
            roots: Some(Arc::new(roots)),
            identity: None,
        })
    }

    /// With a client certificate.
    pub fn presenting(self, chain: &str, key: &str) -> Result<Self, String> {
        Ok(Self {
            identity: Some(Arc::new(certified_key(chain, key)?)),
            ..self
        })
    }

    pub fn config(&self) -> Result<ClientConfig, rustls::Error> {
        let roots = self
            .roots
            .clone()
            .unwrap_or_else(|| Arc::clone(&HOST_ROOTS));
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        Ok(match &self.identity {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(
                rustls::sign::SingleCertAndKey::from(Arc::clone(identity)),
            )),
            None => builder.with_no_client_auth(),
        })
    }
}

/// An HTTP client that is built on first use. It follows no redirect and no proxy variable.
#[derive(Debug)]
pub struct Client {
    trust: Trust,
    proxy: Option<reqwest::Proxy>,
    timeout: Duration,
    built: OnceLock<Result<reqwest::Client, String>>,
}

impl Client {
    pub fn new(trust: Trust, proxy: Option<&str>, timeout: Duration) -> Result<Self, String> {
        let proxy = proxy
            .map(reqwest::Proxy::all)
            .transpose()
            .map_err(|_| "`proxy` is not a URL such as `http://proxy:3128`")?;
        Ok(Self {
            trust,
            proxy,
            timeout,
            built: OnceLock::new(),
        })
    }

    pub fn get(&self) -> Result<&reqwest::Client, String> {
        let build = || {
            let builder = reqwest::Client::builder()
                .tls_backend_preconfigured(self.trust.config().map_err(|error| error.to_string())?)
                .user_agent(concat!("scimgate/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                // So that a connection that never opened is told from a request that got no answer.
                .connect_timeout(self.timeout / 2)
                .timeout(self.timeout)
                .no_proxy();
            self.proxy
                .iter()
                .cloned()
                .fold(builder, reqwest::ClientBuilder::proxy)
                .build()
                .map_err(|error| describe(&error))
        };
        self.built.get_or_init(build).as_ref().map_err(Clone::clone)
    }
}

/// A response's body, or `None` if it is longer than `limit`.
pub async fn read_body(
    mut response: reqwest::Response,
    limit: usize,
) -> reqwest::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > limit {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}

/// The causes of an error, without reqwest's own message, which quotes the URL and any secret in it.
pub fn describe(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(std::error::Error::source(error), |cause| cause.source())
        .map(ToString::to_string);
    Some(causes.collect::<Vec<_>>().join(": "))
        .filter(|text| !text.is_empty())
        .unwrap_or_else(|| "the request failed".to_owned())
}

pub fn secret_header(value: &str) -> Result<HeaderValue, String> {
    let mut value = HeaderValue::try_from(value)
        .map_err(|_| "a header cannot hold a line break or its like")?;
    value.set_sensitive(true);
    Ok(value)
}

pub fn web_url(text: &str, key: &str) -> Result<Url, String> {
    let is_plain =
        |url: &Url| ["http", "https"].contains(&url.scheme()) && url.username().is_empty();
    Url::parse(text)
        .ok()
        .filter(is_plain)
        .ok_or_else(|| format!("`{key}` is `https://HOST/PATH`, without a user or password"))
}

pub fn secret_headers(
    headers: &indexmap::IndexMap<String, crate::config::Secret>,
) -> Result<HeaderMap, String> {
    let name = |name: &String| {
        name.parse()
            .map_err(|_| format!("`{name}` is not the name of a header"))
    };
    headers
        .iter()
        .map(|(own, value)| Ok((name(own)?, secret_header(value.expose())?)))
        .collect()
}

/// The pause that a response asks for, in seconds or as a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until = || {
        jiff::fmt::rfc2822::DateTimeParser::new()
            .parse_timestamp(text)
            .ok()
    };
    let by_date = || {
        Some(
            until()?
                .duration_since(jiff::Timestamp::now())
                .try_into()
                .unwrap_or_default(),
        )
    };
    text.parse().ok().map(Duration::from_secs).or_else(by_date)
}

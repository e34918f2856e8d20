//! A tenant's directory servers: connecting and binding.

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, SearchResult, StdStream,
};
use tokio::net::TcpStream;
use tokio::task::AbortHandle;
use url::Url;

use super::LdapSettings;
use super::failover::Failover;
use super::protocol::{Entry, Search};
use super::status::LdapStatus;
use crate::backend::{BackendLimits, Error, ErrorKind};
use crate::config::Secret;
use crate::drivers::net::{TlsOptions, handshake_hint};
use crate::drivers::pool::Pool;

const LDAP_PORT: u16 = 389;
const LDAPS_PORT: u16 = 636;
/// A domain controller says here whether it has caught up with its partners since it started.
const IS_SYNCHRONIZED: &str = "isSynchronized";

pub struct Servers {
    urls: Vec<Url>,
    pub failover: Failover,
    starttls: bool,
    trust: TlsOptions,
    bind_dn: String,
    password: Secret,
    pub may_delete_subtrees: bool,
    pub timeout: Duration,
    pub pool: Pool<Connection>,
}

/// A connection that is bound as the service account. Dropping it closes the socket.
pub struct Connection {
    pub ldap: Ldap,
    /// The index of its server.
    pub server: usize,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// Whether a server could be used again.
pub enum Readiness {
    Ready,
    NotReady,
    RefusesBind,
}

/// Why a call got no LDAP result.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("no answer within {0:?}")]
    Timeout(Duration),
    #[error("the server's answer is malformed")]
    MalformedResponse,
    #[error(transparent)]
    Ldap(Box<LdapError>),
}

impl CallError {
    pub fn is_timeout(&self) -> bool {
        matches!(self, Self::Timeout(_))
    }

    fn io_error(&self) -> Option<&io::Error> {
        let Self::Ldap(error) = self else {
            return None;
        };
        match error.as_ref() {
            LdapError::Io { source } => Some(source),
            _ => None,
        }
    }

    fn is_untrusted_certificate(&self) -> bool {
        // tokio-rustls reports a failed handshake as an I/O error around the rustls error.
        let Some(source) = self.io_error() else {
            return false;
        };
        matches!(
            source.get_ref().and_then(|inner| inner.downcast_ref()),
            Some(rustls::Error::InvalidCertificate(_) | rustls::Error::NoCertificatesPresented)
        )
    }
}

/// Runs an ldap3 call under a time limit. It also catches the panic with which ldap3 meets a
/// malformed response.
pub async fn with_timeout<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, LdapError>>,
) -> Result<T, CallError> {
    match tokio::time::timeout(limit, AssertUnwindSafe(call).catch_unwind()).await {
        Ok(Ok(result)) => result.map_err(|error| CallError::Ldap(Box::new(error))),
        Ok(Err(_panic)) => Err(CallError::MalformedResponse),
        Err(_elapsed) => Err(CallError::Timeout(limit)),
    }
}

impl Servers {
    pub fn new(settings: &LdapSettings, limits: BackendLimits) -> Result<Self, String> {
        // A directory treats a bind with an empty password as anonymous, and lets it succeed.
        if settings.password.expose().is_empty() {
            return Err("`password` is empty".into());
        }
        let urls = parse_urls(settings)
            .filter(|urls| !urls.is_empty())
            .ok_or("`url` is `ldaps://HOST` or `ldap://HOST`, or a list of them")?;

        Ok(Self {
            urls,
            failover: Failover::default(),
            starttls: settings.starttls,
            trust: TlsOptions::new(settings.ca.as_deref())?,
            bind_dn: settings.bind_dn.clone(),
            password: settings.password.clone(),
            may_delete_subtrees: settings.delete_subtrees,
            timeout: limits.timeout,
            pool: Pool::new(limits.concurrency),
        })
    }

    /// Whether every connection uses TLS.
    pub fn is_encrypted(&self) -> bool {
        self.urls.iter().all(|url| self.uses_tls(url))
    }

    fn uses_tls(&self, url: &Url) -> bool {
        self.starttls || url.scheme() == "ldaps"
    }

    pub fn can_fail_over(&self) -> bool {
        self.urls.len() > 1
    }

    pub fn count(&self) -> usize {
        self.urls.len()
    }

    pub fn url(&self, index: usize) -> &Url {
        &self.urls[index]
    }

    /// Connects to the first server that accepts the bind. The servers share the time limit.
    pub async fn connect(self: &Arc<Self>) -> Result<Connection, Error> {
        let count = self.urls.len();
        let first = self.preferred();
        let limit = self.timeout.div_f64(count as f64);
        let mut causes = Vec::new();
        let mut untrusted = 0;
        let mut hint = None;

        for index in (first..count).chain(0..first) {
            let url = &self.urls[index];
            let (connection, result) = match with_timeout(limit, self.bind(index)).await {
                Ok(bound) => bound,
                Err(error) => {
                    if error.is_untrusted_certificate() {
                        untrusted += 1;
                    }
                    causes.push(format!("{url}: {error}"));
                    if self.uses_tls(url) {
                        hint = hint.or(error.io_error().and_then(handshake_hint));
                    }
                    continue;
                }
            };

            let status = LdapStatus::from(&result);
            if status.is_success() {
                self.switch(first, index);
                return Ok(connection);
            }
            // Trying a wrong password on each server would only lock the account sooner.
            if !status.is_outage() {
                return Err(status.bind_error());
            }
            causes.push(format!("{url}: {result}"));
        }

        let kind = if untrusted == count {
            ErrorKind::Misconfigured("the directory's certificate is not trusted; see `ca`".into())
        } else {
            ErrorKind::Unavailable
        };
        causes.extend(hint.map(str::to_owned));
        Err(kind.with_cause(causes.join("; ")))
    }

    /// Binds to one server, and reads its root entry.
    pub async fn probe(&self, index: usize) -> Readiness {
        let Ok((mut connection, result)) = with_timeout(self.timeout, self.bind(index)).await
        else {
            return Readiness::NotReady;
        };
        let status = LdapStatus::from(&result);
        if status.is_outage() {
            return Readiness::NotReady;
        }
        if !status.is_success() {
            return Readiness::RefusesBind;
        }

        let search = Search::of_entry("", &[IS_SYNCHRONIZED]);
        let call = with_timeout(self.timeout, search.run(&mut connection.ldap, &[]));
        let Ok(SearchResult(entries, result)) = call.await else {
            return Readiness::NotReady;
        };
        let root = entries.into_iter().find_map(Entry::parse);
        let is_behind = root.is_some_and(|it| it.first_text(IS_SYNCHRONIZED) == Some("FALSE"));
        if is_behind || LdapStatus::from(&result).is_outage() {
            return Readiness::NotReady;
        }
        Readiness::Ready
    }

    async fn bind(&self, index: usize) -> Result<(Connection, LdapResult), LdapError> {
        let url = self.url(index);
        let is_ldaps = url.scheme() == "ldaps";
        let host = url.host_str().unwrap_or_default();
        let default_port = if is_ldaps { LDAPS_PORT } else { LDAP_PORT };
        let port = url.port().unwrap_or(default_port);
        let stream = TcpStream::connect(format!("{host}:{port}")).await?;
        stream.set_nodelay(true)?;

        let mut settings =
            LdapConnSettings::new().set_std_stream(StdStream::Tcp(stream.into_std()?));
        if self.uses_tls(url) {
            settings = settings
                .set_config(Arc::new(self.trust.config()?))
                .set_starttls(!is_ldaps);
        }
        let (driver, ldap) = LdapConnAsync::from_url_with_settings(settings, url).await?;
        let mut connection = Connection {
            ldap,
            server: index,
            driver: tokio::spawn(driver.drive()).abort_handle(),
        };

        let password = self.password.expose();
        let result = connection.ldap.simple_bind(&self.bind_dn, password).await?;
        Ok((connection, result))
    }
}

/// Each item of `url` may itself be a list, separated by spaces or commas.
fn parse_urls(settings: &LdapSettings) -> Option<Vec<Url>> {
    let is_ldap = |url: &Url| matches!(url.scheme(), "ldap" | "ldaps") && url.host().is_some();
    settings
        .url
        .iter()
        .flat_map(|list| list.split([' ', ',']))
        .filter(|text| !text.is_empty())
        .map(|text| Url::parse(text).ok().filter(is_ldap))
        .collect()
}

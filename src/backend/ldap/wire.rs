//! Connections, failover, and the four operations that change a directory.

use std::collections::HashSet;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use ldap3::asn1::StructureTag;
use ldap3::controls::{Control, ControlType, MatchedValues, PagedResults, RawControl};
use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapResult, Mod, Scope, SearchResult, StdStream,
};
use tokio::task::AbortHandle;
use tokio::time::timeout;
use url::Url;

use super::LdapSettings;
use super::refusal::Outcome;
use crate::backend::{BackendLimits, Error, ErrorKind};
use crate::config::Secret;
use crate::drivers::net::Trust;
use crate::drivers::pool::{Lease, Pool};
use crate::telemetry::CallRecorder;

/// The default size limit of OpenLDAP, and half of Active Directory's page limit.
const PAGE: i32 = 500;

pub struct Servers {
    urls: Vec<Url>,
    /// The one that answered last.
    preferred: AtomicUsize,
    starttls: bool,
    trust: Trust,
    bind_dn: String,
    password: Secret,
    timeout: Duration,
    pool: Pool<Connection>,
}

struct Connection {
    ldap: Ldap,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// One session's connections.
pub struct Line {
    servers: Arc<Servers>,
    pub recorder: Arc<CallRecorder>,
    current: Option<Connection>,
    /// A paged search goes on only on its own connection, and OpenLDAP forgets it if another search is paged there.
    parked: Vec<(Vec<u8>, Connection)>,
    lease: Lease<Connection>,
}

#[derive(Clone)]
pub struct Search {
    pub base: String,
    pub scope: Scope,
    pub filter: String,
    pub attributes: Vec<String>,
    /// RFC 3876: of the attributes, only the values that match this.
    pub values: Option<String>,
}

#[derive(Debug, Default)]
pub struct Entry {
    pub dn: String,
    pub attributes: Vec<(String, Vec<Vec<u8>>)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Add,
    Delete,
    Replace,
}

#[derive(Debug, Clone)]
pub struct Modification {
    pub verb: Verb,
    pub attribute: String,
    pub values: Vec<Vec<u8>>,
    pub is_secret: bool,
}

#[derive(Debug, Clone)]
pub enum Operation {
    Add(String, Vec<Modification>),
    Modify(String, Vec<Modification>),
    Rename {
        dn: String,
        rdn: String,
        parent: String,
    },
    Delete(String),
}

impl Servers {
    pub fn new(settings: &LdapSettings, bounds: BackendLimits) -> Result<Self, String> {
        let is_ldap = |url: &Url| ["ldap", "ldaps"].contains(&url.scheme()) && url.host().is_some();
        let urls = settings
            .url
            .iter()
            .flat_map(|list| list.split([' ', ',']))
            .filter(|url| !url.is_empty());
        let urls: Option<Vec<Url>> = urls
            .map(|url| Url::parse(url).ok().filter(is_ldap))
            .collect();
        // A directory takes a bind with an empty password for an anonymous one, and lets it succeed.
        if settings.password.expose().is_empty() {
            return Err("`password` is empty".into());
        }
        Ok(Self {
            urls: urls
                .filter(|urls| !urls.is_empty())
                .ok_or("`url` is `ldaps://HOST` or `ldap://HOST`, or a list of them")?,
            preferred: AtomicUsize::new(0),
            starttls: settings.starttls,
            trust: Trust::new(settings.ca.as_deref())?,
            bind_dn: settings.bind_dn.clone(),
            password: settings.password.clone(),
            timeout: bounds.timeout,
            pool: Pool::new(bounds.concurrency),
        })
    }

    pub async fn line(self: &Arc<Self>, recorder: &Arc<CallRecorder>) -> Line {
        Line {
            lease: self.pool.lease().await,
            servers: Arc::clone(self),
            recorder: Arc::clone(recorder),
            current: None,
            parked: Vec::new(),
        }
    }

    async fn connect(&self) -> Result<Connection, Error> {
        let (first, count) = (self.preferred.load(Ordering::Relaxed), self.urls.len());
        let mut causes = Vec::new();
        for at in (first..first + count).map(|at| at % count) {
            match guarded(
                self.timeout.div_f64(count as f64),
                self.bind(&self.urls[at]),
            )
            .await
            {
                Ok((connection, bound)) if bound.rc == 0 => {
                    self.preferred.store(at, Ordering::Relaxed);
                    return Ok(connection);
                }
                // Trying a wrong password on each server would only lock the account sooner.
                Ok((_, bound)) if !Outcome::from(bound.clone()).is_outage() => {
                    return Err(Outcome::from(bound).of_bind());
                }
                Ok((_, bound)) => causes.push(format!("{}: {bound}", self.urls[at])),
                Err(cause) => causes.push(format!("{}: {cause}", self.urls[at])),
            }
        }
        let is_distrusted = causes.iter().all(|cause| cause.contains("certificate"));
        let fault = if is_distrusted {
            ErrorKind::Misconfigured("the directory's certificate is not trusted; see `ca`".into())
        } else {
            ErrorKind::Unavailable
        };
        Err(fault.with_cause(causes.join("; ")))
    }

    async fn bind(&self, url: &Url) -> ldap3::result::Result<(Connection, LdapResult)> {
        let is_ldaps = url.scheme() == "ldaps";
        let address = format!(
            "{}:{}",
            url.host_str().unwrap_or_default(),
            url.port().unwrap_or(if is_ldaps { 636 } else { 389 })
        );
        let stream = tokio::net::TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let mut settings =
            LdapConnSettings::new().set_std_stream(StdStream::Tcp(stream.into_std()?));
        if is_ldaps || self.starttls {
            settings = settings
                .set_config(Arc::new(self.trust.config()?))
                .set_starttls(!is_ldaps);
        }
        let (driver, ldap) = LdapConnAsync::from_url_with_settings(settings, url).await?;
        let mut connection = Connection {
            ldap,
            driver: tokio::spawn(driver.drive()).abort_handle(),
        };
        let bound = connection
            .ldap
            .simple_bind(&self.bind_dn, self.password.expose())
            .await?;
        Ok((connection, bound))
    }
}

/// ldap3 panics on a malformed response.
async fn guarded<T>(
    limit: Duration,
    call: impl Future<Output = ldap3::result::Result<T>>,
) -> Result<T, String> {
    match timeout(limit, AssertUnwindSafe(call).catch_unwind()).await {
        Ok(Ok(outcome)) => outcome.map_err(|error| error.to_string()),
        Ok(Err(_)) => Err("the server's answer is malformed".to_owned()),
        Err(_) => Err(format!("{NO_ANSWER} within {limit:?}")),
    }
}

const NO_ANSWER: &str = "no answer";

impl Line {
    pub fn is_encrypted(&self) -> bool {
        self.servers.starttls || self.servers.urls.iter().all(|url| url.scheme() == "ldaps")
    }

    /// Every entry that matches.
    pub async fn search(&mut self, search: &Search) -> Result<Vec<Entry>, Error> {
        let (mut entries, mut cookie) = self.page(search, &[]).await?;
        while !cookie.is_empty() {
            let page = self.page(search, &cookie).await?;
            entries.extend(page.0);
            cookie = page.1;
        }
        Ok(entries)
    }

    pub async fn exists(&mut self, dn: &str) -> Result<bool, Error> {
        Ok(!self
            .visible(&Search::of_entry(dn, &["1.1"]))
            .await?
            .is_empty())
    }

    /// A base that is missing, or hidden from the service account, gives no entries rather than an error.
    pub async fn visible(&mut self, search: &Search) -> Result<Vec<Entry>, Error> {
        let (entries, outcome, _) = self.exchange(search, &[]).await?;
        if !outcome.is_hidden() {
            outcome.of_search(&search.base)?;
        }
        Ok(entries)
    }

    /// As many as the server gives at once, whatever its limits.
    pub async fn first_page(&mut self, search: &Search) -> Result<Vec<Entry>, Error> {
        let (entries, outcome, _) = self.exchange(search, &[]).await?;
        if entries.is_empty() {
            outcome.of_search(&search.base)?;
        }
        Ok(entries)
    }

    /// One page, and the cookie for the next, which is empty after the last.
    pub async fn page(
        &mut self,
        search: &Search,
        cookie: &[u8],
    ) -> Result<(Vec<Entry>, Vec<u8>), Error> {
        let (entries, outcome, next) = self.exchange(search, cookie).await?;
        outcome.of_search(&search.base).map(|()| (entries, next))
    }

    async fn exchange(
        &mut self,
        search: &Search,
        cookie: &[u8],
    ) -> Result<(Vec<Entry>, Outcome, Vec<u8>), Error> {
        let parked = self
            .parked
            .iter()
            .rposition(|(own, _)| own == cookie)
            .map(|at| self.parked.remove(at).1);
        let is_continued = parked.is_some();
        let mut idle = parked.or_else(|| self.idle());
        let (connection, SearchResult(entries, result)) = loop {
            let may_be_stale = idle.is_some() && !is_continued;
            let mut connection = self.or_new(idle.take()).await?;
            match self
                .recorder
                .call(
                    search,
                    guarded(
                        self.servers.timeout,
                        search.run(&mut connection.ldap, cookie),
                    ),
                )
                .await
            {
                Ok(found) => break (connection, found),
                Err(cause) => {
                    self.lose_server(&cause);
                    if !may_be_stale || cause.starts_with(NO_ANSWER) && self.servers.urls.len() == 1
                    {
                        return Err(ErrorKind::Unavailable.with_cause(cause));
                    }
                }
            }
        };
        let next = result
            .ctrls
            .iter()
            .find_map(next_cookie)
            .unwrap_or_default();
        let outcome = Outcome::from(result);
        match () {
            () if outcome.is_outage() => self.lose_server(NO_ANSWER),
            () if next.is_empty() => self.keep(connection),
            () => self.parked.push((next.clone(), connection)),
        }
        let entries: Option<Vec<Entry>> = entries
            .into_iter()
            .map(|entry| read_entry(entry.0))
            .collect();
        Ok((
            entries.ok_or_else(|| {
                ErrorKind::InvalidResponse.with_cause("the directory sent a malformed entry")
            })?,
            outcome,
            next,
        ))
    }

    /// Never sent twice. An error means that no result came.
    pub async fn send(&mut self, operation: &Operation) -> Result<Outcome, Error> {
        let idle = self.idle();
        let mut connection = self.or_new(idle).await?;
        let sent = self
            .recorder
            .write(
                operation,
                guarded(self.servers.timeout, operation.run(&mut connection.ldap)),
            )
            .await;
        let outcome = sent
            .transpose()
            .inspect_err(|cause| self.lose_server(cause))
            .map_err(|cause| ErrorKind::OutcomeUnknown.with_cause(cause))?;
        self.keep(connection);
        Ok(outcome.map(Outcome::from).unwrap_or_default())
    }

    pub fn hang_up(&mut self) {
        self.current = None;
    }

    fn idle(&mut self) -> Option<Connection> {
        let candidates = self
            .current
            .take()
            .into_iter()
            .chain(std::iter::from_fn(|| self.lease.take()));
        candidates
            .filter_map(|mut connection| (!connection.ldap.is_closed()).then_some(connection))
            .next()
    }

    async fn or_new(&self, connection: Option<Connection>) -> Result<Connection, Error> {
        match connection {
            Some(connection) => Ok(connection),
            None => Box::pin(self.servers.connect()).await,
        }
    }

    fn keep(&mut self, connection: Connection) {
        if let Some(spare) = self.current.replace(connection) {
            self.lease.give_back(spare);
        }
    }

    /// A server that has stopped answering may still accept connections, so the next one is tried first.
    fn lose_server(&mut self, cause: &str) {
        self.current = None;
        self.lease.clear();
        if cause.starts_with(NO_ANSWER) {
            self.servers.preferred.store(
                (self.servers.preferred.load(Ordering::Relaxed) + 1) % self.servers.urls.len(),
                Ordering::Relaxed,
            );
        }
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.current
            .take()
            .into_iter()
            .for_each(|connection| self.lease.give_back(connection));
    }
}

fn next_cookie(Control(kind, control): &Control) -> Option<Vec<u8>> {
    let value = control
        .val
        .as_deref()
        .filter(|_| matches!(kind, Some(ControlType::PagedResults)))?;
    ldap3::asn1::parse_tag(value)
        .ok()?
        .1
        .expect_constructed()?
        .pop()?
        .expect_primitive()
}

fn read_entry(tag: StructureTag) -> Option<Entry> {
    let text = |tag: StructureTag| String::from_utf8(tag.expect_primitive()?).ok();
    let attribute = |tag: StructureTag| {
        let [name, values] = tag.expect_constructed()?.try_into().ok()?;
        Some((
            text(name)?,
            values
                .expect_constructed()?
                .into_iter()
                .map(StructureTag::expect_primitive)
                .collect::<Option<_>>()?,
        ))
    };
    let [dn, attributes] = tag.expect_constructed()?.try_into().ok()?;
    Some(Entry {
        dn: text(dn)?,
        attributes: attributes
            .expect_constructed()?
            .into_iter()
            .map(attribute)
            .collect::<Option<_>>()?,
    })
}

impl Entry {
    pub fn values(&self, attribute: &str) -> &[Vec<u8>] {
        self.attributes
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(attribute))
            .map_or(&[], |(_, values)| values)
    }

    pub fn texts(&self, attribute: &str) -> impl Iterator<Item = &str> {
        self.values(attribute)
            .iter()
            .filter_map(|value| std::str::from_utf8(value).ok())
    }
}

impl Search {
    pub fn of_entry(dn: &str, attributes: &[&str]) -> Self {
        let attributes = attributes.iter().map(ToString::to_string).collect();
        Self {
            base: dn.to_owned(),
            scope: Scope::Base,
            filter: "(objectClass=*)".into(),
            attributes,
            values: None,
        }
    }

    /// References to other servers are dropped, not chased.
    async fn run(&self, ldap: &mut Ldap, cookie: &[u8]) -> ldap3::result::Result<SearchResult> {
        let paging = (self.scope != Scope::Base).then(|| {
            PagedResults {
                size: PAGE,
                cookie: cookie.to_vec(),
            }
            .into()
        });
        let controls: Vec<RawControl> = paging
            .into_iter()
            .chain(self.values.as_ref().map(MatchedValues::new))
            .collect();
        if !controls.is_empty() {
            ldap.with_controls(controls);
        }
        ldap.search(&self.base, self.scope, &self.filter, &self.attributes)
            .await
    }
}

impl Operation {
    async fn run(&self, ldap: &mut Ldap) -> ldap3::result::Result<LdapResult> {
        fn parts(modification: &Modification) -> (&[u8], HashSet<&[u8]>) {
            (
                modification.attribute.as_bytes(),
                modification.values.iter().map(Vec::as_slice).collect(),
            )
        }
        match self {
            Self::Add(dn, attributes) => ldap.add(dn, attributes.iter().map(parts).collect()).await,
            Self::Modify(dn, modifications) => {
                let modifications = modifications.iter().map(|it| match (it.verb, parts(it)) {
                    (Verb::Add, (name, values)) => Mod::Add(name, values),
                    (Verb::Delete, (name, values)) => Mod::Delete(name, values),
                    (Verb::Replace, (name, values)) => Mod::Replace(name, values),
                });
                ldap.modify(dn, modifications.collect()).await
            }
            Self::Rename { dn, rdn, parent } => ldap.modifydn(dn, rdn, true, Some(parent)).await,
            Self::Delete(dn) => ldap.delete(dn).await,
        }
    }
}

impl fmt::Display for Search {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "SEARCH {} {} for {}",
            self.base,
            self.filter,
            self.attributes.join(", ")
        )?;
        self.values
            .iter()
            .try_for_each(|values| write!(out, ", values matching {values}"))
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (word, dn, modifications) = match self {
            Self::Add(dn, modifications) => ("ADD", dn, modifications),
            Self::Modify(dn, modifications) => ("MODIFY", dn, modifications),
            Self::Rename { dn, rdn, parent } => {
                return write!(out, "RENAME {dn} to {rdn},{parent}");
            }
            Self::Delete(dn) => return write!(out, "DELETE {dn}"),
        };
        write!(out, "{word} {dn}")?;
        modifications.iter().try_for_each(
            |Modification {
                 verb,
                 attribute,
                 values,
                 is_secret,
             }| {
                let values: Vec<_> = values
                    .iter()
                    .map(|value| {
                        if *is_secret {
                            "***".into()
                        } else {
                            String::from_utf8_lossy(value)
                        }
                    })
                    .collect();
                write!(
                    out,
                    "; {} {attribute} {values:?}",
                    format!("{verb:?}").to_lowercase()
                )
            },
        )
    }
}

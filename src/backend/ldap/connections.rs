//! The connections that one session holds, and the searches and writes that it sends on them.

use std::sync::Arc;

use ldap3::SearchResult;

use super::masking::Masking;
use super::protocol::{Entry, NO_ATTRIBUTES, Operation, Search, paging_cookie};
use super::servers::{CallError, Connection, Servers, with_timeout};
use super::session::WritePermit;
use super::status::LdapStatus;
use crate::backend::{Error, ErrorKind};
use crate::drivers::pool::PoolPermit;
use crate::telemetry::CallRecorder;

pub struct LdapConnections {
    servers: Arc<Servers>,
    pub recorder: Arc<CallRecorder>,
    pub masking: Masking,
    /// The connection for the next call.
    current: Option<Connection>,
    paged_searches: Vec<PagedSearch>,
    lease: PoolPermit<Connection>,
}

/// A paged search with pages left. It can continue only on its own connection, and OpenLDAP
/// forgets it if another search is paged there, so the connection is set aside.
struct PagedSearch {
    cookie: Vec<u8>,
    connection: Connection,
}

pub struct SearchPage {
    pub entries: Vec<Entry>,
    /// Asks for the next page. It is empty after the last.
    pub cookie: Vec<u8>,
    status: LdapStatus,
}

/// Whether an entry has a DN.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Present,
    Absent,
    /// If there is an entry, it is hidden from the service account.
    Unknown,
}

impl LdapConnections {
    /// Waits for room in the pool. Nothing is opened until the first call.
    pub async fn lease(servers: &Arc<Servers>) -> Self {
        Self {
            lease: servers.pool.acquire().await,
            servers: Arc::clone(servers),
            recorder: Arc::default(),
            masking: Masking::default(),
            current: None,
            paged_searches: Vec::new(),
        }
    }

    pub fn is_encrypted(&self) -> bool {
        self.servers.is_encrypted()
    }

    pub fn may_delete_subtrees(&self) -> bool {
        self.servers.may_delete_subtrees
    }

    /// Every entry that matches, from all pages.
    pub async fn search(&mut self, search: &Search) -> Result<Vec<Entry>, Error> {
        let first = self.page(search, &[]).await?;
        self.all_pages(search, first).await
    }

    /// Like `search`, but `None` if the base is missing, or hidden from the service account.
    pub async fn search_unless_hidden(
        &mut self,
        search: &Search,
    ) -> Result<Option<Vec<Entry>>, Error> {
        let first = self.unchecked_page(search, &[]).await?;
        if first.status.is_missing_or_hidden() {
            return Ok(None);
        }
        first.status.check_search(&search.base)?;
        self.all_pages(search, first).await.map(Some)
    }

    async fn all_pages(&mut self, search: &Search, first: SearchPage) -> Result<Vec<Entry>, Error> {
        let mut page = first;
        let mut entries = page.entries;
        while !page.cookie.is_empty() {
            page = self.page(search, &page.cookie).await?;
            entries.extend(page.entries);
        }
        Ok(entries)
    }

    /// Some attributes of one entry.
    pub async fn read_entry(&mut self, dn: &str, attributes: &[&str]) -> Result<Entry, Error> {
        let mut entries = self.search(&Search::of_entry(dn, attributes)).await?;
        Ok(entries.pop().unwrap_or_default())
    }

    pub async fn presence(&mut self, dn: &str) -> Result<Presence, Error> {
        let search = Search::of_entry(dn, &[NO_ATTRIBUTES]);
        let page = self.unchecked_page(&search, &[]).await?;
        if page.status.is_missing() {
            return Ok(Presence::Absent);
        }
        if !page.status.is_missing_or_hidden() {
            page.status.check_search(dn)?;
        }

        Ok(if page.entries.is_empty() {
            Presence::Unknown
        } else {
            Presence::Present
        })
    }

    /// The first page. A base that is missing, or hidden from the service account, gives no
    /// entries rather than an error.
    pub async fn search_if_visible(&mut self, search: &Search) -> Result<Vec<Entry>, Error> {
        let page = self.unchecked_page(search, &[]).await?;
        if !page.status.is_missing_or_hidden() {
            page.status.check_search(&search.base)?;
        }
        Ok(page.entries)
    }

    /// As many entries as the server gives at once, even if one of its limits cut them short.
    pub async fn sample(&mut self, search: &Search) -> Result<Vec<Entry>, Error> {
        let page = self.unchecked_page(search, &[]).await?;
        if page.entries.is_empty() {
            page.status.check_search(&search.base)?;
        }
        Ok(page.entries)
    }

    /// One page. An empty cookie asks for the first.
    pub async fn page(&mut self, search: &Search, cookie: &[u8]) -> Result<SearchPage, Error> {
        let page = self.unchecked_page(search, cookie).await?;
        page.status.check_search(&search.base)?;
        Ok(page)
    }

    /// One page, whatever its status.
    async fn unchecked_page(
        &mut self,
        search: &Search,
        cookie: &[u8],
    ) -> Result<SearchPage, Error> {
        let (connection, SearchResult(entries, result)) = self.run_search(search, cookie).await?;
        let status = LdapStatus::from(&result);
        let cookie = paging_cookie(&result);

        if status.is_outage() {
            self.close_idle();
            self.servers.prefer_next(connection.server);
        } else if cookie.is_empty() {
            self.keep(connection);
        } else {
            self.paged_searches.push(PagedSearch {
                cookie: cookie.clone(),
                connection,
            });
        }

        let entries = entries
            .into_iter()
            .map(Entry::parse)
            .collect::<Option<_>>()
            .ok_or_else(|| {
                ErrorKind::InvalidResponse.with_cause("the directory sent a malformed entry")
            })?;
        Ok(SearchPage {
            entries,
            cookie,
            status,
        })
    }

    /// Sends a search. If it fails on an idle connection, which the server may have closed, it is
    /// sent once more on a new one.
    async fn run_search(
        &mut self,
        search: &Search,
        cookie: &[u8],
    ) -> Result<(Connection, SearchResult), Error> {
        let resumed = self.take_paged(cookie);
        let is_resumed = resumed.is_some();
        let mut reusable = resumed.or_else(|| self.take_idle());

        loop {
            let may_be_stale = reusable.is_some() && !is_resumed;
            let mut connection = self.reuse_or_connect(reusable.take()).await?;
            let call = with_timeout(
                self.servers.timeout,
                search.run(&mut connection.ldap, cookie),
            );
            let result = self.recorder.call(&self.masking.search(search), call).await;
            let error = match result {
                Ok(result) => return Ok((connection, result)),
                Err(error) => error,
            };

            self.handle_failure(connection.server, &error);
            let would_time_out_again = error.is_timeout() && !self.servers.can_fail_over();
            if !may_be_stale || would_time_out_again {
                return Err(ErrorKind::Unavailable.with_cause(error.to_string()));
            }
        }
    }

    /// Sends a write, and never repeats it. An error means that no result came.
    pub async fn send(
        &mut self,
        operation: &Operation,
        _: WritePermit,
    ) -> Result<LdapStatus, Error> {
        let idle = self.take_idle();
        let mut connection = self.reuse_or_connect(idle).await?;
        let call = with_timeout(self.servers.timeout, operation.run(&mut connection.ldap));
        let result = self
            .recorder
            .call(&self.masking.operation(operation), call)
            .await;
        match result {
            Ok(result) => {
                self.keep(connection);
                Ok(LdapStatus::from(&result).hiding(self.masking.secrets_in(operation)))
            }
            Err(error) => {
                self.handle_failure(connection.server, &error);
                Err(ErrorKind::OutcomeUnknown.with_cause(error.to_string()))
            }
        }
    }

    pub fn close_current(&mut self) {
        self.current = None;
    }

    fn take_paged(&mut self, cookie: &[u8]) -> Option<Connection> {
        let searches = &mut self.paged_searches;
        let index = searches
            .iter()
            .rposition(|search| search.cookie == cookie)?;
        Some(searches.remove(index).connection)
    }

    /// An open connection of this session's, or else of the pool's.
    fn take_idle(&mut self) -> Option<Connection> {
        loop {
            let mut connection = self.current.take().or_else(|| self.take_pooled())?;
            if !connection.ldap.is_closed() {
                return Some(connection);
            }
        }
    }

    /// A pooled connection to the preferred server. Those to other servers are closed on the way.
    fn take_pooled(&self) -> Option<Connection> {
        let preferred = self.servers.preferred();
        std::iter::from_fn(|| self.lease.take()).find(|connection| connection.server == preferred)
    }

    async fn reuse_or_connect(&self, connection: Option<Connection>) -> Result<Connection, Error> {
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

    fn handle_failure(&mut self, server: usize, error: &CallError) {
        self.close_idle();
        if error.is_timeout() {
            self.servers.prefer_next(server);
        }
    }

    /// When one connection to a server fails, the idle ones are probably dead too.
    fn close_idle(&mut self) {
        self.current = None;
        self.lease.clear();
    }
}

impl Drop for LdapConnections {
    fn drop(&mut self) {
        if let Some(connection) = self.current.take() {
            self.lease.give_back(connection);
        }
    }
}

//! The entry point for reads: the rate limit, the cache, and then the backend.

mod cursor;
mod listing_id;
mod paging;
mod search;
mod snapshot;
mod uncached;

pub use cursor::CursorKey;

use super::response::{CachedResponse, View};
use super::{Caller, Engine};
use crate::record::ResourceTypeId;
use crate::scim::Error;
use crate::scim::projection::Selection;
use crate::scim::search::Search;
use crate::store::cache::{Generations, Lookup};
use crate::text::excerpt;

#[derive(Debug, Clone)]
pub enum Read {
    One {
        type_id: ResourceTypeId,
        id: String,
        selection: Selection,
    },
    Many {
        /// `None` searches all resource types.
        type_id: Option<ResourceTypeId>,
        search: Search,
    },
}

impl Read {
    fn cache_key(&self) -> String {
        match self {
            // The commonest read has a key that is quick to make.
            Self::One {
                type_id,
                id,
                selection,
            } if *selection == Selection::default() => format!("{}/{id}", type_id.0),
            other => format!("{other:?}"),
        }
    }

    fn is_later_page(&self) -> bool {
        let Self::Many { search, .. } = self else {
            return false;
        };
        let has_cursor = search.cursor.as_ref().is_some_and(|text| !text.is_empty());
        has_cursor || search.offset > Some(0)
    }

    fn type_id(&self) -> Option<ResourceTypeId> {
        match self {
            Self::One { type_id, .. } => Some(*type_id),
            Self::Many { type_id, .. } => *type_id,
        }
    }
}

impl Engine {
    /// A client's read. It counts against the rate limit and is logged.
    pub async fn read_cached(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        if caller.is_dry_run {
            return self.read_fresh(caller, read).await;
        }
        let result = self.admit_and_read(caller, read).await;
        self.record_read(caller, read, &result);
        result
    }

    /// Reads through the cache, without the rate limit or the log.
    pub async fn read_unlogged(
        &self,
        caller: &Caller,
        read: &Read,
    ) -> Result<CachedResponse, Error> {
        let key = read.cache_key();
        let (lookup, _) = self.cache.look_up(&key, None).await;
        self.hit_or_fetch(caller, read, &key, lookup).await
    }

    /// The cached response to a plain GET of the resource, if there is one.
    pub(super) async fn cached_resource(
        &self,
        type_id: ResourceTypeId,
        id: &str,
    ) -> Option<CachedResponse> {
        let read = Read::One {
            type_id,
            id: id.to_owned(),
            selection: Selection::default(),
        };
        let (lookup, _) = self.cache.look_up(&read.cache_key(), None).await;
        lookup.hit.map(CachedResponse)
    }

    /// Reads from the backend, without the cache, the rate limit or the log.
    pub async fn read_fresh(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        Box::pin(self.read_backend(caller, read, None)).await
    }

    /// The rate limit's command travels with the cache lookup, so a hit costs one trip to Redis.
    async fn admit_and_read(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        let key = read.cache_key();
        let max_wait = self.limiter.max_wait;
        let limiter_command = self.limiter.redis_command(max_wait);
        let (lookup, limiter_reply) = self.cache.look_up(&key, limiter_command).await;

        let admission = self.limiter.apply_reply(limiter_reply, max_wait).await;
        admission.map_err(|retry_after| self.rate_limited(retry_after))?;

        self.metrics.count_cache_lookup(lookup.hit.is_some());
        self.hit_or_fetch(caller, read, &key, lookup).await
    }

    async fn hit_or_fetch(
        &self,
        caller: &Caller,
        read: &Read,
        key: &str,
        mut lookup: Lookup,
    ) -> Result<CachedResponse, Error> {
        if let Some(hit) = lookup.hit.take() {
            return Ok(CachedResponse(hit));
        }

        // Boxed, so that a hit does not pay for the size of this future.
        let fetch = Box::pin(async {
            let response = self.read_backend(caller, read, lookup.generations).await?;
            // A cached empty result would make a client create an account that another program
            // has just made. A later page is read once, and would evict its listing's snapshot.
            if response.total() > 0 && !read.is_later_page() {
                self.cache.fill(key, &lookup, &response.0).await;
            }
            Ok(response)
        });
        match lookup.generations {
            Some(generations) if !self.cache.ttl.is_zero() => {
                self.single_flight.run(key, generations.writes, fetch).await
            }
            _ => fetch.await,
        }
    }

    async fn read_backend(
        &self,
        caller: &Caller,
        read: &Read,
        generations: Option<Generations>,
    ) -> Result<CachedResponse, Error> {
        let result = match read {
            Read::One {
                type_id,
                id,
                selection,
            } => {
                let view = View::new(&self.mapping.resources[*type_id], selection);
                let loaded = self.load(caller, *type_id, id, &view.members()).await;
                loaded.and_then(|loaded| view.render(&loaded))
            }
            Read::Many { type_id, search } => {
                self.search(caller, *type_id, search, generations).await
            }
        };
        self.to_scim_result(caller, read.type_id(), result)
    }

    /// Logs a read that failed or had a filter. Other reads are too many to be of use in the log.
    fn record_read(&self, caller: &Caller, read: &Read, result: &Result<CachedResponse, Error>) {
        let filter = match read {
            Read::One { .. } => None,
            Read::Many { search, .. } => search.filter.as_ref(),
        };
        if result.is_ok() && filter.is_none() {
            return;
        }

        let action = match read {
            Read::One { .. } => "get",
            Read::Many { .. } if filter.is_some() => "find",
            Read::Many { .. } => "list",
        };
        let mut entry = self.entry(caller, action);
        let mapping = read.type_id().map(|id| &self.mapping.resources[id]);
        if let Some(mapping) = mapping {
            entry.resource_type.clone_from(&mapping.resource_type.name);
        }
        if let Read::One { id, .. } = read {
            entry.resource_id = excerpt(id).to_owned();
        }

        if let Err(error) = result {
            entry.status = error.kind.status();
            entry.reason.clone_from(&error.detail);
        }
        if let (Ok(response), Some(filter)) = (result, filter) {
            entry.status = 200;
            entry.reason = format!("{} found by {}", response.total(), filter.redacted());
            // A filter that names a secret is refused, so it never gets here.
            if self.log.values && mapping.is_some_and(|mapping| !mapping.redacts()) {
                let text = filter.to_string();
                entry.values.insert("filter".to_owned(), text.into());
            }
        }
        self.record(caller, entry);
    }
}

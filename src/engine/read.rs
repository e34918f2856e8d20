//! The way in for reads: the rate limit, the cache, and then the backend.

use std::fmt::Write;

use bytes::Bytes;
use serde::Serialize;

use super::assemble::LoadedResource;
use super::failure::Outcome;
use super::operation::Operation;
use super::{Caller, Engine};
use crate::mapping::ResourceMapping;
use crate::record::{Members, ResourceTypeId};
use crate::scim::filter::Filter;
use crate::scim::projection::{Projection, Selection};
use crate::scim::render::Shown;
use crate::scim::search::Search;
use crate::scim::{Error, ErrorKind, Json, Meta};
use crate::store::cache::{Generations, Lookup};
use crate::store::provisioning_log::Entry;

#[derive(Debug, Clone)]
pub enum Read {
    One {
        type_id: ResourceTypeId,
        id: String,
        selection: Selection,
    },
    /// With no kind, all resource types are searched.
    Many {
        type_id: Option<ResourceTypeId>,
        search: Search,
    },
}

/// A response body, and the little that is needed beside it. It is cached as it stands.
#[derive(Debug, Clone)]
pub struct CachedResponse(Bytes);

impl CachedResponse {
    const TOTAL: usize = size_of::<u64>();

    pub(super) fn new(total: usize, version: Option<&str>, body: &impl Serialize) -> Outcome<Self> {
        let mut bytes = Vec::with_capacity(2048);
        bytes.extend((total as u64).to_be_bytes());
        bytes.extend(version.unwrap_or_default().bytes().chain([b'\n']));
        serde_json::to_writer(&mut bytes, body)
            .map_err(|error| ErrorKind::Internal.with_detail(error.to_string()))?;
        Ok(Self(bytes.into()))
    }

    /// How many resources matched.
    pub fn total(&self) -> u64 {
        self.0
            .first_chunk()
            .map_or(0, |total| u64::from_be_bytes(*total))
    }

    pub fn version(&self) -> Option<&str> {
        std::str::from_utf8(self.0.get(Self::TOTAL..self.divide())?)
            .ok()
            .filter(|version| !version.is_empty())
    }

    pub fn body(&self) -> Bytes {
        self.0.slice(self.0.len().min(self.divide() + 1)..)
    }

    pub fn json(&self) -> Json {
        serde_json::from_slice(&self.body()).unwrap_or_default()
    }

    fn divide(&self) -> usize {
        self.0
            .iter()
            .skip(Self::TOTAL)
            .position(|byte| *byte == b'\n')
            .map_or(self.0.len(), |at| Self::TOTAL + at)
    }
}

impl Read {
    pub(super) fn cache_key(&self) -> String {
        let mut key = String::with_capacity(64);
        let _ = match self {
            Self::One {
                type_id,
                id,
                selection,
            } if *selection == Selection::default() => write!(key, "{}/{id}", type_id.0),
            other => write!(key, "{other:?}"),
        };
        key
    }

    /// Such a page is read once, and would push the roster of the next ones out of the cache.
    fn continues(&self) -> bool {
        let is_later = |search: &Search| {
            search.offset > Some(0) || search.cursor.as_ref().is_some_and(|it| !it.is_empty())
        };
        matches!(self, Self::Many { search, .. } if is_later(search))
    }

    fn type_id(&self) -> Option<ResourceTypeId> {
        match self {
            Self::One { type_id, .. } => Some(*type_id),
            Self::Many { type_id, .. } => *type_id,
        }
    }
}

impl Engine {
    /// Counts against the rate limit, in the same trip to Redis as the lookup.
    pub async fn read_cached(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        if caller.is_dry_run {
            return self.read_fresh(caller, read).await;
        }
        let outcome = self.through_cache(caller, read).await;
        self.record_read(caller, read, &outcome);
        outcome
    }

    /// From the backend, free of the rate limit and unlogged.
    pub async fn read_fresh(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        Box::pin(self.ask_backend(caller, read, None)).await
    }

    /// The id of the one resource that matches, unless it is switched off.
    pub async fn identify(
        &self,
        caller: &Caller,
        type_id: ResourceTypeId,
        filter: Filter,
    ) -> Result<Option<String>, Error> {
        let found = async {
            Operation::open(self, caller, &self.bulkhead.enter()?)
                .await?
                .find(type_id, filter)
                .await
        };
        Ok(
            match self
                .to_scim_result(caller, Some(type_id), found.await)?
                .as_slice()
            {
                [item] if !item.is_disabled(&self.mapping.resources[type_id]) => {
                    Some(item.id().to_owned())
                }
                _ => None,
            },
        )
    }

    async fn through_cache(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        let (key, patience) = (read.cache_key(), self.limiter.max_wait);
        let (lookup, verdict) = self
            .cache
            .look_up(&key, self.limiter.redis_command(patience))
            .await;
        self.limiter
            .apply_reply(verdict, patience)
            .await
            .map_err(|refusal| self.rate_limited(refusal))?;
        self.metrics.count_lookup(lookup.hit.is_some());
        self.answer(caller, read, &key, lookup).await
    }

    pub(super) async fn answer(
        &self,
        caller: &Caller,
        read: &Read,
        key: &str,
        mut lookup: Lookup,
    ) -> Result<CachedResponse, Error> {
        if let Some(hit) = lookup.hit.take() {
            return Ok(CachedResponse(hit));
        }
        // Boxed, so that a hit does not pay for the size of a miss.
        let miss = Box::pin(async {
            let answer = self.ask_backend(caller, read, lookup.generations).await?;
            // A cached miss would make a client create an account that another program has just made.
            if answer.total() > 0 && !read.continues() {
                self.cache.fill(key, &lookup, &answer.0).await;
            }
            Ok(answer)
        });
        match lookup.generations.filter(|_| !self.cache.ttl.is_zero()) {
            Some(generations) => self.single_flight.run(key, generations.writes, miss).await,
            None => miss.await,
        }
    }

    async fn ask_backend(
        &self,
        caller: &Caller,
        read: &Read,
        generations: Option<Generations>,
    ) -> Result<CachedResponse, Error> {
        let answer = async {
            match read {
                Read::One {
                    type_id,
                    id,
                    selection,
                } => {
                    let view = View::new(&self.mapping.resources[*type_id], selection);
                    let place = self.bulkhead.enter()?;
                    let item = Operation::open(self, caller, &place)
                        .await?
                        .get(*type_id, id, &view.members())
                        .await?;
                    CachedResponse::new(1, item.meta(Meta::VERSION), &view.show(&item))
                }
                Read::Many { type_id, search } => {
                    self.search(caller, *type_id, search, generations).await
                }
            }
        };
        self.to_scim_result(caller, read.type_id(), answer.await)
    }

    fn record_read(&self, caller: &Caller, read: &Read, outcome: &Result<CachedResponse, Error>) {
        let (action, id, filter) = match read {
            Read::One { id, .. } => ("get", id.as_str(), None),
            Read::Many { search, .. } => (
                if search.filter.is_some() {
                    "find"
                } else {
                    "list"
                },
                "",
                search.filter.as_ref(),
            ),
        };
        let (status, reason) = match (outcome, filter) {
            (Ok(_), None) => return,
            (Ok(answer), Some(filter)) => (
                200,
                format!("{} found by {}", answer.total(), filter.outline()),
            ),
            (Err(error), _) => (error.kind.status(), error.detail.clone()),
        };
        let resource_type = read
            .type_id()
            .map(|type_id| self.mapping.layouts[type_id].name.clone())
            .unwrap_or_default();
        let resource_id = crate::text::excerpt(id).to_owned();
        let is_open = |type_id: ResourceTypeId| !self.mapping.resources[type_id].redacts();
        // A filter that names a secret is refused, and so never shown.
        let shown = filter
            .filter(|_| self.log.values && outcome.is_ok() && read.type_id().is_some_and(is_open));
        let values = shown
            .map(|filter| ("filter".to_owned(), filter.to_string().into()))
            .into_iter()
            .collect();
        self.record(
            caller,
            Entry {
                resource_type,
                resource_id,
                values,
                status,
                reason,
                ..self.entry(caller, action)
            },
        );
    }
}

impl Operation<'_> {
    pub async fn get(
        &mut self,
        type_id: ResourceTypeId,
        id: &str,
        members: &Members,
    ) -> Outcome<LoadedResource> {
        let keys: Vec<_> = self.keys_of(type_id, &[id]).await?.into_keys().collect();
        let found = self
            .fetch(type_id, &keys, members)
            .await?
            .into_iter()
            .find(|item| item.id() == id);
        found.ok_or_else(|| self.engine.not_found(type_id, id))
    }
}

/// How a response shows resources of one kind.
pub struct View<'a> {
    pub mapping: &'a ResourceMapping,
    projection: Projection,
}

impl<'a> View<'a> {
    pub fn new(mapping: &'a ResourceMapping, selection: &Selection) -> Self {
        Self {
            mapping,
            projection: Projection::new(&mapping.resource_type, selection),
        }
    }

    pub fn members(&self) -> Members {
        let is_shown = |index| {
            self.projection
                .shows(index, &self.mapping.attributes()[index])
        };
        if self.mapping.memberships().any(is_shown) {
            Members::All
        } else {
            Members::None
        }
    }

    pub fn show<'s>(&'s self, item: &'s LoadedResource) -> Shown<'s> {
        Shown {
            resource_type: &self.mapping.resource_type,
            projection: &self.projection,
            resource: &item.resource,
        }
    }
}

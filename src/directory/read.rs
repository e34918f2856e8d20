//! The way in for reads: the rate limit, the cache, and then the backend.

use std::fmt::Write;

use bytes::Bytes;
use serde::Serialize;

use super::assemble::Item;
use super::failure::Outcome;
use super::work::Work;
use super::{Caller, Directory};
use crate::cache::{Lookup, Stamps};
use crate::journal::Entry;
use crate::mapping::ResourceMapping;
use crate::record::{Kind, Members};
use crate::scim::filter::Filter;
use crate::scim::projection::{Projection, Selection};
use crate::scim::render::Shown;
use crate::scim::search::Search;
use crate::scim::{Error, ErrorKind, Json, Meta};

#[derive(Debug, Clone)]
pub enum Read {
    One {
        kind: Kind,
        id: String,
        selection: Selection,
    },
    /// With no kind, all resource types are searched.
    Many { kind: Option<Kind>, search: Search },
}

/// A response body, and the little that is needed beside it. It is cached as it stands.
#[derive(Debug, Clone)]
pub struct Answer(Bytes);

impl Answer {
    const TOTAL: usize = size_of::<u64>();

    pub(super) fn new(total: usize, version: Option<&str>, body: &impl Serialize) -> Outcome<Self> {
        let mut bytes = Vec::with_capacity(2048);
        bytes.extend((total as u64).to_be_bytes());
        bytes.extend(version.unwrap_or_default().bytes().chain([b'\n']));
        serde_json::to_writer(&mut bytes, body)
            .map_err(|error| ErrorKind::Internal.because(error.to_string()))?;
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
                kind,
                id,
                selection,
            } if *selection == Selection::default() => write!(key, "{kind}/{id}"),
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

    fn kind(&self) -> Option<Kind> {
        match self {
            Self::One { kind, .. } => Some(*kind),
            Self::Many { kind, .. } => *kind,
        }
    }
}

impl Directory {
    /// Counts against the rate limit, in the same trip to Redis as the lookup.
    pub async fn read_cached(&self, caller: &Caller, read: &Read) -> Result<Answer, Error> {
        if caller.watch.rehearses() {
            return self.read_fresh(caller, read).await;
        }
        let outcome = self.through_cache(caller, read).await;
        self.record_read(caller, read, &outcome);
        outcome
    }

    /// From the backend, free of the rate limit and unlogged.
    pub async fn read_fresh(&self, caller: &Caller, read: &Read) -> Result<Answer, Error> {
        Box::pin(self.ask_backend(caller, read, None)).await
    }

    /// The id of the one resource that matches, unless it is switched off.
    pub async fn identify(
        &self,
        caller: &Caller,
        kind: Kind,
        filter: Filter,
    ) -> Result<Option<String>, Error> {
        let found = async {
            Work::open(self, caller, &self.guard.enter()?)
                .await?
                .find(kind, filter)
                .await
        };
        Ok(
            match self.conclude(caller, Some(kind), found.await)?.as_slice() {
                [item] if !item.is_switched_off(&self.mapping.resources[kind]) => {
                    Some(item.id().to_owned())
                }
                _ => None,
            },
        )
    }

    async fn through_cache(&self, caller: &Caller, read: &Read) -> Result<Answer, Error> {
        let (key, patience) = (read.cache_key(), self.limiter.patience);
        let (lookup, verdict) = self
            .cache
            .look_up(&key, self.limiter.question(patience))
            .await;
        self.limiter
            .abide(verdict, patience)
            .await
            .map_err(|refusal| self.over_the_limit(refusal))?;
        self.meter.count_lookup(lookup.hit.is_some());
        self.answer(caller, read, &key, lookup).await
    }

    pub(super) async fn answer(
        &self,
        caller: &Caller,
        read: &Read,
        key: &str,
        mut lookup: Lookup,
    ) -> Result<Answer, Error> {
        if let Some(hit) = lookup.hit.take() {
            return Ok(Answer(hit));
        }
        // Boxed, so that a hit does not pay for the size of a miss.
        let miss = Box::pin(async {
            let answer = self.ask_backend(caller, read, lookup.stamps).await?;
            // A cached miss would make a client create an account that another program has just made.
            if answer.total() > 0 && !read.continues() {
                self.cache.fill(key, &lookup, &answer.0).await;
            }
            Ok(answer)
        });
        match lookup.stamps.filter(|_| !self.cache.ttl.is_zero()) {
            Some(stamps) => self.flights.share(key, stamps.writes, miss).await,
            None => miss.await,
        }
    }

    async fn ask_backend(
        &self,
        caller: &Caller,
        read: &Read,
        stamps: Option<Stamps>,
    ) -> Result<Answer, Error> {
        let answer = async {
            match read {
                Read::One {
                    kind,
                    id,
                    selection,
                } => {
                    let view = View::new(&self.mapping.resources[*kind], selection);
                    let place = self.guard.enter()?;
                    let item = Work::open(self, caller, &place)
                        .await?
                        .get(*kind, id, &view.members())
                        .await?;
                    Answer::new(1, item.meta(Meta::VERSION), &view.show(&item))
                }
                Read::Many { kind, search } => self.search(caller, *kind, search, stamps).await,
            }
        };
        self.conclude(caller, read.kind(), answer.await)
    }

    fn record_read(&self, caller: &Caller, read: &Read, outcome: &Result<Answer, Error>) {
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
            .kind()
            .map(|kind| self.mapping.layouts[kind].name.clone())
            .unwrap_or_default();
        let resource_id = crate::text::excerpt(id).to_owned();
        let is_open = |kind: Kind| !self.mapping.resources[kind].redacts();
        // A filter that names a secret is refused, and so never shown.
        let shown = filter
            .filter(|_| self.log.values && outcome.is_ok() && read.kind().is_some_and(is_open));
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

impl Work<'_> {
    pub async fn get(&mut self, kind: Kind, id: &str, members: &Members) -> Outcome<Item> {
        let keys: Vec<_> = self.keys_of(kind, &[id]).await?.into_keys().collect();
        let found = self
            .fetch(kind, &keys, members)
            .await?
            .into_iter()
            .find(|item| item.id() == id);
        found.ok_or_else(|| self.directory.not_found(kind, id))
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

    pub fn show<'s>(&'s self, item: &'s Item) -> Shown<'s> {
        Shown {
            resource_type: &self.mapping.resource_type,
            projection: &self.projection,
            resource: &item.resource,
        }
    }
}

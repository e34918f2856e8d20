//! Listings. Where the backend can filter, sort and page exactly it does; everything else goes through a `roster`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::assemble::LoadedResource;
use super::cursor::{self, Cursor};
use super::failure::Outcome;
use super::listing_id::listing_id;
use super::operation::Operation;
use super::plan::FilterPlan;
use super::read::{CachedResponse, View};
use super::{Caller, Engine};
use crate::record::{Condition, Load, Order, PagePosition, Query, ResourceTypeId, Start};
use crate::scim::filter::{Checker, Filter};
use crate::scim::render::{List, Shown};
use crate::scim::search::Search;
use crate::scim::sort::SortBy;
use crate::scim::{ErrorKind, Json};
use crate::store::cache::Generations;

/// How long a listing can be continued cheaply, even with the cache off.
const MIN_CONTINUATION: Duration = Duration::from_secs(10);

type Checked = (ResourceTypeId, Option<Filter>, Option<SortBy>);

/// A search of one kind.
pub struct Part<'a> {
    pub sieve: FilterPlan,
    pub sort: Option<SortBy>,
    pub view: View<'a>,
}

/// The page that is wanted.
pub struct Window {
    /// What tells this listing from others, whichever page is read.
    pub listing: String,
    pub descending: bool,
    pub offset: usize,
    pub count: usize,
    pub cursor: Option<Cursor>,
    /// Changes when the listing may have.
    pub stamp: Option<u64>,
    pub lifetime: Duration,
}

#[derive(Default)]
pub struct Found {
    pub resources: Vec<Listed>,
    pub total: usize,
    pub next: Option<Cursor>,
}

pub enum Listed {
    Fresh(LoadedResource),
    Stored(Json),
}

#[derive(Serialize)]
#[serde(untagged)]
enum Rendering<'a> {
    Fresh(Shown<'a>),
    Stored(&'a Json),
}

/// Where a page ended, so that the next needs neither an offset nor a count.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bookmark {
    position: PagePosition,
    total: usize,
    stamp: Option<u64>,
}

impl Engine {
    pub(super) async fn search(
        &self,
        caller: &Caller,
        type_id: Option<ResourceTypeId>,
        search: &Search,
        generations: Option<Generations>,
    ) -> Outcome<CachedResponse> {
        let checked = self.check(type_id, search)?;
        let listing = listing_id(type_id, search);
        let cursor = search
            .cursor
            .as_deref()
            .filter(|text| !text.is_empty())
            .map(|text| self.cursor_key.open(text, &listing))
            .transpose()?;
        let place = self.bulkhead.enter()?;
        let mut work = Operation::open(self, caller, &place).await?;
        let mut parts = Vec::new();
        for (type_id, filter, sort) in checked {
            parts.push(Part {
                sieve: work.sieve(type_id, filter).await?,
                sort,
                view: View::new(work.resource(type_id), &search.selection),
            });
        }
        let stores_resources = parts
            .iter()
            .any(|part| work.capabilities.of(part.sieve.type_id).reads_one_by_one);
        let is_plain = search.filter.is_none() && search.sort_by.is_none() && !stores_resources;
        let window = Window {
            listing: if stores_resources {
                format!("{listing} {:?}", search.selection)
            } else {
                listing.clone()
            },
            descending: search.descending && search.sort_by.is_some(),
            offset: search.offset.unwrap_or(0),
            count: search
                .count
                .unwrap_or(Self::DEFAULT_PAGE_SIZE)
                .min(self.limits.page_size),
            cursor,
            stamp: generations.map(|generations| {
                if is_plain {
                    generations.listing
                } else {
                    generations.writes
                }
            }),
            lifetime: self.cache.ttl.max(MIN_CONTINUATION),
        };
        let found = work.list(&parts, &window).await?;
        drop(work);
        let renderings = found.resources.iter().filter_map(|listed| match listed {
            Listed::Fresh(item) => parts
                .iter()
                .find(|part| part.sieve.type_id == item.type_id)
                .map(|part| Rendering::Fresh(part.view.show(item))),
            Listed::Stored(json) => Some(Rendering::Stored(json)),
        });
        let mut list = List::new(renderings.collect(), found.total);
        list.start_index = search.cursor.is_none().then_some(window.offset + 1);
        list.next_cursor = found
            .next
            .as_ref()
            .filter(|_| search.cursor.is_some())
            .map(|next| self.cursor_key.seal(next, &listing))
            .transpose()?;
        CachedResponse::new(found.total, None, &list)
    }

    /// Binds the search to each resource type that it covers.
    fn check(&self, type_id: Option<ResourceTypeId>, search: &Search) -> Outcome<Vec<Checked>> {
        let mut checker = Checker::new(search.refusal_of_secrets());
        let mut checked = Vec::new();
        for resource in self
            .mapping
            .resources
            .iter()
            .filter(|resource| type_id.is_none_or(|type_id| type_id == resource.type_id))
        {
            let filter = search
                .filter
                .as_ref()
                .map(|syntax| checker.check(&resource.resource_type, syntax))
                .transpose()?;
            let sort = search
                .sort_by
                .as_ref()
                .map(|name| SortBy::resolve(&resource.resource_type, name))
                .transpose()?;
            checked.push((resource.type_id, filter, sort.flatten()));
        }
        checker.finish()?;
        if let Some(name) = search
            .sort_by
            .as_ref()
            .filter(|_| checked.iter().all(|(.., sort)| sort.is_none()))
        {
            let why = self.mapping.resources[type_id.unwrap_or(ResourceTypeId(0))]
                .resource_type
                .no_such_attribute(name);
            return Err(ErrorKind::InvalidValue
                .with_detail(format!("`sortBy` is not valid: {why}"))
                .into());
        }
        Ok(checked)
    }
}

impl Operation<'_> {
    async fn list(&mut self, parts: &[Part<'_>], window: &Window) -> Outcome<Found> {
        let mut possible = parts
            .iter()
            .filter(|part| part.sieve.condition != Condition::NEVER);
        let (Some(part), alone) = (possible.next(), possible.next().is_none()) else {
            return Ok(Found::default());
        };
        let (type_id, capabilities) =
            (part.sieve.type_id, self.capabilities.of(part.sieve.type_id));
        let order = part.sort.map(|sort| {
            self.resource(type_id)
                .order(sort, window.descending, capabilities)
        });
        let is_paged = alone
            && capabilities.pages
            && self.is_final(&part.sieve)
            && !matches!(order, Some(None));
        match (&window.cursor, is_paged) {
            (None, true) => self.page_by_index(part, order.flatten(), window).await,
            (Some(Cursor::Backend(bookmark)), true) => {
                self.page(part, order.flatten(), window, Some(bookmark.clone()))
                    .await
            }
            (Some(Cursor::Backend(_)), false) => Err(cursor::invalid().into()),
            (None | Some(Cursor::Roster(_)), _) => self.page_of_roster(parts, window).await,
        }
    }

    async fn page_by_index(
        &mut self,
        part: &Part<'_>,
        order: Option<Order>,
        window: &Window,
    ) -> Outcome<Found> {
        let cache = &self.engine.cache;
        let key = |offset: usize| {
            window
                .stamp
                .filter(|_| offset > 0)
                .map(|stamp| format!("bookmark {stamp} {offset} {}", window.listing))
        };
        let stored = match key(window.offset) {
            Some(key) => cache
                .get(&key)
                .await
                .and_then(|json| serde_json::from_slice(&json).ok()),
            None => None,
        };
        let found = self.page(part, order, window, stored).await?;
        if let (Some(Cursor::Backend(bookmark)), Some(key)) =
            (&found.next, key(window.offset + window.count))
        {
            cache
                .put(
                    serde_json::to_vec(bookmark)
                        .map(|json| (key, json))
                        .into_iter()
                        .collect(),
                    window.lifetime,
                )
                .await;
        }
        Ok(found)
    }

    async fn page(
        &mut self,
        part: &Part<'_>,
        order: Option<Order>,
        window: &Window,
        bookmark: Option<Bookmark>,
    ) -> Outcome<Found> {
        let (type_id, condition, members) = (
            part.sieve.type_id,
            &part.sieve.condition,
            part.view.members(),
        );
        if window.count == 0 {
            return Ok(Found {
                total: self.session.count(type_id, condition).await?,
                ..Found::default()
            });
        }
        let start = bookmark
            .as_ref()
            .map_or(Start::Offset(window.offset), |bookmark| {
                Start::After(bookmark.position.clone())
            });
        // One more than is wanted shows whether the listing goes on.
        let query = Query {
            order,
            start,
            limit: window.count + 1,
            ..Query::new(type_id, condition.clone(), Load::All(members.clone()))
        };
        let mut records = self.session.search(&query).await?.records;
        let goes_on = records.len() > window.count;
        records.truncate(window.count);
        let is_placed = window.cursor.is_none() && (window.offset == 0 || !records.is_empty());
        let total = match bookmark
            .filter(|bookmark| bookmark.stamp.is_some() && bookmark.stamp == window.stamp)
        {
            _ if is_placed && !goes_on => window.offset + records.len(),
            // Records that came behind our back must not make a client stop short of them.
            Some(bookmark) if !is_placed || bookmark.total > window.offset + records.len() => {
                bookmark.total
            }
            _ => self.session.count(type_id, condition).await?,
        };
        let last = records.last().filter(|_| goes_on);
        let next = last.map(|last| {
            Cursor::Backend(Bookmark {
                position: PagePosition::of(last, &query),
                total,
                stamp: window.stamp,
            })
        });
        let resources = self
            .assemble(type_id, records, &members)
            .await?
            .into_iter()
            .map(Listed::Fresh)
            .collect();
        Ok(Found {
            resources,
            total,
            next,
        })
    }
}

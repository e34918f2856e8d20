//! Pages of a result that the gateway has to filter, sort or count itself.
//!
//! The first page scans the backend and caches a *snapshot*: the keys of all matches, in order.
//! A later page, on any replica, reads its slice of the snapshot and fetches only those records.
//! So reading all pages takes time linear in the size of the result.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::cursor::Cursor;
use super::search::{ListedResource, PageRequest, ResultPage, TypeSearch};
use crate::engine::error::EngineError;
use crate::engine::operation::{Operation, Scan};
use crate::engine::resource::LoadedResource;
use crate::record::{Key, Load, Members, Query, Record, RecordRef};
use crate::scim::Json;
use crate::scim::sort::Comparable;
use crate::store::cache::Cache;

/// A snapshot is cached in chunks, so that a page reads only those that it needs.
const CHUNK_SIZE: usize = 200;

/// The value that is sorted by, and the record, which breaks ties.
#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
pub struct SortKey(Option<Comparable>, RecordRef);

/// One match: its sort key and, where fetching it again would cost a call of its own, the
/// rendered resource.
#[derive(Serialize, Deserialize)]
struct Entry(SortKey, Option<Json>);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Header {
    /// Of all the sort keys. Two scans with the same digest can continue each other's pages.
    #[serde(rename = "edition")]
    digest: u64,
    total: usize,
}

/// Where a page ended.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PageMark {
    #[serde(rename = "edition")]
    digest: u64,
    /// Valid in a snapshot with that digest.
    offset: usize,
    /// Finds the position again in any other snapshot.
    last: SortKey,
}

/// One page's part of a snapshot.
struct Slice {
    header: Header,
    offset: usize,
    entries: Vec<Entry>,
}

/// Resources that this request has already read.
type Loaded = HashMap<RecordRef, LoadedResource>;

impl SortKey {
    fn value(&self) -> &Comparable {
        self.0.as_ref().unwrap_or(&Comparable::Absent)
    }

    fn record(&self) -> &RecordRef {
        &self.1
    }

    fn compare(&self, other: &Self, descending: bool) -> Ordering {
        let mut by_value = self.value().cmp(other.value());
        if descending {
            by_value = by_value.reverse();
        }
        by_value.then_with(|| self.record().cmp(other.record()))
    }
}

impl Header {
    fn of(entries: &[Entry]) -> Self {
        let mut hasher = xxhash_rust::xxh3::Xxh3::new();
        for Entry(sort_key, _) in entries {
            sort_key.hash(&mut hasher);
        }
        Self {
            digest: hasher.finish(),
            total: entries.len(),
        }
    }

    fn chunk_key(&self, header_key: &str, chunk: usize) -> String {
        format!("{} {chunk} {header_key}", self.digest)
    }
}

impl Slice {
    fn next_cursor(&self) -> Option<Cursor> {
        let Entry(last, _) = self.entries.last()?;
        let end = self.offset + self.entries.len();
        if end >= self.header.total {
            return None;
        }
        Some(Cursor::Snapshot(PageMark {
            digest: self.header.digest,
            offset: end,
            last: last.clone(),
        }))
    }
}

impl PageRequest {
    fn page_mark(&self) -> Option<&PageMark> {
        match &self.cursor {
            Some(Cursor::Snapshot(mark)) => Some(mark),
            _ => None,
        }
    }

    fn header_key(&self) -> Option<String> {
        let generation = self.generation?;
        // Replicas of the last release share the cache, and call a snapshot a roster.
        Some(format!("roster {generation} {}", self.listing))
    }
}

impl Operation<'_> {
    pub(super) async fn snapshot_page(
        &mut self,
        searches: &[TypeSearch<'_>],
        request: &PageRequest,
    ) -> Result<ResultPage, EngineError> {
        let mut loaded = Loaded::new();
        let slice = match cached_slice(&self.engine.cache, request).await {
            Some(slice) => slice,
            None => self.take_snapshot(searches, request, &mut loaded).await?,
        };
        for search in searches {
            self.load_missing(search, &slice, &mut loaded).await?;
        }

        let next = slice.next_cursor();
        let mut resources = Vec::new();
        for Entry(sort_key, rendered) in slice.entries {
            // A record that was deleted after the snapshot was taken is left out.
            if let Some(json) = rendered {
                resources.push(ListedResource::Rendered(json));
            } else if let Some(resource) = loaded.remove(sort_key.record()) {
                resources.push(ListedResource::Loaded(resource));
            }
        }
        Ok(ResultPage {
            resources,
            total: slice.header.total,
            next,
        })
    }

    /// Whether a snapshot holds this type's rendered resources as well as their keys.
    pub(super) fn caches_resources(&self, search: &TypeSearch<'_>) -> bool {
        self.capabilities.of(search.plan.type_id).reads_one_by_one
    }

    async fn load_missing(
        &mut self,
        search: &TypeSearch<'_>,
        slice: &Slice,
        loaded: &mut Loaded,
    ) -> Result<(), EngineError> {
        let type_id = search.plan.type_id;
        let mut keys: Vec<Key> = Vec::new();
        for Entry(sort_key, rendered) in &slice.entries {
            let record = sort_key.record();
            if record.type_id == type_id && rendered.is_none() && !loaded.contains_key(record) {
                keys.push(record.key.clone());
            }
        }

        for resource in self.fetch(type_id, &keys, &search.view.members()).await? {
            loaded.insert(resource.record_ref(), resource);
        }
        Ok(())
    }

    /// Scans the backend, caches the snapshot if more pages follow, and returns this page's slice.
    async fn take_snapshot(
        &mut self,
        searches: &[TypeSearch<'_>],
        request: &PageRequest,
        loaded: &mut Loaded,
    ) -> Result<Slice, EngineError> {
        let mut entries = Vec::new();
        for search in searches {
            if self.needs_only_keys(search) {
                self.scan_keys(search, &mut entries).await?;
            } else {
                self.scan_resources(search, &mut entries, loaded).await?;
            }
        }
        entries.sort_unstable_by(|Entry(a, _), Entry(b, _)| a.compare(b, request.descending));
        // An API that pages by offset repeats a record when another is added meanwhile.
        entries.dedup_by(|Entry(a, _), Entry(b, _)| a == b);

        let header = Header::of(&entries);
        let offset = match request.page_mark() {
            Some(mark) => entries.partition_point(|Entry(sort_key, _)| {
                sort_key.compare(&mark.last, request.descending).is_le()
            }),
            None => request.offset,
        };
        if request.count > 0 && offset + request.count < header.total {
            cache_snapshot(&self.engine.cache, request, header, &entries).await;
        }

        let entries = entries.into_iter().skip(offset).take(request.count);
        Ok(Slice {
            header,
            offset,
            entries: entries.collect(),
        })
    }

    /// A lookup reads whole records instead, since that makes it a single call.
    fn needs_only_keys(&self, search: &TypeSearch<'_>) -> bool {
        self.is_exact(&search.plan)
            && search.sort.is_none()
            && !self.caches_resources(search)
            && !search.plan.condition.is_lookup()
    }

    async fn scan_keys(
        &mut self,
        search: &TypeSearch<'_>,
        entries: &mut Vec<Entry>,
    ) -> Result<(), EngineError> {
        let type_id = search.plan.type_id;
        let query = Query::new(type_id, search.plan.condition.clone(), Load::Key);
        let mut scan = Scan::unlimited(query);
        while let Some(records) = self.next_page(&mut scan).await? {
            for Record { key, .. } in records {
                entries.push(Entry(SortKey(None, RecordRef { type_id, key }), None));
            }
        }
        Ok(())
    }

    /// Keeps the first resources in `loaded`, so that a short result is not fetched twice.
    async fn scan_resources(
        &mut self,
        search: &TypeSearch<'_>,
        entries: &mut Vec<Entry>,
        loaded: &mut Loaded,
    ) -> Result<(), EngineError> {
        let plan = &search.plan;
        let resource_type = &search.view.mapping.resource_type;
        let caches_resources = self.caches_resources(search);
        let members = self.members_to_scan(search);
        let is_fit_to_show = members == search.view.members();

        let load = Load::All(members.clone());
        let query = Query::new(plan.type_id, plan.condition.clone(), load);
        let mut scan = match plan.post_filter {
            Some(_) => self.limited_scan(query),
            None => Scan::unlimited(query),
        };
        while let Some(records) = self.next_page(&mut scan).await? {
            for found in self.post_filter(plan, records, &members).await? {
                let value = search
                    .sort
                    .map(|sort| sort.key(resource_type, &found.resource));
                let sort_key = SortKey(value, found.record_ref());

                if caches_resources {
                    let rendered = serde_json::to_value(search.view.show(&found));
                    entries.push(Entry(sort_key, rendered.ok()));
                    continue;
                }
                entries.push(Entry(sort_key, None));
                if is_fit_to_show && loaded.len() < Query::BATCH {
                    loaded.insert(found.record_ref(), found);
                }
            }
        }
        Ok(())
    }

    fn members_to_scan(&self, search: &TypeSearch<'_>) -> Members {
        let mut memberships = search.view.mapping.memberships();
        let sorted_by = search.sort.map(|sort| sort.attribute);
        let sorts_by_members = memberships.any(|attribute| Some(attribute) == sorted_by);

        if sorts_by_members || self.needs_members(&search.plan) {
            Members::All
        } else if self.caches_resources(search) || search.plan.condition.is_lookup() {
            search.view.members()
        } else {
            Members::None
        }
    }
}

/// Returns `None` unless the cache has the whole slice. A first page never comes from the cache,
/// since it is how a client asks what is there now.
async fn cached_slice(cache: &Cache, request: &PageRequest) -> Option<Slice> {
    let mark = request.page_mark();
    let offset = mark.map_or(request.offset, |mark| mark.offset);
    if offset == 0 {
        return None;
    }

    let header_key = request.header_key()?;
    let header: Header = serde_json::from_slice(&cache.get(&header_key).await?).ok()?;
    if mark.is_some_and(|mark| mark.digest != header.digest) {
        return None;
    }

    let end = header.total.min(offset + request.count);
    let mut entries = Vec::new();
    for chunk in offset / CHUNK_SIZE..end.div_ceil(CHUNK_SIZE) {
        let json = cache.get(&header.chunk_key(&header_key, chunk)).await?;
        entries.extend(serde_json::from_slice::<Vec<Entry>>(&json).ok()?);
    }

    let entries = entries.into_iter().skip(offset % CHUNK_SIZE);
    Some(Slice {
        header,
        offset,
        entries: entries.take(request.count).collect(),
    })
}

async fn cache_snapshot(cache: &Cache, request: &PageRequest, header: Header, entries: &[Entry]) {
    let Some(header_key) = request.header_key() else {
        return;
    };
    let mut values = Vec::new();
    for (index, chunk) in entries.chunks(CHUNK_SIZE).enumerate() {
        if let Ok(json) = serde_json::to_vec(chunk) {
            values.push((header.chunk_key(&header_key, index), json));
        }
    }
    if let Ok(json) = serde_json::to_vec(&header) {
        values.push((header_key, json));
    }
    cache.put(values, request.ttl).await;
}

//! Searches. The backend pages a result that it can filter and sort exactly (`paging`). The
//! gateway pages any other (`snapshot`).

use std::time::Duration;

use serde::Serialize;

use super::cursor::{self, Cursor};
use super::listing_id::listing_id;
use crate::engine::error::EngineError;
use crate::engine::filter::FilterPlan;
use crate::engine::operation::Operation;
use crate::engine::resource::LoadedResource;
use crate::engine::response::{CachedResponse, View};
use crate::engine::{Caller, Engine};
use crate::record::{Condition, Order, ResourceTypeId};
use crate::scim::Json;
use crate::scim::filter::{Checker, Filter};
use crate::scim::render::{List, ProjectedResource};
use crate::scim::search::Search;
use crate::scim::sort::SortBy;
use crate::store::cache::Generations;

/// How long what the next page needs is cached, even for a tenant whose cache is off.
const MIN_PAGING_TTL: Duration = Duration::from_secs(10);

/// A search whose attribute names are resolved for one resource type.
struct CheckedSearch {
    type_id: ResourceTypeId,
    filter: Option<Filter>,
    sort: Option<SortBy>,
}

/// The part of a search that concerns one resource type.
pub struct TypeSearch<'a> {
    pub plan: FilterPlan,
    pub sort: Option<SortBy>,
    pub view: View<'a>,
}

/// The page that a client wants.
pub struct PageRequest {
    /// Names the listing in cache keys, whichever of its pages is read.
    pub listing: String,
    pub descending: bool,
    pub offset: usize,
    pub count: usize,
    pub cursor: Option<Cursor>,
    /// Changes whenever the listing may have. `None` if the cache cannot be used.
    pub generation: Option<u64>,
    /// For what is cached to find the next page.
    pub ttl: Duration,
}

#[derive(Default)]
pub struct ResultPage {
    pub resources: Vec<ListedResource>,
    pub total: usize,
    pub next: Option<Cursor>,
}

pub enum ListedResource {
    Loaded(LoadedResource),
    /// From a snapshot.
    Rendered(Json),
}

#[derive(Serialize)]
#[serde(untagged)]
enum ListItem<'a> {
    Loaded(ProjectedResource<'a>),
    Rendered(&'a Json),
}

impl Engine {
    pub(super) async fn search(
        &self,
        caller: &Caller,
        type_id: Option<ResourceTypeId>,
        search: &Search,
        generations: Option<Generations>,
    ) -> Result<CachedResponse, EngineError> {
        let checked = self.check_search(type_id, search)?;
        let listing = listing_id(type_id, search);
        let cursor = match search.cursor.as_deref() {
            None | Some("") => None,
            Some(text) => Some(self.cursor_key.open(text, &listing)?),
        };

        let mut operation = Operation::open(self, caller).await?;
        let mut searches = Vec::new();
        for checked in checked {
            let type_id = checked.type_id;
            searches.push(TypeSearch {
                plan: operation.plan_filter(type_id, checked.filter).await?,
                sort: checked.sort,
                view: View::new(&self.mapping.resources[type_id], &search.selection),
            });
        }

        let caches_resources = searches
            .iter()
            .any(|search| operation.caches_resources(search));
        let request = PageRequest {
            cursor,
            ..self.page_request(search, &listing, generations, caches_resources)
        };
        let page = operation.read_page(&searches, &request).await?;
        drop(operation);

        let mut list = List::new(list_items(&page, &searches), page.total);
        if search.cursor.is_none() {
            list.start_index = Some(request.offset + 1);
        } else if let Some(next) = &page.next {
            list.next_cursor = Some(self.cursor_key.seal(next, &listing)?);
        }
        CachedResponse::new(page.total, None, &list)
    }

    /// `caches_resources` says that the listing's snapshot holds rendered resources, not just keys.
    fn page_request(
        &self,
        search: &Search,
        listing: &str,
        generations: Option<Generations>,
        caches_resources: bool,
    ) -> PageRequest {
        let listing = if caches_resources {
            format!("{listing} {:?}", search.selection)
        } else {
            listing.to_owned()
        };
        // A plain list of keys changes only when a resource is created, renamed or removed.
        let is_plain = search.filter.is_none() && search.sort_by.is_none() && !caches_resources;
        let generation = match generations {
            Some(generations) if is_plain => Some(generations.listing),
            Some(generations) => Some(generations.writes),
            None => None,
        };
        let count = search.count.unwrap_or(Self::DEFAULT_PAGE_SIZE);

        PageRequest {
            listing,
            descending: search.descending && search.sort_by.is_some(),
            offset: search.offset.unwrap_or(0),
            count: count.min(self.limits.page_size),
            cursor: None,
            generation,
            ttl: self.cache.ttl.max(MIN_PAGING_TTL),
        }
    }

    /// Resolves the search's attribute names for each resource type that it covers.
    fn check_search(
        &self,
        type_id: Option<ResourceTypeId>,
        search: &Search,
    ) -> Result<Vec<CheckedSearch>, EngineError> {
        let mut checker = Checker::new(search.secret_filter_error_kind());
        let mut checked = Vec::new();
        for mapping in self.searched_types(type_id) {
            let filter = match &search.filter {
                Some(filter) => Some(checker.check(&mapping.resource_type, filter)?),
                None => None,
            };
            let sort = match &search.sort_by {
                Some(name) => SortBy::resolve(&mapping.resource_type, name)?,
                None => None,
            };
            checked.push(CheckedSearch {
                type_id: mapping.type_id,
                filter,
                sort,
            });
        }
        checker.finish()?;

        if let Some(name) = &search.sort_by
            && checked.iter().all(|search| search.sort.is_none())
            && let Some(mapping) = self.searched_types(type_id).next()
        {
            let reason = mapping.resource_type.no_such_attribute(name);
            let detail = format!("`sortBy` is not valid: {reason}");
            return Err(EngineError::invalid_value(detail));
        }
        Ok(checked)
    }
}

fn list_items<'a>(page: &'a ResultPage, searches: &'a [TypeSearch<'_>]) -> Vec<ListItem<'a>> {
    let item = |listed: &'a ListedResource| match listed {
        ListedResource::Rendered(json) => Some(ListItem::Rendered(json)),
        ListedResource::Loaded(loaded) => {
            let mut searches = searches.iter();
            let search = searches.find(|search| search.plan.type_id == loaded.type_id)?;
            Some(ListItem::Loaded(search.view.show(loaded)))
        }
    };
    page.resources.iter().filter_map(item).collect()
}

/// Who divides a result into pages.
enum Pager {
    Backend(Option<Order>),
    Gateway,
}

impl Operation<'_> {
    async fn read_page(
        &mut self,
        searches: &[TypeSearch<'_>],
        request: &PageRequest,
    ) -> Result<ResultPage, EngineError> {
        let mut satisfiable = searches
            .iter()
            .filter(|search| search.plan.condition != Condition::NEVER);
        let Some(search) = satisfiable.next() else {
            return Ok(ResultPage::default());
        };
        let pager = match satisfiable.next() {
            None => self.pager_for(search, request),
            // No backend pages across resource types.
            Some(_) => Pager::Gateway,
        };

        match (&request.cursor, pager) {
            (None, Pager::Backend(order)) => self.page_at_offset(search, order, request).await,
            (Some(Cursor::Backend(bookmark)), Pager::Backend(order)) => {
                self.backend_page(search, order, request, Some(bookmark))
                    .await
            }
            (Some(Cursor::Backend(_)), Pager::Gateway) => Err(cursor::invalid().into()),
            (Some(Cursor::Snapshot(_)), _) | (None, Pager::Gateway) => {
                self.snapshot_page(searches, request).await
            }
        }
    }

    fn pager_for(&self, search: &TypeSearch<'_>, request: &PageRequest) -> Pager {
        let capabilities = self.capabilities.of(search.plan.type_id);
        if !capabilities.supports_paging || !self.is_exact(&search.plan) {
            return Pager::Gateway;
        }
        let Some(sort) = search.sort else {
            return Pager::Backend(None);
        };
        let mapping = search.view.mapping;
        match mapping.order(sort, request.descending, capabilities) {
            Some(order) => Pager::Backend(Some(order)),
            None => Pager::Gateway,
        }
    }
}

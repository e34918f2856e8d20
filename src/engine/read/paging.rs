//! Pages of a result that the backend filters, sorts and counts by itself.

use serde::{Deserialize, Serialize};

use super::cursor::Cursor;
use super::search::{ListedResource, PageRequest, ResultPage, TypeSearch};
use crate::engine::error::EngineError;
use crate::engine::operation::Operation;
use crate::record::{Load, Order, PagePosition, Query, Start};

/// Where a page ended, so that the next one needs neither an offset nor a count.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bookmark {
    position: PagePosition,
    total: usize,
    /// The generation in which `total` was counted.
    #[serde(rename = "stamp")]
    generation: Option<u64>,
}

impl PageRequest {
    /// The cache key of the bookmark from which the page at `offset` starts.
    fn bookmark_key(&self, offset: usize) -> Option<String> {
        if offset == 0 {
            return None;
        }
        let generation = self.generation?;
        Some(format!("bookmark {generation} {offset} {}", self.listing))
    }

    /// The size of the whole result, if it follows from this page or its bookmark without a count.
    fn known_total(
        &self,
        bookmark: Option<&Bookmark>,
        page_length: usize,
        has_more: bool,
    ) -> Option<usize> {
        // A cursor has no offset, and an empty later page may start anywhere past the end.
        let is_end_known = self.cursor.is_none() && (self.offset == 0 || page_length > 0);
        let end = self.offset + page_length;
        if is_end_known && !has_more {
            return Some(end);
        }

        let bookmark = bookmark?;
        let is_current = self.generation.is_some() && bookmark.generation == self.generation;
        // Another program may have added records. The old total would make a client stop early.
        let is_too_low = is_end_known && bookmark.total <= end;
        (is_current && !is_too_low).then_some(bookmark.total)
    }
}

impl Operation<'_> {
    /// The page at a `startIndex`. A client that reads pages in order continues from cached
    /// bookmarks, so the backend never has to skip rows.
    pub(super) async fn page_at_offset(
        &mut self,
        search: &TypeSearch<'_>,
        order: Option<Order>,
        request: &PageRequest,
    ) -> Result<ResultPage, EngineError> {
        let cache = &self.engine.cache;
        let mut bookmark = None;
        if let Some(key) = request.bookmark_key(request.offset)
            && let Some(json) = cache.get(&key).await
        {
            bookmark = serde_json::from_slice(&json).ok();
        }

        let page = self
            .backend_page(search, order, request, bookmark.as_ref())
            .await?;

        if let Some(Cursor::Backend(next)) = &page.next
            && let Some(key) = request.bookmark_key(request.offset + request.count)
            && let Ok(json) = serde_json::to_vec(next)
        {
            cache.put(vec![(key, json)], request.ttl).await;
        }
        Ok(page)
    }

    /// The page after the bookmark, or else the one at the request's offset.
    pub(super) async fn backend_page(
        &mut self,
        search: &TypeSearch<'_>,
        order: Option<Order>,
        request: &PageRequest,
        bookmark: Option<&Bookmark>,
    ) -> Result<ResultPage, EngineError> {
        let type_id = search.plan.type_id;
        let condition = &search.plan.condition;
        if request.count == 0 {
            return Ok(ResultPage {
                total: self.session.count(type_id, condition).await?,
                ..ResultPage::default()
            });
        }

        let members = search.view.members();
        let start = match bookmark {
            Some(bookmark) => Start::After(bookmark.position.clone()),
            None => Start::Offset(request.offset),
        };
        let query = Query {
            order,
            start,
            // One extra record shows whether there is another page.
            limit: request.count + 1,
            ..Query::new(type_id, condition.clone(), Load::All(members.clone()))
        };
        let mut records = self.session.search(&query).await?.records;
        let has_more = records.len() > request.count;
        records.truncate(request.count);

        let total = match request.known_total(bookmark, records.len(), has_more) {
            Some(total) => total,
            None => self.session.count(type_id, condition).await?,
        };
        let next = match records.last() {
            Some(last) if has_more => Some(Cursor::Backend(Bookmark {
                position: PagePosition::of(last, &query),
                total,
                generation: request.generation,
            })),
            _ => None,
        };

        let resources = self.assemble(type_id, records, &members).await?;
        Ok(ResultPage {
            resources: resources.into_iter().map(ListedResource::Loaded).collect(),
            total,
            next,
        })
    }
}

//! Reads a call's results page by page, and checks that the API pages as the mapping says.

use serde::{Deserialize, Serialize};
use url::Url;
use xxhash_rust::xxh3::xxh3_64;

use super::request::Values;
use super::response::{Response, invalid_response};
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::Scalar;
use crate::record::document::Node;
use crate::record::source::http::{Call, NextPage, Purpose, ResponseLocation};

/// The most items, or pages, in one listing. It stops an API whose pages never end.
const MAX_ITEMS: u64 = 1_000_000;

/// How far a listing has come. It is stored in cursors, so its fields keep their names.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    items: u64,
    pages: u64,
    /// The API's cursor, or link, for the next page.
    marker: Option<String>,
    /// Digests of the first page and of the latest.
    seen: Vec<u64>,
}

#[derive(Default)]
pub struct ItemPage {
    /// What the call's `select` found.
    pub items: Vec<Node>,
    /// `None` on the last page.
    pub next: Option<Progress>,
}

impl Reader {
    pub async fn all_pages(&self, call: &Call, values: &Values) -> Result<Vec<Node>, Error> {
        let mut items = Vec::new();
        let mut next = Some(Progress::default());
        while let Some(progress) = next {
            let page = self.page(call, values, progress).await?;
            items.extend(page.items);
            next = page.next;
        }
        Ok(items)
    }

    pub async fn page(
        &self,
        call: &Call,
        values: &Values,
        progress: Progress,
    ) -> Result<ItemPage, Error> {
        let is_first = progress.pages == 0;
        let values = progress.add_placeholders(call, values.clone());
        let response = match self.read(call, &values).await {
            Ok(response) => response,
            Err(error) => return page_after_error(call, is_first, error),
        };
        if response.is_empty() && is_first {
            return Ok(ItemPage::default());
        }

        let invalid = |problem| invalid_response(&response.shown_path, problem);
        let items = select_items(call, &response).map_err(invalid)?;
        let total = read_total(call, &response).map_err(invalid)?;
        let marker = self.next_marker(call, &response).map_err(invalid)?;
        let paging = match has_more(call, &response).map_err(invalid)? {
            Some(false) => &NextPage::None,
            Some(true)
                if marker.is_none()
                    && matches!(
                        call.next,
                        NextPage::None | NextPage::Cursor(_) | NextPage::Link(_)
                    ) =>
            {
                return Err(invalid("it says that there is `more`, but not where"));
            }
            Some(true) | None => &call.next,
        };
        let next = progress
            .advance(paging, &items, total, marker)
            .map_err(invalid)?;
        Ok(ItemPage { items, next })
    }

    /// The cursor or URL of the next page, for a call that pages by those.
    fn next_marker(
        &self,
        call: &Call,
        response: &Response,
    ) -> Result<Option<String>, &'static str> {
        match &call.next {
            NextPage::Cursor(location) => Ok(marker_at(response, location)),
            NextPage::Link(location) => {
                let marker = marker_at(response, location);
                let Some(link) = marker.as_deref().and_then(next_link) else {
                    return Ok(None);
                };
                match self.model.client.transport.resolve_link(response, link) {
                    Some(url) => Ok(Some(url.into())),
                    None => Err("its next link leads to another origin"),
                }
            }
            NextPage::None | NextPage::Offset(_) | NextPage::Page(_) => Ok(None),
        }
    }
}

impl Progress {
    /// Adds the values that ask for the next page.
    pub fn add_placeholders(&self, call: &Call, values: Values) -> Values {
        let number = |number: u64| Scalar::Number(number.into());
        let marker = self.marker.as_deref();
        let mut values = values.with("limit", number(call.page_size.into()));
        match &call.next {
            NextPage::None => values,
            NextPage::Offset(first) => {
                values.with("offset", number(u64::from(*first) + self.items))
            }
            NextPage::Page(first) => values.with("page", number(u64::from(*first) + self.pages)),
            NextPage::Cursor(_) => values.with("cursor", marker.map(Scalar::from)),
            NextPage::Link(_) => {
                values.url = marker.and_then(|link| Url::parse(link).ok());
                values
            }
        }
    }

    /// Counts a page. Returns `None` if it was the last.
    fn advance(
        mut self,
        paging: &NextPage,
        items: &[Node],
        total: Option<u64>,
        marker: Option<String>,
    ) -> Result<Option<Self>, &'static str> {
        self.items += items.len() as u64;
        self.pages += 1;
        self.marker = marker;

        let is_below_total = total.is_some_and(|total| self.items < total);
        let has_more = match paging {
            NextPage::None => false,
            // A short page may not be the last, since servers cap the page size.
            NextPage::Offset(_) | NextPage::Page(_) => {
                !items.is_empty() && (total.is_none() || is_below_total)
            }
            NextPage::Cursor(_) | NextPage::Link(_) => self.marker.is_some(),
        };

        let is_only_page = matches!(paging, NextPage::None) || (self.pages == 1 && !has_more);
        if is_only_page {
            return if is_below_total {
                Err("it has fewer records than its `total`")
            } else {
                Ok(None)
            };
        }

        let digest = self.digest(items);
        if self.seen.contains(&digest) && (has_more || !items.is_empty()) {
            return Err("it repeats a page; the API does not page as the mapping says");
        }
        if self.items.max(self.pages) > MAX_ITEMS {
            return Err("its pages do not end");
        }
        if !has_more {
            return if is_below_total {
                Err("its pages end short of its `total`")
            } else {
                Ok(None)
            };
        }

        self.seen.truncate(1);
        self.seen.push(digest);
        Ok(Some(self))
    }

    /// Identifies a page by its first item or, if it has none, by its marker.
    fn digest(&self, items: &[Node]) -> u64 {
        let marker = if items.is_empty() {
            Some(&self.marker)
        } else {
            None
        };
        xxh3_64(format!("{:?}", (items.first(), marker)).as_bytes())
    }
}

/// On the first page, some errors only mean that nothing matches.
fn page_after_error(call: &Call, is_first: bool, error: Error) -> Result<ItemPage, Error> {
    match (&error.kind, call.purpose) {
        // No record can have a value that cannot be put in the request.
        (ErrorKind::Refused(_), _) if is_first => Ok(ItemPage::default()),
        // The caller checks whether the record whose links were asked for has gone.
        (ErrorKind::NotFound, Purpose::ListMembers | Purpose::ListGroups | Purpose::ListItems)
            if is_first =>
        {
            Err(error)
        }
        (ErrorKind::NotFound, purpose) if is_first && purpose != Purpose::List => {
            Ok(ItemPage::default())
        }
        (ErrorKind::NotFound | ErrorKind::Refused(_), _) => {
            Err(ErrorKind::InvalidResponse.with_cause(error.cause))
        }
        _ => Err(error),
    }
}

pub fn select_items<'a>(call: &Call, response: &'a Response) -> Result<Vec<Node>, &'a str> {
    if response.is_empty() {
        return Ok(Vec::new());
    }
    let body = response.body.as_ref().map_err(String::as_str)?;
    let path = &call.select.items;
    if call.total.is_none() && path.is_displaced(body) && !response.has_null_result() {
        return Err("it has something else than `select` names; see `is: empty`");
    }
    path.items(body)
        .ok_or("it has nothing at `select`; if that means no results, see `is: empty`")
}

/// The number of all results, for a call that says where to find it.
fn read_total(call: &Call, response: &Response) -> Result<Option<u64>, &'static str> {
    let Some(location) = &call.total else {
        return Ok(None);
    };
    let text = response.value_at(location).unwrap_or_default();
    // A `Content-Range` header has it after a slash.
    let number = text.rsplit('/').next().unwrap_or_default();
    match number.trim().parse() {
        Ok(total) => Ok(Some(total)),
        Err(_) => Err("it has no number at `total`"),
    }
}

/// Whether another page follows, for a call that says where to find that.
fn has_more(call: &Call, response: &Response) -> Result<Option<bool>, &'static str> {
    let Some(location) = &call.more else {
        return Ok(None);
    };
    match response.value_at(location).as_deref() {
        Some("true" | "1") => Ok(Some(true)),
        Some("false" | "0") => Ok(Some(false)),
        _ => Err("it has neither true nor false at `more`"),
    }
}

/// Some APIs put `false` or `0` where the last page has no marker.
fn marker_at(response: &Response, location: &ResponseLocation) -> Option<String> {
    response
        .value_at(location)
        .filter(|marker| marker != "false" && marker != "0")
}

/// `text` is a plain URL, or a `Link` header (RFC 8288), whose `next` link is wanted.
pub fn next_link(text: &str) -> Option<&str> {
    if !text.starts_with('<') {
        return Some(text);
    }
    let is_next = |parameters: &str| {
        let unquoted = parameters.replace('"', "");
        unquoted
            .split([';', ',', ' '])
            .any(|parameter| parameter == "rel=next")
    };
    text.split('<')
        .filter_map(|link| link.split_once('>'))
        .find(|(_, parameters)| is_next(parameters))
        .map(|(url, _)| url)
}

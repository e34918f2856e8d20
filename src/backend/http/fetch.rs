//! Gets records as the API has them, page by page, and remembers them for the rest of the session.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use url::Url;

use super::HttpSession;
use super::request::Values;
use super::verdict::Reply;
use crate::backend::{Error, ErrorKind};
use crate::record::document::Node;
use crate::record::source::http::{Api, Call, FieldLocation, NextPage, Purpose};
use crate::record::{FieldId, Key, Layout, ResourceTypeId, Scalar};

/// Of a listing that is read whole, such as all groups. It stops an API that never stops.
const MAX_ITEMS: u64 = 1_000_000;

/// A record as the API has it.
pub struct Document {
    pub key: Key,
    /// The key in the API's own type.
    pub id: Scalar,
    pub node: Node,
    /// It came from a list or a find, and not from `get`.
    pub is_listed: bool,
}

impl Document {
    pub fn of(id: Scalar, node: Node) -> Self {
        Self {
            key: Key(id.text().into_owned()),
            id,
            node,
            is_listed: false,
        }
    }
}

/// The key alone, since the rest may hold a password.
impl std::fmt::Debug for Document {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.key.fmt(out)
    }
}

pub type Index = Arc<HashMap<Key, Vec<Key>>>;

#[derive(Default)]
pub struct Shelf {
    /// `None` for a key that no record has. Records outside the scope are here too.
    documents: HashMap<Key, Option<Arc<Document>>>,
    listing: Option<Arc<[Arc<Document>]>>,
    /// For a field of members, the keys of the records that hold each member's key.
    pub holders: HashMap<FieldId, Index>,
    /// The other way round: each record's members.
    pub members: HashMap<FieldId, Index>,
}

/// How far a listing has come.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    items: u64,
    pages: u64,
    /// The next cursor or link.
    marker: Option<String>,
    /// Digests of the first page and of the last.
    seen: Vec<u64>,
}

pub fn garbled(what: &str, why: &str) -> Error {
    ErrorKind::InvalidResponse.with_cause(format!("the answer to {what} will not do, as {why}"))
}

impl Api {
    pub fn value(&self, field: FieldId, node: &Node) -> Option<Scalar> {
        if let FieldLocation::Value(path) = &self.fields[field].location {
            path.value(node)
        } else {
            None
        }
    }

    pub fn admits(&self, document: &Document) -> bool {
        self.scope.iter().all(|bound| {
            let value = bound.path.value(&document.node);
            value.is_some_and(|value| bound.values.iter().any(|listed| *listed == value.text()))
                != bound.is_exception
        })
    }

    fn document(&self, call: &Call, item: Node) -> Result<Document, Error> {
        let node = call.select.within(item);
        let id = self
            .value(Layout::KEY, &node)
            .ok_or_else(|| garbled("a read", "a record has no key; see `select` and `id`"))?;
        Ok(Document {
            is_listed: call.purpose != Purpose::Get,
            ..Document::of(id, node)
        })
    }
}

impl HttpSession {
    pub(super) async fn send(&self, call: &Call, values: &Values) -> Result<Option<Reply>, Error> {
        self.model
            .wire
            .send(call, values, &self.recorder, self.patience)
            .await
    }

    /// What a call selects on one page, and where the next page starts.
    pub(super) async fn page(
        &self,
        call: &Call,
        values: &Values,
        at: Progress,
    ) -> Result<(Vec<Node>, Option<Progress>), Error> {
        let number = |number: u64| Scalar::Number(number.into());
        let mut values = values.clone().with("limit", number(call.page_size.into()));
        match &call.next {
            NextPage::None => {}
            NextPage::Offset(first) => {
                values = values.with("offset", number(u64::from(*first) + at.items))
            }
            NextPage::Page(first) => {
                values = values.with("page", number(u64::from(*first) + at.pages))
            }
            NextPage::Cursor(_) => {
                values = values.with("cursor", at.marker.as_deref().map(Scalar::from))
            }
            NextPage::Link(_) => {
                values.url = at.marker.as_deref().and_then(|link| Url::parse(link).ok())
            }
        }
        let reply = match self.send(call, &values).await {
            Ok(Some(reply)) => reply,
            // A value that cannot be put in the request is one that no record has.
            Err(Error {
                kind: ErrorKind::Refused(_),
                ..
            }) if at.pages == 0 => return Ok((Vec::new(), None)),
            Err(error)
                if error.kind == ErrorKind::NotFound
                    && at.pages == 0
                    && call.purpose != Purpose::List =>
            {
                let is_of_links =
                    matches!(call.purpose, Purpose::ListMembers | Purpose::ListGroups);
                return if is_of_links {
                    Err(error)
                } else {
                    Ok((Vec::new(), None))
                };
            }
            Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::Refused(_)) => {
                return Err(ErrorKind::InvalidResponse.with_cause(error.cause));
            }
            other => return other.map(|_| (Vec::new(), None)),
        };
        let items = match &reply.node {
            _ if reply.is_empty() && at.pages == 0 => return Ok((Vec::new(), None)),
            _ if reply.is_empty() => Vec::new(),
            Ok(node) if call.total.is_none() && call.select.items.is_displaced(node) => {
                return Err(garbled(
                    reply.url.path(),
                    "it has something else than `select` names; see `is: empty`",
                ));
            }
            Ok(node) => call
                .select
                .items
                .items(node)
                .ok_or_else(|| garbled(reply.url.path(), "it has nothing at `select`"))?,
            Err(why) => return Err(garbled(reply.url.path(), why)),
        };
        let next = self
            .advance(call, &reply, &items, at)
            .map_err(|why| garbled(reply.url.path(), why))?;
        Ok((items, next))
    }

    /// A short page is not taken for the last, since servers cap the size that is asked for.
    fn advance(
        &self,
        call: &Call,
        reply: &Reply,
        items: &[Node],
        mut at: Progress,
    ) -> Result<Option<Progress>, &'static str> {
        let total = call.total.as_ref().map(|spot| {
            reply
                .at(spot)
                .and_then(|text| text.rsplit('/').next()?.trim().parse::<u64>().ok())
        });
        let total = total
            .map(|total| total.ok_or("it has no number at `total`"))
            .transpose()?;
        let is_marker = |text: &String| !["false", "0"].contains(&text.as_str());
        (at.items, at.pages) = (at.items + items.len() as u64, at.pages + 1);
        at.marker = match &call.next {
            NextPage::Cursor(spot) => reply.at(spot).filter(is_marker),
            NextPage::Link(spot) => {
                let link = reply
                    .at(spot)
                    .filter(is_marker)
                    .and_then(|text| next_link(&text))
                    .map(|link| self.model.wire.follow(reply, &link));
                link.map(|url| url.ok_or("its next link leads to another origin"))
                    .transpose()?
                    .map(String::from)
            }
            NextPage::None | NextPage::Offset(_) | NextPage::Page(_) => None,
        };
        let goes_on = match &call.next {
            NextPage::None => false,
            NextPage::Offset(_) | NextPage::Page(_) => {
                !items.is_empty() && total.is_none_or(|total| at.items < total)
            }
            NextPage::Cursor(_) | NextPage::Link(_) => at.marker.is_some(),
        };
        if matches!(call.next, NextPage::None) || at.pages == 1 && !goes_on {
            return if total.is_some_and(|total| at.items < total) {
                Err("it has fewer records than its `total`")
            } else {
                Ok(None)
            };
        }
        let digest = xxhash_rust::xxh3::xxh3_64(
            format!(
                "{:?}",
                (items.first(), items.is_empty().then_some(&at.marker))
            )
            .as_bytes(),
        );
        match () {
            () if at.seen.contains(&digest) && (goes_on || !items.is_empty()) => {
                Err("it repeats a page; the API does not page as the mapping says")
            }
            () if at.items.max(at.pages) > MAX_ITEMS => Err("its pages do not end"),
            () if !goes_on && total.is_some_and(|total| at.items < total) => {
                Err("its pages end short of its `total`")
            }
            () => {
                at.seen.truncate(1);
                at.seen.push(digest);
                Ok(goes_on.then_some(at))
            }
        }
    }

    pub(super) async fn all_pages(&self, call: &Call, values: &Values) -> Result<Vec<Node>, Error> {
        let (mut all, mut next) = (Vec::new(), Some(Progress::default()));
        while let Some(at) = next {
            let page = self.page(call, values, at).await?;
            all.extend(page.0);
            next = page.1;
        }
        Ok(all)
    }

    /// The documents that a call's items stand for, in or out of scope.
    pub(super) async fn documents(
        &mut self,
        type_id: ResourceTypeId,
        call: &Call,
        items: Vec<Node>,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let mut documents = Vec::new();
        for item in items {
            let document = self.model.apis[type_id].document(call, item)?;
            match call.partial && call.purpose != Purpose::Get {
                true => {
                    documents.extend(Box::pin(self.any_document(type_id, &document.key)).await?)
                }
                false => documents.push(Arc::new(document)),
            }
        }
        Ok(documents)
    }

    /// All that the call finds for the value, in or out of scope.
    pub(super) async fn look_up(
        &mut self,
        type_id: ResourceTypeId,
        call: &Call,
        value: Scalar,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let name = if call.purpose == Purpose::Get {
            "id"
        } else {
            "value"
        };
        let items = self
            .all_pages(call, &Values::default().with(name, value))
            .await?;
        self.documents(type_id, call, items).await
    }

    /// The record with exactly this key, in or out of scope.
    pub(super) async fn any_document(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Option<Arc<Document>>, Error> {
        let model = Arc::clone(&self.model);
        if let Some(known) = self.shelves[type_id].documents.get(key) {
            return Ok(known.clone());
        }
        let found = match &model.apis[type_id].get {
            Some(get) => self
                .look_up(type_id, get, key.0.as_str().into())
                .await?
                .into_iter()
                .find(|it| it.key == *key),
            None => self
                .everything(type_id)
                .await
                .map(|_| self.shelves[type_id].documents.get(key).cloned().flatten())?,
        };
        self.shelves[type_id]
            .documents
            .insert(key.clone(), found.clone());
        Ok(found)
    }

    pub(super) async fn document(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Option<Arc<Document>>, Error> {
        Ok(self
            .any_document(type_id, key)
            .await?
            .filter(|document| self.model.apis[type_id].admits(document)))
    }

    /// The tenant's records among these keys: one by one, or from a listing if that takes fewer calls.
    pub(super) async fn by_keys(
        &mut self,
        type_id: ResourceTypeId,
        keys: &[&Key],
    ) -> Result<Vec<Arc<Document>>, Error> {
        let (model, mut seen) = (Arc::clone(&self.model), HashSet::new());
        let keys: Vec<&Key> = keys
            .iter()
            .copied()
            .filter(|key| seen.insert(*key))
            .collect();
        let unknown = keys
            .iter()
            .filter(|key| !self.shelves[type_id].documents.contains_key(key))
            .count();
        if model.apis[type_id].list.is_some()
            && unknown > model.listing_costs[type_id].load(Relaxed).max(2)
        {
            self.everything(type_id).await?;
        }
        let mut documents = Vec::new();
        // A key that a listing lacks is still asked for: a listing that shifts as it is read can skip a record.
        for key in keys {
            documents.extend(self.document(type_id, key).await?);
        }
        Ok(documents)
    }

    /// All of the tenant's records.
    pub(super) async fn listing(
        &mut self,
        type_id: ResourceTypeId,
    ) -> Result<Vec<Arc<Document>>, Error> {
        Ok(self
            .everything(type_id)
            .await?
            .iter()
            .filter(|document| self.model.apis[type_id].admits(document))
            .cloned()
            .collect())
    }

    /// All records, in or out of scope.
    pub(super) async fn everything(
        &mut self,
        type_id: ResourceTypeId,
    ) -> Result<Arc<[Arc<Document>]>, Error> {
        if let Some(listing) = &self.shelves[type_id].listing {
            return Ok(Arc::clone(listing));
        }
        let (model, calls_before) = (Arc::clone(&self.model), self.recorder.calls());
        let items = self
            .all_pages(model.list(type_id)?, &Values::default())
            .await?;
        let documents = self.documents(type_id, model.list(type_id)?, items).await?;
        let shelf = &mut self.shelves[type_id];
        shelf.documents.extend(
            documents
                .iter()
                .map(|document| (document.key.clone(), Some(Arc::clone(document)))),
        );
        model.listing_costs[type_id].store(
            usize::try_from(self.recorder.calls() - calls_before).unwrap_or(usize::MAX),
            Relaxed,
        );
        Ok(Arc::clone(shelf.listing.insert(documents.into())))
    }

    /// After a write to the record.
    pub(super) fn forget(&mut self, type_id: ResourceTypeId, key: &Key) {
        self.shelves[type_id].documents.remove(key);
        self.shelves[type_id].listing = None;
        self.forget_links();
    }

    pub(super) fn forget_links(&mut self) {
        self.shelves
            .iter_mut()
            .flat_map(|shelf| [&mut shelf.holders, &mut shelf.members])
            .for_each(HashMap::clear);
    }
}

impl super::Model {
    pub fn list(&self, type_id: ResourceTypeId) -> Result<&Call, Error> {
        self.apis[type_id].list.as_ref().ok_or_else(|| {
            ErrorKind::Unsupported("list its records, which this needs")
                .with_cause("there is no `list`")
        })
    }
}

/// A plain URL, or the `next` among those of a Link header (RFC 8288).
fn next_link(text: &str) -> Option<String> {
    if !text.starts_with('<') {
        return Some(text.to_owned());
    }
    let mut links = text.split('<').filter_map(|link| link.split_once('>'));
    links
        .find(|(_, about)| {
            about
                .replace('"', "")
                .split([';', ',', ' '])
                .any(|part| part == "rel=next")
        })
        .map(|(url, _)| url.to_owned())
}

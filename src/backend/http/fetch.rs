//! Fetches documents by key, by value or all at once, through the session's cache.
//!
//! A method whose name ends in `_in_scope` returns only the tenant's records. The others return
//! whatever the API has.

use std::borrow::Cow;
use std::sync::Arc;

use indexmap::IndexSet;

use super::document::{Document, to_id};
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::document::{Node, Put};
use crate::record::source::http::{Call, Purpose, Subject};
use crate::record::{Key, ResourceTypeId, Scalar};

/// Up to this many keys are always fetched one by one, however cheap a listing is.
const MAX_KEYS_NEVER_LISTED: usize = 2;

impl Reader {
    /// The record with exactly this key.
    pub async fn document(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Option<Arc<Document>>, Error> {
        if let Some(cached) = self.cache[type_id].documents.get(key) {
            return Ok(cached.clone());
        }

        let model = Arc::clone(&self.model);
        let document = match &model.apis[type_id].get {
            Some(get) => {
                let found = self.find(type_id, get, to_id(key)).await?;
                found.into_iter().find(|document| document.key == *key)
            }
            None => {
                self.list_all(type_id).await?;
                self.cache[type_id].documents.get(key).cloned().flatten()
            }
        };
        self.cache[type_id]
            .documents
            .insert(key.clone(), document.clone());
        Ok(document)
    }

    pub async fn document_in_scope(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Option<Arc<Document>>, Error> {
        let document = self.document(type_id, key).await?;
        Ok(document.filter(|document| self.model.apis[type_id].is_in_scope(document)))
    }

    /// The record that a write is about to change.
    pub async fn require_document(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Arc<Document>, Error> {
        let document = self.document(type_id, key).await?;
        document.ok_or_else(|| ErrorKind::NotFound.with_cause("the record has gone"))
    }

    /// The record as `get` returns it. A list may leave out fields, which an update would erase.
    pub async fn require_full_document(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Arc<Document>, Error> {
        let document = self.require_document(type_id, key).await?;
        if !document.is_from_list || self.model.apis[type_id].get.is_none() {
            return Ok(document);
        }
        self.cache.invalidate(type_id, key);
        self.require_document(type_id, key).await
    }

    /// The records with these keys: one by one, or from a listing if that takes fewer calls.
    pub async fn documents_in_scope(
        &mut self,
        type_id: ResourceTypeId,
        keys: &[&Key],
    ) -> Result<Vec<Arc<Document>>, Error> {
        let keys: IndexSet<&Key> = keys.iter().copied().collect();
        let cached = &self.cache[type_id].documents;
        let uncached = keys
            .iter()
            .filter(|key| !cached.contains_key(**key))
            .count();
        let is_listing_cheaper =
            uncached > self.model.listing_cost(type_id).max(MAX_KEYS_NEVER_LISTED);
        if is_listing_cheaper && self.model.apis[type_id].list.is_some() {
            self.list_all(type_id).await?;
        }

        // A key that the listing lacks is still fetched, because a listing that shifts while it is
        // read can skip a record.
        let mut documents = Vec::new();
        for key in keys {
            documents.extend(self.document_in_scope(type_id, key).await?);
        }
        Ok(documents)
    }

    /// All that a `get` or `find` call returns for the value.
    pub async fn find(
        &mut self,
        type_id: ResourceTypeId,
        call: &Call,
        value: Scalar,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let placeholder = if call.purpose == Purpose::Get {
            "id"
        } else {
            "value"
        };
        let mut values = Values::default().with(placeholder, value.clone());
        if self.model.finds_by_secret(type_id, call) {
            values = values.hiding(placeholder);
        }
        let items = self.all_pages(call, &values).await?;
        if call.is_keyless {
            let api = &self.model.apis[type_id];
            let document = |item| Arc::new(api.keyless_document(call, item, &value));
            return Ok(items.into_iter().map(document).collect());
        }
        self.documents_of_items(type_id, call, items).await
    }

    pub async fn list_all(
        &mut self,
        type_id: ResourceTypeId,
    ) -> Result<Arc<[Arc<Document>]>, Error> {
        if let Some(listing) = &self.cache[type_id].listing {
            return Ok(Arc::clone(listing));
        }

        let model = Arc::clone(&self.model);
        let call = model.list_call(type_id)?;
        let calls_before = self.recorder.calls();
        let items = self.all_pages(call, &Values::default()).await?;
        let documents = self.documents_of_items(type_id, call, items).await?;
        model.set_listing_cost(type_id, self.recorder.calls() - calls_before);

        let cache = &mut self.cache[type_id];
        for document in &documents {
            cache
                .documents
                .insert(document.key.clone(), Some(Arc::clone(document)));
        }
        Ok(Arc::clone(cache.listing.insert(documents.into())))
    }

    pub async fn list_all_in_scope(
        &mut self,
        type_id: ResourceTypeId,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let listing = self.list_all(type_id).await?;
        let api = &self.model.apis[type_id];
        Ok(listing
            .iter()
            .filter(|document| api.is_in_scope(document))
            .cloned()
            .collect())
    }

    /// Turns the items that a call selected into documents. The items of a `partial` call are
    /// only summaries, so each of their records is fetched.
    pub async fn documents_of_items(
        &mut self,
        type_id: ResourceTypeId,
        call: &Call,
        items: Vec<Node>,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let are_summaries = call.partial && call.purpose != Purpose::Get;
        let mut documents = Vec::new();
        for item in items {
            let document = self.model.apis[type_id].document(call, item)?;
            if are_summaries {
                documents.extend(Box::pin(self.document(type_id, &document.key)).await?);
            } else {
                documents.push(Arc::new(document));
            }
        }
        Ok(documents)
    }

    /// The record, with the results of its `details` calls put in it.
    pub async fn with_details<'a>(
        &self,
        type_id: ResourceTypeId,
        document: &'a Document,
    ) -> Result<Cow<'a, Node>, Error> {
        let mut node = Cow::Borrowed(&document.node);
        for (path, call) in &self.model.apis[type_id].details {
            let mut values = Values::default();
            self.model
                .add_subject(&mut values, call, Subject::Record, type_id, document)?;
            let items = self.all_pages(call, &values).await?;
            path.put_items(node.to_mut(), items);

            // A single result is stored without a list around it. Rules for one value can then read
            // it, and rules for a list still can.
            if let Some([only]) = path.items(&node).as_deref() {
                path.put(node.to_mut(), Put::Node(only));
            }
        }
        Ok(node)
    }
}

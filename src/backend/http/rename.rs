//! Finds the key that a record has after a rename. An API may store another spelling than it was
//! sent, and an id that followed the key as sent would lead nowhere.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::time::sleep;

use super::document::{Document, is_respelling, to_id};
use super::edit::Edit;
use super::read_back::{ExpectedState, READ_BACK_DELAYS};
use super::session::{HttpSession, Reader};
use super::undo::UndoStep;
use crate::backend::{Error, ErrorKind};
use crate::record::{Key, Layout, ResourceTypeId};

/// A rename lists all records beforehand if that takes no more calls than this.
const MAX_LISTING_COST: usize = 50;

const COPIED: &str = "the API made a second record instead of renaming; `renames` cannot be true";
const IGNORED: &str = "the API accepted a rename, but the record still has its old key";
const LOST: &str = "the API accepted a rename, but the record cannot be found under any key";

impl ExpectedState {
    /// Expects the record under the key that the API gave it.
    pub fn rename(&mut self, key: Key) {
        for edit in &mut self.edits {
            if (edit.type_id, edit.field) == (self.type_id, Layout::KEY) {
                edit.edit = Edit::Set(Some(to_id(&key)));
            }
        }
        self.key = key;
    }
}

impl HttpSession {
    /// Points `expected`, and the step that undoes the update, at the record's new key.
    pub async fn follow_rename(
        &mut self,
        expected: &mut ExpectedState,
        returned_key: Option<Key>,
        other_keys: Option<&HashSet<Key>>,
    ) -> Result<(), Error> {
        let found = self
            .reader
            .find_renamed(expected, returned_key, other_keys)
            .await;
        let step = self.undo_log.pop();
        let key = found?;

        if let Some(UndoStep::Update { type_id, edits, .. }) = step {
            let key = key.clone();
            self.undo_log.push(UndoStep::Update {
                type_id,
                key,
                edits,
            });
        }
        expected.rename(key);
        Ok(())
    }
}

impl Reader {
    /// The keys of all records, unless they cannot be listed in a few calls.
    pub async fn keys_if_cheap(
        &mut self,
        type_id: ResourceTypeId,
    ) -> Result<Option<HashSet<Key>>, Error> {
        if self.model.apis[type_id].list.is_none()
            || self.model.listing_cost(type_id) > MAX_LISTING_COST
        {
            return Ok(None);
        }
        let listing = self.list_all(type_id).await?;
        Ok(Some(
            listing
                .iter()
                .map(|document| document.key.clone())
                .collect(),
        ))
    }

    /// `expected.key` is the key that was sent. An error leaves the outcome unknown if the record
    /// may yet show under it, so that the id stays reserved there.
    pub async fn find_renamed(
        &mut self,
        expected: &ExpectedState,
        returned_key: Option<Key>,
        other_keys: Option<&HashSet<Key>>,
    ) -> Result<Key, Error> {
        let ExpectedState {
            type_id,
            key: sent,
            before,
            ..
        } = expected;
        let unknown = |error: Error| ErrorKind::OutcomeUnknown.with_cause(error.cause);

        let mut has_old = false;
        let mut has_new = false;
        for delay in READ_BACK_DELAYS {
            sleep(delay).await;
            self.cache.clear();
            has_old = self
                .document(*type_id, &before.key)
                .await
                .map_err(unknown)?
                .is_some();
            has_new = self
                .document(*type_id, sent)
                .await
                .map_err(unknown)?
                .is_some();
            if has_old {
                continue;
            }
            if has_new {
                return Ok(sent.clone());
            }
            let found = self.find_respelled(expected, returned_key.as_ref(), other_keys);
            if let Some(key) = found.await.map_err(unknown)? {
                return Ok(key);
            }
        }

        match (has_old, has_new) {
            (true, true) => Err(Error::misconfigured(COPIED)),
            // The API spells the new name as it did the old one.
            (true, false) if is_respelling(&before.key, sent) => Ok(before.key.clone()),
            (true, false) => Err(ErrorKind::OutcomeUnknown.with_cause(IGNORED)),
            (false, _) => Err(ErrorKind::OutcomeUnknown.with_cause(LOST)),
        }
    }

    /// Asks, in this order: the response, `get` for the key that was sent, and the list.
    async fn find_respelled(
        &mut self,
        expected: &ExpectedState,
        returned_key: Option<&Key>,
        other_keys: Option<&HashSet<Key>>,
    ) -> Result<Option<Key>, Error> {
        let ExpectedState {
            type_id, key: sent, ..
        } = expected;
        let model = Arc::clone(&self.model);
        let api = &model.apis[*type_id];
        let is_new = |key: &Key| other_keys.is_none_or(|keys| !keys.contains(key));

        if let Some(key) = returned_key.filter(|key| is_new(key))
            && self.document(*type_id, key).await?.is_some()
        {
            return Ok(Some(key.clone()));
        }
        if let Some([only]) = self.find_at_url(*type_id, &to_id(sent)).await?.as_deref() {
            return Ok(Some(only.key.clone()));
        }
        if api.list.is_none() {
            return Ok(None);
        }

        // Taking another person's record for this one would be worse than finding none.
        let listing = self.list_all(*type_id).await?;
        let mut candidates = listing.iter().filter(|document| {
            let could_be_it = match other_keys {
                Some(_) => is_new(&document.key),
                None => is_respelling(&document.key, sent),
            };
            could_be_it && self.has_untouched_values(expected, document)
        });
        Ok(match (candidates.next(), candidates.next()) {
            (Some(only), None) => Some(only.key.clone()),
            _ => None,
        })
    }

    /// Whether a listed record agrees with the renamed one in the fields that rules write, and that
    /// the update left alone.
    fn has_untouched_values(&self, expected: &ExpectedState, document: &Document) -> bool {
        let api = &self.model.apis[expected.type_id];
        let mut layouts = self.model.layouts[expected.type_id]
            .fields
            .iter_enumerated();
        layouts.all(|(field, layout)| {
            let listed = api.value(field, &document.node);
            !layout.is_written
                || listed.is_none()
                || expected.edits.iter().any(|edit| edit.field == field)
                || listed == api.value(field, &expected.before.node)
        })
    }
}

//! Checks what decides which records the tenant has, and what they are known by.

use std::collections::HashSet;

use super::Audit;
use super::listing::Listing;
use crate::backend::http::document::{Document, to_key};
use crate::record::Layout;

/// Usual names for a key that the application makes and never changes.
const STABLE_KEYS: [&str; 3] = ["id", "uuid", "guid"];

impl Audit<'_> {
    /// A misspelt path in `except` matches nothing, and so protects nobody.
    pub(super) fn check_scope_paths(&mut self, listing: &Listing, whole_records: &[Document]) {
        let mut records = Vec::from_iter(listing.documents.values());
        // Behind a list of summaries, the whole record decides.
        if self.list.partial {
            if whole_records.is_empty() {
                return;
            }
            records.extend(whole_records);
        }
        if records.is_empty() {
            return;
        }

        let api = self.api;
        for rule in &api.scope {
            let has_path = |record: &&Document| {
                rule.path.node(&record.node).is_some() || rule.path.value(&record.node).is_some()
            };
            if records.iter().any(has_path) {
                continue;
            }
            let (key, effect) = if rule.is_exception {
                ("except", "protects none of them")
            } else {
                ("where", "hides them all")
            };
            let name = &rule.name;
            let message = format!("no record that was read has `{name}`, so `{key}` {effect}");
            self.warning(Layout::KEY, message);
        }
    }

    /// Warns of a key that is a name which can change, where the records offer a better one.
    pub(super) fn check_key_is_stable(&mut self, listing: &Listing) {
        let key = &self.layout.fields[Layout::KEY];
        let can_rename = self.api.renames || !self.api.fields[Layout::KEY].set.is_empty();
        if !key.is_written || !can_rename || listing.documents.is_empty() {
            return;
        }

        let is_other_key = |name: &&str| {
            let Ok(path) = self.api.language.path(name) else {
                return false;
            };
            let mut seen = HashSet::new();
            listing.documents.values().all(|record| {
                let other = path.value(&record.node).as_ref().map(to_key);
                other.is_some_and(|other| other != record.key && seen.insert(other))
            })
        };
        if let Some(stable) = STABLE_KEYS.into_iter().find(is_other_key) {
            let name = &key.name;
            let message = format!(
                "the key `{name}` can change, so a record that is renamed in the application can no \
                 longer be disabled or deleted; consider `id: {stable}`, with `{{{name}}}` in the \
                 writes that need it"
            );
            self.warning(Layout::KEY, message);
        }
    }
}

//! What one session has read, so that a request fetches nothing twice.

use std::collections::HashMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::document::Document;
use crate::record::{ByType, FieldId, Key, Layout, ResourceTypeId};

/// For each key, the keys at the other end of its links.
pub type LinkIndex = HashMap<Key, Vec<Key>>;

pub struct RequestCache(ByType<TypeCache>);

/// It holds records outside the tenant's scope too.
#[derive(Default)]
pub struct TypeCache {
    /// `None` for a key that no record has.
    pub documents: HashMap<Key, Option<Arc<Document>>>,
    /// All records.
    pub listing: Option<Arc<[Arc<Document>]>>,
    /// For a field of links, the records that link to each key.
    pub groups_by_member: HashMap<FieldId, Arc<LinkIndex>>,
    /// For a field of links, the keys that each record links to.
    pub members_by_group: HashMap<FieldId, Arc<LinkIndex>>,
}

impl RequestCache {
    pub fn new(layouts: &ByType<Layout>) -> Self {
        Self(layouts.iter().map(|_| TypeCache::default()).collect())
    }

    pub fn clear(&mut self) {
        self.0.fill_with(TypeCache::default);
    }

    /// Drops all that a write to this record may have made stale.
    pub fn invalidate(&mut self, type_id: ResourceTypeId, key: &Key) {
        self[type_id].documents.remove(key);
        self[type_id].listing = None;
        self.invalidate_links();
    }

    pub fn invalidate_links(&mut self) {
        for cache in &mut self.0 {
            cache.groups_by_member.clear();
            cache.members_by_group.clear();
        }
    }
}

impl Index<ResourceTypeId> for RequestCache {
    type Output = TypeCache;

    fn index(&self, type_id: ResourceTypeId) -> &TypeCache {
        &self.0[type_id]
    }
}

impl IndexMut<ResourceTypeId> for RequestCache {
    fn index_mut(&mut self, type_id: ResourceTypeId) -> &mut TypeCache {
        &mut self.0[type_id]
    }
}

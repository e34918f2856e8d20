//! Between ids and keys. An id follows from its key until the key changes or is used again; from then on the state
//! store says which id the key has.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::failure::Outcome;
use super::operation::Operation;
use crate::mapping::{Aliases, OnDelete, Unmapped};
use crate::record::{ByType, Key, RecordRef, ResourceTypeId};

impl Operation<'_> {
    /// Whether another record may one day have a key that one has now.
    pub fn recycles_keys(&self, type_id: ResourceTypeId) -> bool {
        let resource = self.resource(type_id);
        resource
            .ids
            .reused
            .unwrap_or(self.capabilities.of(type_id).reuses_keys)
            || resource.key_changes()
    }

    fn has_aliases(&self, type_id: ResourceTypeId) -> bool {
        self.recycles_keys(type_id) || self.resource(type_id).on_delete == OnDelete::Disable
    }

    pub fn has_notes(&self, type_id: ResourceTypeId) -> bool {
        self.has_aliases(type_id) || self.resource(type_id).unmapped == Unmapped::Keep
    }

    /// The keys that have these ids, each with its id. The backend may have no record for some.
    pub async fn keys_of<'i>(
        &mut self,
        type_id: ResourceTypeId,
        ids: &[&'i str],
    ) -> Outcome<HashMap<Key, &'i str>> {
        let scheme = &self.resource(type_id).ids;
        let mut keys: HashMap<Key, &str> = ids
            .iter()
            .filter_map(|id| Some((scheme.key_of(id)?, *id)))
            .collect();
        if !self.has_aliases(type_id) || keys.is_empty() {
            return Ok(keys);
        }
        let wanted: HashSet<&str> = keys.values().copied().collect();
        let (derived, ids): (Vec<&Key>, Vec<&str>) =
            keys.iter().map(|(key, id)| (key, *id)).unzip();
        for (key, alias) in self
            .engine
            .tenant_store
            .aliases(self.name(type_id), &derived, &ids)
            .await?
        {
            match wanted.get(alias.as_str()) {
                Some(id) => keys.insert(key, id),
                None => keys.remove(&key),
            };
        }
        Ok(keys)
    }

    /// The same for ids that may be of any of these kinds.
    pub async fn links_of(
        &mut self,
        type_ids: &[ResourceTypeId],
        ids: &[&str],
    ) -> Outcome<Vec<RecordRef>> {
        let mut links = Vec::new();
        for &type_id in type_ids {
            links.extend(
                self.keys_of(type_id, ids)
                    .await?
                    .into_keys()
                    .map(|key| RecordRef { type_id, key }),
            );
        }
        Ok(links)
    }

    pub async fn aliases_of(&mut self, links: Vec<&RecordRef>) -> Outcome<Aliases> {
        let mut by_kind: BTreeMap<ResourceTypeId, HashSet<&Key>> = BTreeMap::new();
        let aliased: ByType<bool> = self
            .mapping
            .resources
            .keys()
            .map(|type_id| self.has_aliases(type_id))
            .collect();
        for link in links.into_iter().filter(|link| aliased[link.type_id]) {
            by_kind.entry(link.type_id).or_default().insert(&link.key);
        }
        let mut aliases = Aliases::new();
        for (type_id, keys) in by_kind {
            let found = self
                .engine
                .tenant_store
                .aliases(self.name(type_id), &Vec::from_iter(keys), &[])
                .await?;
            aliases.extend(
                found
                    .into_iter()
                    .map(|(key, id)| (RecordRef { type_id, key }, id)),
            );
        }
        Ok(aliases)
    }
}

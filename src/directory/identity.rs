//! Between ids and keys. An id follows from its key until the key changes or is used again; from then on the state
//! store says which id the key has.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::failure::Outcome;
use super::work::Work;
use crate::mapping::{Aliases, OnDelete, Unmapped};
use crate::record::{Key, Kind, Link};

impl Work<'_> {
    /// Whether another record may one day have a key that one has now.
    pub fn recycles_keys(&self, kind: Kind) -> bool {
        let resource = self.resource(kind);
        resource
            .ids
            .reused
            .unwrap_or(self.abilities.of(kind).reuses_keys)
            || resource.key_changes()
    }

    fn has_aliases(&self, kind: Kind) -> bool {
        self.recycles_keys(kind) || self.resource(kind).on_delete == OnDelete::Disable
    }

    pub fn has_notes(&self, kind: Kind) -> bool {
        self.has_aliases(kind) || self.resource(kind).unmapped == Unmapped::Keep
    }

    /// The keys that have these ids, each with its id. The backend may have no record for some.
    pub async fn keys_of<'i>(
        &mut self,
        kind: Kind,
        ids: &[&'i str],
    ) -> Outcome<HashMap<Key, &'i str>> {
        let scheme = &self.resource(kind).ids;
        let mut keys: HashMap<Key, &str> = ids
            .iter()
            .filter_map(|id| Some((scheme.key_of(id)?, *id)))
            .collect();
        if !self.has_aliases(kind) || keys.is_empty() {
            return Ok(keys);
        }
        let wanted: HashSet<&str> = keys.values().copied().collect();
        let (derived, ids): (Vec<&Key>, Vec<&str>) =
            keys.iter().map(|(key, id)| (key, *id)).unzip();
        for (key, alias) in self
            .directory
            .ledger
            .aliases(self.name(kind), &derived, &ids)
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
    pub async fn links_of(&mut self, kinds: &[Kind], ids: &[&str]) -> Outcome<Vec<Link>> {
        let mut links = Vec::new();
        for &kind in kinds {
            links.extend(
                self.keys_of(kind, ids)
                    .await?
                    .into_keys()
                    .map(|key| Link { kind, key }),
            );
        }
        Ok(links)
    }

    pub async fn aliases_of(&mut self, links: Vec<&Link>) -> Outcome<Aliases> {
        let mut by_kind: BTreeMap<Kind, HashSet<&Key>> = BTreeMap::new();
        let aliased: Vec<bool> = (0..self.mapping.resources.len())
            .map(|kind| self.has_aliases(kind))
            .collect();
        for link in links.into_iter().filter(|link| aliased[link.kind]) {
            by_kind.entry(link.kind).or_default().insert(&link.key);
        }
        let mut aliases = Aliases::new();
        for (kind, keys) in by_kind {
            let found = self
                .directory
                .ledger
                .aliases(self.name(kind), &Vec::from_iter(keys), &[])
                .await?;
            aliases.extend(found.into_iter().map(|(key, id)| (Link { kind, key }, id)));
        }
        Ok(aliases)
    }
}

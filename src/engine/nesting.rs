//! Follows nested groups, outwards and inwards. Each level of nesting costs one search.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::error::EngineError;
use super::operation::{Operation, Scan};
use crate::record::{
    Condition, Key, LabelledRef, Load, Precision, Query, Record, RecordRef, ResourceTypeId, Test,
};

/// Each group, and the groups that it is a direct member of.
type Parents = HashMap<RecordRef, Vec<LabelledRef>>;

impl Operation<'_> {
    /// For each record, the groups that it is in by way of other groups. The result is empty if
    /// resources of this type do not show such groups.
    pub async fn indirect_groups(
        &mut self,
        type_id: ResourceTypeId,
        records: &[Record],
    ) -> Result<Vec<Vec<LabelledRef>>, EngineError> {
        let mut attributes = self.resource_mapping(type_id).attributes().iter();
        if !self.mapping.has_nested_groups(type_id) || attributes.all(|it| it.inverse_of.is_none())
        {
            return Ok(Vec::new());
        }

        let direct: Vec<Vec<LabelledRef>> = records
            .iter()
            .map(|record| self.direct_groups(type_id, record))
            .collect();
        let parents = self.parents_of(direct.concat()).await?;
        Ok(direct
            .iter()
            .map(|groups| ancestors(groups, &parents))
            .collect())
    }

    /// The groups and all the groups inside them. Returns `None` if the backend cannot search for
    /// them, or if there are more than `limit`.
    pub async fn with_descendants(
        &mut self,
        type_id: ResourceTypeId,
        groups: Vec<RecordRef>,
        limit: usize,
    ) -> Result<Option<Vec<RecordRef>>, EngineError> {
        let backlinks = &self.resource_mapping(type_id).backlinks;
        let mut found: HashSet<RecordRef> = groups.iter().cloned().collect();
        let mut level = groups;
        while !level.is_empty() {
            let is_member = Test::LinksTo(std::mem::take(&mut level));
            let capabilities = self.capabilities.of(type_id);
            let is_searchable = backlinks
                .iter()
                .all(|&field| capabilities.precision(field.into(), &is_member) == Precision::Exact);
            if found.len() > limit || !is_searchable {
                return Ok(None);
            }

            let tests = backlinks
                .iter()
                .map(|&field| Condition::Test(field.into(), is_member.clone()));
            let query = Query::new(type_id, Condition::any(tests), Load::Key);
            for Record { key, .. } in self.all_pages(Scan::unlimited(query)).await? {
                let group = RecordRef { type_id, key };
                if found.insert(group.clone()) {
                    level.push(group);
                }
            }
        }
        Ok(Some(found.into_iter().collect()))
    }

    fn direct_groups(&self, type_id: ResourceTypeId, record: &Record) -> Vec<LabelledRef> {
        let backlinks = self.resource_mapping(type_id).backlinks.iter();
        backlinks
            .flat_map(|&field| record.links(field))
            .cloned()
            .collect()
    }

    /// The parents of these groups and of every group above them.
    async fn parents_of(&mut self, mut level: Vec<LabelledRef>) -> Result<Parents, EngineError> {
        let mut parents = Parents::new();
        while !level.is_empty() {
            let mut unread: IndexMap<ResourceTypeId, Vec<Key>> = IndexMap::new();
            for LabelledRef { link: group, .. } in std::mem::take(&mut level) {
                if let Entry::Vacant(entry) = parents.entry(group) {
                    let RecordRef { type_id, key } = entry.key().clone();
                    unread.entry(type_id).or_default().push(key);
                    entry.insert(Vec::new());
                }
            }

            for (type_id, keys) in unread {
                let load = Load::Fields(self.resource_mapping(type_id).backlinks.clone());
                for group in self.records_by_key(type_id, &keys, load).await? {
                    let its_parents = self.direct_groups(type_id, &group);
                    level.extend(its_parents.iter().cloned());
                    let key = group.key;
                    parents.insert(RecordRef { type_id, key }, its_parents);
                }
            }
        }
        Ok(parents)
    }
}

/// Every group above the direct ones, once each, even if the groups form a cycle.
fn ancestors(direct: &[LabelledRef], parents: &Parents) -> Vec<LabelledRef> {
    let mut pending: Vec<&RecordRef> = direct.iter().map(|group| &group.link).collect();
    let mut seen: HashSet<&RecordRef> = pending.iter().copied().collect();
    let mut found = Vec::new();
    while let Some(group) = pending.pop() {
        for parent in parents.get(group).into_iter().flatten() {
            if seen.insert(&parent.link) {
                pending.push(&parent.link);
                found.push(parent.clone());
            }
        }
    }
    found
}

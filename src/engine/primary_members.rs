//! Hides deleted users in their primary group.
//!
//! Under `on_delete: disable` a user's record stays. It is taken out of its groups, but it cannot be
//! without a primary one.

use std::collections::{BTreeMap, HashSet};

use super::error::EngineError;
use super::operation::Operation;
use crate::mapping::{Aliases, OnDelete, ReadContext};
use crate::record::{Field, Key, Load, Members, Record, RecordRef, ResourceTypeId};
use crate::store::state::Lifecycle;

impl Operation<'_> {
    pub async fn hide_deleted_primary_members(
        &mut self,
        records: &mut [Record],
    ) -> Result<(), EngineError> {
        let mut keys: BTreeMap<ResourceTypeId, Vec<Key>> = BTreeMap::new();
        for field in records.iter().flat_map(|record| &record.fields) {
            let Field::Links(links) = field else {
                continue;
            };
            for member in links.iter().filter(|it| it.is_primary_group) {
                let RecordRef { type_id, key } = &member.link;
                if self.resource_mapping(*type_id).on_delete == OnDelete::Disable {
                    keys.entry(*type_id).or_default().push(key.clone());
                }
            }
        }

        for (type_id, keys) in keys {
            let deleted = self.soft_deleted_among(type_id, &keys).await?;
            for field in records.iter_mut().flat_map(|record| &mut record.fields) {
                if let Field::Links(links) = field {
                    links.retain(|it| !deleted.contains(&it.link));
                }
            }
        }
        Ok(())
    }

    /// One that somebody has enabled again in the backend does not count as deleted.
    async fn soft_deleted_among(
        &mut self,
        type_id: ResourceTypeId,
        keys: &[Key],
    ) -> Result<HashSet<RecordRef>, EngineError> {
        let keys: Vec<&Key> = keys.iter().collect();
        let store = &self.engine.tenant_store;
        let mut states = store
            .resource_states(self.type_name(type_id), &keys)
            .await?;
        states.retain(|_, state| state.lifecycle == Lifecycle::Deleted);
        let keys: Vec<Key> = states.into_keys().collect();

        let load = Load::All(Members::None);
        let records = self.records_by_key(type_id, &keys, load).await?;
        let context = ReadContext {
            base_url: "",
            aliases: &Aliases::new(),
            indirect: &[],
            with_members: false,
        };
        let mapping = self.resource_mapping(type_id);
        Ok(records
            .into_iter()
            .filter(|record| mapping.is_disabled(&self.mapping.read(type_id, record, context)))
            .map(|Record { key, .. }| RecordRef { type_id, key })
            .collect())
    }
}

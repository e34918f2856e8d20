//! From records to whole resources, at a cost per page and not per record.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;
use jiff::Timestamp;

use super::failure::Outcome;
use super::operation::Operation;
use crate::mapping::{Aliases, Before, ReadContext, ResourceMapping, Unmapped};
use crate::record::{Key, LabelledRef, Load, Members, Record, RecordRef, ResourceTypeId};
use crate::scim::{Common, Meta, Object, Value};
use crate::store::state::{Lifecycle, ResourceState};
use crate::text::timestamp;

/// A resource and what it was made from.
pub struct LoadedResource {
    pub type_id: ResourceTypeId,
    pub record: Record,
    pub note: Option<ResourceState>,
    pub resource: Object,
    pub aliases: Arc<Aliases>,
}

impl LoadedResource {
    pub fn link(&self) -> RecordRef {
        RecordRef {
            type_id: self.type_id,
            key: self.record.key.clone(),
        }
    }

    pub fn id(&self) -> &str {
        self.resource.text(Common::ID).unwrap_or_default()
    }

    pub fn meta(&self, sub: usize) -> Option<&str> {
        self.resource.get(Common::META)?.sub(sub)?.as_text()
    }

    pub fn before(&self) -> Before<'_> {
        Before {
            resource: &self.resource,
            record: &self.record,
            aliases: &self.aliases,
        }
    }

    pub fn standing(&self) -> Option<Lifecycle> {
        self.note.as_ref().map(|note| note.lifecycle)
    }

    pub fn is_disabled(&self, mapping: &ResourceMapping) -> bool {
        mapping.is_disabled(&self.resource)
    }

    /// A row that someone has switched on again in the backend is an account again, and must be seen.
    pub fn is_deleted(&self, mapping: &ResourceMapping) -> bool {
        self.standing() == Some(Lifecycle::Deleted) && self.is_disabled(mapping)
    }

    /// Adds to the backend's view what the note holds, and the version.
    pub fn complete(&mut self, mapping: &ResourceMapping, members: &Members) {
        if let Some(note) = self
            .note
            .as_ref()
            .filter(|_| mapping.unmapped == Unmapped::Keep)
        {
            mapping.overlay(&note.attributes, &mut self.resource);
            let modified = self.meta(Meta::LAST_MODIFIED).and_then(timestamp::parse);
            let stamps = [
                (
                    Meta::CREATED,
                    note.created.filter(|_| self.meta(Meta::CREATED).is_none()),
                ),
                (
                    Meta::LAST_MODIFIED,
                    note.modified.filter(|_| note.modified > modified),
                ),
            ];
            if let Some(Value::Complex(meta)) = self.resource.get_mut(Common::META) {
                meta.extend(
                    stamps
                        .into_iter()
                        .filter_map(|(sub, time)| Some((sub, Value::Text(time?.to_string())))),
                );
            }
        }
        mapping.finalize(
            &mut self.resource,
            *members == Members::All || mapping.memberships().next().is_none(),
        );
    }
}

impl Operation<'_> {
    /// Resources as clients see them.
    pub async fn assemble(
        &mut self,
        type_id: ResourceTypeId,
        records: Vec<Record>,
        members: &Members,
    ) -> Outcome<Vec<LoadedResource>> {
        let mut items = self
            .assemble_with_deleted(type_id, records, members)
            .await?;
        items.retain(|item| !item.is_deleted(self.resource(type_id)));
        Ok(items)
    }

    pub async fn assemble_with_deleted(
        &mut self,
        type_id: ResourceTypeId,
        records: Vec<Record>,
        members: &Members,
    ) -> Outcome<Vec<LoadedResource>> {
        let notes = self.notes(type_id, &records).await?;
        let mut items = self.views(type_id, records, members, notes).await?;
        items
            .iter_mut()
            .for_each(|item| item.complete(self.resource(type_id), members));
        Ok(items)
    }

    pub async fn fetch(
        &mut self,
        type_id: ResourceTypeId,
        keys: &[Key],
        members: &Members,
    ) -> Outcome<Vec<LoadedResource>> {
        let records = self
            .by_keys(type_id, keys, &Load::All(members.clone()), false)
            .await?;
        self.assemble(type_id, records, members).await
    }

    /// Resources as the backend alone has them, under their ids.
    pub async fn views(
        &mut self,
        type_id: ResourceTypeId,
        records: Vec<Record>,
        members: &Members,
        mut notes: HashMap<Key, ResourceState>,
    ) -> Outcome<Vec<LoadedResource>> {
        let indirect = self.indirect_groups(type_id, &records).await?;
        let fields = self.mapping.layouts[type_id].fields.keys();
        let linked = records
            .iter()
            .flat_map(|record| fields.clone().flat_map(|field| record.links(field)));
        let links = linked
            .chain(indirect.iter().flatten())
            .map(|linked| &linked.link)
            .collect();
        let mut aliases = self.aliases_of(links).await?;
        aliases.extend(notes.iter().filter_map(|(key, note)| {
            Some((
                RecordRef {
                    type_id,
                    key: key.clone(),
                },
                note.id.clone()?,
            ))
        }));
        let aliases = Arc::new(aliases);
        let item = |(at, record): (usize, Record)| {
            let surroundings = ReadContext {
                base_url: &self.engine.base_url,
                aliases: &aliases,
                indirect: indirect.get(at).map_or(&[], Vec::as_slice),
                with_members: *members != Members::None,
            };
            let resource = self.mapping.read(type_id, &record, surroundings);
            LoadedResource {
                type_id,
                note: notes.remove(&record.key),
                record,
                resource,
                aliases: Arc::clone(&aliases),
            }
        };
        Ok(records.into_iter().enumerate().map(item).collect())
    }

    async fn notes(
        &mut self,
        type_id: ResourceTypeId,
        records: &[Record],
    ) -> Outcome<HashMap<Key, ResourceState>> {
        if !self.has_notes(type_id) {
            return Ok(HashMap::new());
        }
        let (tenant_store, name) = (&self.engine.tenant_store, self.name(type_id));
        let mut notes = tenant_store
            .resource_states(
                name,
                &records.iter().map(|record| &record.key).collect::<Vec<_>>(),
            )
            .await?;
        if !self.recycles_keys(type_id) {
            return Ok(notes);
        }
        for record in records {
            let (Some(note), Some(created)) =
                (notes.get_mut(&record.key), self.created(type_id, record))
            else {
                continue;
            };
            if note.created.is_some_and(|noted| noted != created) {
                // The record was replaced behind our back. Replicas that notice together agree on the new id.
                let id = self
                    .resource(type_id)
                    .ids
                    .successor(&format!("{}/{created}", record.key));
                *note = ResourceState {
                    id: Some(id),
                    created: Some(created),
                    ..ResourceState::default()
                };
                if !self.caller.is_dry_run {
                    tenant_store
                        .put_resource_state(name, &record.key, note, &BTreeSet::new(), None)
                        .await?;
                }
            }
        }
        Ok(notes)
    }

    pub fn created(&self, type_id: ResourceTypeId, record: &Record) -> Option<Timestamp> {
        timestamp::parse_stored(&record.value(self.mapping.layouts[type_id].created?)?.text())
    }

    /// For each record, the groups around its groups. It takes a search for each level of nesting.
    async fn indirect_groups(
        &mut self,
        type_id: ResourceTypeId,
        records: &[Record],
    ) -> Outcome<Vec<Vec<LabelledRef>>> {
        if !self.mapping.nests(type_id)
            || !self
                .resource(type_id)
                .attributes()
                .iter()
                .any(|attribute| attribute.inverse_of.is_some())
        {
            return Ok(Vec::new());
        }
        let mapping = self.mapping;
        let groups_of = |type_id: ResourceTypeId, record: &Record| -> Vec<LabelledRef> {
            mapping.resources[type_id]
                .backlinks
                .iter()
                .flat_map(|field| record.links(*field))
                .cloned()
                .collect()
        };
        let mut parents: HashMap<RecordRef, Vec<LabelledRef>> = HashMap::new();
        let mut level: Vec<LabelledRef> = records
            .iter()
            .flat_map(|record| groups_of(type_id, record))
            .collect();
        while !level.is_empty() {
            let mut unseen: IndexMap<ResourceTypeId, Vec<Key>> = IndexMap::new();
            for LabelledRef { link, .. } in std::mem::take(&mut level) {
                parents.entry(link).or_insert_with_key(|link| {
                    unseen
                        .entry(link.type_id)
                        .or_default()
                        .push(link.key.clone());
                    Vec::new()
                });
            }
            for (type_id, keys) in unseen {
                for group in self
                    .by_keys(
                        type_id,
                        &keys,
                        &Load::Fields(mapping.resources[type_id].backlinks.clone()),
                        false,
                    )
                    .await?
                {
                    let around = groups_of(type_id, &group);
                    level.extend(around.iter().cloned());
                    parents.insert(
                        RecordRef {
                            type_id,
                            key: group.key,
                        },
                        around,
                    );
                }
            }
        }
        Ok(records
            .iter()
            .map(|record| ancestors(&groups_of(type_id, record), &parents))
            .collect())
    }
}

/// Everything above the direct groups, once each, whatever circles there are.
fn ancestors(
    direct: &[LabelledRef],
    parents: &HashMap<RecordRef, Vec<LabelledRef>>,
) -> Vec<LabelledRef> {
    let mut seen: HashSet<&RecordRef> = direct.iter().map(|linked| &linked.link).collect();
    let mut pending: Vec<&RecordRef> = direct.iter().map(|linked| &linked.link).collect();
    let mut found = Vec::new();
    while let Some(group) = pending.pop() {
        for parent in parents
            .get(group)
            .into_iter()
            .flatten()
            .filter(|parent| seen.insert(&parent.link))
        {
            pending.push(&parent.link);
            found.push(parent.clone());
        }
    }
    found
}

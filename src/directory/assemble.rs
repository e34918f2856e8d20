//! From records to whole resources, at a cost per page and not per record.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;
use jiff::Timestamp;

use super::failure::Outcome;
use super::work::Work;
use crate::mapping::{Aliases, Before, ResourceMapping, Surroundings, Unmapped};
use crate::moment;
use crate::record::{Key, Kind, Link, Linked, Load, Members, Record};
use crate::scim::{Common, Meta, Object, Value};
use crate::state::{Note, Standing};

/// A resource and what it was made from.
pub struct Item {
    pub kind: Kind,
    pub record: Record,
    pub note: Option<Note>,
    pub resource: Object,
    pub aliases: Arc<Aliases>,
}

impl Item {
    pub fn link(&self) -> Link {
        Link {
            kind: self.kind,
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

    pub fn standing(&self) -> Option<Standing> {
        self.note.as_ref().map(|note| note.standing)
    }

    pub fn is_switched_off(&self, mapping: &ResourceMapping) -> bool {
        mapping.is_switched_off(&self.resource)
    }

    /// A row that someone has switched on again in the backend is an account again, and must be seen.
    pub fn is_deleted(&self, mapping: &ResourceMapping) -> bool {
        self.standing() == Some(Standing::Deleted) && self.is_switched_off(mapping)
    }

    /// Adds to the backend's view what the note holds, and the version.
    pub fn complete(&mut self, mapping: &ResourceMapping, members: &Members) {
        if let Some(note) = self
            .note
            .as_ref()
            .filter(|_| mapping.unmapped == Unmapped::Keep)
        {
            mapping.overlay(&note.kept, &mut self.resource);
            let modified = self.meta(Meta::LAST_MODIFIED).and_then(moment::parse);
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
        mapping.seal(
            &mut self.resource,
            *members == Members::All || mapping.memberships().next().is_none(),
        );
    }
}

impl Work<'_> {
    /// Resources as clients see them.
    pub async fn assemble(
        &mut self,
        kind: Kind,
        records: Vec<Record>,
        members: &Members,
    ) -> Outcome<Vec<Item>> {
        let mut items = self.assemble_with_deleted(kind, records, members).await?;
        items.retain(|item| !item.is_deleted(self.resource(kind)));
        Ok(items)
    }

    pub async fn assemble_with_deleted(
        &mut self,
        kind: Kind,
        records: Vec<Record>,
        members: &Members,
    ) -> Outcome<Vec<Item>> {
        let notes = self.notes(kind, &records).await?;
        let mut items = self.views(kind, records, members, notes).await?;
        items
            .iter_mut()
            .for_each(|item| item.complete(self.resource(kind), members));
        Ok(items)
    }

    pub async fn fetch(
        &mut self,
        kind: Kind,
        keys: &[Key],
        members: &Members,
    ) -> Outcome<Vec<Item>> {
        let records = self
            .by_keys(kind, keys, &Load::All(members.clone()), false)
            .await?;
        self.assemble(kind, records, members).await
    }

    /// Resources as the backend alone has them, under their ids.
    pub async fn views(
        &mut self,
        kind: Kind,
        records: Vec<Record>,
        members: &Members,
        mut notes: HashMap<Key, Note>,
    ) -> Outcome<Vec<Item>> {
        let indirect = self.indirect_groups(kind, &records).await?;
        let fields = 0..self.mapping.layouts[kind].fields.len();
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
                Link {
                    kind,
                    key: key.clone(),
                },
                note.id.clone()?,
            ))
        }));
        let aliases = Arc::new(aliases);
        let item = |(at, record): (usize, Record)| {
            let surroundings = Surroundings {
                base_url: &self.directory.base_url,
                aliases: &aliases,
                indirect: indirect.get(at).map_or(&[], Vec::as_slice),
                with_members: *members != Members::None,
            };
            let resource = self.mapping.read(kind, &record, surroundings);
            Item {
                kind,
                note: notes.remove(&record.key),
                record,
                resource,
                aliases: Arc::clone(&aliases),
            }
        };
        Ok(records.into_iter().enumerate().map(item).collect())
    }

    async fn notes(&mut self, kind: Kind, records: &[Record]) -> Outcome<HashMap<Key, Note>> {
        if !self.has_notes(kind) {
            return Ok(HashMap::new());
        }
        let (ledger, name) = (&self.directory.ledger, self.name(kind));
        let mut notes = ledger
            .notes(
                name,
                &records.iter().map(|record| &record.key).collect::<Vec<_>>(),
            )
            .await?;
        if !self.recycles_keys(kind) {
            return Ok(notes);
        }
        for record in records {
            let (Some(note), Some(created)) =
                (notes.get_mut(&record.key), self.created(kind, record))
            else {
                continue;
            };
            if note.created.is_some_and(|noted| noted != created) {
                // The record was replaced behind our back. Replicas that notice together agree on the new id.
                let id = self
                    .resource(kind)
                    .ids
                    .successor(&format!("{}/{created}", record.key));
                *note = Note {
                    id: Some(id),
                    created: Some(created),
                    ..Note::default()
                };
                if !self.caller.watch.rehearses() {
                    ledger
                        .put_note(name, &record.key, note, &BTreeSet::new(), None)
                        .await?;
                }
            }
        }
        Ok(notes)
    }

    pub fn created(&self, kind: Kind, record: &Record) -> Option<Timestamp> {
        moment::parse_stamp(&record.value(self.mapping.layouts[kind].created?)?.text())
    }

    /// For each record, the groups around its groups. It takes a search for each level of nesting.
    async fn indirect_groups(
        &mut self,
        kind: Kind,
        records: &[Record],
    ) -> Outcome<Vec<Vec<Linked>>> {
        if !self.mapping.nests(kind)
            || !self
                .resource(kind)
                .attributes()
                .iter()
                .any(|attribute| attribute.inverse_of.is_some())
        {
            return Ok(Vec::new());
        }
        let mapping = self.mapping;
        let groups_of = |kind: Kind, record: &Record| -> Vec<Linked> {
            mapping.resources[kind]
                .backlinks
                .iter()
                .flat_map(|field| record.links(*field))
                .cloned()
                .collect()
        };
        let mut parents: HashMap<Link, Vec<Linked>> = HashMap::new();
        let mut level: Vec<Linked> = records
            .iter()
            .flat_map(|record| groups_of(kind, record))
            .collect();
        while !level.is_empty() {
            let mut unseen: IndexMap<Kind, Vec<Key>> = IndexMap::new();
            for Linked { link, .. } in std::mem::take(&mut level) {
                parents.entry(link).or_insert_with_key(|link| {
                    unseen.entry(link.kind).or_default().push(link.key.clone());
                    Vec::new()
                });
            }
            for (kind, keys) in unseen {
                for group in self
                    .by_keys(
                        kind,
                        &keys,
                        &Load::Fields(mapping.resources[kind].backlinks.clone()),
                        false,
                    )
                    .await?
                {
                    let around = groups_of(kind, &group);
                    level.extend(around.iter().cloned());
                    parents.insert(
                        Link {
                            kind,
                            key: group.key,
                        },
                        around,
                    );
                }
            }
        }
        Ok(records
            .iter()
            .map(|record| ancestors(&groups_of(kind, record), &parents))
            .collect())
    }
}

/// Everything above the direct groups, once each, whatever circles there are.
fn ancestors(direct: &[Linked], parents: &HashMap<Link, Vec<Linked>>) -> Vec<Linked> {
    let mut seen: HashSet<&Link> = direct.iter().map(|linked| &linked.link).collect();
    let mut pending: Vec<&Link> = direct.iter().map(|linked| &linked.link).collect();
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

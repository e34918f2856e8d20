//! Members and managers: from ids to links, and the links that other records have to one that goes or moves.

use std::collections::{BTreeMap, HashSet};

use super::UnknownReferences;
use super::failure::Outcome;
use super::write::{Action, WriteAttempt};
use crate::backend::{self, LockKey};
use crate::mapping::{Draft, ReferenceEdit};
use crate::record::{
    Change, Condition, FieldId, Key, Layout, Load, Members, Precision, Query, Record, RecordRef,
    ResourceTypeId, Test, Update,
};
use crate::scim::ErrorKind;
use crate::text::excerpt;

/// How many unknown ids a log entry names.
const MAX_NAMED: usize = 20;

/// A record, and its field that links to another.
pub struct Referrer(ResourceTypeId, FieldId, Record);

impl WriteAttempt<'_> {
    pub fn may_relink(&self, action: &Action) -> bool {
        let (type_id, mapping) = (self.write.type_id, self.resource(self.write.type_id));
        let mut references =
            (0..mapping.attributes().len()).filter(|index| !mapping.link_fields(*index).is_empty());
        match action {
            Action::Create(submission) => {
                references.any(|index| submission.resource.get(index).is_some())
            }
            Action::Replace(submission) => {
                references.any(|index| submission.mentioned.contains(&index))
            }
            Action::Patch(patch) => references.any(|index| {
                patch
                    .references_named(index, &mapping.attributes()[index])
                    .is_none_or(|ids| !ids.is_empty())
            }),
            Action::Delete => {
                references.next().is_some()
                    || Layout::referrers(&self.mapping.layouts, type_id)
                        .next()
                        .is_some()
            }
        }
    }

    /// Writes that need several records' turns go one at a time, so that they cannot wait for each other.
    pub async fn take_turn_on_links(&mut self) -> Outcome<()> {
        if self.capabilities.of(self.write.type_id).lacks_row_locks {
            self.lock(vec![LockKey::Links]).await
        } else {
            Ok(())
        }
    }

    /// Before a record goes whose members would go on naming it.
    pub async fn dismiss_members(&mut self, record: &Record) -> Outcome<()> {
        let (type_id, fields) = (
            self.write.type_id,
            &self.mapping.layouts[self.write.type_id].fields,
        );
        for field in fields
            .keys()
            .filter(|field| fields[*field].is_membership() && !record.links(*field).is_empty())
        {
            let remove: Vec<RecordRef> = record
                .links(field)
                .iter()
                .map(|linked| linked.link.clone())
                .collect();
            self.lock(remove.iter().cloned().map(LockKey::Record).collect())
                .await?;
            self.session
                .update(
                    type_id,
                    record,
                    &Change {
                        updates: vec![(
                            field,
                            Update::Links {
                                add: Vec::new(),
                                remove,
                            },
                        )],
                    },
                )
                .await?;
        }
        Ok(())
    }

    /// Turns the draft's ids into links. `replaces` says that a list of members is given whole.
    pub async fn link(&mut self, draft: &mut Draft, replaces: bool) -> Outcome<()> {
        let mapping = self.resource(self.write.type_id);
        for ReferenceEdit {
            attribute,
            added,
            removed,
            some_stay,
        } in std::mem::take(&mut draft.references)
        {
            let name = mapping.resource_type.name_of(attribute, None);
            let (links, unknown) = self.resolve(mapping.link_fields(attribute), &added).await?;
            let is_many = mapping.attributes()[attribute].multi_valued;
            let is_all_unknown = !unknown.is_empty() && links.is_empty() && !some_stay;
            let must_refuse = self.engine.limits.compat.unknown_references
                == UnknownReferences::Reject
                || is_all_unknown
                    && (is_many && replaces || mapping.attributes()[attribute].required);
            if let Some(id) = unknown.first().filter(|_| must_refuse) {
                return Err(ErrorKind::InvalidValue
                    .with_detail(format!(
                        "`{name}` refers to `{}`, which does not exist.",
                        excerpt(id)
                    ))
                    .into());
            }
            self.trail.dropped.extend(
                unknown
                    .iter()
                    .take(MAX_NAMED)
                    .map(|id| format!("{name}[value eq {:?}]", excerpt(id))),
            );
            if is_all_unknown && !is_many {
                continue;
            }
            if is_many
                && self
                    .capabilities
                    .of(self.write.type_id)
                    .stores_members_separately
            {
                self.lock(
                    links
                        .iter()
                        .chain(&removed)
                        .map(|(_, link)| LockKey::Record(link.clone()))
                        .collect(),
                )
                .await?;
            }
            let mut deltas: BTreeMap<FieldId, (Vec<RecordRef>, Vec<RecordRef>)> = BTreeMap::new();
            links
                .into_iter()
                .for_each(|(field, link)| deltas.entry(field).or_default().0.push(link));
            removed
                .into_iter()
                .for_each(|(field, link)| deltas.entry(field).or_default().1.push(link));
            deltas.into_iter().for_each(|(field, (add, remove))| {
                draft.change.put(field, Update::Links { add, remove })
            });
        }
        match self.trail.dropped.first().filter(|_| self.write.is_strict) {
            Some(name) => Err(ErrorKind::InvalidValue
                .with_detail(format!("The backend cannot hold `{name}`."))
                .into()),
            None => Ok(()),
        }
    }

    /// The field and the link for each id that names a record, and the ids that name none.
    async fn resolve<'i>(
        &mut self,
        fields: &[FieldId],
        ids: &'i [String],
    ) -> Outcome<(Vec<(FieldId, RecordRef)>, Vec<&'i str>)> {
        let layout = &self.mapping.layouts[self.write.type_id];
        let mut unknown: Vec<&str> = ids.iter().map(String::as_str).collect();
        let mut links = Vec::new();
        let targets: Vec<(FieldId, ResourceTypeId)> = fields
            .iter()
            .flat_map(|field| {
                layout.fields[*field]
                    .linked_types()
                    .iter()
                    .map(|type_id| (*field, *type_id))
            })
            .collect();
        for (field, type_id) in targets {
            let ids = self.keys_of(type_id, &unknown).await?;
            let mut keys: Vec<Key> = ids.keys().cloned().collect();
            keys.sort();
            let mut found = HashSet::new();
            for record in self.by_keys(type_id, &keys, &Load::Key, true).await? {
                if ids.get(&record.key).is_some_and(|id| found.insert(*id)) {
                    links.push((
                        field,
                        RecordRef {
                            type_id,
                            key: record.key,
                        },
                    ));
                }
            }
            unknown.retain(|id| !found.contains(id));
        }
        Ok((links, unknown))
    }

    /// The records that link to this one, each with its turn taken.
    pub async fn referrers(&mut self, link: &RecordRef) -> Outcome<Vec<Referrer>> {
        let mut referrers = Vec::new();
        self.take_turn_on_links().await?;
        for (type_id, field) in
            Layout::referrers(&self.mapping.layouts, link.type_id).collect::<Vec<_>>()
        {
            let test = Test::LinksTo(vec![link.clone()]);
            let is_testable = self.capabilities.of(type_id).precision(field.into(), &test)
                != Precision::Unsupported;
            let condition = if is_testable {
                Condition::Test(field.into(), test)
            } else {
                Condition::ALWAYS
            };
            let scan = self.bounded(Query::new(
                type_id,
                condition,
                Load::All(Members::Among(vec![link.clone()])),
            ));
            let records = self.all(scan).await?.into_iter().filter(|record| {
                record
                    .links(field)
                    .iter()
                    .any(|linked| linked.link == *link)
            });
            referrers.extend(
                records
                    .filter(|record| (type_id, &record.key) != (link.type_id, &link.key))
                    .map(|record| Referrer(type_id, field, record)),
            );
        }
        self.lock(
            referrers
                .iter()
                .map(|Referrer(type_id, _, record)| {
                    LockKey::Record(RecordRef {
                        type_id: *type_id,
                        key: record.key.clone(),
                    })
                })
                .collect(),
        )
        .await?;
        Ok(referrers)
    }

    /// Points the referrers at another record, or at none.
    pub async fn relink(
        &mut self,
        referrers: Vec<Referrer>,
        from: &RecordRef,
        to: Option<&RecordRef>,
    ) -> Outcome<()> {
        for Referrer(type_id, field, record) in referrers {
            let update = Update::Links {
                add: to.cloned().into_iter().collect(),
                remove: vec![from.clone()],
            };
            match self
                .session
                .update(
                    type_id,
                    &record,
                    &Change {
                        updates: vec![(field, update)],
                    },
                )
                .await
            {
                Err(error) if error.kind == backend::ErrorKind::NotFound => {}
                // The field at fault is not one of the resource that the client named.
                outcome => drop(outcome.map_err(|error| backend::Error {
                    cell: None,
                    ..error
                })?),
            }
        }
        Ok(())
    }
}

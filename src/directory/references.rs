//! Members and managers: from ids to links, and the links that other records have to one that goes or moves.

use std::collections::{BTreeMap, HashSet};

use super::UnknownReferences;
use super::failure::Outcome;
use super::write::{Action, Writer};
use crate::backend::{Fault, Turn};
use crate::mapping::{Draft, ReferenceEdit};
use crate::record::{
    Change, Condition, FieldId, Key, Kind, Layout, Link, Load, Members, Precision, Query, Record,
    Test, Update,
};
use crate::scim::ErrorKind;
use crate::text::excerpt;

/// How many unknown ids a log entry names.
const MAX_NAMED: usize = 20;

/// A record, and its field that links to another.
pub struct Referrer(Kind, FieldId, Record);

impl Writer<'_> {
    pub fn may_relink(&self, action: &Action) -> bool {
        let (kind, mapping) = (self.write.kind, self.resource(self.write.kind));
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
                    || Layout::referrers(&self.mapping.layouts, kind)
                        .next()
                        .is_some()
            }
        }
    }

    /// Writes that need several records' turns go one at a time, so that they cannot wait for each other.
    pub async fn take_turn_on_links(&mut self) -> Outcome<()> {
        if self.abilities.of(self.write.kind).ignores_pins {
            self.take_turns(vec![Turn::Links]).await
        } else {
            Ok(())
        }
    }

    /// Before a record goes whose members would go on naming it.
    pub async fn dismiss_members(&mut self, record: &Record) -> Outcome<()> {
        let (kind, fields) = (
            self.write.kind,
            &self.mapping.layouts[self.write.kind].fields,
        );
        for field in (0..fields.len())
            .filter(|field| fields[*field].is_membership() && !record.links(*field).is_empty())
        {
            let remove: Vec<Link> = record
                .links(field)
                .iter()
                .map(|linked| linked.link.clone())
                .collect();
            self.take_turns(remove.iter().cloned().map(Turn::Record).collect())
                .await?;
            self.session
                .update(
                    kind,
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
        let mapping = self.resource(self.write.kind);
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
            let must_refuse = self.directory.rules.compat.unknown_references
                == UnknownReferences::Reject
                || is_all_unknown
                    && (is_many && replaces || mapping.attributes()[attribute].required);
            if let Some(id) = unknown.first().filter(|_| must_refuse) {
                return Err(ErrorKind::InvalidValue
                    .because(format!(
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
            if is_many && self.abilities.of(self.write.kind).holds_members_apart {
                self.take_turns(
                    links
                        .iter()
                        .chain(&removed)
                        .map(|(_, link)| Turn::Record(link.clone()))
                        .collect(),
                )
                .await?;
            }
            let mut deltas: BTreeMap<FieldId, (Vec<Link>, Vec<Link>)> = BTreeMap::new();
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
                .because(format!("The backend cannot hold `{name}`."))
                .into()),
            None => Ok(()),
        }
    }

    /// The field and the link for each id that names a record, and the ids that name none.
    async fn resolve<'i>(
        &mut self,
        fields: &[FieldId],
        ids: &'i [String],
    ) -> Outcome<(Vec<(FieldId, Link)>, Vec<&'i str>)> {
        let layout = &self.mapping.layouts[self.write.kind];
        let mut unknown: Vec<&str> = ids.iter().map(String::as_str).collect();
        let mut links = Vec::new();
        let targets: Vec<(FieldId, Kind)> = fields
            .iter()
            .flat_map(|field| {
                layout.fields[*field]
                    .linked_kinds()
                    .iter()
                    .map(|kind| (*field, *kind))
            })
            .collect();
        for (field, kind) in targets {
            let ids = self.keys_of(kind, &unknown).await?;
            let mut keys: Vec<Key> = ids.keys().cloned().collect();
            keys.sort();
            let mut found = HashSet::new();
            for record in self.by_keys(kind, &keys, &Load::Key, true).await? {
                if ids.get(&record.key).is_some_and(|id| found.insert(*id)) {
                    links.push((
                        field,
                        Link {
                            kind,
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
    pub async fn referrers(&mut self, link: &Link) -> Outcome<Vec<Referrer>> {
        let mut referrers = Vec::new();
        self.take_turn_on_links().await?;
        for (kind, field) in Layout::referrers(&self.mapping.layouts, link.kind).collect::<Vec<_>>()
        {
            let test = Test::LinksTo(vec![link.clone()]);
            let is_testable =
                self.abilities.of(kind).precision(field.into(), &test) != Precision::Unsupported;
            let condition = if is_testable {
                Condition::Test(field.into(), test)
            } else {
                Condition::ALWAYS
            };
            let scan = self.bounded(Query::new(
                kind,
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
                    .filter(|record| (kind, &record.key) != (link.kind, &link.key))
                    .map(|record| Referrer(kind, field, record)),
            );
        }
        self.take_turns(
            referrers
                .iter()
                .map(|Referrer(kind, _, record)| {
                    Turn::Record(Link {
                        kind: *kind,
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
        from: &Link,
        to: Option<&Link>,
    ) -> Outcome<()> {
        for Referrer(kind, field, record) in referrers {
            let update = Update::Links {
                add: to.cloned().into_iter().collect(),
                remove: vec![from.clone()],
            };
            match self
                .session
                .update(
                    kind,
                    &record,
                    &Change {
                        updates: vec![(field, update)],
                    },
                )
                .await
            {
                Err(error) if error.fault == Fault::NotFound => {}
                // The field at fault is not one of the resource that the client named.
                outcome => drop(outcome.map_err(|error| crate::backend::Error {
                    cell: None,
                    ..error
                })?),
            }
        }
        Ok(())
    }
}

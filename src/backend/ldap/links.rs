//! Between records and the DNs that stand for them, in batches.
//!
//! An attribute that does not hold DNs, such as `memberUid`, holds the values that name the entries instead. A value
//! that leads to no entry of the tenant's is not shown, and so is never removed either.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;

use super::dn::Dn;
use super::filter::{any, equals};
use super::model::{MEMBER_OF, Model};
use super::schema::Attribute;
use super::wire::Entry;
use super::{LdapSession, active_directory};
use crate::backend::Error;
use crate::record::{
    Condition, FieldId, LabelledRef, Layout, Record, RecordRef, ResourceTypeId, Shape,
};

/// A server tests each candidate against each term, so larger batches cost more than they save.
const BATCH: usize = 200;
/// Past this many members, a filter that lists them is slower than a scan.
const MAX_LISTED: usize = 1000;

/// The two ways in which other entries may name one.
#[derive(Clone, PartialEq)]
pub struct Handles {
    pub dn: String,
    pub name: String,
}

/// A value of a linking attribute, in the form in which it is compared.
#[derive(PartialEq, Eq, Hash)]
enum Handle {
    Dn(Dn),
    Name(String),
}

/// How a field of links or backlinks is read.
pub enum Wanted {
    All,
    /// The server returns only these values.
    Values(Vec<String>),
    /// The `memberOf` of these records says whether they are members.
    AskMembers(Vec<RecordRef>),
    MemberOf,
    /// The groups are searched for the entries.
    AskGroups,
}

impl Handles {
    pub fn in_attribute(&self, attribute: &Attribute) -> &str {
        if attribute.holds_dns {
            &self.dn
        } else {
            &self.name
        }
    }
}

impl Handle {
    fn of(value: &str, is_dn: bool) -> Option<Self> {
        if is_dn {
            Dn::parse(value).map(Self::Dn)
        } else {
            Some(Self::Name(value.to_owned()))
        }
    }
}

impl Model {
    fn handles(&self, type_id: ResourceTypeId, entry: &Entry) -> Handles {
        let name = entry
            .texts(&self.attributes[type_id][self.naming[type_id]].name)
            .next();
        Handles {
            dn: entry.dn.clone(),
            name: name.unwrap_or_default().to_owned(),
        }
    }

    pub fn handles_of(&self, type_id: ResourceTypeId, record: &Record) -> Result<Handles, Error> {
        let name = record
            .value(self.naming[type_id])
            .map(|name| name.text().into_owned());
        Ok(Handles {
            dn: self.dn_of(type_id, record)?.to_string(),
            name: name.unwrap_or_default(),
        })
    }

    fn linked(&self, type_id: ResourceTypeId, entry: &Entry) -> Result<LabelledRef, Error> {
        let label = self.layouts[type_id]
            .label
            .and_then(|label| entry.texts(&self.attributes[type_id][label].name).next());
        Ok(LabelledRef {
            link: RecordRef {
                type_id,
                key: self.key_of(type_id, entry)?,
            },
            label: label.map(str::to_owned),
        })
    }

    /// What `handles` and `linked` need of an entry.
    fn identifying(&self, type_id: ResourceTypeId) -> Vec<String> {
        let fields = [
            Some(Layout::KEY),
            Some(self.naming[type_id]),
            self.layouts[type_id].label,
        ]
        .into_iter()
        .flatten();
        let names: indexmap::IndexSet<String> = fields
            .map(|field| self.attributes[type_id][field].name.clone())
            .filter(|name| !name.is_empty())
            .collect();
        names.into_iter().collect()
    }

    /// Selects the entry of `kind` that a value leads to, unless it plainly is somewhere else.
    fn selector(&self, type_id: ResourceTypeId, handle: &Handle, value: &str) -> Option<String> {
        match handle {
            Handle::Dn(dn) => dn.below(&self.branches[type_id].base).map(|_| {
                equals(
                    if self.is_active_directory {
                        "distinguishedName"
                    } else {
                        "entryDN"
                    },
                    value,
                )
            }),
            Handle::Name(_) => Some(equals(
                &self.attributes[type_id][self.naming[type_id]].name,
                value,
            )),
        }
    }
}

impl LdapSession {
    pub(super) fn remember(&mut self, type_id: ResourceTypeId, entry: &Entry) -> Result<(), Error> {
        self.handles.insert(
            RecordRef {
                type_id,
                key: self.model.key_of(type_id, entry)?,
            },
            self.model.handles(type_id, entry),
        );
        Ok(())
    }

    /// How the attribute names each of these records. One that does not exist is left out.
    pub(super) async fn values_for(
        &mut self,
        attribute: &Attribute,
        links: &[RecordRef],
    ) -> Result<Vec<String>, Error> {
        let model = Arc::clone(&self.model);
        for type_id in model.layouts.keys() {
            // A UUID that one kind has is not looked for among the others.
            let is_known = |link: &RecordRef| {
                model.layouts.keys().take(type_id.0 + 1).any(|type_id| {
                    (type_id == link.type_id || !model.capabilities.of(type_id).reuses_keys)
                        && self.handles.contains_key(&RecordRef {
                            type_id,
                            key: link.key.clone(),
                        })
                })
            };
            let unknown: Vec<_> = links
                .iter()
                .filter(|link| link.type_id == type_id && !is_known(link))
                .map(|link| link.key.clone())
                .collect();
            for keys in unknown.chunks(BATCH) {
                let filter =
                    model.filter(type_id, &Condition::KeyIn(keys.to_vec()), &HashMap::new());
                for entry in self
                    .line
                    .search(&model.branches[type_id].search(&filter, model.identifying(type_id)))
                    .await?
                {
                    self.remember(type_id, &entry)?;
                }
            }
        }
        Ok(links
            .iter()
            .filter_map(|link| self.handles.get(link))
            .map(|handles| handles.in_attribute(attribute).to_owned())
            .collect())
    }

    /// The filter for "this field leads to one of these", or `None` if a scan is better.
    pub(super) async fn link_filter(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        links: &[RecordRef],
    ) -> Result<Option<String>, Error> {
        let model = Arc::clone(&self.model);
        let attribute = &model.attributes[type_id][field];
        let container = match model.layouts[type_id].fields[field].shape {
            Shape::Backlinks {
                type_id: container, ..
            } if !model.has_member_of(type_id, attribute) => container,
            ref shape => {
                let name = if matches!(shape, Shape::Backlinks { .. }) {
                    MEMBER_OF
                } else {
                    &attribute.name
                };
                return Ok(Some(any(self
                    .values_for(attribute, links)
                    .await?
                    .iter()
                    .map(|value| equals(name, value)))));
            }
        };
        let groups = Condition::KeyIn(
            links
                .iter()
                .filter(|link| link.type_id == container)
                .map(|link| link.key.clone())
                .collect(),
        );
        let search = model.branches[container].search(
            &model.filter(container, &groups, &HashMap::new()),
            vec![attribute.name.clone()],
        );
        let mut selectors = Vec::new();
        for mut group in self.line.search(&search).await? {
            active_directory::complete_ranges(&mut self.line, &mut group).await?;
            selectors.extend(group.texts(&attribute.name).filter_map(|value| {
                model.selector(type_id, &Handle::of(value, attribute.holds_dns)?, value)
            }));
        }
        Ok((container == type_id || selectors.len() <= MAX_LISTED).then(|| any(selectors)))
    }

    pub(super) async fn wanted_links(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        among: Option<&[RecordRef]>,
    ) -> Result<Wanted, Error> {
        let model = Arc::clone(&self.model);
        let attribute = &model.attributes[type_id][field];
        Ok(match (&model.layouts[type_id].fields[field].shape, among) {
            (Shape::Backlinks { .. }, _) if model.has_member_of(type_id, attribute) => {
                Wanted::MemberOf
            }
            (Shape::Backlinks { .. }, _) => Wanted::AskGroups,
            (
                Shape::Links {
                    many: true,
                    placeholder,
                    ..
                },
                Some(links),
            ) if model.matches_values => Wanted::Values(
                self.values_for(attribute, links)
                    .await?
                    .into_iter()
                    .chain(placeholder.clone())
                    .collect(),
            ),
            (
                Shape::Links {
                    many: true,
                    placeholder: None,
                    type_ids,
                },
                Some(links),
            ) if type_ids
                .iter()
                .all(|type_id| model.has_member_of(*type_id, attribute)) =>
            {
                Wanted::AskMembers(
                    links
                        .iter()
                        .filter(|link| type_ids.contains(&link.type_id))
                        .cloned()
                        .collect(),
                )
            }
            _ => Wanted::All,
        })
    }

    /// The field's links for each entry.
    pub(super) async fn read_links(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        wanted: &Wanted,
        entries: &[Entry],
    ) -> Result<Vec<Vec<LabelledRef>>, Error> {
        let model = Arc::clone(&self.model);
        let (attribute, type_ids) = (
            &model.attributes[type_id][field],
            model.layouts[type_id].fields[field].target_types(),
        );
        let mut links = match wanted {
            _ if entries.is_empty() => Vec::new(),
            Wanted::All | Wanted::Values(_) => {
                self.follow(type_ids, &attribute.name, attribute.holds_dns, entries)
                    .await?
            }
            Wanted::MemberOf => self.follow(type_ids, MEMBER_OF, true, entries).await?,
            Wanted::AskGroups => {
                let values: Vec<String> = entries
                    .iter()
                    .map(|entry| {
                        model
                            .handles(type_id, entry)
                            .in_attribute(attribute)
                            .to_owned()
                    })
                    .collect();
                self.holders(
                    type_ids[0],
                    "",
                    &attribute.name,
                    attribute.holds_dns,
                    &values,
                )
                .await?
            }
            Wanted::AskMembers(links) => {
                let dns: Vec<String> = entries.iter().map(|entry| entry.dn.clone()).collect();
                let mut found = vec![Vec::new(); entries.len()];
                for &type_id in type_ids
                    .iter()
                    .filter(|type_id| links.iter().any(|link| link.type_id == **type_id))
                {
                    let keys = Condition::KeyIn(
                        links
                            .iter()
                            .filter(|link| link.type_id == type_id)
                            .map(|link| link.key.clone())
                            .collect(),
                    );
                    let members = self
                        .holders(
                            type_id,
                            &model.filter(type_id, &keys, &HashMap::new()),
                            MEMBER_OF,
                            true,
                            &dns,
                        )
                        .await?;
                    found
                        .iter_mut()
                        .zip(members)
                        .for_each(|(all, more)| all.extend(more));
                }
                found
            }
        };
        for links in &mut links {
            links.sort_by(|a, b| a.link.cmp(&b.link));
            links.dedup();
        }
        Ok(links)
    }

    /// For each entry, the records that its attribute names.
    async fn follow(
        &mut self,
        type_ids: &[ResourceTypeId],
        attribute: &str,
        holds_dns: bool,
        entries: &[Entry],
    ) -> Result<Vec<Vec<LabelledRef>>, Error> {
        let model = Arc::clone(&self.model);
        // Each value as it was written, and the entries that have it.
        let mut open: IndexMap<Handle, (&str, Vec<usize>)> = IndexMap::new();
        for (at, entry) in entries.iter().enumerate() {
            for (handle, value) in entry
                .texts(attribute)
                .filter_map(|value| Some((Handle::of(value, holds_dns)?, value)))
            {
                open.entry(handle).or_insert((value, Vec::new())).1.push(at);
            }
        }
        let mut links = vec![Vec::new(); entries.len()];
        for &type_id in type_ids {
            let selectors: Vec<String> = open
                .iter()
                .filter_map(|(handle, (value, _))| model.selector(type_id, handle, value))
                .collect();
            for batch in selectors.chunks(BATCH) {
                for target in self
                    .line
                    .search(
                        &model.branches[type_id]
                            .search(&any(batch.to_vec()), model.identifying(type_id)),
                    )
                    .await?
                {
                    let (linked, handles) = (
                        model.linked(type_id, &target)?,
                        model.handles(type_id, &target),
                    );
                    let holders = Handle::of(
                        if holds_dns {
                            &handles.dn
                        } else {
                            &handles.name
                        },
                        holds_dns,
                    )
                    .and_then(|handle| open.swap_remove(&handle));
                    holders
                        .into_iter()
                        .flat_map(|(_, holders)| holders)
                        .for_each(|at| links[at].push(linked.clone()));
                    self.handles.insert(linked.link, handles);
                }
            }
        }
        Ok(links)
    }

    /// For each value, the records of `kind` that pass `filter` and have it in the attribute.
    async fn holders(
        &mut self,
        type_id: ResourceTypeId,
        filter: &str,
        attribute: &str,
        holds_dns: bool,
        values: &[String],
    ) -> Result<Vec<Vec<LabelledRef>>, Error> {
        let model = Arc::clone(&self.model);
        let mut links = Vec::with_capacity(values.len());
        for batch in values.chunks(BATCH) {
            let terms = || batch.iter().map(|value| equals(attribute, value));
            let mut search = model.branches[type_id].search(
                &format!("{filter}{}", any(terms())),
                model.identifying(type_id),
            );
            // With several values, it takes the attribute itself to tell who has which.
            if batch.len() > 1 {
                let items: String = search
                    .attributes
                    .iter()
                    .map(|name| format!("({name}=*)"))
                    .chain(terms())
                    .collect();
                search.values = model.matches_values.then(|| format!("({items})"));
                search.attributes.push(attribute.to_owned());
            }
            let positions: HashMap<Handle, usize> = batch
                .iter()
                .zip(0..)
                .filter_map(|(value, at)| Some((Handle::of(value, holds_dns)?, at)))
                .collect();
            let mut found = vec![Vec::new(); batch.len()];
            for mut holder in self.line.search(&search).await? {
                active_directory::complete_ranges(&mut self.line, &mut holder).await?;
                let linked = model.linked(type_id, &holder)?;
                let held = holder
                    .texts(attribute)
                    .filter_map(|value| positions.get(&Handle::of(value, holds_dns)?).copied());
                held.chain((batch.len() == 1).then_some(0))
                    .for_each(|at| found[at].push(linked.clone()));
            }
            links.extend(found);
        }
        Ok(links)
    }
}

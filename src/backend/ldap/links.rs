//! Resolves links in batches: from attribute values to records, and back.
//!
//! A link is usually a DN. An attribute such as `memberUid` holds a name instead: the
//! target's attribute that the rule's `by` gives, or else its RDN value. If that attribute has
//! several values, a link may hold any of them, and a new link gets the one that is shown.
//! A value that leads to none of the tenant's entries is not shown, and so is never removed either.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::active_directory;
use super::dn::Dn;
use super::filter::{any, equals, present};
use super::model::{MEMBER_OF, Model};
use super::protocol::{Entry, Search};
use super::record::texts_shown_first;
use super::schema::Attribute;
use super::session::Reader;
use crate::backend::Error;
use crate::record::{FieldId, Key, LabelledRef, Layout, Record, RecordRef, ResourceTypeId, Shape};
use crate::text::fold;

/// The most terms in one filter. A server tests each candidate against each term, so larger batches
/// cost more than they save.
pub const BATCH_SIZE: usize = 200;
/// Past this many members, a filter that lists them is slower than a scan.
const MAX_LISTED_MEMBERS: usize = 1000;

/// One list of links for each entry or value that was asked about, in the same order.
type LinkLists = Vec<Vec<LabelledRef>>;

/// The ways in which other entries may refer to an entry.
#[derive(Clone, PartialEq)]
pub struct EntryNames {
    pub dn: String,
    /// The value of the mapping's `rdn` attribute.
    pub name: String,
    /// Each attribute that a `by` names and the entry has, with its value.
    pub by: Vec<(String, String)>,
    /// The other values of those attributes. `None` stands for the `rdn` attribute.
    aliases: Vec<(Option<String>, String)>,
}

impl EntryNames {
    /// The value that links to the entry in this attribute. `None` if the entry has no such name,
    /// or the attribute cannot hold it.
    pub fn value_in(&self, attribute: &Attribute) -> Option<&str> {
        LinkAttribute::from(attribute).value_for(self)
    }

    /// Every value that links to the entry in this attribute.
    pub fn values_in(&self, attribute: &Attribute) -> Vec<&str> {
        LinkAttribute::from(attribute).values_for(self)
    }
}

/// How a field of links or backlinks is read.
pub enum LinkStrategy {
    /// Read all values of the attribute.
    AllValues,
    /// Have the server return only these values of the attribute.
    MatchedValues(Vec<String>),
    /// Check the `memberOf` of these possible members.
    SearchMembers(Vec<RecordRef>),
    /// Read the entry's own `memberOf`.
    MemberOf,
    /// Search for the groups that list the entry.
    SearchGroups,
}

/// An attribute that holds links.
#[derive(Clone, Copy)]
struct LinkAttribute<'a> {
    name: &'a str,
    holds_dns: bool,
    refers_by: Option<&'a str>,
    ignores_case: bool,
    is_ascii_only: bool,
}

/// A value of such an attribute, in the form in which it is compared.
#[derive(PartialEq, Eq, Hash)]
enum LinkValue {
    Dn(Dn),
    Name(String),
}

/// A link whose target has not been found yet.
struct Unresolved<'a> {
    /// The value as it is stored.
    text: &'a str,
    /// The indexes of the entries that hold it.
    holders: Vec<usize>,
}

impl<'a> From<&'a Attribute> for LinkAttribute<'a> {
    fn from(attribute: &'a Attribute) -> Self {
        Self {
            name: &attribute.name,
            holds_dns: attribute.holds_dns,
            refers_by: attribute.refers_by.as_deref(),
            ignores_case: attribute.ignores_case,
            is_ascii_only: attribute.is_ascii_only,
        }
    }
}

impl LinkAttribute<'_> {
    const MEMBER_OF: Self = Self {
        name: MEMBER_OF,
        holds_dns: true,
        refers_by: None,
        ignores_case: true,
        is_ascii_only: false,
    };

    fn parse(self, text: &str) -> Option<LinkValue> {
        if self.holds_dns {
            Dn::parse(text).map(LinkValue::Dn)
        } else if self.ignores_case {
            Some(LinkValue::Name(fold(text).into_owned()))
        } else {
            Some(LinkValue::Name(text.to_owned()))
        }
    }

    fn value_for(self, target: &EntryNames) -> Option<&str> {
        if self.holds_dns {
            return Some(&target.dn);
        }
        let name = match self.refers_by {
            Some(by) => &target.by.iter().find(|(attribute, _)| attribute == by)?.1,
            None => &target.name,
        };
        self.can_hold(name).then_some(name)
    }

    fn values_for(self, target: &EntryNames) -> Vec<&str> {
        let aliases = target
            .aliases
            .iter()
            .filter(|(by, _)| !self.holds_dns && by.as_deref() == self.refers_by)
            .map(|(_, alias)| alias.as_str())
            .filter(|alias| self.can_hold(alias));
        self.value_for(target).into_iter().chain(aliases).collect()
    }

    fn can_hold(self, name: &str) -> bool {
        !name.is_empty() && (name.is_ascii() || !self.is_ascii_only)
    }
}

impl Model {
    /// The fields that `names` needs.
    pub fn name_fields(&self, type_id: ResourceTypeId) -> Vec<FieldId> {
        let mut fields = self.by_fields[type_id].clone();
        fields.push(self.rdn_fields[type_id]);
        fields
    }

    /// The names of the entry at `dn`. `texts_of` gives the values of each field's attribute, the
    /// shown one first.
    pub fn names(
        &self,
        type_id: ResourceTypeId,
        dn: String,
        texts_of: impl Fn(FieldId) -> Vec<String>,
    ) -> EntryNames {
        let mut texts = texts_of(self.rdn_fields[type_id]).into_iter();
        let name = texts.next().unwrap_or_default();
        let mut aliases: Vec<_> = texts.map(|text| (None, text)).collect();

        let mut by = Vec::new();
        for &field in &self.by_fields[type_id] {
            let attribute = &self.attributes[type_id][field].name;
            let mut texts = texts_of(field).into_iter();
            by.extend(texts.next().map(|text| (attribute.clone(), text)));
            aliases.extend(texts.map(|text| (Some(attribute.clone()), text)));
        }
        EntryNames {
            dn,
            name,
            by,
            aliases,
        }
    }

    pub fn names_of_entry(&self, type_id: ResourceTypeId, entry: &Entry) -> EntryNames {
        let texts_of = |field| texts_shown_first(entry, &self.attributes[type_id][field]);
        self.names(type_id, entry.dn.clone(), texts_of)
    }

    pub fn names_of_record(
        &self,
        type_id: ResourceTypeId,
        record: &Record,
    ) -> Result<EntryNames, Error> {
        let dn = self.dn_of(type_id, record)?.to_string();
        Ok(self.names(type_id, dn, |field| {
            self.stored_texts(type_id, record, field)
        }))
    }

    pub fn link_to(&self, type_id: ResourceTypeId, entry: &Entry) -> Result<LabelledRef, Error> {
        let key = self.key_of(type_id, entry)?;
        let label = self.layouts[type_id]
            .label
            .and_then(|field| entry.first_text(&self.attributes[type_id][field].name));
        let link = RecordRef { type_id, key };
        Ok(LabelledRef::new(link, label.map(str::to_owned)))
    }

    /// A search for link targets. It asks for just what `names_of_entry` and `link_to` need.
    pub fn target_search(&self, type_id: ResourceTypeId, filter: &str) -> Search {
        let names: IndexSet<String> = [Layout::KEY]
            .into_iter()
            .chain(self.name_fields(type_id))
            .chain(self.layouts[type_id].label)
            .map(|field| &self.attributes[type_id][field])
            .filter(|attribute| !attribute.is_pseudo())
            .map(|attribute| attribute.name.clone())
            .collect();
        self.branches[type_id].search(filter, names.into_iter().collect())
    }

    /// The filter for the entry of this type that a link leads to. `None` if the link is a DN
    /// outside the type's branch.
    fn target_filter(
        &self,
        type_id: ResourceTypeId,
        link: LinkAttribute<'_>,
        value: &LinkValue,
        text: &str,
    ) -> Option<String> {
        let attribute = match value {
            LinkValue::Dn(dn) if dn.below(&self.branches[type_id].base).is_none() => return None,
            LinkValue::Dn(_) if self.is_active_directory => "distinguishedName",
            LinkValue::Dn(_) => "entryDN",
            LinkValue::Name(_) => link.refers_by.unwrap_or(&self.rdn_attribute(type_id).name),
        };
        Some(equals(attribute, text))
    }
}

pub fn keys_of_type(links: &[RecordRef], type_id: ResourceTypeId) -> impl Iterator<Item = &Key> {
    links
        .iter()
        .filter(move |link| link.type_id == type_id)
        .map(|link| &link.key)
}

impl Reader {
    pub fn remember_names(&mut self, type_id: ResourceTypeId, entry: &Entry) -> Result<(), Error> {
        let key = self.model.key_of(type_id, entry)?;
        let names = self.model.names_of_entry(type_id, entry);
        self.known_names.insert(RecordRef { type_id, key }, names);
        Ok(())
    }

    /// The values that link to these records in the attribute. A record that does not exist, or
    /// that the attribute cannot name, is left out.
    pub async fn link_values(
        &mut self,
        attribute: &Attribute,
        links: &[RecordRef],
    ) -> Result<Vec<String>, Error> {
        self.look_up_names(links).await?;
        Ok(links
            .iter()
            .filter_map(|link| self.known_names.get(link)?.value_in(attribute))
            .map(str::to_owned)
            .collect())
    }

    /// Adds those of the records that exist to `known_names`.
    pub async fn look_up_names(&mut self, links: &[RecordRef]) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        for type_id in model.layouts.keys() {
            let unknown: Vec<&Key> = keys_of_type(links, type_id)
                .filter(|key| !self.is_resolved(type_id, key))
                .collect();
            for batch in unknown.chunks(BATCH_SIZE) {
                let filter = model.key_filter(type_id, batch.iter().copied());
                let search = model.target_search(type_id, &filter);
                for entry in self.connections.search(&search).await? {
                    self.remember_names(type_id, &entry)?;
                }
            }
        }
        Ok(())
    }

    /// Like `link_values`, with the records' other names too.
    pub async fn all_link_values(
        &mut self,
        attribute: &Attribute,
        links: &[RecordRef],
    ) -> Result<Vec<String>, Error> {
        self.look_up_names(links).await?;
        let values: IndexSet<&str> = links
            .iter()
            .filter_map(|link| self.known_names.get(link))
            .flat_map(|names| names.values_in(attribute))
            .collect();
        Ok(values.into_iter().map(str::to_owned).collect())
    }

    /// Whether the key needs no lookup: either its record is known, or it is a UUID that belongs
    /// to a record of an earlier type.
    fn is_resolved(&self, wanted_type: ResourceTypeId, key: &Key) -> bool {
        let model = &self.model;
        let has_uuids = |type_id| !model.capabilities.of(type_id).reuses_keys;
        model
            .layouts
            .keys()
            .take(wanted_type.0 + 1)
            .filter(|&type_id| type_id == wanted_type || has_uuids(type_id))
            .any(|type_id| {
                let key = key.clone();
                self.known_names.contains_key(&RecordRef { type_id, key })
            })
    }

    /// The filter for "this field links to one of these records", or `None` if a scan is faster.
    pub async fn link_filter(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        links: &[RecordRef],
    ) -> Result<Option<String>, Error> {
        let Some(listed) = self.listed_link_filter(type_id, field, links).await? else {
            return Ok(None);
        };
        let primary = self.primary_link_filters(type_id, field, links).await?;
        Ok(Some(any([listed].into_iter().chain(primary))))
    }

    /// Like `link_filter`, without primary groups.
    async fn listed_link_filter(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        links: &[RecordRef],
    ) -> Result<Option<String>, Error> {
        let model = Arc::clone(&self.model);
        let attribute = &model.attributes[type_id][field];
        let name = match model.layouts[type_id].fields[field].shape {
            Shape::Backlinks { .. } if model.has_member_of(type_id, attribute) => MEMBER_OF,
            Shape::Backlinks {
                type_id: group_type,
                ..
            } => {
                return self
                    .members_filter(type_id, group_type, attribute, links)
                    .await;
            }
            _ => &attribute.name,
        };

        let values = self.all_link_values(attribute, links).await?;
        Ok(Some(any(values.iter().map(|value| equals(name, value)))))
    }

    /// Reads the groups, and lists their members in a filter. This stands in for `memberOf`.
    async fn members_filter(
        &mut self,
        member_type: ResourceTypeId,
        group_type: ResourceTypeId,
        attribute: &Attribute,
        groups: &[RecordRef],
    ) -> Result<Option<String>, Error> {
        let model = Arc::clone(&self.model);
        let filter = model.key_filter(group_type, keys_of_type(groups, group_type));
        let search = model.branches[group_type].search(&filter, vec![attribute.name.clone()]);

        let mut terms = Vec::new();
        for mut group in self.connections.search(&search).await? {
            active_directory::complete_ranges(&mut self.connections, &mut group).await?;
            for text in group.texts(&attribute.name) {
                let link = LinkAttribute::from(attribute);
                if let Some(value) = link.parse(text) {
                    terms.extend(model.target_filter(member_type, link, &value, text));
                }
            }
        }

        // For nested groups the capabilities promise an exact result, which a scan is not.
        if member_type != group_type && terms.len() > MAX_LISTED_MEMBERS {
            return Ok(None);
        }
        Ok(Some(any(terms)))
    }

    /// The cheapest way to read a field. `among` holds the only members that matter, if not all do.
    pub async fn link_strategy(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        among: Option<&[RecordRef]>,
    ) -> Result<LinkStrategy, Error> {
        let model = Arc::clone(&self.model);
        let attribute = &model.attributes[type_id][field];
        let (member_types, placeholder) = match &model.layouts[type_id].fields[field].shape {
            Shape::Backlinks { .. } if model.has_member_of(type_id, attribute) => {
                return Ok(LinkStrategy::MemberOf);
            }
            Shape::Backlinks { .. } => return Ok(LinkStrategy::SearchGroups),
            Shape::Links {
                many: true,
                type_ids,
                placeholder,
            } => (type_ids, placeholder),
            _ => return Ok(LinkStrategy::AllValues),
        };
        let Some(members) = among else {
            return Ok(LinkStrategy::AllValues);
        };

        if model.supports_matched_values {
            let mut values = self.all_link_values(attribute, members).await?;
            values.extend(placeholder.clone());
            return Ok(LinkStrategy::MatchedValues(values));
        }
        let all_have_member_of = member_types
            .iter()
            .all(|&member_type| model.has_member_of(member_type, attribute));
        if placeholder.is_none() && all_have_member_of {
            let members = members
                .iter()
                .filter(|member| member_types.contains(&member.type_id));
            return Ok(LinkStrategy::SearchMembers(members.cloned().collect()));
        }
        Ok(LinkStrategy::AllValues)
    }

    /// The field's links for each entry, sorted.
    pub async fn read_links(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        strategy: &LinkStrategy,
        among: Option<&[RecordRef]>,
        entries: &[Entry],
    ) -> Result<LinkLists, Error> {
        if entries.is_empty() {
            return Ok(Vec::new());
        }
        let model = Arc::clone(&self.model);
        let attribute = LinkAttribute::from(&model.attributes[type_id][field]);
        let target_types = model.layouts[type_id].fields[field].target_types();

        let mut lists = match strategy {
            LinkStrategy::AllValues | LinkStrategy::MatchedValues(_) => {
                self.follow_links(target_types, attribute, entries).await?
            }
            LinkStrategy::MemberOf => {
                self.follow_links(target_types, LinkAttribute::MEMBER_OF, entries)
                    .await?
            }
            LinkStrategy::SearchGroups => {
                self.find_groups(type_id, target_types[0], attribute, entries)
                    .await?
            }
            LinkStrategy::SearchMembers(candidates) => {
                self.find_members(target_types, candidates, entries).await?
            }
        };
        self.add_primary_links(type_id, field, among, entries, &mut lists)
            .await?;

        // A group may also list a member whose primary group it is. That link is the one to drop.
        for links in &mut lists {
            links.sort_by(|a, b| (&a.link, b.is_primary_group).cmp(&(&b.link, a.is_primary_group)));
            links.dedup_by(|a, b| a.link == b.link);
        }
        Ok(lists)
    }

    /// For each entry, the groups whose attribute lists it.
    async fn find_groups(
        &mut self,
        member_type: ResourceTypeId,
        group_type: ResourceTypeId,
        attribute: LinkAttribute<'_>,
        entries: &[Entry],
    ) -> Result<LinkLists, Error> {
        let mut owners: IndexMap<String, Vec<usize>> = IndexMap::new();
        for (index, entry) in entries.iter().enumerate() {
            let names = self.model.names_of_entry(member_type, entry);
            for value in attribute.values_for(&names) {
                owners.entry(value.to_owned()).or_default().push(index);
            }
        }
        let values: Vec<String> = owners.keys().cloned().collect();

        let found = self
            .find_holders(group_type, "", attribute, &values)
            .await?;
        let mut lists = vec![Vec::new(); entries.len()];
        for (indexes, groups) in owners.values().zip(found) {
            for &index in indexes {
                lists[index].extend(groups.iter().cloned());
            }
        }
        Ok(lists)
    }

    /// For each entry, the records that its attribute links to.
    async fn follow_links(
        &mut self,
        target_types: &[ResourceTypeId],
        attribute: LinkAttribute<'_>,
        entries: &[Entry],
    ) -> Result<LinkLists, Error> {
        let model = Arc::clone(&self.model);
        let mut unresolved = collect_links(attribute, entries);
        let mut lists = vec![Vec::new(); entries.len()];

        for &type_id in target_types {
            let terms: Vec<String> = unresolved
                .iter()
                .filter_map(|(value, link)| {
                    model.target_filter(type_id, attribute, value, link.text)
                })
                .collect();
            let mut resolved = HashSet::new();
            for batch in terms.chunks(BATCH_SIZE) {
                let search = model.target_search(type_id, &any(batch.to_vec()));
                for target in self.connections.search(&search).await? {
                    let link = model.link_to(type_id, &target)?;
                    let names = model.names_of_entry(type_id, &target);
                    for text in attribute.values_for(&names) {
                        if let Some(value) = attribute.parse(text)
                            && let Some(found) = unresolved.get(&value)
                        {
                            for &index in &found.holders {
                                lists[index].push(link.clone());
                            }
                            resolved.insert(value);
                        }
                    }
                    self.known_names.insert(link.link, names);
                }
            }
            unresolved.retain(|value, _| !resolved.contains(value));
        }
        Ok(lists)
    }

    /// For each group, those of the candidates whose `memberOf` names it.
    async fn find_members(
        &mut self,
        member_types: &[ResourceTypeId],
        candidates: &[RecordRef],
        groups: &[Entry],
    ) -> Result<LinkLists, Error> {
        let dns: Vec<String> = groups.iter().map(|group| group.dn.clone()).collect();
        let mut lists = vec![Vec::new(); groups.len()];

        for &type_id in member_types {
            if !candidates.iter().any(|link| link.type_id == type_id) {
                continue;
            }
            let filter = self
                .model
                .key_filter(type_id, keys_of_type(candidates, type_id));
            let found = self
                .find_holders(type_id, &filter, LinkAttribute::MEMBER_OF, &dns)
                .await?;
            for (list, members) in lists.iter_mut().zip(found) {
                list.extend(members);
            }
        }
        Ok(lists)
    }

    /// For each value, the records of this type that match `filter` and hold it in the attribute.
    async fn find_holders(
        &mut self,
        type_id: ResourceTypeId,
        filter: &str,
        attribute: LinkAttribute<'_>,
        values: &[String],
    ) -> Result<LinkLists, Error> {
        let model = Arc::clone(&self.model);
        let mut lists = Vec::with_capacity(values.len());

        for batch in values.chunks(BATCH_SIZE) {
            let search = holder_search(&model, type_id, filter, attribute, batch);
            let indexes: HashMap<LinkValue, usize> = batch
                .iter()
                .enumerate()
                .filter_map(|(index, text)| Some((attribute.parse(text)?, index)))
                .collect();

            let mut batch_lists = vec![Vec::new(); batch.len()];
            for mut holder in self.connections.search(&search).await? {
                active_directory::complete_ranges(&mut self.connections, &mut holder).await?;
                let link = model.link_to(type_id, &holder)?;
                if let [only_list] = batch_lists.as_mut_slice() {
                    only_list.push(link);
                    continue;
                }
                for value in holder
                    .texts(attribute.name)
                    .filter_map(|text| attribute.parse(text))
                {
                    if let Some(&index) = indexes.get(&value) {
                        batch_lists[index].push(link.clone());
                    }
                }
            }
            lists.extend(batch_lists);
        }
        Ok(lists)
    }
}

/// The entry's values of the attribute that link to any of the targets, as they are stored.
pub fn links_among(entry: &Entry, attribute: &Attribute, targets: &[&EntryNames]) -> Vec<String> {
    let link = LinkAttribute::from(attribute);
    let wanted: HashSet<LinkValue> = targets
        .iter()
        .flat_map(|names| link.values_for(names))
        .filter_map(|text| link.parse(text))
        .collect();
    entry
        .texts(link.name)
        .filter(|text| link.parse(text).is_some_and(|it| wanted.contains(&it)))
        .map(str::to_owned)
        .collect()
}

/// The distinct links that the entries hold in the attribute.
fn collect_links<'a>(
    attribute: LinkAttribute<'a>,
    entries: &'a [Entry],
) -> IndexMap<LinkValue, Unresolved<'a>> {
    let mut links = IndexMap::new();
    for (index, entry) in entries.iter().enumerate() {
        for text in entry.texts(attribute.name) {
            let Some(value) = attribute.parse(text) else {
                continue;
            };
            let link = links.entry(value).or_insert(Unresolved {
                text,
                holders: Vec::new(),
            });
            link.holders.push(index);
        }
    }
    links
}

/// The search for entries that match `filter` and hold any of the values in the attribute.
fn holder_search(
    model: &Model,
    type_id: ResourceTypeId,
    filter: &str,
    attribute: LinkAttribute<'_>,
    values: &[String],
) -> Search {
    let terms = || values.iter().map(|value| equals(attribute.name, value));
    let mut search = model.target_search(type_id, &format!("{filter}{}", any(terms())));

    // With several values, only the attribute itself tells which entry holds which.
    if values.len() > 1 {
        if model.supports_matched_values {
            let whole_attributes = search.attributes.iter().map(|name| present(name));
            let items: String = whole_attributes.chain(terms()).collect();
            search.matched_values = Some(format!("({items})"));
        }
        search.attributes.push(attribute.name.to_owned());
    }
    search
}

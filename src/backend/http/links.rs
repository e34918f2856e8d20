//! Reads links, such as members and managers, wherever the API holds them: in the group, in each
//! member, or behind calls of their own.
//!
//! Here a "group" is any record with a field of links, and a "member" is a record that it links to.
//! A key that leads to none of the tenant's records is not shown, and so is never removed either.

use std::collections::HashMap;
use std::sync::Arc;

use super::cache::LinkIndex;
use super::document::{Document, to_key};
use super::request::Values;
use super::response::invalid_response;
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::document::{ListPath, Node};
use crate::record::source::http::{Call, FieldLocation, Subject};
use crate::record::{FieldId, Key, LabelledRef, RecordRef, ResourceTypeId, Shape};

/// Up to this many members are asked for their groups, even if the group could list its members.
const MAX_MEMBERS_ASKED: usize = 2;

/// An item without a key is an error, so that an unreadable list cannot pass for an empty one.
pub fn keys_of_items(list: &ListPath, items: &[Node]) -> Result<Vec<Key>, Error> {
    let key_of = |item| match list.value.value(item) {
        Some(id) => Ok(to_key(&id)),
        None => Err(invalid_response(
            "a read of members",
            "the mapping's path must lead to keys, as `members[*].id` may",
        )),
    };
    items.iter().map(key_of).collect()
}

pub fn keys_in(list: &ListPath, node: &Node) -> Result<Vec<Key>, Error> {
    keys_of_items(list, &list.items.items(node).unwrap_or_default())
}

/// Whether a group's members are best found by asking the members.
fn reads_from_members(location: &FieldLocation, among: Option<&[RecordRef]>) -> bool {
    match location {
        FieldLocation::Members(_) => true,
        FieldLocation::Calls(calls) if calls.of_member.is_some() => {
            calls.list.is_none() || among.is_some_and(|members| members.len() <= MAX_MEMBERS_ASKED)
        }
        _ => false,
    }
}

impl Reader {
    /// The keys in a record's field of links or backlinks. `node` is the record with its details.
    /// With `among`, a field of links gives only the keys of those records.
    pub async fn linked_keys(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        document: &Document,
        node: &Node,
        among: Option<&[RecordRef]>,
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let shape = &model.layouts[type_id].fields[field].shape;
        if let Shape::Backlinks {
            type_id: group_type,
            field: members_field,
        } = *shape
        {
            return self
                .groups_of(group_type, members_field, type_id, document)
                .await;
        }

        let location = &model.apis[type_id].fields[field].location;
        let mut keys = if !reads_from_members(location, among) {
            self.keys_listed_by_group(type_id, location, document, node)
                .await?
        } else if let Some(candidates) = among {
            self.members_among(type_id, field, &document.key, candidates)
                .await?
        } else {
            let index = self.members_by_group(type_id, field).await?;
            index.get(&document.key).cloned().unwrap_or_default()
        };

        if let Some(candidates) = among {
            keys.retain(|key| candidates.iter().any(|candidate| candidate.key == *key));
        }
        Ok(keys)
    }

    /// The records whose field links to one of the targets.
    pub async fn referrers(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        targets: &[RecordRef],
    ) -> Result<Vec<Arc<Document>>, Error> {
        let model = Arc::clone(&self.model);
        let mut referrers = Vec::new();
        for link in targets {
            let Some(target) = self.document_in_scope(link.type_id, &link.key).await? else {
                continue;
            };
            if let Some(call) = &model.apis[type_id].fields[field].find {
                referrers.extend(self.find(type_id, call, target.id.clone()).await?);
            } else {
                let keys = self
                    .groups_of(type_id, field, link.type_id, &target)
                    .await?;
                referrers.extend(
                    self.documents_in_scope(type_id, &Vec::from_iter(&keys))
                        .await?,
                );
            }
        }
        Ok(referrers)
    }

    /// The tenant's records that these keys refer to, in the order of their keys.
    pub async fn resolve(
        &mut self,
        target_types: &[ResourceTypeId],
        keys: Vec<Key>,
    ) -> Result<Vec<RecordRef>, Error> {
        let lists = self.resolve_lists(target_types, vec![keys]).await?;
        Ok(lists
            .into_iter()
            .flatten()
            .map(|labelled| labelled.link)
            .collect())
    }

    /// Like `resolve`, for many lists at once and with labels.
    pub async fn resolve_lists(
        &mut self,
        target_types: &[ResourceTypeId],
        lists: Vec<Vec<Key>>,
    ) -> Result<Vec<Vec<LabelledRef>>, Error> {
        let mut resolved = HashMap::new();
        for &type_id in target_types {
            let unresolved: Vec<&Key> = lists
                .iter()
                .flatten()
                .filter(|key| !resolved.contains_key(*key))
                .collect();
            for target in self.documents_in_scope(type_id, &unresolved).await? {
                if !self.is_shadowed(target_types, type_id, &target.key).await? {
                    resolved.insert(target.key.clone(), self.link_to(type_id, &target));
                }
            }
        }

        let to_links = |mut keys: Vec<Key>| {
            keys.sort();
            keys.dedup();
            keys.iter()
                .filter_map(|key| resolved.get(key).cloned())
                .collect()
        };
        Ok(lists.into_iter().map(to_links).collect())
    }

    /// Whether a record of an earlier type has the same key. A link holds only a key, so it means
    /// the first of the field's types that has it.
    pub async fn is_shadowed(
        &mut self,
        target_types: &[ResourceTypeId],
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<bool, Error> {
        for &earlier in target_types.iter().take_while(|other| **other != type_id) {
            if self.document(earlier, key).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn link_to(&self, type_id: ResourceTypeId, target: &Document) -> LabelledRef {
        let key = target.key.clone();
        let label = self.model.layouts[type_id]
            .label
            .and_then(|field| self.model.apis[type_id].value(field, &target.node));
        LabelledRef {
            link: RecordRef { type_id, key },
            label: label.map(|label| label.text().into_owned()),
            is_primary_group: false,
        }
    }

    /// The keys of those candidates that name the group among their groups.
    async fn members_among(
        &mut self,
        group_type: ResourceTypeId,
        field: FieldId,
        group: &Key,
        candidates: &[RecordRef],
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let member_types = model.layouts[group_type].fields[field].linked_types();
        let mut keys = Vec::new();

        for RecordRef { type_id, key } in candidates {
            if !member_types.contains(type_id) {
                continue;
            }
            let Some(member) = self.document_in_scope(*type_id, key).await? else {
                continue;
            };
            let groups = self.groups_of(group_type, field, *type_id, &member).await?;
            if groups.contains(group) {
                keys.push(key.clone());
            }
        }
        Ok(keys)
    }

    /// The keys of the groups whose field links to the member.
    async fn groups_of(
        &mut self,
        group_type: ResourceTypeId,
        field: FieldId,
        member_type: ResourceTypeId,
        member: &Document,
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let keys = match &model.apis[group_type].fields[field].location {
            FieldLocation::Members(list) => keys_in(list, &member.node)?,
            FieldLocation::Calls(calls) if let Some(call) = &calls.of_member => {
                self.keys_from_call(call, Subject::Member, member_type, member)
                    .await?
            }
            _ => {
                let index = self.groups_by_member(group_type, field).await?;
                index.get(&member.key).cloned().unwrap_or_default()
            }
        };

        let member_types = model.layouts[group_type].fields[field].linked_types();
        if keys.is_empty()
            || self
                .is_shadowed(member_types, member_type, &member.key)
                .await?
        {
            return Ok(Vec::new());
        }
        Ok(keys)
    }

    /// The keys in the group itself, or those that its `list` call returns.
    async fn keys_listed_by_group(
        &mut self,
        type_id: ResourceTypeId,
        location: &FieldLocation,
        group: &Document,
        node: &Node,
    ) -> Result<Vec<Key>, Error> {
        match location {
            FieldLocation::Value(path) => Ok(path.value(node).iter().map(to_key).collect()),
            FieldLocation::Keys(list) => keys_in(list, node),
            FieldLocation::Calls(calls) if let Some(call) = &calls.list => {
                self.keys_from_call(call, Subject::Record, type_id, group)
                    .await
            }
            _ => Ok(Vec::new()),
        }
    }

    /// The keys that a call returns about the record.
    async fn keys_from_call(
        &mut self,
        call: &Call,
        subject: Subject,
        type_id: ResourceTypeId,
        record: &Document,
    ) -> Result<Vec<Key>, Error> {
        let mut values = Values::default();
        self.model
            .add_subject(&mut values, call, subject, type_id, record)?;
        let error = match self.all_pages(call, &values).await {
            Ok(items) => return keys_of_items(&call.select, &items),
            Err(error) if error.kind == ErrorKind::NotFound => error,
            Err(error) => return Err(error),
        };

        // "Not found" counts as "no links" only if the record has really gone.
        self.cache.invalidate(type_id, &record.key);
        match self.document(type_id, &record.key).await? {
            None => Ok(Vec::new()),
            Some(_) => {
                Err(ErrorKind::InvalidResponse.with_cause(format!("{error}; see `is: empty`")))
            }
        }
    }

    /// Reads every group, to learn the groups of each member.
    async fn groups_by_member(
        &mut self,
        group_type: ResourceTypeId,
        field: FieldId,
    ) -> Result<Arc<LinkIndex>, Error> {
        if let Some(index) = self.cache[group_type].groups_by_member.get(&field) {
            return Ok(Arc::clone(index));
        }

        let model = Arc::clone(&self.model);
        let location = &model.apis[group_type].fields[field].location;
        let mut index = LinkIndex::new();
        for group in self.list_all_in_scope(group_type).await? {
            let node = self.with_details(group_type, &group).await?;
            for member in self
                .keys_listed_by_group(group_type, location, &group, &node)
                .await?
            {
                index.entry(member).or_default().push(group.key.clone());
            }
        }

        let index = Arc::new(index);
        self.cache[group_type]
            .groups_by_member
            .insert(field, Arc::clone(&index));
        Ok(index)
    }

    /// Reads every possible member, to learn the members of each group.
    async fn members_by_group(
        &mut self,
        group_type: ResourceTypeId,
        field: FieldId,
    ) -> Result<Arc<LinkIndex>, Error> {
        if let Some(index) = self.cache[group_type].members_by_group.get(&field) {
            return Ok(Arc::clone(index));
        }

        let model = Arc::clone(&self.model);
        let mut index = LinkIndex::new();
        for &member_type in model.layouts[group_type].fields[field].linked_types() {
            for member in self.list_all_in_scope(member_type).await? {
                for group in self
                    .groups_of(group_type, field, member_type, &member)
                    .await?
                {
                    index.entry(group).or_default().push(member.key.clone());
                }
            }
        }

        let index = Arc::new(index);
        self.cache[group_type]
            .members_by_group
            .insert(field, Arc::clone(&index));
        Ok(index)
    }
}

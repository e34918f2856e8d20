//! Reads members and managers, wherever the API holds them. A key that leads to none of the tenant's records is not
//! shown, and so is never removed either.

use std::collections::HashMap;
use std::sync::Arc;

use super::HttpSession;
use super::fetch::{Document, Index, garbled};
use super::request::Values;
use crate::backend::{Error, ErrorKind};
use crate::record::document::{ListPath, Node};
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{FieldId, Key, LabelledRef, RecordRef, ResourceTypeId, Scalar, Shape};

pub fn as_key(value: &Scalar) -> Key {
    Key(value.text().into_owned())
}

/// A list that cannot be read must not pass for an empty one.
fn keys_among(list: &ListPath, items: &[Node]) -> Result<Vec<Key>, Error> {
    let keys: Option<Vec<Key>> = items
        .iter()
        .map(|item| list.value.value(item).as_ref().map(as_key))
        .collect();
    keys.ok_or_else(|| {
        garbled(
            "a read of members",
            "the mapping's path must lead to keys, as `members[*].id` may",
        )
    })
}

fn keys_in(list: &ListPath, node: &Node) -> Result<Vec<Key>, Error> {
    keys_among(list, &list.items.items(node).unwrap_or_default())
}

impl HttpSession {
    /// The keys in a record's field of links or backlinks. With `among`, others may be left out.
    pub(super) async fn linked_keys(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        document: &Document,
        node: &Node,
        among: Option<&[RecordRef]>,
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let layout = &model.layouts[type_id].fields[field];
        if let Shape::Backlinks {
            type_id: container,
            field,
        } = layout.shape
        {
            return self.groups_of(container, field, type_id, document).await;
        }
        let (home, mut keys) = (&model.apis[type_id].fields[field].location, Vec::new());
        let asks_members = match home {
            FieldLocation::Calls(calls) => {
                calls.of_member.is_some()
                    && (calls.list.is_none() || among.is_some_and(|links| links.len() <= 2))
            }
            other => matches!(other, FieldLocation::Members(_)),
        };
        match among {
            Some(links) if asks_members => {
                for link in links
                    .iter()
                    .filter(|link| layout.linked_types().contains(&link.type_id))
                {
                    let Some(member) = self.document(link.type_id, &link.key).await? else {
                        continue;
                    };
                    if self
                        .groups_of(type_id, field, link.type_id, &member)
                        .await?
                        .contains(&document.key)
                    {
                        keys.push(link.key.clone());
                    }
                }
            }
            None if asks_members => {
                keys = self
                    .member_index(type_id, field)
                    .await?
                    .get(&document.key)
                    .cloned()
                    .unwrap_or_default()
            }
            _ => keys = self.listed_keys(type_id, home, document, node).await?,
        }
        keys.retain(|key| among.is_none_or(|links| links.iter().any(|link| link.key == *key)));
        Ok(keys)
    }

    /// The keys that a record, or its own call, lists.
    async fn listed_keys(
        &mut self,
        type_id: ResourceTypeId,
        home: &FieldLocation,
        document: &Document,
        node: &Node,
    ) -> Result<Vec<Key>, Error> {
        match home {
            FieldLocation::Value(path) => Ok(path.value(node).iter().map(as_key).collect()),
            FieldLocation::Keys(list) => keys_in(list, node),
            FieldLocation::Calls(calls) if let Some(list) = &calls.list => {
                self.keys_from(list, "id", type_id, document).await
            }
            _ => Ok(Vec::new()),
        }
    }

    async fn keys_from(
        &mut self,
        call: &Call,
        placeholder: &str,
        type_id: ResourceTypeId,
        of: &Document,
    ) -> Result<Vec<Key>, Error> {
        match self
            .all_pages(call, &Values::default().with(placeholder, of.id.clone()))
            .await
        {
            Err(error) if error.kind == ErrorKind::NotFound => {
                self.forget(type_id, &of.key);
                let is_gone = self.any_document(type_id, &of.key).await?.is_none();
                if is_gone {
                    Ok(Vec::new())
                } else {
                    Err(ErrorKind::InvalidResponse.with_cause(format!("{error}; see `is: empty`")))
                }
            }
            items => keys_among(&call.select, &items?),
        }
    }

    /// The keys that a member, or its own call, lists. `None` if only the groups know.
    async fn claimed_groups(
        &mut self,
        home: &FieldLocation,
        type_id: ResourceTypeId,
        member: &Document,
    ) -> Result<Option<Vec<Key>>, Error> {
        match home {
            FieldLocation::Members(list) => keys_in(list, &member.node).map(Some),
            FieldLocation::Calls(calls) if let Some(call) = &calls.of_member => self
                .keys_from(call, "member", type_id, member)
                .await
                .map(Some),
            _ => Ok(None),
        }
    }

    /// The keys of the records of `kind` whose field links to the member.
    pub(super) async fn groups_of(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        member_kind: ResourceTypeId,
        member: &Document,
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let keys = match self
            .claimed_groups(
                &model.apis[type_id].fields[field].location,
                member_kind,
                member,
            )
            .await?
        {
            Some(keys) => keys,
            None => self
                .holder_index(type_id, field)
                .await?
                .get(&member.key)
                .cloned()
                .unwrap_or_default(),
        };
        let is_meant = keys.is_empty()
            || self
                .is_meant(
                    model.layouts[type_id].fields[field].linked_types(),
                    member_kind,
                    &member.key,
                )
                .await?;
        Ok(if is_meant { keys } else { Vec::new() })
    }

    /// A key that several of a field's kinds have means the first.
    pub(super) async fn is_meant(
        &mut self,
        type_ids: &[ResourceTypeId],
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<bool, Error> {
        for &earlier in type_ids.iter().take_while(|earlier| **earlier != type_id) {
            if self.any_document(earlier, key).await?.is_some() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// For each key that the field holds, the records that hold it.
    async fn holder_index(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
    ) -> Result<Index, Error> {
        if let Some(index) = self.shelves[type_id].holders.get(&field) {
            return Ok(Arc::clone(index));
        }
        let (model, mut index) = (Arc::clone(&self.model), HashMap::<Key, Vec<Key>>::new());
        for holder in self.listing(type_id).await?.iter() {
            let node = self.detailed(type_id, holder).await?;
            for key in self
                .listed_keys(
                    type_id,
                    &model.apis[type_id].fields[field].location,
                    holder,
                    &node,
                )
                .await?
            {
                index.entry(key).or_default().push(holder.key.clone());
            }
        }
        Ok(Arc::clone(
            self.shelves[type_id]
                .holders
                .entry(field)
                .or_insert(Arc::new(index)),
        ))
    }

    /// For each record, the members that say they are in its field.
    async fn member_index(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
    ) -> Result<Index, Error> {
        if let Some(index) = self.shelves[type_id].members.get(&field) {
            return Ok(Arc::clone(index));
        }
        let (model, mut index) = (Arc::clone(&self.model), HashMap::<Key, Vec<Key>>::new());
        for &member_kind in model.layouts[type_id].fields[field].linked_types() {
            for member in self.listing(member_kind).await?.iter() {
                for key in self.groups_of(type_id, field, member_kind, member).await? {
                    index.entry(key).or_default().push(member.key.clone());
                }
            }
        }
        Ok(Arc::clone(
            self.shelves[type_id]
                .members
                .entry(field)
                .or_insert(Arc::new(index)),
        ))
    }

    /// The records whose field links to one of these.
    pub(super) async fn holders_of(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        links: &[RecordRef],
    ) -> Result<Vec<Arc<Document>>, Error> {
        let (model, mut found) = (Arc::clone(&self.model), Vec::new());
        for link in links {
            let Some(target) = self.document(link.type_id, &link.key).await? else {
                continue;
            };
            found.extend(match &model.apis[type_id].fields[field].find {
                Some(find) => self.look_up(type_id, find, target.id.clone()).await?,
                None => {
                    let keys = self
                        .groups_of(type_id, field, link.type_id, &target)
                        .await?;
                    self.by_keys(type_id, &Vec::from_iter(&keys)).await?
                }
            });
        }
        Ok(found)
    }

    /// Each list of keys as links to the first of the kinds that has them.
    pub(super) async fn resolve(
        &mut self,
        type_ids: &[ResourceTypeId],
        lists: Vec<Vec<Key>>,
    ) -> Result<Vec<Vec<LabelledRef>>, Error> {
        let (model, mut known) = (Arc::clone(&self.model), HashMap::new());
        for &type_id in type_ids {
            let open: Vec<&Key> = lists
                .iter()
                .flatten()
                .filter(|key| !known.contains_key(*key))
                .collect();
            for target in self.by_keys(type_id, &open).await? {
                let label = model.layouts[type_id]
                    .label
                    .and_then(|label| model.apis[type_id].value(label, &target.node));
                let linked = LabelledRef {
                    link: RecordRef {
                        type_id,
                        key: target.key.clone(),
                    },
                    label: label.map(|it| it.text().into_owned()),
                };
                if self.is_meant(type_ids, type_id, &target.key).await? {
                    known.insert(target.key.clone(), linked);
                }
            }
        }
        let links = |mut keys: Vec<Key>| {
            keys.sort();
            keys.dedup();
            keys.iter()
                .filter_map(|key| known.get(key).cloned())
                .collect()
        };
        Ok(lists.into_iter().map(links).collect())
    }
}

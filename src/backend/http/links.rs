//! Reads members and managers, wherever the API holds them. A key that leads to none of the tenant's records is not
//! shown, and so is never removed either.

use std::collections::HashMap;
use std::sync::Arc;

use super::HttpSession;
use super::fetch::{Document, Index, garbled};
use super::request::Values;
use crate::backend::{Error, Fault};
use crate::record::document::{ListPath, Node};
use crate::record::source::http::{Call, Home};
use crate::record::{FieldId, Key, Kind, Link, Linked, Scalar, Shape};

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
        kind: Kind,
        field: FieldId,
        document: &Document,
        node: &Node,
        among: Option<&[Link]>,
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let layout = &model.layouts[kind].fields[field];
        if let Shape::Backlinks {
            kind: container,
            field,
        } = layout.shape
        {
            return self.groups_of(container, field, kind, document).await;
        }
        let (home, mut keys) = (&model.apis[kind].fields[field].home, Vec::new());
        let asks_members = match home {
            Home::Calls(calls) => {
                calls.of_member.is_some()
                    && (calls.list.is_none() || among.is_some_and(|links| links.len() <= 2))
            }
            other => matches!(other, Home::Members(_)),
        };
        match among {
            Some(links) if asks_members => {
                for link in links
                    .iter()
                    .filter(|link| layout.linked_kinds().contains(&link.kind))
                {
                    let Some(member) = self.document(link.kind, &link.key).await? else {
                        continue;
                    };
                    if self
                        .groups_of(kind, field, link.kind, &member)
                        .await?
                        .contains(&document.key)
                    {
                        keys.push(link.key.clone());
                    }
                }
            }
            None if asks_members => {
                keys = self
                    .member_index(kind, field)
                    .await?
                    .get(&document.key)
                    .cloned()
                    .unwrap_or_default()
            }
            _ => keys = self.listed_keys(kind, home, document, node).await?,
        }
        keys.retain(|key| among.is_none_or(|links| links.iter().any(|link| link.key == *key)));
        Ok(keys)
    }

    /// The keys that a record, or its own call, lists.
    async fn listed_keys(
        &mut self,
        kind: Kind,
        home: &Home,
        document: &Document,
        node: &Node,
    ) -> Result<Vec<Key>, Error> {
        match home {
            Home::Value(path) => Ok(path.value(node).iter().map(as_key).collect()),
            Home::Keys(list) => keys_in(list, node),
            Home::Calls(calls) if let Some(list) = &calls.list => {
                self.keys_from(list, "id", kind, document).await
            }
            _ => Ok(Vec::new()),
        }
    }

    async fn keys_from(
        &mut self,
        call: &Call,
        placeholder: &str,
        kind: Kind,
        of: &Document,
    ) -> Result<Vec<Key>, Error> {
        match self
            .all_pages(call, &Values::default().with(placeholder, of.id.clone()))
            .await
        {
            Err(error) if error.fault == Fault::NotFound => {
                self.forget(kind, &of.key);
                let is_gone = self.any_document(kind, &of.key).await?.is_none();
                if is_gone {
                    Ok(Vec::new())
                } else {
                    Err(Fault::Garbled.because(format!("{error}; see `is: empty`")))
                }
            }
            items => keys_among(&call.select, &items?),
        }
    }

    /// The keys that a member, or its own call, lists. `None` if only the groups know.
    async fn claimed_groups(
        &mut self,
        home: &Home,
        kind: Kind,
        member: &Document,
    ) -> Result<Option<Vec<Key>>, Error> {
        match home {
            Home::Members(list) => keys_in(list, &member.node).map(Some),
            Home::Calls(calls) if let Some(call) = &calls.of_member => {
                self.keys_from(call, "member", kind, member).await.map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The keys of the records of `kind` whose field links to the member.
    pub(super) async fn groups_of(
        &mut self,
        kind: Kind,
        field: FieldId,
        member_kind: Kind,
        member: &Document,
    ) -> Result<Vec<Key>, Error> {
        let model = Arc::clone(&self.model);
        let keys = match self
            .claimed_groups(&model.apis[kind].fields[field].home, member_kind, member)
            .await?
        {
            Some(keys) => keys,
            None => self
                .holder_index(kind, field)
                .await?
                .get(&member.key)
                .cloned()
                .unwrap_or_default(),
        };
        let is_meant = keys.is_empty()
            || self
                .is_meant(
                    model.layouts[kind].fields[field].linked_kinds(),
                    member_kind,
                    &member.key,
                )
                .await?;
        Ok(if is_meant { keys } else { Vec::new() })
    }

    /// A key that several of a field's kinds have means the first.
    pub(super) async fn is_meant(
        &mut self,
        kinds: &[Kind],
        kind: Kind,
        key: &Key,
    ) -> Result<bool, Error> {
        for &earlier in kinds.iter().take_while(|earlier| **earlier != kind) {
            if self.any_document(earlier, key).await?.is_some() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// For each key that the field holds, the records that hold it.
    async fn holder_index(&mut self, kind: Kind, field: FieldId) -> Result<Index, Error> {
        if let Some(index) = self.shelves[kind].holders.get(&field) {
            return Ok(Arc::clone(index));
        }
        let (model, mut index) = (Arc::clone(&self.model), HashMap::<Key, Vec<Key>>::new());
        for holder in self.listing(kind).await?.iter() {
            let node = self.detailed(kind, holder).await?;
            for key in self
                .listed_keys(kind, &model.apis[kind].fields[field].home, holder, &node)
                .await?
            {
                index.entry(key).or_default().push(holder.key.clone());
            }
        }
        Ok(Arc::clone(
            self.shelves[kind]
                .holders
                .entry(field)
                .or_insert(Arc::new(index)),
        ))
    }

    /// For each record, the members that say they are in its field.
    async fn member_index(&mut self, kind: Kind, field: FieldId) -> Result<Index, Error> {
        if let Some(index) = self.shelves[kind].members.get(&field) {
            return Ok(Arc::clone(index));
        }
        let (model, mut index) = (Arc::clone(&self.model), HashMap::<Key, Vec<Key>>::new());
        for &member_kind in model.layouts[kind].fields[field].linked_kinds() {
            for member in self.listing(member_kind).await?.iter() {
                for key in self.groups_of(kind, field, member_kind, member).await? {
                    index.entry(key).or_default().push(member.key.clone());
                }
            }
        }
        Ok(Arc::clone(
            self.shelves[kind]
                .members
                .entry(field)
                .or_insert(Arc::new(index)),
        ))
    }

    /// The records whose field links to one of these.
    pub(super) async fn holders_of(
        &mut self,
        kind: Kind,
        field: FieldId,
        links: &[Link],
    ) -> Result<Vec<Arc<Document>>, Error> {
        let (model, mut found) = (Arc::clone(&self.model), Vec::new());
        for link in links {
            let Some(target) = self.document(link.kind, &link.key).await? else {
                continue;
            };
            found.extend(match &model.apis[kind].fields[field].find {
                Some(find) => self.look_up(kind, find, target.id.clone()).await?,
                None => {
                    let keys = self.groups_of(kind, field, link.kind, &target).await?;
                    self.by_keys(kind, &Vec::from_iter(&keys)).await?
                }
            });
        }
        Ok(found)
    }

    /// Each list of keys as links to the first of the kinds that has them.
    pub(super) async fn resolve(
        &mut self,
        kinds: &[Kind],
        lists: Vec<Vec<Key>>,
    ) -> Result<Vec<Vec<Linked>>, Error> {
        let (model, mut known) = (Arc::clone(&self.model), HashMap::new());
        for &kind in kinds {
            let open: Vec<&Key> = lists
                .iter()
                .flatten()
                .filter(|key| !known.contains_key(*key))
                .collect();
            for target in self.by_keys(kind, &open).await? {
                let label = model.layouts[kind]
                    .label
                    .and_then(|label| model.apis[kind].value(label, &target.node));
                let linked = Linked {
                    link: Link {
                        kind,
                        key: target.key.clone(),
                    },
                    label: label.map(|it| it.text().into_owned()),
                };
                if self.is_meant(kinds, kind, &target.key).await? {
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

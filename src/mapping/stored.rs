//! `unmapped: keep`: what the client sent, where the backend shows something else.
//!
//! Each kept attribute is stored with what the backend showed for it at the time. Whatever part the backend has
//! changed since then, the backend wins.

use std::collections::{BTreeSet, HashSet};

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::pairing::pair;
use super::{Binding, ResourceMapping};
use crate::scim::input::Reader;
use crate::scim::schema::Mutability;
use crate::scim::sort::Comparable;
use crate::scim::{Attribute, Json, Object, Value, render};

/// By attribute name, so that it outlives changes to the mapping. This is a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredAttributes(IndexMap<String, Entry>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    sent: Json,
    backend: Json,
}

/// What a kept attribute can be found by.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct IndexEntry {
    pub attribute: String,
    /// A digest of one value. Empty for the term that every kept attribute has.
    pub value: String,
}

impl StoredAttributes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl ResourceMapping {
    /// Whether the state store may hold this attribute.
    pub(super) fn keeps(&self, index: usize) -> bool {
        let attribute = &self.attributes()[index];
        let is_computed = matches!(self.bindings[index], Some(Binding::Simple(rule)) if self.rules[rule].field.is_none());
        self.unmapped == super::Unmapped::Keep
            && !attribute.is_secret()
            && attribute.mutability != Mutability::ReadOnly
            && !is_computed
            && !matches!(self.bindings[index], Some(Binding::Links { .. }))
    }

    /// What to keep after a write: `wanted` is the resource as the client left it, and `backend` as it reads back.
    pub fn attributes_to_store(
        &self,
        earlier: &StoredAttributes,
        changed: &BTreeSet<usize>,
        wanted: &Object,
        backend: &Object,
    ) -> StoredAttributes {
        let mut kept = earlier.clone();
        let (seated, read_back) = (self.seated(wanted), self.seated(backend));
        for (index, attribute) in self
            .attributes()
            .iter()
            .enumerate()
            .filter(|(index, _)| self.keeps(*index))
        {
            if !changed.contains(&index) && earlier.is_empty() {
                continue;
            }
            let name = self.resource_type.name_of(index, None);
            let matters = changed.contains(&index) || earlier.0.contains_key(&name);
            let mut sent = wanted.get(index).cloned();
            self.defer_to_backend(index, &mut sent, backend.get(index));
            let as_labelled = self.adds_only_primary(index, wanted.get(index), seated.get(index));
            let held_as_sent = same_elements(sent.as_ref(), backend.get(index))
                || as_labelled && same_elements(seated.get(index), read_back.get(index));
            if matters && !held_as_sent {
                let json = |value: Option<&Value>| {
                    value.map_or(Json::Null, |value| render::to_json(attribute, value))
                };
                kept.0.insert(
                    name,
                    Entry {
                        sent: json(sent.as_ref()),
                        backend: json(backend.get(index)),
                    },
                );
            } else {
                kept.0.shift_remove(&name);
            }
        }
        kept
    }

    /// A primary slot marks its element although the client did not, which loses nothing.
    fn adds_only_primary(
        &self,
        index: usize,
        sent: Option<&Value>,
        seated: Option<&Value>,
    ) -> bool {
        let primary = self.attributes()[index].primary_sub();
        let unmarked = |value: &Value| {
            let mut element = value.as_object()?.clone();
            element.take(primary?);
            element.into_value()
        };
        let (sent, seated) = (
            sent.map_or(&[][..], Value::elements),
            seated.map_or(&[][..], Value::elements),
        );
        let acceptable: HashSet<Value> = seated
            .iter()
            .cloned()
            .chain(seated.iter().filter_map(unmarked))
            .collect();
        sent.iter().all(|element| acceptable.contains(element))
    }

    /// Secret sub-attributes are never kept, and computed ones always show what they compute to.
    fn defer_to_backend(&self, index: usize, sent: &mut Option<Value>, backend: Option<&Value>) {
        let attribute = &self.attributes()[index];
        let is_computed = |sub: usize| match &self.bindings[index] {
            Some(Binding::Slots(slots)) if !attribute.multi_valued => slots
                .iter()
                .flat_map(|slot| &slot.rules)
                .any(|(own, rule)| *own == sub && self.rules[*rule].field.is_none()),
            _ => false,
        };
        let elements = match sent {
            Some(Value::List(elements)) => elements.as_mut_slice(),
            single => single.as_mut_slice(),
        };
        for element in elements {
            let Value::Complex(parts) = element else {
                continue;
            };
            for (sub, _) in attribute
                .sub_attributes
                .iter()
                .enumerate()
                .filter(|(sub, own)| own.is_secret() || is_computed(*sub))
            {
                parts.set(sub, backend.and_then(|backend| backend.sub(sub)).cloned());
            }
        }
    }

    /// Lays the kept data over what the backend shows.
    pub fn overlay(&self, kept: &StoredAttributes, resource: &mut Object) {
        for (index, sent, then) in self.entries(kept) {
            let now = resource.take(index);
            resource.set(
                index,
                merge(&self.attributes()[index], sent, then.as_ref(), now),
            );
        }
    }

    pub fn index_entries(&self, kept: &StoredAttributes) -> BTreeSet<IndexEntry> {
        let mut terms = BTreeSet::new();
        for (index, sent, _) in self.entries(kept) {
            terms.insert(self.term(index, None));
            for element in sent.iter().flat_map(Value::elements) {
                match element {
                    Value::Complex(parts) => {
                        let values = parts.iter().flat_map(|(sub, value)| {
                            value.elements().iter().map(move |value| (Some(sub), value))
                        });
                        terms.extend(values.map(|value| self.term(index, Some(value))));
                    }
                    simple => drop(terms.insert(self.term(index, Some((None, simple))))),
                }
            }
        }
        terms
    }

    /// The term of resources that have this attribute kept at all or, if one is given, with this value.
    pub(super) fn term(&self, index: usize, value: Option<(Option<usize>, &Value)>) -> IndexEntry {
        let attribute = &self.attributes()[index];
        let digest = value.map(|(sub, value)| {
            let leaf = sub.map_or(attribute, |sub| &attribute.sub_attributes[sub]);
            // Always folded, so that terms stay good if `caseExact` changes.
            let text = match Comparable::of(leaf, value) {
                Comparable::Time(time) => time.to_string(),
                _ => crate::text::fold(&super::codec::as_scalar(value).text()).into_owned(),
            };
            format!(
                "{:032x}",
                xxhash_rust::xxh3::xxh3_128(
                    format!("{}={text}", leaf.name.to_ascii_lowercase()).as_bytes()
                )
            )
        });
        IndexEntry {
            attribute: self.resource_type.name_of(index, None),
            value: digest.unwrap_or_default(),
        }
    }

    /// Entries that the schema no longer has a place for are passed over, and stay stored.
    fn entries<'a>(
        &'a self,
        kept: &'a StoredAttributes,
    ) -> impl Iterator<Item = (usize, Option<Value>, Option<Value>)> + 'a {
        kept.0.iter().filter_map(|(name, entry)| {
            let index = self
                .resource_type
                .position(name)
                .filter(|index| self.keeps(*index))?;
            let read = |json| {
                Reader {
                    name,
                    unknown: &mut Vec::new(),
                }
                .value(&self.attributes()[index], json)
                .ok()
            };
            Some((index, read(&entry.sent)?, read(&entry.backend).flatten()))
        })
    }
}

fn same_elements(a: Option<&Value>, b: Option<&Value>) -> bool {
    let (a, b) = (
        a.map_or(&[][..], Value::elements),
        b.map_or(&[][..], Value::elements),
    );
    a == b || a.len() == b.len() && a.iter().collect::<HashSet<_>>() == b.iter().collect()
}

/// A three-way merge: `sent`, but for whatever the backend has changed between `then` and `now`.
fn merge(
    attribute: &Attribute,
    sent: Option<Value>,
    then: Option<&Value>,
    now: Option<Value>,
) -> Option<Value> {
    if same_elements(then, now.as_ref()) {
        return sent;
    }
    if attribute.multi_valued {
        let elements = |value: Option<Value>| value.map(Value::into_elements).unwrap_or_default();
        return Value::list(merge_elements(
            attribute,
            elements(sent),
            then.map_or(&[], Value::elements),
            &elements(now),
        ));
    }
    if attribute.is_complex() {
        merge_parts(attribute, sent.as_ref(), then, now.as_ref())
    } else {
        now
    }
}

fn merge_parts(
    attribute: &Attribute,
    sent: Option<&Value>,
    then: Option<&Value>,
    now: Option<&Value>,
) -> Option<Value> {
    let parts = (0..attribute.sub_attributes.len()).filter_map(|sub| {
        let [sent, then, now] =
            [sent, then, now].map(|value| value.and_then(|value| value.sub(sub)));
        Some((sub, if then == now { sent } else { now }?.clone()))
    });
    parts.collect::<Object>().into_value()
}

fn merge_elements(
    attribute: &Attribute,
    sent: Vec<Value>,
    then: &[Value],
    now: &[Value],
) -> Vec<Value> {
    let (then, now) = (Vec::from_iter(then), Vec::from_iter(now));
    let (origins, successors) = (
        pair(attribute, &then, &Vec::from_iter(&sent)),
        pair(attribute, &then, &now),
    );
    let mut shown: Vec<Option<Value>> = sent.into_iter().map(Some).collect();
    let mut accounted_for = HashSet::new();
    for ((then, origin), successor) in then.into_iter().zip(origins).zip(successors) {
        let successor_element = successor.map(|at| now[at]);
        let is_unchanged = successor_element == Some(then);
        if is_unchanged || origin.is_some() {
            accounted_for.extend(successor);
        }
        let Some(origin) = origin.filter(|_| !is_unchanged) else {
            continue;
        };
        shown[origin] = match successor_element {
            Some(now) if attribute.is_complex() => {
                merge_parts(attribute, shown[origin].as_ref(), Some(then), Some(now))
            }
            now => now.cloned(),
        };
    }
    let appeared = (0..now.len())
        .filter(|at| !accounted_for.contains(at))
        .map(|at| now[at].clone());
    shown
        .into_iter()
        .flatten()
        .chain(appeared)
        .collect::<IndexSet<Value>>()
        .into_iter()
        .collect()
}

//! `unmapped: keep`: the state store holds what the client sent, wherever the backend shows
//! something else.
//!
//! Each attribute is stored together with what the backend showed for it at the time. If the
//! backend has changed some part of it since then, the backend's value wins for that part.

mod index;
mod merge;

use std::collections::{BTreeSet, HashSet};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

pub use index::IndexEntry;
pub(super) use index::IndexedValue;

use super::{Binding, ResourceMapping, Unmapped};
use crate::scim::input::Reader;
use crate::scim::schema::Mutability;
use crate::scim::{Common, Json, Object, Value, render};
pub(super) use merge::merge;
use merge::{elements_of, same_elements};

/// The stored attributes of one resource. They are keyed by name, so that they survive changes to
/// the mapping. This is a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredAttributes(IndexMap<String, Entry>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    /// What the client sent.
    sent: Json,
    /// What the backend showed right after that write.
    backend: Json,
}

const ACTIVE: &str = "active";

/// The entry for `active` after a client has removed it from a disabled account. It is stored
/// whatever `unmapped` says.
const REMOVED_WHILE_DISABLED: Entry = Entry {
    sent: Json::Null,
    backend: Json::Bool(false),
};

/// An [`Entry`], parsed against the current schema.
struct ParsedEntry {
    index: usize,
    sent: Option<Value>,
    backend: Option<Value>,
}

impl StoredAttributes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl ResourceMapping {
    /// Whether the state store holds the attribute, and the backend has no place for it.
    pub fn is_only_kept(&self, index: usize) -> bool {
        self.bindings[index].is_none() && self.keeps(index)
    }

    /// Whether the state store may hold this attribute.
    pub(super) fn keeps(&self, index: usize) -> bool {
        if self.unmapped != Unmapped::Keep {
            return false;
        }

        let attribute = &self.attributes()[index];
        if attribute.is_secret() || attribute.mutability == Mutability::ReadOnly {
            return false;
        }
        match &self.bindings[index] {
            // Without a field, the attribute is computed.
            Some(Binding::Simple(rule)) => self.rules[*rule].field.is_some(),
            Some(Binding::Links { .. }) => false,
            _ => true,
        }
    }

    /// What to store after a write. `wanted` is the resource as the client left it, and `backend`
    /// is the resource as it reads back.
    pub fn attributes_to_store(
        &self,
        earlier: &StoredAttributes,
        changed: &BTreeSet<usize>,
        wanted: &Object,
        backend: &Object,
    ) -> StoredAttributes {
        let wanted_in_slots = self.with_slots_assigned(wanted);
        let backend_in_slots = self.with_slots_assigned(backend);

        let mut stored = earlier.clone();
        for (index, attribute) in self.attributes().iter().enumerate() {
            let is_changed = changed.contains(&index);
            if !self.keeps(index) || (!is_changed && earlier.is_empty()) {
                continue;
            }
            let name = self.resource_type.name_of(index, None);
            if !is_changed && !earlier.0.contains_key(&name) {
                continue;
            }

            let shown = backend.get(index);
            let sent = self.storable_value(index, wanted.get(index), shown);
            let in_slots = wanted_in_slots.get(index);
            let reads_back_as_sent = same_elements(sent.as_ref(), shown)
                || (self.slots_add_only_primary(index, wanted.get(index), in_slots)
                    && same_elements(in_slots, backend_in_slots.get(index)));
            if reads_back_as_sent {
                stored.0.shift_remove(&name);
                continue;
            }

            let to_json = |value: Option<&Value>| match value {
                Some(value) => render::to_json(attribute, value),
                None => Json::Null,
            };
            let entry = Entry {
                sent: to_json(sent.as_ref()),
                backend: to_json(shown),
            };
            stored.0.insert(name, entry);
        }
        stored
    }

    /// Whether assigning the elements to slots changed nothing but `primary`. The primary slot
    /// marks its element even if the client did not, and that loses no data.
    fn slots_add_only_primary(
        &self,
        index: usize,
        sent: Option<&Value>,
        in_slots: Option<&Value>,
    ) -> bool {
        let primary = self.attributes()[index].primary_sub();
        let without_primary = |element: &Value| {
            let mut parts = element.as_object()?.clone();
            parts.take(primary?);
            parts.into_value()
        };

        let in_slots = elements_of(in_slots);
        let mut acceptable: HashSet<Value> = in_slots.iter().cloned().collect();
        acceptable.extend(in_slots.iter().filter_map(without_primary));
        elements_of(sent)
            .iter()
            .all(|element| acceptable.contains(element))
    }

    /// The value that was sent, but with the backend's values for secret sub-attributes, which are
    /// never stored, and for computed ones, which always show their computed value.
    fn storable_value(
        &self,
        index: usize,
        sent: Option<&Value>,
        backend: Option<&Value>,
    ) -> Option<Value> {
        let mut value = sent?.clone();
        let elements = match &mut value {
            Value::List(elements) => elements.as_mut_slice(),
            single => std::slice::from_mut(single),
        };

        let sub_attributes = &self.attributes()[index].sub_attributes;
        for element in elements {
            let Value::Complex(parts) = element else {
                continue;
            };
            for (sub, sub_attribute) in sub_attributes.iter().enumerate() {
                if sub_attribute.is_secret() || self.is_computed_sub(index, sub) {
                    parts.set(sub, backend.and_then(|backend| backend.sub(sub)).cloned());
                }
            }
        }
        Some(value)
    }

    fn is_computed_sub(&self, index: usize, sub: usize) -> bool {
        match &self.bindings[index] {
            Some(Binding::Slots(slots)) if !self.attributes()[index].multi_valued => slots
                .iter()
                .filter_map(|slot| slot.rule_for(sub))
                .any(|rule| self.rules[rule].field.is_none()),
            _ => false,
        }
    }

    /// Merges the stored attributes into a resource that was read from the backend.
    pub fn overlay(&self, stored: &StoredAttributes, resource: &mut Object) {
        let active_in_backend = self.active(resource);
        for entry in self.parse_entries(stored) {
            let attribute = &self.attributes()[entry.index];
            let current = resource.take(entry.index);
            let merged = merge(attribute, entry.sent, entry.backend.as_ref(), current);
            resource.set(entry.index, merged);
        }
        self.trust_backend_on_active(active_in_backend, resource);
    }

    /// Whether a client has removed `active` from this resource, which is still disabled.
    pub fn hides_active(&self, stored: &StoredAttributes, resource: &Object) -> bool {
        self.is_disabled(resource) && stored.0.get(ACTIVE) == Some(&REMOVED_WHILE_DISABLED)
    }

    /// Records that, or clears it. Returns whether anything changed.
    pub fn set_hides_active(&self, stored: &mut StoredAttributes, hides: bool) -> bool {
        if hides == (stored.0.get(ACTIVE) == Some(&REMOVED_WHILE_DISABLED)) {
            return false;
        }
        if hides {
            stored.0.insert(ACTIVE.to_owned(), REMOVED_WHILE_DISABLED);
        } else {
            stored.0.shift_remove(ACTIVE);
        }
        true
    }

    /// What stays of the stored attributes when `on_delete: disable` hides a resource.
    pub fn only_external_id(&self, stored: &StoredAttributes) -> StoredAttributes {
        let external_id = self.resource_type.name_of(Common::EXTERNAL_ID, None);
        let mut kept = stored.clone();
        kept.0.retain(|name, _| *name == external_id);
        kept
    }

    /// Entries that do not fit the current schema are skipped. They stay in the store.
    fn parse_entries<'a>(
        &'a self,
        stored: &'a StoredAttributes,
    ) -> impl Iterator<Item = ParsedEntry> + 'a {
        stored.0.iter().filter_map(|(name, entry)| {
            let index = self.resource_type.position(name)?;
            if !self.keeps(index) {
                return None;
            }

            let attribute = &self.attributes()[index];
            let parse = |json| {
                let unknown = &mut Vec::new();
                Reader { name, unknown }.value(attribute, json).ok()
            };
            Some(ParsedEntry {
                index,
                sent: parse(&entry.sent)?,
                backend: parse(&entry.backend).flatten(),
            })
        })
    }
}

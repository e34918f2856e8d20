//! The index entries by which the state store finds resources with a stored attribute or value.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_128;

use super::StoredAttributes;
use crate::mapping::ResourceMapping;
use crate::mapping::codec::as_scalar;
use crate::scim::Value;
use crate::scim::sort::{Comparable, as_name};
use crate::text::fold;

/// One key under which a stored attribute can be found. This is a stored format.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct IndexEntry {
    pub attribute: String,
    /// A digest of one value. Every stored attribute also has an entry in which this is empty.
    pub value: String,
}

/// A simple value of an attribute, or of one of its sub-attributes.
#[derive(Clone, Copy)]
pub struct IndexedValue<'a> {
    pub sub: Option<usize>,
    pub value: &'a Value,
}

impl ResourceMapping {
    pub fn index_entries(&self, stored: &StoredAttributes) -> BTreeSet<IndexEntry> {
        let mut entries = BTreeSet::new();
        for entry in self.parse_entries(stored) {
            entries.insert(self.index_entry(entry.index, None));
            for element in entry.sent.iter().flat_map(Value::elements) {
                for value in indexed_values(element) {
                    entries.insert(self.index_entry(entry.index, Some(value)));
                    entries.extend(self.name_entry(entry.index, value));
                }
            }
        }
        entries
    }

    /// The entry of a name's canonical spelling, by which a lookup of any other finds it.
    fn name_entry(
        &self,
        index: usize,
        IndexedValue { sub, value }: IndexedValue<'_>,
    ) -> Option<IndexEntry> {
        let name = as_name(self.attributes()[index].leaf(sub), value)?;
        let value = &Value::from(name.canonical());
        Some(self.index_entry(index, Some(IndexedValue { sub, value })))
    }

    /// The entry of the resources that store this value of the attribute or, with `None`, that
    /// store the attribute at all.
    pub(in crate::mapping) fn index_entry(
        &self,
        index: usize,
        value: Option<IndexedValue<'_>>,
    ) -> IndexEntry {
        let digest = value.map(|value| self.digest(index, value));
        IndexEntry {
            attribute: self.resource_type.name_of(index, None),
            value: digest.unwrap_or_default(),
        }
    }

    fn digest(&self, index: usize, IndexedValue { sub, value }: IndexedValue<'_>) -> String {
        let attribute = &self.attributes()[index];
        let leaf = sub.map_or(attribute, |sub| &attribute.sub_attributes[sub]);

        // Text is always case-folded, so that entries stay valid if `caseExact` changes.
        let text = match Comparable::of(leaf, value) {
            Comparable::Time(time) => time.to_string(),
            _ => fold(&as_scalar(value).text()).into_owned(),
        };
        let input = format!("{}={text}", leaf.name.to_ascii_lowercase());
        format!("{:032x}", xxh3_128(input.as_bytes()))
    }
}

fn indexed_values(element: &Value) -> Vec<IndexedValue<'_>> {
    let Value::Complex(parts) = element else {
        return vec![IndexedValue {
            sub: None,
            value: element,
        }];
    };

    let mut values = Vec::new();
    for (sub, part) in parts.iter() {
        let sub = Some(sub);
        values.extend(
            part.elements()
                .iter()
                .map(|value| IndexedValue { sub, value }),
        );
    }
    values
}

//! The three-way merge of a stored attribute with the backend's value.
//!
//! `sent` is what the client sent, `base` is what the backend showed at that time, and `current`
//! is what it shows today. The result is `sent`, except where `current` differs from `base`.

use std::collections::HashSet;

use indexmap::IndexSet;

use crate::mapping::pairing::pair;
use crate::scim::{Attribute, Object, Value};

pub fn elements_of(value: Option<&Value>) -> &[Value] {
    value.map_or(&[], Value::elements)
}

/// Whether two values have the same elements, in any order.
pub fn same_elements(a: Option<&Value>, b: Option<&Value>) -> bool {
    let a = elements_of(a);
    let b = elements_of(b);
    a == b || (a.len() == b.len() && a.iter().collect::<HashSet<_>>() == b.iter().collect())
}

pub fn merge(
    attribute: &Attribute,
    sent: Option<Value>,
    base: Option<&Value>,
    current: Option<Value>,
) -> Option<Value> {
    if same_elements(base, current.as_ref()) {
        return sent;
    }

    if attribute.multi_valued {
        let sent = sent.map(Value::into_elements).unwrap_or_default();
        let current = elements_of(current.as_ref());
        Value::list(merge_elements(attribute, sent, elements_of(base), current))
    } else if attribute.is_complex() {
        merge_parts(attribute, sent.as_ref(), base, current.as_ref())
    } else {
        current
    }
}

/// Merges a complex value one sub-attribute at a time.
fn merge_parts(
    attribute: &Attribute,
    sent: Option<&Value>,
    base: Option<&Value>,
    current: Option<&Value>,
) -> Option<Value> {
    let mut merged = Object::default();
    for sub in 0..attribute.sub_attributes.len() {
        let sent = sent.and_then(|value| value.sub(sub));
        let base = base.and_then(|value| value.sub(sub));
        let current = current.and_then(|value| value.sub(sub));

        let winner = if base == current { sent } else { current };
        merged.set(sub, winner.cloned());
    }
    merged.into_value()
}

/// Merges a list by following each element of `base` to its counterparts in the other two.
fn merge_elements(
    attribute: &Attribute,
    sent: Vec<Value>,
    base: &[Value],
    current: &[Value],
) -> Vec<Value> {
    let base = Vec::from_iter(base);
    let in_sent = pair(attribute, &base, &Vec::from_iter(&sent));
    let in_current = pair(attribute, &base, &Vec::from_iter(current));

    let mut merged: Vec<Option<Value>> = sent.into_iter().map(Some).collect();
    // The positions in `current` that `merged` already accounts for.
    let mut covered = HashSet::new();
    for (position, base_element) in base.into_iter().enumerate() {
        let current_position = in_current[position];
        let current_element = current_position.map(|position| &current[position]);
        if current_element == Some(base_element) {
            covered.extend(current_position);
            continue;
        }

        // The backend has changed or removed the element.
        let Some(sent_position) = in_sent[position] else {
            continue;
        };
        covered.extend(current_position);
        merged[sent_position] = if attribute.is_complex() && current_element.is_some() {
            let sent_element = merged[sent_position].as_ref();
            merge_parts(attribute, sent_element, Some(base_element), current_element)
        } else {
            current_element.cloned()
        };
    }

    let added = current
        .iter()
        .enumerate()
        .filter(|(position, _)| !covered.contains(position))
        .map(|(_, element)| element.clone());
    let distinct: IndexSet<Value> = merged.into_iter().flatten().chain(added).collect();
    distinct.into_iter().collect()
}

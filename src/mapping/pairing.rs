//! Works out which element of one list corresponds to which element of another, without comparing
//! every pair.

use std::collections::{BTreeMap, VecDeque};

use crate::scim::sort::EqualityKey;
use crate::scim::{Attribute, Value};

/// For each element of `left`, the position of its counterpart in `right`.
///
/// Equal elements are paired first, then those with the same `value`, then those with the same
/// `type`. No element is in two pairs.
pub fn pair(attribute: &Attribute, left: &[&Value], right: &[&Value]) -> Vec<Option<usize>> {
    let mut pairing = Pairing {
        left,
        right,
        counterparts: vec![None; left.len()],
        is_taken: vec![false; right.len()],
    };
    pairing.match_by(|element| Some(EqualityKey::of(attribute, element)));

    // A `type` identifies an element only if it has canonical values, such as `work` and `home`.
    // For a grant such as a role it is just a category, and one grant's data must not pass to
    // another.
    let type_sub = attribute
        .type_sub()
        .filter(|sub| !attribute.sub_attributes[*sub].canonical_values.is_empty());
    for sub in [attribute.value_sub(), type_sub].into_iter().flatten() {
        let sub_attribute = &attribute.sub_attributes[sub];
        pairing.match_by(|element| Some(EqualityKey::of(sub_attribute, element.sub(sub)?)));
    }
    pairing.counterparts
}

struct Pairing<'a> {
    left: &'a [&'a Value],
    right: &'a [&'a Value],
    /// One for each element of `left`.
    counterparts: Vec<Option<usize>>,
    /// One for each element of `right`.
    is_taken: Vec<bool>,
}

impl Pairing<'_> {
    /// Pairs the remaining elements that have equal keys, in order.
    fn match_by(&mut self, key_of: impl Fn(&Value) -> Option<EqualityKey>) {
        let mut available: BTreeMap<EqualityKey, VecDeque<usize>> = BTreeMap::new();
        for (position, element) in self.right.iter().enumerate() {
            if !self.is_taken[position]
                && let Some(key) = key_of(element)
            {
                available.entry(key).or_default().push_back(position);
            }
        }

        for (element, counterpart) in self.left.iter().zip(&mut self.counterparts) {
            if counterpart.is_some() {
                continue;
            }
            *counterpart = key_of(element).and_then(|key| available.get_mut(&key)?.pop_front());
            if let Some(position) = *counterpart {
                self.is_taken[position] = true;
            }
        }
    }
}

//! Tells which element of one list became which of another, in time that grows with their lengths alone.

use std::collections::{BTreeMap, VecDeque};

use crate::scim::sort::Identity;
use crate::scim::{Attribute, Value};

/// For each of `seekers`, the position of its counterpart in `among`: an equal element, or else one with its value,
/// or else one with its type. No element is the counterpart of two, and the better likeness goes first.
pub fn pair(attribute: &Attribute, seekers: &[&Value], among: &[&Value]) -> Vec<Option<usize>> {
    // Where an element is a grant, its type is a mere category, and what belongs to it must not pass to another.
    let place = attribute
        .type_sub()
        .filter(|sub| !attribute.sub_attributes[*sub].canonical_values.is_empty());
    let mut counterparts = vec![None; seekers.len()];
    let mut taken = vec![false; among.len()];
    for sub in [None].into_iter().chain(
        [attribute.value_sub(), place]
            .into_iter()
            .filter(Option::is_some),
    ) {
        let key = |element: &Value| match sub {
            Some(sub) => Some(Identity::of(
                &attribute.sub_attributes[sub],
                element.sub(sub)?,
            )),
            None => Some(Identity::of(attribute, element)),
        };
        let mut free: BTreeMap<Identity, VecDeque<usize>> = BTreeMap::new();
        for (at, key) in (0..among.len())
            .filter(|at| !taken[*at])
            .filter_map(|at| Some((at, key(among[at])?)))
        {
            free.entry(key).or_default().push_back(at);
        }
        for (seeker, counterpart) in seekers
            .iter()
            .zip(&mut counterparts)
            .filter(|(_, found)| found.is_none())
        {
            *counterpart = key(seeker).and_then(|key| free.get_mut(&key)?.pop_front());
            counterpart.iter().for_each(|at| taken[*at] = true);
        }
    }
    counterparts
}

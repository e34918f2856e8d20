//! Slots: places in a backend that each hold one element of an attribute, and the choice of which
//! element goes into which.

use super::{Attribute, Object, Value, sort};

/// Says which elements a slot takes.
#[derive(Debug, Clone)]
pub struct SlotSelector {
    /// The sub-attributes that distinguish this slot's element from others, such as its `type`.
    pub fixed: Object,
    pub primary: bool,
    /// The attribute has no other slot.
    pub is_only_slot: bool,
}

/// How well an element fits a slot, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    MatchingAndPrimary,
    Matching,
    UnlabelledAndPrimary,
    Unlabelled,
}

impl SlotSelector {
    /// The sub-attributes that the slot itself supplies: the fixed ones, and `primary`.
    pub fn labels(&self, attribute: &Attribute) -> Object {
        let mut labels = self.fixed.clone();
        if self.primary
            && let Some(sub) = attribute.primary_sub()
        {
            labels.set(sub, Value::Bool(true));
        }
        labels
    }

    /// Whether the slot's labels include all of these values.
    pub fn has_labels(&self, attribute: &Attribute, values: &Object) -> bool {
        has_all(attribute, &Value::Complex(self.labels(attribute)), values)
    }

    /// `None` if the slot cannot take the element.
    pub fn fit(&self, attribute: &Attribute, element: &Value) -> Option<Fit> {
        let is_primary = attribute.is_primary(element);
        if has_all(attribute, element, &self.fixed) {
            return Some(if is_primary {
                Fit::MatchingAndPrimary
            } else {
                Fit::Matching
            });
        }

        // An element that came without a `type` goes into the primary slot, or into the only one.
        let is_unlabelled = self
            .fixed
            .iter()
            .all(|(sub, _)| element.sub(sub).is_none() || Some(sub) == attribute.primary_sub());
        if is_unlabelled && (self.primary || self.is_only_slot) {
            return Some(if is_primary {
                Fit::UnlabelledAndPrimary
            } else {
                Fit::Unlabelled
            });
        }
        None
    }

    /// Removes and returns the candidate that fits best. The first wins a tie. Each candidate is an
    /// element and its position.
    pub fn take_best<'a>(
        &self,
        attribute: &Attribute,
        candidates: &mut Vec<(usize, &'a Value)>,
    ) -> Option<(usize, &'a Value)> {
        let fits = candidates
            .iter()
            .enumerate()
            .filter_map(|(at, (_, element))| Some((self.fit(attribute, element)?, at)));
        let (_, best) = fits.min()?;
        Some(candidates.remove(best))
    }

    /// Whether adding `added` means to replace `occupant`, although both could be stored.
    ///
    /// That is so for a new primary element, and for the one role that Entra changes with an `Add`.
    pub fn is_taken_over(&self, attribute: &Attribute, occupant: &Value, added: &Value) -> bool {
        let was_primary = self.primary || attribute.is_primary(occupant);
        let is_new_primary = was_primary && attribute.is_primary(added);
        is_new_primary || self.is_single_grant(attribute, occupant, added)
    }

    /// Whether the attribute holds one grant, such as a role, of which `added` is the new value.
    /// A grant's `type` has no canonical values, unlike that of an address.
    pub fn is_single_grant(&self, attribute: &Attribute, occupant: &Value, added: &Value) -> bool {
        let type_sub = attribute.type_sub();
        let is_grant =
            type_sub.is_none_or(|sub| attribute.sub_attributes[sub].canonical_values.is_empty());
        let has_other_type = match (added.sub(type_sub), occupant.sub(type_sub)) {
            (Some(new), Some(old)) => !sort::equivalent(attribute.leaf(type_sub), new, old),
            _ => false,
        };
        self.is_only_slot && is_grant && !has_other_type && !attribute.is_secondary(added)
    }
}

fn has_all(attribute: &Attribute, element: &Value, values: &Object) -> bool {
    values.iter().all(|(sub, expected)| {
        let sub_attribute = &attribute.sub_attributes[sub];
        element
            .sub(sub)
            .is_some_and(|own| sort::equivalent(sub_attribute, own, expected))
    })
}

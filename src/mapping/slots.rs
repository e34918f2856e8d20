//! Slots, which store one element of an attribute in single-valued fields, and the choice of which
//! element goes into which slot.

use super::{Binding, ResourceMapping};
use crate::scim::{Attribute, Object, Value, sort};

#[derive(Debug)]
pub struct Slot {
    /// The sub-attributes that distinguish this slot's element from others, such as its `type`.
    pub fixed: Object,
    pub primary: bool,
    /// At most one for each sub-attribute.
    pub rules: Vec<SlotRule>,
}

/// The rule that reads one sub-attribute of a slot.
#[derive(Debug, Clone, Copy)]
pub struct SlotRule {
    pub sub: usize,
    /// A position in `ResourceMapping::rules`.
    pub rule: usize,
}

/// How well an element fits a slot, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    MatchingAndPrimary,
    Matching,
    UnlabelledAndPrimary,
    Unlabelled,
}

impl Slot {
    /// The position of the rule that reads a sub-attribute.
    pub fn rule_for(&self, sub: usize) -> Option<usize> {
        let found = self.rules.iter().find(|own| own.sub == sub)?;
        Some(found.rule)
    }

    /// The element that the slot shows, given the values in its fields. An empty slot shows none.
    pub fn element(&self, attribute: &Attribute, mut values: Object) -> Option<Value> {
        if values.is_empty() {
            return None;
        }
        self.add_labels(attribute, &mut values);
        values.into_value()
    }

    /// The sub-attributes that the slot itself supplies: the fixed ones, and `primary`.
    pub fn labels(&self, attribute: &Attribute) -> Object {
        let mut labels = Object::default();
        self.add_labels(attribute, &mut labels);
        labels
    }

    fn add_labels(&self, attribute: &Attribute, element: &mut Object) {
        for (sub, value) in self.fixed.iter() {
            element.set(sub, value.clone());
        }
        if self.primary
            && let Some(sub) = attribute.primary_sub()
        {
            element.set(sub, Value::Bool(true));
        }
    }

    /// `None` if the slot cannot take the element.
    fn fit(&self, attribute: &Attribute, element: &Value) -> Option<Fit> {
        let is_primary = attribute.is_primary(element);

        let matches = self.fixed.iter().all(|(sub, fixed)| {
            let sub_attribute = &attribute.sub_attributes[sub];
            element
                .sub(sub)
                .is_some_and(|own| sort::equivalent(sub_attribute, own, fixed))
        });
        if matches {
            return Some(if is_primary {
                Fit::MatchingAndPrimary
            } else {
                Fit::Matching
            });
        }

        // The primary slot also takes an element that came without a `type`.
        let is_unlabelled = self
            .fixed
            .iter()
            .all(|(sub, _)| element.sub(sub).is_none() || Some(sub) == attribute.primary_sub());
        if self.primary && is_unlabelled {
            return Some(if is_primary {
                Fit::UnlabelledAndPrimary
            } else {
                Fit::Unlabelled
            });
        }
        None
    }
}

/// An attribute's elements, distributed over its slots.
pub struct SlotAssignment<'a> {
    /// Each slot that got an element, and that element with the slot's labels added.
    pub assigned: Vec<(&'a Slot, Object)>,
    pub unassigned: Vec<&'a Value>,
}

impl<'a> SlotAssignment<'a> {
    /// Gives each slot in turn the best fit among the remaining elements. The first wins a tie.
    pub fn new(slots: &'a [Slot], attribute: &Attribute, elements: &'a [Value]) -> Self {
        let mut assigned = Vec::new();
        let mut unassigned = Vec::from_iter(elements);

        for slot in slots {
            let fits = unassigned
                .iter()
                .enumerate()
                .filter_map(|(position, element)| Some((slot.fit(attribute, element)?, position)));
            let Some((_, best)) = fits.min() else {
                continue;
            };

            let best = unassigned.remove(best);
            let mut element = best.as_object().cloned().unwrap_or_default();
            slot.add_labels(attribute, &mut element);
            assigned.push((slot, element));
        }
        Self {
            assigned,
            unassigned,
        }
    }

    /// Lists the assigned elements first, so that a slot's path finds them before any other.
    fn into_value(self) -> Option<Value> {
        let assigned = self
            .assigned
            .into_iter()
            .map(|(_, element)| Value::Complex(element));
        let unassigned = self.unassigned.into_iter().cloned();
        Value::list(assigned.chain(unassigned).collect())
    }
}

impl ResourceMapping {
    /// The resource as rules see it. Each slot's element comes first and has the slot's labels.
    /// Lists of references are left out.
    pub(super) fn with_slots_assigned(&self, resource: &Object) -> Object {
        let mut assigned = Object::default();
        for (index, value) in resource.iter() {
            let value = match (&self.bindings[index], value) {
                (Some(Binding::Slots(slots)), Value::List(elements)) => {
                    SlotAssignment::new(slots, &self.attributes()[index], elements).into_value()
                }
                (Some(Binding::Links { .. } | Binding::Backlinks), Value::List(_)) => None,
                _ => Some(value.clone()),
            };
            assigned.set(index, value);
        }
        assigned
    }
}

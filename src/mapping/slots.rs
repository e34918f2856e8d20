//! The rules that store one element of an attribute in single-valued fields. `scim::slot` chooses
//! the element.

use super::{Binding, ResourceMapping};
use crate::scim::slot::SlotSelector;
use crate::scim::{Attribute, Object, Value};

#[derive(Debug)]
pub struct Slot {
    pub selector: SlotSelector,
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
        values.merge(&self.labels(attribute));
        values.into_value()
    }

    /// The sub-attributes that the slot itself supplies: the fixed ones, and `primary`.
    pub fn labels(&self, attribute: &Attribute) -> Object {
        self.selector.labels(attribute)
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
        let mut remaining = Vec::from_iter(elements.iter().enumerate());

        for slot in slots {
            let Some((_, best)) = slot.selector.take_best(attribute, &mut remaining) else {
                continue;
            };
            let mut element = best.as_object().cloned().unwrap_or_default();
            element.merge(&slot.labels(attribute));
            assigned.push((slot, element));
        }
        Self {
            assigned,
            unassigned: remaining.into_iter().map(|(_, element)| element).collect(),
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

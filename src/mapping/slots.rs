//! Which element of a multi-valued attribute goes into which slot.

use super::Slot;
use crate::scim::{Attribute, Object, Value, sort};

impl Slot {
    /// The element that this slot shows when `values` holds something.
    pub(super) fn element(&self, attribute: &Attribute, mut values: Object) -> Option<Value> {
        if values.is_empty() {
            return None;
        }
        values.extend(
            self.labels(attribute)
                .iter()
                .map(|(sub, value)| (sub, value.clone())),
        );
        values.into_value()
    }

    /// The sub-attributes that the slot itself supplies.
    pub(super) fn labels(&self, attribute: &Attribute) -> Object {
        let mut labels = self.fixed.clone();
        labels.extend(
            attribute
                .primary_sub()
                .filter(|_| self.primary)
                .map(|sub| (sub, Value::Bool(true))),
        );
        labels
    }

    /// How good a claim the element has to the slot; lower is better.
    fn claim(&self, attribute: &Attribute, element: &Value) -> Option<u8> {
        let fits = |(sub, fixed): (usize, &Value)| {
            element
                .sub(sub)
                .is_some_and(|own| sort::same(&attribute.sub_attributes[sub], own, fixed))
        };
        let not_primary = u8::from(!attribute.is_primary(element));
        let unlabelled = || {
            self.fixed
                .iter()
                .all(|(sub, _)| element.sub(sub).is_none() || Some(sub) == attribute.primary_sub())
        };
        if self.fixed.iter().all(fits) {
            Some(not_primary)
        } else {
            (self.primary && unlabelled()).then_some(2 + not_primary)
        }
    }
}

/// Elements sorted into slots.
pub struct Seating<'a> {
    /// For each slot that has an element: that element, with the slot's labels.
    pub seated: Vec<(&'a Slot, Object)>,
    pub left_over: Vec<&'a Value>,
}

pub fn seat<'a>(slots: &'a [Slot], attribute: &Attribute, elements: &'a [Value]) -> Seating<'a> {
    let mut seating = Seating {
        seated: Vec::new(),
        left_over: elements.iter().collect(),
    };
    for slot in slots {
        let claims = seating
            .left_over
            .iter()
            .enumerate()
            .filter_map(|(at, element)| Some((slot.claim(attribute, element)?, at)));
        let Some((_, best)) = claims.min() else {
            continue;
        };
        let mut element = seating
            .left_over
            .remove(best)
            .as_object()
            .cloned()
            .unwrap_or_default();
        element.extend(
            slot.labels(attribute)
                .iter()
                .map(|(sub, value)| (sub, value.clone())),
        );
        seating.seated.push((slot, element));
    }
    seating
}

impl Seating<'_> {
    /// The seated elements first, so that a path finds them before any other.
    pub fn into_value(self) -> Option<Value> {
        let seated = self
            .seated
            .into_iter()
            .map(|(_, element)| Value::Complex(element));
        Value::list(seated.chain(self.left_over.into_iter().cloned()).collect())
    }
}

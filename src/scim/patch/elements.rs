//! The values of one attribute while a patch changes them. A single-valued attribute is treated as
//! a list of at most one element.
//!
//! Elements are indexed by their `value`, so an operation that names one does not have to scan a
//! large group.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use crate::scim::edit::immutable_error;
use crate::scim::filter::Filter;
use crate::scim::input::{Assignments, has_data, is_storable};
use crate::scim::schema::{Attribute, Mutability};
use crate::scim::slot::SlotSelector;
use crate::scim::sort::{Comparable, EqualityKey, equivalent};
use crate::scim::{Error, ErrorKind, Object, Value};

pub struct Elements<'a> {
    attribute: &'a Attribute,
    /// The elements in order. An element keeps its position when others are removed.
    by_position: BTreeMap<usize, Value>,
    /// The key and the position of each element. Several elements may have the same key.
    by_key: BTreeSet<(EqualityKey, usize)>,
    /// The positions of the elements that are primary.
    primaries: BTreeSet<usize>,
    /// The comparison budget, which all the attributes in one request share.
    comparisons_left: &'a Cell<usize>,
}

/// A slot, and the position of the element that is in it.
#[derive(Clone, Copy)]
struct Occupant<'a> {
    slot: &'a SlotSelector,
    position: usize,
}

// The operations.
impl<'a> Elements<'a> {
    pub fn new(
        attribute: &'a Attribute,
        value: Option<Value>,
        comparisons_left: &'a Cell<usize>,
    ) -> Self {
        let mut elements = Self {
            attribute,
            by_position: BTreeMap::new(),
            by_key: BTreeSet::new(),
            primaries: BTreeSet::new(),
            comparisons_left,
        };
        elements.set(value);
        elements
    }

    /// Returns the attribute's final value.
    ///
    /// Elements without data are dropped here rather than earlier, because one operation may set
    /// an element's `type` and a later one its value.
    pub fn into_value(self) -> Option<Value> {
        let mut elements = self
            .by_position
            .into_values()
            .filter(|element| has_data(self.attribute, element));
        if self.attribute.multi_valued {
            Value::list(elements.collect())
        } else {
            elements.next_back()
        }
    }

    /// Replaces all the elements.
    pub fn set(&mut self, value: Option<Value>) {
        let elements = Value::elements_or_empty(value);
        self.by_position = elements.into_iter().enumerate().collect();
        self.by_key = self
            .by_position
            .iter()
            .map(|(position, element)| (self.key(element), *position))
            .collect();
        self.primaries = self
            .positions_where(|element| self.attribute.is_primary(element))
            .collect();
    }

    /// Adds elements. One that is already present is merged instead, and one whose slot is taken
    /// may replace the element there.
    pub fn append(&mut self, added: &[Value]) -> Result<(), Error> {
        // Only elements from before this operation can be replaced: one added element never
        // replaces another.
        let mut occupants = self.slot_occupants()?;

        for element in added {
            let duplicate = self.find_by_value(element)?.first().copied();
            let replaced = self.find_replaced(&occupants, element, duplicate);
            let position = duplicate
                .or(replaced.map(|occupant| occupant.position))
                .unwrap_or_else(|| self.next_position());

            let mut new_element = match duplicate.and_then(|position| self.remove(position)) {
                Some(existing) => self.merge_duplicate(existing, element),
                None => element.clone(),
            };
            if let Some(replaced) = replaced {
                if let Value::Complex(sub_values) = &mut new_element {
                    sub_values.merge(&self.inherited_labels(replaced));
                }
                self.remove(replaced.position);
            }
            occupants.retain(|other| {
                other.position != position && self.by_position.contains_key(&other.position)
            });

            if self.attribute.is_primary(&new_element) {
                self.clear_primaries();
            }
            self.insert(position, new_element);
        }
        Ok(())
    }

    /// The labels that keep an element in the slot which it takes over. They are needed only if
    /// elements without a slot are stored too, and could compete for it.
    fn inherited_labels(&self, replaced: Occupant<'_>) -> Object {
        let attribute = self.attribute;
        if !attribute.keeps_unmapped {
            return Object::default();
        }
        let mut labels = replaced.slot.fixed.clone();
        if let Some(sub) = attribute.primary_sub()
            && self.primaries.contains(&replaced.position)
        {
            labels.set(sub, Value::Bool(true));
        }
        labels
    }

    /// Removes the listed elements. If there is a selector, they must match it too.
    ///
    /// An element with a `value` is identified by that and by its `type`. Its other sub-attributes
    /// are ignored, because the client's copy of them may be out of date.
    pub fn remove_listed(
        &mut self,
        selector: Option<&Filter>,
        listed: &[Value],
    ) -> Result<(), Error> {
        let attribute = self.attribute;
        for element in listed {
            let mut positions = if let Value::Complex(sub_values) = element
                && !attribute.is_reference()
                && element.sub(attribute.value_sub()).is_none()
            {
                self.find_by_sub_values(sub_values)?
            } else {
                self.find_by_value(element)?
            };

            if let Some(selector) = selector {
                self.retain_selected(&mut positions, selector)?;
            }
            self.remove_all(&positions);
        }
        Ok(())
    }

    pub fn remove_selected(&mut self, selector: Option<&Filter>) -> Result<(), Error> {
        let positions = self.select_existing(selector)?;
        self.remove_all(&positions);
        Ok(())
    }

    /// Sets or clears sub-attributes in each selected element.
    pub fn assign(
        &mut self,
        selector: Option<&Filter>,
        assignments: &Assignments,
    ) -> Result<(), Error> {
        let attribute = self.attribute;
        let makes_primary = matches!(
            last_assigned(assignments, attribute.primary_sub()),
            Some(Some(Value::Bool(true)))
        );
        let stale_subs = stale_subs(attribute, assignments);

        let sets_a_value = assignments.iter().any(|(_, value)| value.is_some());
        let positions = if sets_a_value {
            let new_value = last_assigned(assignments, attribute.value_sub());
            self.select_or_create(selector, new_value.and_then(Option::as_ref))?
        } else {
            self.select_existing(selector)?
        };

        for position in positions {
            let Some(Value::Complex(mut sub_values)) = self.remove(position) else {
                continue;
            };
            check_immutable_subs(attribute, &sub_values, assignments)?;

            for sub in stale_subs.into_iter().flatten() {
                if !is_immutable_sub(attribute, sub) {
                    sub_values.set(sub, None);
                }
            }
            for (sub, value) in assignments {
                sub_values.set(*sub, value.clone());
            }

            if let Some(element) = sub_values.into_value() {
                if makes_primary {
                    self.clear_primaries();
                }
                self.insert(position, element);
            }
        }
        Ok(())
    }

    /// Replaces all the selected elements with one, at the position of the first.
    pub fn replace_selected(
        &mut self,
        selector: Option<&Filter>,
        replacement: &Value,
    ) -> Result<(), Error> {
        let new_value = replacement.sub(self.attribute.value_sub());
        let positions = self.select_or_create(selector, new_value)?;
        self.remove_all(&positions);

        // `emails[type eq "work"]` stays the work address even if the new value omits its `type`.
        let element = match selector.and_then(Filter::implied_values) {
            Some(implied) => self.with_defaults(implied, replacement),
            None => replacement.clone(),
        };
        let position = match positions.first() {
            Some(position) => *position,
            None => self.next_position(),
        };
        if self.attribute.is_primary(&element) {
            self.clear_primaries();
        }
        self.insert(position, element);
        Ok(())
    }

    /// Merges an added element into the existing one with the same value. An existing reference or
    /// simple value stays as it is.
    fn merge_duplicate(&self, existing: Value, added: &Value) -> Value {
        match (existing, added) {
            (Value::Complex(mut merged), Value::Complex(added))
                if !self.attribute.is_reference() =>
            {
                merged.merge(added);
                Value::Complex(merged)
            }
            (existing, _) => existing,
        }
    }

    /// Returns `element` with `defaults` for the sub-attributes that it lacks. A reference or
    /// simple value gets no defaults.
    fn with_defaults(&self, mut defaults: Object, element: &Value) -> Value {
        match element {
            Value::Complex(sub_values) if !self.attribute.is_reference() => {
                defaults.merge(sub_values);
                Value::Complex(defaults)
            }
            _ => element.clone(),
        }
    }
}

// Finding elements. These methods return positions, in ascending order.
impl<'a> Elements<'a> {
    /// Finds the elements that match the selector, or all of them if there is none.
    fn select(&self, selector: Option<&Filter>) -> Result<Vec<usize>, Error> {
        let Some(selector) = selector else {
            self.count_comparisons(self.by_position.len())?;
            return Ok(self.all_positions());
        };

        // Within a selector, an element of a simple attribute is its own sub-attribute 0.
        let key_sub = if self.attribute.is_complex() {
            self.key_sub()
        } else {
            Some(0)
        };
        let mut positions = if let Some(sub) = key_sub
            && let Some(values) = selector.candidates(sub)
        {
            let positions = self.find_by_keys(sub, values);
            if selector.is_value_list(sub) {
                // The index has answered the whole selector.
                self.count_comparisons(positions.len())?;
                return Ok(positions);
            }
            positions
        } else {
            self.all_positions()
        };

        self.retain_selected(&mut positions, selector)?;
        Ok(positions)
    }

    /// Like [`Self::select`], but also finds an element that lacks the selector's labels only
    /// because the client did not send them, or because the backend does not store them.
    fn select_existing(&self, selector: Option<&Filter>) -> Result<Vec<usize>, Error> {
        let positions = self.select_with_slots(selector)?;
        let attribute = self.attribute;
        if positions.is_empty()
            && !attribute.keeps_unmapped
            && self.selects_unstored_primary(selector)
        {
            return self.find_presumed_primary(None);
        }
        Ok(positions)
    }

    /// Like [`Self::select`], but a selector that matches nothing and names a slot finds the element
    /// in that slot.
    fn select_with_slots(&self, selector: Option<&Filter>) -> Result<Vec<usize>, Error> {
        let positions = self.select(selector)?;
        if !positions.is_empty() {
            return Ok(positions);
        }
        let Some(labels) = selector.and_then(Filter::implied_values) else {
            return Ok(positions);
        };

        let mut occupants = self.slot_occupants()?;
        occupants.retain(|occupant| occupant.slot.has_labels(self.attribute, &labels));
        Ok(occupants.iter().map(|occupant| occupant.position).collect())
    }

    /// Whether the selector is just `primary eq true`, and the backend does not store `primary`.
    fn selects_unstored_primary(&self, selector: Option<&Filter>) -> bool {
        let attribute = self.attribute;
        let primary_flag = attribute.primary_sub().map(|sub| (sub, &Value::Bool(true)));
        let labels = selector.and_then(Filter::implied_values);
        attribute.primary_not_stored && labels.is_some_and(|labels| labels.iter().eq(primary_flag))
    }

    /// Finds the primary element although none is marked: it is the only one, or the one that
    /// already has the value to be written.
    ///
    /// Otherwise nothing tells which it is. A new primary element would lose its mark, so each
    /// change would add one more. That is an error, unless the state store keeps the mark.
    fn find_presumed_primary(&self, new_value: Option<&Value>) -> Result<Vec<usize>, Error> {
        let attribute = self.attribute;
        self.count_comparisons(self.by_position.len())?;
        let candidates: Vec<usize> = self
            .positions_where(|element| !attribute.is_secondary(element))
            .collect();
        if candidates.len() <= 1 {
            return Ok(candidates);
        }

        if let (Some(sub), Some(value)) = (self.key_sub(), new_value)
            && let Some(position) = self.find_by_keys(sub, vec![value]).first()
        {
            return Ok(vec![*position]);
        }
        if attribute.keeps_unmapped {
            return Ok(Vec::new());
        }
        Err(ErrorKind::NoTarget.with_detail(format!(
            "This service does not store which of `{}` is primary, and there are several. \
             Select one by `type` or `value`.",
            attribute.name
        )))
    }

    /// Like [`Self::select_existing`], but creates an element if nothing matches. `new_value` is the
    /// `value` that the operation writes.
    ///
    /// The RFC requires `noTarget` in that case, but Entra replaces `emails[type eq "work"].value`
    /// in order to create that element.
    fn select_or_create(
        &mut self,
        selector: Option<&Filter>,
        new_value: Option<&Value>,
    ) -> Result<Vec<usize>, Error> {
        let attribute = self.attribute;
        let mut positions = self.select_with_slots(selector)?;
        if positions.is_empty() && self.selects_unstored_primary(selector) {
            positions = self.find_presumed_primary(new_value)?;
        }
        if !positions.is_empty() {
            return Ok(positions);
        }

        let Some(sub_values) = new_element_for(attribute, selector) else {
            let detail = format!("No element of `{}` matches the path.", attribute.name);
            return Err(ErrorKind::NoTarget.with_detail(detail));
        };

        let position = self.next_position();
        let element = Value::Complex(sub_values);
        if attribute.is_primary(&element) {
            self.clear_primaries();
        }
        self.insert(position, element);
        Ok(vec![position])
    }

    fn retain_selected(&self, positions: &mut Vec<usize>, selector: &Filter) -> Result<(), Error> {
        self.count_comparisons(positions.len().saturating_mul(selector.size()))?;
        positions.retain(|position| selector.selects(self.attribute, &self.by_position[position]));
        Ok(())
    }

    /// Finds the elements with the same value as `element`.
    ///
    /// Their `type` must match too, but only if both have one, because Entra gives a role a `type`
    /// in a POST and none in a PATCH.
    fn find_by_value(&self, element: &Value) -> Result<Vec<usize>, Error> {
        let mut positions: Vec<usize> = self.find_by_key(self.key(element)).collect();
        self.count_comparisons(positions.len())?;

        if let Some(element_type) = self.type_of(element) {
            positions.retain(|position| {
                let existing_type = self.type_of(&self.by_position[position]);
                existing_type.is_none_or(|existing_type| existing_type == element_type)
            });
        }
        Ok(positions)
    }

    /// Finds the elements that have all of the given sub-attribute values.
    fn find_by_sub_values(&self, sub_values: &Object) -> Result<Vec<usize>, Error> {
        self.count_comparisons(self.by_position.len())?;

        let has_all = |element: &Value| {
            sub_values.iter().all(|(sub, expected)| {
                let sub_attribute = &self.attribute.sub_attributes[sub];
                let actual = element.sub(sub);
                actual.is_some_and(|actual| equivalent(sub_attribute, expected, actual))
            })
        };
        Ok(self.positions_where(has_all).collect())
    }

    /// Finds the element in each slot that has one.
    fn slot_occupants(&self) -> Result<Vec<Occupant<'a>>, Error> {
        let attribute = self.attribute;
        if attribute.slots.is_empty() {
            return Ok(Vec::new());
        }
        self.count_comparisons(self.by_position.len().saturating_mul(attribute.slots.len()))?;

        let elements = self.by_position.iter();
        let mut remaining =
            Vec::from_iter(elements.map(|(position, element)| (*position, element)));
        let occupants = attribute.slots.iter().filter_map(|slot| {
            let (position, _) = slot.take_best(attribute, &mut remaining)?;
            Some(Occupant { slot, position })
        });
        Ok(occupants.collect())
    }

    /// Finds the element that has to make room for `added`. `duplicate` is the position at which
    /// `added` is already present, if any.
    fn find_replaced(
        &self,
        occupants: &[Occupant<'a>],
        added: &Value,
        duplicate: Option<usize>,
    ) -> Option<Occupant<'a>> {
        let attribute = self.attribute;
        let slots = attribute.slots.iter();
        let fits = slots.filter_map(|slot| Some((slot.fit(attribute, added)?, slot)));
        let (_, slot) = fits.min_by(|(left, _), (right, _)| left.cmp(right))?;
        let occupant = occupants.iter().find(|it| it.slot.fixed == slot.fixed)?;
        let element = self.by_position.get(&occupant.position)?;

        let is_replaced = match duplicate {
            Some(position) if position == occupant.position => false,
            Some(_) => slot.is_single_grant(attribute, element, added),
            None => !attribute.keeps_unmapped || slot.is_taken_over(attribute, element, added),
        };
        is_replaced.then_some(*occupant)
    }

    /// Finds the elements whose key, the sub-attribute `sub`, has one of the values.
    fn find_by_keys(&self, sub: usize, values: Vec<&Value>) -> Vec<usize> {
        let attribute = self.attribute;
        let key_attribute = attribute.sub_attributes.get(sub).unwrap_or(attribute);
        let keys: BTreeSet<EqualityKey> = values
            .into_iter()
            .map(|value| EqualityKey::of(key_attribute, value))
            .collect();

        let positions: BTreeSet<usize> = keys
            .into_iter()
            .flat_map(|key| self.find_by_key(key))
            .collect();
        positions.into_iter().collect()
    }

    fn find_by_key(&self, key: EqualityKey) -> impl Iterator<Item = usize> {
        self.by_key
            .range((key.clone(), 0)..=(key, usize::MAX))
            .map(|(_, position)| *position)
    }

    fn positions_where(&self, predicate: impl Fn(&Value) -> bool) -> impl Iterator<Item = usize> {
        self.by_position
            .iter()
            .filter(move |(_, element)| predicate(element))
            .map(|(position, _)| *position)
    }

    fn all_positions(&self) -> Vec<usize> {
        self.by_position.keys().copied().collect()
    }
}

// Maintaining the indexes and the comparison budget.
impl Elements<'_> {
    /// Returns the key by which an element is indexed: its `value`, or else the whole element.
    fn key(&self, element: &Value) -> EqualityKey {
        if let Some(sub) = self.key_sub()
            && let Some(value) = element.sub(sub)
        {
            return EqualityKey::of(&self.attribute.sub_attributes[sub], value);
        }
        EqualityKey::of(self.attribute, element)
    }

    /// Returns the position of `value`, unless it is multi-valued and so cannot be a key.
    fn key_sub(&self) -> Option<usize> {
        self.attribute
            .value_sub()
            .filter(|sub| !self.attribute.sub_attributes[*sub].multi_valued)
    }

    /// Returns an element's `type`. That of a reference is ignored, because it follows from the
    /// `value` and clients omit it.
    fn type_of(&self, element: &Value) -> Option<Comparable> {
        let sub = self.attribute.type_sub()?;
        if self.attribute.is_reference() {
            return None;
        }
        let value = element.sub(sub)?;
        Some(Comparable::of(&self.attribute.sub_attributes[sub], value))
    }

    fn next_position(&self) -> usize {
        match self.by_position.last_key_value() {
            Some((last, _)) => last + 1,
            None => 0,
        }
    }

    /// Inserts an element at a position that is free.
    fn insert(&mut self, position: usize, element: Value) {
        if self.attribute.is_primary(&element) {
            self.primaries.insert(position);
        }
        self.by_key.insert((self.key(&element), position));
        self.by_position.insert(position, element);
    }

    fn remove(&mut self, position: usize) -> Option<Value> {
        let element = self.by_position.remove(&position)?;
        self.by_key.remove(&(self.key(&element), position));
        self.primaries.remove(&position);
        Some(element)
    }

    fn remove_all(&mut self, positions: &[usize]) {
        for position in positions {
            self.remove(*position);
        }
    }

    /// Sets `primary` to false in every primary element, before another one is made primary.
    fn clear_primaries(&mut self) {
        let Some(primary_sub) = self.attribute.primary_sub() else {
            return;
        };
        for position in std::mem::take(&mut self.primaries) {
            if let Some(Value::Complex(mut sub_values)) = self.remove(position) {
                sub_values.set(primary_sub, Value::Bool(false));
                self.insert(position, Value::Complex(sub_values));
            }
        }
    }

    /// Takes comparisons from the request's budget, and fails if there are not enough left.
    fn count_comparisons(&self, comparisons: usize) -> Result<(), Error> {
        let Some(left) = self.comparisons_left.get().checked_sub(comparisons) else {
            return Err(ErrorKind::TooMany.with_detail(format!(
                "The operations search `{}` too often. \
                 Select elements by `value`, or send fewer operations.",
                self.attribute.name
            )));
        };
        self.comparisons_left.set(left);
        Ok(())
    }
}

/// Returns the sub-attribute values of a new element that would match the selector.
///
/// Returns `None` unless the selector does nothing but fix the element's `type` or `primary`. One
/// that names a `value`, or that describes no single element, cannot create one.
fn new_element_for(attribute: &Attribute, selector: Option<&Filter>) -> Option<Object> {
    if !attribute.is_complex() {
        return None;
    }
    let sub_values = match selector {
        Some(selector) => selector.implied_values()?,
        None => Object::default(),
    };

    let only_discriminators = sub_values.iter().all(|(sub, value)| {
        attribute.discriminator_subs().contains(&Some(sub))
            && value.as_text().is_none_or(is_storable)
    });
    only_discriminators.then_some(sub_values)
}

/// Returns the last assignment to `sub`, if there is one. The inner `None` means that it clears it.
fn last_assigned(assignments: &Assignments, sub: Option<usize>) -> Option<&Option<Value>> {
    assignments
        .iter()
        .rfind(|(assigned_sub, _)| Some(*assigned_sub) == sub)
        .map(|(_, value)| value)
}

/// Returns the sub-attributes that describe a value which the assignments replace. If they stayed,
/// they would be wrong, and would keep a cleared element from being removed.
fn stale_subs(attribute: &Attribute, assignments: &Assignments) -> [Option<usize>; 2] {
    let assigned_value = last_assigned(assignments, attribute.value_sub());
    let assigned_ref = last_assigned(assignments, attribute.ref_sub());
    match (assigned_value, assigned_ref) {
        // `value` is cleared, or it is the id in a reference.
        (Some(value), _) if value.is_none() || attribute.is_reference() => {
            [attribute.ref_sub(), attribute.display_sub()]
        }
        // `$ref` is set without `value`.
        (None, Some(Some(_))) => [attribute.value_sub(), attribute.display_sub()],
        _ => [None; 2],
    }
}

fn is_immutable_sub(attribute: &Attribute, sub: usize) -> bool {
    attribute.sub_attributes[sub].mutability == Mutability::Immutable
}

/// Rejects an assignment that changes an immutable sub-attribute which already has a value.
fn check_immutable_subs(
    attribute: &Attribute,
    sub_values: &Object,
    assignments: &Assignments,
) -> Result<(), Error> {
    for (sub, new) in assignments {
        if is_immutable_sub(attribute, *sub)
            && let Some(old) = sub_values.get(*sub)
            && Some(old) != new.as_ref()
        {
            let sub_name = &attribute.sub_attributes[*sub].name;
            return Err(immutable_error(&format!("{}.{sub_name}", attribute.name)));
        }
    }
    Ok(())
}

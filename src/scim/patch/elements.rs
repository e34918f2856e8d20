//! The values of one attribute while a patch changes them. A single-valued attribute has one at most.
//!
//! Elements are indexed by their `value`, so that an operation that names one costs the same in a group of any size.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use crate::scim::edit::immutable;
use crate::scim::filter::Filter;
use crate::scim::input::{Assignments, has_substance, is_storable};
use crate::scim::schema::{Attribute, Capacity, Mutability};
use crate::scim::sort::{Comparable, Identity, same};
use crate::scim::{Error, ErrorKind, Object, Value};

pub struct Elements<'a> {
    attribute: &'a Attribute,
    /// By a position that stays the same when others are removed.
    held: BTreeMap<usize, Value>,
    by_key: BTreeSet<(Identity, usize)>,
    primaries: BTreeSet<usize>,
    comparisons_left: &'a Cell<usize>,
}

impl<'a> Elements<'a> {
    pub fn new(
        attribute: &'a Attribute,
        value: Option<Value>,
        comparisons_left: &'a Cell<usize>,
    ) -> Self {
        let (held, by_key, primaries) = Default::default();
        let mut elements = Self {
            attribute,
            held,
            by_key,
            primaries,
            comparisons_left,
        };
        elements.set(value);
        elements
    }

    /// Bare labels go only now, since one operation may set an element's `type` and a later one its value.
    pub fn into_value(self) -> Option<Value> {
        let mut elements = self
            .held
            .into_values()
            .filter(|element| has_substance(self.attribute, element));
        if self.attribute.multi_valued {
            Value::list(elements.collect())
        } else {
            elements.next_back()
        }
    }

    pub fn set(&mut self, value: Option<Value>) {
        self.held = value
            .map(Value::into_elements)
            .unwrap_or_default()
            .into_iter()
            .enumerate()
            .collect();
        self.by_key = self
            .held
            .iter()
            .map(|(at, element)| (self.key(element), *at))
            .collect();
        self.primaries = self
            .held
            .iter()
            .filter(|(_, element)| self.attribute.is_primary(element))
            .map(|(at, _)| *at)
            .collect();
    }

    pub fn append(&mut self, added: &[Value]) -> Result<(), Error> {
        // Only what was there before can be in the way: one added element does not push out another.
        let mut earlier = match self.attribute.capacity {
            Capacity::Many => Vec::new(),
            Capacity::One | Capacity::OnePerType => self.held.keys().copied().collect(),
        };
        for element in added {
            self.spend(earlier.len())?;
            let known = self.alike(element)?.first().copied();
            let in_the_way = || {
                let has_same_type =
                    |at: &usize| self.type_of(&self.held[at]) == self.type_of(element);
                earlier
                    .iter()
                    .copied()
                    .find(|at| self.attribute.capacity == Capacity::One || has_same_type(at))
            };
            let position = known.or_else(in_the_way).unwrap_or_else(|| self.end());
            earlier.retain(|at| *at != position);
            let merged = match (self.take(position).filter(|_| known.is_some()), element) {
                (Some(Value::Complex(held)), Value::Complex(new))
                    if !self.attribute.is_reference() =>
                {
                    overlaid(held, new)
                }
                (held, _) => held.unwrap_or_else(|| element.clone()),
            };
            self.put(position, merged, self.attribute.is_primary(element));
        }
        Ok(())
    }

    /// What the client says of an element beyond its value and type may be out of date, and does not count.
    pub fn withdraw(&mut self, selector: Option<&Filter>, listed: &[Value]) -> Result<(), Error> {
        let attribute = self.attribute;
        for element in listed {
            let mut meant = match element {
                Value::Complex(parts)
                    if !attribute.is_reference()
                        && element.sub(attribute.value_sub()).is_none() =>
                {
                    self.having(parts)?
                }
                _ => self.alike(element)?,
            };
            if let Some(selector) = selector {
                self.spend(meant.len() * selector.size())?;
                meant.retain(|at| selector.selects(attribute, &self.held[at]));
            }
            meant.into_iter().for_each(|at| drop(self.take(at)));
        }
        Ok(())
    }

    pub fn remove_selected(&mut self, selector: Option<&Filter>) -> Result<(), Error> {
        self.selected(selector)?
            .into_iter()
            .for_each(|at| drop(self.take(at)));
        Ok(())
    }

    pub fn assign(
        &mut self,
        selector: Option<&Filter>,
        assignments: &Assignments,
    ) -> Result<(), Error> {
        let attribute = self.attribute;
        let assigned = |sub| {
            assignments
                .iter()
                .rfind(|(own, _)| Some(*own) == sub)
                .map(|(_, value)| value.as_ref())
        };
        let makes_primary = assigned(attribute.primary_sub()) == Some(Some(&Value::Bool(true)));
        // What described the old value would mislead, and would keep a cleared element alive.
        let stale = match (
            assigned(attribute.value_sub()),
            assigned(attribute.ref_sub()),
        ) {
            (Some(value), _) if value.is_none() || attribute.is_reference() => {
                [attribute.ref_sub(), attribute.display_sub()]
            }
            (None, Some(Some(_))) => [attribute.value_sub(), attribute.display_sub()],
            _ => [None; 2],
        };
        let sets_something = assignments.iter().any(|(_, value)| value.is_some());
        let positions = if sets_something {
            self.selected_or_new(selector)?
        } else {
            self.selected(selector)?
        };
        for position in positions {
            let Some(Value::Complex(mut element)) = self.take(position) else {
                continue;
            };
            let is_fixed =
                |sub: usize| attribute.sub_attributes[sub].mutability == Mutability::Immutable;
            for (sub, value) in assignments.iter().filter(|(sub, _)| is_fixed(*sub)) {
                if element
                    .get(*sub)
                    .is_some_and(|held| Some(held) != value.as_ref())
                {
                    return Err(immutable(&format!(
                        "{}.{}",
                        attribute.name, attribute.sub_attributes[*sub].name
                    )));
                }
            }
            stale
                .into_iter()
                .flatten()
                .filter(|sub| !is_fixed(*sub))
                .for_each(|sub| element.set(sub, None));
            assignments
                .iter()
                .for_each(|(sub, value)| element.set(*sub, value.clone()));
            if let Some(element) = element.into_value() {
                self.put(position, element, makes_primary);
            }
        }
        Ok(())
    }

    pub fn replace(&mut self, selector: Option<&Filter>, replacement: &Value) -> Result<(), Error> {
        let positions = self.selected_or_new(selector)?;
        positions.iter().for_each(|at| drop(self.take(*at)));
        let element = match (selector.and_then(Filter::pinned_values), replacement) {
            // `emails[type eq "work"]` stays the work address when the new value does not repeat its type.
            (Some(pinned), Value::Complex(parts)) if !self.attribute.is_reference() => {
                overlaid(pinned, parts)
            }
            _ => replacement.clone(),
        };
        let is_primary = self.attribute.is_primary(&element);
        self.put(
            positions.first().copied().unwrap_or_else(|| self.end()),
            element,
            is_primary,
        );
        Ok(())
    }

    fn selected(&self, selector: Option<&Filter>) -> Result<Vec<usize>, Error> {
        let attribute = self.attribute;
        let value = if attribute.is_complex() {
            self.value_sub()
        } else {
            Some(0)
        };
        let named = selector
            .zip(value)
            .and_then(|(selector, sub)| Some((selector, sub, selector.candidates(sub)?)));
        let mut found: Vec<usize> = match named {
            Some((selector, sub, values)) => {
                let leaf = attribute.sub_attributes.get(sub).unwrap_or(attribute);
                let keys: BTreeSet<Identity> = values
                    .into_iter()
                    .map(|value| Identity::of(leaf, value))
                    .collect();
                let found: BTreeSet<usize> = keys
                    .into_iter()
                    .flat_map(|key| self.with_key(key))
                    .collect();
                if selector.only_lists_values(sub) {
                    return self
                        .spend(found.len())
                        .map(|()| found.into_iter().collect());
                }
                found.into_iter().collect()
            }
            None => self.held.keys().copied().collect(),
        };
        self.spend(found.len().saturating_mul(selector.map_or(1, Filter::size)))?;
        found.retain(|at| {
            selector.is_none_or(|selector| selector.selects(attribute, &self.held[at]))
        });
        Ok(found)
    }

    /// The RFC wants `noTarget` when nothing is selected, but Entra replaces `emails[type eq "work"].value` to make
    /// that element. A selector that names a `value`, or describes no one element, does get `noTarget`.
    fn selected_or_new(&mut self, selector: Option<&Filter>) -> Result<Vec<usize>, Error> {
        let attribute = self.attribute;
        let found = self.selected(selector)?;
        if !found.is_empty() {
            return Ok(found);
        }
        let is_label = |(sub, value): (usize, &Value)| {
            attribute.labels().contains(&Some(sub)) && value.as_text().is_none_or(is_storable)
        };
        let seed = selector.map_or(Some(Object::default()), Filter::pinned_values);
        let Some(seed) = seed.filter(|seed| attribute.is_complex() && seed.iter().all(is_label))
        else {
            return Err(ErrorKind::NoTarget.with_detail(format!(
                "No element of `{}` matches the path.",
                attribute.name
            )));
        };
        let names_primary = seed
            .iter()
            .eq(attribute.primary_sub().map(|sub| (sub, &Value::Bool(true))));
        if attribute.forgets_primary && names_primary && self.held.len() == 1 {
            return Ok(self.held.keys().copied().collect());
        }
        let (position, seed) = (self.end(), Value::Complex(seed));
        let is_primary = self.attribute.is_primary(&seed);
        self.put(position, seed, is_primary);
        Ok(vec![position])
    }

    /// The elements with this one's value. Their types must agree too, where both have one: Entra gives a role a
    /// type in a POST and none in a PATCH.
    fn alike(&self, element: &Value) -> Result<Vec<usize>, Error> {
        let mut found: Vec<usize> = self.with_key(self.key(element)).collect();
        self.spend(found.len())?;
        if let Some(wanted) = self.type_of(element) {
            found.retain(|at| self.type_of(&self.held[at]).is_none_or(|own| own == wanted));
        }
        Ok(found)
    }

    fn having(&self, parts: &Object) -> Result<Vec<usize>, Error> {
        self.spend(self.held.len())?;
        let has = |held: &Value, (sub, part)| {
            held.sub(sub)
                .is_some_and(|own| same(&self.attribute.sub_attributes[sub], part, own))
        };
        Ok(self
            .held
            .iter()
            .filter(|(_, held)| parts.iter().all(|part| has(held, part)))
            .map(|(at, _)| *at)
            .collect())
    }

    fn with_key(&self, key: Identity) -> impl Iterator<Item = usize> {
        self.by_key
            .range((key.clone(), 0)..=(key, usize::MAX))
            .map(|(_, at)| *at)
    }

    fn key(&self, element: &Value) -> Identity {
        match self
            .value_sub()
            .and_then(|sub| Some((sub, element.sub(sub)?)))
        {
            Some((sub, value)) => Identity::of(&self.attribute.sub_attributes[sub], value),
            None => Identity::of(self.attribute, element),
        }
    }

    fn value_sub(&self) -> Option<usize> {
        self.attribute
            .value_sub()
            .filter(|sub| !self.attribute.sub_attributes[*sub].multi_valued)
    }

    /// A reference's `type` follows from its `value`, and clients leave it out.
    fn type_of(&self, element: &Value) -> Option<Comparable> {
        let sub = self
            .attribute
            .type_sub()
            .filter(|_| !self.attribute.is_reference())?;
        Some(Comparable::of(
            &self.attribute.sub_attributes[sub],
            element.sub(sub)?,
        ))
    }

    fn end(&self) -> usize {
        self.held.last_key_value().map_or(0, |(last, _)| last + 1)
    }

    fn take(&mut self, position: usize) -> Option<Value> {
        let element = self.held.remove(&position)?;
        self.by_key.remove(&(self.key(&element), position));
        self.primaries.remove(&position);
        Some(element)
    }

    /// An element that is made primary takes that from every other.
    fn put(&mut self, position: usize, element: Value, made_primary: bool) {
        if let (true, Some(primary)) = (made_primary, self.attribute.primary_sub()) {
            for other in std::mem::take(&mut self.primaries) {
                if let Some(Value::Complex(mut parts)) = self.take(other) {
                    parts.set(primary, Value::Bool(false));
                    self.put(other, Value::Complex(parts), false);
                }
            }
        }
        if self.attribute.is_primary(&element) {
            self.primaries.insert(position);
        }
        self.by_key.insert((self.key(&element), position));
        self.held.insert(position, element);
    }

    fn spend(&self, comparisons: usize) -> Result<(), Error> {
        let left = self.comparisons_left.get().checked_sub(comparisons).ok_or_else(|| {
            ErrorKind::TooMany.with_detail(format!(
                "The operations search `{}` too often. Select elements by `value`, or send fewer operations.",
                self.attribute.name
            ))
        })?;
        self.comparisons_left.set(left);
        Ok(())
    }
}

fn overlaid(mut parts: Object, over: &Object) -> Value {
    parts.extend(over.iter().map(|(sub, value)| (sub, value.clone())));
    Value::Complex(parts)
}

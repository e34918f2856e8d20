//! Runs a patch's steps, in order, on a copy of the resource.

use std::collections::HashMap;

use super::{Action, Patch, Step};
use crate::scim::edit::{Edit, immutable};
use crate::scim::filter::Filter;
use crate::scim::input::{self, Assignments, has_substance};
use crate::scim::path::Path;
use crate::scim::schema::{Attribute, Capacity, Mutability};
use crate::scim::sort::{Comparable, same};
use crate::scim::{Error, ErrorKind, Object, ResourceType, Value};

impl Patch {
    pub fn apply(&self, resource_type: &ResourceType, current: &Object) -> Result<Edit, Error> {
        let mut edit = Edit { resource: current.clone(), unknown: self.unknown.clone(), ..Edit::default() };
        for step in &self.steps {
            step.apply(resource_type, &mut edit.resource)?;
            edit.mentioned.insert(step.path.attribute);
        }
        // Only now, since one operation may set an element's `type` and a later one its value.
        for &index in &edit.mentioned {
            if let Some(Value::List(elements)) = edit.resource.get_mut(index) {
                elements.retain(|element| has_substance(&resource_type.attributes[index], element));
                if elements.is_empty() {
                    edit.resource.take(index);
                }
            }
        }
        edit.check(resource_type, Some(current), ErrorKind::Mutability)?;
        Ok(edit)
    }
}

pub(super) fn read_only(resource_type: &ResourceType, path: &Path) -> Error {
    ErrorKind::Mutability.because(format!("`{}` is read-only.", resource_type.name_of(path.attribute, path.sub)))
}

impl Step {
    fn apply(&self, resource_type: &ResourceType, resource: &mut Object) -> Result<(), Error> {
        let index = self.path.attribute;
        let attribute = &resource_type.attributes[index];
        let selector = self.path.selector.as_ref();
        let mut list = Elements { attribute, held: Vec::new() };
        match &self.action {
            Action::Restate(value) if self.path.values(&resource_type.attributes, resource).eq(value) => return Ok(()),
            Action::Restate(_) => return Err(read_only(resource_type, &self.path)),
            _ => list.held = resource.take(index).map(Value::into_elements).unwrap_or_default(),
        }
        match &self.action {
            Action::Restate(_) => {}
            Action::Set(value) => list.held = value.clone().map(Value::into_elements).unwrap_or_default(),
            Action::Append(elements) => list.append(elements),
            Action::Withdraw(listed) => list.withdraw(listed),
            Action::RemoveSelected => list.held.retain(|element| !selects(selector, attribute, element)),
            Action::Assign(assignments) => list.assign(selector, assignments)?,
            Action::ReplaceSelected(element) => list.replace(selector, element)?,
        }
        resource.set(index, if attribute.multi_valued { Value::list(list.held) } else { list.held.pop() });
        Ok(())
    }
}

fn selects(selector: Option<&Filter>, attribute: &Attribute, element: &Value) -> bool {
    selector.is_none_or(|selector| selector.selects(attribute, element))
}

/// The values of one attribute. A single-valued attribute has one at most.
struct Elements<'a> {
    attribute: &'a Attribute,
    held: Vec<Value>,
}

impl Elements<'_> {
    fn append(&mut self, elements: &[Value]) {
        // Hashing pays only for a batch: authentik sends thousands of operations with one member each.
        let mut known: Option<HashMap<Identity, usize>> = (elements.len() > 8)
            .then(|| self.held.iter().enumerate().map(|(at, held)| (self.identity(held), at)).collect());
        for element in elements {
            let position = match (&mut known, self.attribute.capacity) {
                (Some(known), Capacity::Many) => Some(*known.entry(self.identity(element)).or_insert(self.held.len())),
                _ => self.held.iter().position(|held| self.takes_place_of(element, held)),
            };
            let position = position.unwrap_or(self.held.len());
            let is_same = self.held.get(position).is_some_and(|held| self.identity(held) == self.identity(element));
            match (self.held.get_mut(position), element) {
                (Some(Value::Complex(held)), Value::Complex(new)) if is_same => {
                    held.extend(new.iter().map(|(sub, value)| (sub, value.clone())))
                }
                (Some(_), _) if is_same => {}
                (Some(held), _) => *held = element.clone(),
                (None, _) => self.held.push(element.clone()),
            }
            self.settle_primary(position, element.sub(self.attribute.primary_sub()));
        }
    }

    fn takes_place_of(&self, new: &Value, held: &Value) -> bool {
        let same_sub = |sub: Option<usize>| match (sub, new.sub(sub), held.sub(sub)) {
            (Some(sub), Some(new), Some(held)) => same(&self.attribute.sub_attributes[sub], new, held),
            (_, new, held) => new == held,
        };
        let same_type = || self.is_reference() || same_sub(self.attribute.type_sub());
        match (self.attribute.capacity, self.attribute.value_sub()) {
            (Capacity::One, _) => true,
            (Capacity::OnePerType, _) => same_type(),
            (Capacity::Many, value @ Some(_)) if new.sub(value).is_some() => same_sub(value) && same_type(),
            (Capacity::Many, _) => same(self.attribute, new, held),
        }
    }

    /// A reference's `type` follows from its `value`, and clients leave it out.
    fn is_reference(&self) -> bool {
        self.attribute.ref_sub().is_some()
    }

    fn identity(&self, element: &Value) -> Identity {
        let part = |sub: Option<usize>| Some(Comparable::of(&self.attribute.sub_attributes[sub?], element.sub(sub)?));
        match (part(self.attribute.value_sub()), element) {
            (Some(value), _) => {
                Identity::Parts(value, part(self.attribute.type_sub().filter(|_| !self.is_reference())))
            }
            (None, Value::Complex(_)) => Identity::Whole(element.clone()),
            (None, simple) => Identity::Parts(Comparable::of(self.attribute, simple), None),
        }
    }

    fn withdraw(&mut self, listed: &[Value]) {
        let attribute = self.attribute;
        if self.is_reference() {
            let ids: std::collections::HashSet<_> =
                listed.iter().filter_map(|element| input::referenced_id(attribute, element)).collect();
            return self.held.retain(|held| input::referenced_id(attribute, held).is_none_or(|id| !ids.contains(id)));
        }
        // What the client says of an element beyond its value and type may be out of date, and must not save it.
        let identifying = [attribute.value_sub(), attribute.type_sub()];
        let is_meant = |listed: &Value, held: &Value| match listed {
            Value::Complex(parts) => parts.iter().all(|(sub, part)| {
                let by_value = listed.sub(attribute.value_sub()).is_some();
                match held.sub(sub) {
                    _ if by_value && !identifying.contains(&Some(sub)) => true,
                    Some(held) => same(&attribute.sub_attributes[sub], part, held),
                    None => by_value && Some(sub) == attribute.type_sub(),
                }
            }),
            simple => same(attribute, simple, held),
        };
        self.held.retain(|held| !listed.iter().any(|listed| is_meant(listed, held)));
    }

    fn assign(&mut self, selector: Option<&Filter>, assignments: &Assignments) -> Result<(), Error> {
        let sets_something = assignments.iter().any(|(_, value)| value.is_some());
        let attribute = self.attribute;
        for position in self.selected(selector, sets_something)? {
            let Value::Complex(element) = &mut self.held[position] else { continue };
            for (sub, value) in assignments {
                let sub_attribute = &attribute.sub_attributes[*sub];
                let is_fixed = sub_attribute.mutability == Mutability::Immutable;
                if is_fixed && element.get(*sub).is_some_and(|held| Some(held) != value.as_ref()) {
                    return Err(immutable(&format!("{}.{}", attribute.name, sub_attribute.name)));
                }
                element.set(*sub, value.clone());
                // Without its value, what is left of an element says nothing, and a stale `$ref` would mislead.
                if Some(*sub) == attribute.value_sub()
                    && (value.is_none() || !is_fixed && attribute.ref_sub().is_some())
                {
                    [attribute.ref_sub(), attribute.display_sub()]
                        .into_iter()
                        .flatten()
                        .for_each(|stale| element.set(stale, None));
                }
            }
            let primary = assignments.iter().find(|(sub, _)| Some(*sub) == attribute.primary_sub());
            self.settle_primary(position, primary.and_then(|(_, value)| value.as_ref()));
        }
        self.held.retain(|element| element.as_object().is_none_or(|object| !object.is_empty()));
        Ok(())
    }

    fn replace(&mut self, selector: Option<&Filter>, replacement: &Value) -> Result<(), Error> {
        let positions = self.selected(selector, true)?;
        let Some((&first, others)) = positions.split_first() else { return Ok(()) };
        self.held[first] = match (selector.and_then(Filter::pinned_values), replacement) {
            // `emails[type eq "work"]` stays the work address when the new value does not repeat its type.
            (Some(mut pinned), Value::Complex(parts)) => {
                pinned.extend(parts.iter().map(|(sub, value)| (sub, value.clone())));
                Value::Complex(pinned)
            }
            _ => replacement.clone(),
        };
        self.settle_primary(first, replacement.sub(self.attribute.primary_sub()));
        others.iter().rev().for_each(|position| drop(self.held.remove(*position)));
        Ok(())
    }

    /// The positions of the selected elements. With `create`, one is made if there is none.
    ///
    /// The RFC wants `noTarget` then, but Entra replaces `emails[type eq "work"].value` to make that element.
    /// A selector that names a `value`, or describes no one element, does get `noTarget`.
    fn selected(&mut self, selector: Option<&Filter>, create: bool) -> Result<Vec<usize>, Error> {
        let found: Vec<usize> =
            (0..self.held.len()).filter(|at| selects(selector, self.attribute, &self.held[*at])).collect();
        if !found.is_empty() || !create {
            return Ok(found);
        }
        let labels = [self.attribute.type_sub(), self.attribute.primary_sub()];
        let seed = selector.map_or(Some(Object::default()), Filter::pinned_values);
        let Some(seed) =
            seed.filter(|seed| self.attribute.is_complex() && seed.iter().all(|(sub, _)| labels.contains(&Some(sub))))
        else {
            return Err(
                ErrorKind::NoTarget.because(format!("No element of `{}` matches the path.", self.attribute.name))
            );
        };
        if !self.attribute.multi_valued {
            self.held.clear();
        }
        let primary = self.attribute.primary_sub().and_then(|sub| seed.get(sub)).cloned();
        self.held.push(Value::Complex(seed));
        self.settle_primary(self.held.len() - 1, primary.as_ref());
        Ok(vec![self.held.len() - 1])
    }

    /// An element that is made primary takes that from every other.
    fn settle_primary(&mut self, position: usize, made: Option<&Value>) {
        let (Some(primary), Some(Value::Bool(true))) = (self.attribute.primary_sub(), made) else { return };
        for (_, other) in self.held.iter_mut().enumerate().filter(|(at, _)| *at != position) {
            if let Value::Complex(other) = other
                && let Some(flag) = other.get_mut(primary)
            {
                *flag = Value::Bool(false);
            }
        }
    }
}

/// What makes two elements the same one.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Parts(Comparable, Option<Comparable>),
    Whole(Value),
}

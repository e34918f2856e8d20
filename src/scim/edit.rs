//! From a client's request to the resource that it asks for, with mutability enforced (RFC 7644 §3.3 and §3.5).

use std::collections::BTreeSet;

use super::input::Submission;
use super::schema::{Attribute, Mutability};
use super::{Error, ErrorKind, Object, ResourceType, Value, sort};

/// The state that a resource is to have.
#[derive(Debug, Clone, Default)]
pub struct Edit {
    pub resource: Object,
    /// The attributes that the request named. A secret cannot be read, so this is the only sign that it changes.
    pub mentioned: BTreeSet<usize>,
    /// Names with data that no schema of the resource type defines.
    pub unknown: Vec<String>,
}

impl Edit {
    pub fn create(submission: &Submission) -> Self {
        Self {
            resource: submission.resource.clone(),
            mentioned: submission.mentioned.clone(),
            unknown: submission.unknown.clone(),
        }
    }

    pub fn replace(resource_type: &ResourceType, current: &Object, submission: &Submission) -> Result<Self, Error> {
        let mut edit = Self::create(submission);
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let omitted = !submission.mentioned.contains(&index);
            let stays = attribute.survives_omission
                || attribute.mutability == Mutability::Immutable
                // A client that puts back what it read was never shown these.
                || attribute.returned == super::schema::Returned::Request;
            if attribute.mutability == Mutability::ReadOnly || (omitted && stays) {
                edit.resource.set(index, current.get(index).cloned());
            } else if attribute.is_secret() && edit.resource.get(index).is_none() {
                edit.mentioned.remove(&index);
            }
        }
        edit.check(resource_type, Some(current), ErrorKind::InvalidValue)?;
        Ok(edit)
    }

    /// Refuses a change to an immutable value, and the loss of a required one as `when_lost`.
    ///
    /// A legacy record that already lacks a required value can still be changed: it must be possible to disable it.
    pub fn check(
        &self,
        resource_type: &ResourceType,
        current: Option<&Object>,
        when_lost: ErrorKind,
    ) -> Result<(), Error> {
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let (old, new) = (current.and_then(|current| current.get(index)), self.resource.get(index));
            let name = |sub| resource_type.name_of(index, sub);
            if changes_immutable(attribute, old, new) {
                return Err(immutable(&name(None)));
            }
            let had_one =
                current.is_none() || old.is_some() || (attribute.is_secret() && self.mentioned.contains(&index));
            if is_required(attribute) && new.is_none() && had_one {
                return Err(when_lost.because(format!("`{}` is required.", name(None))));
            }
            if old == new {
                continue;
            }
            for (sub, sub_attribute) in attribute.sub_attributes.iter().enumerate() {
                let (old_sub, new_sub) = (old.and_then(|old| old.sub(sub)), new.and_then(|new| new.sub(sub)));
                if changes_immutable(sub_attribute, old_sub, new_sub) {
                    return Err(immutable(&name(Some(sub))));
                }
                let lacks = |value: Option<&Value>| {
                    value.is_some_and(|value| value.elements().iter().any(|one| one.sub(sub).is_none()))
                };
                if is_required(sub_attribute) && lacks(new) && !lacks(old) {
                    return Err(when_lost.because(format!("`{}` is required.", name(Some(sub)))));
                }
            }
        }
        Ok(())
    }
}

fn is_required(attribute: &Attribute) -> bool {
    attribute.required && attribute.mutability != Mutability::ReadOnly
}

fn changes_immutable(attribute: &Attribute, old: Option<&Value>, new: Option<&Value>) -> bool {
    attribute.mutability == Mutability::Immutable
        && old.is_some_and(|old| !new.is_some_and(|new| sort::same(attribute, old, new)))
}

pub(super) fn immutable(name: &str) -> Error {
    ErrorKind::Mutability.because(format!("`{name}` cannot be changed once it has a value."))
}

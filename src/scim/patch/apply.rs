//! Runs a patch's steps, in order, on a copy of the resource.

use std::cell::Cell;
use std::collections::BTreeMap;

use super::elements::Elements;
use super::{Action, MAX_COMPARISONS, Patch};
use crate::scim::edit::Edit;
use crate::scim::path::Path;
use crate::scim::{Error, ErrorKind, Object, ResourceType};

impl Patch {
    pub fn apply(&self, resource_type: &ResourceType, current: &Object) -> Result<Edit, Error> {
        let mut edit = Edit {
            resource: current.clone(),
            unknown: self.unknown.clone(),
            ..Edit::default()
        };
        let comparisons_left = Cell::new(MAX_COMPARISONS);
        let mut opened = BTreeMap::new();
        for step in &self.steps {
            let (index, selector) = (step.path.attribute, step.path.selector.as_ref());
            if let Action::Restate(value) = &step.action {
                if step
                    .path
                    .values(&resource_type.attributes, current)
                    .eq(value)
                {
                    continue;
                }
                return Err(read_only(resource_type, &step.path));
            }
            let elements = opened.entry(index).or_insert_with(|| {
                Elements::new(
                    &resource_type.attributes[index],
                    edit.resource.take(index),
                    &comparisons_left,
                )
            });
            match &step.action {
                Action::Restate(_) => {}
                Action::Set(value) => elements.set(value.clone()),
                Action::Append(added) => elements.append(added)?,
                Action::Withdraw(listed) => elements.withdraw(selector, listed)?,
                Action::RemoveSelected => elements.remove_selected(selector)?,
                Action::Assign(assignments) => elements.assign(selector, assignments)?,
                Action::ReplaceSelected(element) => elements.replace(selector, element)?,
            }
        }
        for (index, elements) in opened {
            edit.resource.set(index, elements.into_value());
            edit.mentioned.insert(index);
        }
        edit.check(resource_type, Some(current), ErrorKind::Mutability)?;
        Ok(edit)
    }
}

pub(super) fn read_only(resource_type: &ResourceType, path: &Path) -> Error {
    ErrorKind::Mutability.with_detail(format!(
        "`{}` is read-only.",
        resource_type.name_of(path.attribute, path.sub)
    ))
}

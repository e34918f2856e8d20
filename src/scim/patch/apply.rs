//! Runs a patch's steps, in order, on a copy of the resource.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use super::elements::Elements;
use super::{Action, MAX_COMPARISONS, Patch, Step, read_only_error};
use crate::scim::edit::Edit;
use crate::scim::{Error, ErrorKind, Object, ResourceType};

impl Patch {
    /// Returns the patched resource, or the error of the first step that fails.
    pub fn apply(&self, resource_type: &ResourceType, current: &Object) -> Result<Edit, Error> {
        let edit = self.run_steps(resource_type, current, |_, error| Err(error))?;
        edit.check(resource_type, Some(current), ErrorKind::Mutability)?;
        Ok(edit)
    }

    /// Like `apply`, but an attribute on which a step fails stays as it is and is named in
    /// `Edit::unknown`. The caller still has to `check` the result.
    pub fn apply_leniently(
        &self,
        resource_type: &ResourceType,
        current: &Object,
    ) -> Result<Edit, Error> {
        let mut failed = BTreeSet::new();
        let mut edit = self.run_steps(resource_type, current, |index, _| {
            failed.insert(index);
            Ok(())
        })?;
        for index in failed {
            edit.resource.set(index, current.get(index).cloned());
            edit.mentioned.remove(&index);
            edit.unknown.push(resource_type.name_of(index, None));
        }
        Ok(edit)
    }

    /// `on_error` gets the attribute and the error of each step that fails.
    fn run_steps(
        &self,
        resource_type: &ResourceType,
        current: &Object,
        mut on_error: impl FnMut(usize, Error) -> Result<(), Error>,
    ) -> Result<Edit, Error> {
        let mut edit = Edit {
            resource: current.clone(),
            unknown: self.unknown.clone(),
            ..Edit::default()
        };
        let comparisons_left = Cell::new(MAX_COMPARISONS);
        // An attribute moves here when the first step changes it, so that it is indexed only once.
        let mut changed_attributes = BTreeMap::new();

        for step in &self.steps {
            if let Action::RequireUnchanged(value) = &step.action {
                let current_values = step.path.values(&resource_type.attributes, current);
                if !current_values.eq([value]) {
                    return Err(read_only_error(resource_type, &step.path));
                }
                continue;
            }

            let index = step.path.attribute;
            let elements = changed_attributes.entry(index).or_insert_with(|| {
                let attribute = &resource_type.attributes[index];
                Elements::new(attribute, edit.resource.take(index), &comparisons_left)
            });
            if let Err(error) = step.apply(elements) {
                on_error(index, error)?;
            }
        }

        for (index, elements) in changed_attributes {
            edit.resource.set(index, elements.into_value());
            edit.mentioned.insert(index);
        }
        Ok(edit)
    }
}

impl Step {
    fn apply(&self, elements: &mut Elements<'_>) -> Result<(), Error> {
        let selector = self.path.selector.as_ref();
        match &self.action {
            Action::RequireUnchanged(_) => {}
            Action::Set(value) => elements.set(value.clone()),
            Action::Append(added) => elements.append(added)?,
            Action::RemoveListed(listed) => elements.remove_listed(selector, listed)?,
            Action::RemoveSelected => elements.remove_selected(selector)?,
            Action::Assign(assignments) => elements.assign(selector, assignments)?,
            Action::ReplaceSelected(element) => elements.replace_selected(selector, element)?,
        }
        Ok(())
    }
}

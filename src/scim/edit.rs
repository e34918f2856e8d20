//! Computes the resource that a request asks for, and enforces the schema's rules on the change
//! (RFC 7644 §3.3 and §3.5).

use std::collections::BTreeSet;

use super::input::Submission;
use super::schema::{Attribute, Mutability, Returned};
use super::{Error, ErrorKind, Object, ResourceType, Value, sort};

/// The most elements in one attribute, counting those of its multi-valued sub-attributes. Each may
/// cost a statement or a call. Lists of ids are exempt, because they are written in batches.
pub const MAX_ELEMENTS: usize = 10_000;

/// The desired state of a resource after a POST, PUT or PATCH.
#[derive(Debug, Clone, Default)]
pub struct Edit {
    pub resource: Object,
    /// The attributes that the request named. A secret cannot be read back and compared, so this is
    /// the only sign that it changes.
    pub mentioned: BTreeSet<usize>,
    /// Names that the request gave a value, but that no schema of the resource type defines.
    pub unknown: Vec<String>,
}

impl Edit {
    /// Builds the edit for a POST. The caller still has to `check` it.
    pub fn create(submission: &Submission) -> Self {
        Self {
            resource: submission.resource.clone(),
            mentioned: submission.mentioned.clone(),
            unknown: submission.unknown.clone(),
        }
    }

    /// Builds and checks the edit for a PUT.
    pub fn replace(
        resource_type: &ResourceType,
        current: &Object,
        submission: &Submission,
    ) -> Result<Self, Error> {
        let edit = Self::replace_unchecked(resource_type, current, submission);
        edit.check(resource_type, Some(current), ErrorKind::InvalidValue)?;
        Ok(edit)
    }

    /// Builds the edit for a PUT. The caller still has to `check` it.
    pub fn replace_unchecked(
        resource_type: &ResourceType,
        current: &Object,
        submission: &Submission,
    ) -> Self {
        let mut edit = Self::create(submission);
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let is_omitted = !submission.mentioned.contains(&index);
            let keeps_current_value = attribute.mutability == Mutability::ReadOnly
                || submission.left_out.contains(&index)
                || (is_omitted && is_kept_when_omitted(attribute));

            if keeps_current_value {
                edit.resource.set(index, current.get(index).cloned());
            } else if attribute.is_secret() && edit.resource.get(index).is_none() {
                // A PUT without a value for a secret leaves the secret unchanged.
                edit.mentioned.remove(&index);
            }
        }
        edit
    }

    /// Rejects a change to an immutable value, too many elements, a second primary element, and a
    /// missing required value. The last is reported as `missing_kind`. `current` is `None` for a
    /// new resource.
    ///
    /// Only new violations are rejected. A legacy record that already breaks a rule can still be
    /// changed, because it must be possible to disable it.
    pub fn check(
        &self,
        resource_type: &ResourceType,
        current: Option<&Object>,
        missing_kind: ErrorKind,
    ) -> Result<(), Error> {
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let change = AttributeChange {
                resource_type,
                index,
                attribute,
                old: current.and_then(|current| current.get(index)),
                new: self.resource.get(index),
            };
            change.check_size()?;
            if changes_immutable(attribute, change.old, change.new) {
                return Err(immutable_error(&change.name(None)));
            }

            // A secret never has an old value to compare with, so naming it counts as clearing it.
            let needs_value = current.is_none()
                || change.old.is_some()
                || (attribute.is_secret() && self.mentioned.contains(&index));
            if is_required(attribute) && change.new.is_none() && needs_value {
                return Err(required_error(missing_kind, &change.name(None)));
            }

            if change.old != change.new {
                change.check_new_value()?;
                change.check_sub_attributes(missing_kind)?;
            }
        }
        Ok(())
    }
}

/// The old and the new value of one attribute.
struct AttributeChange<'a> {
    resource_type: &'a ResourceType,
    index: usize,
    attribute: &'a Attribute,
    old: Option<&'a Value>,
    new: Option<&'a Value>,
}

impl AttributeChange<'_> {
    fn name(&self, sub: Option<usize>) -> String {
        self.resource_type.name_of(self.index, sub)
    }

    fn check_size(&self) -> Result<(), Error> {
        if self.attribute.lists_ids() {
            return Ok(());
        }
        let count = count_elements(self.new);
        if count > MAX_ELEMENTS && count > count_elements(self.old) {
            let name = self.name(None);
            let detail = format!("`{name}` may have {MAX_ELEMENTS} elements at most.");
            return Err(ErrorKind::InvalidValue.with_detail(detail));
        }
        Ok(())
    }

    fn check_new_value(&self) -> Result<(), Error> {
        let new_text = self.new.and_then(Value::as_text);
        if is_required(self.attribute) && new_text.is_some_and(|text| text.trim().is_empty()) {
            let detail = format!("`{}` must be more than spaces.", self.name(None));
            return Err(ErrorKind::InvalidValue.with_detail(detail));
        }

        let old_primaries = self.attribute.count_primaries(elements_of(self.old));
        let new_primaries = self.attribute.count_primaries(elements_of(self.new));
        if new_primaries > old_primaries.max(1) {
            return Err(multiple_primaries_error(&self.name(None)));
        }
        Ok(())
    }

    fn check_sub_attributes(&self, missing_kind: ErrorKind) -> Result<(), Error> {
        for (sub, sub_attribute) in self.attribute.sub_attributes.iter().enumerate() {
            let old_sub = self.old.and_then(|old| old.sub(sub));
            let new_sub = self.new.and_then(|new| new.sub(sub));
            if changes_immutable(sub_attribute, old_sub, new_sub) {
                return Err(immutable_error(&self.name(Some(sub))));
            }

            if is_required(sub_attribute) && lacks_sub(self.new, sub) && !lacks_sub(self.old, sub) {
                return Err(required_error(missing_kind, &self.name(Some(sub))));
            }
        }
        Ok(())
    }
}

/// Whether a PUT that omits the attribute leaves its value unchanged.
fn is_kept_when_omitted(attribute: &Attribute) -> bool {
    attribute.keep_when_omitted
        || attribute.mutability == Mutability::Immutable
        // These are not returned by default, so a client that sends back what it read omits them.
        || attribute.returned == Returned::Request
}

fn is_required(attribute: &Attribute) -> bool {
    attribute.required && attribute.mutability != Mutability::ReadOnly
}

fn changes_immutable(attribute: &Attribute, old: Option<&Value>, new: Option<&Value>) -> bool {
    if attribute.mutability != Mutability::Immutable {
        return false;
    }
    match (old, new) {
        (None, _) => false,
        (Some(_), None) => true,
        (Some(old), Some(new)) => !sort::equivalent(attribute, old, new),
    }
}

fn elements_of(value: Option<&Value>) -> &[Value] {
    value.map_or(&[], Value::elements)
}

/// Counts the elements of a value, and those of the lists inside them.
fn count_elements(value: Option<&Value>) -> usize {
    let elements = elements_of(value);
    let sub_values = elements
        .iter()
        .filter_map(Value::as_object)
        .flat_map(Object::iter);
    let nested = sub_values.map(|(_, value)| match value {
        Value::List(items) => items.len(),
        _ => 0,
    });
    elements.len() + nested.sum::<usize>()
}

/// Whether some element of `value` does not have the sub-attribute.
fn lacks_sub(value: Option<&Value>, sub: usize) -> bool {
    elements_of(value)
        .iter()
        .any(|element| element.sub(sub).is_none())
}

fn required_error(kind: ErrorKind, name: &str) -> Error {
    kind.with_detail(format!("`{name}` is required."))
}

pub(super) fn immutable_error(name: &str) -> Error {
    ErrorKind::Mutability.with_detail(format!("`{name}` cannot be changed once it has a value."))
}

pub(super) fn multiple_primaries_error(name: &str) -> Error {
    ErrorKind::InvalidValue.with_detail(format!("Only one of `{name}` may be primary."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::testing::{assert_outcome, body, changes, device, resource, rows};

    fn put(resource_type: &ResourceType, stored: &Object, sent: &str) -> Result<Edit, Error> {
        let submission = Submission::read(resource_type, &body(sent))?;
        Edit::replace(resource_type, stored, &submission)
    }

    #[track_caller]
    fn assert_puts(resource_type: &ResourceType, stored: &str, table: &str) {
        let stored = resource(resource_type, stored);
        for (sent, expected) in rows(table) {
            let edit = put(resource_type, &stored, sent);
            assert_outcome(
                edit.map(|edit| changes(resource_type, &stored, &edit.resource)),
                expected,
                sent,
            );
        }
    }

    #[test]
    fn a_put_clears_only_what_the_client_could_have_sent_back() {
        let table = "
            {'id':'other'} => {'ports':null};
            {'ports':1,'notes':null} => {'notes':null};
            {'ports':1,'zones':['S','n']} => {'zones':['S','n']};
            {'zones':['n','n']} => mutability: `zones` cannot be changed;
            {'serial':'S2'} => mutability;
            {'serial':null} => mutability;
            {'os':{'build':'1'}} => invalidValue: `os.name` is required;";
        assert_puts(
            &device(),
            "{'id':'d1','serial':'S1','ports':1,'notes':'x','zones':['n','s']}",
            table,
        );
    }

    #[test]
    fn a_legacy_record_that_breaks_the_rules_can_still_be_disabled() {
        let emails = "'emails':[{'value':'a','primary':true},{'value':'b','primary':true}]";
        let user = ResourceType::user();
        assert_puts(
            &user,
            &format!("{{{emails}}}"),
            &format!("{{{emails},'active':false}} => {{'active':false}}"),
        );
        let table = format!(
            "{{'userName':'a',{emails}}} => invalidValue: Only one; {{}} => invalidValue: `userName`"
        );
        assert_puts(&user, "{'userName':'a'}", &table);
    }

    #[test]
    fn a_new_resource_needs_what_is_required_and_one_primary_at_most() {
        let user = ResourceType::user();
        let table = "
            {'userName':''} => invalidValue: `userName` is required;
            {'userName':' '} => invalidValue: `userName` must be more;
            {'userName':'a','ims':[{'value':'a','primary':true},{'value':'b','primary':true}]}
                => invalidValue: Only one;
            {'userName':'a'} => [];";
        for (sent, expected) in rows(table) {
            let edit = Edit::create(&Submission::read(&user, &body(sent)).unwrap());
            assert_outcome(
                edit.check(&user, None, ErrorKind::InvalidValue)
                    .map(|()| edit.unknown.into()),
                expected,
                sent,
            );
        }
    }

    #[test]
    fn a_put_changes_a_password_only_by_giving_one() {
        let user = ResourceType::user();
        for (sent, changes) in [
            ("{}", false),
            ("{'password':null}", false),
            ("{'password':'x'}", true),
        ] {
            let edit = put(&user, &Object::default(), sent).unwrap();
            assert_eq!(
                edit.mentioned.contains(&user.position("password").unwrap()),
                changes,
                "{sent}"
            );
        }
    }
}

//! From a client's request to the resource that it asks for, with mutability enforced (RFC 7644 §3.3 and §3.5).

use std::collections::BTreeSet;

use super::input::Submission;
use super::schema::{Attribute, Mutability, Returned};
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

    pub fn replace(
        resource_type: &ResourceType,
        current: &Object,
        submission: &Submission,
    ) -> Result<Self, Error> {
        let mut edit = Self::create(submission);
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let omitted = !submission.mentioned.contains(&index);
            let stays = attribute.survives_omission
                || attribute.mutability == Mutability::Immutable
                // A client that puts back what it read was never shown these.
                || attribute.returned == Returned::Request;
            if attribute.mutability == Mutability::ReadOnly || (omitted && stays) {
                edit.resource.set(index, current.get(index).cloned());
            } else if attribute.is_secret() && edit.resource.get(index).is_none() {
                edit.mentioned.remove(&index);
            }
        }
        edit.check(resource_type, Some(current), ErrorKind::InvalidValue)?;
        Ok(edit)
    }

    /// Refuses a change to an immutable value, a second primary element, and the loss of a required value as
    /// `when_lost`.
    ///
    /// A legacy record that already breaks a rule can still be changed: it must be possible to disable it.
    pub fn check(
        &self,
        resource_type: &ResourceType,
        current: Option<&Object>,
        when_lost: ErrorKind,
    ) -> Result<(), Error> {
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let (old, new) = (
                current.and_then(|current| current.get(index)),
                self.resource.get(index),
            );
            let name = |sub| resource_type.name_of(index, sub);
            if changes_immutable(attribute, old, new) {
                return Err(immutable(&name(None)));
            }
            let had_one = current.is_none()
                || old.is_some()
                || (attribute.is_secret() && self.mentioned.contains(&index));
            if is_required(attribute) && new.is_none() && had_one {
                return Err(when_lost.with_detail(format!("`{}` is required.", name(None))));
            }
            if old == new {
                continue;
            }
            if is_required(attribute)
                && new
                    .and_then(Value::as_text)
                    .is_some_and(|text| text.trim().is_empty())
            {
                return Err(ErrorKind::InvalidValue
                    .with_detail(format!("`{}` must be more than spaces.", name(None))));
            }
            let primaries = |value: Option<&Value>| {
                attribute.count_primaries(value.map_or(&[], Value::elements))
            };
            if primaries(new) > primaries(old).max(1) {
                return Err(several_primaries(&name(None)));
            }
            for (sub, sub_attribute) in attribute.sub_attributes.iter().enumerate() {
                let (old_sub, new_sub) = (
                    old.and_then(|old| old.sub(sub)),
                    new.and_then(|new| new.sub(sub)),
                );
                if changes_immutable(sub_attribute, old_sub, new_sub) {
                    return Err(immutable(&name(Some(sub))));
                }
                let lacks = |value: Option<&Value>| {
                    value.is_some_and(|value| {
                        value.elements().iter().any(|one| one.sub(sub).is_none())
                    })
                };
                if is_required(sub_attribute) && lacks(new) && !lacks(old) {
                    return Err(
                        when_lost.with_detail(format!("`{}` is required.", name(Some(sub))))
                    );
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
    ErrorKind::Mutability.with_detail(format!("`{name}` cannot be changed once it has a value."))
}

pub(super) fn several_primaries(name: &str) -> Error {
    ErrorKind::InvalidValue.with_detail(format!("Only one of `{name}` may be primary."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::testing::{assert_outcome, body, changes, device, resource, rows};

    fn put(resource_type: &ResourceType, held: &Object, sent: &str) -> Result<Edit, Error> {
        Edit::replace(
            resource_type,
            held,
            &Submission::read(resource_type, &body(sent))?,
        )
    }

    #[track_caller]
    fn assert_puts(resource_type: &ResourceType, held: &str, table: &str) {
        let held = resource(resource_type, held);
        for (sent, wanted) in rows(table) {
            let edit = put(resource_type, &held, sent);
            assert_outcome(
                edit.map(|edit| changes(resource_type, &held, &edit.resource)),
                wanted,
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
        for (sent, wanted) in rows(table) {
            let edit = Edit::create(&Submission::read(&user, &body(sent)).unwrap());
            assert_outcome(
                edit.check(&user, None, ErrorKind::InvalidValue)
                    .map(|()| edit.unknown.into()),
                wanted,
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

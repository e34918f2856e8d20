//! Splits an edit into parts that can be applied one without the other.
//!
//! A request that disables a user must succeed even if some of its values do not fit. The engine
//! then applies it part by part, and leaves out those that are refused.

use indexmap::IndexSet;

use super::edit::Edit;
use super::schema::Mutability;
use super::{Attribute, Error, ErrorKind, Object, ResourceType, Value};
use crate::text::excerpt;

/// An attribute, or a smaller piece of one, such as `addresses[type eq "work"].locality`.
#[derive(Debug, Clone)]
pub struct Part {
    pub attribute: usize,
    /// Narrows a multi-valued attribute to the elements of this `type`.
    element_type: Option<Value>,
    /// Narrows a single complex value to one sub-attribute.
    sub: Option<usize>,
}

impl Edit {
    /// The parts in which this edit differs from `current`.
    pub fn parts(&self, resource_type: &ResourceType, current: &Object) -> Vec<Part> {
        let mut parts = Vec::new();
        for (index, attribute) in resource_type.attributes.iter().enumerate() {
            let old = current.elements(index);
            let new = self.resource.elements(index);
            let is_changed =
                old != new || (attribute.is_secret() && self.mentioned.contains(&index));
            if !is_changed || attribute.mutability == Mutability::ReadOnly {
                continue;
            }

            for element_type in element_types(attribute, old, new) {
                let whole = Part {
                    attribute: index,
                    element_type,
                    sub: None,
                };
                parts.extend(whole.split(attribute, old, new));
            }
        }
        parts
    }

    /// The edit that takes only these parts from this one, and the rest from `current`.
    pub fn restricted_to(
        &self,
        parts: &[Part],
        resource_type: &ResourceType,
        current: &Object,
    ) -> Result<Self, Error> {
        let mut edit = Self {
            resource: current.clone(),
            ..Self::default()
        };
        for part in parts {
            let attribute = &resource_type.attributes[part.attribute];
            part.copy(attribute, &self.resource, &mut edit.resource);
            edit.mentioned.insert(part.attribute);
        }
        edit.check(resource_type, Some(current), ErrorKind::InvalidValue)?;
        Ok(edit)
    }
}

impl Part {
    /// The part as a SCIM path.
    pub fn name(&self, resource_type: &ResourceType) -> String {
        let Some(element_type) = self.element_type.as_ref().and_then(Value::as_text) else {
            return resource_type.name_of(self.attribute, self.sub);
        };
        let name = resource_type.name_of(self.attribute, None);
        let elements = format!("{name}[type eq {:?}]", excerpt(element_type));
        match self.sub {
            Some(sub) => {
                let attribute = &resource_type.attributes[self.attribute];
                format!("{elements}.{}", attribute.sub_attributes[sub].name)
            }
            None => elements,
        }
    }

    fn selects(&self, attribute: &Attribute, element: &Value) -> bool {
        let wanted = self.element_type.as_ref();
        wanted.is_none() || element.sub(attribute.type_sub()) == wanted
    }

    fn elements<'v>(&self, attribute: &Attribute, all: &'v [Value]) -> Vec<&'v Value> {
        let elements = all.iter();
        elements.filter(|it| self.selects(attribute, it)).collect()
    }

    /// One part for each sub-attribute that differs, where a single complex value changes.
    fn split(self, attribute: &Attribute, old: &[Value], new: &[Value]) -> Vec<Self> {
        let old = self.elements(attribute, old);
        let new = self.elements(attribute, new);
        if old == new && !attribute.is_secret() {
            return Vec::new();
        }

        let changes_one_value = !attribute.multi_valued
            || (self.element_type.is_some() && old.len() == 1 && new.len() == 1);
        if !changes_one_value || !attribute.is_complex() || attribute.is_reference() {
            return vec![self];
        }
        (0..attribute.sub_attributes.len())
            .filter(|&sub| sub_of_first(&old, sub) != sub_of_first(&new, sub))
            .map(|sub| Self {
                sub: Some(sub),
                ..self.clone()
            })
            .collect()
    }

    fn copy(&self, attribute: &Attribute, from: &Object, to: &mut Object) {
        let source = self.elements(attribute, from.elements(self.attribute));
        let all = Value::elements_or_empty(to.take(self.attribute));
        let (selected, mut elements): (Vec<Value>, Vec<Value>) =
            all.into_iter().partition(|it| self.selects(attribute, it));

        match self.sub {
            None => elements.extend(source.into_iter().cloned()),
            Some(sub) => {
                let mut selected = selected.into_iter();
                let mut subs = match selected.next() {
                    Some(Value::Complex(subs)) => subs,
                    _ => Object::default(),
                };
                subs.set(sub, sub_of_first(&source, sub).cloned());
                elements.extend(subs.into_value());
                elements.extend(selected);
            }
        }

        if attribute.multi_valued {
            to.set(self.attribute, Value::list(elements));
        } else {
            to.set(self.attribute, elements.pop());
        }
    }
}

fn sub_of_first<'v>(elements: &[&'v Value], sub: usize) -> Option<&'v Value> {
    elements.first()?.sub(sub)
}

/// The types by which the elements can be changed separately, or `[None]` if they cannot. An
/// element without a type may stand for one that has a type, so it keeps the list whole.
fn element_types(attribute: &Attribute, old: &[Value], new: &[Value]) -> Vec<Option<Value>> {
    /// Bounds the work for a list in which every element has a type of its own.
    const MAX_TYPES: usize = 16;

    let elements = old.iter().chain(new);
    let types: IndexSet<Option<&Value>> = elements.map(|it| it.sub(attribute.type_sub())).collect();
    if !attribute.multi_valued || types.contains(&None) || types.len() > MAX_TYPES {
        return vec![None];
    }
    types.into_iter().map(|it| it.cloned()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::testing::resource;

    const WORK: &str = "{'type':'work','locality':'Turku','postalCode':'1'}";

    fn edit_to(text: &str) -> Edit {
        Edit {
            resource: resource(&ResourceType::user(), text),
            ..Edit::default()
        }
    }

    #[test]
    fn an_edit_splits_by_attribute_type_and_sub_attribute() {
        let user = ResourceType::user();
        let old = format!("{{'title':'a','addresses':[{WORK}],'emails':[{{'value':'a'}}]}}");
        let edit = edit_to(
            "{'name':{'givenName':'A','familyName':'K'},'emails':[{'value':'b'}],
              'addresses':[{'type':'work','locality':'Oulu','postalCode':'1'},{'type':'home','locality':'X'}]}",
        );

        let parts = edit.parts(&user, &resource(&user, &old));

        let mut names: Vec<String> = parts.iter().map(|part| part.name(&user)).collect();
        names.sort();
        let wanted = [
            r#"addresses[type eq "home"]"#,
            r#"addresses[type eq "work"].locality"#,
            "emails",
            "name.familyName",
            "name.givenName",
            "title",
        ];
        assert_eq!(names, wanted);
    }

    #[test]
    fn one_part_changes_nothing_else_and_all_parts_make_the_whole() {
        let user = ResourceType::user();
        let old = resource(&user, &format!("{{'title':'a','addresses':[{WORK}]}}"));
        let edit = edit_to("{'addresses':[{'type':'work','locality':'Oulu','postalCode':'2'}]}");
        let parts = edit.parts(&user, &old);

        let locality = parts.iter().find(|it| it.name(&user).ends_with("locality"));
        let one = edit.restricted_to(&[locality.unwrap().clone()], &user, &old);
        let wanted =
            "{'title':'a','addresses':[{'type':'work','locality':'Oulu','postalCode':'1'}]}";
        assert_eq!(one.unwrap().resource, resource(&user, wanted));

        let all = edit.restricted_to(&parts, &user, &old).unwrap();
        assert_eq!(all.resource, edit.resource);
    }
}

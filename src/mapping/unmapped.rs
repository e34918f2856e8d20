//! Finds the data in a request that no field will hold.

use std::collections::HashSet;

use super::rows::{RowMapping, element_scope};
use super::rule::Rule;
use super::slots::{Slot, SlotAssignment};
use super::{Binding, ResourceMapping};
use crate::scim::path::Path;
use crate::scim::{Attribute, Object, Value};
use crate::text::excerpt;

/// A value that an attribute, or one of its sub-attributes, always reads as.
struct Constant {
    sub: Option<usize>,
    value: Value,
}

impl ResourceMapping {
    /// Names the parts of a changed attribute that no field will hold.
    pub(super) fn unmapped_parts(
        &self,
        index: usize,
        old: Option<&Value>,
        new: Option<&Value>,
        creating: bool,
    ) -> Vec<String> {
        let Some(new) = new else {
            return Vec::new();
        };

        let constants = self.constants(index);
        let old_elements = old.iter().flat_map(|old| old.elements());
        let old_parts = old_elements
            .filter_map(Value::as_object)
            .flat_map(Object::iter);
        let constant_parts = constants
            .iter()
            .filter_map(|constant| Some((constant.sub?, &constant.value)));
        let check = UnmappedCheck {
            mapping: self,
            index,
            attribute: &self.attributes()[index],
            creating,
            already_shown: old_parts.chain(constant_parts).collect(),
        };

        let binding = &self.bindings[index];
        match binding {
            Some(Binding::Links { updatable, .. }) if creating || !updatable.is_empty() => {
                Vec::new()
            }
            Some(Binding::Rows(rows)) => check.in_rows(rows, new.elements()),
            Some(Binding::Slots(slots)) if check.attribute.multi_valued => {
                check.in_slots(slots, new.elements())
            }
            _ if check.attribute.is_complex() && (binding.is_some() || self.is_written(index)) => {
                let elements = new.elements().iter();
                elements
                    .flat_map(|element| check.in_element(element))
                    .collect()
            }
            _ => {
                let is_constant = constants
                    .iter()
                    .any(|constant| constant.sub.is_none() && constant.value == *new);
                if is_constant || check.writes_attribute() {
                    Vec::new()
                } else {
                    vec![check.name(None)]
                }
            }
        }
    }

    fn constants(&self, index: usize) -> Vec<Constant> {
        let mut constants = Vec::new();

        if let Some(Binding::Rows(rows)) = &self.bindings[index] {
            for (rule, path) in constant_rules(&rows.rules) {
                let scope = element_scope(&self.attributes()[index]);
                let sub = Some(path.attribute);
                constants.extend(
                    rule.read(&scope, |_| None)
                        .map(|value| Constant { sub, value }),
                );
            }
            return constants;
        }

        for (rule, path) in constant_rules(&self.rules) {
            if path.attribute == index {
                let sub = path.sub;
                let value = rule.read(self.attributes(), |_| None);
                constants.extend(value.map(|value| Constant { sub, value }));
            }
        }
        constants
    }
}

/// The rules that have both `constant` and `scim`, each with its path.
fn constant_rules(rules: &[Rule]) -> impl Iterator<Item = (&Rule, &Path)> {
    rules
        .iter()
        .filter(|rule| rule.constant.is_some())
        .filter_map(|rule| Some((rule, rule.path.as_ref()?)))
}

/// Checks the new value of one attribute against the rules.
struct UnmappedCheck<'a> {
    mapping: &'a ResourceMapping,
    index: usize,
    attribute: &'a Attribute,
    creating: bool,
    /// Sub-attribute values that read back without being written: old values and constants.
    already_shown: HashSet<(usize, &'a Value)>,
}

impl UnmappedCheck<'_> {
    fn in_rows(&self, rows: &RowMapping, elements: &[Value]) -> Vec<String> {
        let is_written = |sub: usize| {
            self.written_paths(&rows.rules)
                .any(|path| path.attribute == sub)
        };
        elements
            .iter()
            .flat_map(|element| self.new_subs(element))
            .filter(|sub| Some(*sub) != self.attribute.primary_sub() && !is_written(*sub))
            .map(|sub| self.name(Some(sub)))
            .collect()
    }

    fn in_slots(&self, slots: &[Slot], elements: &[Value]) -> Vec<String> {
        let SlotAssignment {
            assigned,
            unassigned,
        } = SlotAssignment::new(slots, self.attribute, elements);

        let mut names = Vec::new();
        for (_, element) in &assigned {
            names.extend(self.in_element(&Value::Complex(element.clone())));
        }

        // A `write` expression may still use an element that has no slot, unless another element
        // with the same labels comes before it.
        for element in unassigned {
            let slot_is_taken = assigned.iter().any(|(slot, _)| {
                let mut labels = slot.selector.fixed.iter();
                labels.all(|(sub, label)| element.sub(sub) == Some(label))
            });
            if slot_is_taken || self.paths_into(element).next().is_none() {
                names.push(self.element_name(element));
            }
        }
        names
    }

    /// Names the element's sub-attributes that no rule writes, apart from `type` and `primary`.
    fn in_element(&self, element: &Value) -> Vec<String> {
        let labels = self.attribute.discriminator_subs();
        self.new_subs(element)
            .into_iter()
            .filter(|sub| !labels.contains(&Some(*sub)))
            .filter(|sub| !self.paths_into(element).any(|path| path.sub == Some(*sub)))
            .map(|sub| self.name(Some(sub)))
            .collect()
    }

    /// The element's sub-attributes whose values are lost unless a rule writes them.
    fn new_subs(&self, element: &Value) -> Vec<usize> {
        let parts = element.as_object().into_iter().flat_map(Object::iter);
        parts
            .filter(|part| !self.already_shown.contains(part))
            .map(|(sub, _)| sub)
            .collect()
    }

    /// The paths that these rules write fields from, in this request.
    fn written_paths<'r>(&self, rules: &'r [Rule]) -> impl Iterator<Item = &'r Path> {
        rules
            .iter()
            .filter(|rule| rule.field.is_some() && (self.creating || !rule.on_create_only))
            .flat_map(Rule::inputs)
    }

    fn writes_attribute(&self) -> bool {
        self.written_paths(&self.mapping.rules)
            .any(|path| path.attribute == self.index)
    }

    /// The written paths that select this element of the attribute.
    fn paths_into(&self, element: &Value) -> impl Iterator<Item = &Path> {
        self.written_paths(&self.mapping.rules)
            .filter(|path| path.attribute == self.index)
            .filter(move |path| match &path.selector {
                Some(selector) => selector.selects(self.attribute, element),
                None => true,
            })
    }

    fn name(&self, sub: Option<usize>) -> String {
        self.mapping.resource_type.name_of(self.index, sub)
    }

    fn element_name(&self, element: &Value) -> String {
        let name = self.name(None);
        match element
            .sub(self.attribute.type_sub())
            .and_then(Value::as_text)
        {
            Some(label) => format!("{name}[type eq {:?}]", excerpt(label)),
            None => name,
        }
    }
}

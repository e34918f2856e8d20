//! Builds the schemas that `/Schemas` shows, which list only the attributes that are stored.

use indexmap::IndexSet;

use super::codec::as_scalar;
use super::rule::Rule;
use super::{Binding, ResourceMapping};
use crate::record::ByType;
use crate::scim::schema::{Datatype, Mutability};
use crate::scim::{Attribute, Common, Schema, Value};

pub fn schemas(resources: &ByType<ResourceMapping>) -> Vec<Schema> {
    let mut schemas: Vec<Schema> = Vec::new();
    for resource in resources {
        for (position, section) in resource.resource_type.sections.iter().enumerate() {
            let mut attributes: Vec<Attribute> = section
                .range
                .clone()
                .filter(|index| *index >= Common::COUNT)
                .filter_map(|index| resource.published_attribute(index))
                .collect();

            // An extension that several resource types share has one document.
            if let Some(shared) = schemas.iter_mut().find(|schema| schema.id == section.urn) {
                attributes
                    .retain(|new| shared.attributes.iter().all(|known| known.name != new.name));
                shared.attributes.extend(attributes);
                continue;
            }

            let is_core = position == 0;
            if is_core || !attributes.is_empty() {
                schemas.push(Schema {
                    id: section.urn.clone(),
                    name: section.name.clone(),
                    description: section.description.clone(),
                    attributes,
                });
            }
        }
    }
    schemas
}

impl ResourceMapping {
    fn published_attribute(&self, index: usize) -> Option<Attribute> {
        let attribute = &self.attributes()[index];
        let is_kept = self.keeps(index);

        let Some(binding) = &self.bindings[index] else {
            let is_written_secret = attribute.is_secret() && self.is_written(index);
            if is_kept || is_written_secret {
                return Some(attribute.clone());
            }
            return None;
        };
        match binding {
            Binding::Simple(rule) => Some(constrained(attribute, &[&self.rules[*rule]], is_kept)),
            Binding::Rows(rows) if !attribute.is_complex() => {
                Some(constrained(attribute, &[rows.rules.first()?], is_kept))
            }
            _ => Some(self.published_complex(attribute, binding, is_kept)),
        }
    }

    fn published_complex(
        &self,
        attribute: &Attribute,
        binding: &Binding,
        is_kept: bool,
    ) -> Attribute {
        let sub_attributes: Vec<Attribute> = (0..attribute.sub_attributes.len())
            .filter_map(|sub| self.published_sub(attribute, sub, binding, is_kept))
            .collect();
        let mut published = Attribute {
            sub_attributes,
            ..attribute.clone()
        };

        let mut subs = published.sub_attributes.iter();
        let is_read_only = subs.all(|sub| sub.mutability == Mutability::ReadOnly);
        if published.is_complex() && is_read_only {
            published.mutability = Mutability::ReadOnly;
        } else if matches!(
            binding,
            Binding::Links {
                is_immutable: true,
                ..
            }
        ) {
            published.mutability = Mutability::Immutable;
        }
        published
    }

    /// A sub-attribute is published if it has rules, is kept, is a slot's label, or is part of a
    /// reference.
    fn published_sub(
        &self,
        attribute: &Attribute,
        sub: usize,
        binding: &Binding,
        is_kept: bool,
    ) -> Option<Attribute> {
        let sub_attribute = &attribute.sub_attributes[sub];
        let mut rules: Vec<&Rule> = Vec::new();
        let mut labels: Vec<Value> = Vec::new();
        match binding {
            Binding::Simple(_) => {}
            Binding::Rows(rows) => rules.extend(rows.rules_for(sub)),
            Binding::Slots(slots) => {
                for slot in slots {
                    rules.extend(slot.rule_for(sub).map(|rule| &self.rules[rule]));
                    labels.extend(slot.labels(attribute).take(sub));
                }
            }
            Binding::Links { .. } | Binding::Backlinks => {
                let reference_parts = [
                    attribute.value_sub(),
                    attribute.ref_sub(),
                    attribute.display_sub(),
                    attribute.type_sub(),
                ];
                if reference_parts.contains(&Some(sub)) {
                    return Some(sub_attribute.clone());
                }
                return None;
            }
        }

        if !rules.is_empty() {
            return Some(constrained(sub_attribute, &rules, is_kept));
        }
        if is_kept && !sub_attribute.is_secret() {
            return Some(sub_attribute.clone());
        }
        if is_kept || labels.is_empty() {
            return None;
        }

        let labels: IndexSet<String> = labels
            .iter()
            .map(|label| as_scalar(label).text().into_owned())
            .collect();
        Some(Attribute {
            canonical_values: labels.into_iter().collect(),
            ..sub_attribute.clone()
        })
    }
}

/// The attribute with the mutability and the canonical values that its rules imply.
fn constrained(attribute: &Attribute, rules: &[&Rule], is_kept: bool) -> Attribute {
    let mut attribute = attribute.clone();

    let is_computed = rules.iter().all(|rule| rule.field.is_none());
    let is_immutable = rules
        .iter()
        .all(|rule| rule.is_immutable || (rule.on_create_only && !is_kept));
    if is_computed {
        attribute.mutability = Mutability::ReadOnly;
        attribute.required = false;
    } else if is_immutable && attribute.mutability == Mutability::ReadWrite {
        attribute.mutability = Mutability::Immutable;
    }

    let is_enumerated = rules.iter().all(|rule| !rule.codec.table.is_empty());
    if is_enumerated && attribute.datatype == Datatype::String {
        attribute.canonical_values = rules
            .iter()
            .flat_map(|rule| rule.codec.scim_values())
            .collect();
    }
    attribute
}

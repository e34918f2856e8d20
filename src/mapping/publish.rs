//! The schemas that `/Schemas` shows: just what reads back.

use indexmap::IndexSet;

use super::codec::as_scalar;
use super::rule::Rule;
use super::{Binding, ResourceMapping, Slot};
use crate::record::ByType;
use crate::scim::schema::Mutability;
use crate::scim::{Attribute, Common, Schema, Value};

pub fn schemas(resources: &ByType<ResourceMapping>) -> Vec<Schema> {
    let mut schemas: Vec<Schema> = Vec::new();
    for resource in resources {
        for (position, section) in resource.resource_type.sections.iter().enumerate() {
            let attributes = section
                .range
                .clone()
                .filter(|index| *index >= Common::COUNT)
                .filter_map(|index| resource.published(index));
            let attributes: Vec<Attribute> = attributes.collect();
            match schemas.iter_mut().find(|schema| schema.id == section.urn) {
                // An extension that several resource types share has one document.
                Some(shared) => {
                    let known: Vec<String> = shared
                        .attributes
                        .iter()
                        .map(|attribute| attribute.name.clone())
                        .collect();
                    shared.attributes.extend(
                        attributes
                            .into_iter()
                            .filter(|attribute| !known.contains(&attribute.name)),
                    );
                }
                None if attributes.is_empty() && position > 0 => {}
                None => {
                    let (id, name, description) = (
                        section.urn.clone(),
                        section.name.clone(),
                        section.description.clone(),
                    );
                    schemas.push(Schema {
                        id,
                        name,
                        description,
                        attributes,
                    });
                }
            }
        }
    }
    schemas
}

impl ResourceMapping {
    fn published(&self, index: usize) -> Option<Attribute> {
        let mut attribute = self.attributes()[index].clone();
        let keeps = self.keeps(index);
        let subs: Vec<Option<Attribute>> = match &self.bindings[index] {
            None => {
                return (keeps || attribute.is_secret() && self.consumes(index, None))
                    .then_some(attribute);
            }
            Some(Binding::Simple(rule)) => {
                return Some(as_held(attribute, &[&self.rules[*rule]], keeps));
            }
            Some(Binding::Rows { rules, .. }) if !attribute.is_complex() => {
                return Some(as_held(attribute, &[rules.first()?], keeps));
            }
            Some(Binding::Rows { rules, .. }) => {
                let of = |sub| {
                    rules
                        .iter()
                        .filter(|rule| rule.path.as_ref().is_some_and(|path| path.attribute == sub))
                        .collect()
                };
                self.each_sub(&attribute, keeps, of, |_| Vec::new())
            }
            Some(Binding::Slots(slots)) => {
                let of = |sub| {
                    slots
                        .iter()
                        .flat_map(|slot| &slot.rules)
                        .filter(|(own, _)| *own == sub)
                        .map(|(_, rule)| &self.rules[*rule])
                        .collect()
                };
                self.each_sub(&attribute, keeps, of, |sub| {
                    slots
                        .iter()
                        .filter_map(|slot: &Slot| slot.labels(&attribute).take(sub))
                        .collect()
                })
            }
            Some(Binding::Links { .. } | Binding::Backlinks) => {
                let shown = [
                    attribute.value_sub(),
                    attribute.ref_sub(),
                    attribute.display_sub(),
                    attribute.type_sub(),
                ];
                attribute
                    .sub_attributes
                    .iter()
                    .enumerate()
                    .map(|(sub, own)| shown.contains(&Some(sub)).then(|| own.clone()))
                    .collect()
            }
        };
        attribute.sub_attributes = subs.into_iter().flatten().collect();
        if attribute.is_complex()
            && attribute
                .sub_attributes
                .iter()
                .all(|sub| sub.mutability == Mutability::ReadOnly)
        {
            attribute.mutability = Mutability::ReadOnly;
        }
        Some(attribute)
    }

    /// Each sub-attribute that has rules, that slots label, or that is kept.
    fn each_sub<'a>(
        &self,
        attribute: &Attribute,
        keeps: bool,
        rules_of: impl Fn(usize) -> Vec<&'a Rule>,
        labels_of: impl Fn(usize) -> Vec<Value>,
    ) -> Vec<Option<Attribute>> {
        let subs = attribute
            .sub_attributes
            .iter()
            .cloned()
            .enumerate()
            .map(|(sub, mut own)| {
                let (rules, labels) = (rules_of(sub), labels_of(sub));
                if !rules.is_empty() {
                    return Some(as_held(own, &rules, keeps));
                }
                if keeps {
                    return (!own.is_secret()).then_some(own);
                }
                let spellings: IndexSet<String> = labels
                    .iter()
                    .map(|label| as_scalar(label).text().into_owned())
                    .collect();
                own.canonical_values = spellings.into_iter().collect();
                (!labels.is_empty()).then_some(own)
            });
        subs.collect()
    }
}

/// The attribute with the characteristics that its rules give it.
fn as_held(mut attribute: Attribute, rules: &[&Rule], keeps: bool) -> Attribute {
    if rules.iter().all(|rule| rule.field.is_none()) {
        attribute.mutability = Mutability::ReadOnly;
        attribute.required = false;
    } else if attribute.mutability == Mutability::ReadWrite
        && rules
            .iter()
            .all(|rule| rule.is_frozen || rule.on_create_only && !keeps)
    {
        attribute.mutability = Mutability::Immutable;
    }
    if attribute.datatype == crate::scim::schema::Datatype::String
        && rules.iter().all(|rule| !rule.codec.table.is_empty())
    {
        attribute.canonical_values = rules
            .iter()
            .flat_map(|rule| rule.codec.vocabulary())
            .collect();
    }
    attribute
}

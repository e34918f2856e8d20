//! From a record to a resource.

use std::collections::HashMap;

use super::rows::Table;
use super::{Binding, Mapping, ResourceMapping};
use crate::record::{LabelledRef, Record, RecordRef, ResourceTypeId};
use crate::scim::{Attribute, Common, Meta, Object, Value, version};

/// The ids that do not follow from their record's key.
pub type Aliases = HashMap<RecordRef, String>;

/// What a resource shows beyond its own record.
#[derive(Clone, Copy)]
pub struct ReadContext<'a> {
    pub base_url: &'a str,
    pub aliases: &'a Aliases,
    /// The groups that it is in by way of other groups.
    pub indirect: &'a [LabelledRef],
    /// Whether its membership fields were loaded.
    pub with_members: bool,
}

impl Mapping {
    pub fn id_of(&self, link: &RecordRef, aliases: &Aliases) -> String {
        aliases
            .get(link)
            .cloned()
            .unwrap_or_else(|| self.resources[link.type_id].ids.id_of(&link.key))
    }

    pub fn location(&self, base_url: &str, type_id: ResourceTypeId, id: &str) -> String {
        [
            base_url,
            "/",
            &self.resources[type_id].resource_type.endpoint,
            "/",
            id,
        ]
        .concat()
    }

    /// All that the backend has to say of a resource. `ResourceMapping::seal` completes it.
    pub fn read(
        &self,
        type_id: ResourceTypeId,
        record: &Record,
        surroundings: ReadContext<'_>,
    ) -> Object {
        let mapping = &self.resources[type_id];
        let scope = mapping.attributes();
        let by_rule = |rule: usize| mapping.rules[rule].read(scope, |field| record.value(field));
        let id = self.id_of(
            &RecordRef {
                type_id,
                key: record.key.clone(),
            },
            surroundings.aliases,
        );
        let location = self.location(surroundings.base_url, type_id, &id);
        let mut resource = Object::with_capacity(16);
        resource.set(Common::ID, Value::Text(id));
        for (index, (binding, attribute)) in mapping.bindings.iter().zip(scope).enumerate() {
            let Some(binding) = binding.as_ref().filter(|_| !attribute.is_secret()) else {
                continue;
            };
            let mut elements: Vec<Value> = match binding {
                Binding::Simple(rule) => {
                    resource.set(index, by_rule(*rule));
                    continue;
                }
                Binding::Rows {
                    field,
                    width,
                    rules,
                } => {
                    resource.set(
                        index,
                        Table {
                            attribute,
                            rules,
                            width: *width,
                        }
                        .read(record.rows(*field)),
                    );
                    continue;
                }
                Binding::Slots(slots) => {
                    let values = |slot: &super::Slot| {
                        slot.rules
                            .iter()
                            .filter_map(|(sub, rule)| Some((*sub, by_rule(*rule)?)))
                            .collect()
                    };
                    slots
                        .iter()
                        .filter_map(|slot| slot.element(attribute, values(slot)))
                        .collect()
                }
                Binding::Links { fields, .. } => {
                    let links = fields.iter().flat_map(|field| record.links(*field));
                    let type_name = |linked: &LabelledRef| {
                        &self.resources[linked.link.type_id].resource_type.name
                    };
                    let elements = links.map(|linked| {
                        self.reference(attribute, linked, type_name(linked), surroundings)
                    });
                    if attribute.multi_valued {
                        resource.set(
                            index,
                            surroundings
                                .with_members
                                .then(|| Value::List(elements.collect())),
                        );
                        continue;
                    }
                    elements.take(1).collect()
                }
                Binding::Backlinks => {
                    let direct = mapping
                        .backlinks
                        .iter()
                        .flat_map(|field| record.links(*field))
                        .map(|linked| (linked, "direct"));
                    let all = direct.chain(
                        surroundings
                            .indirect
                            .iter()
                            .map(|linked| (linked, "indirect")),
                    );
                    all.map(|(linked, how)| self.reference(attribute, linked, how, surroundings))
                        .collect()
                }
            };
            resource.set(
                index,
                if attribute.multi_valued {
                    Value::list(elements)
                } else {
                    elements.pop()
                },
            );
        }
        let mut meta = resource
            .take(Common::META)
            .and_then(|meta| meta.as_object().cloned())
            .unwrap_or_default();
        meta.set(
            Meta::RESOURCE_TYPE,
            Value::from(mapping.resource_type.name.as_str()),
        );
        meta.set(Meta::LOCATION, Value::Text(location));
        resource.set(Common::META, meta.into_value());
        resource
    }

    fn reference(
        &self,
        attribute: &Attribute,
        linked: &LabelledRef,
        type_name: &str,
        surroundings: ReadContext<'_>,
    ) -> Value {
        let id = self.id_of(&linked.link, surroundings.aliases);
        if !attribute.is_complex() {
            return Value::Text(id);
        }
        let location = self.location(surroundings.base_url, linked.link.type_id, &id);
        let parts = [
            (attribute.value_sub(), Some(id)),
            (attribute.ref_sub(), Some(location)),
            (attribute.display_sub(), linked.label.clone()),
            (attribute.type_sub(), Some(type_name.to_owned())),
        ];
        Value::Complex(
            parts
                .into_iter()
                .filter_map(|(sub, text)| Some((sub?, Value::Text(text?))))
                .collect(),
        )
    }
}

impl ResourceMapping {
    /// Adds what depends on the whole resource: `schemas` and, if the resource is whole, `meta.version`.
    pub fn finalize(&self, resource: &mut Object, is_whole: bool) {
        let version = is_whole.then(|| Value::Text(version::of(&self.resource_type, resource)));
        resource.set(Common::SCHEMAS, self.resource_type.schemas_of(resource));
        if let Some(Value::Complex(meta)) = resource.get_mut(Common::META) {
            meta.set(Meta::VERSION, version);
        }
    }
}

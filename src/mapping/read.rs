//! Turns a record into a resource.

use std::collections::{HashMap, HashSet};

use super::slots::Slot;
use super::{Binding, Mapping, ResourceMapping};
use crate::record::{FieldId, LabelledRef, Record, RecordRef, ResourceTypeId};
use crate::scim::{Attribute, Common, Meta, Object, Value, version};

/// The ids that are not derived from their record's key.
pub type Aliases = HashMap<RecordRef, String>;

/// What reading a resource needs besides its own record.
#[derive(Clone, Copy)]
pub struct ReadContext<'a> {
    pub base_url: &'a str,
    pub aliases: &'a Aliases,
    /// The groups that contain the resource through nested groups.
    pub indirect: &'a [LabelledRef],
    /// Whether the record's membership fields were loaded.
    pub with_members: bool,
}

impl Mapping {
    pub fn id_of(&self, record: &RecordRef, aliases: &Aliases) -> String {
        match aliases.get(record) {
            Some(alias) => alias.clone(),
            None => self.resources[record.type_id].ids.id_of(&record.key),
        }
    }

    /// The URL of a resource.
    pub fn location(&self, base_url: &str, type_id: ResourceTypeId, id: &str) -> String {
        let endpoint = &self.resources[type_id].resource_type.endpoint;
        [base_url, "/", endpoint, "/", id].concat()
    }

    /// The part of a resource that comes from the backend. [`ResourceMapping::finalize`] completes
    /// it.
    pub fn read(
        &self,
        type_id: ResourceTypeId,
        record: &Record,
        context: ReadContext<'_>,
    ) -> Object {
        let mapping = &self.resources[type_id];
        let reader = RecordReader {
            mapping: self,
            resource: mapping,
            record,
            context,
        };

        let key = record.key.clone();
        let id = self.id_of(&RecordRef { type_id, key }, context.aliases);
        let location = self.location(context.base_url, type_id, &id);

        let mut resource = Object::with_capacity(16);
        resource.set(Common::ID, Value::Text(id));
        for (index, attribute) in mapping.attributes().iter().enumerate() {
            if let Some(binding) = &mapping.bindings[index]
                && !attribute.is_secret()
            {
                resource.set(index, reader.attribute(attribute, binding));
            }
        }

        let mut meta = match resource.take(Common::META) {
            Some(Value::Complex(timestamps)) => timestamps,
            _ => Object::default(),
        };
        let type_name = mapping.resource_type.name.as_str();
        meta.set(Meta::RESOURCE_TYPE, Value::from(type_name));
        meta.set(Meta::LOCATION, Value::Text(location));
        resource.set(Common::META, meta.into_value());
        resource
    }
}

impl ResourceMapping {
    /// Adds what depends on the whole resource: `schemas` and, if the resource was loaded in full,
    /// `meta.version`.
    pub fn finalize(&self, resource: &mut Object, is_whole: bool) {
        let version = if is_whole {
            Some(Value::Text(version::of(&self.resource_type, resource)))
        } else {
            None
        };

        resource.set(Common::SCHEMAS, self.resource_type.schemas_of(resource));
        if let Some(Value::Complex(meta)) = resource.get_mut(Common::META) {
            meta.set(Meta::VERSION, version);
        }
    }
}

/// Reads attributes from one record.
struct RecordReader<'a> {
    mapping: &'a Mapping,
    resource: &'a ResourceMapping,
    record: &'a Record,
    context: ReadContext<'a>,
}

impl RecordReader<'_> {
    fn attribute(&self, attribute: &Attribute, binding: &Binding) -> Option<Value> {
        match binding {
            Binding::Simple(rule) => self.rule(*rule),
            Binding::Slots(slots) => {
                let elements = slots.iter().filter_map(|slot| self.slot(attribute, slot));
                list_or_last(attribute, elements)
            }
            Binding::Rows(rows) => rows.read(attribute, self.record.rows(rows.field)),
            Binding::Links { fields, .. } => self.links(attribute, fields),
            Binding::Backlinks => self.backlinks(attribute),
        }
    }

    fn rule(&self, rule: usize) -> Option<Value> {
        let scope = self.resource.attributes();
        self.resource.rules[rule].read_record(scope, self.record)
    }

    fn slot(&self, attribute: &Attribute, slot: &Slot) -> Option<Value> {
        let mut values = Object::default();
        for part in &slot.rules {
            values.set(part.sub, self.rule(part.rule));
        }
        slot.element(attribute, values)
    }

    fn links(&self, attribute: &Attribute, fields: &[FieldId]) -> Option<Value> {
        let mut elements = self.targets(fields).map(|target| {
            let target_type = &self.mapping.resources[target.link.type_id].resource_type;
            self.reference(attribute, target, &target_type.name)
        });

        if !attribute.multi_valued {
            return elements.next();
        }
        if !self.context.with_members {
            return None;
        }
        // A group that has no members shows an empty list.
        Some(Value::List(elements.collect()))
    }

    fn backlinks(&self, attribute: &Attribute) -> Option<Value> {
        let direct = self
            .targets(&self.resource.backlinks)
            .map(|group| self.reference(attribute, group, "direct"));
        let indirect = self
            .context
            .indirect
            .iter()
            .map(|group| self.reference(attribute, group, "indirect"));
        list_or_last(attribute, direct.chain(indirect))
    }

    /// The records that the fields link to. One that several of them hold comes once.
    fn targets(&self, fields: &[FieldId]) -> impl DoubleEndedIterator<Item = &LabelledRef> {
        let mut seen = HashSet::new();
        let links = fields.iter().flat_map(|field| self.record.links(*field));
        links.filter(move |&target| fields.len() == 1 || seen.insert(&target.link))
    }

    /// The element that refers to `target`, with `type_label` as its `type`.
    fn reference(&self, attribute: &Attribute, target: &LabelledRef, type_label: &str) -> Value {
        let id = self.mapping.id_of(&target.link, self.context.aliases);
        if !attribute.is_complex() {
            return Value::Text(id);
        }

        let location = self
            .mapping
            .location(self.context.base_url, target.link.type_id, &id);
        let parts = [
            (attribute.value_sub(), Some(id)),
            (attribute.ref_sub(), Some(location)),
            (attribute.display_sub(), target.label.clone()),
            (attribute.type_sub(), Some(type_label.to_owned())),
        ];
        let present = parts
            .into_iter()
            .filter_map(|(sub, text)| Some((sub?, Value::Text(text?))));
        Value::Complex(present.collect())
    }
}

/// All the elements for a multi-valued attribute, and otherwise the last.
fn list_or_last(
    attribute: &Attribute,
    mut elements: impl DoubleEndedIterator<Item = Value>,
) -> Option<Value> {
    if attribute.multi_valued {
        Value::list(elements.collect())
    } else {
        elements.next_back()
    }
}

//! Finds the bounds of a test of one attribute, according to how that attribute is stored.

use super::bounds::Bounds;
use super::{LookupResults, PlannerLookup, value};
use crate::mapping::rows::{RowMapping, element_scope};
use crate::mapping::slots::Slot;
use crate::mapping::stored::IndexedValue;
use crate::mapping::{Binding, Mapping, ResourceMapping};
use crate::record::{
    Cell, Condition, FieldId, Query, RecordRef, ResourceTypeId, Test, TypeCapabilities,
};
use crate::scim::filter::{Filter, Op};
use crate::scim::sort::as_name;
use crate::scim::{Attribute, Common, Meta, Object, Value};

/// The most keys in one condition. It keeps the condition to a size that every backend accepts.
const MAX_KEYS: usize = 10 * Query::BATCH;

/// Makes the lookup that turns an id into the records that a link may refer to.
type IdLookup = fn(ResourceTypeId, String) -> PlannerLookup;

pub struct Planner<'a> {
    mapping: &'a Mapping,
    resource: &'a ResourceMapping,
    capabilities: &'a TypeCapabilities,
    lookups: &'a mut LookupResults,
    /// What remains of `MAX_KEYS`.
    keys_left: usize,
}

impl<'a> Planner<'a> {
    pub fn new(
        mapping: &'a Mapping,
        type_id: ResourceTypeId,
        capabilities: &'a TypeCapabilities,
        lookups: &'a mut LookupResults,
    ) -> Self {
        Self {
            mapping,
            resource: &mapping.resources[type_id],
            capabilities,
            lookups,
            keys_left: MAX_KEYS,
        }
    }

    pub fn attribute(&mut self, index: usize, test: &Filter) -> Bounds {
        let in_backend = self.in_backend(index, test);
        if !self.resource.keeps(index) {
            return in_backend;
        }

        // Where the state store overrides the attribute, a resource may match although its record
        // does not, and the other way round.
        let anywhere = self.in_backend_or_store(index, test);
        if self.resource.bindings[index].is_none() {
            return anywhere.superset_only();
        }
        match self.keys_in_store(index, None) {
            Some(overridden) if overridden == Condition::NEVER => in_backend,
            Some(overridden) => Bounds {
                superset: anywhere.superset,
                subset: Condition::all([in_backend.subset, !overridden]),
            },
            None => anywhere.superset_only(),
        }
    }

    /// A superset of the resources that match in the backend or in the state store.
    fn in_backend_or_store(&mut self, index: usize, test: &Filter) -> Bounds {
        let scope = self.resource.attributes();
        let attribute = &scope[index];

        if let Filter::Compare(_, Op::Equal, operand) = test {
            let value = IndexedValue {
                sub: None,
                value: &operand.value,
            };
            return self.widened(index, test, Some(value));
        }

        // An element may be partly in the store and partly in the backend, so the filter cannot be
        // given whole to either. Search both for just one sub-attribute's required values.
        if let Filter::Within(_, inner) = test
            && let Some((sub, values)) = required_values(attribute, inner)
        {
            let sub = Some(sub);
            return Bounds::any(values.into_iter().map(|value| {
                let equals = Filter::equals(scope, index, sub, value);
                self.widened(index, &equals, Some(IndexedValue { sub, value }))
            }));
        }

        self.widened(index, test, None)
    }

    /// The backend's matches, and the resources that have the attribute, or this value of it, in
    /// the state store.
    fn widened(&mut self, index: usize, test: &Filter, value: Option<IndexedValue<'_>>) -> Bounds {
        let in_store = match value {
            Some(value) => self.value_in_store(index, value),
            None => self.entry_in_store(index, None),
        };
        let in_backend = self.in_backend(index, test);
        Bounds::any([in_backend, in_store]).superset_only()
    }

    /// A name is looked up in each of its forms, since an earlier release indexed only the one that
    /// was sent.
    fn value_in_store(&mut self, index: usize, value: IndexedValue<'_>) -> Bounds {
        let sub = value.sub;
        let attribute = self.resource.attributes()[index].leaf(sub);
        let Some(name) = as_name(attribute, value.value) else {
            return self.entry_in_store(index, Some(value));
        };
        Bounds::any(name.forms().into_iter().map(|form| {
            let value = &Value::Text(form);
            self.entry_in_store(index, Some(IndexedValue { sub, value }))
        }))
    }

    fn entry_in_store(&mut self, index: usize, value: Option<IndexedValue<'_>>) -> Bounds {
        self.keys_in_store(index, value)
            .map_or(Bounds::UNKNOWN, Bounds::exactly)
    }

    fn keys_in_store(
        &mut self,
        index: usize,
        value: Option<IndexedValue<'_>>,
    ) -> Option<Condition> {
        let entry = self.resource.index_entry(index, value);
        self.look_up_keys(PlannerLookup::StoredAttribute(self.resource.type_id, entry))
    }

    fn look_up_keys(&mut self, lookup: PlannerLookup) -> Option<Condition> {
        let records = self.look_up(lookup)?;
        let keys = records.into_iter().map(|record| record.key);
        Some(Condition::key_in(keys.collect()))
    }

    /// `None` if the result is not yet known, or has too many records.
    fn look_up(&mut self, lookup: PlannerLookup) -> Option<Vec<RecordRef>> {
        let records = self.lookups.get_or_request(lookup)?;
        self.keys_left = self.keys_left.checked_sub(records.len())?;
        Some(records)
    }

    /// The bounds of a test against the backend's data alone.
    fn in_backend(&mut self, index: usize, test: &Filter) -> Bounds {
        let resource = self.resource;
        let attribute = &resource.attributes()[index];

        let is_always_present = matches!(index, Common::ID | Common::SCHEMAS | Common::META);
        if is_always_present && matches!(test, Filter::Present(_)) {
            return Bounds::constant(true);
        }

        // Any test of a multi-valued or complex attribute is a test of its elements.
        let element_test = match test {
            Filter::Within(_, inner) => (**inner).clone(),
            Filter::Compare(_, op, operand) => Filter::Compare(0, *op, operand.clone()),
            _ => Filter::constant(true),
        };
        match (index, &resource.bindings[index]) {
            (Common::ID, _) => self.id(test),
            (Common::SCHEMAS, _) => self.schemas(attribute, &element_test),
            (Common::META, binding) => self.meta(attribute, binding.as_ref(), &element_test),
            (_, None) => Bounds::constant(false),
            (_, Some(Binding::Simple(rule))) => self.rule(*rule, test),
            (_, Some(Binding::Slots(slots))) => Bounds::any(
                slots
                    .iter()
                    .map(|slot| self.slot(attribute, slot, &element_test)),
            ),
            (_, Some(Binding::Rows(rows))) => self.rows(attribute, rows, &element_test),
            (_, Some(Binding::Links { fields, .. })) => {
                self.links(attribute, fields, &element_test, PlannerLookup::Id)
            }
            (_, Some(Binding::Backlinks)) => {
                let id_lookup: IdLookup = if self.mapping.has_nested_groups(resource.type_id) {
                    PlannerLookup::Nested
                } else {
                    PlannerLookup::Id
                };
                self.links(attribute, &resource.backlinks, &element_test, id_lookup)
            }
        }
    }

    fn id(&mut self, test: &Filter) -> Bounds {
        let Filter::Compare(_, Op::Equal, operand) = test else {
            return Bounds::UNKNOWN;
        };
        let id = operand.value.as_text().unwrap_or_default().to_owned();
        self.look_up_keys(PlannerLookup::Id(self.resource.type_id, id))
            .map_or(Bounds::UNKNOWN, Bounds::exactly)
    }

    /// Every resource has the core schema. Which extensions it has depends on its data.
    fn schemas(&self, attribute: &Attribute, element_test: &Filter) -> Bounds {
        let core = Value::from(self.resource.resource_type.core().urn.as_str());
        if element_test.selects(attribute, &core) {
            Bounds::constant(true)
        } else {
            Bounds::UNKNOWN
        }
    }

    fn meta(
        &self,
        attribute: &Attribute,
        binding: Option<&Binding>,
        element_test: &Filter,
    ) -> Bounds {
        let type_name = Value::from(self.resource.resource_type.name.as_str());
        let fixed = Object::from_iter([(Meta::RESOURCE_TYPE, type_name)]);
        let timestamps = match binding {
            Some(Binding::Slots(slots)) => slots.first(),
            _ => None,
        };

        Bounds::of(element_test, &mut |sub, test| {
            let rule = timestamps.and_then(|slot| slot.rule_for(sub));
            let is_computed = matches!(sub, Meta::LOCATION | Meta::VERSION);
            if is_computed || self.resource.may_store_timestamp(sub, rule.is_some()) {
                return Bounds::UNKNOWN;
            }
            match rule {
                Some(rule) => self.rule(rule, test),
                None => Bounds::constant(test.matches(&attribute.sub_attributes, &fixed)),
            }
        })
    }

    fn rule(&self, position: usize, test: &Filter) -> Bounds {
        let rule = &self.resource.rules[position];
        let cell = rule.field.map(Cell::from);
        value::bounds(
            rule,
            self.resource.attributes(),
            test,
            self.capabilities,
            cell,
        )
    }

    fn slot(&self, attribute: &Attribute, slot: &Slot, element_test: &Filter) -> Bounds {
        let labels = slot.labels(attribute);
        let matches = Bounds::of(element_test, &mut |sub, test| match slot.rule_for(sub) {
            Some(rule) if labels.get(sub).is_none() => self.rule(rule, test),
            _ => Bounds::constant(test.matches(&attribute.sub_attributes, &labels)),
        });

        // If the labels alone do not match, a match needs a value in one of the slot's fields, and
        // so implies that the element exists.
        if !element_test.matches(&attribute.sub_attributes, &labels) {
            return matches;
        }
        let has_value = slot
            .rules
            .iter()
            .map(|part| self.rule(part.rule, &Filter::Present(part.sub)));
        Bounds::all([Bounds::any(has_value), matches])
    }

    fn rows(&self, attribute: &Attribute, rows: &RowMapping, element_test: &Filter) -> Bounds {
        let scope = element_scope(attribute);
        let field = rows.field;
        let mut sub_bounds = |sub: usize, test: &Filter| {
            let Some(rule) = rows.rules_for(sub).next() else {
                return Bounds::constant(false);
            };
            let cell = rule.field.map(|column| Cell {
                field,
                column: Some(column.0),
            });
            value::bounds(rule, &scope, test, self.capabilities, cell)
        };

        // A row is an element only if it has a value besides its labels.
        let has_value = (0..scope.len())
            .filter(|sub| attribute.is_data_sub(*sub))
            .map(|sub| sub_bounds(sub, &Filter::Present(sub)));
        let is_element = Bounds::any(has_value);
        let matches = Bounds::of(element_test, &mut sub_bounds);

        let row = Bounds::all([is_element, matches]);
        Bounds {
            superset: Condition::any_row(field, row.superset),
            subset: Condition::any_row(field, row.subset),
        }
    }

    fn links(
        &mut self,
        attribute: &Attribute,
        fields: &[FieldId],
        element_test: &Filter,
        id_lookup: IdLookup,
    ) -> Bounds {
        let capabilities = self.capabilities;
        let is_present =
            |field: &FieldId| Bounds::test(capabilities, (*field).into(), Test::Present);
        let has_link = Bounds::any(fields.iter().map(is_present));
        if *element_test == Filter::constant(true) {
            return has_link;
        }
        let id_sub = attribute.value_sub().unwrap_or(0);
        let Some(ids) = element_test.candidates(id_sub) else {
            return has_link.superset_only();
        };

        let layout = &self.mapping.layouts[self.resource.type_id];
        let mut alternatives = Vec::new();
        for &field in fields {
            let mut targets = Vec::new();
            for &type_id in layout.fields[field].target_types() {
                for id in ids.iter().filter_map(|id| id.as_text()) {
                    match self.look_up(id_lookup(type_id, id.to_owned())) {
                        Some(records) => targets.extend(records),
                        None => alternatives.push(has_link.clone().superset_only()),
                    }
                }
            }
            alternatives.push(Bounds::test(
                capabilities,
                field.into(),
                Test::LinksTo(targets),
            ));
        }
        let bounds = Bounds::any(alternatives);

        // A single-valued attribute shows only the first of its fields that has a link.
        let shows_every_link = attribute.multi_valued || fields.len() == 1;
        if shows_every_link && element_test.is_value_list(id_sub) {
            bounds
        } else {
            bounds.superset_only()
        }
    }
}

/// The first sub-attribute, other than a label, that must have one of a list of values for an
/// element to match, and that list.
fn required_values<'f>(
    attribute: &Attribute,
    element_test: &'f Filter,
) -> Option<(usize, Vec<&'f Value>)> {
    if !attribute.is_complex() {
        return None;
    }
    let labels = attribute.discriminator_subs();
    (0..attribute.sub_attributes.len())
        .filter(|sub| !labels.contains(&Some(*sub)))
        .find_map(|sub| Some((sub, element_test.candidates(sub)?)))
}

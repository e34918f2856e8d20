//! From a SCIM filter to a condition that the backend can evaluate.
//!
//! Every part of a filter is enclosed between two conditions: one that selects at least what it matches, and one
//! that selects at most that. Negation swaps them. Where they coincide, the backend's answer is exact; otherwise the
//! gateway checks each record that the wider one selects.

mod value;

use std::collections::HashMap;

use super::rule::Rule;
use super::stored::IndexEntry;
use super::{Binding, Mapping, ResourceMapping, Slot, rows};
use crate::record::{
    Cell, Condition, FieldId, Order, Precision, Query, RecordRef, ResourceTypeId, Test,
    TypeCapabilities,
};
use crate::scim::filter::{Filter, Op};
use crate::scim::sort::SortBy;
use crate::scim::{Attribute, Common, Meta, Object, Value};

pub struct Plan {
    pub condition: Condition,
    /// The condition selects just what the filter matches.
    pub exact: bool,
}

/// Something that planning needs to know and that takes I/O to find out.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum PlannerLookup {
    /// Which record of this kind has this id?
    Identity(ResourceTypeId, String),
    /// The same, and all groups inside that one.
    Nested(ResourceTypeId, String),
    /// Which records of this kind have kept data with this term?
    Kept(ResourceTypeId, IndexEntry),
}

/// Answers so far. Plan, answer what is `open`, and plan again.
#[derive(Debug, Default)]
pub struct LookupResults {
    /// `None` where there are too many records to list.
    pub results: HashMap<PlannerLookup, Option<Vec<RecordRef>>>,
    pub pending: indexmap::IndexSet<PlannerLookup>,
}

impl LookupResults {
    fn ask(&mut self, question: PlannerLookup) -> Option<Vec<RecordRef>> {
        let answer = self.results.get(&question).cloned();
        if answer.is_none() {
            self.pending.insert(question);
        }
        answer.flatten()
    }
}

#[derive(Debug, Clone)]
struct Bounds {
    over: Condition,
    under: Condition,
}

impl Bounds {
    const UNKNOWN: Self = Self {
        over: Condition::ALWAYS,
        under: Condition::NEVER,
    };

    fn exactly(condition: Condition) -> Self {
        Self {
            over: condition.clone(),
            under: condition,
        }
    }

    fn constant(holds: bool) -> Self {
        Self::exactly(Condition::constant(holds))
    }

    fn all(terms: impl IntoIterator<Item = Self>) -> Self {
        let (over, under): (Vec<_>, Vec<_>) = terms
            .into_iter()
            .map(|term| (term.over, term.under))
            .unzip();
        Self {
            over: Condition::all(over),
            under: Condition::all(under),
        }
    }

    fn any(terms: impl IntoIterator<Item = Self>) -> Self {
        let (over, under): (Vec<_>, Vec<_>) = terms
            .into_iter()
            .map(|term| (term.over, term.under))
            .unzip();
        Self {
            over: Condition::any(over),
            under: Condition::any(under),
        }
    }

    fn negated(self) -> Self {
        Self {
            over: !self.under,
            under: !self.over,
        }
    }

    /// Keeps only the promise that no match is missed.
    fn at_least(self) -> Self {
        Self {
            over: self.over,
            under: Condition::NEVER,
        }
    }

    /// Carries over `and`, `or` and `not`, and leaves each test of the attribute at a position to `leaf`.
    fn of(filter: &Filter, leaf: &mut dyn FnMut(usize, &Filter) -> Self) -> Self {
        match filter {
            Filter::And(terms) => Self::all(
                terms
                    .iter()
                    .map(|term| Self::of(term, leaf))
                    .collect::<Vec<_>>(),
            ),
            Filter::Or(terms) => Self::any(
                terms
                    .iter()
                    .map(|term| Self::of(term, leaf))
                    .collect::<Vec<_>>(),
            ),
            Filter::Not(inner) => Self::of(inner, leaf).negated(),
            Filter::Present(index) | Filter::Compare(index, ..) | Filter::Within(index, _) => {
                leaf(*index, filter)
            }
        }
    }

    /// One test, as well as the backend can do it.
    fn test(capabilities: &TypeCapabilities, cell: Cell, test: Test) -> Self {
        match (capabilities.precision(cell, &test), test) {
            (_, Test::LinksTo(links)) if links.is_empty() => Self::constant(false),
            (Precision::Exact, test) => Self::exactly(Condition::Test(cell, test)),
            (Precision::Superset, test) => Self::exactly(Condition::Test(cell, test)).at_least(),
            (Precision::Unsupported, Test::Present) => Self::UNKNOWN,
            (Precision::Unsupported, _) => Self::test(capabilities, cell, Test::Present).at_least(),
        }
    }
}

impl Mapping {
    pub fn plan(
        &self,
        type_id: ResourceTypeId,
        filter: &Filter,
        capabilities: &TypeCapabilities,
        facts: &mut LookupResults,
    ) -> Plan {
        let mut planner = Planner {
            mapping: self,
            resource: &self.resources[type_id],
            capabilities,
            facts,
            keys_left: 10 * Query::BATCH,
        };
        let Bounds { over, under } =
            Bounds::of(filter, &mut |index, test| planner.attribute(index, test));
        let is_trivial = over == Condition::ALWAYS || over == Condition::NEVER;
        Plan {
            exact: over == under && (capabilities.combines || is_trivial),
            condition: over,
        }
    }
}

impl ResourceMapping {
    /// Selects at least the records that hold this value in the field, whatever its letter case.
    pub fn value_condition(
        &self,
        capabilities: &TypeCapabilities,
        field: FieldId,
        value: &crate::record::Scalar,
    ) -> Condition {
        Bounds::test(
            capabilities,
            field.into(),
            Test::equals(value.clone(), true),
        )
        .over
    }

    /// The backend's order for `sortBy`, if it has one that agrees with the gateway's.
    pub fn order(
        &self,
        sort: SortBy,
        descending: bool,
        capabilities: &TypeCapabilities,
    ) -> Option<Order> {
        let rule = match (self.bindings[sort.attribute].as_ref()?, sort.sub) {
            (Binding::Simple(rule), None) => rule,
            (Binding::Slots(slots), Some(sub)) if slots.len() == 1 => {
                &slots[0].rules.iter().find(|(own, _)| *own == sub)?.1
            }
            _ => return None,
        };
        let order = value::order(
            &self.rules[*rule],
            sort.leaf(&self.resource_type),
            descending,
            capabilities,
        );
        let is_noted = sort.attribute == Common::META
            && sort.sub.is_some_and(|sub| self.notes_stamp(sub, true));
        order.filter(|_| !self.keeps(sort.attribute) && !is_noted)
    }

    /// Whether the state store may supply this part of `meta`.
    fn notes_stamp(&self, sub: usize, is_mapped: bool) -> bool {
        self.unmapped == super::Unmapped::Keep
            && (sub == Meta::LAST_MODIFIED || sub == Meta::CREATED && !is_mapped)
    }
}

struct Planner<'a> {
    mapping: &'a Mapping,
    resource: &'a ResourceMapping,
    capabilities: &'a TypeCapabilities,
    facts: &'a mut LookupResults,
    /// Keeps the condition to a size that every backend accepts.
    keys_left: usize,
}

impl Planner<'_> {
    fn attribute(&mut self, index: usize, test: &Filter) -> Bounds {
        if !self.resource.keeps(index) {
            return self.in_backend(index, test);
        }
        // A record with this attribute kept may match although the backend's does not, and the other way round.
        let in_backend = self.in_backend(index, test);
        let widened = self.with_kept(index, test);
        if self.resource.bindings[index].is_none() {
            return widened.at_least();
        }
        let overridden = self.kept_keys(self.resource.term(index, None));
        match overridden {
            Some(keys) if keys == Condition::NEVER => in_backend,
            Some(keys) => Bounds {
                over: widened.over,
                under: Condition::all([in_backend.under, !keys]),
            },
            None => widened.at_least(),
        }
    }

    /// An element may be part kept and part from the backend, so each of its tests is widened by itself.
    fn with_kept(&mut self, index: usize, test: &Filter) -> Bounds {
        let attribute = &self.resource.attributes()[index];
        let widen = |planner: &mut Self, test: &Filter, value: Option<(Option<usize>, &Value)>| {
            let kept = planner
                .kept_keys(planner.resource.term(index, value))
                .map_or(Bounds::UNKNOWN, Bounds::exactly);
            Bounds::any([planner.in_backend(index, test), kept]).at_least()
        };
        match test {
            Filter::Compare(_, Op::Equal, operand) => {
                widen(self, test, Some((None, &operand.value)))
            }
            Filter::Within(_, inner) if attribute.is_complex() => {
                let labels = attribute.labels();
                let mut subs =
                    (0..attribute.sub_attributes.len()).filter(|sub| !labels.contains(&Some(*sub)));
                let Some((sub, values)) = subs.find_map(|sub| Some((sub, inner.candidates(sub)?)))
                else {
                    return widen(self, test, None);
                };
                let equals =
                    |value| Filter::equals(self.resource.attributes(), index, Some(sub), value);
                let tests: Vec<(Filter, &Value)> = values
                    .into_iter()
                    .map(|value| (equals(value), value))
                    .collect();
                Bounds::any(
                    tests
                        .iter()
                        .map(|(test, value)| widen(self, test, Some((Some(sub), value))))
                        .collect::<Vec<_>>(),
                )
            }
            _ => widen(self, test, None),
        }
    }

    fn kept_keys(&mut self, term: IndexEntry) -> Option<Condition> {
        let links = self.ask(PlannerLookup::Kept(self.resource.type_id, term))?;
        Some(Condition::key_in(
            links.into_iter().map(|link| link.key).collect(),
        ))
    }

    fn ask(&mut self, question: PlannerLookup) -> Option<Vec<RecordRef>> {
        let links = self.facts.ask(question)?;
        self.keys_left = self.keys_left.checked_sub(links.len())?;
        Some(links)
    }

    fn in_backend(&mut self, index: usize, test: &Filter) -> Bounds {
        let resource = self.resource;
        let attribute = &resource.attributes()[index];
        // Any test of a multi-valued or complex attribute is a test of its elements.
        let inner = match test {
            Filter::Within(_, inner) => (**inner).clone(),
            Filter::Compare(_, op, operand) => Filter::Compare(0, *op, operand.clone()),
            _ => Filter::constant(true),
        };
        match (index, &resource.bindings[index]) {
            (Common::ID | Common::SCHEMAS | Common::META, _)
                if matches!(test, Filter::Present(_)) =>
            {
                Bounds::constant(true)
            }
            (Common::ID, _) => self.id(test),
            (Common::SCHEMAS, _) => {
                let core = Value::from(resource.resource_type.core().urn.as_str());
                if inner.selects(attribute, &core) {
                    Bounds::constant(true)
                } else {
                    Bounds::UNKNOWN
                }
            }
            (Common::META, binding) => self.meta(attribute, binding.as_ref(), &inner),
            (_, None) => Bounds::constant(false),
            (_, Some(Binding::Simple(rule))) => self.by_rule(&resource.rules[*rule], test),
            (_, Some(Binding::Slots(slots))) => Bounds::any(
                slots
                    .iter()
                    .map(|slot| self.slot(attribute, slot, &inner))
                    .collect::<Vec<_>>(),
            ),
            (_, Some(Binding::Rows { field, rules, .. })) => {
                self.rows(attribute, *field, rules, &inner)
            }
            (_, Some(Binding::Links { fields, .. })) => {
                self.links(attribute, fields, &inner, false)
            }
            (_, Some(Binding::Backlinks)) => self.links(
                attribute,
                &resource.backlinks,
                &inner,
                self.mapping.nests(resource.type_id),
            ),
        }
    }

    fn id(&mut self, test: &Filter) -> Bounds {
        let Filter::Compare(_, Op::Equal, operand) = test else {
            return Bounds::UNKNOWN;
        };
        let id = operand.value.as_text().unwrap_or_default().to_owned();
        let Some(links) = self.ask(PlannerLookup::Identity(self.resource.type_id, id)) else {
            return Bounds::UNKNOWN;
        };
        Bounds::exactly(Condition::key_in(
            links.into_iter().map(|link| link.key).collect(),
        ))
    }

    fn by_rule(&self, rule: &Rule, test: &Filter) -> Bounds {
        value::bounds(
            rule,
            self.resource.attributes(),
            test,
            self.capabilities,
            Cell::from,
        )
    }

    fn meta(&self, attribute: &Attribute, binding: Option<&Binding>, inner: &Filter) -> Bounds {
        let fixed = Object::from_iter([(
            Meta::RESOURCE_TYPE,
            Value::from(self.resource.resource_type.name.as_str()),
        )]);
        let rules = match binding {
            Some(Binding::Slots(slots)) => slots.first().map_or(&[][..], |slot| &slot.rules),
            _ => &[],
        };
        Bounds::of(inner, &mut |sub, test| match sub {
            Meta::LOCATION | Meta::VERSION => Bounds::UNKNOWN,
            _ if self
                .resource
                .notes_stamp(sub, rules.iter().any(|(own, _)| *own == sub)) =>
            {
                Bounds::UNKNOWN
            }
            _ => self.part(attribute, rules, &fixed, sub, test),
        })
    }

    fn slot(&self, attribute: &Attribute, slot: &Slot, inner: &Filter) -> Bounds {
        let labels = slot.labels(attribute);
        let matches = Bounds::of(inner, &mut |sub, test| {
            self.part(attribute, &slot.rules, &labels, sub, test)
        });
        if !inner.matches(&attribute.sub_attributes, &labels) {
            // It takes a value of the slot's own to match, so a match implies that the element exists.
            return matches;
        }
        let exists = slot
            .rules
            .iter()
            .map(|(sub, rule)| self.by_rule(&self.resource.rules[*rule], &Filter::Present(*sub)));
        Bounds::all([Bounds::any(exists), matches])
    }

    fn part(
        &self,
        attribute: &Attribute,
        rules: &[(usize, usize)],
        fixed: &Object,
        sub: usize,
        test: &Filter,
    ) -> Bounds {
        match rules
            .iter()
            .find(|(own, _)| *own == sub)
            .filter(|_| fixed.get(sub).is_none())
        {
            Some((_, rule)) => self.by_rule(&self.resource.rules[*rule], test),
            None => Bounds::constant(test.matches(&attribute.sub_attributes, fixed)),
        }
    }

    fn rows(
        &self,
        attribute: &Attribute,
        field: FieldId,
        rules: &[Rule],
        inner: &Filter,
    ) -> Bounds {
        let scope = rows::scope(attribute);
        let mut leaf = |sub: usize, test: &Filter| match rules
            .iter()
            .find(|rule| rule.path.as_ref().is_some_and(|path| path.attribute == sub))
        {
            Some(rule) => value::bounds(rule, &scope, test, self.capabilities, |column| Cell {
                field,
                column: Some(column.0),
            }),
            None => Bounds::constant(false),
        };
        let substance = (0..scope.len()).filter(|sub| attribute.is_substance(*sub));
        let exists = Bounds::any(
            substance
                .map(|sub| leaf(sub, &Filter::Present(sub)))
                .collect::<Vec<_>>(),
        );
        let row = Bounds::all([exists, Bounds::of(inner, &mut leaf)]);
        Bounds {
            over: Condition::any_row(field, row.over),
            under: Condition::any_row(field, row.under),
        }
    }

    fn links(
        &mut self,
        attribute: &Attribute,
        fields: &[FieldId],
        inner: &Filter,
        nested: bool,
    ) -> Bounds {
        let layout = &self.mapping.layouts[self.resource.type_id];
        let capabilities = self.capabilities;
        let present = Bounds::any(
            fields
                .iter()
                .map(|field| Bounds::test(capabilities, (*field).into(), Test::Present)),
        );
        let id_sub = attribute.value_sub().unwrap_or(0);
        let Some(ids) = inner.candidates(id_sub) else {
            return if *inner == Filter::constant(true) {
                present
            } else {
                present.at_least()
            };
        };
        let mut each_field = Vec::new();
        for &field in fields {
            let mut links = Vec::new();
            for (type_id, id) in layout.fields[field]
                .target_types()
                .iter()
                .flat_map(|type_id| {
                    ids.iter()
                        .filter_map(move |id| Some((*type_id, id.as_text()?.to_owned())))
                })
            {
                let Some(found) = self.ask(if nested {
                    PlannerLookup::Nested(type_id, id)
                } else {
                    PlannerLookup::Identity(type_id, id)
                }) else {
                    each_field.push(present.clone().at_least());
                    continue;
                };
                links.extend(found);
            }
            each_field.push(Bounds::test(
                capabilities,
                field.into(),
                Test::LinksTo(links),
            ));
        }
        let bounds = Bounds::any(each_field);
        // A single-valued attribute shows only the first of its fields that holds a link.
        let shows_all = attribute.multi_valued || fields.len() == 1;
        if shows_all && inner.only_lists_values(id_sub) {
            bounds
        } else {
            bounds.at_least()
        }
    }
}

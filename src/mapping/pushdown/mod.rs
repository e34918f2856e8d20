//! Filter pushdown: turns a SCIM filter into a condition that the backend can evaluate.
//!
//! Each part of a filter gets two conditions, its `Bounds`: one selects a superset of the matches,
//! and the other a subset. Negation swaps them. If the two are equal for the whole filter, the
//! backend's answer is exact. Otherwise the gateway checks each record that the superset selects.

mod bounds;
mod order;
mod planner;
mod value;

use std::collections::HashMap;

use indexmap::IndexSet;

use super::stored::IndexEntry;
use super::{Mapping, ResourceMapping, Unmapped};
use crate::record::{Condition, FieldId, RecordRef, ResourceTypeId, Test, TypeCapabilities};
use crate::scim::Meta;
use crate::scim::filter::Filter;
use bounds::Bounds;
use planner::Planner;

pub struct Plan {
    /// Selects at least the records that match the filter.
    pub condition: Condition,
    /// The condition selects no other records.
    pub exact: bool,
}

/// Something that planning needs to know, and that takes I/O to find out.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum PlannerLookup {
    /// The record that has this id.
    Id(ResourceTypeId, String),
    /// The group that has this id, and all groups nested in it.
    Nested(ResourceTypeId, String),
    /// The records that have this index entry in the state store.
    StoredAttribute(ResourceTypeId, IndexEntry),
}

/// The lookups of one plan. The caller plans, resolves what is `pending`, and plans again.
#[derive(Debug, Default)]
pub struct LookupResults {
    /// A result is `None` if there are too many records to list.
    pub results: HashMap<PlannerLookup, Option<Vec<RecordRef>>>,
    pub pending: IndexSet<PlannerLookup>,
}

impl LookupResults {
    /// The records, if they are known. A lookup that has no result yet becomes pending.
    fn get_or_request(&mut self, lookup: PlannerLookup) -> Option<Vec<RecordRef>> {
        if let Some(result) = self.results.get(&lookup) {
            return result.clone();
        }
        self.pending.insert(lookup);
        None
    }
}

impl Mapping {
    pub fn plan(
        &self,
        type_id: ResourceTypeId,
        filter: &Filter,
        capabilities: &TypeCapabilities,
        lookups: &mut LookupResults,
    ) -> Plan {
        let mut planner = Planner::new(self, type_id, capabilities, lookups);
        let Bounds { superset, subset } =
            Bounds::of(filter, &mut |index, test| planner.attribute(index, test));

        let is_constant = superset == Condition::ALWAYS || superset == Condition::NEVER;
        Plan {
            exact: superset == subset && (capabilities.supports_boolean_logic || is_constant),
            condition: superset,
        }
    }
}

impl ResourceMapping {
    /// Selects at least the records whose field passes the test.
    pub fn value_condition(
        &self,
        capabilities: &TypeCapabilities,
        field: FieldId,
        test: Test,
    ) -> Condition {
        Bounds::test(capabilities, field.into(), test).superset
    }

    /// Whether an attribute shows the field's value, without a `read` expression.
    pub fn is_read_directly(&self, field: FieldId) -> bool {
        self.rules_on(field)
            .any(|rule| rule.path.is_some() && rule.read.is_none())
    }

    /// Whether the state store may supply this sub-attribute of `meta`, so that the backend cannot
    /// filter or sort by it. `is_mapped` says whether a field holds it.
    fn may_store_timestamp(&self, sub: usize, is_mapped: bool) -> bool {
        self.unmapped == Unmapped::Keep
            && (sub == Meta::LAST_MODIFIED || (sub == Meta::CREATED && !is_mapped))
    }
}

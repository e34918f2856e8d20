//! Settles how a filter is evaluated, by answering the planner's questions.

use std::collections::HashSet;

use super::assemble::LoadedResource;
use super::failure::Outcome;
use super::operation::{Operation, Scan};
use crate::mapping::{LookupResults, OnDelete, PlannerLookup};
use crate::record::{Condition, Load, Members, Precision, Query, RecordRef, ResourceTypeId, Test};
use crate::scim::filter::Filter;
use crate::scim::{Common, Meta};

/// Past this many keys, a list in the query is no better than a scan.
const MAX_KEYS: usize = 4 * Query::BATCH;

/// A filter on one kind, divided between the backend and the gateway.
pub struct FilterPlan {
    pub type_id: ResourceTypeId,
    pub condition: Condition,
    /// What the gateway still has to check.
    pub remainder: Option<Filter>,
}

impl Operation<'_> {
    pub async fn sieve(
        &mut self,
        type_id: ResourceTypeId,
        filter: Option<Filter>,
    ) -> Outcome<FilterPlan> {
        let Some(filter) = filter else {
            return Ok(FilterPlan {
                type_id,
                condition: Condition::ALWAYS,
                remainder: None,
            });
        };
        let mut facts = LookupResults::default();
        loop {
            let plan =
                self.mapping
                    .plan(type_id, &filter, self.capabilities.of(type_id), &mut facts);
            if facts.pending.is_empty() {
                return Ok(FilterPlan {
                    type_id,
                    condition: plan.condition,
                    remainder: (!plan.exact).then_some(filter),
                });
            }
            for question in std::mem::take(&mut facts.pending) {
                let answer = self.answer(&question).await?;
                facts.results.insert(question, answer);
            }
        }
    }

    async fn answer(&mut self, question: &PlannerLookup) -> Outcome<Option<Vec<RecordRef>>> {
        match question {
            PlannerLookup::Identity(type_id, id) => {
                self.links_of(&[*type_id], &[id]).await.map(Some)
            }
            PlannerLookup::Nested(type_id, id) => {
                let outermost = self.links_of(&[*type_id], &[id]).await?;
                self.with_inner_groups(*type_id, outermost).await
            }
            PlannerLookup::Kept(type_id, term) => {
                let keys = self
                    .engine
                    .tenant_store
                    .keys_with(self.name(*type_id), term, MAX_KEYS)
                    .await?;
                Ok(keys.map(|keys| {
                    keys.into_iter()
                        .map(|key| RecordRef {
                            type_id: *type_id,
                            key,
                        })
                        .collect()
                }))
            }
        }
    }

    async fn with_inner_groups(
        &mut self,
        type_id: ResourceTypeId,
        mut level: Vec<RecordRef>,
    ) -> Outcome<Option<Vec<RecordRef>>> {
        let mut found: HashSet<RecordRef> = level.iter().cloned().collect();
        while !level.is_empty() {
            let test = Test::LinksTo(level);
            let (fields, capabilities) = (
                &self.resource(type_id).backlinks,
                self.capabilities.of(type_id),
            );
            if found.len() > MAX_KEYS
                || fields
                    .iter()
                    .any(|field| capabilities.precision((*field).into(), &test) != Precision::Exact)
            {
                return Ok(None);
            }
            let condition = Condition::any(
                fields
                    .iter()
                    .map(|field| Condition::Test((*field).into(), test.clone())),
            );
            let inner = self
                .all(Scan::new(Query::new(type_id, condition, Load::Key), None))
                .await?;
            level = inner
                .into_iter()
                .map(|group| RecordRef {
                    type_id,
                    key: group.key,
                })
                .filter(|link| found.insert(link.clone()))
                .collect();
        }
        Ok(Some(found.into_iter().collect()))
    }

    /// Whether the backend's answer is the final one, so that it may count and page.
    pub fn is_final(&self, sieve: &FilterPlan) -> bool {
        sieve.remainder.is_none() && self.resource(sieve.type_id).on_delete != OnDelete::Disable
    }

    pub fn needs_members(&self, sieve: &FilterPlan) -> bool {
        let mut memberships = self.resource(sieve.type_id).memberships();
        sieve.remainder.as_ref().is_some_and(|filter| {
            memberships.any(|index| filter.reads(index) || reads_version(filter))
        })
    }

    /// The resources among these records that pass the sieve.
    pub async fn sift(
        &mut self,
        sieve: &FilterPlan,
        records: Vec<crate::record::Record>,
        members: &Members,
    ) -> Outcome<Vec<LoadedResource>> {
        let mut items = self.assemble(sieve.type_id, records, members).await?;
        let scope = self.resource(sieve.type_id).attributes();
        items.retain(|item| {
            sieve
                .remainder
                .as_ref()
                .is_none_or(|filter| filter.matches(scope, &item.resource))
        });
        Ok(items)
    }

    /// For filters that few resources match.
    pub async fn find(
        &mut self,
        type_id: ResourceTypeId,
        filter: Filter,
    ) -> Outcome<Vec<LoadedResource>> {
        let sieve = self.sieve(type_id, Some(filter)).await?;
        let members = if self.needs_members(&sieve) {
            Members::All
        } else {
            Members::None
        };
        let mut scan = self.bounded(Query::new(
            type_id,
            sieve.condition.clone(),
            Load::All(members.clone()),
        ));
        let mut found = Vec::new();
        while let Some(records) = self.next(&mut scan).await? {
            found.extend(self.sift(&sieve, records, &members).await?);
        }
        Ok(found)
    }
}

/// A group has a version only once its members are loaded.
fn reads_version(filter: &Filter) -> bool {
    match filter {
        Filter::And(terms) | Filter::Or(terms) => terms.iter().any(reads_version),
        Filter::Not(inner) => reads_version(inner),
        Filter::Within(index, inner) => *index == Common::META && inner.reads(Meta::VERSION),
        Filter::Present(_) | Filter::Compare(..) => false,
    }
}

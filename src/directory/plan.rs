//! Settles how a filter is evaluated, by answering the planner's questions.

use std::collections::HashSet;

use super::assemble::Item;
use super::failure::Outcome;
use super::work::{Scan, Work};
use crate::mapping::{Facts, OnDelete, Question};
use crate::record::{Condition, Kind, Link, Load, Members, Precision, Query, Test};
use crate::scim::filter::Filter;
use crate::scim::{Common, Meta};

/// Past this many keys, a list in the query is no better than a scan.
const MAX_KEYS: usize = 4 * Query::BATCH;

/// A filter on one kind, divided between the backend and the gateway.
pub struct Sieve {
    pub kind: Kind,
    pub condition: Condition,
    /// What the gateway still has to check.
    pub remainder: Option<Filter>,
}

impl Work<'_> {
    pub async fn sieve(&mut self, kind: Kind, filter: Option<Filter>) -> Outcome<Sieve> {
        let Some(filter) = filter else {
            return Ok(Sieve {
                kind,
                condition: Condition::ALWAYS,
                remainder: None,
            });
        };
        let mut facts = Facts::default();
        loop {
            let plan = self
                .mapping
                .plan(kind, &filter, self.abilities.of(kind), &mut facts);
            if facts.open.is_empty() {
                return Ok(Sieve {
                    kind,
                    condition: plan.condition,
                    remainder: (!plan.exact).then_some(filter),
                });
            }
            for question in std::mem::take(&mut facts.open) {
                let answer = self.answer(&question).await?;
                facts.answers.insert(question, answer);
            }
        }
    }

    async fn answer(&mut self, question: &Question) -> Outcome<Option<Vec<Link>>> {
        match question {
            Question::Identity(kind, id) => self.links_of(&[*kind], &[id]).await.map(Some),
            Question::Nested(kind, id) => {
                let outermost = self.links_of(&[*kind], &[id]).await?;
                self.with_inner_groups(*kind, outermost).await
            }
            Question::Kept(kind, term) => {
                let keys = self
                    .directory
                    .ledger
                    .keys_with(self.name(*kind), term, MAX_KEYS)
                    .await?;
                Ok(keys.map(|keys| {
                    keys.into_iter()
                        .map(|key| Link { kind: *kind, key })
                        .collect()
                }))
            }
        }
    }

    async fn with_inner_groups(
        &mut self,
        kind: Kind,
        mut level: Vec<Link>,
    ) -> Outcome<Option<Vec<Link>>> {
        let mut found: HashSet<Link> = level.iter().cloned().collect();
        while !level.is_empty() {
            let test = Test::LinksTo(level);
            let (fields, abilities) = (&self.resource(kind).backlinks, self.abilities.of(kind));
            if found.len() > MAX_KEYS
                || fields
                    .iter()
                    .any(|field| abilities.precision((*field).into(), &test) != Precision::Exact)
            {
                return Ok(None);
            }
            let condition = Condition::any(
                fields
                    .iter()
                    .map(|field| Condition::Test((*field).into(), test.clone())),
            );
            let inner = self
                .all(Scan::new(Query::new(kind, condition, Load::Key), None))
                .await?;
            level = inner
                .into_iter()
                .map(|group| Link {
                    kind,
                    key: group.key,
                })
                .filter(|link| found.insert(link.clone()))
                .collect();
        }
        Ok(Some(found.into_iter().collect()))
    }

    /// Whether the backend's answer is the final one, so that it may count and page.
    pub fn is_final(&self, sieve: &Sieve) -> bool {
        sieve.remainder.is_none() && self.resource(sieve.kind).on_delete != OnDelete::Disable
    }

    pub fn needs_members(&self, sieve: &Sieve) -> bool {
        let mut memberships = self.resource(sieve.kind).memberships();
        sieve.remainder.as_ref().is_some_and(|filter| {
            memberships.any(|index| filter.reads(index) || reads_version(filter))
        })
    }

    /// The resources among these records that pass the sieve.
    pub async fn sift(
        &mut self,
        sieve: &Sieve,
        records: Vec<crate::record::Record>,
        members: &Members,
    ) -> Outcome<Vec<Item>> {
        let mut items = self.assemble(sieve.kind, records, members).await?;
        let scope = self.resource(sieve.kind).attributes();
        items.retain(|item| {
            sieve
                .remainder
                .as_ref()
                .is_none_or(|filter| filter.matches(scope, &item.resource))
        });
        Ok(items)
    }

    /// For filters that few resources match.
    pub async fn find(&mut self, kind: Kind, filter: Filter) -> Outcome<Vec<Item>> {
        let sieve = self.sieve(kind, Some(filter)).await?;
        let members = if self.needs_members(&sieve) {
            Members::All
        } else {
            Members::None
        };
        let mut scan = self.bounded(Query::new(
            kind,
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

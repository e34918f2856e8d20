//! What operators ask of a tenant, rather than clients.

use std::sync::Arc;

use serde::Serialize;

use super::operation::Operation;
use super::read::{CachedResponse, Read};
use super::{Caller, Engine};
use crate::backend::{self, Finding};
use crate::record::{Capabilities, Condition, Field, Load, Members, Query, ResourceTypeId, Scalar};
use crate::scim::Error;
use crate::scim::filter::{Checker, Syntax};

/// One of a filter's terms, and who evaluates it.
#[derive(Debug, Serialize)]
pub struct TermPlan {
    pub resource_type: String,
    pub filter: String,
    /// What the backend is asked for, unless that is everything.
    pub backend: Option<String>,
    /// Whether the gateway checks each record that comes back.
    pub gateway: bool,
}

/// How the tenant's backend is doing, as this replica sees it.
pub struct Health {
    /// Whether the backend's last calls all failed.
    pub is_circuit_open: bool,
    /// The requests that use the backend or wait for it.
    pub requests: usize,
    /// How many such requests there may be.
    pub capacity: usize,
}

impl Engine {
    pub fn health(&self) -> Health {
        let (requests, capacity) = self.bulkhead.load();
        Health {
            is_circuit_open: self.bulkhead.is_circuit_open(),
            requests,
            capacity,
        }
    }

    /// Compares the mapping with the live backend, for `check --live`. It only reads.
    pub async fn inspect_backend(&self) -> Result<Vec<Finding>, backend::Error> {
        self.bulkhead
            .backend()
            .inspect(&self.mapping.lookups())
            .await
    }

    /// Reads one record of each kind from the backend, and learns what it can do.
    pub async fn test_connection(&self, caller: &Caller) -> Result<Arc<Capabilities>, Error> {
        let test = async {
            let place = self.bulkhead.enter()?;
            let mut work = Operation::open(self, caller, &place).await?;
            for type_id in self.mapping.resources.keys() {
                let query = Query {
                    limit: 1,
                    ..Query::new(type_id, Condition::ALWAYS, Load::Key)
                };
                let keys: Vec<_> = match work.session.search(&query).await {
                    Err(error)
                        if matches!(error.kind, crate::backend::ErrorKind::Unsupported(_)) =>
                    {
                        continue;
                    }
                    page => page?
                        .records
                        .into_iter()
                        .take(1)
                        .map(|record| record.key)
                        .collect(),
                };
                work.fetch(type_id, &keys, &Members::Among(Vec::new()))
                    .await?;
            }
            Ok(work.capabilities)
        };
        let outcome = test.await;
        // The operator may see what a client may not.
        let cause = outcome
            .as_ref()
            .err()
            .and_then(super::failure::Failure::cause);
        self.to_scim_result(caller, None, outcome)
            .map_err(|error| cause.map_or(error.clone(), |cause| error.kind.with_detail(cause)))
    }

    /// Through the cache, but free of the rate limit and unlogged.
    pub async fn peek(&self, caller: &Caller, read: &Read) -> Result<CachedResponse, Error> {
        let key = read.cache_key();
        self.answer(caller, read, &key, self.cache.look_up(&key, None).await.0)
            .await
    }

    /// The mapped fields of a resource's record, by name, as the backend has them. Members are left out.
    pub async fn record_of(
        &self,
        caller: &Caller,
        type_id: ResourceTypeId,
        id: &str,
    ) -> Result<Vec<(String, Vec<String>)>, Error> {
        let item = async {
            Operation::open(self, caller, &self.bulkhead.enter()?)
                .await?
                .get(type_id, id, &Members::None)
                .await
        };
        let record = self
            .to_scim_result(caller, Some(type_id), item.await)?
            .record;
        let text = |value: &Option<Scalar>| {
            value
                .as_ref()
                .map(|value| value.text().into_owned())
                .unwrap_or_default()
        };
        let fields = self.mapping.layouts[type_id]
            .fields
            .iter()
            .zip(record.fields);
        let shown = fields.filter(|(layout, _)| {
            !layout.is_membership() && layout.target_types() == layout.linked_types()
        });
        let lines = shown.map(|(layout, field)| {
            let values = match field {
                _ if layout.secret => vec!["(not shown)".to_owned()],
                Field::Empty => Vec::new(),
                Field::Value(value) => vec![value.text().into_owned()],
                Field::Rows(rows) => rows
                    .iter()
                    .map(|row| row.iter().map(text).collect::<Vec<_>>().join(" | "))
                    .collect(),
                Field::Links(links) => links.into_iter().map(|linked| linked.link.key.0).collect(),
            };
            (layout.name.clone(), values)
        });
        Ok(lines.collect())
    }

    /// For each kind, or for all, how each term of the filter's `and` is evaluated.
    pub async fn plan_terms(
        &self,
        caller: &Caller,
        type_id: Option<ResourceTypeId>,
        filter: &Syntax,
    ) -> Result<Vec<TermPlan>, Error> {
        let terms = if let Syntax::And(terms) = filter {
            terms.as_slice()
        } else {
            std::slice::from_ref(filter)
        };
        let divide = async {
            let (place, mut divisions) = (self.bulkhead.enter()?, Vec::new());
            let mut work = Operation::open(self, caller, &place).await?;
            for resource in self
                .mapping
                .resources
                .iter()
                .filter(|resource| type_id.is_none_or(|type_id| type_id == resource.type_id))
            {
                for term in terms {
                    let checked = Checker::new(crate::scim::ErrorKind::InvalidFilter)
                        .check(&resource.resource_type, term)?;
                    let sieve = work.sieve(resource.type_id, Some(checked)).await?;
                    let layout = &self.mapping.layouts[resource.type_id];
                    divisions.push(TermPlan {
                        resource_type: layout.name.clone(),
                        filter: term.to_string(),
                        backend: (sieve.condition != Condition::ALWAYS)
                            .then(|| sieve.condition.describe(layout)),
                        gateway: sieve.remainder.is_some(),
                    });
                }
            }
            Ok(divisions)
        };
        self.to_scim_result(caller, type_id, divide.await)
    }
}

//! What operators ask about a tenant, through `check`, `explain` and the console.

use std::sync::Arc;

use serde::Serialize;

use super::error::EngineError;
use super::operation::Operation;
use super::{Caller, Engine};
use crate::backend::{self, Finding};
use crate::record::{
    Capabilities, Condition, Field, Key, Load, Members, Query, ResourceTypeId, Row, Scalar,
};
use crate::scim::filter::{Checker, Syntax};
use crate::scim::{Error, ErrorKind};

/// One of a filter's terms, and who evaluates it. Its fields are those of `explain --json`.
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
        Health {
            is_circuit_open: self.bulkhead.is_circuit_open(),
            requests: self.bulkhead.requests(),
            capacity: self.bulkhead.capacity(),
        }
    }

    /// Compares the mapping with the live backend, for `check --live`. It only reads.
    pub async fn inspect_backend(&self) -> Result<Vec<Finding>, backend::Error> {
        let lookups = self.mapping.lookup_fields();
        self.bulkhead.backend().inspect(&lookups).await
    }

    /// The costlier checks of `check --live`, which a reload leaves out. They change nothing.
    pub async fn audit_backend(&self) -> Result<Vec<Finding>, backend::Error> {
        self.bulkhead.backend().audit(&self.mapping.usage()).await
    }

    /// Reads one record of each type, and returns what the backend can do. An error has the
    /// backend's own words, so it is for operators only.
    pub async fn test_connection(&self, caller: &Caller) -> Result<Arc<Capabilities>, Error> {
        let result = self.read_one_of_each_type(caller).await;
        let cause = result.as_ref().err().and_then(EngineError::cause);
        match (self.to_scim_result(caller, None, result), cause) {
            (Err(error), Some(cause)) => Err(error.kind.with_detail(cause)),
            (result, _) => result,
        }
    }

    /// Like `test_connection`, but with the backend's own error, and without logs or metrics.
    pub async fn try_reading(&self) -> Result<(), backend::Error> {
        let caller = Caller::dry_run("check");
        // This binds the mapping to the backend's schema even while the queue is full.
        self.bulkhead.backend().open(&caller.recorder).await?;
        match self.read_one_of_each_type(&caller).await {
            Err(EngineError::Backend(error)) => Err(error),
            _ => Ok(()),
        }
    }

    /// The name and the values of each mapped field of a resource's record, without memberships.
    pub async fn record_of(
        &self,
        caller: &Caller,
        type_id: ResourceTypeId,
        id: &str,
    ) -> Result<Vec<(String, Vec<String>)>, Error> {
        let result = self.load(caller, type_id, id, &Members::None).await;
        let record = self.to_scim_result(caller, Some(type_id), result)?.record;

        let layouts = &self.mapping.layouts[type_id].fields;
        let mut fields = Vec::new();
        for (layout, field) in layouts.iter().zip(record.fields) {
            let is_backlink = layout.target_types() != layout.linked_types();
            if layout.is_membership() || is_backlink {
                continue;
            }
            let values = if layout.secret {
                vec!["(not shown)".to_owned()]
            } else {
                field_texts(field)
            };
            fields.push((layout.name.clone(), values));
        }
        Ok(fields)
    }

    /// Says who evaluates each term of the filter's outermost `and`, for one type or for all.
    pub async fn plan_terms(
        &self,
        caller: &Caller,
        type_id: Option<ResourceTypeId>,
        filter: &Syntax,
    ) -> Result<Vec<TermPlan>, Error> {
        let terms = match filter {
            Syntax::And(terms) => terms.as_slice(),
            term => std::slice::from_ref(term),
        };
        let result = self.plan_each_term(caller, type_id, terms).await;
        self.to_scim_result(caller, type_id, result)
    }

    async fn plan_each_term(
        &self,
        caller: &Caller,
        type_id: Option<ResourceTypeId>,
        terms: &[Syntax],
    ) -> Result<Vec<TermPlan>, EngineError> {
        let mut operation = Operation::open(self, caller).await?;
        let mut term_plans = Vec::new();
        for mapping in self.searched_types(type_id) {
            let layout = &self.mapping.layouts[mapping.type_id];
            for term in terms {
                let mut checker = Checker::new(ErrorKind::InvalidFilter);
                let filter = checker.check(&mapping.resource_type, term)?;
                let plan = operation.plan_filter(mapping.type_id, Some(filter)).await?;

                let is_pushed_down = plan.condition != Condition::ALWAYS;
                term_plans.push(TermPlan {
                    resource_type: layout.name.clone(),
                    filter: term.to_string(),
                    backend: is_pushed_down.then(|| plan.condition.describe(layout)),
                    gateway: plan.post_filter.is_some(),
                });
            }
        }
        Ok(term_plans)
    }

    async fn read_one_of_each_type(
        &self,
        caller: &Caller,
    ) -> Result<Arc<Capabilities>, EngineError> {
        let mut operation = Operation::open(self, caller).await?;
        for type_id in self.mapping.resources.keys() {
            let query = Query {
                limit: 1,
                ..Query::new(type_id, Condition::ALWAYS, Load::Key)
            };
            let records = match operation.session.search(&query).await {
                Ok(page) => page.records,
                // The API has no call that lists this type.
                Err(error) if matches!(error.kind, backend::ErrorKind::Unsupported(_)) => continue,
                Err(error) => return Err(error.into()),
            };

            let first: Vec<Key> = records.into_iter().take(1).map(|it| it.key).collect();
            // This tries the query for members too, without loading any.
            let members = Members::Among(Vec::new());
            operation.fetch(type_id, &first, &members).await?;
        }
        Ok(operation.capabilities)
    }
}

fn field_texts(field: Field) -> Vec<String> {
    match field {
        Field::Empty => Vec::new(),
        Field::Value(value) => vec![value.text().into_owned()],
        Field::Rows(rows) => rows.iter().map(row_text).collect(),
        Field::Links(links) => links.into_iter().map(|target| target.link.key.0).collect(),
    }
}

fn row_text(row: &Row) -> String {
    let cells: Vec<_> = row
        .iter()
        .map(|cell| cell.as_ref().map(Scalar::text).unwrap_or_default())
        .collect();
    cells.join(" | ")
}

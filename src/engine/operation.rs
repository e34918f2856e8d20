//! One operation's session with the backend.

use std::sync::Arc;

use super::failure::Outcome;
use super::{Caller, Engine};
use crate::backend::{Checkout, QueuePermit};
use crate::mapping::{Mapping, ResourceMapping};
use crate::record::{Capabilities, Condition, Key, Load, Query, Record, ResourceTypeId};
use crate::scim::ErrorKind;

pub struct Operation<'a> {
    pub engine: &'a Engine,
    pub caller: &'a Caller,
    pub mapping: &'a Mapping,
    pub session: Checkout<'a>,
    pub capabilities: Arc<Capabilities>,
}

/// A query that is being read page by page.
pub struct Scan {
    /// `None` after the last page.
    query: Option<Query>,
    /// How many more records the gateway may examine, if it is the one that filters.
    allowance: Option<usize>,
}

impl Scan {
    pub fn new(query: Query, allowance: Option<usize>) -> Self {
        Self {
            query: Some(query).filter(|query| query.condition != Condition::NEVER),
            allowance,
        }
    }
}

impl<'a> Operation<'a> {
    pub async fn open(
        engine: &'a Engine,
        caller: &'a Caller,
        place: &QueuePermit<'a>,
    ) -> Outcome<Self> {
        let mut session = place.check_out(&caller.recorder).await?;
        if caller.is_dry_run {
            session = session.into_dry_run(&caller.recorder);
        }
        Ok(Self {
            engine,
            caller,
            mapping: &engine.mapping,
            capabilities: Arc::clone(session.capabilities()),
            session,
        })
    }

    pub fn resource(&self, type_id: ResourceTypeId) -> &'a ResourceMapping {
        &self.mapping.resources[type_id]
    }

    /// The name under which the state store knows a kind, since positions change with the mapping.
    pub fn name(&self, type_id: ResourceTypeId) -> &'a str {
        &self.resource(type_id).resource_type.name
    }

    /// A scan whose records the gateway has to check, and so is held to `limits.scan`.
    pub fn bounded(&self, query: Query) -> Scan {
        Scan::new(query, Some(self.engine.limits.scan_size))
    }

    pub async fn next(&mut self, scan: &mut Scan) -> Outcome<Option<Vec<Record>>> {
        let Some(query) = scan.query.take() else {
            return Ok(None);
        };
        let page = self.session.search(&query).await?;
        if let Some(allowance) = &mut scan.allowance {
            *allowance = allowance.checked_sub(page.records.len()).ok_or_else(|| {
                let limit = self.engine.limits.scan_size;
                ErrorKind::TooMany.with_detail(format!("The backend cannot narrow this request down, and more than {limit} records would have to be examined."))
            })?;
        }
        scan.query = page.next.map(|start| Query { start, ..query });
        Ok(Some(page.records))
    }

    pub async fn all(&mut self, mut scan: Scan) -> Outcome<Vec<Record>> {
        let mut records = Vec::new();
        while let Some(page) = self.next(&mut scan).await? {
            records.extend(page);
        }
        Ok(records)
    }

    /// The records that have these keys, in no particular order.
    pub async fn by_keys(
        &mut self,
        type_id: ResourceTypeId,
        keys: &[Key],
        load: &Load,
        pin: bool,
    ) -> Outcome<Vec<Record>> {
        let mut records = Vec::new();
        for keys in keys.chunks(Query::BATCH) {
            let query = Query {
                share_lock: pin,
                ..Query::new(type_id, Condition::KeyIn(keys.to_vec()), load.clone())
            };
            records.extend(self.all(Scan::new(query, None)).await?);
        }
        Ok(records)
    }
}

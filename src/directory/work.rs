//! One operation's session with the backend.

use std::sync::Arc;

use super::failure::Outcome;
use super::{Caller, Directory};
use crate::backend::{Place, Visit};
use crate::mapping::{Mapping, ResourceMapping};
use crate::record::{Abilities, Condition, Key, Kind, Load, Query, Record};
use crate::scim::ErrorKind;

pub struct Work<'a> {
    pub directory: &'a Directory,
    pub caller: &'a Caller,
    pub mapping: &'a Mapping,
    pub session: Visit<'a>,
    pub abilities: Arc<Abilities>,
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

impl<'a> Work<'a> {
    pub async fn open(
        directory: &'a Directory,
        caller: &'a Caller,
        place: &Place<'a>,
    ) -> Outcome<Self> {
        let session = place.visit(&caller.watch).await?;
        Ok(Self {
            directory,
            caller,
            mapping: &directory.mapping,
            abilities: Arc::clone(session.abilities()),
            session,
        })
    }

    pub fn resource(&self, kind: Kind) -> &'a ResourceMapping {
        &self.mapping.resources[kind]
    }

    /// The name under which the state store knows a kind, since positions change with the mapping.
    pub fn name(&self, kind: Kind) -> &'a str {
        &self.resource(kind).resource_type.name
    }

    /// A scan whose records the gateway has to check, and so is held to `limits.scan`.
    pub fn bounded(&self, query: Query) -> Scan {
        Scan::new(query, Some(self.directory.rules.scan_size))
    }

    pub async fn next(&mut self, scan: &mut Scan) -> Outcome<Option<Vec<Record>>> {
        let Some(query) = scan.query.take() else {
            return Ok(None);
        };
        let page = self.session.search(&query).await?;
        if let Some(allowance) = &mut scan.allowance {
            *allowance = allowance.checked_sub(page.records.len()).ok_or_else(|| {
                let limit = self.directory.rules.scan_size;
                ErrorKind::TooMany.because(format!("The backend cannot narrow this request down, and more than {limit} records would have to be examined."))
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
        kind: Kind,
        keys: &[Key],
        load: &Load,
        pin: bool,
    ) -> Outcome<Vec<Record>> {
        let mut records = Vec::new();
        for keys in keys.chunks(Query::BATCH) {
            let query = Query {
                pin,
                ..Query::new(kind, Condition::KeyIn(keys.to_vec()), load.clone())
            };
            records.extend(self.all(Scan::new(query, None)).await?);
        }
        Ok(records)
    }
}

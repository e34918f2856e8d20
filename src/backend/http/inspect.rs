//! Checks a mapping for `check --live`. An API has no schema to ask, so this looks for each field
//! in the first page of each list. A reload runs this too, and leaves out `audit`.

use std::sync::Arc;

use super::paging::Progress;
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, Finding};
use crate::record::document::Node;
use crate::record::source::http::{Api, Call, FieldLocation};
use crate::record::{FieldId, ResourceTypeId};

/// With fewer records, a correct field could well be empty in all of them.
const MIN_SAMPLE: usize = 3;
/// The most records that are sampled when each one takes further calls.
const MAX_COSTLY_SAMPLE: usize = 10;

impl Reader {
    pub async fn findings(&mut self) -> Result<Vec<Finding>, Error> {
        let model = Arc::clone(&self.model);
        let mut findings = Vec::new();

        for (type_id, api) in model.apis.iter_enumerated() {
            let Some(list) = &api.list else {
                continue;
            };
            let sample = self.sample(type_id, list).await?;
            let count = sample.len();
            if count < MIN_SAMPLE {
                continue;
            }

            for (field, layout) in model.layouts[type_id].fields.iter_enumerated() {
                if !layout.write_only && is_absent_from_all(api, field, &sample) {
                    let message =
                        format!("none of the first {count} records has `{}`", layout.name);
                    findings.push(Finding::warning(type_id, field, message));
                }
            }
        }
        Ok(findings)
    }

    /// The records of the first page, with their details.
    async fn sample(&mut self, type_id: ResourceTypeId, list: &Call) -> Result<Vec<Node>, Error> {
        let mut page = self
            .page(list, &Values::default(), Progress::default())
            .await?;
        if list.partial || !self.model.apis[type_id].details.is_empty() {
            page.items.truncate(MAX_COSTLY_SAMPLE);
        }

        let documents = match self.documents_of_items(type_id, list, page.items).await {
            Ok(documents) => documents,
            // A wrong `get` looks like a proxy that has lost its route. The audit names it.
            Err(error) if error.is_outage() => return Ok(Vec::new()),
            Err(error) => return Err(error),
        };
        let mut nodes = Vec::new();
        for document in documents {
            nodes.push(self.with_details(type_id, &document).await?.into_owned());
        }
        Ok(nodes)
    }
}

fn is_absent_from_all(api: &Api, field: FieldId, records: &[Node]) -> bool {
    // The path of such a field is in the members, and not in these records.
    if matches!(api.fields[field].location, FieldLocation::Members(_)) {
        return false;
    }
    let Some(path) = api.path(field) else {
        return false;
    };
    records
        .iter()
        .all(|record| path.items(record).is_none() && path.value(record).is_none())
}

//! Bulk: each operation is a write of its own, counted, authorised and logged by itself.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Map;

use super::{Caller, Engine, Write};
use crate::scim::bulk::{Call, Done, Job, Method};
use crate::scim::version::{Precondition, Tags};
use crate::scim::{Error, ErrorKind, Json};
use crate::text::excerpt;

/// Operations wait for the rate limit, since a request may be larger than any burst.
const PATIENCE: Duration = Duration::from_secs(30);

impl Engine {
    /// The request's own admission pays for its first operation.
    pub async fn bulk(&self, caller: &Caller, body: &Map<String, Json>) -> Result<Json, Error> {
        let mut job = Job::read(body, self.limits.bulk_operations)
            .inspect_err(|error| self.record_refusal(caller, "bulk", error))?;
        let mut is_paid = true;
        while let Some(call) = job.next_call() {
            let own = Caller {
                recorder: Arc::new(caller.recorder.child()),
                ..caller.clone()
            };
            let admission = if std::mem::take(&mut is_paid) {
                Ok(())
            } else {
                self.admit_within(PATIENCE).await
            };
            let outcome = match admission.and(call).and_then(|call| self.as_write(call)) {
                Ok(write) => self.write(&own, &write).await,
                Err(error) => {
                    self.record_refusal(&own, "bulk", &error);
                    Err(error)
                }
            };
            own.recorder
                .transcript()
                .iter()
                .for_each(|call| caller.recorder.note(call));
            caller.recorder.note_dropped(own.recorder.dropped());
            job.finish(outcome.map(|written| Done {
                status: written.status,
                id: written.id,
                location: written.location,
                version: written.version,
            }));
        }
        Ok(job.into_response(&self.base_url))
    }

    fn as_write(&self, call: Call) -> Result<Write, Error> {
        let path = call
            .path
            .strip_prefix(&self.base_url)
            .unwrap_or(&call.path)
            .trim_matches('/');
        let (endpoint, id) = path.split_once('/').unwrap_or((path, ""));
        let unknown = || {
            ErrorKind::NotFound
                .with_detail(format!("There is no endpoint `/{}`.", excerpt(endpoint)))
        };
        let type_id = self
            .mapping
            .at_endpoint(endpoint)
            .ok_or_else(unknown)?
            .type_id;
        if id.is_empty() != (call.method == Method::Post) {
            return Err(ErrorKind::InvalidValue.with_detail(
                "The `path` of a POST names a resource type, and any other names one resource.",
            ));
        }
        let precondition = Precondition {
            if_match: call.version.as_deref().map(Tags::new),
            if_none_match: None,
        };
        let id = percent_encoding::percent_decode_str(id).decode_utf8_lossy();
        Ok(Write {
            precondition,
            ..Write::new(call.method, type_id, &id, call.data)
        })
    }
}

//! Reads a record after a write, to learn whether the write took effect.
//!
//! An API may lose its response, report success and do nothing, or take a moment to show a change.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::document::Document;
use super::edit::{Edit, FieldEdit};
use super::session::{HttpSession, Reader};
use crate::backend::{Error, ErrorKind};
use crate::record::{FieldId, Key, RecordRef, ResourceTypeId};

/// The delay before each read.
pub const READ_BACK_DELAYS: [Duration; 4] = [
    Duration::ZERO,
    Duration::from_millis(100),
    Duration::from_millis(400),
    Duration::from_millis(1000),
];

const STILL_A_MEMBER: &str =
    "the API accepted a member's removal, but still shows them; see `errors`";
const STILL_EXISTS: &str =
    "the API accepted the delete, but the record is still there; see `errors` and `except`";

/// What a record should show after an update.
pub struct ExpectedState {
    pub type_id: ResourceTypeId,
    pub key: Key,
    pub before: Arc<Document>,
    /// The edits that can be read back.
    pub edits: Vec<FieldEdit>,
}

/// How much of an update a record shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Applied {
    /// The record is as before, or cannot be read.
    NotAtAll,
    /// It has changed, but not exactly as asked: the API normalizes values, or more calls follow.
    Partly,
    Fully,
}

impl ExpectedState {
    /// Expects only that the links which the edits remove are gone.
    fn removals_only(mut self) -> Self {
        self.edits.retain_mut(|edit| match &mut edit.edit {
            Edit::Keys(keys) => {
                keys.add.clear();
                !keys.remove.is_empty()
            }
            Edit::Set(_) | Edit::Rows(_) => false,
        });
        self
    }
}

impl Reader {
    /// Turns a write whose response was lost into a success, if the record shows enough of it.
    pub async fn recover_lost_response(
        &mut self,
        result: Result<(), Error>,
        expected: &ExpectedState,
        required: Applied,
    ) -> Result<(), Error> {
        let is_lost = matches!(&result, Err(error) if error.kind == ErrorKind::OutcomeUnknown);
        if is_lost
            && !expected.edits.is_empty()
            && self.wait_until_applied(expected, required).await >= required
        {
            return Ok(());
        }
        result
    }

    /// The new record with this key, or `None` if it does not appear in time.
    pub async fn wait_until_present(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Option<Arc<Document>>, Error> {
        for delay in READ_BACK_DELAYS {
            sleep(delay).await;
            self.cache.clear();
            if let Some(document) = self.document(type_id, key).await? {
                return Ok(Some(document));
            }
        }
        Ok(None)
    }

    /// Reads until the record shows the `required` part of the update, and returns what the last
    /// read showed. That read stays in the cache, so the session does not repeat it.
    async fn wait_until_applied(&mut self, expected: &ExpectedState, required: Applied) -> Applied {
        let mut applied = Applied::NotAtAll;
        for delay in READ_BACK_DELAYS {
            sleep(delay).await;
            self.cache.invalidate(expected.type_id, &expected.key);
            applied = match self.document(expected.type_id, &expected.key).await {
                Ok(Some(current)) if self.shows_edits(expected, &current).await => Applied::Fully,
                Ok(Some(current)) if current.node != expected.before.node => Applied::Partly,
                Ok(_) => Applied::NotAtAll,
                Err(_) => return Applied::NotAtAll,
            };
            if applied >= required {
                break;
            }
        }
        applied
    }

    /// Whether making the edits again would change nothing.
    async fn shows_edits(&self, expected: &ExpectedState, document: &Document) -> bool {
        let Ok(node) = self.with_details(expected.type_id, document).await else {
            return false;
        };
        let mut node = node.into_owned();
        expected.edits.iter().all(|edit| {
            let api = &self.model.apis[edit.type_id];
            matches!(api.apply_edit(&mut node, edit.field, &edit.edit), Ok(None))
        })
    }
}

impl HttpSession {
    /// Waits for an API that lags, so that neither the response nor the cache gets the old record.
    /// It fails only if a link that was to be removed is still there.
    pub async fn wait_until_updated(&mut self, expected: ExpectedState) -> Result<(), Error> {
        if expected.edits.is_empty() {
            return Ok(());
        }
        let applied = self
            .reader
            .wait_until_applied(&expected, Applied::Partly)
            .await;
        if applied == Applied::Fully {
            return Ok(());
        }

        let removals = expected.removals_only();
        if removals.edits.is_empty() {
            return Ok(());
        }
        match self
            .reader
            .wait_until_applied(&removals, Applied::Fully)
            .await
        {
            Applied::Fully => Ok(()),
            Applied::Partly | Applied::NotAtAll => Err(self.unverified(STILL_A_MEMBER)),
        }
    }

    pub async fn wait_until_members_removed(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        group: &Document,
        members: &[RecordRef],
    ) -> Result<(), Error> {
        if members.is_empty() {
            return Ok(());
        }
        for delay in READ_BACK_DELAYS {
            sleep(delay).await;
            let remaining = self
                .reader
                .linked_keys(type_id, field, group, &group.node, Some(members))
                .await;
            // The removal has probably been made, so it stays although it cannot be confirmed.
            if remaining.inspect_err(|_| self.undo_log.clear())?.is_empty() {
                return Ok(());
            }
        }
        Err(self.unverified(STILL_A_MEMBER))
    }

    /// Without this check, an API that answers 200 to everything could keep a leaver's account.
    pub async fn wait_until_deleted(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<(), Error> {
        for delay in READ_BACK_DELAYS {
            sleep(delay).await;
            self.reader.cache.invalidate(type_id, key);
            if self.reader.document_in_scope(type_id, key).await?.is_none() {
                return Ok(());
            }
        }
        Err(self.unverified(STILL_EXISTS))
    }

    /// The error for a removal of access that does not show. The API may only be slow, so the undo
    /// log is dropped: a rollback would give the access back.
    fn unverified(&mut self, problem: &str) -> Error {
        self.undo_log.clear();
        Error::misconfigured(problem)
    }
}

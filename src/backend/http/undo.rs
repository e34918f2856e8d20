//! Rolls a session back by sending the inverse of each of its writes, newest first.

use std::sync::Arc;
use std::time::Duration;

use super::document::Document;
use super::edit::{FieldEdit, KeyEdit};
use super::session::HttpSession;
use crate::backend::{Error, ErrorKind};
use crate::record::{FieldId, Key, ResourceTypeId, Scalar};

/// A rollback waits longer for a backoff to end than a request does, since nothing retries it.
const ROLLBACK_MAX_WAIT: Duration = Duration::from_secs(30);

/// The write that undoes an earlier one.
#[derive(Debug)]
pub enum UndoStep {
    Delete {
        type_id: ResourceTypeId,
        document: Arc<Document>,
    },
    Update {
        type_id: ResourceTypeId,
        key: Key,
        edits: Vec<FieldEdit>,
    },
    Set {
        type_id: ResourceTypeId,
        key: Key,
        field: FieldId,
        value: Option<Scalar>,
    },
    Members {
        type_id: ResourceTypeId,
        key: Key,
        field: FieldId,
        edit: KeyEdit,
    },
    /// Names a write that cannot be undone, for the log.
    Irreversible(&'static str),
}

impl UndoStep {
    pub const PASSWORD: Self = Self::Irreversible("a new password");
}

impl HttpSession {
    pub async fn undo_all(&mut self) {
        self.reader.max_wait = ROLLBACK_MAX_WAIT;
        self.reader.cache.clear();

        for step in std::mem::take(&mut self.undo_log).into_iter().rev() {
            if let Err(error) = self.undo(&step).await {
                tracing::error!(
                    ?step,
                    %error,
                    "a request failed halfway, and this step of undoing it failed too"
                );
            }
        }
        // The steps above are writes too, and have logged their own inverses.
        self.undo_log.clear();
    }

    async fn undo(&mut self, step: &UndoStep) -> Result<(), Error> {
        match step {
            UndoStep::Delete { type_id, document } => self.delete_record(*type_id, document).await,
            UndoStep::Update {
                type_id,
                key,
                edits,
            } => self.update_body(*type_id, key, edits).await,
            UndoStep::Set {
                type_id,
                key,
                field,
                value,
            } => self.set_field(*type_id, key, *field, value.as_ref()).await,
            UndoStep::Members {
                type_id,
                key,
                field,
                edit,
            } => self.change_members(*type_id, key, *field, edit).await,
            UndoStep::Irreversible(write) => {
                Err(ErrorKind::InvalidResponse.with_cause(format!("{write} cannot be undone")))
            }
        }
    }
}

//! Rolls a session back by sending the inverse of each of its writes, newest first.

use std::sync::Arc;
use std::time::Duration;

use super::document::Document;
use super::edit::{FieldEdit, KeyEdit};
use super::model::Model;
use super::session::HttpSession;
use crate::backend::{Error, ErrorKind};
use crate::record::{FieldId, Key, Layout, ResourceTypeId};
use crate::text::redact::MASK;

/// A rollback waits longer for a backoff to end than a request does, since nothing retries it.
const ROLLBACK_MAX_WAIT: Duration = Duration::from_secs(30);

/// The write that undoes an earlier one. It is not `Debug`, because its values may be secret.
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
        key: Key,
        edit: FieldEdit,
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

    /// Names the record and its fields for the log, without their values.
    fn describe(&self, model: &Model) -> String {
        let record = |type_id: ResourceTypeId, key: &Key| {
            let layout = &model.layouts[type_id];
            let is_secret = layout.fields[Layout::KEY].secret;
            let key = if is_secret { MASK } else { key.0.as_str() };
            format!("{} {key}", layout.name)
        };
        let name = |type_id: ResourceTypeId, field: FieldId| {
            model.layouts[type_id].fields[field].name.as_str()
        };

        match self {
            Self::Delete { type_id, document } => {
                format!("Delete {}", record(*type_id, &document.key))
            }
            Self::Update {
                type_id,
                key,
                edits,
            } => {
                let names: Vec<&str> = edits.iter().map(|it| name(it.type_id, it.field)).collect();
                format!("Update {} of {}", names.join(", "), record(*type_id, key))
            }
            Self::Set { key, edit } => format!(
                "Set {} of {}",
                name(edit.type_id, edit.field),
                record(edit.type_id, key)
            ),
            Self::Members {
                type_id,
                key,
                field,
                edit,
            } => {
                let member_types = model.layouts[*type_id].fields[*field].linked_types();
                let are_secret = member_types
                    .iter()
                    .any(|member| model.layouts[*member].fields[Layout::KEY].secret);
                let change = if are_secret {
                    MASK.to_owned()
                } else {
                    format!("{edit:?}")
                };
                let field = name(*type_id, *field);
                format!("Members in {field} of {}: {change}", record(*type_id, key))
            }
            Self::Irreversible(write) => format!("Irreversible: {write}"),
        }
    }
}

impl HttpSession {
    pub async fn undo_all(&mut self) {
        self.reader.max_wait = ROLLBACK_MAX_WAIT;
        self.reader.cache.clear();

        for step in std::mem::take(&mut self.undo_log).into_iter().rev() {
            if let Err(error) = self.undo(&step).await {
                tracing::error!(
                    step = step.describe(&self.reader.model),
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
            } => self.update_body(*type_id, key, edits).await.map(drop),
            UndoStep::Set { key, edit } => self.set_field(key, edit).await,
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

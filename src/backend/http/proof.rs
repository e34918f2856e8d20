//! Looks whether a write has happened. An API may lose its answer, say yes and do nothing, or take a moment to show it.

use std::borrow::Cow;
use std::time::Duration;

use super::HttpSession;
use super::fetch::Document;
use super::request::Values;
use super::write::Entry;
use crate::backend::{Error, ErrorKind};
use crate::record::source::http::Call;
use crate::record::{Key, ResourceTypeId};

/// The pauses before each look.
pub const GLANCES: [Duration; 4] = [
    Duration::ZERO,
    Duration::from_millis(100),
    Duration::from_millis(400),
    Duration::from_millis(1000),
];

/// What a record shows after a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trace {
    /// It is as before, or cannot be read.
    None,
    /// It has changed, though not exactly as asked: the API has its own spelling, or more calls are to come.
    Some,
    Whole,
}

impl HttpSession {
    /// A write to a record that was just read. An API answers 404 for a wrong path too, so that is not believed.
    pub(super) async fn send_to(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        call: &Call,
        values: &Values,
    ) -> Result<(), Error> {
        let sent = self.send(call, values).await;
        self.forget(type_id, key);
        match sent {
            Err(error)
                if error.kind == ErrorKind::NotFound
                    && self.any_document(type_id, key).await?.is_some() =>
            {
                Err(ErrorKind::InvalidResponse
                    .with_cause(format!("{error}, although the record is there")))
            }
            sent => sent.map(drop),
        }
    }

    /// Looks until the record shows `enough` of the edits. The last look is the session's next read.
    pub(super) async fn trace(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        before: &Document,
        entries: &[&Entry],
        enough: Trace,
    ) -> Trace {
        let mut trace = Trace::None;
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            self.forget(type_id, key);
            trace = match self.any_document(type_id, key).await {
                Ok(Some(now)) if self.shows(type_id, &now, entries).await => Trace::Whole,
                Ok(Some(now)) if now.node != before.node => Trace::Some,
                Ok(_) => Trace::None,
                Err(_) => return Trace::None,
            };
            if trace >= enough {
                break;
            }
        }
        trace
    }

    async fn shows(
        &self,
        type_id: ResourceTypeId,
        document: &Document,
        entries: &[&Entry],
    ) -> bool {
        let Ok(mut node) = self.detailed(type_id, document).await.map(Cow::into_owned) else {
            return false;
        };
        entries.iter().all(|entry| {
            matches!(
                self.model.apis[entry.type_id].edit(&mut node, entry.field, &entry.edit),
                Ok(None)
            )
        })
    }

    /// A leaver's account must not stay because an API answers 200 to everything.
    pub(super) async fn see_gone(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<(), Error> {
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            self.forget(type_id, key);
            if self.recorder.is_dry_run() || self.document(type_id, key).await?.is_none() {
                return Ok(());
            }
        }
        Err(self.disbelieve(
            "the API accepted the delete, but the record is still there; see `errors` and `except`",
        ))
    }

    /// For access that was to be taken away. The API may only be slow, so none of it is given back.
    pub(super) fn disbelieve(&mut self, what: &str) -> Error {
        self.undo.clear();
        Error::misconfigured(what)
    }
}

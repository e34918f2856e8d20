//! Creates a record, and finds out which key the API gave it.

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use reqwest::header::LOCATION;

use super::document::{Document, to_key};
use super::model::Model;
use super::plan::{CreatePlan, MissingTarget};
use super::read_back::READ_BACK_DELAYS;
use super::response::Response;
use super::session::{HttpSession, Reader};
use super::undo::UndoStep;
use crate::backend::{Error, ErrorKind};
use crate::record::document::Node;
use crate::record::source::http::{Call, ResponseLocation};
use crate::record::{Change, Key, Layout, ResourceTypeId, Scalar};
use crate::text::name::Name;

const OK: u16 = 200;
const CREATED: u16 = 201;

impl HttpSession {
    pub async fn create_record(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let earlier_steps = self.undo_log.len();
        let result = self.create_and_complete(type_id, change).await;

        // Undoing the create would cost the person their name for good.
        if self.model().apis[type_id].reserves_deleted_keys && self.undo_log.len() > earlier_steps {
            self.undo_log.truncate(earlier_steps);
            self.undo_log.push(UndoStep::Irreversible("a create"));
        }
        result
    }

    async fn create_and_complete(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = self.model();
        let (first_call, other_calls) = model.create_calls(type_id)?;
        let plan = self
            .reader
            .plan_create(type_id, change, MissingTarget::Refuse)
            .await?;
        let created = self.send_create(type_id, first_call, &plan).await?;

        for call in other_calls {
            let values = plan.values(&model, type_id, Some(created.id.clone()));
            self.send(call, &values).await.map_err(as_undoable)?;
            self.reader.cache.invalidate(type_id, &created.key);
        }
        let written = self
            .write_separate(type_id, &created.key, plan.separate)
            .await;
        written.map_err(as_undoable)?;

        // Deleting the record undoes all that was set on it, but not what was done to its members.
        self.undo_log.retain(|step| match step {
            UndoStep::Update {
                type_id: updated,
                key,
                ..
            } => (*updated, key) != (type_id, &created.key),
            UndoStep::Set { .. } | UndoStep::Irreversible(_) => false,
            UndoStep::Delete { .. } | UndoStep::Members { .. } => true,
        });
        Ok(created.key.clone())
    }

    /// Sends the first `create` call and reads back the new record. If the response is lost, the
    /// record is looked for, and the call is never repeated.
    async fn send_create(
        &mut self,
        type_id: ResourceTypeId,
        call: &Call,
        plan: &CreatePlan,
    ) -> Result<Arc<Document>, Error> {
        let model = self.model();
        let values = plan.values(&model, type_id, plan.id.clone());
        let response = match self.send(call, &values).await {
            Ok(response) => response,
            Err(error) if error.kind == ErrorKind::OutcomeUnknown => {
                let found = self
                    .find_unconfirmed(type_id, plan.id.as_ref(), &plan.node)
                    .await;
                let document = found.ok_or(error)?;
                let repeated = self
                    .repeat_passwords(type_id, &document.key, &plan.body)
                    .await;
                return repeated.map(|()| document).map_err(as_undoable);
            }
            Err(error) if error.kind == ErrorKind::NotFound => {
                return Err(ErrorKind::InvalidResponse.with_cause(error.cause));
            }
            Err(error) => return Err(error),
        };

        let id = model
            .id_in_response(type_id, call, &response)
            .or_else(|| plan.id.clone());
        let found = match id {
            Some(id) if model.confirms_create(type_id, call, &response, &id) => {
                // Logged first, so that the record can be deleted even if no read succeeds.
                let document = Arc::new(Document::new(id.clone(), plan.node.clone()));
                self.undo_log.push(UndoStep::Delete { type_id, document });
                match self
                    .reader
                    .wait_until_present(type_id, &to_key(&id))
                    .await?
                {
                    None if plan.id.as_ref() == Some(&id) => {
                        self.find_respelled_new(type_id, &id).await?
                    }
                    found => found,
                }
            }
            id => {
                self.find_unconfirmed(type_id, id.as_ref(), &plan.node)
                    .await
            }
        };
        found.ok_or_else(|| {
            ErrorKind::OutcomeUnknown
                .with_cause("the new record cannot be found; see `id` of `create`")
        })
    }

    /// Looks for a new record whose key the API has spelled otherwise than it was sent, and corrects
    /// the step that undoes it.
    async fn find_respelled_new(
        &mut self,
        type_id: ResourceTypeId,
        sent: &Scalar,
    ) -> Result<Option<Arc<Document>>, Error> {
        let mut found = self
            .reader
            .find_at_url(type_id, sent)
            .await?
            .unwrap_or_default();
        if found.is_empty() && self.reader.model.apis[type_id].list.is_some() {
            // No record had this name, in any letter case, before the create.
            let name = Name::new(&sent.text(), true);
            found = self.reader.list_all(type_id).await?.to_vec();
            found.retain(|document| name.matches(&document.key.0));
        }
        let Ok([document]) = <[_; 1]>::try_from(found) else {
            return Ok(None);
        };

        self.undo_log.pop();
        self.undo_log.push(UndoStep::Delete {
            type_id,
            document: Arc::clone(&document),
        });
        Ok(Some(document))
    }

    /// Looks for the record after a create that the API did not confirm, and logs how to undo it.
    async fn find_unconfirmed(
        &mut self,
        type_id: ResourceTypeId,
        id: Option<&Scalar>,
        sent: &Node,
    ) -> Option<Arc<Document>> {
        let document = self.reader.find_created(type_id, id, sent).await.ok()??;
        self.undo_log.push(UndoStep::Delete {
            type_id,
            document: Arc::clone(&document),
        });
        Some(document)
    }
}

/// Once the new record is known, a rollback deletes it. So a later call whose response is lost does
/// not leave the outcome of the create unknown.
fn as_undoable(mut error: Error) -> Error {
    if error.kind == ErrorKind::OutcomeUnknown {
        error.kind = ErrorKind::Unavailable;
    }
    error
}

impl Reader {
    /// Finds a record by a unique value that was sent. `id` is tried first, but its record must
    /// have that value too. Without a unique value, `id` is all there is to go by.
    async fn find_created(
        &mut self,
        type_id: ResourceTypeId,
        id: Option<&Scalar>,
        sent: &Node,
    ) -> Result<Option<Arc<Document>>, Error> {
        let unique = self.model.unique_values(type_id, sent).into_iter().next();
        for delay in READ_BACK_DELAYS {
            tokio::time::sleep(delay).await;
            self.cache.clear();

            if let Some(id) = id
                && let Some(document) = self.document(type_id, &to_key(id)).await?
                && unique
                    .as_ref()
                    .is_none_or(|unique| self.model.has_value(type_id, &document, unique))
            {
                return Ok(Some(document));
            }
            if let Some(unique) = &unique {
                let mut documents = self.find_unique(type_id, unique).await?;
                if documents.len() == 1 {
                    return Ok(documents.pop());
                }
            }
        }
        Ok(None)
    }
}

impl Model {
    /// The new record's id: where the call's `id` says, or else in the returned record, or else at
    /// the end of the `Location` of a 201.
    fn id_in_response(
        &self,
        type_id: ResourceTypeId,
        call: &Call,
        response: &Response,
    ) -> Option<Scalar> {
        if let Some(location) = &call.id {
            let value = response.value_at(location)?;
            return match location {
                ResponseLocation::Header(name) if name == LOCATION => last_path_segment(&value),
                _ => Some(Scalar::Text(value)),
            };
        }

        match self.returned_id(type_id, call, response) {
            None if response.status == CREATED => last_path_segment(response.header(&LOCATION)?),
            id => id,
        }
    }

    /// The id of the record in a response, if it has one.
    pub fn returned_id(
        &self,
        type_id: ResourceTypeId,
        call: &Call,
        response: &Response,
    ) -> Option<Scalar> {
        self.apis[type_id].value(Layout::KEY, &returned_record(call, response)?)
    }

    /// Whether the response shows that `id` belongs to a new record, rather than to a job or to a
    /// record that was overwritten.
    fn confirms_create(
        &self,
        type_id: ResourceTypeId,
        call: &Call,
        response: &Response,
        id: &Scalar,
    ) -> bool {
        let is_the_record = |record: Node| {
            let returned_id = self.apis[type_id].value(Layout::KEY, &record);
            returned_id.is_some_and(|returned| returned.text() == id.text())
                && !self.unique_values(type_id, &record).is_empty()
        };
        match response.status {
            CREATED => true,
            OK => returned_record(call, response).is_some_and(is_the_record),
            _ => false,
        }
    }
}

fn returned_record(call: &Call, response: &Response) -> Option<Node> {
    let items = call.select.items.items(response.body.as_ref().ok()?)?;
    let first = items.into_iter().next()?;
    Some(call.select.record_in(first))
}

fn last_path_segment(url: &str) -> Option<Scalar> {
    let path = url.split(['?', '#']).next()?;
    let segment = path.trim_end_matches('/').rsplit('/').next()?;
    let decoded = percent_decode_str(segment).decode_utf8().ok()?;
    Some(Scalar::Text(decoded.into_owned()))
}

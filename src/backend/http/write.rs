//! Sends the calls that update and delete records, and logs how to undo each step.
//!
//! A call whose response is lost is never repeated. A read-back decides whether it took effect.

use super::document::Document;
use super::edit::{Edit, FieldEdit};
use super::plan::{MissingTarget, SeparateEdits};
use super::read_back::{Applied, ExpectedState};
use super::request::Values;
use super::session::HttpSession;
use super::undo::UndoStep;
use crate::backend::{Error, ErrorKind};
use crate::record::source::http::Call;
use crate::record::{Change, FieldId, Key, ResourceTypeId, Scalar};

impl HttpSession {
    /// Returns the record's key, which the change may have altered.
    pub async fn update_record(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<Key, Error> {
        let plan = self
            .reader
            .plan_update(type_id, key, change, MissingTarget::Refuse)
            .await?;
        self.update_body(type_id, key, &plan.body).await?;

        let key = match plan.rename {
            Some(rename) => {
                self.rename_in_members(type_id, key, &rename).await?;
                rename.new_key
            }
            None => key.clone(),
        };
        self.write_separate(type_id, &key, plan.separate).await?;
        Ok(key)
    }

    pub async fn write_separate(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: SeparateEdits,
    ) -> Result<(), Error> {
        for (field, edit) in edits.members {
            self.change_members(type_id, key, field, &edit).await?;
        }
        for (field, value) in edits.values {
            self.set_field(type_id, key, field, value.as_ref()).await?;
        }
        Ok(())
    }

    /// Sends edits with the record's `update` calls.
    pub async fn update_body(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: &[FieldEdit],
    ) -> Result<(), Error> {
        let Some(mut update) = self.reader.prepare_update(type_id, key, edits).await? else {
            return Ok(());
        };
        let model = self.model();
        let calls = &model.apis[type_id].update;
        let expected = ExpectedState {
            type_id,
            key: update.new_key.clone(),
            before: update.before.clone(),
            // A password cannot be read back, but it travels with the edits that can.
            edits: edits
                .iter()
                .filter(|edit| !model.is_write_only(edit))
                .cloned()
                .collect(),
        };

        for (index, call) in calls.iter().enumerate() {
            let is_first = index == 0;
            let result = self
                .send_to_record(type_id, key, call, update.values_for(call))
                .await;
            self.reader.cache.invalidate(type_id, &expected.key);

            let required = if is_first && calls.len() > 1 {
                Applied::Partly
            } else {
                Applied::Fully
            };
            self.reader
                .recover_lost_response(result, &expected, required)
                .await?;
            if is_first {
                self.undo_log.push(UndoStep::Update {
                    type_id,
                    key: expected.key.clone(),
                    edits: std::mem::take(&mut update.inverse),
                });
            }
        }

        if update.sets_password {
            self.undo_log.push(UndoStep::PASSWORD);
        }
        self.wait_until_updated(expected).await
    }

    /// Gives a field a value with its `set` calls.
    pub async fn set_field(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        value: Option<&Scalar>,
    ) -> Result<(), Error> {
        let Some(set) = self.reader.prepare_set(type_id, key, field, value).await? else {
            return Ok(());
        };
        let model = self.model();
        let is_write_only = model.layouts[type_id].fields[field].write_only;
        let mut expected = ExpectedState {
            type_id,
            key: key.clone(),
            before: set.before,
            edits: Vec::new(),
        };
        if !is_write_only {
            let edit = Edit::Set(value.cloned());
            expected.edits.push(FieldEdit {
                type_id,
                field,
                edit,
            });
        }
        let mut undo = Some(if is_write_only {
            UndoStep::PASSWORD
        } else {
            UndoStep::Set {
                type_id,
                key: key.clone(),
                field,
                value: set.old_value,
            }
        });

        for call in model.set_calls(type_id, field, value) {
            let result = self.send_to_record(type_id, key, call, &set.values).await;
            let result = self
                .reader
                .recover_lost_response(result, &expected, Applied::Fully)
                .await;
            if let Err(mut error) = result {
                error.cell.get_or_insert(field.into());
                return Err(error);
            }
            // Logged once, after the first call.
            self.undo_log.extend(undo.take());
        }
        self.wait_until_updated(expected).await
    }

    pub async fn delete_record(
        &mut self,
        type_id: ResourceTypeId,
        document: &Document,
    ) -> Result<(), Error> {
        let model = self.model();
        let values = model.delete_values(type_id, document);

        // Once the delete may be under way, earlier writes are not undone. Restoring memberships
        // could leave links to a record that has gone.
        for call in model.delete_calls(type_id)? {
            if let Err(error) = self
                .send_to_record(type_id, &document.key, call, &values)
                .await
            {
                if error.kind == ErrorKind::OutcomeUnknown {
                    self.undo_log.clear();
                }
                return Err(error);
            }
            self.undo_log = vec![UndoStep::Irreversible("the first calls of a delete")];
        }
        self.undo_log.clear();
        model.history.note_delete();
        self.wait_until_deleted(type_id, &document.key).await
    }

    /// Sends a write to a record that was just read. An API also answers 404 for a wrong path, so
    /// that is believed only if the record has really gone.
    async fn send_to_record(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        call: &Call,
        values: &Values,
    ) -> Result<(), Error> {
        let result = self.send(call, values).await;
        self.reader.cache.invalidate(type_id, key);
        let Err(error) = result else {
            return Ok(());
        };

        if error.kind == ErrorKind::NotFound && self.reader.document(type_id, key).await?.is_some()
        {
            let cause = format!("{error}, although the record is there");
            return Err(ErrorKind::InvalidResponse.with_cause(cause));
        }
        Err(error)
    }
}

//! Sends the calls that update and delete records, and logs how to undo each step.
//!
//! A call whose response is lost is never repeated. A read-back decides whether it took effect, and
//! only a password that it carried is set again.

use super::document::{Document, to_key};
use super::edit::FieldEdit;
use super::plan::{MissingTarget, SeparateEdits};
use super::prepare::PreparedUpdate;
use super::read_back::{Applied, ExpectedState};
use super::request::Values;
use super::response::Response;
use super::session::HttpSession;
use super::undo::UndoStep;
use crate::backend::{Error, ErrorKind};
use crate::record::source::http::Call;
use crate::record::{Change, Key, ResourceTypeId};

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
        let new_key = self.update_body(type_id, key, &plan.body).await?;
        let new_key = self.update_body(type_id, &new_key, &plan.key).await?;
        if let Some(rename) = &plan.rename
            && new_key != *key
        {
            self.rename_in_members(type_id, key, &new_key, rename)
                .await?;
        }
        self.write_separate(type_id, &new_key, plan.separate)
            .await?;
        Ok(new_key)
    }

    pub async fn write_separate(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: SeparateEdits,
    ) -> Result<(), Error> {
        self.update_body(type_id, key, &edits.body).await?;
        for (field, edit) in edits.members {
            self.change_members(type_id, key, field, &edit).await?;
        }
        for edit in edits.values {
            self.set_field(key, &edit).await?;
        }
        Ok(())
    }

    /// Sends edits with the record's `update` calls. Returns the key that the record then has.
    pub async fn update_body(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: &[FieldEdit],
    ) -> Result<Key, Error> {
        let Some(mut update) = self.reader.prepare_update(type_id, key, edits).await? else {
            return Ok(key.clone());
        };
        let model = self.model();
        let calls = model.update_calls(type_id, edits);
        let mut expected = ExpectedState {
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

        let mut returned_key = None;
        let mut is_confirmed = true;
        for (index, call) in calls.iter().enumerate() {
            let is_first = index == 0;
            let result = self
                .send_to_record(type_id, key, call, update.values_for(call))
                .await;
            self.reader.cache.invalidate(type_id, &expected.key);
            if let Ok(Some(response)) = &result
                && returned_key.is_none()
                && expected.key != *key
            {
                returned_key = model
                    .returned_id(type_id, call, response)
                    .as_ref()
                    .map(to_key);
            }

            if let Err(error) = result {
                // A read says nothing about a later call that carries no edit, such as a sign-out.
                let name_of =
                    |edit: &FieldEdit| &model.layouts[edit.type_id].fields[edit.field].name;
                let is_readable = is_first || edits.iter().any(|edit| call.sends(name_of(edit)));
                if error.kind != ErrorKind::OutcomeUnknown || !is_readable {
                    return Err(error);
                }
                let required = if is_first && calls.len() > 1 {
                    Applied::Partly
                } else {
                    Applied::Fully
                };
                self.recover_update(error, &mut expected, required, &update)
                    .await?;
                is_confirmed = false;
            }
            if is_first {
                self.undo_log.push(UndoStep::Update {
                    type_id,
                    key: expected.key.clone(),
                    edits: std::mem::take(&mut update.inverse),
                });
            }
        }

        if expected.key != *key {
            self.follow_rename(&mut expected, returned_key, update.other_keys.as_ref())
                .await?;
        }
        if update.sets_password {
            self.undo_log.push(UndoStep::PASSWORD);
        }
        let new_key = expected.key.clone();
        self.wait_until_updated(expected).await?;
        if !is_confirmed {
            self.repeat_passwords(type_id, &new_key, edits).await?;
        }
        Ok(new_key)
    }

    /// Returns `error` unless the record shows the `required` part of the update, under whichever key
    /// it has now.
    async fn recover_update(
        &mut self,
        error: Error,
        expected: &mut ExpectedState,
        required: Applied,
        update: &PreparedUpdate,
    ) -> Result<(), Error> {
        let old_key = &update.before.key;
        if expected.key != *old_key
            && let Ok(found) = self
                .reader
                .find_renamed(expected, None, update.other_keys.as_ref())
                .await
            && found != *old_key
        {
            expected.rename(found);
        }
        self.reader
            .recover_lost_response(Err(error), expected, required)
            .await
    }

    /// After a call that failed or was not answered, a read shows whether the other edits were made,
    /// but not whether a password was. So that is set again, by itself.
    pub async fn repeat_passwords(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        edits: &[FieldEdit],
    ) -> Result<(), Error> {
        let model = self.model();
        let mut passwords = edits.to_vec();
        passwords.retain(|edit| model.is_write_only(edit));

        let api = &model.apis[type_id];
        if passwords
            .iter()
            .any(|edit| !api.fields[edit.field].is_in_update)
        {
            return Err(ErrorKind::Unavailable.with_cause("the API did not confirm a password"));
        }
        match Box::pin(self.update_body(type_id, key, &passwords)).await {
            Ok(_) => Ok(()),
            // The API may refuse the password only because the first call has stored it.
            Err(error) if matches!(error.kind, ErrorKind::Refused(_) | ErrorKind::Duplicate) => {
                Err(ErrorKind::Unavailable.with_cause(error.cause))
            }
            Err(error) => Err(error),
        }
    }

    /// Makes an edit with its field's `set` calls.
    pub async fn set_field(&mut self, key: &Key, edit: &FieldEdit) -> Result<(), Error> {
        let Some(set) = self.reader.prepare_set(key, edit).await? else {
            return Ok(());
        };
        let model = self.model();
        let FieldEdit { type_id, field, .. } = *edit;
        let mut expected = ExpectedState {
            type_id,
            key: key.clone(),
            before: set.before,
            edits: Vec::new(),
        };
        let mut undo = None;
        if model.is_write_only(edit) {
            undo = Some(UndoStep::PASSWORD);
        } else if let Some(inverse) = set.inverse {
            expected.edits.push(edit.clone());
            undo = Some(UndoStep::Set {
                key: key.clone(),
                edit: FieldEdit {
                    edit: inverse,
                    ..*edit
                },
            });
        }

        for (index, call) in model
            .set_calls(type_id, field, &edit.edit)
            .into_iter()
            .enumerate()
        {
            let mut result = self
                .send_to_record(type_id, key, call, &set.values)
                .await
                .map(drop);
            // Once the first call has set the field, a read says nothing about the others.
            if index == 0 {
                result = self
                    .reader
                    .recover_lost_response(result, &expected, Applied::Fully)
                    .await;
            }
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

    /// Sends a write to a record that was just read, and returns the last response. An API also
    /// answers 404 for a wrong path, so that is believed only if the record has really gone.
    async fn send_to_record(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        call: &Call,
        values: &Values,
    ) -> Result<Option<Response>, Error> {
        let result = match call.for_each {
            Some(_) => self.send_for_each(call, values).await.map(|()| None),
            None => self.send(call, values).await.map(Some),
        };
        self.reader.cache.invalidate(type_id, key);

        match result {
            Err(error)
                if error.kind == ErrorKind::NotFound
                    && self.reader.document(type_id, key).await?.is_some() =>
            {
                let cause = format!("{error}, although the record is there");
                Err(ErrorKind::InvalidResponse.with_cause(cause))
            }
            result => result,
        }
    }

    /// A 404 for an item counts as done only if the item is no longer listed.
    async fn send_for_each(&self, call: &Call, values: &Values) -> Result<(), Error> {
        let mut missing = Vec::new();
        for values in self.reader.values_for_each(call, values).await? {
            match self.send(call, &values).await {
                Ok(_) => {}
                Err(error) if error.kind == ErrorKind::NotFound => missing.push((values, error)),
                Err(error) => return Err(error),
            }
        }
        if missing.is_empty() {
            return Ok(());
        }

        let listed = self.reader.values_for_each(call, values).await?;
        let is_listed = |sent: &Values| listed.iter().any(|it| it.get("item") == sent.get("item"));
        match missing.into_iter().find(|(sent, _)| is_listed(sent)) {
            Some((_, error)) => Err(error),
            None => Ok(()),
        }
    }
}

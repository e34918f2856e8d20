//! Sends the requests that create, update and delete entries, and logs how to undo each one.

use std::sync::Arc;

use super::active_directory;
use super::model::Model;
use super::modifications::Modifications;
use super::plan::{NewOu, UpdatePlan};
use super::protocol::{Modification, Operation, Verb};
use super::session::LdapSession;
use super::status::{LdapStatus, code};
use crate::backend::{Error, ErrorKind};
use crate::record::{Cell, Change, FieldId, Key, Layout, Record, ResourceTypeId};

impl LdapSession {
    pub async fn create_entry(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = Arc::clone(&self.reader.model);
        let mut plan = self.reader.plan_create(type_id, change).await?;
        self.create_ous(&plan.ous).await?;
        self.remove_inherited_links(type_id, &plan.names, None)
            .await?;

        let generated = &model.generated[type_id];
        let numbers = self.take_numbers(generated, &mut plan.attributes).await?;
        if let Err(error) = self.apply(type_id, &plan.add()).await {
            if !error.is_outage() {
                self.give_back(&numbers).await;
            }
            return Err(error);
        }
        self.push_undo(Operation::delete(&plan.names.dn));
        self.reader.verify_numbers(&plan.names.dn, &numbers).await?;
        self.verify_link_targets(type_id, change).await?;

        let reader = &mut self.reader;
        let key_attribute = &reader.model.key_attribute(type_id).name;
        let entry = reader
            .connections
            .read_entry(&plan.names.dn, &[key_attribute])
            .await?;
        reader.model.key_of(type_id, &entry)
    }

    pub async fn update_entry(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        let mut plan = self.reader.plan_update(type_id, before, change).await?;
        self.create_ous(&plan.ous).await?;
        let model = Arc::clone(&self.reader.model);
        self.retire_numbers(&plan.from.dn, &model.counters_of(type_id, change))
            .await?;
        if plan.renames() {
            let renamed = self.rename(type_id, &plan).await;
            renamed.map_err(|error| self.with_rdn_field_at_fault(type_id, &plan, error))?;
            self.reader
                .replan_after_rename(type_id, before, &mut plan)
                .await?;
        }

        self.move_members(&plan.moves).await?;
        self.modify_preserving_lock(type_id, &plan.to.dn, plan.modifications)
            .await?;
        self.verify_link_targets(type_id, change).await?;

        Ok(match change.value(Layout::KEY) {
            Some(key) => Key(key.text().into_owned()),
            None => before.key.clone(),
        })
    }

    pub async fn delete_entry(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.reader.model);
        let names = model.names_of_record(type_id, before)?;
        let moves = self.reader.plan_primary_release(type_id, &names.dn).await?;
        self.retire_numbers(&names.dn, &model.counters()).await?;
        self.move_members(&moves).await?;
        match self.apply(type_id, &Operation::delete(&names.dn)).await {
            Err(error) if error.kind == ErrorKind::InUse => {
                self.delete_subtree(&names.dn, error).await?;
            }
            result => result?,
        }

        // The delete cannot be undone, so from here on the request must not fail.
        if let Err(error) = self.remove_dangling_links(type_id, &names).await {
            let dn = self.reader.model.loggable_dn(&names.dn);
            tracing::warn!(dn, %error, "could not check for links to a deleted entry");
        }
        Ok(())
    }

    /// These are never undone, because another request may already be using them.
    async fn create_ous(&mut self, ous: &[NewOu]) -> Result<(), Error> {
        for ou in ous {
            let status = self.send(&ou.add).await?;
            if status.is_rdn_too_long(&ou.dn) {
                let reason = "is too long for the name of an OU";
                return Err(Error::invalid_value(ou.field, reason.into()));
            }
            if status.code != code::ENTRY_ALREADY_EXISTS {
                status.check_write().map_err(|error| error.at(ou.field))?;
            }
        }
        Ok(())
    }

    /// An error about the entry's name points at the mapping's `rdn` field. This points it at the
    /// field that changed, which differs if the entry is named by other attributes.
    fn with_rdn_field_at_fault(
        &self,
        type_id: ResourceTypeId,
        plan: &UpdatePlan,
        error: Error,
    ) -> Error {
        let mapped_rdn = Cell::from(self.reader.model.rdn_fields[type_id]);
        match plan.rdn_field {
            Some(field) if error.cell == Some(mapped_rdn) => error.at(field),
            _ => error,
        }
    }

    async fn modify_preserving_lock(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        mut modifications: Modifications,
    ) -> Result<(), Error> {
        let lock = self.reader.preserve_lock(dn, &mut modifications).await?;
        let result = self.modify(type_id, dn, modifications).await;

        let password_may_be_set = match &result {
            Ok(()) => true,
            Err(error) => error.kind == ErrorKind::OutcomeUnknown,
        };
        if password_may_be_set && let Some(lock) = lock {
            self.restore_lock(type_id, dn, lock).await?;
        }
        result
    }

    pub async fn modify(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        modifications: Modifications,
    ) -> Result<(), Error> {
        let Modifications {
            mut forward,
            mut backward,
            placeholders,
            changes_links,
            sets_password,
        } = modifications;
        if forward.is_empty() {
            return Ok(());
        }
        let only_removes_links =
            changes_links && forward.iter().all(|step| step.verb == Verb::Delete);

        // The first attempt has no placeholder, because only the directory knows whether the group
        // has other members, which the tenant cannot see. Nor has it extra classes, which most
        // entries have already.
        let mut status = self.send(&Operation::modify(dn, forward.clone())).await?;
        let mut additions = Vec::new();
        let mut left_out = Vec::new();
        if status.code == code::OBJECT_CLASS_VIOLATION {
            // The engine reads the entry back, and logs what is left out as dropped.
            left_out = self
                .reader
                .attributes_without_place(type_id, dn, &forward)
                .await?;
            forward.retain(|step| !left_out.contains(&step.attribute));
            backward.retain(|step| !left_out.contains(&step.attribute));
            if forward.is_empty() {
                return Ok(());
            }
            additions = self.reader.missing_classes(type_id, dn, &forward).await?;
            additions.extend(placeholders);
        }
        if !additions.is_empty() || !left_out.is_empty() {
            backward.extend(additions.iter().map(|added| Modification {
                verb: Verb::Delete,
                ..added.clone()
            }));
            let completed = [forward, additions].concat();
            status = self.send(&Operation::modify(dn, completed)).await?;
        }

        if status.code == code::OBJECT_CLASS_VIOLATION && only_removes_links {
            let problem = "a group may not be empty; give its `members` rule a `placeholder`";
            return Err(
                ErrorKind::Misconfigured(problem.into()).with_cause(status.loggable_message())
            );
        }
        if changes_links && (status.is_stale_link() || status.code == code::NO_SUCH_OBJECT) {
            let cause = format!("links changed meanwhile: {}", status.loggable_message());
            return Err(ErrorKind::Contended.with_cause(cause));
        }
        self.check(type_id, &status)?;

        if sets_password {
            self.mark_password_set();
        }
        if !backward.is_empty() {
            self.push_undo(Operation::modify(dn, backward));
        }
        Ok(())
    }

    /// Sends an operation on an entry of this type, and turns a refusal into an error.
    pub async fn apply(
        &mut self,
        type_id: ResourceTypeId,
        operation: &Operation,
    ) -> Result<(), Error> {
        let status = self.send(operation).await?;
        if let Operation::Add { dn: name, .. } | Operation::Rename { new_rdn: name, .. } = operation
            && status.is_rdn_too_long(name)
        {
            let field = self.reader.model.rdn_fields[type_id];
            let reason = "is too long for the name of an entry";
            return Err(Error::invalid_value(field, reason.into()));
        }

        let is_add = matches!(operation, Operation::Add { .. });
        match self.check(type_id, &status) {
            // What is missing is the new entry's parent, or an entry that it links to.
            Err(error) if is_add && error.kind == ErrorKind::NotFound => {
                Err(ErrorKind::Contended.with_cause(error.cause))
            }
            result => result,
        }
    }

    /// Turns a refused write into an error that names the field at fault, if that can be told.
    fn check(&self, type_id: ResourceTypeId, status: &LdapStatus) -> Result<(), Error> {
        status.check_write().map_err(|error| Error {
            cell: field_at_fault(&self.reader.model, type_id, status).map(Cell::from),
            ..error
        })
    }
}

/// LDAP results have no field for the attribute at fault, but servers mention it in the message.
fn field_at_fault(model: &Model, type_id: ResourceTypeId, status: &LdapStatus) -> Option<FieldId> {
    let attributes = &model.attributes[type_id];

    if (status.mentions("password") || active_directory::is_password_policy_error(status))
        && let Some(password) = model.layouts[type_id]
            .fields
            .position(|field| field.write_only)
    {
        return Some(password);
    }

    // `=` does not end a word, so that the attributes of a quoted DN do not count.
    let is_separator = |letter: char| !letter.is_ascii_alphanumeric() && letter != '=';
    let words: Vec<&str> = status.message.split(is_separator).collect();
    let mentioned = attributes.position(|attribute| {
        !attribute.is_pseudo()
            && words
                .iter()
                .any(|word| word.eq_ignore_ascii_case(&attribute.name))
    });
    if mentioned.is_some() {
        return mentioned;
    }

    match active_directory::implied_attribute(status) {
        Some(name) => attributes.position(|attribute| attribute.name == name),
        None if status.code == code::ENTRY_ALREADY_EXISTS => Some(model.rdn_fields[type_id]),
        None => None,
    }
}

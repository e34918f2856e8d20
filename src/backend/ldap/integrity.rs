//! Referential integrity: keeps links valid when their target is renamed or deleted, which a
//! directory without overlays does not.
//!
//! Nothing locks an entry against being linked to. So a request that adds a link checks afterwards
//! that the target is still there, and one that renames or deletes searches afterwards for links.
//! Of two requests that race, at least one sees the other.

use std::sync::Arc;

use super::connections::Presence;
use super::dn::Dn;
use super::links::EntryNames;
use super::modifications::link_target_gone;
use super::plan::{UpdatePlan, rename_operation};
use super::protocol::Operation;
use super::referrers::Referrer;
use super::session::LdapSession;
use super::status::code;
use crate::backend::{Error, ErrorKind};
use crate::record::{Change, ResourceTypeId, Update};

impl LdapSession {
    /// Renames or moves an entry, and updates the links to it.
    pub async fn rename(
        &mut self,
        type_id: ResourceTypeId,
        plan: &UpdatePlan,
    ) -> Result<(), Error> {
        let UpdatePlan { from, to, .. } = plan;
        self.reader
            .check_links_can_follow(type_id, from, to)
            .await?;
        self.remove_inherited_links(type_id, to, Some(from)).await?;

        // The new name is added beside the old one first, so that a crash right after the rename
        // loses no membership. A directory may refuse that, because the attribute is single-valued
        // or the link dangles; then `redirect` sets it afterwards.
        let mut linked_early = Vec::new();
        for referrer in self
            .reader
            .referrers_to_link_early(type_id, from, to)
            .await?
        {
            if self
                .send(&referrer.add_link(&referrer.new))
                .await?
                .is_success()
            {
                self.push_undo(referrer.remove_link(&referrer.new));
                linked_early.push(referrer);
            }
        }

        if from.dn != to.dn {
            match self.change_dn(type_id, from, to).await {
                // 389's Referential Integrity plugin changes the links within the rename, and fails
                // it if one has the new name already.
                Err(error)
                    if matches!(error.kind, ErrorKind::Refused(_)) && !linked_early.is_empty() =>
                {
                    for referrer in &linked_early {
                        self.send(&referrer.remove_link(&referrer.new)).await?;
                    }
                    self.change_dn(type_id, from, to).await?;
                }
                result => result?,
            }
        }
        self.change_other_names(type_id, plan).await?;

        for referrer in self.reader.referrers(type_id, from, to).await? {
            self.redirect(&referrer).await?;
        }
        self.redirect_other_links(type_id, from, to).await
    }

    async fn change_dn(
        &mut self,
        type_id: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<(), Error> {
        if let Err(error) = self.apply(type_id, &rename_operation(from, to)).await {
            // If only the response was lost, the links must be updated in this request: a retry
            // would not know the old name.
            let took_effect = error.kind == ErrorKind::OutcomeUnknown
                && self.was_renamed(from, to).await.unwrap_or(false);
            if !took_effect {
                return Err(error);
            }
        }
        self.push_undo(rename_operation(to, from));
        Ok(())
    }

    /// Changes the names that are not part of the DN. A lost response is handled as in `change_dn`.
    async fn change_other_names(
        &mut self,
        type_id: ResourceTypeId,
        plan: &UpdatePlan,
    ) -> Result<(), Error> {
        let dn = &plan.to.dn;
        let modifications = &plan.name_modifications;
        let Err(error) = self.modify(type_id, dn, modifications.clone()).await else {
            return Ok(());
        };

        let took_effect = error.kind == ErrorKind::OutcomeUnknown
            && self.has_names(type_id, &plan.to).await.unwrap_or(false);
        if !took_effect {
            return Err(error);
        }
        self.push_undo(Operation::modify(dn, modifications.backward.clone()));
        Ok(())
    }

    async fn has_names(
        &mut self,
        type_id: ResourceTypeId,
        names: &EntryNames,
    ) -> Result<bool, Error> {
        let model = Arc::clone(&self.reader.model);
        let fields = model.name_fields(type_id).into_iter();
        let attributes: Vec<&str> = fields
            .map(|field| model.attributes[type_id][field].name.as_str())
            .collect();
        let entry = self
            .reader
            .connections
            .read_entry(&names.dn, &attributes)
            .await?;

        let found = model.names_of_entry(type_id, &entry);
        Ok(found.name == names.name && found.by == names.by)
    }

    /// An entry at the new DN is not proof enough, since it may be another that was there before.
    async fn was_renamed(&mut self, from: &EntryNames, to: &EntryNames) -> Result<bool, Error> {
        let connections = &mut self.reader.connections;
        if connections.presence(&to.dn).await? != Presence::Present {
            return Ok(false);
        }
        if is_same_link(&from.dn, &to.dn) {
            return Ok(true);
        }
        Ok(connections.presence(&from.dn).await? != Presence::Present)
    }

    /// Points one link at the entry's new name.
    async fn redirect(&mut self, referrer: &Referrer) -> Result<(), Error> {
        let Referrer { old, new, .. } = referrer;
        let mut status = self.send(&referrer.replace_link(old, new)).await?;
        let mut undo = referrer.replace_link(new, old);
        if status.code == code::ATTRIBUTE_OR_VALUE_EXISTS {
            status = self.send(&referrer.remove_link(old)).await?;
            undo = referrer.add_link(old);
        }

        // An overlay has updated the link already, or the referrer has been deleted.
        if matches!(status.code, code::NO_SUCH_ATTRIBUTE | code::NO_SUCH_OBJECT) {
            return Ok(());
        }
        status.check_write()?;
        self.push_undo(undo);
        Ok(())
    }

    /// Checks that the entries which a change has just linked to still have the names that it wrote.
    pub async fn verify_link_targets(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.reader.model);
        // Active Directory refuses a dangling link itself.
        if model.is_active_directory {
            return Ok(());
        }

        for (field, update) in &change.updates {
            let added = match update {
                Update::Links { add, .. } if !add.is_empty() => add,
                _ => continue,
            };
            let attribute = &model.attributes[type_id][*field];
            let written = self.reader.link_values(attribute, added).await?;
            self.reader.known_names.clear();
            let current = self.reader.link_values(attribute, added).await?;

            let is_unchanged = written.len() == current.len()
                && written
                    .iter()
                    .zip(&current)
                    .all(|(old, new)| is_same_link(old, new));
            if !is_unchanged {
                return Err(link_target_gone());
            }
        }
        Ok(())
    }
}

/// Compares two values as DNs if both are, and otherwise as text.
fn is_same_link(first: &str, second: &str) -> bool {
    match (Dn::parse(first), Dn::parse(second)) {
        (Some(first), Some(second)) => first == second,
        _ => first == second,
    }
}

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
use super::plan::rename_operation;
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
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<(), Error> {
        self.remove_inherited_links(type_id, to, Some(from)).await?;

        // The new name is added beside the old one first, so that a crash right after the rename
        // loses no membership. A directory may refuse that, because the attribute is single-valued
        // or the link dangles; then `redirect` sets it afterwards.
        for referrer in self
            .reader
            .referrers_to_link_early(type_id, from, to)
            .await?
        {
            if self.send(&referrer.add_link(to)).await?.is_success() {
                self.push_undo(referrer.remove_link(to));
            }
        }

        if from.dn != to.dn {
            self.change_dn(type_id, from, to).await?;
        }

        for referrer in self.reader.referrers(type_id, from, to).await? {
            self.redirect(&referrer, from, to).await?;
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
    async fn redirect(
        &mut self,
        referrer: &Referrer,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<(), Error> {
        let mut status = self.send(&referrer.replace_link(from, to)).await?;
        let mut undo = referrer.replace_link(to, from);
        if status.code == code::ATTRIBUTE_OR_VALUE_EXISTS {
            status = self.send(&referrer.remove_link(from)).await?;
            undo = referrer.add_link(from);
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

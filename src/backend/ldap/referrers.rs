//! Finds the entries that link to one which is renamed or deleted, and works out their edits.

use std::sync::Arc;

use super::filter::equals;
use super::links::EntryNames;
use super::modifications::Modifications;
use super::protocol::{Modification, NO_ATTRIBUTES, Operation, Verb};
use super::schema::Attribute;
use super::session::Reader;
use crate::backend::Error;
use crate::record::{Layout, ResourceTypeId, Shape};

/// An entry that links to another, and the attribute that holds the link.
pub struct Referrer {
    pub type_id: ResourceTypeId,
    pub dn: String,
    attribute: Attribute,
    placeholder: Option<String>,
}

impl Referrer {
    pub fn add_link(&self, target: &EntryNames) -> Operation {
        Operation::modify(&self.dn, vec![self.link(Verb::Add, target)])
    }

    pub fn remove_link(&self, target: &EntryNames) -> Operation {
        Operation::modify(&self.dn, vec![self.link(Verb::Delete, target)])
    }

    pub fn replace_link(&self, old: &EntryNames, new: &EntryNames) -> Operation {
        let modifications = vec![self.link(Verb::Delete, old), self.link(Verb::Add, new)];
        Operation::modify(&self.dn, modifications)
    }

    /// Removes the link to a deleted entry, falling back on the placeholder if it was the last.
    pub fn unlink(&self, deleted: &EntryNames) -> Modifications {
        let add =
            |value: &String| Modification::new(Verb::Add, &self.attribute.name, [value.as_str()]);
        Modifications {
            forward: vec![self.link(Verb::Delete, deleted)],
            placeholders: self.placeholder.iter().map(add).collect(),
            changes_links: true,
            ..Modifications::default()
        }
    }

    fn link(&self, verb: Verb, target: &EntryNames) -> Modification {
        Modification::new(
            verb,
            &self.attribute.name,
            [target.value_in(&self.attribute)],
        )
    }
}

impl Reader {
    /// The entries whose links the gateway must edit when an entry's names change from `from` to
    /// `to`. For a delete, `to` is `None`.
    pub async fn referrers(
        &mut self,
        target_type: ResourceTypeId,
        from: &EntryNames,
        to: Option<&EntryNames>,
    ) -> Result<Vec<Referrer>, Error> {
        let model = Arc::clone(&self.model);
        // Only ASCII case is ignored, because servers differ on which other letters are equal.
        let keeps_dn = to.is_some_and(|to| to.dn.eq_ignore_ascii_case(&from.dn));
        let keeps_name = to.is_some_and(|to| to.name == from.name);
        let mut referrers = Vec::new();

        for (type_id, field) in Layout::referrers(&model.layouts, target_type) {
            let attribute = &model.attributes[type_id][field];
            let stays_valid = if attribute.holds_dns {
                // Active Directory maintains DN links itself.
                keeps_dn || model.is_active_directory
            } else {
                keeps_name
            };
            if stays_valid {
                continue;
            }

            let placeholder = match &model.layouts[type_id].fields[field].shape {
                Shape::Links { placeholder, .. } => placeholder.as_ref(),
                _ => None,
            };
            let filter = equals(&attribute.name, from.value_in(attribute));
            let search = model.branches[type_id].search(&filter, vec![NO_ATTRIBUTES.into()]);
            for entry in self.connections.search(&search).await? {
                referrers.push(Referrer {
                    type_id,
                    dn: entry.dn,
                    attribute: attribute.clone(),
                    placeholder: placeholder.cloned(),
                });
            }
        }
        Ok(referrers)
    }

    /// The referrers that should get the new name before a rename. There are none if an entry
    /// already has the new DN, since that entry would gain the memberships.
    pub async fn referrers_to_link_early(
        &mut self,
        type_id: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<Vec<Referrer>, Error> {
        let referrers = self.referrers(type_id, from, Some(to)).await?;
        if referrers.is_empty() || self.connections.exists(&to.dn).await? {
            return Ok(Vec::new());
        }
        Ok(referrers)
    }
}

//! Finds the entries that link to one which is renamed, and works out their edits.

use std::sync::Arc;

use super::connections::Presence;
use super::filter::equals;
use super::links::EntryNames;
use super::protocol::{Modification, NO_ATTRIBUTES, Operation, Verb};
use super::schema::Attribute;
use super::session::Reader;
use crate::backend::Error;
use crate::record::{Layout, ResourceTypeId};

/// An entry that links to a renamed one.
pub struct Referrer {
    dn: String,
    /// The attribute that holds the link.
    attribute: Attribute,
    /// The link's value before the rename.
    pub old: String,
    /// Its value afterwards.
    pub new: String,
}

impl Referrer {
    pub fn add_link(&self, value: &str) -> Operation {
        Operation::modify(&self.dn, vec![self.link(Verb::Add, value)])
    }

    pub fn remove_link(&self, value: &str) -> Operation {
        Operation::modify(&self.dn, vec![self.link(Verb::Delete, value)])
    }

    pub fn replace_link(&self, old: &str, new: &str) -> Operation {
        let modifications = vec![self.link(Verb::Delete, old), self.link(Verb::Add, new)];
        Operation::modify(&self.dn, modifications)
    }

    fn link(&self, verb: Verb, value: &str) -> Modification {
        Modification::new(verb, &self.attribute.name, [value])
    }
}

impl Reader {
    /// The entries whose links the gateway must edit when an entry's names change from `from` to
    /// `to`.
    pub async fn referrers(
        &mut self,
        target_type: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<Vec<Referrer>, Error> {
        let model = Arc::clone(&self.model);
        let mut referrers = Vec::new();

        for (type_id, field) in Layout::referrers(&model.layouts, target_type) {
            let attribute = &model.attributes[type_id][field];
            let (Some(old), Some(new)) = (from.value_in(attribute), to.value_in(attribute)) else {
                continue;
            };
            let stays_valid = if attribute.holds_dns {
                // Active Directory maintains DN links itself.
                keeps_dn(from, to) || model.is_active_directory
            } else {
                old == new
            };
            if stays_valid {
                continue;
            }

            let filter = equals(&attribute.name, old);
            let search = model.branches[type_id].search(&filter, vec![NO_ATTRIBUTES.into()]);
            for entry in self.connections.search(&search).await? {
                referrers.push(Referrer {
                    dn: entry.dn,
                    attribute: attribute.clone(),
                    old: old.to_owned(),
                    new: new.to_owned(),
                });
            }
        }
        Ok(referrers)
    }

    /// The referrers that should get the new name before a rename. There are none if another entry
    /// may have the new DN already, since it would gain the memberships.
    pub async fn referrers_to_link_early(
        &mut self,
        type_id: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<Vec<Referrer>, Error> {
        let referrers = self.referrers(type_id, from, to).await?;
        if referrers.is_empty() || keeps_dn(from, to) {
            return Ok(referrers);
        }
        Ok(match self.connections.presence(&to.dn).await? {
            Presence::Absent => referrers,
            Presence::Present | Presence::Unknown => Vec::new(),
        })
    }
}

/// Only ASCII case is ignored, because servers differ on which other letters are equal.
fn keeps_dn(from: &EntryNames, to: &EntryNames) -> bool {
    to.dn.eq_ignore_ascii_case(&from.dn)
}

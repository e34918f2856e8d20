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

/// An entry that links to another, and the attribute that holds the link.
pub struct Referrer {
    dn: String,
    attribute: Attribute,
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
    /// `to`.
    pub async fn referrers(
        &mut self,
        target_type: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<Vec<Referrer>, Error> {
        let model = Arc::clone(&self.model);
        // Only ASCII case is ignored, because servers differ on which other letters are equal.
        let keeps_dn = to.dn.eq_ignore_ascii_case(&from.dn);
        let keeps_name = to.name == from.name;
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

            let filter = equals(&attribute.name, from.value_in(attribute));
            let search = model.branches[type_id].search(&filter, vec![NO_ATTRIBUTES.into()]);
            for entry in self.connections.search(&search).await? {
                referrers.push(Referrer {
                    dn: entry.dn,
                    attribute: attribute.clone(),
                });
            }
        }
        Ok(referrers)
    }

    /// The referrers that should get the new name before a rename. There are none if an entry
    /// may have the new DN already, since it would gain the memberships.
    pub async fn referrers_to_link_early(
        &mut self,
        type_id: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<Vec<Referrer>, Error> {
        let referrers = self.referrers(type_id, from, to).await?;
        if referrers.is_empty() || self.connections.presence(&to.dn).await? != Presence::Absent {
            return Ok(Vec::new());
        }
        Ok(referrers)
    }
}

//! Finds the values by which a group would still list a member after the mapping's one is removed:
//! the member's other names, and those in attributes that the mapping lacks.

use std::sync::Arc;

use ldap3::Scope;

use super::active_directory;
use super::filter::{any, present};
use super::links::{EntryNames, links_among};
use super::model::Model;
use super::protocol::{Modification, Search, Verb};
use super::schema::Attribute;
use super::session::Reader;
use super::stale_links::MEMBER_UID;
use crate::backend::Error;
use crate::record::{Change, FieldId, RecordRef, ResourceTypeId, Shape, Update};

/// The standard attributes that list a group's members.
const MEMBER_LISTS: [&str; 3] = ["member", "uniqueMember", MEMBER_UID];

impl Model {
    /// If the field is a standard list of members, the other such lists that have no rule.
    pub fn unmapped_member_lists(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
    ) -> Vec<&Attribute> {
        let mapped = &self.attributes[type_id];
        let is_list = |attribute: &Attribute| MEMBER_LISTS.contains(&attribute.name.as_str());
        let Shape::Links {
            many: true,
            type_ids,
            ..
        } = &self.layouts[type_id].fields[field].shape
        else {
            return Vec::new();
        };
        if !is_list(&mapped[field]) {
            return Vec::new();
        }

        let mut lists: Vec<&Attribute> = type_ids
            .iter()
            .flat_map(|&member_type| &self.incoming_links[member_type])
            .map(|link| &link.attribute)
            .filter(|list| is_list(list) && mapped.iter().all(|it| it.name != list.name))
            .collect();
        lists.sort_by(|a, b| a.name.cmp(&b.name));
        lists.dedup_by(|a, b| a.name == b.name);
        lists
    }
}

impl Reader {
    /// The deletions of those values, for the members that `requested` removes from the group at
    /// `dn`. Removals that they cover are taken out of `remaining`.
    pub async fn plan_other_removals(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        requested: &Change,
        remaining: &mut Change,
    ) -> Result<Vec<Modification>, Error> {
        let model = Arc::clone(&self.model);
        let mut removals: Vec<Modification> = Vec::new();
        let mut all_removed: Vec<RecordRef> = Vec::new();
        let mut unmapped = Vec::new();

        for (field, update) in &mut remaining.updates {
            let shape = &model.layouts[type_id].fields[*field].shape;
            let (
                Shape::Links { many: true, .. },
                Some(Update::Links {
                    remove: removed, ..
                }),
                Update::Links { remove, .. },
            ) = (shape, requested.get(*field), update)
            else {
                continue;
            };
            if removed.is_empty() {
                continue;
            }
            self.look_up_names(removed).await?;

            // Only the group can tell by which of several names it lists a member.
            let attribute = &model.attributes[type_id][*field];
            let has_several = |names: &&EntryNames| {
                names.values_in(attribute) != Vec::from_iter(names.value_in(attribute))
            };
            if self.names_of(removed).iter().any(has_several) {
                removals.extend(self.deletions(dn, &[attribute], removed).await?);
                remove.clear();
            }

            let lists = model.unmapped_member_lists(type_id, *field);
            if !lists.is_empty() {
                unmapped = lists;
                all_removed.extend(removed.iter().cloned());
            }
        }
        if !unmapped.is_empty() {
            removals.extend(self.deletions(dn, &unmapped, &all_removed).await?);
        }
        Ok(removals)
    }

    /// Deletes each value of these attributes of a group that links to one of the members.
    async fn deletions(
        &mut self,
        dn: &str,
        attributes: &[&Attribute],
        members: &[RecordRef],
    ) -> Result<Vec<Modification>, Error> {
        let names: Vec<&str> = attributes.iter().map(|it| it.name.as_str()).collect();
        let filter = any(names.iter().map(|name| present(name)));
        let search = Search::new(dn, Scope::Base, filter, &names);
        let Some(mut group) = self.connections.search_if_visible(&search).await?.pop() else {
            return Ok(Vec::new());
        };
        active_directory::complete_ranges(&mut self.connections, &mut group).await?;

        let members = self.names_of(members);
        let mut deletions = Vec::new();
        for attribute in attributes {
            let values = links_among(&group, attribute, &members);
            if !values.is_empty() {
                deletions.push(Modification::new(Verb::Delete, &attribute.name, values));
            }
        }
        Ok(deletions)
    }

    fn names_of(&self, members: &[RecordRef]) -> Vec<&EntryNames> {
        let known = members.iter().filter_map(|it| self.known_names.get(it));
        known.collect()
    }
}

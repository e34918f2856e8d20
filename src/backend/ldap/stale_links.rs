//! Removes the links to a name that no entry has, so that its next holder does not inherit them.
//!
//! Such links outlive an entry that another program deletes. Even `refint` leaves one in a group
//! that would otherwise be empty. They are searched for under all of `base_dn`, because a group
//! outside the mapping grants access too.

use std::sync::Arc;

use super::connections::Presence;
use super::dn::Dn;
use super::filter::{any, equals};
use super::links::EntryNames;
use super::model::Model;
use super::protocol::{Modification, NO_ATTRIBUTES, Operation, Verb};
use super::schema::{Attribute, Schema};
use super::session::{LdapSession, Reader};
use super::status::{LdapStatus, code};
use crate::backend::{Error, ErrorKind};
use crate::record::{FieldId, Layout, ResourceTypeId, Shape};
use crate::text::redact::MASK;

/// The standard attributes that grant something to the entry whose DN they hold.
const STANDARD_DN_LINKS: [&str; 4] = ["member", "uniqueMember", "roleOccupant", "owner"];
/// Holds the `uid` of each member of a `posixGroup`.
pub const MEMBER_UID: &str = "memberUid";
const UID: &str = "uid";

/// An attribute in which any entry may link to the entries of one type.
#[derive(Clone)]
pub struct IncomingLink {
    pub attribute: Attribute,
    /// A filter for the object classes that allow the attribute, or nothing if they are unknown.
    /// Without it, an attribute that has no index would make the server scan every entry.
    class_filter: String,
    /// Takes the place of the last value, where an entry must have one.
    placeholder: Option<String>,
}

/// An entry that holds a link which leads nowhere.
pub struct StaleLink {
    holder: String,
    link: IncomingLink,
    value: String,
}

impl IncomingLink {
    fn is_standard_dn_link(attribute: &Attribute) -> bool {
        STANDARD_DN_LINKS.contains(&attribute.name.as_str())
    }

    /// Matches the entries that hold `value`, and not also one of the same entry's `old` names. A
    /// server may take the two for equal, and then the links are the entry's own.
    fn filter(&self, value: &str, old: Option<&EntryNames>) -> String {
        let name = &self.attribute.name;
        let links_to_new = equals(name, value);
        let not_to_old = old
            .and_then(|old| old.value_in(&self.attribute))
            .map(|old| format!("(!{})", equals(name, old)))
            .unwrap_or_default();
        format!("(&{}{links_to_new}{not_to_old})", self.class_filter)
    }
}

impl StaleLink {
    pub fn removal(&self) -> Operation {
        Operation::modify(&self.holder, vec![self.delete_value()])
    }

    fn loggable_value(&self, model: &Model, target_type: ResourceTypeId) -> &str {
        let field = model.name_field(target_type, &self.link.attribute);
        if model.layouts[target_type].fields[field].secret {
            return MASK;
        }
        model.loggable_dn(&self.value)
    }

    fn replacement_by_placeholder(&self) -> Option<Operation> {
        let placeholder = self.link.placeholder.as_deref()?;
        Some(self.replacement(&self.value, placeholder))
    }

    fn replacement(&self, old: &str, new: &str) -> Operation {
        let name = &self.link.attribute.name;
        let delete = Modification::new(Verb::Delete, name, [old]);
        let add = Modification::new(Verb::Add, name, [new]);
        Operation::modify(&self.holder, vec![delete, add])
    }

    fn delete_value(&self) -> Modification {
        let name = &self.link.attribute.name;
        Modification::new(Verb::Delete, name, [self.value.as_str()])
    }
}

impl Model {
    /// The mapping's links to this type, and the standard ones.
    pub fn find_incoming_links(
        &self,
        schema: &Schema,
        target_type: ResourceTypeId,
    ) -> Vec<IncomingLink> {
        let mut attributes: Vec<Attribute> = Layout::referrers(&self.layouts, target_type)
            .map(|(type_id, field)| self.attributes[type_id][field].clone())
            .collect();
        if self.is_active_directory {
            // Active Directory maintains DN links itself.
            attributes.retain(|attribute| !attribute.holds_dns);
        } else {
            attributes.extend(STANDARD_DN_LINKS.iter().flat_map(|it| schema.attribute(it)));
            let is_mapped = attributes.iter().any(|it| it.name == MEMBER_UID);
            if !is_mapped && self.value_field(target_type, UID).is_some() {
                attributes.extend(schema.attribute(MEMBER_UID).map(|attribute| Attribute {
                    refers_by: Some(UID.to_owned()),
                    ..attribute
                }));
            }
        }
        attributes.sort_by(|a, b| a.name.cmp(&b.name));
        attributes.dedup_by(|a, b| a.name == b.name && a.refers_by == b.refers_by);

        let link = |attribute: Attribute| IncomingLink {
            class_filter: class_filter(schema, &attribute),
            placeholder: self.placeholder_for(&attribute),
            attribute,
        };
        attributes.into_iter().map(link).collect()
    }

    /// The fields that the links to this type name under `by`.
    pub fn find_by_fields(&self, type_id: ResourceTypeId) -> Vec<FieldId> {
        let links = self.incoming_links[type_id].iter();
        let mut fields: Vec<FieldId> = links
            .filter_map(|link| self.value_field(type_id, link.attribute.refers_by.as_ref()?))
            .collect();
        fields.sort_unstable();
        fields.dedup();
        fields
    }

    /// The mapping's placeholder for this attribute. A standard attribute that has none borrows
    /// that of another.
    fn placeholder_for(&self, wanted: &Attribute) -> Option<String> {
        let mut borrowed = None;
        for (type_id, layout) in self.layouts.iter_enumerated() {
            for (field, field_layout) in layout.fields.iter_enumerated() {
                let Shape::Links {
                    placeholder: Some(placeholder),
                    ..
                } = &field_layout.shape
                else {
                    continue;
                };
                let attribute = &self.attributes[type_id][field];
                if attribute.name == wanted.name {
                    return Some(placeholder.clone());
                }
                if IncomingLink::is_standard_dn_link(attribute) {
                    borrowed = Some(placeholder.clone());
                }
            }
        }
        borrowed.filter(|_| IncomingLink::is_standard_dn_link(wanted))
    }
}

fn class_filter(schema: &Schema, attribute: &Attribute) -> String {
    let Some(classes) = schema.classes_by_attribute.get(&attribute.name) else {
        return String::new();
    };
    let names = classes.iter().map(String::as_str);
    any(names
        .chain(["extensibleObject"])
        .map(|class| equals("objectClass", class)))
}

impl Reader {
    /// The links that an entry would inherit with these names. `old` holds its present names, if
    /// it is being renamed. It takes one search to find that there are none.
    pub async fn inherited_links(
        &mut self,
        type_id: ResourceTypeId,
        names: &EntryNames,
        old: Option<&EntryNames>,
    ) -> Result<Vec<StaleLink>, Error> {
        let links = self.links_to(type_id, names, old).await?;

        let keeps_dn = old.is_some_and(|old| Dn::parse(&old.dn) == Dn::parse(&names.dn));
        let depends_on_dn = |it: &StaleLink| it.link.attribute.holds_dns || !keeps_dn;
        if links.iter().any(depends_on_dn) {
            match self.connections.presence(&names.dn).await? {
                Presence::Absent => {}
                // The links are that entry's, and the directory will refuse the write.
                Presence::Present => return Ok(Vec::new()),
                Presence::Unknown => {
                    let error =
                        ErrorKind::Duplicate.with_cause("a hidden entry may have the new DN");
                    return Err(error.at(self.model.rdn_fields[type_id]));
                }
            }
        }
        for link in &links {
            let attribute = &link.link.attribute;
            if self
                .has_namesake(type_id, attribute, &link.value, old)
                .await?
            {
                let error =
                    ErrorKind::Duplicate.with_cause("groups list another entry by the new name");
                return Err(error.at(self.model.name_field(type_id, attribute)));
            }
        }
        Ok(links)
    }

    /// Refuses new names that the links to an entry cannot follow: those that a link cannot hold,
    /// and those that would make another entry a member too.
    pub async fn check_links_can_follow(
        &mut self,
        type_id: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        for link in &model.incoming_links[type_id] {
            let attribute = &link.attribute;
            let new = to.value_in(attribute);
            let Some(old) = from.value_in(attribute) else {
                continue;
            };
            if attribute.holds_dns || new == Some(old) {
                continue;
            }
            let filter = link.filter(old, None);
            if self.search_all(&filter, &[NO_ATTRIBUTES]).await?.is_empty() {
                continue;
            }

            let field = model.name_field(type_id, attribute);
            let Some(new) = new else {
                let name = &attribute.name;
                let reason =
                    format!("must be ASCII and not empty, since groups list it in `{name}`");
                return Err(Error::invalid_value(field, reason));
            };
            if self
                .has_namesake(type_id, attribute, new, Some(from))
                .await?
            {
                let cause = "groups would list another entry by the new name";
                return Err(ErrorKind::Duplicate.with_cause(cause).at(field));
            }
        }
        Ok(())
    }

    /// The links to an entry that is being deleted.
    pub async fn links_to_deleted(
        &mut self,
        type_id: ResourceTypeId,
        names: &EntryNames,
    ) -> Result<Vec<StaleLink>, Error> {
        let links = self.links_to(type_id, names, None).await?;
        self.without_namesakes(type_id, links, names).await
    }

    async fn links_to(
        &mut self,
        type_id: ResourceTypeId,
        names: &EntryNames,
        old: Option<&EntryNames>,
    ) -> Result<Vec<StaleLink>, Error> {
        let model = Arc::clone(&self.model);
        let mut candidates = Vec::new();
        for link in &model.incoming_links[type_id] {
            let own = old
                .map(|old| old.values_in(&link.attribute))
                .unwrap_or_default();
            for value in names.values_in(&link.attribute) {
                if !own.contains(&value) {
                    candidates.push((link, value, link.filter(value, old)));
                }
            }
        }
        let filters: Vec<String> = candidates.iter().map(|(.., it)| it.clone()).collect();
        if filters.is_empty()
            || self
                .search_all(&any(filters), &[NO_ATTRIBUTES])
                .await?
                .is_empty()
        {
            return Ok(Vec::new());
        }

        // One search for each attribute tells which holds the link, without loading large groups.
        let mut links = Vec::new();
        for (link, value, filter) in candidates {
            for entry in self.search_all(&filter, &[NO_ATTRIBUTES]).await? {
                links.push(StaleLink {
                    holder: entry.dn,
                    value: value.to_owned(),
                    link: link.clone(),
                });
            }
        }
        Ok(links)
    }

    /// Drops the links that are another entry's than `own`.
    async fn without_namesakes(
        &mut self,
        type_id: ResourceTypeId,
        links: Vec<StaleLink>,
        own: &EntryNames,
    ) -> Result<Vec<StaleLink>, Error> {
        let mut kept = Vec::new();
        for link in links {
            let attribute = &link.link.attribute;
            if !self
                .has_namesake(type_id, attribute, &link.value, Some(own))
                .await?
            {
                kept.push(link);
            }
        }
        Ok(kept)
    }

    /// Whether this value of a link names an entry other than `own`. Unlike a DN, a name need not
    /// be unique.
    async fn has_namesake(
        &mut self,
        type_id: ResourceTypeId,
        link: &Attribute,
        value: &str,
        own: Option<&EntryNames>,
    ) -> Result<bool, Error> {
        if link.holds_dns {
            return Ok(false);
        }
        let own_dn = own.and_then(|own| Dn::parse(&own.dn));
        let field = self.model.name_field(type_id, link);
        let filter = equals(&self.model.attributes[type_id][field].name, value);
        let entries = self.search_all(&filter, &[NO_ATTRIBUTES]).await?;
        Ok(entries.iter().any(|entry| Dn::parse(&entry.dn) != own_dn))
    }
}

impl LdapSession {
    /// Removes the links that an entry would inherit with these names, or fails if one stays.
    ///
    /// This comes before the entry gets the names, so that it never has the access, even after a
    /// crash. It is not undone, since the links belong to no one.
    pub async fn remove_inherited_links(
        &mut self,
        type_id: ResourceTypeId,
        names: &EntryNames,
        old: Option<&EntryNames>,
    ) -> Result<(), Error> {
        let links = self.reader.inherited_links(type_id, names, old).await?;
        if links.is_empty() {
            return Ok(());
        }
        self.remove_stale_links(type_id, &links).await?;

        let remaining = self.reader.inherited_links(type_id, names, old).await?;
        let Some(link) = remaining.first() else {
            return Ok(());
        };
        let reason = "A group still lists an earlier holder of this name, and the gateway cannot \
                      change that group. Remove the name from it in the directory; the gateway's \
                      log names the group.";
        Err(ErrorKind::Blocked(reason.into()).with_cause(format!(
            "`{}` of `{}` still lists an earlier holder of the name",
            link.link.attribute.name,
            self.reader.model.loggable_dn(&link.holder)
        )))
    }

    /// Removes the links to a deleted entry: those outside the mapping, and those that other
    /// requests made meanwhile.
    pub async fn remove_dangling_links(
        &mut self,
        type_id: ResourceTypeId,
        deleted: &EntryNames,
    ) -> Result<(), Error> {
        let links = self.reader.links_to_deleted(type_id, deleted).await?;
        self.remove_stale_links(type_id, &links).await
    }

    /// Points the links that are left after a rename, which are outside the mapping, at the new
    /// names. Otherwise the entry would lose those groups. A link that cannot be changed is logged.
    pub async fn redirect_other_links(
        &mut self,
        type_id: ResourceTypeId,
        from: &EntryNames,
        to: &EntryNames,
    ) -> Result<(), Error> {
        let links = self.reader.links_to(type_id, from, Some(to)).await?;
        for link in self.reader.without_namesakes(type_id, links, to).await? {
            let Some(new_value) = to.value_in(&link.link.attribute) else {
                continue;
            };
            let status = self.send(&link.replacement(&link.value, new_value)).await?;
            match status.check_write() {
                Ok(()) => self.push_undo(link.replacement(new_value, &link.value)),
                Err(error) if status.is_outage() => return Err(error),
                Err(error) => tracing::warn!(
                    dn = self.reader.model.loggable_dn(&link.holder),
                    attribute = link.link.attribute.name,
                    %error,
                    "could not update a link to a renamed entry"
                ),
            }
        }
        Ok(())
    }

    /// Removes each link that the directory lets go, and logs what became of each.
    async fn remove_stale_links(
        &mut self,
        type_id: ResourceTypeId,
        links: &[StaleLink],
    ) -> Result<(), Error> {
        for link in links {
            // A lost response leaves only this removal in doubt, and not the request's own write.
            let sent = self.remove_stale_link(link).await;
            let status = sent.map_err(|error| ErrorKind::Unavailable.with_cause(error.cause))?;

            // An overlay has removed the link already, or its holder has been deleted.
            if matches!(status.code, code::NO_SUCH_ATTRIBUTE | code::NO_SUCH_OBJECT) {
                continue;
            }
            match status.check_write() {
                Ok(()) => tracing::info!(
                    dn = self.reader.model.loggable_dn(&link.holder),
                    attribute = link.link.attribute.name,
                    value = link.loggable_value(&self.reader.model, type_id),
                    "removed a link to a name that no entry has"
                ),
                Err(error) if status.is_outage() => return Err(error),
                Err(error) => tracing::warn!(
                    dn = self.reader.model.loggable_dn(&link.holder),
                    attribute = link.link.attribute.name,
                    %error,
                    "could not remove a link to a deleted entry; its name cannot be used again \
                     until the link is gone"
                ),
            }
        }
        Ok(())
    }

    async fn remove_stale_link(&mut self, link: &StaleLink) -> Result<LdapStatus, Error> {
        let status = self.send(&link.removal()).await?;
        if status.code == code::OBJECT_CLASS_VIOLATION
            && let Some(replacement) = link.replacement_by_placeholder()
        {
            return self.send(&replacement).await;
        }
        Ok(status)
    }
}

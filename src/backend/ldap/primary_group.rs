//! Shows a user's primary group as a membership, and works out how to end it.
//!
//! The group does not list such a member. The user's own entry holds the group's number: its
//! `gidNumber`, or in Active Directory its RID, which is the last part of its `objectSid`.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexSet;
use ldap3::Scope;

use super::dn::Dn;
use super::filter::{any, equals};
use super::links::{BATCH_SIZE, keys_of_type};
use super::model::Model;
use super::protocol::{Entry, Modification, NO_ATTRIBUTES, Operation, Search, Verb};
use super::session::{LdapSession, Reader};
use super::status::code;
use crate::backend::{Error, ErrorKind};
use crate::record::source::PrimaryGroupAttribute::{self, GidNumber, PrimaryGroupId};
use crate::record::{
    Change, FieldId, Key, LabelledRef, Record, RecordRef, ResourceTypeId, Shape, Update,
};

const GID_NUMBER: &str = "gidNumber";
const PRIMARY_GROUP_ID: &str = "primaryGroupID";
const OBJECT_SID: &str = "objectSid";
const MEMBER: &str = "member";
/// Matches the entries whose `gidNumber` is a primary group, and not their own number.
const IS_ACCOUNT: &str = "(|(objectClass=posixAccount)(objectClass=user))";

/// One way in which the entries of a type name their primary group.
#[derive(Clone, Copy)]
pub struct PrimaryGroup {
    group_type: ResourceTypeId,
    /// The group's field that shows these members.
    field: FieldId,
    member_type: ResourceTypeId,
    attribute: PrimaryGroupAttribute,
    fallback: Option<u32>,
}

/// An end of a membership.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Group,
    Member,
}

/// One request towards moving a user to the fallback group.
pub struct MoveStep {
    pub operation: Operation,
    undo: Operation,
    /// It adds a member, who may be there already.
    is_join: bool,
}

impl Side {
    fn other(self) -> Self {
        match self {
            Self::Group => Self::Member,
            Self::Member => Self::Group,
        }
    }
}

impl PrimaryGroup {
    fn type_id(self, side: Side) -> ResourceTypeId {
        match side {
            Side::Group => self.group_type,
            Side::Member => self.member_type,
        }
    }

    fn member_attribute(self) -> &'static str {
        match self.attribute {
            GidNumber => GID_NUMBER,
            PrimaryGroupId => PRIMARY_GROUP_ID,
        }
    }

    /// What must be read of an entry on this side.
    fn attributes(self, side: Side) -> &'static [&'static str] {
        match (self.attribute, side) {
            (GidNumber, _) => &[GID_NUMBER],
            (PrimaryGroupId, Side::Group) => &[OBJECT_SID],
            (PrimaryGroupId, Side::Member) => &[OBJECT_SID, PRIMARY_GROUP_ID],
        }
    }

    /// The group's own number, or the number of the member's primary group.
    fn number(self, side: Side, entry: &Entry) -> Option<u32> {
        if (self.attribute, side) == (PrimaryGroupId, Side::Group) {
            let (_, rid) = split_sid(entry)?;
            return Some(rid);
        }
        entry.first_text(self.member_attribute())?.parse().ok()
    }

    /// The filter for the entries on the other side of this entry's memberships.
    fn partner_filter(self, side: Side, entry: &Entry) -> Option<String> {
        let number = self.number(side, entry)?;
        if (self.attribute, side) == (PrimaryGroupId, Side::Member) {
            return sid_filter(entry, number);
        }
        Some(equals(self.member_attribute(), number.to_string()))
    }

    /// The number that the members of this group can be moved to.
    fn fallback_from(self, number: u32) -> Option<u32> {
        self.fallback.filter(|fallback| *fallback != number)
    }

    /// The request that changes a member's number. It fails if a `gidNumber` is no longer `old`.
    fn renumber(self, dn: &str, old: u32, new: u32) -> Operation {
        let change = |verb, number: u32| {
            Modification::new(verb, self.member_attribute(), [number.to_string()])
        };
        let modifications = match self.attribute {
            GidNumber => vec![change(Verb::Delete, old), change(Verb::Add, new)],
            PrimaryGroupId => vec![change(Verb::Replace, new)],
        };
        Operation::modify(dn, modifications)
    }
}

/// The domain's part of the entry's binary SID, and its RID.
fn split_sid(entry: &Entry) -> Option<(&[u8], u32)> {
    let (domain, rid) = entry.values(OBJECT_SID).first()?.split_last_chunk()?;
    Some((domain, u32::from_le_bytes(*rid)))
}

/// The filter for the entry that has this RID in the same domain as `neighbour`.
fn sid_filter(neighbour: &Entry, rid: u32) -> Option<String> {
    let (domain, _) = split_sid(neighbour)?;
    Some(equals(OBJECT_SID, [domain, &rid.to_le_bytes()].concat()))
}

impl Model {
    /// Those that the mapping asks for, and in Active Directory `primaryGroupID` regardless.
    pub fn find_primary_groups(&self) -> Result<Vec<PrimaryGroup>, String> {
        let mut found = Vec::new();
        for (type_id, branch) in self.branches.iter_enumerated() {
            let given = branch.source.primary_group;
            if let Some(given) = given {
                if given.attribute == PrimaryGroupId && !self.is_active_directory {
                    return Err("`primaryGroupID` is for Active Directory; use `gidNumber`".into());
                }
                let primary = self.primary_group(type_id, given.attribute, given.fallback);
                found.push(primary.ok_or_else(|| {
                    let name = &self.layouts[type_id].name;
                    format!("the `primary_group` of {name} needs a rule for members that are users")
                })?);
            }

            let is_given = given.is_some_and(|given| given.attribute == PrimaryGroupId);
            if self.is_active_directory && branch.has_class("group") && !is_given {
                found.extend(self.primary_group(type_id, PrimaryGroupId, None));
            }
        }
        Ok(found)
    }

    /// Picks the first field of members that can list a user.
    fn primary_group(
        &self,
        group_type: ResourceTypeId,
        attribute: PrimaryGroupAttribute,
        fallback: Option<u32>,
    ) -> Option<PrimaryGroup> {
        let is_user = |type_id: &ResourceTypeId| {
            let branch = &self.branches[*type_id];
            *type_id != group_type && !branch.has_class("group") && !branch.has_class("posixGroup")
        };

        for (field, layout) in self.layouts[group_type].fields.iter_enumerated() {
            let name = &self.attributes[group_type][field].name;
            if layout.is_membership()
                && (attribute == GidNumber || name == MEMBER)
                && let Some(member_type) = layout.linked_types().iter().copied().find(is_user)
            {
                return Some(PrimaryGroup {
                    group_type,
                    field,
                    member_type,
                    attribute,
                    fallback,
                });
            }
        }
        None
    }

    /// The primary groups that a field of links or backlinks shows, with the field's side.
    fn primary_groups_in(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
    ) -> Vec<(PrimaryGroup, Side)> {
        let (side, members_field) = match self.layouts[type_id].fields[field].shape {
            Shape::Backlinks { type_id, field } => (Side::Member, (type_id, field)),
            _ => (Side::Group, (type_id, field)),
        };
        let primaries = self.primary_groups.iter();
        primaries
            .filter(|it| it.type_id(side) == type_id && (it.group_type, it.field) == members_field)
            .map(|primary| (*primary, side))
            .collect()
    }

    pub fn shows_primary_group(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        !self.primary_groups_in(type_id, field).is_empty()
    }

    /// The attributes that `Reader::add_primary_links` needs of an entry.
    pub fn primary_group_attributes(&self, type_id: ResourceTypeId, field: FieldId) -> Vec<&str> {
        let primaries = self.primary_groups_in(type_id, field).into_iter();
        primaries
            .flat_map(|(primary, side)| primary.attributes(side))
            .copied()
            .collect()
    }
}

impl Reader {
    /// Adds the memberships by primary group to each entry's list. `among` holds the only members
    /// that matter, if not all do.
    pub async fn add_primary_links(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        among: Option<&[RecordRef]>,
        entries: &[Entry],
        lists: &mut [Vec<LabelledRef>],
    ) -> Result<(), Error> {
        for (primary, side) in self.model.primary_groups_in(type_id, field) {
            let among = among.filter(|_| side == Side::Group);
            let partners = self.find_partners(primary, side, among, entries).await?;
            for (entry, list) in entries.iter().zip(lists.iter_mut()) {
                let links = primary.number(side, entry).and_then(|it| partners.get(&it));
                list.extend(links.into_iter().flatten().cloned());
            }
        }
        Ok(())
    }

    /// The links to the other side of these entries' memberships, by the group's number.
    async fn find_partners(
        &mut self,
        primary: PrimaryGroup,
        side: Side,
        among: Option<&[RecordRef]>,
        entries: &[Entry],
    ) -> Result<HashMap<u32, Vec<LabelledRef>>, Error> {
        let far_type = primary.type_id(side.other());
        let mut partners: HashMap<u32, Vec<LabelledRef>> = HashMap::new();
        let key_filter = match among {
            Some(links) if keys_of_type(links, far_type).next().is_none() => return Ok(partners),
            Some(links) => self
                .model
                .key_filter(far_type, keys_of_type(links, far_type)),
            None => String::new(),
        };
        let terms: IndexSet<String> = entries
            .iter()
            .filter_map(|entry| primary.partner_filter(side, entry))
            .collect();

        for batch in Vec::from_iter(terms).chunks(BATCH_SIZE) {
            let filter = format!("{key_filter}{}", any(batch.to_vec()));
            for partner in self.search_side(primary, side.other(), &filter).await? {
                let Some(number) = primary.number(side.other(), &partner) else {
                    continue;
                };
                let link = LabelledRef {
                    is_primary_group: true,
                    ..self.model.link_to(far_type, &partner)?
                };
                partners.entry(number).or_default().push(link);
            }
        }
        Ok(partners)
    }

    /// The filters for the entries whose field shows one of these records by a primary group.
    pub async fn primary_link_filters(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        links: &[RecordRef],
    ) -> Result<IndexSet<String>, Error> {
        let mut filters = IndexSet::new();
        for (primary, side) in self.model.primary_groups_in(type_id, field) {
            let far_side = side.other();
            let keys: Vec<&Key> = keys_of_type(links, primary.type_id(far_side)).collect();
            for entry in self.read_side(primary, far_side, &keys).await? {
                filters.extend(primary.partner_filter(far_side, &entry));
            }
        }
        Ok(filters)
    }

    async fn read_side(
        &mut self,
        primary: PrimaryGroup,
        side: Side,
        keys: &[&Key],
    ) -> Result<Vec<Entry>, Error> {
        let mut entries = Vec::new();
        for batch in keys.chunks(BATCH_SIZE) {
            let filter = self
                .model
                .key_filter(primary.type_id(side), batch.iter().copied());
            entries.extend(self.search_side(primary, side, &filter).await?);
        }
        Ok(entries)
    }

    async fn search_side(
        &mut self,
        primary: PrimaryGroup,
        side: Side,
        filter: &str,
    ) -> Result<Vec<Entry>, Error> {
        let mut search = self.model.target_search(primary.type_id(side), filter);
        let attributes = primary.attributes(side).iter();
        search
            .attributes
            .extend(attributes.map(ToString::to_string));
        self.connections.search(&search).await
    }

    async fn group_number(
        &mut self,
        primary: PrimaryGroup,
        dn: &str,
    ) -> Result<Option<u32>, Error> {
        let attributes = primary.attributes(Side::Group);
        let group = self.connections.read_entry(dn, attributes).await?;
        Ok(primary.number(Side::Group, &group))
    }

    /// The steps that move the removed members who have the group as their primary one. Those whom
    /// the group does not also list are taken out of `change`.
    pub async fn plan_primary_removals(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &mut Change,
    ) -> Result<Vec<MoveStep>, Error> {
        let mut steps = Vec::new();
        for (field, update) in &mut change.updates {
            let Update::Links { remove, .. } = update else {
                continue;
            };
            let removed: HashSet<&RecordRef> = remove.iter().collect();
            let members: Vec<RecordRef> = before
                .links(*field)
                .iter()
                .filter(|it| it.is_primary_group && removed.contains(&it.link))
                .map(|it| it.link.clone())
                .collect();
            if members.is_empty() {
                continue;
            }

            let dn = self.model.dn_of(type_id, before)?.to_string();
            let unlisted = self
                .plan_moves_out(type_id, *field, &dn, &members, &mut steps)
                .await?;
            remove.retain(|member| !unlisted.contains(member));
        }
        Ok(steps)
    }

    /// Adds the steps for these members of the group at `dn`. Returns those of them whom the group
    /// will not list after the steps.
    async fn plan_moves_out(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        dn: &str,
        members: &[RecordRef],
        steps: &mut Vec<MoveStep>,
    ) -> Result<HashSet<RecordRef>, Error> {
        let model = Arc::clone(&self.model);
        let mut unlisted: HashSet<RecordRef> = members.iter().cloned().collect();

        for (primary, _) in model.primary_groups_in(type_id, field) {
            let Some(number) = self.group_number(primary, dn).await? else {
                continue;
            };
            let keys: Vec<&Key> = keys_of_type(members, primary.member_type).collect();
            let mut users = self.read_side(primary, Side::Member, &keys).await?;
            users.retain(|user| primary.number(Side::Member, user) == Some(number));
            if users.is_empty() {
                continue;
            }

            let Some(fallback) = primary.fallback_from(number) else {
                let reason = "would lose a user whose primary group this is; give them another \
                              primary group in the directory first";
                return Err(Error::invalid_value(field, reason.into()));
            };
            steps.extend(self.move_steps(primary, &users, number, fallback).await?);

            // Active Directory lists a user in the group that was their primary one.
            if primary.attribute == PrimaryGroupId {
                for user in &users {
                    unlisted.remove(&model.link_to(primary.member_type, user)?.link);
                }
            }
        }

        for member in members {
            if self.lists(type_id, field, dn, member).await? {
                unlisted.remove(member);
            }
        }
        Ok(unlisted)
    }

    /// Whether the group's own attribute holds the member.
    async fn lists(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        dn: &str,
        member: &RecordRef,
    ) -> Result<bool, Error> {
        let model = Arc::clone(&self.model);
        let attribute = &model.attributes[type_id][field];
        let member = std::slice::from_ref(member);
        let Some(value) = self.link_values(attribute, member).await?.pop() else {
            return Ok(false);
        };

        let filter = equals(&attribute.name, value);
        let search = Search::new(dn, Scope::Base, filter, &[NO_ATTRIBUTES]);
        Ok(!self.connections.search(&search).await?.is_empty())
    }

    /// The steps that move every user out of a group that is about to be deleted. Otherwise they
    /// would keep its number, and with that the access to its files.
    pub async fn plan_primary_release(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
    ) -> Result<Vec<MoveStep>, Error> {
        let model = Arc::clone(&self.model);
        let mut steps = Vec::new();

        for &primary in &model.primary_groups {
            if primary.group_type != type_id {
                continue;
            }
            let Some(number) = self.group_number(primary, dn).await? else {
                continue;
            };
            let has_group = equals(primary.member_attribute(), number.to_string());
            let users = self.search_side(primary, Side::Member, &has_group).await?;
            let filter = format!("(&{has_group}{IS_ACCOUNT})");
            let accounts = self
                .search_naming_context(&filter, &[NO_ATTRIBUTES])
                .await?;

            let mapped: HashSet<Option<Dn>> = users.iter().map(|it| Dn::parse(&it.dn)).collect();
            if accounts
                .iter()
                .any(|it| !mapped.contains(&Dn::parse(&it.dn)))
            {
                return Err(still_primary(
                    "an account that this service does not manage",
                ));
            }
            if !users.is_empty() {
                let fallback = primary.fallback_from(number);
                let fallback = fallback.ok_or_else(|| still_primary("a user"))?;
                steps.extend(self.move_steps(primary, &users, number, fallback).await?);
            }
        }
        Ok(steps)
    }

    async fn move_steps(
        &mut self,
        primary: PrimaryGroup,
        users: &[Entry],
        old: u32,
        new: u32,
    ) -> Result<Vec<MoveStep>, Error> {
        // Active Directory makes only a group that lists the user their primary one.
        let group_to_join = match (primary.attribute, users.first()) {
            (PrimaryGroupId, Some(user)) => Some(self.dn_of_rid(user, new).await?),
            _ => None,
        };

        let mut steps = Vec::new();
        for user in users {
            if let Some(group) = &group_to_join {
                let edit = |verb| {
                    let member = Modification::new(verb, MEMBER, [user.dn.as_str()]);
                    Operation::modify(group, vec![member])
                };
                steps.push(MoveStep {
                    operation: edit(Verb::Add),
                    undo: edit(Verb::Delete),
                    is_join: true,
                });
            }
            steps.push(MoveStep {
                operation: primary.renumber(&user.dn, old, new),
                undo: primary.renumber(&user.dn, new, old),
                is_join: false,
            });
        }
        Ok(steps)
    }

    async fn dn_of_rid(&mut self, neighbour: &Entry, rid: u32) -> Result<String, Error> {
        let mut groups = Vec::new();
        if let Some(filter) = sid_filter(neighbour, rid) {
            groups = self
                .search_naming_context(&filter, &[NO_ATTRIBUTES])
                .await?;
        }
        groups.pop().map(|group| group.dn).ok_or_else(|| {
            Error::misconfigured(format!(
                "no group has the RID {rid}, which is the `fallback`"
            ))
        })
    }
}

fn still_primary(whose: &str) -> Error {
    let reason = format!(
        "This is the primary group of {whose}; give them another one in the directory first."
    );
    ErrorKind::Blocked(reason.clone()).with_cause(reason)
}

impl LdapSession {
    pub async fn move_members(&mut self, steps: &[MoveStep]) -> Result<(), Error> {
        for step in steps {
            let status = self.send(&step.operation).await?;
            if step.is_join && status.is_stale_link() {
                continue;
            }
            if status.code == code::NO_SUCH_OBJECT {
                let cause = "a user went away as their primary group was being changed";
                return Err(ErrorKind::Contended.with_cause(cause));
            }
            status.check_write()?;
            self.push_undo(step.undo.clone());
        }
        Ok(())
    }
}

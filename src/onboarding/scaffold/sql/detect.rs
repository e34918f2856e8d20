//! Guesses which tables hold users, their details, groups and memberships.

use super::schema::DiscoveredTable;
use crate::drivers::sql::Column;
use crate::onboarding::scaffold::vocabulary::{
    self, ACTIVE, GROUPS, LOCKED, MAIL, MANAGER, PEOPLE, PHONE, USER_NAME,
};
use crate::record::Datatype;

/// A table of groups, and the table that lists their members.
pub struct GroupTables<'a> {
    pub groups: &'a DiscoveredTable,
    /// A link table, or the table of users if each user is in at most one group.
    pub memberships: &'a DiscoveredTable,
    /// The columns of `memberships` that hold the two keys.
    pub group_key: &'a Column,
    pub user_key: &'a Column,
}

/// A table whose rows refer to users.
pub struct RelatedTable<'a> {
    pub table: &'a DiscoveredTable,
    pub user_key: &'a Column,
    pub contents: Contents<'a>,
}

/// What a related table holds.
pub enum Contents<'a> {
    /// More attributes of a user, in one row.
    Profile,
    List(List<'a>),
    /// Something that the mapping leaves alone, such as orders.
    Other,
}

/// A row for each of a user's phone numbers or email addresses.
#[derive(Clone, Copy)]
pub struct List<'a> {
    pub attribute: &'static str,
    pub value: &'a Column,
}

/// Whether a column's type suits a user's attribute.
pub fn can_hold(attribute: &str, column: &Column) -> bool {
    match (attribute, column.datatype) {
        (ACTIVE, Datatype::Time) => vocabulary::matches(LOCKED, &column.name),
        (ACTIVE | MANAGER, _) | (_, Datatype::Text) => true,
        _ => false,
    }
}

/// The table that looks most like one of users. On a tie, the first.
pub fn user_table(tables: &[DiscoveredTable]) -> Option<&DiscoveredTable> {
    let scored = tables
        .iter()
        .filter_map(|table| Some((user_score(table, tables)?, table)));
    let (_, best) = scored.min_by_key(|(score, _)| std::cmp::Reverse(*score))?;
    Some(best)
}

/// `None` if the table lacks a key or a user name.
fn user_score(table: &DiscoveredTable, all: &[DiscoveredTable]) -> Option<usize> {
    table.key()?;
    let columns = table.columns();
    let names: Vec<&str> = columns.iter().map(|column| column.name.as_str()).collect();
    let attributes = vocabulary::assign(&names, |attribute, index| {
        can_hold(attribute, &columns[index])
    });
    let (first_attribute, _) = attributes.first()?;
    if *first_attribute != USER_NAME {
        return None;
    }

    let (_, login_patterns) = vocabulary::USER_ATTRIBUTES[0];
    let has_login = table.find_text(&login_patterns.join("|")).is_some();
    let is_named_for_people = vocabulary::matches(PEOPLE, table.name());
    let referrers = all
        .iter()
        .filter(|other| other.has_foreign_key_to(table))
        .count();
    Some(
        attributes.len()
            + 5 * usize::from(has_login)
            + 4 * usize::from(is_named_for_people)
            + 2 * referrers.min(3),
    )
}

/// Finds the groups. A link table is preferred to a column in the table of users.
pub fn group_tables<'a>(
    tables: &'a [DiscoveredTable],
    users: &'a DiscoveredTable,
) -> Option<GroupTables<'a>> {
    let others: Vec<&DiscoveredTable> = tables
        .iter()
        .filter(|table| table.name() != users.name())
        .collect();
    let candidates: Vec<&DiscoveredTable> = others
        .iter()
        .copied()
        .filter(|table| table.key().is_some() && table.group_name().is_some())
        .collect();

    let mut linked = Vec::new();
    for groups in &candidates {
        linked.extend(
            others
                .iter()
                .filter_map(|link| through_link_table(groups, link, users)),
        );
    }
    // Best is a table that is named for groups, and then the link table with the fewest columns.
    let best = linked.into_iter().min_by_key(|found| {
        (
            !is_named_for_groups(found.groups),
            found.memberships.columns().len(),
        )
    });

    best.or_else(|| {
        candidates
            .iter()
            .find_map(|groups| through_user_column(groups, users))
    })
}

fn through_link_table<'a>(
    groups: &'a DiscoveredTable,
    link: &'a DiscoveredTable,
    users: &DiscoveredTable,
) -> Option<GroupTables<'a>> {
    let is_plausible = is_named_for_groups(groups) || link.columns().len() == 2;
    if !is_plausible || link.name() == groups.name() {
        return None;
    }

    let group_key = link.reference_to(groups)?;
    let user_key = link.reference_to(users)?;
    if group_key.name == user_key.name {
        return None;
    }
    Some(GroupTables {
        groups,
        memberships: link,
        group_key,
        user_key,
    })
}

fn through_user_column<'a>(
    groups: &'a DiscoveredTable,
    users: &'a DiscoveredTable,
) -> Option<GroupTables<'a>> {
    if !is_named_for_groups(groups) {
        return None;
    }
    Some(GroupTables {
        groups,
        memberships: users,
        group_key: users.reference_to(groups)?,
        user_key: users.key()?,
    })
}

fn is_named_for_groups(table: &DiscoveredTable) -> bool {
    vocabulary::matches(GROUPS, table.name())
}

/// The tables that refer to users, apart from those of groups and memberships.
pub fn related_tables<'a>(
    tables: &'a [DiscoveredTable],
    users: &DiscoveredTable,
    groups: Option<&GroupTables<'_>>,
) -> Vec<RelatedTable<'a>> {
    let mut taken = vec![users.name()];
    if let Some(found) = groups {
        taken.extend([found.groups.name(), found.memberships.name()]);
    }

    let others = tables.iter().filter(|table| !taken.contains(&table.name()));
    let related = others.filter_map(|table| {
        let user_key = table.reference_to(users)?;
        let contents = contents_of(table, user_key);
        Some(RelatedTable {
            table,
            user_key,
            contents,
        })
    });
    related.collect()
}

fn contents_of<'a>(table: &'a DiscoveredTable, user_key: &Column) -> Contents<'a> {
    let is_primary_key = table
        .key()
        .is_some_and(|key| key.is_primary_key && key.name == user_key.name);
    let has_one_row_per_user = is_primary_key || table.is_unique(user_key);
    if !has_one_row_per_user {
        return as_list(table).map_or(Contents::Other, Contents::List);
    }

    let has_user_attribute = vocabulary::USER_ATTRIBUTES
        .iter()
        .any(|(_, patterns)| table.find_text(patterns[0]).is_some());
    if has_user_attribute {
        Contents::Profile
    } else {
        Contents::Other
    }
}

fn as_list(table: &DiscoveredTable) -> Option<List<'_>> {
    let table_name = table.name().to_lowercase();
    let kinds = [("phoneNumbers", "phone", PHONE), ("emails", "mail", MAIL)];
    kinds
        .into_iter()
        .find_map(|(attribute, word, column_pattern)| {
            if !table_name.contains(word) {
                return None;
            }
            let value = table
                .find_text(column_pattern)
                .or_else(|| table.find_text("number|address|value"))?;
            Some(List { attribute, value })
        })
}

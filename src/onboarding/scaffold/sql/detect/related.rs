//! Says what each table that refers to users holds.

use super::{GroupTables, LINK, is_auxiliary, other_columns};
use crate::drivers::sql::{Column, Error};
use crate::onboarding::scaffold::sql::entity::{Entity, Join};
use crate::onboarding::scaffold::sql::sampler::Sampler;
use crate::onboarding::scaffold::sql::schema::{DiscoveredTable, Schema, is_text};
use crate::onboarding::scaffold::vocabulary::{
    self, GROUP_COLUMN, LOGIN, MAIL, PASSWORD_COLUMN, PHONE, matches_whole,
};

/// The names of tables that hold more about the same person or account.
const PROFILE: &str = ".*(profiles?|details?|info|data|contacts?|address|addresses|credentials?|passwords?|logins?|auth|persons?|ext|extra)(table|tbl)?";

pub struct RelatedTable<'a> {
    pub join: Join<'a>,
    pub contents: Contents<'a>,
}

pub enum Contents<'a> {
    /// More attributes of a user, in one row.
    Profile,
    List(List<'a>),
    /// Places in other groups than those that are served. They go with a deleted user.
    Memberships,
    /// Something that the mapping leaves alone. No name tells a login's session from a training session.
    Other,
}

/// A row for each of a user's phone numbers or email addresses.
#[derive(Clone, Copy)]
pub struct List<'a> {
    pub attribute: &'static str,
    pub value: &'a Column,
}

/// The tables that refer to users, apart from those of the chosen groups.
pub async fn related_tables<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    users: &Entity<'a>,
    groups: Option<&GroupTables<'a>>,
) -> Result<Vec<RelatedTable<'a>>, Error> {
    let mut taken = vec![users.table];
    taken.extend(users.parents.iter().map(|parent| parent.table));
    if let Some(groups) = groups {
        taken.push(groups.entity.table);
        taken.extend(groups.memberships.map(|it| it.to_user.table));
    }

    let mut related = Vec::new();
    for table in &schema.tables {
        if table.table.is_view || taken.iter().any(|it| it.is(table)) {
            continue;
        }
        if let Some(join) = users.join(sampler, table, LOGIN[0]).await? {
            related.push(RelatedTable {
                join,
                contents: contents_of(join),
            });
        }
    }
    Ok(related)
}

fn contents_of(join: Join<'_>) -> Contents<'_> {
    let table = join.table;
    if is_auxiliary(table) {
        return Contents::Other;
    }
    if holds_memberships(join) {
        return Contents::Memberships;
    }
    if !table.is_unique(join.key) {
        return as_list(table).map_or(Contents::Other, Contents::List);
    }

    // A table such as `customers` may have a row for some users, but it is not theirs to delete.
    let names: Vec<&str> = table
        .columns()
        .iter()
        .map(|it| table.short_name(it))
        .collect();
    let attributes =
        vocabulary::assign_by_name(&names, |_, index| is_text(&table.columns()[index]));
    let has_attributes = !attributes.is_empty() || table.find(PASSWORD_COLUMN, |_| true).is_some();
    if has_attributes && matches_whole(PROFILE, table.name()) {
        Contents::Profile
    } else {
        Contents::Other
    }
}

/// Whether the table only ties users to groups or roles.
fn holds_memberships(join: Join<'_>) -> bool {
    let table = join.table;
    let Some(group) = table.find(&format!("({GROUP_COLUMN})(id)?"), |_| true) else {
        return false;
    };
    matches_whole(LINK, table.name())
        && !table.is_key(group)
        && other_columns(table, &[join.key, group]).is_empty()
}

fn as_list(table: &DiscoveredTable) -> Option<List<'_>> {
    let kinds = [
        ("phoneNumbers", ".*phones?(numbers?)?", PHONE),
        (
            "emails",
            ".*((user|usr|emp|account|person|contact)s?e?mails?|mailaddress(es)?)",
            MAIL,
        ),
    ];
    kinds
        .into_iter()
        .find_map(|(attribute, table_pattern, column_pattern)| {
            let value = table
                .find_text(column_pattern)
                .or_else(|| table.find_text("number|address|value"))?;
            matches_whole(table_pattern, table.name()).then_some(List { attribute, value })
        })
}

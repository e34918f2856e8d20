//! Says what each table that refers to users holds.

use super::{GroupTables, LINK, is_auxiliary};
use crate::drivers::sql::{Column, Error};
use crate::onboarding::scaffold::sql::entity::{Entity, Join};
use crate::onboarding::scaffold::sql::sampler::Sampler;
use crate::onboarding::scaffold::sql::schema::{DiscoveredTable, Schema, is_text};
use crate::onboarding::scaffold::vocabulary::{
    self, ACTOR, GROUP_COLUMN, LOGIN, MAIL, PASSWORD_COLUMN, PHONE, matches, matches_whole,
};

/// The names of tables whose rows mean nothing without their user.
const BELONGINGS: &str = ".*(sessions?|tokens?|(api|access)keys?|apppasswords?|meta|prefs?|preferences?|settings?|perms|permissions?|privileges?)(table|tbl)?";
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
    /// Sessions, settings or rights. They go with a deleted user, or the next one with that key would have them.
    Belongings,
    /// Something that the mapping leaves alone, such as orders.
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
    if matches_whole(BELONGINGS, table.name()) || is_link(join) {
        return Contents::Belongings;
    }
    if is_auxiliary(table) {
        return Contents::Other;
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

/// Whether the table only ties users to roles or to other things.
fn is_link(join: Join<'_>) -> bool {
    let table = join.table;
    let is_reference = |it: &Column| {
        table.is_foreign_key(it)
            || matches(GROUP_COLUMN, &it.name)
            || matches_whole(".+id", &it.name)
    };
    let others = || {
        table
            .columns()
            .iter()
            .filter(|it| it.name != join.key.name && !table.is_key(it))
    };
    let is_content =
        |it: &Column| is_text(it) && !is_reference(it) && !matches_whole(ACTOR, &it.name);
    matches_whole(LINK, table.name())
        && !is_auxiliary(table)
        && others().any(is_reference)
        && !others().any(is_content)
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

//! Finds the tables that hold users, their details, groups and memberships, by names, keys and data.

mod groups;
mod related;
mod users;

pub use groups::{GroupTables, Memberships, find_groups};
pub use related::{Contents, List, RelatedTable, related_tables};
pub use users::find_users;

use super::schema::DiscoveredTable;
use crate::drivers::sql::Column;
use crate::onboarding::scaffold::vocabulary::{CREATED, MODIFIED, has_word, matches_whole};

/// How many of the tables that were not chosen are named.
const MAX_RUNNERS_UP: usize = 5;

/// Words in the name of a table that holds copies or events, and not the accounts or rights themselves.
const AUXILIARY: &str = r"logs?|hist|history|historical.*|audit|aud|archived?|backup|bak|old|former|tmp|temp|copy|\d{4,}|sessions?|tokens?|invites?|invitations?|requests?|attempts?|pending|signups?|registrations?|resets?|import|staging|deleted";

/// The names of tables that link users to something.
const LINK: &str = ".*(members?|memberships?|users?|usr|groups?|grp|roles?|teams?|grants?|assignments?|maps?|mappings?|links?|rel|relations?|xref|seats?|authority|authorities)(table|tbl)?";

/// The names of columns that say when or by whom a link was made.
const GRANTED: &str = "since|(created|updated|modified|granted|assigned|added)(at|on|by|byid)?\
    |(create|write|update|modify)(uid|user|userid|by|date|time)";

fn is_auxiliary(table: &DiscoveredTable) -> bool {
    has_word(AUXILIARY, table.name())
}

/// The columns that say more than which rows a row links, and when and by whom it was written.
fn other_columns<'a>(table: &'a DiscoveredTable, links: &[&Column]) -> Vec<&'a str> {
    let history = format!("{CREATED}|{MODIFIED}|{GRANTED}");
    let columns = table.columns().iter().filter(|column| {
        let is_link = links.iter().any(|link| link.name == column.name);
        let is_own_key =
            table.is_key(column) && (table.is_unique(column) || matches_whole("id", &column.name));
        !is_link && !is_own_key && !matches_whole(&history, table.short_name(column))
    });
    let names = columns
        .map(|column| &column.name)
        .chain(&table.hidden_columns);
    names.map(String::as_str).collect()
}

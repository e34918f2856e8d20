//! Finds the tables that hold users, their details, groups and memberships, by names, keys and data.

mod groups;
mod related;
mod users;

pub use groups::{GroupTables, Memberships, find_groups};
pub use related::{Contents, List, RelatedTable, related_tables};
pub use users::find_users;

use super::schema::DiscoveredTable;
use crate::onboarding::scaffold::vocabulary::has_word;

/// How many of the tables that were not chosen are named.
const MAX_RUNNERS_UP: usize = 5;

/// Words in the name of a table that holds copies or events, and not the accounts or rights themselves.
const AUXILIARY: &str = r"logs?|hist|history|historical.*|audit|aud|archived?|backup|bak|old|former|tmp|temp|copy|\d{4,}|sessions?|tokens?|invites?|invitations?|requests?|attempts?|pending|signups?|registrations?|resets?|import|staging|deleted";

/// The names of tables that link users to something.
const LINK: &str = ".*(members?|memberships?|users?|usr|groups?|grp|roles?|teams?|grants?|assignments?|maps?|mappings?|links?|rel|relations?|xref|seats?|authority|authorities)(table|tbl)?";

fn is_auxiliary(table: &DiscoveredTable) -> bool {
    has_word(AUXILIARY, table.name())
}

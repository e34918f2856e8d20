//! Drafts a mapping for a SQL database.
//!
//! `schema` reads the tables, and `detect` guesses which of them hold users and groups. `users`,
//! `groups` and `required` then write the rules through a `Drafter`.

mod detect;
mod drafter;
mod groups;
mod required;
mod schema;
mod users;

use std::sync::Arc;

use super::Scaffold;
use crate::drivers::sql::{Database, Error};
use drafter::Drafter;
use schema::DiscoveredTable;

pub async fn of_database(database: &Arc<Database>) -> Result<Scaffold, String> {
    let mut connection = database.connect().await.map_err(unreadable)?;
    let tables = schema::read_tables(&mut connection)
        .await
        .map_err(unreadable)?;
    let users = detect::user_table(&tables).ok_or_else(|| no_user_table(&tables))?;
    let groups = detect::group_tables(&tables, users);

    let mut drafter = Drafter::new(connection);
    let related = detect::related_tables(&tables, users, groups.as_ref());
    drafter
        .draft_users(users, &related)
        .await
        .map_err(unreadable)?;
    match &groups {
        Some(groups) => drafter
            .draft_groups(users, groups)
            .await
            .map_err(unreadable)?,
        None => drafter
            .scaffold
            .line(1, "# No table looked like groups with members."),
    }
    Ok(drafter.scaffold)
}

fn unreadable(error: Error) -> String {
    format!("the database cannot be read: {error}")
}

fn no_user_table(tables: &[DiscoveredTable]) -> String {
    let names: Vec<&str> = tables.iter().map(DiscoveredTable::name).collect();
    format!(
        "no table has a key and a column such as `login` or `email`; this account sees [{}]",
        names.join(", ")
    )
}

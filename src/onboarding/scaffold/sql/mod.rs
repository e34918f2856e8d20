//! Proposes a mapping for a SQL database: a ready one, or else a draft.
//!
//! | Module | Job |
//! |---|---|
//! | `schema`, `naming`, `sampler` | Read the tables and their references, and look at their data |
//! | `ready` | Recognise an application that has a ready mapping |
//! | `detect`, `entity` | Find the tables of users and groups |
//! | `referrers` | Find the columns that hold their keys or names |
//! | `users`, `active`, `password`, `sessions`, `groups`, `required`, `delete` | Draft the rules, through a `Drafter` |
//! | `draft`, `trial` | Hold the draft, and make it pass `check --live` |

mod active;
mod delete;
mod detect;
mod draft;
mod drafter;
mod entity;
mod groups;
mod naming;
mod password;
mod ready;
mod referrers;
mod required;
mod sampler;
mod schema;
mod sessions;
mod trial;
mod users;

use std::sync::Arc;

use super::question::choose;
use super::{Ask, Installation, Proposal, Remarks, Scaffold, Trial};
use crate::drivers::sql::{Database, Error};
use draft::{TypeDraft, Write};
use drafter::Drafter;
use sampler::Sampler;
use schema::{DiscoveredTable, Schema};

/// What the operator has chosen on the command line.
pub struct Choices<'a> {
    pub users_table: Option<&'a str>,
    pub groups_table: Option<&'a str>,
    /// Draft a mapping even if a ready one fits.
    pub always_draft: bool,
    pub ask: Ask,
}

/// The tables that the operator has named.
#[derive(Clone, Copy)]
struct Chosen<'a> {
    users: Option<&'a DiscoveredTable>,
    groups: Option<&'a DiscoveredTable>,
}

pub async fn of_database(
    database: &Arc<Database>,
    trial: &Trial<'_>,
    choices: &Choices<'_>,
) -> Result<Proposal, String> {
    let connection = database.connect().await.map_err(unreadable)?;
    let mut sampler = Sampler { connection };
    let schema = Schema::read(&mut sampler).await.map_err(unreadable)?;
    let named = |name: Option<&str>, flag| name.map(|name| schema.named(name, flag)).transpose();
    let chosen = Chosen {
        users: named(choices.users_table, "--users-table")?,
        groups: named(choices.groups_table, "--groups-table")?,
    };

    let recognition = ready::recognize(&mut sampler.connection, &schema, trial).await?;
    let wants_draft = choices.always_draft || chosen.groups.is_some();
    let (usable, passed_over): (Vec<_>, Vec<_>) =
        recognition.installations.into_iter().partition(|found| {
            !wants_draft
                && chosen
                    .users
                    .is_none_or(|users| users.table.name == found.users_table)
        });
    if !usable.is_empty() {
        return one_of(usable, choices.ask).map(Proposal::Ready);
    }

    let mut remarks = Remarks {
        notes: recognition.near_misses,
        ..Remarks::default()
    };
    for Installation {
        mapping,
        users_table,
        ..
    } in passed_over
    {
        remarks.notes.push(format!(
            "`{users_table}` fits the ready mapping `{mapping}`, which your flags rule out."
        ));
    }
    let scaffold = draft(&mut sampler, &schema, trial, chosen, choices.ask, remarks).await?;
    Ok(Proposal::Draft(scaffold))
}

/// Only the operator knows which of several installations is meant.
fn one_of(mut installations: Vec<Installation>, ask: Ask) -> Result<Installation, String> {
    let names: Vec<String> = installations
        .iter()
        .map(|it| format!("{} ({})", it.users_table, it.mapping))
        .collect();
    let index = match names.len() {
        1 => Some(0),
        _ => choose(
            ask,
            "This database holds several applications. Which users are this tenant's?",
            &names,
        ),
    };
    let index = index.ok_or_else(|| {
        format!(
            "this database holds several applications; choose one with --users-table: {}",
            names.join(", ")
        )
    })?;
    Ok(installations.swap_remove(index))
}

async fn draft<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    trial: &Trial<'_>,
    chosen: Chosen<'a>,
    ask: Ask,
    mut remarks: Remarks,
) -> Result<Scaffold, String> {
    let users = detect::find_users(sampler, schema, chosen.users, &mut remarks)
        .await
        .map_err(unreadable)?;
    let users = users.ok_or_else(|| no_users(schema, chosen.users, &remarks))?;
    let groups = detect::find_groups(sampler, schema, &users, chosen.groups, &mut remarks)
        .await
        .map_err(unreadable)?;
    if let (Some(table), None) = (chosen.groups, &groups) {
        return Err(format!(
            "--groups-table: `{}` lacks a unique column for a key, or one such as `name`",
            table.table.name
        ));
    }
    let doubt = groups
        .as_ref()
        .and_then(|it| groups::doubt_about_members(it, ask));
    let (groups, withheld_groups) = match doubt {
        Some(_) => (None, groups),
        None => (groups, None),
    };
    let memberships = groups.as_ref().and_then(|it| Some(it.memberships?.to_user));
    let related = detect::related_tables(sampler, schema, &users, groups.as_ref())
        .await
        .map_err(unreadable)?;

    let drafter = Drafter::new(sampler, schema, ask, &mut remarks);
    let mut types = vec![
        drafter
            .draft_users(&users, &related, memberships)
            .await
            .map_err(unreadable)?,
    ];
    if let Some(groups) = &groups {
        let drafter = Drafter::new(sampler, schema, ask, &mut remarks);
        types.push(drafter.draft_groups(groups).await.map_err(unreadable)?);
    }

    // The users may serve although the groups cannot.
    while let Some(error) = trial.make_pass(&mut types).await? {
        if types.len() == 1 {
            let table = &users.table.table.name;
            return Err(format!(
                "`{table}` cannot serve as users: {error}; choose another with --users-table"
            ));
        }
        types.pop();
        if let Some(link) = memberships.filter(|link| !link.table.is(users.table)) {
            let reason = format!(
                "What becomes of a deleted user's rows in `{}`",
                link.table.table.name
            );
            types[0].switched_off.push((Write::Delete, reason));
        }
        remarks.undecided.push(format!(
            "How to map groups. The draft has none, because {error}."
        ));
    }

    let mut scaffold = trial::render(&types);
    remarks
        .notes
        .extend(types.iter().flat_map(TypeDraft::notes));
    remarks
        .undecided
        .extend(types.iter().flat_map(TypeDraft::undecided));
    if let (Some(groups), Some(doubt)) = (withheld_groups, doubt) {
        let mut unused = Remarks::default();
        let drafter = Drafter::new(sampler, schema, |_| None, &mut unused);
        let draft = drafter.draft_groups(&groups).await.map_err(unreadable)?;
        scaffold.line(0, "");
        scaffold.line(1, &format!("# TO DECIDE: {doubt}"));
        scaffold.commented(|scaffold| draft.write_to(scaffold));
        remarks.undecided.push(doubt);
    }
    scaffold.remarks = remarks;
    Ok(scaffold)
}

fn unreadable(error: Error) -> String {
    format!("the database cannot be read: {error}")
}

fn no_users(schema: &Schema, chosen: Option<&DiscoveredTable>, remarks: &Remarks) -> String {
    let problem = match chosen {
        Some(table) if table.key().is_none() => format!(
            "--users-table: no one column of `{}` tells its rows apart",
            table.table.name
        ),
        Some(table) => format!(
            "--users-table: `{}` has no unique text, nor a column such as `login` or `email`",
            table.table.name
        ),
        None => {
            let names: Vec<&str> = schema.tables.iter().map(DiscoveredTable::name).collect();
            format!(
                "no table has a key and a column such as `login` or `email`; name one with --users-table; this account sees [{}]",
                names.join(", ")
            )
        }
    };
    [vec![problem], remarks.notes.clone()].concat().join("\n")
}

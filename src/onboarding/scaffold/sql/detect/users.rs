//! Chooses the table of users.

use std::cmp::Reverse;

use super::{MAX_RUNNERS_UP, is_auxiliary};
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::sql::entity::{Entity, Field, Join, parents_of};
use crate::onboarding::scaffold::sql::sampler::{Sampler, Spread, unless_unreadable};
use crate::onboarding::scaffold::sql::schema::{DiscoveredTable, Schema, can_be_named, is_text};
use crate::onboarding::scaffold::vocabulary::{
    self, GROUPS, LOGIN, MAIL, PASSWORD_COLUMN, PEOPLE, matches_whole,
};
use crate::onboarding::scaffold::{Remarks, values};

const ACCOUNTS: &str = ".*(users?|usr|accounts?|logins?)(table|tbl|master|entity)?";
const ADMINISTRATORS: &str = ".*(admin|superuser|sysop|moderator).*";

/// The operator is told to confirm the choice if the next table's score is this close.
const NARROW_MARGIN: i32 = 2;

/// A table that could hold the users.
struct Candidate<'a> {
    entity: Entity<'a>,
    /// Of the logins, or of the references to the table that has them.
    spread: Spread,
    score: i32,
    /// What speaks for and against it.
    evidence: Vec<String>,
}

/// Returns `None` if no table fits, or `chosen` does not.
pub async fn find_users<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    chosen: Option<&'a DiscoveredTable>,
    remarks: &mut Remarks,
) -> Result<Option<Entity<'a>>, Error> {
    if let Some(table) = chosen {
        return as_users(sampler, schema, table, true).await;
    }

    let mut candidates = Vec::new();
    for table in &schema.tables {
        let candidate = Candidate::of(sampler, schema, table).await;
        candidates.extend(unless_unreadable(candidate)?.flatten());
    }
    let most_users = candidates
        .iter()
        .map(|it| it.spread.distinct)
        .max()
        .unwrap_or(0);
    for candidate in &mut candidates {
        candidate.weigh_data(most_users);
        candidate.weigh_columns();
        candidate.weigh_name();
        candidate.weigh_references(schema);
    }
    // A log or a copy may look more like users than the users do.
    candidates.sort_by_key(|it| (is_auxiliary(it.entity.table), Reverse(it.score)));

    explain(&candidates, remarks);
    Ok(candidates.into_iter().next().map(|best| best.entity))
}

fn explain(ranked: &[Candidate<'_>], remarks: &mut Remarks) {
    let [best, others @ ..] = ranked else {
        return;
    };
    remarks
        .notes
        .push(format!("The users are in {}.", best.describe()));
    for other in others.iter().take(MAX_RUNNERS_UP) {
        remarks.notes.push(format!(
            "Also considered for --users-table: {}.",
            other.describe()
        ));
    }

    let table = best.entity.table;
    let is_narrow = others
        .first()
        .is_some_and(|next| best.score - next.score <= NARROW_MARGIN);
    let login = &best.entity.name;
    let is_unlike_users =
        !matches_whole(PEOPLE, table.name()) && !login.table.is_unique(login.column);
    let is_suspect = is_auxiliary(table) || matches_whole(ADMINISTRATORS, table.name());
    if is_narrow || is_unlike_users || is_suspect {
        remarks.undecided.push(format!(
            "Whether `{}` is the right table of users. If not, run init again with --users-table.",
            table.table.name
        ));
    }
}

/// `None` if the table lacks a key or a login. If the operator chose it, any unique text serves as a login.
async fn as_users<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    table: &'a DiscoveredTable,
    is_chosen: bool,
) -> Result<Option<Entity<'a>>, Error> {
    let Some(key) = table.key() else {
        return Ok(None);
    };
    // Without any sign of an account, a table that refers to a person is only about that person.
    let is_account = is_chosen || has_password(table) || matches_whole(ACCOUNTS, table.name());
    let mut parents = Vec::new();
    if is_account || table.find_text(LOGIN[0]).is_some() {
        parents = parents_of(sampler, schema, table).await?;
    }

    let columns = table.columns().iter();
    let mut fields: Vec<Field<'a>> = columns.map(|it| Field::in_main(table, it)).collect();
    fields.extend(parents.iter().flat_map(Join::fields));
    fields.retain(|field| can_be_named(field.column));
    fields.retain(|field| is_text(field.column) && !field.table.is_foreign_key(field.column));
    if is_text(key) && matches_whole(LOGIN[1], &key.name) {
        let keys = sampler.texts(&table.table, key).await?;
        let is_generated =
            key.has_default || keys.iter().any(|it| uuid::Uuid::try_parse(it).is_ok());
        fields.retain(|field| !is_generated || field.name != key.name);
    }

    let name = find_login(&fields, is_account, is_chosen);
    Ok(name.map(|name| Entity {
        table,
        key,
        parents,
        name,
    }))
}

/// Many systems have no column that is named for a login. Their users sign in by a unique `name`,
/// or by e-mail address.
fn find_login<'a>(fields: &[Field<'a>], is_account: bool, is_chosen: bool) -> Option<Field<'a>> {
    let is_unique = |field: &&Field<'a>| {
        field.table.is_unique(field.column) || field.column.is_unique_per_partition
    };
    let all: Vec<&Field<'a>> = fields.iter().collect();
    let unique: Vec<&Field<'a>> = fields.iter().filter(is_unique).collect();

    let mut searches = vec![(LOGIN[0], &all), (LOGIN[1], &all)];
    if is_account {
        searches.extend([("name", &unique), (MAIL, &all), ("name", &all)]);
    } else {
        searches.push((MAIL, &all));
    }
    if is_chosen {
        searches.push((".+", &unique));
    }
    searches.into_iter().find_map(|(pattern, fields)| {
        let names: Vec<&str> = fields.iter().map(|it| it.column.name.as_str()).collect();
        let short_names: Vec<&str> = fields.iter().map(|it| it.short_name()).collect();
        let index = vocabulary::find(pattern, &names)
            .or_else(|| vocabulary::find(pattern, &short_names))?;
        Some(fields[index].clone())
    })
}

fn has_password(table: &DiscoveredTable) -> bool {
    table.find(PASSWORD_COLUMN, |_| true).is_some()
}

impl<'a> Candidate<'a> {
    async fn of(
        sampler: &mut Sampler,
        schema: &'a Schema,
        table: &'a DiscoveredTable,
    ) -> Result<Option<Self>, Error> {
        let Some(entity) = as_users(sampler, schema, table, false).await? else {
            return Ok(None);
        };
        let column = entity
            .name
            .join
            .map_or(entity.name.column, |join| join.references);
        let spread = sampler.spread(&table.table, column).await?;
        let evidence = vec![
            values::rows(spread.rows),
            format!("the login `{}`", entity.name.name),
        ];
        Ok(Some(Self {
            entity,
            spread,
            score: 0,
            evidence,
        }))
    }

    fn describe(&self) -> String {
        format!(
            "`{}` ({})",
            self.entity.table.table.name,
            self.evidence.join(", ")
        )
    }

    fn note(&mut self, applies: bool, points: i32, evidence: &str) {
        if applies {
            self.score += points;
            self.evidence.push(evidence.to_owned());
        }
    }

    fn weigh_data(&mut self, most_users: usize) {
        let Spread {
            rows,
            filled,
            distinct,
        } = self.spread;
        self.note(10 * distinct < 9 * filled, -10, "logins repeat");
        self.note(2 * filled < rows, -4, "most rows have no login");
        if distinct == 0 && most_users > 0 {
            self.score -= 4;
        } else if 2 * distinct > most_users {
            self.score += 3;
        }
    }

    fn weigh_columns(&mut self) {
        let table = self.entity.table;
        let login = self.entity.name.clone();
        if table.find_text(&LOGIN.join("|")).is_some() {
            self.score += 4;
        }
        if login.table.is_unique(login.column) {
            self.score += 2;
        }
        self.note(has_password(table), 7, "a password");
        self.note(table.table.is_view, -5, "a view");

        let fields = self.entity.fields();
        let names: Vec<&str> = fields.iter().map(Field::short_name).collect();
        let attributes =
            vocabulary::assign_by_name(&names, |_, index| is_text(fields[index].column));
        self.score += attributes.len().min(4) as i32;
    }

    fn weigh_name(&mut self) {
        let table = self.entity.table;
        let name = table.name();
        if matches_whole(ADMINISTRATORS, name) {
            self.note(true, -8, "named for administrators");
        } else if matches_whole(ACCOUNTS, name) {
            self.score += 6;
        } else if matches_whole(PEOPLE, name) {
            self.score += 3;
        }
        self.note(is_auxiliary(table), -12, "named like a copy or a log");
        self.note(
            matches_whole(GROUPS, name) && !has_password(table),
            -6,
            "named for groups",
        );
    }

    fn weigh_references(&mut self, schema: &Schema) {
        let table = self.entity.table;
        let others = schema
            .tables
            .iter()
            .filter(|other| !other.is(table) && !other.table.is_view);
        let count = others
            .filter(|other| other.reference_to(table).is_some())
            .count();
        let points = 2 * count.min(4) as i32;
        self.note(
            count > 0,
            points,
            &format!("referred to by {count} of the other tables"),
        );
    }
}

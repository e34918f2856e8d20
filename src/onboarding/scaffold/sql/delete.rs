//! Switches off a delete whose effect on other tables is not plain.
//!
//! Rows that refer to a resource may be records that must be kept, or tokens and rights that must not
//! outlast it. Only the operator knows, unless the database's own `ON DELETE` says.

use indexmap::IndexSet;

use super::draft::Write;
use super::drafter::Drafter;
use super::entity::{Entity, Field, Join};
use super::schema::{DiscoveredTable, is_flag};
use crate::drivers::sql::Column;
use crate::onboarding::scaffold::vocabulary::{ACTOR, GROUP_COLUMN, MEMBER_COLUMN, matches};
use crate::record::Datatype;

/// How many columns a sentence names.
const MAX_NAMED: usize = 20;

/// What refers to a resource type, apart from what its delete clears. Columns are named as `table.column`.
#[derive(Default)]
struct Referrers {
    /// The tables that the database changes by itself.
    following: IndexSet<String>,
    /// The columns that keep a deleted resource's key.
    staying: IndexSet<String>,
    /// The columns that could hold the key, although nothing says so.
    possible: IndexSet<String>,
}

impl Drafter<'_> {
    /// The delete clears the rows of `cleared`. `others` are further tables that are known to refer to the resource.
    pub fn draft_delete(&mut self, entity: &Entity<'_>, cleared: &[Join<'_>], others: &[Join<'_>]) {
        let mut referrers = Referrers::default();
        let tables = self.schema.tables.iter();
        for table in tables.filter(|it| !it.table.is_view && !it.is(entity.table)) {
            referrers.add(table, entity, cleared, others);
        }

        let noun = self.draft.name.to_lowercase();
        if !referrers.staying.is_empty() {
            let reason = format!(
                "What becomes of the rows that name a deleted {noun} in {}. They would stay. List under `related` the tables whose \
                 rows go too, such as tokens and rights; `on_delete: disable` keeps a user for the others",
                listed(&referrers.staying)
            );
            self.draft.switched_off.push((Write::Delete, reason));
        }
        if self.reuses_keys(entity.key) && !referrers.possible.is_empty() {
            let reason = format!(
                "Whether a {noun}'s key is in {}. A deleted {noun}'s key may be given out again, and the next \
                 {noun} would inherit such rows; list their tables under `related`",
                listed(&referrers.possible)
            );
            self.draft.switched_off.push((Write::Delete, reason));
        }

        let own = entity.parents.iter().chain(cleared);
        let mut changed: IndexSet<String> = own.map(|join| join.table.table.name.clone()).collect();
        changed.extend(referrers.following);
        changed.shift_remove(&entity.table.table.name);
        self.draft.delete_note = (!changed.is_empty()).then(|| {
            format!(
                "Deleting a {noun} also deletes or unlinks its rows in {}.",
                listed(&changed)
            )
        });
    }

    /// A row that holds some attributes is deleted with the resource, but may hold more, such as a salary.
    pub fn guard_unmapped_data(&mut self, fields: &[Field<'_>]) {
        let is_lost = |field: &&Field<'_>| {
            let is_data =
                !field.table.is_key(field.column) && field.column.datatype != Datatype::Time;
            is_data
                && !self.is_taken(field)
                && field.join.is_some_and(|join| !follows_delete(&join))
        };
        let lost: IndexSet<String> = fields
            .iter()
            .filter(is_lost)
            .map(Field::full_name)
            .collect();
        if !lost.is_empty() {
            let reason = format!(
                "Whether a delete may also remove what is in {}",
                listed(&lost)
            );
            self.draft.switched_off.push((Write::Delete, reason));
        }
    }

    fn reuses_keys(&self, key: &Column) -> bool {
        key.reuses_values || !(key.has_default || key.is_uuid() || self.has_fresh_keys)
    }
}

impl Referrers {
    fn add(
        &mut self,
        table: &DiscoveredTable,
        entity: &Entity<'_>,
        cleared: &[Join<'_>],
        others: &[Join<'_>],
    ) {
        let name = &table.table.name;
        let is_among = |joins: &[Join<'_>], column: &str| {
            joins
                .iter()
                .any(|join| join.table.is(table) && join.key.name == column)
        };
        let columns = table
            .columns()
            .iter()
            .map(|it| &it.name)
            .chain(&table.hidden_columns);
        for column in columns.filter(|it| !is_among(cleared, it) && !is_among(&entity.parents, it))
        {
            let keys: Vec<_> = table
                .all_references()
                .filter(|key| key.column == *column)
                .collect();
            let key = keys.iter().find(|key| {
                key.referenced_table
                    .eq_ignore_ascii_case(&entity.table.table.name)
            });
            let full_name = format!("{name}.{column}");

            if key.is_some_and(|key| key.follows_delete) {
                self.following.insert(name.clone());
            } else if key.is_some() || is_among(others, column) {
                self.staying.insert(full_name);
            } else if keys.is_empty()
                && table
                    .table
                    .column(column)
                    .is_none_or(|it| could_hold(table, it, entity))
            {
                self.possible.insert(full_name);
            }
        }
    }
}

/// Whether a column that refers to no known table could hold the key. Any number could, whatever its name.
fn could_hold(table: &DiscoveredTable, column: &Column, entity: &Entity<'_>) -> bool {
    let names = format!("{MEMBER_COLUMN}|{GROUP_COLUMN}|{ACTOR}|.+id");
    let is_named = matches(&names, &column.name);
    let is_number =
        |column: &Column| matches!(column.datatype, Datatype::Integer | Datatype::Decimal);
    if table.is_key(column) && table.is_unique(column) {
        // A table's own key is a reference only if it is named like one.
        return matches(MEMBER_COLUMN, &column.name);
    }
    !is_flag(column) && (is_named || (is_number(column) && is_number(entity.key)))
}

fn follows_delete(join: &Join<'_>) -> bool {
    let mut keys = join.table.all_references();
    !join.is_parent && keys.any(|key| key.column == join.key.name && key.follows_delete)
}

fn listed(names: &IndexSet<String>) -> String {
    let first: Vec<&str> = names.iter().take(MAX_NAMED).map(String::as_str).collect();
    let text = format!("`{}`", first.join("`, `"));
    match names.len() - first.len() {
        0 => text,
        rest => format!("{text} and {rest} more"),
    }
}

//! Finds the columns that hold a resource's key or name and that the draft does not keep in step.

use std::collections::HashSet;

use indexmap::IndexSet;

use super::drafter::Drafter;
use super::entity::{Entity, Join};
use super::sampler::FETCHED_ROWS;
use super::schema::{DiscoveredTable, Schema, is_flag, is_text};
use crate::drivers::sql::{Column, Error, ForeignKey};
use crate::onboarding::scaffold::vocabulary::{
    ACTOR, EXTERNAL_ID, GROUP_COLUMN, MEMBER_COLUMN, has_word, matches, matches_whole,
};
use crate::record::Datatype;

/// How many resources' keys and names the values of other columns are compared with.
const COMPARED_ROWS: usize = 100_000;

/// The names of columns that say who has a right.
const HOLDER: &str = "(principal|grantee|holder|trustee|owner)(name|nm)?";
/// Words in the name of a table whose rows grant nothing, and may keep a former name.
const HISTORY: &str = "logs?|hist|history|audit|backup|bak";

/// What refers to a resource type. Columns are named as `table.column`.
#[derive(Default)]
pub struct Referrers {
    /// The tables that the database changes by itself in a delete.
    pub following: IndexSet<String>,
    /// The columns that keep a deleted resource's key or name.
    pub staying: IndexSet<String>,
    /// The columns that could hold the key, although nothing says so.
    pub possible: IndexSet<String>,
    /// The columns that keep a renamed resource's former name.
    pub by_name: IndexSet<String>,
    /// The columns that hold a key above the highest one in use.
    pub waiting: IndexSet<String>,
}

/// A resource type, with what is known before its referrers are looked for.
struct Target<'a> {
    entity: &'a Entity<'a>,
    cleared: &'a [Join<'a>],
    others: &'a [Join<'a>],
    keys: HashSet<String>,
    names: HashSet<String>,
    /// `None` unless the key is a number.
    highest_key: Option<i128>,
}

impl Drafter<'_> {
    /// A delete clears the rows of `cleared`. `others` are further tables that are known to refer to the resource.
    pub async fn find_referrers(
        &mut self,
        entity: &Entity<'_>,
        cleared: &[Join<'_>],
        others: &[Join<'_>],
    ) -> Result<Referrers, Error> {
        let (main, name) = (&entity.table.table, &entity.name);
        let sampler = &mut *self.sampler;
        let highest_key = if is_number(entity.key) {
            Some(sampler.highest(main, entity.key).await?.unwrap_or(0))
        } else {
            None
        };
        let target = Target {
            entity,
            cleared,
            others,
            keys: sampler.identifiers(main, entity.key, COMPARED_ROWS).await?,
            names: sampler
                .identifiers(&name.table.table, name.column, COMPARED_ROWS)
                .await?,
            highest_key,
        };

        let mut found = Referrers::default();
        for table in self.schema.tables.iter().filter(|it| !it.table.is_view) {
            for column in table.columns() {
                self.examine(&target, table, column, &mut found).await?;
            }
            for column in table.hidden_columns.iter() {
                let full_name = format!("{}.{column}", table.table.name);
                match table.all_references().find(|key| key.column == *column) {
                    Some(key) if refers_to(key, main.name.as_str()) => {
                        found.add_known(table, full_name, key.follows_delete)
                    }
                    None if !table.is(entity.table) => {
                        found.possible.insert(full_name);
                    }
                    _ => {}
                }
            }
        }
        found.following.shift_remove(&main.name);
        found.add_indirect_followers(self.schema, &main.name);
        Ok(found)
    }

    async fn examine(
        &mut self,
        target: &Target<'_>,
        table: &DiscoveredTable,
        column: &Column,
        found: &mut Referrers,
    ) -> Result<(), Error> {
        let entity = target.entity;
        let is_here = |join: &&Join<'_>| join.table.is(table) && join.key.name == column.name;
        let is_own_key = table.is(entity.table) && table.is_key(column);
        let is_own_name = table.is(entity.name.table) && column.name == entity.name.column.name;
        let mut kept_in_step = entity.parents.iter().chain(target.cleared);
        if is_own_key || is_own_name || kept_in_step.any(|it| is_here(&it)) {
            return Ok(());
        }

        let keys = || table.all_references().filter(|it| it.column == column.name);
        let key = keys().find(|key| refers_to(key, &entity.table.table.name));
        let join = target.others.iter().find(is_here);
        let referenced = join
            .map(|join| &join.references.name)
            .or(key.map(|key| &key.referenced_column));
        let Some(referenced) = referenced else {
            if keys().next().is_none() {
                self.examine_values(target, table, column, found).await?;
            }
            return Ok(());
        };

        let full_name = format!("{}.{}", table.table.name, column.name);
        if *referenced == entity.key.name && self.holds_unused_key(target, table, column).await? {
            found.waiting.insert(full_name.clone());
        }
        let holds_name = entity.name.join.is_none() && *referenced == entity.name.column.name;
        // A foreign key either carries a rename along or refuses it.
        let is_renamed_too = table.is_foreign_key(column) || is_behind_view(entity, table, column);
        if holds_name && !is_renamed_too && !has_word(HISTORY, table.name()) {
            found.by_name.insert(full_name.clone());
        }
        found.add_known(table, full_name, key.is_some_and(|it| it.follows_delete));
        Ok(())
    }

    /// Judges a column that refers to no known table by its name and its first values.
    async fn examine_values(
        &mut self,
        target: &Target<'_>,
        table: &DiscoveredTable,
        column: &Column,
        found: &mut Referrers,
    ) -> Result<(), Error> {
        let entity = target.entity;
        let is_own_table =
            table.is(entity.table) || entity.parents.iter().any(|it| it.table.is(table));
        let is_row_key = table.is_key(column) && table.is_unique(column);
        let is_holder = matches(HOLDER, &column.name);
        let mut may_hold_key = could_hold_key(table, column, entity);
        // A resource's own texts repeat its name, as an e-mail address may.
        let is_telling_text =
            is_text(column) && (!is_own_table || matches_whole(ACTOR, &column.name));
        let full_name = format!("{}.{}", table.table.name, column.name);
        if !may_hold_key && !is_telling_text {
            return Ok(());
        }

        let values = self
            .sampler
            .identifiers(&table.table, column, FETCHED_ROWS)
            .await?;
        let count_in = |known: &HashSet<String>| values.intersection(known).count();
        let is_mostly_in = |known: &HashSet<String>| {
            let count = count_in(known);
            count > 0 && (is_holder || 2 * count >= values.len())
        };

        // A role may well be named like a user, such as `admin`.
        let is_label = matches_whole("name|title|label", &column.name)
            || (self.draft.name == "User" && matches(GROUP_COLUMN, &column.name));
        let is_unused_holder = is_holder && values.is_empty();
        if is_telling_text
            && !is_label
            && !is_behind_view(entity, table, column)
            && !has_word(HISTORY, table.name())
            && (is_mostly_in(&target.names) || is_unused_holder)
        {
            found.staying.insert(full_name.clone());
            found.by_name.insert(full_name.clone());
        }

        let holds_keys = is_mostly_in(&target.keys);
        may_hold_key |= holds_keys && !is_row_key;
        if may_hold_key {
            // Any number may happen to be a key, so the column's name must agree.
            let is_likely = is_holder || (holds_keys && is_named_like_reference(column));
            if is_likely && self.holds_unused_key(target, table, column).await? {
                found.waiting.insert(full_name.clone());
            }
            found.possible.insert(full_name);
        }
        Ok(())
    }

    async fn holds_unused_key(
        &mut self,
        target: &Target<'_>,
        table: &DiscoveredTable,
        column: &Column,
    ) -> Result<bool, Error> {
        let Some(highest_key) = target.highest_key else {
            return Ok(false);
        };
        let table = &table.table;
        let highest = if is_number(column) {
            self.sampler.highest(table, column).await?
        } else {
            let texts = self
                .sampler
                .identifiers(table, column, COMPARED_ROWS)
                .await?;
            texts.iter().filter_map(|it| it.parse::<i128>().ok()).max()
        };
        Ok(highest.is_some_and(|highest| highest > highest_key))
    }
}

impl Referrers {
    /// A delete clears a column whose rule has `refers_to`.
    pub fn mark_cleared(&mut self, column: &str) {
        self.staying.shift_remove(column);
        self.possible.shift_remove(column);
    }

    fn add_known(&mut self, table: &DiscoveredTable, column: String, follows_delete: bool) {
        if follows_delete {
            self.following.insert(table.table.name.clone());
        } else {
            self.staying.insert(column);
        }
    }

    /// A cascade goes on to the tables that refer to those which it reaches.
    fn add_indirect_followers(&mut self, schema: &Schema, main: &str) {
        let mut index = 0;
        while let Some(reached) = self.following.get_index(index).cloned() {
            for table in schema.tables.iter().filter(|it| it.table.name != main) {
                let mut keys = table.all_references();
                if keys.any(|key| key.follows_delete && refers_to(key, &reached)) {
                    self.following.insert(table.table.name.clone());
                }
            }
            index += 1;
        }
    }
}

fn refers_to(key: &ForeignKey, table: &str) -> bool {
    key.referenced_table.eq_ignore_ascii_case(table)
}

/// Whether this may be the very column that a view shows as the name.
fn is_behind_view(entity: &Entity<'_>, table: &DiscoveredTable, column: &Column) -> bool {
    entity.table.table.is_view && table.is_unique(column)
}

fn is_number(column: &Column) -> bool {
    matches!(column.datatype, Datatype::Integer | Datatype::Decimal)
}

fn is_named_like_reference(column: &Column) -> bool {
    let names = format!("{MEMBER_COLUMN}|{GROUP_COLUMN}|{ACTOR}|{HOLDER}|.+id");
    matches(&names, &column.name)
}

/// Whether a column that refers to no known table could hold the key. In another table any number
/// could, whatever its name.
fn could_hold_key(table: &DiscoveredTable, column: &Column, entity: &Entity<'_>) -> bool {
    if table.is_key(column) && table.is_unique(column) {
        // A table's own key is a reference only if it is named like one.
        return matches(MEMBER_COLUMN, &column.name);
    }
    if is_flag(column) {
        return false;
    }
    let is_named = is_named_like_reference(column)
        || matches(
            "parent|supervisor|boss|deputy|delegate|substitute",
            &column.name,
        );
    if table.is(entity.table) {
        return is_named
            && column.datatype == entity.key.datatype
            && !matches(&format!("{EXTERNAL_ID}|.*admin"), &column.name);
    }
    is_named || (is_number(column) && is_number(entity.key))
}

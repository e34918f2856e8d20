//! Switches off a delete, a rename or a create whose effect on other tables is not plain.
//!
//! Rows that refer to a resource may be records that must be kept, or tokens and rights that must not
//! outlast it. Only the operator knows, unless the database's own `ON DELETE` says.

use indexmap::IndexSet;

use super::draft::Write;
use super::drafter::Drafter;
use super::entity::{Entity, Field, Join};
use super::referrers::Referrers;
use crate::drivers::sql::Column;
use crate::record::Datatype;

/// How many columns a sentence names.
const MAX_NAMED: usize = 20;

impl Drafter<'_> {
    /// Drafts the rule for a resource's name. It is fixed if other rows would keep the former one,
    /// and pass to whoever takes that name next.
    pub fn draft_name(&mut self, attribute: &str, entity: &Entity<'_>, referrers: &Referrers) {
        if referrers.by_name.is_empty() {
            self.add_rule(attribute, &entity.name, "", "by its name");
            return;
        }
        self.has_fixed_name = true;
        self.add_rule(
            attribute,
            &entity.name,
            "apply: create",
            "by its name; other rows hold it",
        );
        let noun = self.draft.name.to_lowercase();
        let caveat = format!(
            "What becomes of a renamed {noun}'s rows in {}. The next {noun} of the former name would inherit them; \
             list their tables under `related`. Switched off until then: renaming {noun}s (`apply: create`, \
             which drops and logs a new name).",
            listed(&referrers.by_name)
        );
        self.draft.caveats.push((Write::Update, caveat));
    }

    /// Switches off the create if rows already wait under a key that is yet to be given out.
    pub fn guard_create(&mut self, entity: &Entity<'_>, referrers: &Referrers) {
        if self.reuses_keys(entity.key) && !referrers.waiting.is_empty() {
            let reason = format!(
                "What becomes of the rows in {} whose key is above the highest in use. A new {} would inherit them",
                listed(&referrers.waiting),
                self.draft.name.to_lowercase()
            );
            self.draft.switched_off.push((Write::Create, reason));
        }
    }

    /// The delete clears the rows of `cleared`.
    pub fn draft_delete(
        &mut self,
        entity: &Entity<'_>,
        cleared: &[Join<'_>],
        referrers: &Referrers,
    ) {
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

        if !referrers.following.is_empty() {
            let caveat = format!(
                "Whether deleting a {noun} may delete or unlink rows in {}, as the database's `ON DELETE` does. \
                 If not, write `delete: none`.",
                listed(&referrers.following)
            );
            self.draft.caveats.push((Write::Delete, caveat));
        }

        let own = entity.parents.iter().chain(cleared);
        let mut changed: IndexSet<String> = own.map(|join| join.table.table.name.clone()).collect();
        changed.extend(referrers.following.iter().cloned());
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

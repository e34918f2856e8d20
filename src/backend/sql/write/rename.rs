//! Changes the references to a record along with its key, or with another column that they hold.

use super::assignment::{Assignment, is_assigned, key_as_value};
use super::{Owner, Writer};
use crate::backend::Error;
use crate::backend::sql::error::{missing_value, refused};
use crate::backend::sql::model::{Holder, Model, Reference};
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Key, Layout, ResourceTypeId};

pub struct Rename<'a> {
    old: Reference<'a>,
    new: Key,
}

impl<'a> Writer<'a> {
    /// Finds the renames in a change, and removes what earlier records left under the new values.
    pub(super) async fn prepare_renames(
        &mut self,
        owner: Owner<'_>,
    ) -> Result<Vec<Rename<'a>>, Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        let mut renames = Vec::new();
        for referenced in model.referenced_columns(type_id) {
            let Some(field) = model
                .field_of(type_id, referenced)
                .filter(|it| change.get(*it).is_some())
            else {
                continue;
            };
            let old = self.reference_to(type_id, key, referenced).await?;
            // Without the value, the record would lose its rows.
            let new = model.written_reference(type_id, referenced, change)?;
            let new = new.ok_or_else(|| missing_value(field))?;
            if old.as_ref().is_some_and(|old| old.value == new.value) {
                continue;
            }
            if field == Layout::KEY && model.entities[type_id].names.contains(&key.0) {
                return Err(refused("change a name that the mapping lists").at(field));
            }

            self.remove_leftovers(type_id, new.clone()).await?;
            renames.extend(old.map(|old| Rename {
                old,
                new: new.value,
            }));
        }
        Ok(renames)
    }

    /// A trigger or a procedure may store another spelling, or nothing. The references would then
    /// lead nowhere, and so might the record's id.
    pub(super) async fn check_renamed(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        renames: &[Rename<'a>],
    ) -> Result<(), Error> {
        let model = self.model;
        if self.is_dry_run() {
            return Ok(());
        }
        for rename in renames {
            let column = rename.old.referenced;
            let has_value = model.is_among(column, model.quoted(column), [&rename.new]);
            let row = Sql::all([model.has_key(type_id, key), has_value]);
            if self.count_unscoped(type_id, column, row).await? == 0 {
                return Err(model.respelled(type_id, column));
            }
        }
        Ok(())
    }

    /// Changes the references that the update of the main row has not. If a given statement has
    /// changed them already, nothing is found.
    pub(super) async fn finish_renames(
        &mut self,
        type_id: ResourceTypeId,
        renames: &[Rename<'a>],
    ) -> Result<(), Error> {
        let model = self.model;
        for (holder, rename) in model.renamed_holders(type_id, renames) {
            if !model.follows_main_row(holder) {
                self.move_references(holder, &rename.old, &rename.new)
                    .await?;
            }
        }
        Ok(())
    }

    pub(super) async fn move_references(
        &mut self,
        holder: Holder<'a>,
        old: &Reference<'a>,
        new: &Key,
    ) -> Result<(), Error> {
        let model = self.model;
        if !model.can_change(holder) {
            if self.holds(holder, old).await? {
                return Err(refused(
                    "rename a record while rows that it may not change refer to it",
                ));
            }
            return Ok(());
        }

        if holder.list.is_some() {
            let rows = model.may_list(holder, &old.value);
            self.replace_item(holder, rows, Some(&old.value), Some(new))
                .await?;
            return Ok(());
        }
        let rows = model.refers_to(holder.column, std::slice::from_ref(old));
        self.set_column(holder, rows, Some(key_as_value(holder.column, new)))
            .await
    }
}

impl Model {
    /// The error for a value that others refer to, and that the database has changed on its own.
    pub(super) fn respelled(&self, type_id: ResourceTypeId, column: &Column) -> Error {
        let reason = "is not stored as it was written; if the database changes its spelling, the \
                      mapping must write it in that spelling";
        let field = self.field_of(type_id, column).unwrap_or(Layout::KEY);
        Error::invalid_value(field, reason.into())
    }

    /// The generated update of a main row, with those of the columns that hold its old values.
    pub(super) fn update_with_references<'a>(
        &'a self,
        type_id: ResourceTypeId,
        key: &Key,
        mut assignments: Vec<Assignment<'a>>,
        renames: &[Rename<'a>],
    ) -> Vec<Sql> {
        let main = self.main_table(type_id);
        let has_key = self.has_key(type_id, key);
        if renames.is_empty() {
            return vec![self.update_rows(main, &assignments, has_key)];
        }

        let mut reference_updates = Vec::new();
        for (holder, rename) in self.renamed_holders(type_id, renames) {
            if !self.follows_main_row(holder) {
                continue;
            }
            let column = holder.column;
            let new_reference = self.assign_key(column, &rename.new);
            let holds_old = self.refers_to(column, std::slice::from_ref(&rename.old));
            let mut rows = holds_old.clone();

            // One statement may change a row only once. So if the record refers to itself, the
            // update of its main row changes that reference too.
            if holder.table.is_same_table(main) {
                let is_main_row = Sql::all([has_key.clone(), main.write_scope.clone()]);
                rows = sql!("{} AND {}", rows, self.dialect.is_not_true(is_main_row));
                if !is_assigned(&assignments, column) {
                    let value = sql!(
                        "CASE WHEN {} THEN {} ELSE {} END",
                        holds_old,
                        &new_reference.value,
                        self.quoted(column)
                    );
                    assignments.push(Assignment::new(column, value));
                }
            }
            reference_updates.push(self.update_rows(holder.table, &[new_reference], rows));
        }
        reference_updates.dedup();

        let main_update = self.update_rows(main, &assignments, has_key);
        self.dialect.change_key(main_update, reference_updates)
    }

    fn renamed_holders<'m, 'r>(
        &'m self,
        type_id: ResourceTypeId,
        renames: &'r [Rename<'m>],
    ) -> Vec<(Holder<'m>, &'r Rename<'m>)> {
        let pairs = self.holders(type_id).into_iter().filter_map(|holder| {
            let is_held = |it: &&Rename<'_>| it.old.referenced.name == holder.referenced.name;
            Some((holder, renames.iter().find(is_held)?))
        });
        pairs.collect()
    }

    /// Whether the column is changed together with the main row, so that no foreign key objects.
    fn follows_main_row(&self, holder: Holder<'_>) -> bool {
        holder.list.is_none()
            && holder.table.update.is_generated()
            && self.main_table(holder.target_type).update.is_generated()
    }
}

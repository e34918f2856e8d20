//! The statements that update a record, including a change of its key.

use jiff::Timestamp;

use super::Step;
use super::assignment::{Assignment, is_assigned};
use crate::backend::Error;
use crate::backend::sql::model::{Model, ScopedTable, TableId};
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Change, Key, ResourceTypeId};

pub struct UpdateSteps {
    pub steps: Vec<Step>,
    /// The record's key after the update.
    pub key: Key,
}

impl Model {
    pub fn plan_update(
        &self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<UpdateSteps, Error> {
        let mut assignments = self.assignments(type_id, TableId::Main, &change.updates)?;
        assignments.extend(self.assign_modified(type_id, Timestamp::now()));

        if let Some(new_key) = self.written_key(type_id, change)?
            && new_key != *key
        {
            let statements = self.change_key(type_id, key, &new_key, assignments);
            let mut steps: Vec<Step> = statements.into_iter().map(Step::Run).collect();
            steps.extend(self.plan_related(type_id, &new_key, change)?);
            return Ok(UpdateSteps {
                steps,
                key: new_key,
            });
        }

        // The related rows go first, since the change to the main row may take it out of scope.
        let mut steps = self.plan_related(type_id, key, change)?;
        if !assignments.is_empty() {
            let main_row = self.is_main_row(type_id, key);
            let update = self.update_rows(self.main_table(type_id), assignments, main_row);
            steps.push(Step::Run(update));
        }
        Ok(UpdateSteps {
            steps,
            key: key.clone(),
        })
    }

    /// Updates the main row with `assignments`, which include the new key, and every column that
    /// holds the old key.
    fn change_key<'a>(
        &'a self,
        type_id: ResourceTypeId,
        old_key: &Key,
        new_key: &Key,
        mut assignments: Vec<Assignment<'a>>,
    ) -> Vec<Sql> {
        let main = self.main_table(type_id);
        let main_row = self.is_main_row(type_id, old_key);

        let mut reference_updates = Vec::new();
        for (table, column) in self.columns_holding_key(type_id) {
            let new_reference = self.assign_key(column, new_key);
            let mut rows = self.is_referring_row(table, column, type_id, old_key);

            // One statement may change a row only once. So if the record refers to itself, the
            // update of its main row changes that reference too.
            if table.name() == main.name() {
                rows = sql!(
                    "{} AND {}",
                    rows,
                    self.dialect.is_not_true(main_row.clone())
                );
                if !is_assigned(&assignments, column) {
                    let value = sql!(
                        "CASE WHEN {} THEN {} ELSE {} END",
                        self.refers_to(column, [(type_id, old_key)]),
                        &new_reference.value,
                        self.quoted(column)
                    );
                    assignments.push(Assignment { column, value });
                }
            }
            reference_updates.push(self.update_rows(table, vec![new_reference], rows));
        }
        reference_updates.dedup();

        let key_update = self.update_rows(main, assignments, main_row);
        self.dialect.change_key(key_update, reference_updates)
    }

    /// The key columns of the type's related tables, and the columns of the links to it.
    fn columns_holding_key(
        &self,
        type_id: ResourceTypeId,
    ) -> impl Iterator<Item = (&ScopedTable, &Column)> {
        let related = self.entities[type_id]
            .related
            .iter()
            .map(|table| (table, &table.key));
        let links = self
            .referrers(type_id)
            .map(|referrer| (referrer.location.table, referrer.location.column()));
        related.chain(links)
    }
}

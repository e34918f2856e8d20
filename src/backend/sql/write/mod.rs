//! Builds the statements of a create, update or delete. It cannot run them: the session does that.
//!
//! Every `UPDATE` and `DELETE` includes its table's scope, so rows outside it are never touched.

mod assignment;
mod delete;
mod insert;
mod leftovers;
mod related;
mod update;

use super::model::{Location, Model, ScopedTable};
use crate::backend::{Error, Mutation};
use crate::drivers::sql::{Column, Insert, Sql, sql};
use crate::record::{FieldId, Key, Layout, ResourceTypeId};
use assignment::Assignment;
pub use leftovers::shows_leftovers;

/// What a dry run shows in place of a key that the database would generate.
const PLACEHOLDER_KEY: &str = "0";

/// One step of a write.
pub enum Step {
    Run(Sql),
    /// Runs `update`, and then `insert` if the update matched no row.
    Upsert {
        update: Sql,
        insert: Sql,
    },
    /// Inserts link rows. A duplicate means that another program has just added the same link, so
    /// the write should be retried and not refused.
    AddLinks(Sql),
}

/// A field that can hold links to some type.
struct Referrer<'a> {
    type_id: ResourceTypeId,
    field: FieldId,
    location: Location<'a>,
}

impl Step {
    /// The statement that runs whatever the database holds.
    fn into_first_statement(self) -> Sql {
        match self {
            Self::Run(statement) | Self::AddLinks(statement) => statement,
            Self::Upsert { update, .. } => update,
        }
    }
}

impl Model {
    /// The statements that a mutation would run, for a dry run. An upsert is shown as its update.
    pub fn describe(&self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        let steps = match mutation {
            Mutation::Create { type_id, change } => {
                let insert = self.plan_insert(type_id, change)?;
                let key = insert
                    .key
                    .unwrap_or_else(|| Key(PLACEHOLDER_KEY.to_owned()));
                let mut steps = vec![Step::Run(insert.statement)];
                steps.extend(self.plan_related(type_id, &key, change)?);
                steps
            }
            Mutation::Update {
                type_id,
                before,
                change,
            } => self.plan_update(type_id, &before.key, change)?.steps,
            Mutation::Delete { type_id, before } => self.plan_delete(type_id, &before.key),
        };
        let statements = steps.into_iter().map(Step::into_first_statement);
        Ok(statements.map(|statement| statement.to_string()).collect())
    }

    fn referrers(&self, target_type: ResourceTypeId) -> impl Iterator<Item = Referrer<'_>> {
        Layout::referrers(&self.layouts, target_type).filter_map(|(type_id, field)| {
            let location = self.locate(type_id, field)?;
            Some(Referrer {
                type_id,
                field,
                location,
            })
        })
    }

    /// Every row must assign the same columns, in the same order.
    fn insert_rows(
        &self,
        table: &ScopedTable,
        rows: Vec<Vec<Assignment<'_>>>,
        generated_key: Option<&Column>,
    ) -> Sql {
        let first_row = rows.first().into_iter().flatten();
        let columns = first_row
            .map(|assignment| self.quoted(assignment.column))
            .collect();
        let rows = rows
            .into_iter()
            .map(|row| row.into_iter().map(|assignment| assignment.value).collect());
        self.dialect.insert(Insert {
            table: table.name(),
            columns,
            rows: rows.collect(),
            generated_key,
        })
    }

    fn update_rows(
        &self,
        table: &ScopedTable,
        assignments: Vec<Assignment<'_>>,
        condition: Sql,
    ) -> Sql {
        let assignments = assignments
            .into_iter()
            .map(|Assignment { column, value }| sql!("{} = {}", self.quoted(column), value));
        sql!(
            "UPDATE {} SET {} WHERE {}",
            table.name(),
            Sql::list(assignments),
            condition
        )
    }

    fn delete_rows(&self, table: &ScopedTable, condition: Sql) -> Sql {
        sql!("DELETE FROM {} WHERE {}", table.name(), condition)
    }

    /// Removes related rows from their owner. Rows that are records too, such as the people in a
    /// department, are not deleted: they only lose their reference to the owner.
    fn detach_rows(&self, table: &ScopedTable, condition: Sql) -> Sql {
        if self.holds_records(table) {
            self.update_rows(table, vec![Assignment::null(&table.key)], condition)
        } else {
            self.delete_rows(table, condition)
        }
    }
}

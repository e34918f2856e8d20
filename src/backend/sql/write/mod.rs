//! Makes a create, update or delete, with generated statements or those that the operator gave.
//!
//! | File | Job |
//! |---|---|
//! | `resolve` | Turns links and lists into the values of columns |
//! | `create`, `update`, `delete` | Write the main row, and order the other steps |
//! | `related` | Works out which related rows a change adds, changes and removes |
//! | `rows`, `lists`, `prefix` | Write those rows, an item of a list, and a prefix |
//! | `new_row` | Fills in keys, counters and other generated values |
//! | `given`, `given_create`, `given_update` | Bind and run the operator's statements |
//! | `rename`, `derived`, `detach`, `leftovers` | Keep the references to a record right |
//!
//! Every generated `UPDATE` and `DELETE` includes its table's scope, so rows outside it are never
//! touched. A dry run takes the same steps, and notes each write in place of running it.

mod assignment;
mod create;
mod delete;
mod derived;
mod detach;
mod given;
mod given_create;
mod given_update;
mod leftovers;
mod lists;
mod new_row;
mod prefix;
mod related;
mod rename;
mod resolve;
mod rows;
mod statement;
mod update;

use super::model::{Model, Reference};
use super::read::Reader;
use super::runner::Runner;
use crate::backend::{Error, Mutation};
use crate::drivers::sql::{Column, Reply, Select, Sql, sql};
use crate::record::{Change, Key, ResourceTypeId};
pub use given::fill;

/// What a dry run shows in place of a value that the database would generate.
const PLACEHOLDER: &str = "0";

pub struct Writer<'a> {
    model: &'a Model,
    runner: &'a mut Runner,
    /// In a dry run, the writes so far.
    described: Option<Vec<String>>,
}

/// The record that is being written, and the change to it.
#[derive(Clone, Copy)]
struct Owner<'c> {
    type_id: ResourceTypeId,
    key: &'c Key,
    change: &'c Change,
}

impl<'a> Writer<'a> {
    /// The runner must be in a transaction.
    pub fn new(model: &'a Model, runner: &'a mut Runner) -> Self {
        Self {
            model,
            runner,
            described: None,
        }
    }

    /// The statements that a mutation would run. Every update is assumed to match a row.
    pub async fn describe(
        model: &'a Model,
        runner: &'a mut Runner,
        mutation: Mutation<'_>,
    ) -> Result<Vec<String>, Error> {
        let mut writer = Self::new(model, runner);
        writer.described = Some(Vec::new());
        match mutation {
            Mutation::Create { type_id, change } => {
                writer.create(type_id, change).await?;
            }
            Mutation::Update {
                type_id,
                before,
                change,
            } => {
                writer.update(type_id, &before.key, change).await?;
            }
            Mutation::Delete { type_id, before } => writer.delete(type_id, &before.key).await?,
        }
        Ok(writer.described.unwrap_or_default())
    }

    fn is_dry_run(&self) -> bool {
        self.described.is_some()
    }

    fn reader(&mut self) -> Reader<'a, '_> {
        Reader {
            model: self.model,
            runner: self.runner,
        }
    }

    /// Every statement that may change something goes through here.
    async fn write(&mut self, statement: &Sql) -> Result<Reply, Error> {
        let Some(described) = &mut self.described else {
            return self.runner.run(statement).await;
        };
        described.push(statement.to_string());
        Ok(Reply {
            rows: vec![vec![Some(PLACEHOLDER.to_owned())]],
            rows_affected: 1,
            ..Reply::default()
        })
    }

    /// How others refer to a record by this column of its main table. `None` if it is empty.
    async fn reference_to(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        referenced: &'a Column,
    ) -> Result<Option<Reference<'a>>, Error> {
        let mut values = self
            .reader()
            .column_values(type_id, referenced, &[key])
            .await?;
        Ok(values
            .remove(key)
            .map(|value| Reference { referenced, value }))
    }

    /// Like `reference_to`, for a record whose main row a dry run has not written.
    async fn reference_to_owner(
        &mut self,
        owner: Owner<'_>,
        referenced: &'a Column,
    ) -> Result<Option<Reference<'a>>, Error> {
        let stored = self
            .reference_to(owner.type_id, owner.key, referenced)
            .await?;
        if !self.is_dry_run() {
            return Ok(stored);
        }
        let written = self
            .model
            .written_reference(owner.type_id, referenced, owner.change)?;
        let value = Key(PLACEHOLDER.to_owned());
        Ok(written.or(stored).or(Some(Reference { referenced, value })))
    }

    async fn exists(&mut self, type_id: ResourceTypeId, key: &Key) -> Result<bool, Error> {
        Ok(self.count_rows(type_id, key).await? > 0)
    }

    /// How many rows of the main table match a condition on this column, in scope or not. It stops
    /// counting at two.
    async fn count_unscoped(
        &mut self,
        type_id: ResourceTypeId,
        column: &Column,
        condition: Sql,
    ) -> Result<usize, Error> {
        let query = self.model.dialect.select(Select {
            columns: sql!("'1'"),
            from: self.model.all_rows(type_id, column).clone(),
            condition,
            limit: Some(2),
            ..Select::default()
        });
        Ok(self.runner.run(&query).await?.rows.len())
    }

    /// How many rows in scope have the key.
    async fn count_rows(&mut self, type_id: ResourceTypeId, key: &Key) -> Result<usize, Error> {
        let main = self.model.main_table(type_id);
        let condition = self.model.has_key(type_id, key);
        let rows = self.reader().rows(main, &[&main.key], condition).await?;
        Ok(rows.len())
    }
}

//! Runs the queries of a read.

use std::collections::HashMap;

use crate::backend::Error;
use crate::backend::sql::model::{Model, ScopedTable};
use crate::backend::sql::runner::Runner;
use crate::drivers::sql::{Column, Row, Select, Sql};
use crate::record::{Key, Page, PagePosition, Query, Record, ResourceTypeId, Start};

pub struct Reader<'m, 'r> {
    pub model: &'m Model,
    pub runner: &'r mut Runner,
}

impl Reader<'_, '_> {
    pub async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        let model = self.model;
        let rows = self.runner.run(&model.select(query)).await?.rows;
        let mut records = rows
            .into_iter()
            .map(|row| model.decode(query, row))
            .collect::<Result<Vec<Record>, Error>>()?;
        self.load_listed_links(query, &mut records).await?;

        let is_full = records.len() >= query.limit;
        let next = match records.last() {
            Some(last) if is_full => Some(Start::After(PagePosition::of(last, query))),
            _ => None,
        };
        Ok(Page { records, next })
    }

    /// These columns as text, of the rows in the table's scope that match the condition.
    pub async fn rows(
        &mut self,
        table: &ScopedTable,
        columns: &[&Column],
        condition: Sql,
    ) -> Result<Vec<Row>, Error> {
        let select = self.model.select_texts(table, columns, condition);
        Ok(self
            .runner
            .run(&self.model.dialect.select(select))
            .await?
            .rows)
    }

    /// Each record's value in a column of its main table. Those without one are left out.
    pub async fn column_values(
        &mut self,
        type_id: ResourceTypeId,
        column: &Column,
        keys: &[&Key],
    ) -> Result<HashMap<Key, Key>, Error> {
        let model = self.model;
        if model.is_key(type_id, column) {
            return Ok(keys.iter().map(|&key| (key.clone(), key.clone())).collect());
        }

        let main = model.main_table(type_id);
        let mut values = HashMap::new();
        for batch in keys.chunks(Query::BATCH) {
            let condition =
                model.is_among(&main.key, model.quoted(&main.key), batch.iter().copied());
            for row in self.rows(main, &[&main.key, column], condition).await? {
                if let [Some(key), Some(value)] = row.as_slice()
                    && !value.is_empty()
                {
                    values.insert(Key(key.clone()), Key(value.clone()));
                }
            }
        }
        Ok(values)
    }
}

impl Model {
    pub fn select_texts(&self, table: &ScopedTable, columns: &[&Column], condition: Sql) -> Select {
        let texts = columns
            .iter()
            .map(|column| self.dialect.to_text(column, self.quoted(column)));
        Select {
            columns: Sql::list(texts),
            from: table.from.clone(),
            condition: Sql::all([condition, table.scope.clone()]),
            ..Select::default()
        }
    }
}

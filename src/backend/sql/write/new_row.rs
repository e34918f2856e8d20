//! Fills in the columns of new rows that no field gives: constants, times and generated keys.

use jiff::Timestamp;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::assignment::{Assignment, assignment_of, is_assigned};
use super::{PLACEHOLDER, Writer};
use crate::backend::Error;
use crate::backend::sql::model::{BoundCounter, Model, NewValue, ScopedTable, TableId};
use crate::backend::sql::value;
use crate::drivers::sql::{Column, RowLock, Select, Sql, sql};
use crate::record::source::sql::CounterHolds;
use crate::record::{Datatype, Key, RecordRef, ResourceTypeId, Scalar};

pub struct NewRow<'a> {
    pub assignments: Vec<Assignment<'a>>,
    /// The records that it refers and belongs to, for `copy`.
    pub records: Vec<RecordRef>,
}

impl<'a> NewRow<'a> {
    fn new(assignments: Vec<Assignment<'a>>) -> Self {
        Self {
            assignments,
            records: Vec::new(),
        }
    }
}

impl<'a> Writer<'a> {
    pub(super) async fn complete_row(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        mut row: NewRow<'a>,
    ) -> Result<Vec<Assignment<'a>>, Error> {
        self.complete_rows(type_id, table_id, std::slice::from_mut(&mut row))
            .await?;
        Ok(row.assignments)
    }

    /// Completes a row that has a key of its own. Returns that too, if the gateway generated it.
    pub(super) async fn complete_keyed_row(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        assignments: Vec<Assignment<'a>>,
    ) -> Result<(Vec<Assignment<'a>>, Option<Key>), Error> {
        let table = self.model.entities[type_id].table(table_id);
        let mut row = self
            .complete_row(type_id, table_id, NewRow::new(assignments))
            .await?;
        self.model.add_uuid_key(table, &mut row);
        let key = assignment_of(&row, &table.key).and_then(|it| it.key.clone());
        Ok((row, key))
    }

    /// Every row must assign the same columns. Those keep their values.
    pub(super) async fn complete_rows(
        &mut self,
        type_id: ResourceTypeId,
        table_id: TableId,
        rows: &mut [NewRow<'a>],
    ) -> Result<(), Error> {
        let model = self.model;
        let table = model.entities[type_id].table(table_id);
        if table_id != TableId::Main {
            model.add_constants(type_id, table_id, rows)?;
        }

        // Expressions come last, since they may use any other column.
        let mut generators: Vec<_> = table.new_row.iter().collect();
        generators.sort_by_key(|(_, value)| matches!(value, NewValue::Sql(_)));
        for (column, generator) in generators {
            if rows.iter().any(|row| is_assigned(&row.assignments, column)) {
                continue;
            }
            let first_number = match generator {
                NewValue::Max => self.number_after_highest(table, column).await?,
                NewValue::Counter(counter) => {
                    self.advance(counter, table, column, rows.len()).await?
                }
                _ => 0,
            };
            for (number, row) in (first_number..).zip(rows.iter_mut()) {
                let assignment = self.generate(table, column, generator, number, row).await?;
                row.assignments.extend(assignment);
            }
        }
        Ok(())
    }

    /// `None` leaves the column to the database. `number` is the row's, if the column is counted.
    async fn generate(
        &mut self,
        table: &ScopedTable,
        column: &'a Column,
        generator: &NewValue,
        number: i128,
        row: &NewRow<'a>,
    ) -> Result<Option<Assignment<'a>>, Error> {
        let model = self.model;
        let key = match generator {
            NewValue::Now => return Ok(model.assign_time(column, Timestamp::now())),
            NewValue::Constant(constant) => Some(checked(column, constant)?),
            NewValue::Uuid => Some(new_uuid(column)),
            NewValue::Max | NewValue::Counter(_) => {
                Some(checked(column, &Scalar::Text(number.to_string()))?)
            }
            NewValue::Sequence(name) => match model.dialect.next_value(name, column) {
                Some(next) => self.evaluate(column, next).await?,
                None => return Ok(None),
            },
            NewValue::Sql(template) => {
                let expression = model.row_statement(table, template, &row.assignments)?;
                self.evaluate(column, sql!("({}\n)", expression)).await?
            }
            NewValue::Copy { type_name, column } => self.copy(type_name, column, row).await?,
        };
        Ok(Some(match key {
            Some(key) => model.assign_key(column, &key),
            None => model.assign_text(column, None, false),
        }))
    }

    /// It counts as a write, since the expression may advance a sequence.
    async fn evaluate(&mut self, column: &Column, expression: Sql) -> Result<Option<Key>, Error> {
        // The expression may be of any type.
        let column = Column {
            is_opaque: true,
            is_binary_text: false,
            ..column.clone()
        };
        let query = sql!("SELECT {}", self.model.dialect.to_text(&column, expression));
        Ok(self.write(&query).await?.into_texts().next().map(Key))
    }

    async fn copy(
        &mut self,
        type_name: &str,
        column: &str,
        row: &NewRow<'a>,
    ) -> Result<Option<Key>, Error> {
        let model = self.model;
        let type_id = model.type_named(type_name);
        let Some(record) = row.records.iter().find(|it| Some(it.type_id) == type_id) else {
            return Ok(None);
        };
        let column = model
            .main_table(record.type_id)
            .readable_column(column)
            .map_err(Error::misconfigured)?;
        let mut values = self
            .reader()
            .column_values(record.type_id, &column, &[&record.key])
            .await?;
        let placeholder = self.is_dry_run().then(|| Key(PLACEHOLDER.to_owned()));
        Ok(values.remove(&record.key).or(placeholder))
    }

    async fn number_after_highest(
        &mut self,
        table: &ScopedTable,
        column: &Column,
    ) -> Result<i128, Error> {
        if let Some(lock) = self.model.numbering_lock(table, column)
            && !self.is_dry_run()
        {
            self.runner.lock(&lock).await?;
        }
        Ok(self.highest(table, column).await?.saturating_add(1))
    }

    /// The highest number in the column, whatever the scope. 0 if there is none.
    pub(super) async fn highest(
        &mut self,
        table: &ScopedTable,
        column: &Column,
    ) -> Result<i128, Error> {
        let model = self.model;
        let highest = sql!("coalesce(max({}), 0)", model.quoted(column));
        let from = if table.stores(column) {
            &table.stored().sql
        } else {
            &table.from
        };
        let query = model.dialect.select(Select {
            columns: model.dialect.to_text(column, highest),
            from: from.clone(),
            ..Select::default()
        });
        parse_number(column, self.runner.run(&query).await?.into_texts().next())
    }

    /// Takes `count` numbers from a counter, and returns the first.
    async fn advance(
        &mut self,
        counter: &'a BoundCounter,
        table: &ScopedTable,
        column: &Column,
        count: usize,
    ) -> Result<i128, Error> {
        let model = self.model;
        let counters = &counter.table;
        let offset = i128::from(counter.holds == CounterHolds::Last);
        // The advisory lock covers a counter that has no row yet.
        let after_highest = self.number_after_highest(table, column).await?;

        let query = model.dialect.select(Select {
            lock: (!self.is_dry_run()).then_some(RowLock::Exclusive),
            ..model.select_texts(counters, &[&counters.key], Sql::default())
        });
        let mut rows = self.runner.run(&query).await?.rows;
        if rows.len() > 1 {
            return Err(Error::misconfigured(
                "a `counter` has several rows; select one with `row`",
            ));
        }
        let stored = rows
            .pop()
            .map(|mut row| parse_number(&counters.key, row.pop().flatten()));
        let stored = stored.transpose()?;

        let first = stored
            .unwrap_or(0)
            .saturating_add(offset)
            .max(after_highest);
        let advanced = first.saturating_add(count as i128) - offset;
        let mut row = vec![model.assign_key(&counters.key, &Key(advanced.to_string()))];
        if stored.is_some() {
            self.write(&model.update_rows(counters, &row, Sql::default()))
                .await?;
            return Ok(first);
        }

        for (column, value) in &counters.new_row {
            if let NewValue::Constant(constant) = value {
                row.push(model.assign_key(column, &checked(column, constant)?));
            }
        }
        let result = self
            .write(&model.insert_rows(counters, &[&row], None))
            .await;
        result.map_err(super::rows::retry_if_duplicate)?;
        Ok(first)
    }
}

impl Model {
    /// Adds the constants that rules give a related table.
    fn add_constants<'a>(
        &'a self,
        type_id: ResourceTypeId,
        table_id: TableId,
        rows: &mut [NewRow<'a>],
    ) -> Result<(), Error> {
        for (field, location) in self.locations_in(type_id, table_id) {
            if let Some(constant) = &self.field(type_id, field).constant {
                let assignment =
                    self.assign_field(type_id, field, location.column(), Some(constant))?;
                for row in rows.iter_mut() {
                    row.assignments.push(assignment.clone());
                }
            }
        }
        Ok(())
    }

    /// Makes a UUID for a key that the database has no default for, or could not return.
    fn add_uuid_key<'a>(&self, table: &'a ScopedTable, row: &mut Vec<Assignment<'a>>) {
        let database_generates = table.key.has_default && self.dialect.returns_any_generated_key();
        if table.key_can_hold_uuid() && !database_generates && !is_assigned(row, &table.key) {
            row.push(self.assign_key(&table.key, &new_uuid(&table.key)));
        }
    }
}

/// Bytes are spelled as 32 hex digits too.
fn new_uuid(column: &Column) -> Key {
    let uuid = Uuid::new_v4();
    if column.datatype == Datatype::Bytes || !column.has_room_for(Hyphenated::LENGTH) {
        return Key(uuid.simple().to_string());
    }
    Key(uuid.to_string())
}

fn checked(column: &Column, value: &Scalar) -> Result<Key, Error> {
    value::encode_key(column, value)
        .map_err(|reason| Error::misconfigured(format!("a new row's `{}` {reason}", column.name)))
}

/// Null counts as 0.
fn parse_number(column: &Column, text: Option<String>) -> Result<i128, Error> {
    let number = text.map_or(Ok(0), |text| text.parse::<i64>().map(i128::from));
    number
        .map_err(|_| Error::misconfigured(format!("`{}` does not hold whole numbers", column.name)))
}

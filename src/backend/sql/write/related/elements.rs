//! Writes the elements of a multi-valued attribute, each of which has a row.

use super::OwnRows;
use crate::backend::Error;
use crate::backend::sql::model::Model;
use crate::backend::sql::value;
use crate::backend::sql::write::Writer;
use crate::backend::sql::write::assignment::{Assignment, parameter};
use crate::drivers::sql::{Column, Sql};
use crate::record::{Cell, FieldId, ResourceTypeId, Row, RowEdit};

impl<'a> Writer<'a> {
    /// Adds, removes or alters one element of a list.
    pub(super) async fn edit_row(
        &mut self,
        rows: &OwnRows<'a>,
        field: FieldId,
        columns: &'a [Column],
        edit: &RowEdit,
    ) -> Result<(), Error> {
        let model = self.model;
        let type_id = rows.owner.type_id;
        let cells = RowCells {
            model,
            type_id,
            field,
            columns,
        };
        let added = match edit {
            RowEdit::Add(row) => row,
            RowEdit::Remove(row) => {
                let condition = Sql::all([rows.condition.clone(), cells.condition(row)]);
                return self.remove_rows(type_id, rows.table_id, condition).await;
            }
            RowEdit::Alter { from, to } => {
                // An `UPDATE` must set something, so an unchanged row is written in full.
                let values = cells.assign(to, |index| from[index] != to[index] || from == to)?;
                let condition = Sql::all([rows.condition.clone(), cells.condition(from)]);
                if self
                    .change_rows(type_id, rows.table_id, &values, condition)
                    .await?
                {
                    return Ok(());
                }
                // The row is gone, because removing a row removes its duplicates too.
                to
            }
        };

        // A column that has no value gets its default.
        let values = cells.assign(added, |index| {
            added[index].is_some() || !columns[index].has_default
        })?;
        self.add_row(rows, &values).await
    }
}

/// The columns of a field of rows.
struct RowCells<'a> {
    model: &'a Model,
    type_id: ResourceTypeId,
    field: FieldId,
    columns: &'a [Column],
}

impl<'a> RowCells<'a> {
    fn is_secret(&self) -> bool {
        self.model.field(self.type_id, self.field).secret
    }

    fn assign(
        &self,
        row: &Row,
        is_written: impl Fn(usize) -> bool,
    ) -> Result<Vec<Assignment<'a>>, Error> {
        let mut assignments = Vec::new();
        for (index, (column, value)) in self.columns.iter().zip(row).enumerate() {
            if is_written(index) {
                let cell = Cell {
                    field: self.field,
                    column: Some(index),
                };
                assignments.push(self.model.assign(
                    column,
                    cell,
                    value.as_ref(),
                    self.is_secret(),
                )?);
            }
        }
        Ok(assignments)
    }

    /// Selects the rows whose columns read as exactly these values.
    fn condition(&self, row: &Row) -> Sql {
        Sql::all(self.columns.iter().zip(row).map(|(column, cell)| {
            let text = cell.as_ref().map(|cell| value::original_text(column, cell));
            self.model.reads_as(
                column,
                parameter(text.unwrap_or_default(), self.is_secret()),
            )
        }))
    }
}

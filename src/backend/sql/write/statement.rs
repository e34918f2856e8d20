//! The text of generated inserts, updates and deletes. A condition gets its table's scope added.

use super::assignment::Assignment;
use crate::backend::sql::condition::any;
use crate::backend::sql::model::{Model, ScopedTable};
use crate::drivers::sql::{Column, Insert, Sql, sql};

impl Model {
    /// Every row must assign the same columns, in the same order.
    pub(super) fn insert_rows(
        &self,
        table: &ScopedTable,
        rows: &[&[Assignment<'_>]],
        generated_key: Option<&Column>,
    ) -> Sql {
        let first_row = rows.first().copied().unwrap_or_default();
        let values = |row: &&[Assignment<'_>]| row.iter().map(|it| it.value.clone()).collect();
        self.dialect.insert(Insert {
            table: &table.stored().sql,
            columns: first_row.iter().map(|it| self.quoted(it.column)).collect(),
            rows: rows.iter().map(values).collect(),
            generated_key,
        })
    }

    pub(super) fn update_rows(
        &self,
        table: &ScopedTable,
        assignments: &[Assignment<'_>],
        condition: Sql,
    ) -> Sql {
        let assignments = assignments
            .iter()
            .map(|it| sql!("{} = {}", self.quoted(it.column), &it.value));
        sql!(
            "UPDATE {} SET {} WHERE {}",
            &table.stored().sql,
            Sql::list(assignments),
            Sql::all([condition, table.write_scope.clone()])
        )
    }

    pub(super) fn delete_rows(&self, table: &ScopedTable, condition: Sql) -> Sql {
        let condition = Sql::all([condition, table.write_scope.clone()]);
        sql!("DELETE FROM {} WHERE {}", &table.stored().sql, condition)
    }

    /// Selects the rows whose column reads as exactly this text, as it is stored or as clients see
    /// it. Null reads as empty text.
    pub(super) fn reads_as(&self, column: &Column, text: Sql) -> Sql {
        let stored = self.dialect.to_text(column, self.quoted(column));
        let mut forms = vec![self.dialect.readable(column, stored.clone()), stored];
        forms.dedup();
        let terms = forms
            .into_iter()
            .map(|form| sql!("coalesce({}, '') = {}", self.dialect.exact(form), &text));
        any(terms.collect())
    }
}

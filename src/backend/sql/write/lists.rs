//! Adds and removes the items of lists that are stored in one column.

use super::Writer;
use super::assignment::{Assignment, assignment_of};
use super::rows::parameter_columns;
use crate::backend::sql::error::refused;
use crate::backend::sql::model::Holder;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{Column, Sql};
use crate::record::source::sql::{Entry, Event};
use crate::record::{Datatype, Key, ListEdit, ListError, ListFormat, Scalar};

/// The column's value after an edit to its list.
pub fn list_value(
    column: &Column,
    format: &ListFormat,
    text: &str,
    edit: &ListEdit,
) -> Result<Option<Scalar>, Error> {
    // A client names an item as it was shown, which may not be how it is stored.
    let mut edit = edit.clone();
    let shown_items = edit.remove.iter();
    let stored_items = shown_items.filter_map(|item| column.encoding.latin1_spelling(item));
    edit.remove.extend(Vec::from_iter(stored_items));

    let reason = match format.apply(text, &edit) {
        Ok(text) if text.is_empty() && column.is_nullable => return Ok(None),
        Ok(text) => return Ok(Some(Scalar::Text(text))),
        Err(ListError::UnfitItem) => {
            "has the delimiter of the backend's list in it, or a space at one end"
        }
        Err(ListError::Malformed) => {
            "cannot be stored, because the backend's list is not in the mapping's format"
        }
    };
    Err(ErrorKind::Refused(reason.into())
        .with_cause(format!("the list in `{}`: the value {reason}", column.name)))
}

pub fn item_edit(holder: Holder<'_>, list: &str, old: Option<&Key>, new: Option<&Key>) -> ListEdit {
    ListEdit {
        remove: old
            .map(|item| holder.items_for(list, item))
            .unwrap_or_default(),
        add: Vec::from_iter(new.map(|item| item.0.clone())),
        has_numbers: holder.referenced.datatype == Datatype::Integer,
    }
}

impl<'a> Writer<'a> {
    /// Puts `new` in place of `old`, in the lists of the rows that match. Without `old` it is added
    /// to each, and without `new`, `old` is removed. Returns whether any row matched.
    pub(super) async fn replace_item(
        &mut self,
        holder: Holder<'a>,
        condition: Sql,
        old: Option<&Key>,
        new: Option<&Key>,
    ) -> Result<bool, Error> {
        let model = self.model;
        let Some(format) = holder.list else {
            return Ok(false);
        };
        let is_key = holder.field.is_none();
        let columns = match is_key {
            true => parameter_columns(holder.table, holder.table.entries()),
            false => vec![holder.column],
        };
        let rows = self
            .read_rows(holder.type_id, holder.table_id, &columns, condition.clone())
            .await?;

        for row in &rows {
            let list = assignment_of(row, holder.column).and_then(|it| it.key.as_ref());
            let text = list.map_or("", |list| &list.0);
            let is_listed = |item: &Key| !holder.items_for(text, item).is_empty();
            if !old.map_or(!new.is_some_and(is_listed), is_listed) {
                continue;
            }

            let same_rows = Sql::all([
                condition.clone(),
                model.reads_as(holder.column, text.into()),
            ]);
            let value = list_value(
                holder.column,
                format,
                text,
                &item_edit(holder, text, old, new),
            )?;
            if is_key {
                self.write_key_list(holder, row, same_rows, value, [old, new])
                    .await?;
            } else {
                self.set_column(holder, same_rows, value).await?;
            }
        }
        Ok(!rows.is_empty())
    }

    /// Where a related table's `key` is the list, its statements are about one item.
    async fn write_key_list(
        &mut self,
        holder: Holder<'a>,
        row: &[Assignment<'a>],
        condition: Sql,
        list: Option<Scalar>,
        [old, new]: [Option<&Key>; 2],
    ) -> Result<(), Error> {
        let model = self.model;
        let table = holder.table;
        let steps = [
            (old, &table.delete, Event::Remove),
            (new, &table.insert, Event::Add),
        ];
        let steps: Vec<_> = steps
            .into_iter()
            .filter_map(|(item, method, event)| Some((item?, method, event)))
            .collect();
        if steps.iter().any(|(_, method, _)| method.is_refused()) {
            return Err(refused("change the list"));
        }

        if steps.iter().any(|(_, method, _)| method.is_generated()) {
            let assignment = match list {
                Some(list) => model.assign_value(holder.column, &list)?,
                None => Assignment::null(holder.column),
            };
            self.write(&model.update_rows(table, &[assignment], condition))
                .await?;
        }
        for (item, method, event) in steps {
            self.run_for_item(holder, row, item, method.entries(), event)
                .await?;
            self.run_for_item(holder, row, item, &table.after, event)
                .await?;
        }
        Ok(())
    }

    /// Runs entries with one item, in its own type, in place of the list.
    pub(super) async fn run_for_item(
        &mut self,
        holder: Holder<'a>,
        row: &[Assignment<'a>],
        item: &Key,
        entries: &[Entry],
        event: Event,
    ) -> Result<(), Error> {
        let item = Assignment::new(
            holder.column,
            self.model.native_key(holder.referenced, item),
        );
        let row = [std::slice::from_ref(&item), row].concat();
        self.run_for_row(holder.table, entries, event, &row).await
    }
}

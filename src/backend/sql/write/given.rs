//! Binds and runs the statements that the operator gave.

use std::collections::HashMap;

use jiff::Timestamp;

use super::Writer;
use super::assignment::Assignment;
use crate::backend::Error;
use crate::backend::sql::model::{Model, ScopedTable};
use crate::drivers::sql::{Reply, Select, Sql, sql};
use crate::record::source::sql::{Entry, Event, Parameter, Part, Template, field_named};
use crate::record::{Change, FieldId, Key, Layout, ResourceTypeId, Update};

/// The text of each field that has a value.
pub type FieldTexts = HashMap<FieldId, String>;

/// What the parameters of a record's statements are taken from.
#[derive(Clone, Copy)]
pub struct Arguments<'c> {
    pub type_id: ResourceTypeId,
    pub event: Event,
    pub old_key: Option<&'c Key>,
    pub new_key: Option<&'c Key>,
    pub change: &'c Change,
    /// As they were read before the write.
    pub stored: &'c FieldTexts,
}

/// The statement with a value in place of each parameter.
pub fn fill<E>(
    template: &Template,
    mut value_of: impl FnMut(&Parameter) -> Result<Sql, E>,
) -> Result<Sql, E> {
    let mut statement = Sql::default();
    for part in &template.parts {
        statement.push(match part {
            Part::Text(text) => Sql::trusted(text),
            Part::Parameter(parameter) => value_of(parameter)?,
        });
    }
    Ok(statement)
}

impl Model {
    /// The entries that have no `when`, or that wait for a field which changes.
    pub(super) fn due<'e>(
        &self,
        type_id: ResourceTypeId,
        entries: &'e [Entry],
        change: &Change,
    ) -> Vec<&'e Entry> {
        let fields = &self.layouts[type_id].fields;
        let is_due = |entry: &&Entry| {
            let mut changed = change.updates.iter();
            entry.when.is_empty() || changed.any(|(field, _)| entry.waits_for(fields, *field))
        };
        entries.iter().filter(is_due).collect()
    }

    /// The entries of `after` for a write. A delete changes every field.
    pub(super) fn due_after(
        &self,
        type_id: ResourceTypeId,
        event: Event,
        change: &Change,
    ) -> Vec<&Entry> {
        let after = &self.main_table(type_id).after;
        let mut entries = match event {
            Event::Delete => after.iter().collect(),
            _ => self.due(type_id, after, change),
        };
        entries.retain(|entry| entry.follows(event));
        entries
    }

    /// Whether the statement plainly stands in for the generated update or delete of the main row.
    /// Others may change the rows that refer to it, in the same table too.
    fn is_for_one_row(&self, arguments: Arguments<'_>, entry: &Entry, template: &Template) -> bool {
        let entity = &self.entities[arguments.type_id];
        let (method, words) = match arguments.event {
            Event::Update if entry.run.len() == 1 => (&entity.main.update, "UPDATE"),
            Event::Delete => (&entity.main.delete, "DELETE FROM"),
            _ => return false,
        };
        let is_given = method.entries().iter().any(|it| std::ptr::eq(it, entry));
        let is_main =
            |table: &str| table.eq_ignore_ascii_case(entity.main.stored().unqualified_name());
        is_given && !entity.is_distinct && template.table_after(words).is_some_and(is_main)
    }

    fn field_parameter(
        &self,
        arguments: Arguments<'_>,
        parameter: &Parameter,
    ) -> Result<Sql, Error> {
        let type_id = arguments.type_id;
        let layout = &self.layouts[type_id];
        let field = field_named(&layout.fields, &parameter.name);
        let Some((field, location)) = field.and_then(|it| Some((it, self.locate(type_id, it)?)))
        else {
            return Err(Error::misconfigured(format!(
                "`:{}` is not a column",
                parameter.name
            )));
        };
        let column = location.column();

        if field == Layout::KEY {
            let key = if parameter.is_old {
                arguments.old_key
            } else {
                arguments.new_key
            };
            return Ok(self
                .assign_text(column, key.map(|key| key.0.clone()), false)
                .value);
        }
        if !parameter.is_old {
            let is_now = match arguments.event {
                Event::Create => [layout.created, layout.modified].contains(&Some(field)),
                Event::Update => layout.modified == Some(field),
                _ => false,
            };
            if is_now && let Some(now) = self.assign_time(column, Timestamp::now()) {
                return Ok(now.value);
            }
            match arguments.change.get(field) {
                Some(Update::Set(None)) if column.is_nullable => {
                    return Ok(self.assign_text(column, None, false).value);
                }
                Some(Update::Set(value)) => {
                    return Ok(self
                        .assign_field(type_id, field, column, value.as_ref())?
                        .value);
                }
                _ => {}
            }
        }
        let text = arguments.stored.get(&field).cloned();
        Ok(self
            .assign_text(column, text, layout.fields[field].secret)
            .value)
    }

    /// Binds a statement about one row. A column that the row does not assign is null.
    pub(super) fn row_statement(
        &self,
        table: &ScopedTable,
        template: &Template,
        row: &[Assignment<'_>],
    ) -> Result<Sql, Error> {
        fill(template, |parameter| {
            let mut assignments = row.iter();
            let assigned =
                assignments.find(|it| it.column.name.eq_ignore_ascii_case(&parameter.name));
            Ok(match (assigned, table.column(&parameter.name)) {
                (Some(assigned), _) => assigned.value.clone(),
                (None, Ok(column)) => self.assign_text(&column, None, false).value,
                (None, Err(_)) => sql!("NULL"),
            })
        })
    }
}

impl Writer<'_> {
    pub(super) async fn run_entries(
        &mut self,
        entries: &[&Entry],
        arguments: Arguments<'_>,
    ) -> Result<Vec<Reply>, Error> {
        let mut replies = Vec::new();
        for entry in entries {
            for template in entry.run.iter() {
                let statement = fill(template, |it| self.model.field_parameter(arguments, it))?;
                let reply = self.write(&statement).await?;
                if reply.rows_affected > 1 && self.model.is_for_one_row(arguments, entry, template)
                {
                    return Err(Error::misconfigured(
                        "a given statement for one record has matched several rows of its table",
                    ));
                }
                replies.push(reply);
            }
        }
        Ok(replies)
    }

    /// Runs those of a related table's entries that follow `event`, for one row.
    pub(super) async fn run_for_row(
        &mut self,
        table: &ScopedTable,
        entries: &[Entry],
        event: Event,
        row: &[Assignment<'_>],
    ) -> Result<(), Error> {
        for entry in entries {
            if !entry.follows(event) {
                continue;
            }
            for template in entry.run.iter() {
                self.write(&self.model.row_statement(table, template, row)?)
                    .await?;
            }
        }
        Ok(())
    }

    /// Reads the fields that the entries bind and that the change does not supply. That includes a
    /// password's hash, which a statement that writes the whole row would otherwise wipe.
    pub(super) async fn read_parameters(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        entries: &[&Entry],
        change: &Change,
    ) -> Result<FieldTexts, Error> {
        let layouts = &self.model.layouts[type_id].fields;
        let mut fields = Vec::new();
        for parameter in entries.iter().flat_map(|entry| entry.parameters()) {
            if let Some(field) = field_named(layouts, &parameter.name)
                && field != Layout::KEY
                && (parameter.is_old || change.get(field).is_none())
                && !fields.contains(&field)
            {
                fields.push(field);
            }
        }
        self.read_fields(type_id, key, &fields).await
    }

    /// Reads fields as their columns hold them, which for a link is not what a record shows.
    pub(super) async fn read_fields(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        fields: &[FieldId],
    ) -> Result<FieldTexts, Error> {
        let model = self.model;
        let (fields, texts): (Vec<FieldId>, Vec<Sql>) = model
            .locations(type_id)
            .filter(|(field, location)| location.is_readable && fields.contains(field))
            .map(|(field, location)| (field, model.text_expression(type_id, location)))
            .unzip();
        if fields.is_empty() {
            return Ok(FieldTexts::new());
        }

        let query = model.dialect.select(Select {
            columns: Sql::list(texts),
            ..model.select_texts(model.main_table(type_id), &[], model.has_key(type_id, key))
        });
        let row = self
            .runner
            .run(&query)
            .await?
            .rows
            .pop()
            .unwrap_or_default();
        let cells = fields.into_iter().zip(row);
        Ok(cells
            .filter_map(|(field, text)| Some((field, text?)))
            .collect())
    }
}

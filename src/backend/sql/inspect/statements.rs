//! Checks the operator's own statements, without running them.

use std::convert::Infallible;

use super::{Audit, Place};
use crate::backend::Finding;
use crate::backend::sql::model::{Location, Model, NewValue, Storage, TableId, sql_source};
use crate::backend::sql::write::fill;
use crate::config::Located;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::source::sql::{Entry, Event, Part, Statements, Template, field_named};
use crate::record::{FieldId, Layout, ResourceTypeId, Usage};

/// A statement with a stand-in for each parameter.
struct Given {
    place: Place,
    /// What a message calls it.
    name: String,
    statement: Sql,
}

impl Audit<'_> {
    pub(super) async fn check_statements(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        for Given {
            place,
            name,
            statement,
        } in model.given_statements(type_id)
        {
            let result = self.connection.try_statement(&statement).await;
            let type_name = &model.layouts[type_id].name;
            if let Some(reason) = self.answer(place, type_name, result).flatten() {
                let message = format!("the database refuses {name} in {type_name}: {reason}");
                self.findings.push(place.error(message));
            }
        }

        for (field, location) in model.locations(type_id) {
            if !model.field(type_id, field).is_written || location.storage != Storage::Columns {
                continue;
            }
            self.findings.extend(match location.table_id {
                TableId::Main => {
                    model.untaken_field(type_id, field, location, &self.usage[type_id])
                }
                TableId::Related(_) => model.untaken_column(type_id, field, location),
            });
            self.findings
                .extend(model.erasable_field(type_id, field, location));
        }
    }
}

impl Model {
    fn given_statements(&self, type_id: ResourceTypeId) -> Vec<Given> {
        let mut given = Vec::new();
        for table_id in self.table_ids(type_id) {
            let table = self.entities[type_id].table(table_id);
            let place = self.table_place(type_id, table_id);
            for (key, statements) in self.statement_keys(type_id, table_id) {
                let database = self.dialect.kind();
                let entries = statements.entries.iter().filter(|it| it.is_for(database));
                let templates: Vec<&Template> = entries.flat_map(|it| it.run.iter()).collect();
                for (index, template) in templates.iter().enumerate() {
                    given.push(Given {
                        place: place.at(Some(statements.position)),
                        name: format!("statement {} of `{key}`", index + 1),
                        statement: self.with_stand_ins(
                            type_id,
                            table_id,
                            template,
                            table_id == TableId::Main,
                        ),
                    });
                }
            }

            for (column, value) in &table.new_row {
                if let NewValue::Sql(template) = value {
                    let expression = self.with_stand_ins(type_id, table_id, template, false);
                    given.push(Given {
                        place,
                        name: format!("the `sql` for `{}`", column.name),
                        statement: sql!("SELECT ({}\n)", expression),
                    });
                }
            }
        }
        given
    }

    /// The keys of a table's section that hold statements, each with those.
    fn statement_keys(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
    ) -> Vec<(&'static str, &Located<Statements>)> {
        let Some(source) = sql_source(&self.layouts[type_id]) else {
            return Vec::new();
        };
        let keys = match self.entities[type_id].source_index(table_id) {
            Some(index) => {
                let related = &source.related[index];
                vec![
                    ("add", &related.add),
                    ("remove", &related.remove),
                    ("after", &related.after),
                ]
            }
            None if table_id == TableId::Main => vec![
                ("create", &source.create),
                ("update", &source.update),
                ("delete", &source.delete),
                ("after", &source.after),
            ],
            None => Vec::new(),
        };
        let given = keys.into_iter();
        given
            .filter_map(|(key, statements)| Some((key, statements.as_ref()?)))
            .collect()
    }

    /// Gives each parameter the type that it has in a write, by which PostgreSQL picks a procedure.
    /// Parameters name the table's columns, unless they `name_fields`.
    fn with_stand_ins(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
        template: &Template,
        name_fields: bool,
    ) -> Sql {
        let table = self.entities[type_id].table(table_id);
        let column_named = |name: &str| -> Option<Column> {
            if name_fields {
                let field = field_named(&self.layouts[type_id].fields, name)?;
                return Some(self.locate(type_id, field)?.column().clone());
            }
            // A statement gets one item of a list.
            if table.list.is_some() && table.key.name.eq_ignore_ascii_case(name) {
                return Some(table.references.clone());
            }
            table.column(name).ok()
        };

        let Ok(statement) = fill(template, |parameter| {
            let column = column_named(&parameter.name).unwrap_or_default();
            Ok::<_, Infallible>(self.dialect.to_native(&column, Sql::from("")))
        });
        statement
    }

    /// Reports a field of the main table that a create or a change has nowhere to put.
    fn untaken_field(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        location: Location<'_>,
        usage: &Usage,
    ) -> Option<Finding> {
        let fields = &self.layouts[type_id].fields;
        let main = location.table;
        let is_stored = main.stores(location.column());
        let after_binds = |event| {
            let mut entries = main.after.iter();
            entries.any(|it: &Entry| it.follows(event) && it.binds(fields, field))
        };

        let is_updated = match main.update.is_generated() {
            true => is_stored || after_binds(Event::Update),
            false => self.can_update(type_id, field),
        };
        let is_created = match main.insert.is_generated() {
            true => is_stored || after_binds(Event::Create),
            false => {
                let is_bound = main
                    .insert
                    .entries()
                    .iter()
                    .any(|it| it.binds(fields, field));
                is_bound || is_updated || (fields[field].write_only && after_binds(Event::Create))
            }
        };

        let place = Place::of(type_id, field);
        let name = &fields[field].name;
        let can_create = !main.insert.is_refused();
        if can_create && !is_created && !is_updated {
            return Some(match fields[field].constant {
                Some(_) => place.warning(format!(
                    "no statement takes the `constant` of `{name}`, so a create fails unless the \
                     new record gets that value anyway; bind `:{name}` in `create`"
                )),
                None => place.error(format!(
                    "a rule writes `{name}` but no statement takes it, so it can never be written; \
                     bind `:{name}` in `create` or `update`, or only show it with `read: '[{name}]'`"
                )),
            });
        }

        let is_change_refused =
            !is_updated && !main.update.is_refused() && usage.updates_field(field);
        is_change_refused.then(|| {
            place.warning(format!(
                "no statement of `update` takes `{name}`, so a change to it gets 501; add one, or \
                 give its rule `apply: create` to have changes dropped"
            ))
        })
    }

    /// Reports a field of a related table that its given `add` would drop.
    fn untaken_column(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        location: Location<'_>,
    ) -> Option<Finding> {
        let table = location.table;
        if table.insert.entries().is_empty() || !self.is_left_to_table(type_id, field) {
            return None;
        }

        let after = table.after.iter().filter(|it| it.follows(Event::Add));
        let entries = table.insert.entries().iter().chain(after);
        let parameters: Vec<_> = entries.flat_map(Entry::parameters).collect();
        let is_bound = |name: &str| {
            parameters
                .iter()
                .any(|it| it.name.eq_ignore_ascii_case(name))
        };
        let column = &location.columns.iter().find(|it| !is_bound(&it.name))?.name;
        let name = &self.field(type_id, field).name;
        Some(Place::of(type_id, field).error(format!(
            "a rule writes `{name}` but no statement takes `{column}`, so it can never be written; \
             bind `:{column}` in `add`"
        )))
    }

    /// Warns of a write-only field that a statement gets as null when something else changes.
    fn erasable_field(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        location: Location<'_>,
    ) -> Option<Finding> {
        let layout = &self.layouts[type_id];
        let fields = &layout.fields;
        if location.is_readable && (!fields[field].write_only || fields[field].is_hashed) {
            return None;
        }

        // Fields that are made from the password, such as its hash and its salt, change together.
        let is_set_with = |other: FieldId| {
            other == field || (fields[other].write_only && fields[field].write_only)
        };
        let is_guarded = |entry: &Entry| {
            let mut awaited = entry
                .when
                .iter()
                .filter_map(|name| field_named(fields, name));
            !entry.when.is_empty() && awaited.all(is_set_with)
        };
        let is_exposed = |entry: &Entry| {
            !is_guarded(entry) && entry.run.iter().any(|it| takes_null(layout, it, field))
        };

        let main = self.main_table(type_id);
        let after = main.after.iter().filter(|it| it.follows(Event::Update));
        let name = &fields[field].name;
        let value = if location.is_readable {
            "what the column holds"
        } else {
            "NULL"
        };
        main.update
            .entries()
            .iter()
            .chain(after)
            .any(is_exposed)
            .then(|| {
                Place::of(type_id, field).warning(format!(
                    "a statement binds `:{name}` but can run when the request does not set it, and \
                 then gets {value}; give it an entry of its own with `when: [{name}]`"
                ))
            })
    }
}

/// Whether the statement uses the field's new value other than at the start of a `COALESCE`.
fn takes_null(layout: &Layout, template: &Template, field: FieldId) -> bool {
    template.parts.windows(2).any(|parts| {
        let [Part::Text(before), Part::Parameter(parameter)] = parts else {
            return false;
        };
        let is_field =
            !parameter.is_old && field_named(&layout.fields, &parameter.name) == Some(field);
        is_field
            && !before
                .trim_end()
                .to_ascii_lowercase()
                .ends_with("coalesce(")
    })
}

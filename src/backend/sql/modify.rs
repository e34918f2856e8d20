//! Changes as statements. Each one names its table's scope, so rows outside it are never touched.

use jiff::Timestamp;

use super::model::{Model, Part};
use super::value;
use crate::backend::Error;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{
    Cell, Change, FieldId, Key, Layout, Query, RecordRef, ResourceTypeId, Row, RowEdit, Scalar,
    Update,
};

/// Columns and what they are to hold.
type Assignments<'a> = Vec<(&'a Column, Sql)>;

pub enum Step {
    Run(Sql),
    /// The second statement runs if the first finds no row.
    Upsert(Sql, Sql),
    /// A duplicate means that another program has just added the same link.
    Link(Sql),
}

impl Model {
    /// The statement that makes the main row, and its key unless the database chooses one.
    pub fn insert(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<(Sql, Option<Key>), Error> {
        let (layout, main) = (&self.layouts[type_id], &self.entities[type_id].main);
        let mut assignments = self.assignments(type_id, None, change)?;
        // One moment for both, as RFC 7643 §3.1 demands of a resource that was never changed.
        let now = Timestamp::now();
        assignments.extend(
            [layout.created, layout.modified]
                .into_iter()
                .filter_map(|field| self.stamp(type_id, field?, now)),
        );
        let mut key = self.new_key(type_id, change)?;
        if key.is_none() && main.takes_a_uuid() {
            // Without `RETURNING`, a key that a default generates could not be learnt.
            let is_ours = !main.key.has_default || self.dialect.returning(Sql::default()).is_none();
            key = is_ours.then(|| Key(uuid::Uuid::new_v4().to_string()));
            assignments.extend(
                key.as_ref()
                    .map(|key| (&main.key, self.key_value(&main.key, key))),
            );
        }
        self.refuse_omissions(type_id, &assignments)?;
        let mut statement = self.insert_rows(main, vec![assignments]);
        let returning = self
            .dialect
            .returning(self.dialect.to_text(&main.key, self.name(&main.key)));
        statement.push(returning.filter(|_| key.is_none()).unwrap_or_default());
        Ok((statement, key))
    }

    /// A value that the table demands and the client did not send is named here, rather than by a driver.
    fn refuse_omissions(
        &self,
        type_id: ResourceTypeId,
        assignments: &Assignments<'_>,
    ) -> Result<(), Error> {
        let is_assigned = |column: &Column| {
            assignments
                .iter()
                .any(|(assigned, _)| assigned.name == column.name)
        };
        let lacking = self.entities[type_id]
            .places
            .iter()
            .skip(1)
            .position(|place| {
                let own = place
                    .as_ref()
                    .filter(|place| place.related.is_none())
                    .map(|place| place.column());
                own.is_some_and(|column| {
                    !column.nullable && !column.has_default && !is_assigned(column)
                })
            });
        lacking.map_or(Ok(()), |at| {
            Err(Error::invalid_value(
                FieldId(at + 1),
                "is required by the backend".into(),
            ))
        })
    }

    /// The statements that change the main row, and its key afterwards.
    pub fn update(
        &self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<(Vec<Step>, Key), Error> {
        let main = &self.entities[type_id].main;
        let mut assignments = self.assignments(type_id, None, change)?;
        assignments.extend(
            self.layouts[type_id]
                .modified
                .and_then(|field| self.stamp(type_id, field, Timestamp::now())),
        );
        let new_key = self
            .new_key(type_id, change)?
            .unwrap_or_else(|| key.clone());
        let own_row = self.own_row(type_id, key);
        if new_key == *key {
            let statement = (!assignments.is_empty()).then(|| self.set(main, assignments, own_row));
            return Ok((statement.into_iter().map(Step::Run).collect(), new_key));
        }
        let mut holders = Vec::new();
        let related = self.entities[type_id]
            .related
            .iter()
            .map(|part| (part, &part.key));
        for (part, column) in related.chain(
            self.referrers(type_id)
                .map(|(.., part, column)| (part, column)),
        ) {
            let (mut rows, value) = (
                self.rows_of(part, column, type_id, key),
                self.key_value(column, &new_key),
            );
            if part.table.sql == main.table.sql {
                // One statement may change a row only once, so a record that refers to itself is renamed whole.
                rows = sql!("{} AND ({}) IS NOT TRUE", rows, &own_row);
                if !assignments
                    .iter()
                    .any(|(assigned, _)| assigned.name == column.name)
                {
                    let is_own = self.leads_to(column, [(type_id, key)]);
                    assignments.push((
                        column,
                        sql!(
                            "CASE WHEN {} THEN {} ELSE {} END",
                            is_own,
                            &value,
                            self.name(column)
                        ),
                    ));
                }
            }
            holders.push(self.set(part, vec![(column, value)], rows));
        }
        holders.dedup();
        Ok((
            self.dialect
                .rekey(self.set(main, assignments, own_row), holders)
                .into_iter()
                .map(Step::Run)
                .collect(),
            new_key,
        ))
    }

    /// The statements for all that a change says of related tables.
    pub fn update_related(
        &self,
        type_id: ResourceTypeId,
        key: &Key,
        change: &Change,
    ) -> Result<Vec<Step>, Error> {
        let mut steps = Vec::new();
        for at in 0..self.entities[type_id].related.len() {
            steps.extend(self.update_extension(type_id, at, key, change)?);
        }
        for (field, update) in &change.updates {
            let Some((part, place)) = self.locate(type_id, *field) else {
                continue;
            };
            let Some(at) = place.related else { continue };
            let owner = Owner {
                model: self,
                part,
                type_id,
                key,
                fixed: self.fixed(type_id, at, key)?,
            };
            match update {
                Update::Set(_) => {}
                Update::Links { add, remove } => {
                    let replaces = !self.layouts[type_id].fields[*field].is_membership();
                    steps.extend(owner.links(place.column(), add, remove, replaces));
                }
                Update::Rows(edits) => {
                    for edit in edits {
                        steps.push(owner.row(*field, &place.columns, edit)?);
                    }
                }
            }
        }
        Ok(steps)
    }

    /// A related table with one row for the record, whose columns are fields of their own.
    fn update_extension(
        &self,
        type_id: ResourceTypeId,
        at: usize,
        key: &Key,
        change: &Change,
    ) -> Result<Option<Step>, Error> {
        let (entity, fields) = (&self.entities[type_id], &self.layouts[type_id].fields);
        let part = &entity.related[at];
        let is_here = |field: &FieldId| {
            fields[*field].constant.is_none()
                && entity.places[*field]
                    .as_ref()
                    .is_some_and(|place| place.related == Some(at))
        };
        let sets = change
            .updates
            .iter()
            .filter(|(field, update)| is_here(field) && matches!(update, Update::Set(_)));
        let change = Change {
            updates: sets.cloned().collect(),
        };
        let Some(&(first, _)) = change.updates.first() else {
            return Ok(None);
        };
        let rows = self.rows_of(part, &part.key, type_id, key);
        let only_clears = change
            .updates
            .iter()
            .all(|(field, _)| change.value(*field).is_none());
        let cannot_be_empty = self
            .locate(type_id, first)
            .is_some_and(|(_, place)| !place.column().nullable);
        if only_clears
            && cannot_be_empty
            && fields.keys().filter(is_here).count() == 1
            && !self.holds_records(part)
        {
            return Ok(Some(Step::Run(self.remove(part, rows))));
        }
        let assignments = self.assignments(type_id, Some(at), &change)?;
        let update = self.set(part, assignments.clone(), rows);
        let insert = self.insert_rows(
            part,
            vec![[self.fixed(type_id, at, key)?, assignments].concat()],
        );
        Ok(Some(if only_clears {
            Step::Run(update)
        } else {
            Step::Upsert(update, insert)
        }))
    }

    /// The references to the record go first, then its related rows, then the record.
    pub fn delete(&self, type_id: ResourceTypeId, key: &Key) -> Vec<Step> {
        let entity = &self.entities[type_id];
        let mut statements = Vec::new();
        for (referrer, field, part, column) in self.referrers(type_id) {
            let (owners, rows) = (
                &self.entities[referrer].main,
                self.rows_of(part, column, type_id, key),
            );
            let stamp = self.layouts[referrer]
                .modified
                .and_then(|modified| self.stamp(referrer, modified, Timestamp::now()));
            if std::ptr::eq(part, owners) {
                statements.push(
                    self.set(
                        part,
                        std::iter::once((column, sql!("NULL")))
                            .chain(stamp)
                            .collect(),
                        rows,
                    ),
                );
                continue;
            }
            let is_owner = sql!(
                "{} IN (SELECT {} FROM {} WHERE {})",
                self.name(&owners.key),
                self.name(&part.key),
                &part.table.sql,
                &rows
            );
            let is_comparable =
                owners.key.datatype == part.key.datatype && owners.table.sql != part.table.sql;
            let touch = stamp.filter(|_| is_comparable).map(|stamp| {
                self.set(
                    owners,
                    vec![stamp],
                    Sql::all([owners.scope.clone(), is_owner]),
                )
            });
            statements.extend(touch);
            if !self.layouts[referrer].fields[field].is_membership() && column.nullable {
                statements.push(self.set(part, vec![(column, sql!("NULL"))], rows));
            } else if !self.holds_records(part) {
                statements.push(self.remove(part, rows));
            }
        }
        statements.extend(
            entity
                .related
                .iter()
                .map(|part| self.detach(part, self.rows_of(part, &part.key, type_id, key))),
        );
        statements.push(self.remove(&entity.main, self.own_row(type_id, key)));
        statements.into_iter().map(Step::Run).collect()
    }

    fn referrers(
        &self,
        type_id: ResourceTypeId,
    ) -> impl Iterator<Item = (ResourceTypeId, FieldId, &Part, &Column)> {
        Layout::referrers(&self.layouts, type_id).filter_map(|(referrer, field)| {
            self.locate(referrer, field)
                .map(|(part, place)| (referrer, field, part, place.column()))
        })
    }

    fn new_key(&self, type_id: ResourceTypeId, change: &Change) -> Result<Option<Key>, Error> {
        let key = change
            .value(Layout::KEY)
            .map(|value| value::key(&self.entities[type_id].main.key, value));
        key.transpose()
            .map_err(|why| Error::invalid_value(Layout::KEY, why))
    }

    /// What a change puts in the columns of the main table, or of one related table.
    fn assignments(
        &self,
        type_id: ResourceTypeId,
        related: Option<usize>,
        change: &Change,
    ) -> Result<Assignments<'_>, Error> {
        let mut assignments = Vec::new();
        for (field, update) in &change.updates {
            let Some((_, place)) = self
                .locate(type_id, *field)
                .filter(|(_, place)| place.related == related)
            else {
                continue;
            };
            let value = match update {
                Update::Set(value) => value.clone(),
                Update::Links { add, .. } => add
                    .first()
                    .map(|link| key_scalar(place.column(), &link.key)),
                Update::Rows(_) => continue,
            };
            let is_secret = self.layouts[type_id].fields[*field].secret;
            assignments.push((
                place.column(),
                self.value(place.column(), (*field).into(), value.as_ref(), is_secret)?,
            ));
        }
        Ok(assignments)
    }

    fn value(
        &self,
        column: &Column,
        cell: Cell,
        value: Option<&Scalar>,
        is_secret: bool,
    ) -> Result<Sql, Error> {
        let text = match value {
            Some(value) => {
                value::fit(column, value).map_err(|why| Error::invalid_value(cell, why))?
            }
            None if column.nullable => return Ok(sql!("NULL")),
            // Legacy tables often forbid null and hold empty text, which also reads as no value.
            None if column.is_character() && column.has_default => String::new(),
            None => {
                return Err(Error::invalid_value(
                    cell,
                    "is required by the backend".into(),
                ));
            }
        };
        Ok(self.dialect.to_native(
            column,
            if is_secret {
                Sql::secret(text)
            } else {
                text.into()
            },
        ))
    }

    /// What every new row of a related table holds: the record's key, the table's constants, and the time.
    fn fixed(
        &self,
        type_id: ResourceTypeId,
        at: usize,
        key: &Key,
    ) -> Result<Assignments<'_>, Error> {
        let fields = self.layouts[type_id].fields.iter_enumerated();
        let constants = fields.filter_map(|(field, layout)| {
            Some((field, Update::Set(Some(layout.constant.clone()?))))
        });
        let mut fixed = self.assignments(
            type_id,
            Some(at),
            &Change {
                updates: constants.collect(),
            },
        )?;
        let part = &self.entities[type_id].related[at];
        fixed.insert(0, (&part.key, self.key_value(&part.key, key)));
        fixed.extend(
            part.created
                .iter()
                .filter_map(|column| self.moment(column, Timestamp::now())),
        );
        Ok(fixed)
    }

    fn stamp(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        now: Timestamp,
    ) -> Option<(&Column, Sql)> {
        let (_, place) = self
            .locate(type_id, field)
            .filter(|(_, place)| place.related.is_none())?;
        self.moment(place.column(), now)
    }

    fn moment<'a>(&self, column: &'a Column, now: Timestamp) -> Option<(&'a Column, Sql)> {
        let now = Scalar::Time(Timestamp::from_microsecond(now.as_microsecond()).ok()?);
        Some((
            column,
            self.dialect
                .to_native(column, value::fit(column, &now).ok()?.into()),
        ))
    }

    fn key_value(&self, column: &Column, key: &Key) -> Sql {
        self.dialect.to_native(column, (&key.0).into())
    }

    fn name(&self, column: &Column) -> Sql {
        self.dialect.identifier(&column.name)
    }

    pub fn own_row(&self, type_id: ResourceTypeId, key: &Key) -> Sql {
        let main = &self.entities[type_id].main;
        Sql::all([
            self.is_among(&main.key, self.name(&main.key), [key]),
            main.scope.clone(),
        ])
    }

    /// The rows whose `column` leads to the record.
    fn rows_of(&self, part: &Part, column: &Column, type_id: ResourceTypeId, key: &Key) -> Sql {
        Sql::all([self.leads_to(column, [(type_id, key)]), part.scope.clone()])
    }

    fn insert_rows(&self, part: &Part, rows: Vec<Assignments<'_>>) -> Sql {
        let Some(first) = rows.first().filter(|row| !row.is_empty()) else {
            return sql!(
                "INSERT INTO {} {}",
                &part.table.sql,
                Sql::trusted(self.dialect.default_values())
            );
        };
        let names = Sql::list(first.iter().map(|(column, _)| self.name(column)));
        let rows = rows
            .into_iter()
            .map(|row| sql!("({})", Sql::list(row.into_iter().map(|(_, value)| value))));
        sql!(
            "INSERT INTO {} ({}) VALUES {}",
            &part.table.sql,
            names,
            Sql::list(rows)
        )
    }

    fn set(&self, part: &Part, assignments: Assignments<'_>, rows: Sql) -> Sql {
        let assignments = assignments
            .into_iter()
            .map(|(column, value)| sql!("{} = {}", self.name(column), value));
        sql!(
            "UPDATE {} SET {} WHERE {}",
            &part.table.sql,
            Sql::list(assignments),
            rows
        )
    }

    fn remove(&self, part: &Part, rows: Sql) -> Sql {
        sql!("DELETE FROM {} WHERE {}", &part.table.sql, rows)
    }

    /// Takes related rows from their record. Where they are people, as in a department's staff, they stay.
    fn detach(&self, part: &Part, rows: Sql) -> Sql {
        if self.holds_records(part) {
            self.set(part, vec![(&part.key, sql!("NULL"))], rows)
        } else {
            self.remove(part, rows)
        }
    }
}

fn key_scalar(column: &Column, key: &Key) -> Scalar {
    value::read(column, Some(key.0.clone())).unwrap_or_else(|| key.0.as_str().into())
}

/// One record's rows in one related table.
struct Owner<'a> {
    model: &'a Model,
    part: &'a Part,
    type_id: ResourceTypeId,
    key: &'a Key,
    fixed: Assignments<'a>,
}

impl<'a> Owner<'a> {
    fn rows(&self) -> Sql {
        self.model
            .rows_of(self.part, &self.part.key, self.type_id, self.key)
    }

    fn links(
        &self,
        column: &'a Column,
        add: &[RecordRef],
        remove: &[RecordRef],
        replaces: bool,
    ) -> Vec<Step> {
        let (model, part) = (self.model, self.part);
        let among = |links: &[RecordRef]| {
            model.leads_to(column, links.iter().map(|link| (link.type_id, &link.key)))
        };
        let row = |link: &RecordRef| {
            [
                self.fixed.clone(),
                vec![(column, model.key_value(column, &link.key))],
            ]
            .concat()
        };
        if replaces && (column.nullable || !add.is_empty()) {
            let value = Sql::from(add.first().map(|link| model.key_value(column, &link.key)));
            let update = model.set(part, vec![(column, value)], self.rows());
            let insert = add
                .first()
                .map(|link| model.insert_rows(part, vec![row(link)]));
            return vec![insert.map_or(Step::Run(update.clone()), |insert| {
                Step::Upsert(update, insert)
            })];
        }
        let removals = remove
            .chunks(Query::BATCH)
            .map(|links| Step::Run(model.detach(part, Sql::all([self.rows(), among(links)]))));
        let additions = add
            .chunks(Query::BATCH)
            .map(|links| match model.holds_records(part) {
                true => Step::Run(model.set(
                    part,
                    self.fixed.clone(),
                    Sql::all([among(links), part.scope.clone()]),
                )),
                false => Step::Link(model.insert_rows(part, links.iter().map(row).collect())),
            });
        removals.chain(additions).collect()
    }

    fn row(&self, field: FieldId, columns: &'a [Column], edit: &RowEdit) -> Result<Step, Error> {
        let model = self.model;
        let assignments = |row: &Row, is_wanted: &dyn Fn(usize) -> bool| {
            let cells = columns
                .iter()
                .zip(row)
                .enumerate()
                .filter(|(at, _)| is_wanted(*at));
            let value = |at, column, value| {
                model.value(
                    column,
                    Cell {
                        field,
                        column: Some(at),
                    },
                    value,
                    false,
                )
            };
            cells
                .map(|(at, (column, cell))| Ok((column, value(at, column, Option::as_ref(cell))?)))
                .collect::<Result<Vec<_>, Error>>()
        };
        let insert = |row: &Row| {
            let values = assignments(row, &|at| row[at].is_some() || !columns[at].has_default)?;
            Ok::<_, Error>(
                model.insert_rows(self.part, vec![[self.fixed.clone(), values].concat()]),
            )
        };
        let reading_as = |row: &Row| {
            let cells = columns.iter().zip(row).map(|(column, cell)| {
                let text = model
                    .dialect
                    .exact(model.dialect.to_text(column, model.name(column)));
                sql!(
                    "coalesce({}, '') = {}",
                    text,
                    cell.as_ref()
                        .map(|cell| value::as_read(column, cell))
                        .unwrap_or_default()
                )
            });
            Sql::all(std::iter::once(self.rows()).chain(cells))
        };
        Ok(match edit {
            RowEdit::Add(row) => Step::Run(insert(row)?),
            RowEdit::Remove(row) => Step::Run(model.detach(self.part, reading_as(row))),
            // The row is gone if it had a twin that was removed.
            RowEdit::Alter { from, to } => {
                let changed = assignments(to, &|at| from[at] != to[at] || from == to)?;
                Step::Upsert(model.set(self.part, changed, reading_as(from)), insert(to)?)
            }
        })
    }
}

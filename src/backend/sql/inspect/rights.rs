//! Finds the reads and the generated writes that the database would refuse this account.

use std::collections::HashSet;

use super::writes::Write;
use super::{Audit, Place};
use crate::backend::sql::model::{BoundCounter, NewValue, ScopedTable, Storage};
use crate::drivers::sql::{Access, Column, Refusal, Select, Sql, Table, sql};
use crate::record::ResourceTypeId;

/// A write that the database would refuse, and its reason.
struct Refused<'a> {
    write: Write<'a>,
    reason: String,
}

impl<'a> Audit<'a> {
    pub(super) async fn check_rights(&mut self) {
        for type_id in (0..self.model.entities.len()).map(ResourceTypeId) {
            self.check_reads(type_id).await;
        }
        if self.reports_no_writes().await {
            return;
        }

        let mut refused = Vec::new();
        for write in self.distinct_writes() {
            if let Some(reason) = self.refusal(write.place, write.table, &write.access).await {
                refused.push(Refused { write, reason });
            }
        }
        self.report(&refused);

        for type_id in (0..self.model.entities.len()).map(ResourceTypeId) {
            self.check_generators(type_id).await;
        }
    }

    /// Tries each table's columns and condition, which a write needs to find its rows too.
    async fn check_reads(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        for table_id in model.table_ids(type_id) {
            let table = model.entities[type_id].table(table_id);
            let mut columns = vec![&table.key];
            for (field, location) in model.locations_in(type_id, table_id) {
                let is_read = location.is_readable && !model.field(type_id, field).write_only;
                match location.storage {
                    Storage::Columns if is_read => columns.extend(location.columns),
                    Storage::Prefix(index) => {
                        columns.extend(&model.entities[type_id].prefixes[index].columns)
                    }
                    Storage::Columns | Storage::Row => {}
                }
            }

            let query = model.select_texts(table, &columns, sql!("1 = 0"));
            let place = model.table_place(type_id, table_id);
            self.read(place, table, query).await;

            // Beside a `query`, generated writes find their rows in the table itself.
            let is_searched = table.update.is_generated() || table.delete.is_generated();
            let has_query = table.from != table.stored().sql;
            if has_query && is_searched && !table.is_read_only && table.target.is_some() {
                let query = Select {
                    columns: model.quoted(&table.key),
                    from: table.stored().sql.clone(),
                    condition: Sql::all([sql!("1 = 0"), table.write_scope.clone()]),
                    ..Select::default()
                };
                self.read(place, table, query).await;
            }
        }
    }

    /// Each write once. Of two reasons for one, that of a create or update is kept.
    fn distinct_writes(&self) -> Vec<Write<'a>> {
        let mut writes = Vec::new();
        for (type_id, usage) in self.usage.iter_enumerated() {
            writes.extend(self.model.changing_writes(type_id, usage));
        }
        for (type_id, usage) in self.usage.iter_enumerated() {
            writes.extend(self.model.following_writes(type_id, usage));
        }

        let mut seen = HashSet::new();
        writes.retain(|write| seen.insert(right(write.table.stored(), &[&write.access])));
        writes
    }

    /// Says once that nothing can be written, where each write would otherwise be reported.
    async fn reports_no_writes(&mut self) -> bool {
        let model = self.model;
        let is_written = |table: &ScopedTable| {
            let methods = [&table.insert, &table.update, &table.delete];
            !table.is_read_only && !methods.iter().all(|method| method.is_refused())
        };
        let written = model
            .entities
            .iter_enumerated()
            .find_map(|(type_id, entity)| {
                let mut table_ids = model.table_ids(type_id).into_iter();
                Some((type_id, table_ids.find(|id| is_written(entity.table(*id)))?))
            });
        let Some((type_id, table_id)) = written else {
            return false;
        };

        let place = model.table_place(type_id, table_id);
        let table = model.entities[type_id].table(table_id);
        let from = table
            .target
            .as_ref()
            .map_or(&table.from, |target| &target.sql);
        let result = self.connection.logs_statements().await;
        if self.answer(place, &table.stored().name, result) == Some(true) {
            let message = "the server has `binlog_format=STATEMENT`, under which InnoDB refuses \
                           every write of the gateway's; set it to `MIXED` or `ROW`";
            self.findings.push(place.error(message.to_owned()));
            return true;
        }

        let result = self.connection.is_read_only(from).await;
        let is_read_only = self.answer(place, &table.stored().name, result) == Some(true);
        if is_read_only {
            let message = "the database is read-only, so every write fails; connect to one that is \
                           not, or set `create`, `update`, `delete`, `add` and `remove` to `none`";
            self.findings.push(place.error(message.to_owned()));
        }
        is_read_only
    }

    async fn refusal(&mut self, place: Place, table: &ScopedTable, access: &Access<'_>) -> Refusal {
        let table = table.stored();
        let result = self.connection.try_access(table, access).await;
        self.answer(place, &table.name, result)?
    }

    /// Reports the updates of one table together, and its lock only if they do not explain it.
    fn report(&mut self, refused: &[Refused<'_>]) {
        let is_update = |it: &&Refused<'_>| matches!(it.write.access, Access::Update(_));
        for first in refused {
            let Write {
                place,
                table,
                access,
                switch,
            } = &first.write;
            let updates = refused.iter().filter(is_update);
            let updates: Vec<&Access<'_>> = updates
                .filter(|it| it.write.table.is_same_table(table))
                .map(|it| &it.write.access)
                .collect();

            let accesses = match (access, updates.first()) {
                (Access::Update(_), Some(earliest)) if std::ptr::eq(*earliest, access) => updates,
                (Access::Update(_) | Access::Lock, Some(_)) => continue,
                _ => vec![access],
            };
            self.findings.push(place.error(format!(
                "{} needs {}, which the database refuses: {}; allow it, give your own statements, or set {switch}",
                self.model.layouts[place.type_id].name,
                right(table.stored(), &accesses),
                first.reason
            )));
        }
    }

    /// Checks the sequences and counters of `new_row`.
    async fn check_generators(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        for table_id in model.table_ids(type_id) {
            if !model.adds_rows(type_id, table_id) {
                continue;
            }
            let place = model.table_place(type_id, table_id);
            for (column, value) in &model.entities[type_id].table(table_id).new_row {
                match value {
                    NewValue::Sequence(name) => self.check_sequence(place, name, column).await,
                    NewValue::Counter(counter) => self.check_counter(place, counter).await,
                    _ => {}
                }
            }
        }
    }

    async fn check_sequence(&mut self, place: Place, name: &str, column: &Column) {
        let Some(next) = self.model.dialect.next_value(name, column) else {
            return;
        };
        // As a literal, the name is looked up when the statement is prepared.
        let query = sql!("SELECT {}", Sql::trusted(next));
        let result = self.connection.try_statement(&query).await;
        if let Some(reason) = self.answer(place, name, result).flatten() {
            let message = format!("the sequence `{name}` cannot be advanced: {reason}");
            self.findings.push(place.error(message));
        }
    }

    async fn check_counter(&mut self, place: Place, counter: &BoundCounter) {
        let table = &counter.table;
        let query = Select {
            columns: sql!("'1'"),
            from: table.from.clone(),
            condition: table.scope.clone(),
            limit: Some(2),
            ..Select::default()
        };
        let rows = self.read(place, table, query).await.len();
        if rows > 1 {
            let name = &table.stored().name;
            let message =
                format!("the counter in `{name}` has several rows; select one with `row`");
            self.findings.push(place.error(message));
        }

        let mut accesses = vec![Access::Update(&table.key)];
        if rows == 0 {
            let mut columns = vec![&table.key];
            columns.extend(table.new_row.iter().map(|(column, _)| column));
            accesses.push(Access::Insert(columns));
        }
        for access in accesses {
            if let Some(reason) = self.refusal(place, table, &access).await {
                let right = right(table.stored(), &[&access]);
                let message =
                    format!("a counter needs {right}, which the database refuses: {reason}");
                self.findings.push(place.error(message));
            }
        }
    }
}

/// The right that accesses of one kind take, as `GRANT` names it.
fn right(table: &Table, accesses: &[&Access<'_>]) -> String {
    let columns = accesses.iter().flat_map(|access| access.columns());
    let names: Vec<&str> = columns.map(|column| column.name.as_str()).collect();
    let names = names.join(", ");
    let right = match accesses.first() {
        Some(Access::Insert(_)) => format!("INSERT ({names})"),
        Some(Access::Update(_)) => format!("UPDATE ({names})"),
        Some(Access::Delete) => "DELETE".to_owned(),
        Some(Access::Lock) | None => "row locks, and so UPDATE of any one column,".to_owned(),
    };
    format!("{right} on `{}`", table.name)
}

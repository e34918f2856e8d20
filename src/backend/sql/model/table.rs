//! One of a resource type's tables: how it is read, how it is written, and which rows count.

use indexmap::IndexMap;
use uuid::fmt::Hyphenated;

use super::catalog::{Catalog, main_query, name_rows, query_sql};
use crate::backend::sql::value;
use crate::config::Literal;
use crate::drivers::sql::{Column, Dialect, Sql, Table, sql};
use crate::record::source::SqlSource;
use crate::record::source::sql::{
    Counter, CounterHolds, Entry, Event, Generator, Method, RelatedTable, Template,
};
use crate::record::{Datatype, Layout, ListFormat, Scalar};
use crate::text::did_you_mean;

/// A table, view or query, limited to the rows that the gateway may see and change.
#[derive(Clone)]
pub struct ScopedTable {
    /// What is read.
    pub table: Table,
    /// `table` in a `FROM` clause: its name, or its query under that name.
    pub from: Sql,
    /// The same without the name, for another alias.
    pub source: Sql,
    /// What generated statements write to.
    pub target: Option<Table>,
    /// The condition for the rows of `table` that count. Empty if it is all of them.
    pub scope: Sql,
    /// The same for `target`.
    pub write_scope: Sql,
    /// The column that says which record a row is, or belongs to.
    pub key: Column,
    /// The column of the main table whose value `key` holds.
    pub references: Column,
    /// `key` lists several records.
    pub list: Option<ListFormat>,
    /// What a new row gets besides its fields.
    pub new_row: Vec<(Column, NewValue)>,
    pub insert: Method,
    pub update: Method,
    pub delete: Method,
    pub after: Vec<Entry>,
    /// Its rows are records in their own right, so a change to another record must not delete them.
    pub holds_records: bool,
    /// The main row refers to this table's row, which is therefore added first and deleted last.
    pub is_parent: bool,
    /// It is not written, not even when its record is deleted.
    pub is_read_only: bool,
    /// It is one name's rows in a key and value table, which is also there as a whole.
    pub is_pair: bool,
}

/// Where a column of a new row gets its value.
#[derive(Clone)]
pub enum NewValue {
    Constant(Scalar),
    Uuid,
    Now,
    Max,
    Sequence(String),
    Counter(Box<BoundCounter>),
    Copy { type_name: String, column: String },
    Sql(Template),
}

#[derive(Clone)]
pub struct BoundCounter {
    /// Limited to the counter's row. Its `key` is the counter's column.
    pub table: ScopedTable,
    pub holds: CounterHolds,
}

/// Binds the tables of one resource type.
pub struct TableBinder<'a> {
    pub dialect: &'a dyn Dialect,
    pub catalog: &'a Catalog,
    pub layout: &'a Layout,
    pub source: &'a SqlSource,
}

impl TableBinder<'_> {
    pub fn main(&self) -> Result<ScopedTable, String> {
        let source = self.source;
        let query = main_query(self.dialect, self.layout, source);
        let key = &self.layout.fields[Layout::KEY].name;
        let mut main = self.table(
            source.table.as_deref(),
            query.as_deref(),
            &self.layout.name,
            key,
        )?;
        main.add_condition(source.scope.as_deref());
        if query.is_some() {
            // `where` is about the query's columns, and a write has just read its row there.
            main.write_scope = Sql::default();
        }
        self.add_matches(&mut main, &source.fixed)?;
        self.add_generators(&mut main, &source.new_row)?;

        main.insert = source.method(Event::Create);
        main.update = source.method(Event::Update);
        main.delete = source.method(Event::Delete);
        main.after = self.for_this_database(source.after());
        main.holds_records = !source.distinct;

        if source.distinct {
            self.read_distinct_keys(&mut main);
        }
        Ok(main)
    }

    pub fn related(
        &self,
        name: &str,
        related: &RelatedTable,
        main: &ScopedTable,
    ) -> Result<ScopedTable, String> {
        let mut table = self.table(
            related.table.as_deref(),
            related.query.as_deref(),
            name,
            &related.key,
        )?;
        table.add_condition(related.scope.as_deref());
        self.add_matches(&mut table, &related.fixed)?;
        self.add_generators(&mut table, &related.new_row)?;
        if let Some(created) = &related.created {
            table.new_row.push((table.column(created)?, NewValue::Now));
        }

        table.references = match &related.references {
            Some(column) => main.readable_column(column)?,
            None => main.key.clone(),
        };
        table.list.clone_from(&related.list);
        table.insert = related.method(Event::Add);
        table.delete = related.method(Event::Remove);
        table.update = match (&table.insert, &table.delete) {
            (Method::Refused, Method::Refused) => Method::Refused,
            (Method::Refused, _) if table.target.is_some() => Method::Generated,
            (add, _) => add.clone(),
        };
        table.after = self.for_this_database(related.after());
        Ok(table)
    }

    /// `alias` names a query that has no table.
    fn table(
        &self,
        name: Option<&str>,
        query: Option<&str>,
        alias: &str,
        key: &str,
    ) -> Result<ScopedTable, String> {
        let target = name.map(|name| self.catalog.table(name)).transpose()?;
        let target = target.map(|table| self.with_text_columns(table));
        let (table, source, from) = match (query, &target) {
            (Some(query), _) => {
                let mut table = self.with_text_columns(self.catalog.query(query)?);
                // Under the table's name, a `where` that qualifies its columns works for both.
                table.name = match &target {
                    Some(target) => target.unqualified_name().to_owned(),
                    None => format!("{alias}_query"),
                };
                table.sql = self.dialect.identifier(&table.name);
                let source = sql!("({}\n)", query_sql(query));
                let from = sql!("{} {}", &source, &table.sql);
                (table, source, from)
            }
            (None, Some(target)) => (target.clone(), target.sql.clone(), target.sql.clone()),
            (None, None) => return Err(format!("`{alias}` has no table")),
        };

        let mut scoped = ScopedTable::new(table, target, source, from);
        scoped.key = scoped.readable_column(key)?;
        scoped.references = scoped.key.clone();
        Ok(scoped)
    }

    fn for_this_database(&self, entries: &[Entry]) -> Vec<Entry> {
        let applies = |entry: &&Entry| entry.is_for(self.dialect.kind());
        entries.iter().filter(applies).cloned().collect()
    }

    fn with_text_columns(&self, table: &Table) -> Table {
        let mut table = table.clone();
        for column in &mut table.columns {
            if self.source.binary_text && column.datatype == Datatype::Bytes {
                self.dialect.treat_as_text(column);
            }
        }
        table
    }

    fn add_matches(
        &self,
        table: &mut ScopedTable,
        fixed: &IndexMap<String, Literal>,
    ) -> Result<(), String> {
        for (name, literal) in fixed {
            table.fix(self.dialect, name, literal.into())?;
        }
        Ok(())
    }

    fn add_generators(
        &self,
        table: &mut ScopedTable,
        generators: &IndexMap<String, Generator>,
    ) -> Result<(), String> {
        for (name, generator) in generators {
            let value = match generator.clone() {
                Generator::Uuid => NewValue::Uuid,
                Generator::Now => NewValue::Now,
                Generator::Max => NewValue::Max,
                Generator::Sequence(name) => NewValue::Sequence(name),
                Generator::Counter(counter) => NewValue::Counter(Box::new(self.counter(&counter)?)),
                Generator::Constant(literal) => NewValue::Constant((&literal).into()),
                Generator::Copy { type_name, column } => NewValue::Copy { type_name, column },
                Generator::Sql(template) => NewValue::Sql(template),
            };
            table.new_row.push((table.column(name)?, value));
        }
        Ok(())
    }

    fn counter(&self, counter: &Counter) -> Result<BoundCounter, String> {
        let mut table = self.table(Some(&counter.table), None, "", &counter.column)?;
        self.add_matches(&mut table, &counter.row)?;
        let holds = counter.holds;
        Ok(BoundCounter { table, holds })
    }

    /// Reads the table as its distinct keys, together with the mapping's `names`.
    fn read_distinct_keys(&self, main: &mut ScopedTable) {
        let key = self.dialect.identifier(&main.key.name);
        let has_key = self
            .dialect
            .is_not_empty(self.dialect.to_text(&main.key, key.clone()));
        let rows = Sql::all([std::mem::take(&mut main.scope), has_key]);
        let mut selects = vec![sql!(
            "SELECT DISTINCT {} FROM {} WHERE {}",
            &key,
            &main.from,
            rows
        )];
        selects.extend(name_rows(&self.source.names, &key));

        main.table.sql = self
            .dialect
            .identifier(&format!("{}_query", self.layout.name));
        main.table.columns = vec![main.key.clone()];
        main.table.is_view = true;
        main.source = sql!("({})", Sql::join(selects, " UNION "));
        main.from = sql!("{} {}", &main.source, main.name());
    }
}

impl ScopedTable {
    fn new(table: Table, target: Option<Table>, source: Sql, from: Sql) -> Self {
        Self {
            table,
            from,
            source,
            target,
            scope: Sql::default(),
            write_scope: Sql::default(),
            key: Column::default(),
            references: Column::default(),
            list: None,
            new_row: Vec::new(),
            insert: Method::Generated,
            update: Method::Generated,
            delete: Method::Generated,
            after: Vec::new(),
            holds_records: false,
            is_parent: false,
            is_read_only: false,
            is_pair: false,
        }
    }

    /// The quoted name that qualifies its columns in a query.
    pub fn name(&self) -> &Sql {
        &self.table.sql
    }

    /// The table that holds the rows, as far as the mapping says.
    pub fn stored(&self) -> &Table {
        self.target.as_ref().unwrap_or(&self.table)
    }

    /// Whether both are written to the same table.
    pub fn is_same_table(&self, other: &Self) -> bool {
        self.target.is_some() && other.target.is_some() && self.stored().sql == other.stored().sql
    }

    /// Finds a column that is read or written. The table knows more of it than a query does.
    pub fn column(&self, name: &str) -> Result<Column, String> {
        let column = match (self.table.column(name), self.stored().column(name)) {
            (Some(read), Some(stored)) if read.datatype != stored.datatype => Some(read),
            (read, stored) => stored.or(read),
        };
        column.cloned().ok_or_else(|| self.missing_column(name))
    }

    pub fn readable_column(&self, name: &str) -> Result<Column, String> {
        match self.table.column(name) {
            Some(_) => self.column(name),
            None => Err(self.missing_column(name)),
        }
    }

    fn missing_column(&self, name: &str) -> String {
        let hint = did_you_mean(name, self.table.columns.iter().map(|column| &column.name));
        match &self.target {
            Some(target) if target.sql == self.from => {
                format!("the table `{}` has no column `{name}`{hint}", target.name)
            }
            _ => format!(
                "the query `{}` has no column `{name}`{hint}",
                self.table.name
            ),
        }
    }

    /// Whether generated statements can write the column.
    pub fn stores(&self, column: &Column) -> bool {
        self.target
            .as_ref()
            .is_some_and(|it| it.column(&column.name).is_some())
    }

    /// Limits the table to the rows that have this value, and gives it to new rows.
    pub fn fix(&mut self, dialect: &dyn Dialect, name: &str, value: Scalar) -> Result<(), String> {
        let column = self.column(name)?;
        let text = value::encode(&column, &value)
            .map_err(|reason| format!("the value for `{}.{name}` {reason}", self.table.name))?;
        let quoted = dialect.identifier(&column.name);
        self.add_scope(if column.is_opaque {
            sql!("{} = {}", dialect.to_text(&column, quoted), text)
        } else {
            sql!("{} = {}", quoted, dialect.to_native(&column, text.into()))
        });
        self.new_row.push((column, NewValue::Constant(value)));
        Ok(())
    }

    /// Applies the operator's `where`.
    fn add_condition(&mut self, text: Option<&str>) {
        if let Some(text) = text {
            // The line break ends any trailing `--` comment.
            self.add_scope(sql!("({}\n)", Sql::trusted(text)));
        }
    }

    pub fn add_scope(&mut self, condition: Sql) {
        self.scope = Sql::all([self.scope.clone(), condition.clone()]);
        self.write_scope = Sql::all([self.write_scope.clone(), condition]);
    }

    pub fn new_value(&self, column: &Column) -> Option<&NewValue> {
        let mut entries = self.new_row.iter();
        let (_, value) = entries.find(|(it, _)| it.name == column.name)?;
        Some(value)
    }

    /// Whether the gateway can generate a key for it, if nothing else does.
    pub fn key_can_hold_uuid(&self) -> bool {
        self.key.is_uuid() || (self.key.is_character() && self.key.has_room_for(Hyphenated::LENGTH))
    }

    /// Whether `SELECT ... FOR UPDATE` works on it, for an account that has only the rights which
    /// the mapping calls for.
    pub fn has_lockable_rows(&self) -> bool {
        !self.table.is_view && self.update.is_generated()
    }

    /// All the statements that the operator gave for it.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        let methods = [&self.insert, &self.update, &self.delete];
        methods
            .into_iter()
            .flat_map(Method::entries)
            .chain(&self.after)
    }
}

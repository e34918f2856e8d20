//! The tables of one resource type, and where in them each field is stored.

use super::catalog::Catalog;
use super::table::{ScopedTable, TableBinder};
use crate::drivers::sql::{Column, Dialect};
use crate::record::source::SqlSource;
use crate::record::source::sql::field_named;
use crate::record::{ByField, FieldId, Layout, Shape};

pub struct Entity {
    /// The table that has one row for each record.
    pub main: ScopedTable,
    /// The mapping's related tables that exist, and then one for each field of a key and value table.
    pub related: Vec<ScopedTable>,
    pub prefixes: Vec<Prefix>,
    /// A record exists while any row of the main table has its key.
    pub is_distinct: bool,
    /// The keys of the records that exist without a row.
    pub names: Vec<String>,
    /// For each of the mapping's related tables, its index in `related`.
    related_indexes: Vec<Option<usize>>,
    /// `None` for a field of backlinks, which has no column of its own.
    fields: ByField<Option<BoundField>>,
}

/// A text before the values of some columns of the main table.
pub struct Prefix {
    pub text: String,
    pub columns: Vec<Column>,
    /// The field that says whether they have it.
    pub field: Option<FieldId>,
}

/// One of an entity's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TableId {
    Main,
    /// An index into `Entity::related`.
    Related(usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Columns,
    /// The field is true while the related table has a row.
    Row,
    /// The field is true while columns have a prefix: an index into `Entity::prefixes`.
    Prefix(usize),
}

pub struct BoundField {
    table_id: TableId,
    storage: Storage,
    columns: Vec<Column>,
    is_readable: bool,
}

/// Where a field is stored: a [`BoundField`] with its table looked up.
#[derive(Clone, Copy)]
pub struct Location<'a> {
    pub table_id: TableId,
    pub table: &'a ScopedTable,
    pub storage: Storage,
    /// One, except in a field of rows. A field that is no column has one of text, as its type.
    pub columns: &'a [Column],
    /// False for a column that only the written table has, or that only statements name.
    pub is_readable: bool,
}

impl Entity {
    pub(super) fn bind(
        dialect: &dyn Dialect,
        layout: &Layout,
        source: &SqlSource,
        catalog: &Catalog,
    ) -> Result<Self, String> {
        let mut entity = Self::bind_tables(dialect, layout, source, catalog)?;
        for field in layout.fields.keys() {
            let bound = entity.bind_field(dialect, layout, source, field)?;
            entity.fields.push(bound);
        }
        Ok(entity)
    }

    /// The first half of `bind`: an entity that has its tables, but no fields.
    pub fn bind_tables(
        dialect: &dyn Dialect,
        layout: &Layout,
        source: &SqlSource,
        catalog: &Catalog,
    ) -> Result<Self, String> {
        let binder = TableBinder {
            dialect,
            catalog,
            layout,
            source,
        };
        let main = binder.main()?;

        let mut related = Vec::new();
        let mut related_indexes = Vec::new();
        for (name, table) in &source.related {
            let is_missing = table
                .table
                .as_deref()
                .is_some_and(|it| !catalog.has_table(it));
            if table.optional && is_missing {
                related_indexes.push(None);
                continue;
            }
            related_indexes.push(Some(related.len()));
            related.push(binder.related(name, table, &main)?);
        }

        let mut prefixes = Vec::new();
        for (name, prefix) in &source.prefixes {
            let columns = prefix
                .columns
                .iter()
                .map(|name| prefixed_column(&main, name));
            prefixes.push(Prefix {
                text: prefix.prefix.clone(),
                columns: columns.collect::<Result<_, _>>()?,
                field: field_named(&layout.fields, name),
            });
        }

        Ok(Self {
            main,
            related,
            prefixes,
            is_distinct: source.distinct,
            names: source.names.clone(),
            related_indexes,
            fields: ByField::new(),
        })
    }

    /// Finds a field's columns. Backlinks have none.
    pub fn bind_field(
        &mut self,
        dialect: &dyn Dialect,
        layout: &Layout,
        source: &SqlSource,
        field: FieldId,
    ) -> Result<Option<BoundField>, String> {
        let field_layout = &layout.fields[field];
        if matches!(field_layout.shape, Shape::Backlinks { .. }) {
            return Ok(None);
        }
        if let Some(index) = self.prefixes.iter().position(|it| it.field == Some(field)) {
            return Ok(Some(BoundField::flag(
                TableId::Main,
                Storage::Prefix(index),
            )));
        }

        let (related, mut column_name) = source.split(&field_layout.name);
        let index = related.and_then(|related| self.related_indexes[related]);
        let mut table_id = index.map_or(TableId::Main, TableId::Related);
        if column_name.is_empty() && field_layout.shape == Shape::Value {
            return Ok(Some(BoundField::flag(table_id, Storage::Row)));
        }

        if let Some(pairs) = related.and_then(|related| source.related[related].pairs.as_ref()) {
            let mut pair = self.table(table_id).clone();
            pair.fix(dialect, &pairs.name, column_name.into())?;
            pair.is_pair = true;
            table_id = TableId::Related(self.related.len());
            self.related.push(pair);
            column_name = &pairs.value;
        }

        let names = match &field_layout.shape {
            Shape::Rows(columns) if column_name.is_empty() => {
                columns.iter().map(|column| column.name.as_str()).collect()
            }
            _ => vec![column_name],
        };
        let table = self.table(table_id);
        let mut columns = Vec::new();
        for name in &names {
            columns.push(match table.column(name) {
                Err(_) if self.is_parameter(layout, field, table_id, name) => text_column(name),
                found => found?,
            });
        }

        let is_readable = names.iter().all(|name| table.table.column(name).is_some());
        if !is_readable && field_layout.shape != Shape::Value {
            // A list or a link that cannot be read could not be removed either.
            for name in names {
                table.readable_column(name)?;
            }
        }
        Ok(Some(BoundField {
            table_id,
            storage: Storage::Columns,
            columns,
            is_readable,
        }))
    }

    /// Whether a given statement takes the field, which then needs no column.
    fn is_parameter(
        &self,
        layout: &Layout,
        field: FieldId,
        table_id: TableId,
        column: &str,
    ) -> bool {
        let mut row_parameters = self
            .table(table_id)
            .entries()
            .flat_map(|it| it.parameters());
        self.main
            .entries()
            .any(|it| it.binds(&layout.fields, field))
            || row_parameters.any(|it| it.name.eq_ignore_ascii_case(column))
    }

    pub fn locate(&self, field: FieldId) -> Option<Location<'_>> {
        let bound = self.fields[field].as_ref()?;
        Some(Location {
            table_id: bound.table_id,
            table: self.table(bound.table_id),
            storage: bound.storage,
            columns: &bound.columns,
            is_readable: bound.is_readable,
        })
    }

    pub fn table(&self, id: TableId) -> &ScopedTable {
        match id {
            TableId::Main => &self.main,
            TableId::Related(index) => &self.related[index],
        }
    }

    /// The table's index in the mapping's `related`. `None` for the main table, and for one name's
    /// rows in a key and value table.
    pub fn source_index(&self, id: TableId) -> Option<usize> {
        let mut indexes = self.related_indexes.iter();
        indexes.position(|index| index.map(TableId::Related) == Some(id))
    }

    pub fn related_ids(&self) -> impl Iterator<Item = TableId> + use<> {
        (0..self.related.len()).map(TableId::Related)
    }

    /// The prefix that a column of the main table may have.
    pub fn prefix_of(&self, column: &Column) -> Option<&Prefix> {
        let mut prefixes = self.prefixes.iter();
        prefixes.find(|prefix| prefix.columns.iter().any(|it| it.name == column.name))
    }
}

impl BoundField {
    /// A field that reads as `true` or `false`.
    fn flag(table_id: TableId, storage: Storage) -> Self {
        Self {
            table_id,
            storage,
            columns: vec![text_column("")],
            is_readable: true,
        }
    }
}

impl<'a> Location<'a> {
    /// The field's only column, or the first of a field of rows.
    pub fn column(&self) -> &'a Column {
        &self.columns[0]
    }

    pub fn is_in_main_table(&self) -> bool {
        self.table_id == TableId::Main
    }
}

fn text_column(name: &str) -> Column {
    Column {
        name: name.to_owned(),
        is_nullable: true,
        ..Column::default()
    }
}

fn prefixed_column(main: &ScopedTable, name: &str) -> Result<Column, String> {
    let column = main.readable_column(name)?;
    let holds_text = column.is_character() || column.is_binary_text;
    if !holds_text || column.name == main.key.name {
        return Err(format!(
            "`{name}` cannot have a prefix: it must hold text, and not be the key"
        ));
    }
    Ok(column)
}

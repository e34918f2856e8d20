//! The mapping's layouts, bound to the tables and columns that the database really has.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use uuid::fmt::Hyphenated;

use crate::drivers::sql::{Column, Dialect, Sql, Table, sql};
use crate::record::source::{Source, SqlSource};
use crate::record::{
    ByField, ByType, Capabilities, Datatype, FieldId, FieldLayout, Layout, ResourceTypeId, Shape,
};
use crate::text::did_you_mean;

/// The tables that exist, by the names that the mapping gives them.
pub type Tables<'a> = HashMap<&'a str, Table>;

/// Everything that is needed to build statements. It holds no connection.
pub struct Model {
    pub dialect: Arc<dyn Dialect>,
    pub layouts: Arc<ByType<Layout>>,
    pub entities: ByType<Entity>,
    pub capabilities: Arc<Capabilities>,
    /// The expression that reads each field in full, built once. `None` if it is never read.
    pub field_expressions: ByType<ByField<Option<Sql>>>,
}

/// The tables and columns of one resource type.
pub struct Entity {
    /// The table that has one row for each record.
    pub main: ScopedTable,
    pub related: Vec<ScopedTable>,
    /// `None` for a field of backlinks, which has no column of its own.
    columns: ByField<Option<ColumnRef>>,
}

/// A table, limited to the rows that the gateway may see and change.
pub struct ScopedTable {
    pub table: Table,
    /// The condition for those rows. Empty if it is all of them.
    pub scope: Sql,
    /// The column that holds the record's key.
    pub key: Column,
    /// In a related table, the column that gets the time at which a row is added.
    pub created: Option<Column>,
}

/// One of an entity's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TableId {
    Main,
    /// An index into `Entity::related`.
    Related(usize),
}

/// The columns of a field: one, except in a field of rows.
pub struct ColumnRef {
    table_id: TableId,
    columns: Vec<Column>,
}

/// Where a field is stored: a [`ColumnRef`] with its table looked up.
#[derive(Clone, Copy)]
pub struct Location<'a> {
    pub table_id: TableId,
    pub table: &'a ScopedTable,
    pub columns: &'a [Column],
}

pub fn sql_source(layout: &Layout) -> Option<&SqlSource> {
    match &layout.source {
        Source::Sql(source) => Some(source),
        _ => None,
    }
}

/// The names of all main and related tables.
pub fn table_names(layouts: &ByType<Layout>) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    for source in layouts.iter().filter_map(sql_source) {
        names.insert(source.table.as_str());
        names.extend(
            source
                .related
                .values()
                .map(|related| related.table.as_str()),
        );
    }
    names
}

impl Model {
    /// The error tells the operator what does not fit.
    pub fn bind(
        dialect: &Arc<dyn Dialect>,
        layouts: &Arc<ByType<Layout>>,
        tables: &Tables<'_>,
    ) -> Result<Self, String> {
        let mut entities = ByType::new();
        for layout in layouts.iter() {
            if let Some(source) = sql_source(layout) {
                entities.push(Entity::bind(layout, source, tables)?);
            }
        }
        inherit_main_scopes(&mut entities);

        let mut model = Self {
            dialect: Arc::clone(dialect),
            layouts: Arc::clone(layouts),
            entities,
            capabilities: Arc::default(),
            field_expressions: ByType::new(),
        };
        model.refuse_ambiguous_links()?;
        model.capabilities = Arc::new(model.compute_capabilities());
        model.field_expressions = model.compute_field_expressions();
        Ok(model)
    }

    fn refuse_ambiguous_links(&self) -> Result<(), String> {
        for field in self.layouts.iter().flat_map(|layout| &layout.fields) {
            let keys = field
                .linked_types()
                .iter()
                .map(|type_id| &self.main_table(*type_id).key);
            if keys.filter(|key| key.datatype == Datatype::Integer).count() > 1 {
                return Err(format!(
                    "`{}` refers to several types whose keys are all numbers, so a key could mean either; \
                     give each type a rule and a related table of its own",
                    field.name
                ));
            }
        }
        Ok(())
    }

    pub fn main_table(&self, type_id: ResourceTypeId) -> &ScopedTable {
        &self.entities[type_id].main
    }

    pub fn field(&self, type_id: ResourceTypeId, field: FieldId) -> &FieldLayout {
        &self.layouts[type_id].fields[field]
    }

    /// Where a field is stored. `None` for backlinks.
    pub fn locate(&self, type_id: ResourceTypeId, field: FieldId) -> Option<Location<'_>> {
        let entity = &self.entities[type_id];
        let column_ref = entity.columns[field].as_ref()?;
        Some(Location {
            table_id: column_ref.table_id,
            table: entity.table(column_ref.table_id),
            columns: &column_ref.columns,
        })
    }

    /// Every field of the type that is stored somewhere, with its location.
    pub fn locations(
        &self,
        type_id: ResourceTypeId,
    ) -> impl Iterator<Item = (FieldId, Location<'_>)> {
        let fields = self.layouts[type_id].fields.keys();
        fields.filter_map(move |field| Some((field, self.locate(type_id, field)?)))
    }

    /// A field's column, if it is in the main table.
    pub fn main_column(&self, type_id: ResourceTypeId, field: FieldId) -> Option<&Column> {
        let location = self.locate(type_id, field)?;
        location.is_in_main_table().then_some(location.column())
    }

    /// Whether the table is also some type's main table. Its rows are then records in their own
    /// right, and a change to another record must not delete them.
    pub fn holds_records(&self, table: &ScopedTable) -> bool {
        self.entities
            .iter()
            .any(|entity| entity.main.name() == table.name())
    }

    /// The column's quoted name.
    pub fn quoted(&self, column: &Column) -> Sql {
        self.dialect.identifier(&column.name)
    }

    /// `table.column`.
    pub fn qualified(&self, table: &ScopedTable, column: &Column) -> Sql {
        sql!("{}.{}", table.name(), self.quoted(column))
    }
}

/// Where a related table is also a main table, limits it to the rows that are in scope as records.
fn inherit_main_scopes(entities: &mut ByType<Entity>) {
    let mains: Vec<(Sql, Sql)> = entities
        .iter()
        .map(|entity| (entity.main.name().clone(), entity.main.scope.clone()))
        .collect();

    for related in entities.iter_mut().flat_map(|entity| &mut entity.related) {
        let scopes: Vec<&Sql> = mains
            .iter()
            .filter(|(name, _)| name == related.name())
            .map(|(_, scope)| scope)
            .collect();
        let is_unlimited = scopes.is_empty() || scopes.iter().any(|scope| scope.is_empty());
        if is_unlimited {
            continue;
        }
        let in_any_scope = sql!("({})", Sql::join(scopes, " OR "));
        related.scope = Sql::all([related.scope.clone(), in_any_scope]);
    }
}

impl Entity {
    fn bind(layout: &Layout, source: &SqlSource, tables: &Tables<'_>) -> Result<Self, String> {
        let mut entity = Self::bind_tables(layout, source, tables)?;
        for field in &layout.fields {
            let column_ref = entity.bind_field(source, field)?;
            entity.columns.push(column_ref);
        }
        Ok(entity)
    }

    /// The first half of `bind`: an entity that has its tables, but no fields.
    pub fn bind_tables(
        layout: &Layout,
        source: &SqlSource,
        tables: &Tables<'_>,
    ) -> Result<Self, String> {
        let key = &layout.fields[Layout::KEY].name;
        let main = ScopedTable::bind(tables, &source.table, source.scope.as_deref(), key, None)?;
        let related = source.related.values().map(|related| {
            let scope = related.scope.as_deref();
            let created = related.created.as_deref();
            ScopedTable::bind(tables, &related.table, scope, &related.key, created)
        });
        Ok(Self {
            main,
            related: related.collect::<Result<_, _>>()?,
            columns: ByField::new(),
        })
    }

    /// Finds a field's columns. Backlinks have none.
    pub fn bind_field(
        &self,
        source: &SqlSource,
        field: &FieldLayout,
    ) -> Result<Option<ColumnRef>, String> {
        let (related, column_name) = source.split(&field.name);
        let index = related.and_then(|related| {
            source
                .related
                .values()
                .position(|known| std::ptr::eq(known, related))
        });
        let table_id = index.map_or(TableId::Main, TableId::Related);
        let table = &self.table(table_id).table;

        let columns = match &field.shape {
            Shape::Backlinks { .. } => return Ok(None),
            Shape::Rows(columns) if column_name.is_empty() => columns
                .iter()
                .map(|column| find_column(table, &column.name))
                .collect::<Result<_, _>>()?,
            _ => vec![find_column(table, column_name)?],
        };
        Ok(Some(ColumnRef { table_id, columns }))
    }

    pub fn table(&self, id: TableId) -> &ScopedTable {
        match id {
            TableId::Main => &self.main,
            TableId::Related(index) => &self.related[index],
        }
    }

    pub fn related_ids(&self) -> impl Iterator<Item = TableId> {
        (0..self.related.len()).map(TableId::Related)
    }
}

impl ScopedTable {
    fn bind(
        tables: &Tables<'_>,
        name: &str,
        scope: Option<&str>,
        key: &str,
        created: Option<&str>,
    ) -> Result<Self, String> {
        let table = tables
            .get(name)
            .ok_or_else(|| format!("there is no table `{name}` that this account can see"))?;
        let created = created.map(|name| find_column(table, name)).transpose()?;
        // The line break ends any trailing `--` comment in the operator's condition.
        let scope = scope.map(|scope| sql!("({}\n)", Sql::trusted(scope)));
        Ok(Self {
            key: find_column(table, key)?,
            table: table.clone(),
            scope: scope.unwrap_or_default(),
            created,
        })
    }

    /// The table's quoted name.
    pub fn name(&self) -> &Sql {
        &self.table.sql
    }

    /// Whether the gateway can generate a key for it, if nothing else does.
    pub fn key_can_hold_uuid(&self) -> bool {
        self.key.is_uuid() || (self.key.is_character() && self.key.has_room_for(Hyphenated::LENGTH))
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

fn find_column(table: &Table, name: &str) -> Result<Column, String> {
    table.column(name).cloned().ok_or_else(|| {
        let hint = did_you_mean(name, table.columns.iter().map(|column| &column.name));
        format!("the table `{}` has no column `{name}`{hint}", table.name)
    })
}

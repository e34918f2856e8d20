//! The mapping's layouts, bound to the tables and columns that the database really has.

mod catalog;
mod entity;
mod reference;
mod roles;
mod table;
mod validate;

use std::sync::Arc;

pub use catalog::Catalog;
pub use entity::{Entity, Location, Prefix, Storage, TableId};
pub use reference::{Holder, Reference};
pub use table::{BoundCounter, NewValue, ScopedTable};

use crate::drivers::sql::{Column, Dialect, Sql, sql};
use crate::record::source::{Source, SqlSource};
use crate::record::{ByField, ByType, Capabilities, FieldId, FieldLayout, Layout, ResourceTypeId};

/// Everything that is needed to build statements. It holds no connection.
pub struct Model {
    pub dialect: Arc<dyn Dialect>,
    pub layouts: Arc<ByType<Layout>>,
    pub entities: ByType<Entity>,
    pub capabilities: Arc<Capabilities>,
    /// The expression that reads each field in full, built once. `None` if there is none.
    pub field_expressions: ByType<ByField<Option<Sql>>>,
}

pub fn sql_source(layout: &Layout) -> Option<&SqlSource> {
    match &layout.source {
        Source::Sql(source) => Some(source),
        _ => None,
    }
}

impl Model {
    /// The error tells the operator what does not fit.
    pub fn bind(
        dialect: &Arc<dyn Dialect>,
        layouts: &Arc<ByType<Layout>>,
        catalog: &Catalog,
    ) -> Result<Self, String> {
        let mut entities = ByType::new();
        for layout in layouts.iter() {
            if let Some(source) = sql_source(layout) {
                entities.push(Entity::bind(dialect.as_ref(), layout, source, catalog)?);
            }
        }

        let mut model = Self {
            dialect: Arc::clone(dialect),
            layouts: Arc::clone(layouts),
            entities,
            capabilities: Arc::default(),
            field_expressions: ByType::new(),
        };
        model.validate()?;
        model.assign_roles();
        model.capabilities = Arc::new(model.compute_capabilities());
        model.field_expressions = model.compute_field_expressions();
        Ok(model)
    }

    pub fn main_table(&self, type_id: ResourceTypeId) -> &ScopedTable {
        &self.entities[type_id].main
    }

    pub fn field(&self, type_id: ResourceTypeId, field: FieldId) -> &FieldLayout {
        &self.layouts[type_id].fields[field]
    }

    /// Where a field is stored. `None` for backlinks.
    pub fn locate(&self, type_id: ResourceTypeId, field: FieldId) -> Option<Location<'_>> {
        self.entities[type_id].locate(field)
    }

    /// Every field of the type that is stored somewhere, with its location.
    pub fn locations(
        &self,
        type_id: ResourceTypeId,
    ) -> impl Iterator<Item = (FieldId, Location<'_>)> {
        let fields = self.layouts[type_id].fields.keys();
        fields.filter_map(move |field| Some((field, self.locate(type_id, field)?)))
    }

    /// The fields that one table holds, each with its location.
    pub fn locations_in(
        &self,
        type_id: ResourceTypeId,
        table_id: TableId,
    ) -> impl Iterator<Item = (FieldId, Location<'_>)> {
        self.locations(type_id)
            .filter(move |(_, location)| location.table_id == table_id)
    }

    /// A field's column, if it is in the main table.
    pub fn main_column(&self, type_id: ResourceTypeId, field: FieldId) -> Option<&Column> {
        let location = self.locate(type_id, field)?;
        let is_column = location.is_in_main_table() && location.storage == Storage::Columns;
        is_column.then_some(location.column())
    }

    /// The field that is this column of the main table.
    pub fn field_of(&self, type_id: ResourceTypeId, column: &Column) -> Option<FieldId> {
        let mut fields = self.layouts[type_id].fields.keys();
        fields.find(|field| {
            self.main_column(type_id, *field)
                .is_some_and(|it| it.name == column.name)
        })
    }

    /// The `FROM` that has the most rows with this column of the main table: the written table, if
    /// a query is read. Under `distinct`, a row that is left out is no record's.
    pub fn all_rows(&self, type_id: ResourceTypeId, column: &Column) -> &Sql {
        let Entity {
            main, is_distinct, ..
        } = &self.entities[type_id];
        if main.stores(column) && main.stores(&main.key) && !is_distinct {
            return &main.stored().sql;
        }
        &main.from
    }

    pub fn type_named(&self, name: &str) -> Option<ResourceTypeId> {
        self.layouts.position(|layout| layout.name == name)
    }

    /// The column's quoted name.
    pub fn quoted(&self, column: &Column) -> Sql {
        self.dialect.identifier(&column.name)
    }

    /// `table.column`, in a query that reads from `table.from`.
    pub fn qualified(&self, table: &ScopedTable, column: &Column) -> Sql {
        sql!("{}.{}", table.name(), self.quoted(column))
    }
}

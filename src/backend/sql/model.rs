//! The layouts, bound to the tables and columns that the database really has.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use crate::drivers::sql::{Column, Dialect, Sql, Table, sql};
use crate::record::source::{Source, SqlSource};
use crate::record::{
    ByField, ByType, Capabilities, Cell, ColumnCapabilities, Datatype, FieldId, FieldLayout,
    Layout, Precision, ResourceTypeId, Shape, TypeCapabilities,
};
use crate::text::did_you_mean;

pub struct Model {
    pub dialect: Arc<dyn Dialect>,
    pub layouts: Arc<ByType<Layout>>,
    pub entities: ByType<Entity>,
    pub capabilities: Arc<Capabilities>,
    /// For each kind, what is selected for each field when all of it is wanted.
    pub selections: ByType<ByField<Option<Sql>>>,
}

/// Where one kind of record is.
pub struct Entity {
    pub main: Part,
    pub related: Vec<Part>,
    /// By field. Backlinks have no place of their own.
    pub places: ByField<Option<Place>>,
}

/// The rows of a table that are ours to see.
pub struct Part {
    pub table: Table,
    /// Empty if all are.
    pub scope: Sql,
    /// The column that holds the record's key.
    pub key: Column,
    /// In a related table, the column that gets the time at which a row is added.
    pub created: Option<Column>,
}

pub struct Place {
    /// A position in `related`, or `None` for the main table.
    pub related: Option<usize>,
    /// One, except in a field of rows.
    pub columns: Vec<Column>,
}

pub fn source(layout: &Layout) -> Option<&SqlSource> {
    match &layout.source {
        Source::Sql(source) => Some(source),
        _ => None,
    }
}

pub fn table_names(layouts: &ByType<Layout>) -> BTreeSet<&str> {
    let sources = layouts.iter().filter_map(source);
    let names = sources.flat_map(|source| {
        source
            .related
            .values()
            .map(|related| &related.table)
            .chain([&source.table])
    });
    names.map(String::as_str).collect()
}

impl Model {
    pub fn bind(
        dialect: &Arc<dyn Dialect>,
        layouts: &Arc<ByType<Layout>>,
        tables: &HashMap<&str, Table>,
    ) -> Result<Self, String> {
        let entities = layouts
            .iter()
            .filter_map(|layout| Some(Entity::bind(layout, source(layout)?, tables)));
        let mut model = Self {
            dialect: Arc::clone(dialect),
            layouts: Arc::clone(layouts),
            entities: entities.collect::<Result<_, _>>()?,
            capabilities: Arc::default(),
            selections: ByType::new(),
        };
        model.confine_related_records();
        model.refuse_ambiguous_links()?;
        model.capabilities = Arc::new(Capabilities {
            types: layouts
                .keys()
                .map(|type_id| model.capabilities_of(type_id))
                .collect(),
        });
        let selections = |type_id: ResourceTypeId| {
            layouts[type_id]
                .fields
                .keys()
                .map(|field| model.selection(type_id, field, None))
                .collect()
        };
        model.selections = layouts.keys().map(selections).collect();
        Ok(model)
    }

    /// The table and the columns of a field that is no backlink.
    pub fn locate(&self, type_id: ResourceTypeId, field: FieldId) -> Option<(&Part, &Place)> {
        let entity = &self.entities[type_id];
        let place = entity.places[field].as_ref()?;
        Some((
            place.related.map_or(&entity.main, |at| &entity.related[at]),
            place,
        ))
    }

    /// Whether the table's rows are records in their own right, which no other record's change may delete.
    pub fn holds_records(&self, part: &Part) -> bool {
        self.entities
            .iter()
            .any(|entity| entity.main.table.sql == part.table.sql)
    }

    /// Where related rows are records too, those outside the records' own scope are not ours either.
    fn confine_related_records(&mut self) {
        let mains: Vec<(Sql, Sql)> = self
            .entities
            .iter()
            .map(|it| (it.main.table.sql.clone(), it.main.scope.clone()))
            .collect();
        for part in self
            .entities
            .iter_mut()
            .flat_map(|entity| &mut entity.related)
        {
            let scopes: Vec<&Sql> = mains
                .iter()
                .filter(|(table, _)| *table == part.table.sql)
                .map(|(_, scope)| scope)
                .collect();
            if !scopes.is_empty() && !scopes.contains(&&Sql::default()) {
                part.scope =
                    Sql::all([part.scope.clone(), sql!("({})", Sql::join(scopes, " OR "))]);
            }
        }
    }

    fn refuse_ambiguous_links(&self) -> Result<(), String> {
        let is_numbered = |type_id: &&ResourceTypeId| {
            self.entities[**type_id].main.key.datatype == Datatype::Integer
        };
        let mut fields = self.layouts.iter().flat_map(|layout| &layout.fields);
        match fields.find(|field| field.linked_types().iter().filter(is_numbered).count() > 1) {
            Some(field) => Err(format!(
                "`{}` refers to several types whose keys are all numbers, so a key could mean either; \
                 give each type a rule and a related table of its own",
                field.name
            )),
            None => Ok(()),
        }
    }

    fn capabilities_of(&self, type_id: ResourceTypeId) -> TypeCapabilities {
        let mut cells = HashMap::new();
        for (field, layout) in self.layouts[type_id].fields.iter_enumerated() {
            let Some(place) = self.entities[type_id].places[field]
                .as_ref()
                .filter(|_| layout.target_types().is_empty())
            else {
                let exact = Precision::Exact;
                cells.insert(
                    field.into(),
                    ColumnCapabilities {
                        presence: exact,
                        equality: exact,
                        ..Default::default()
                    },
                );
                continue;
            };
            for (at, column) in place.columns.iter().enumerate() {
                let cell = Cell {
                    field,
                    column: matches!(layout.shape, Shape::Rows(_)).then_some(at),
                };
                cells.insert(cell, self.column_abilities(column, place.related.is_none()));
            }
        }
        let key = &self.entities[type_id].main.key;
        let reuses_keys = key.reuses_values || !key.has_default && key.native != "uuid";
        TypeCapabilities {
            pages: true,
            combines: true,
            reuses_keys,
            cells,
            ..TypeCapabilities::default()
        }
    }

    fn column_abilities(&self, column: &Column, is_own: bool) -> ColumnCapabilities {
        let is_as_declared = column.datatype == Datatype::Text || self.dialect.enforces_types();
        let by_type = if is_as_declared {
            Precision::Exact
        } else {
            Precision::Superset
        };
        ColumnCapabilities {
            datatype: column.datatype,
            presence: by_type,
            exact_equality: Precision::Exact,
            equality: Precision::Exact,
            substring: Precision::Exact,
            text_ordering: Precision::Exact,
            ordering: if column.approximate {
                Precision::Unsupported
            } else {
                by_type
            },
            bits: if column.datatype == Datatype::Integer {
                Precision::Exact
            } else {
                Precision::Unsupported
            },
            sorts: is_own && is_as_declared && !column.approximate,
        }
    }
}

impl Entity {
    fn bind(
        layout: &Layout,
        source: &SqlSource,
        tables: &HashMap<&str, Table>,
    ) -> Result<Self, String> {
        let mut entity = Self::unplaced(layout, source, tables)?;
        entity.places = layout
            .fields
            .iter()
            .map(|field| entity.place(source, field))
            .collect::<Result<_, _>>()?;
        Ok(entity)
    }

    /// With its tables, and as yet no fields.
    pub fn unplaced(
        layout: &Layout,
        source: &SqlSource,
        tables: &HashMap<&str, Table>,
    ) -> Result<Self, String> {
        let part = |table: &str, scope: &Option<String>, key: &str, created: Option<&str>| {
            let table = tables
                .get(table)
                .ok_or_else(|| format!("there is no table `{table}` that this account can see"))?;
            // The line break ends a trailing comment.
            let scope = scope
                .as_ref()
                .map(|scope| sql!("({}\n)", Sql::trusted(scope)))
                .unwrap_or_default();
            let created = created.map(|name| column(table, name)).transpose()?;
            Ok::<_, String>(Part {
                key: column(table, key)?,
                table: table.clone(),
                scope,
                created,
            })
        };
        let related = source
            .related
            .values()
            .map(|it| part(&it.table, &it.scope, &it.key, it.created.as_deref()));
        Ok(Self {
            main: part(
                &source.table,
                &source.scope,
                &layout.fields[Layout::KEY].name,
                None,
            )?,
            related: related.collect::<Result<_, _>>()?,
            places: ByField::new(),
        })
    }

    pub fn place(&self, source: &SqlSource, field: &FieldLayout) -> Result<Option<Place>, String> {
        let (related, name) = source.split(&field.name);
        let related = related.and_then(|found| {
            source
                .related
                .values()
                .position(|known| std::ptr::eq(known, found))
        });
        let table = &related.map_or(&self.main, |at| &self.related[at]).table;
        let columns = match &field.shape {
            Shape::Backlinks { .. } => return Ok(None),
            Shape::Rows(columns) if name.is_empty() => {
                columns.iter().map(|own| column(table, &own.name)).collect()
            }
            _ => column(table, name).map(|column| vec![column]),
        };
        Ok(Some(Place {
            related,
            columns: columns?,
        }))
    }
}

impl Part {
    /// Whether the gateway can make a key for it, if nothing else does.
    pub fn takes_a_uuid(&self) -> bool {
        self.key.native == "uuid"
            || self.key.is_character() && self.key.max_chars.is_none_or(|max| max >= 36)
    }
}

impl Place {
    pub fn column(&self) -> &Column {
        &self.columns[0]
    }
}

fn column(table: &Table, name: &str) -> Result<Column, String> {
    table.column(name).cloned().ok_or_else(|| {
        let hint = did_you_mean(name, table.columns.iter().map(|column| &column.name));
        format!("the table `{}` has no column `{name}`{hint}", table.name)
    })
}

//! Holds a mapping against the tables that the database really has.

use std::collections::HashMap;

use super::model::{self, Entity, Model, Part};
use super::{SqlBackend, catalog};
use crate::backend::{Error, Finding, Lookup};
use crate::drivers::sql::{Column, Connection, Table};
use crate::record::{FieldId, Layout, ResourceTypeId};

impl SqlBackend {
    pub(super) async fn findings(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        let mut connection = self.database.connect().await?;
        let tables = catalog(
            self.database.dialect.as_ref(),
            &self.layouts,
            &mut connection,
        )
        .await?;
        let misfits: Vec<Finding> = self
            .layouts
            .keys()
            .flat_map(|type_id| misfits(type_id, &self.layouts[type_id], &tables))
            .collect();
        if !misfits.is_empty() {
            return Ok(misfits);
        }
        let model = match Model::bind(&self.database.dialect, &self.layouts, &tables) {
            Ok(model) => model,
            Err(why) => return Ok(vec![Finding::error(ResourceTypeId(0), Layout::KEY, why)]),
        };
        let mut findings: Vec<Finding> = self
            .layouts
            .keys()
            .flat_map(|type_id| model.unwritten(type_id))
            .collect();
        for (type_id, field, part, column, folds) in model.searched(lookups) {
            findings.extend(
                model
                    .missing_index(&mut connection, part, column, folds)
                    .await?
                    .map(|statement| {
                        let why = format!(
                            "`{}.{}` is searched by and has no index; add one: {statement}",
                            part.table.name, column.name
                        );
                        Finding::warning(type_id, field, why)
                    }),
            );
        }
        Ok(findings)
    }
}

/// Every table and column that is not there.
fn misfits(
    type_id: ResourceTypeId,
    layout: &Layout,
    tables: &HashMap<&str, Table>,
) -> Vec<Finding> {
    let Some(source) = model::source(layout) else {
        return Vec::new();
    };
    let found = |(field, outcome): (FieldId, Result<_, String>)| {
        Some(Finding::error(type_id, field, outcome.err()?))
    };
    match Entity::unplaced(layout, source, tables) {
        Ok(entity) => layout
            .fields
            .iter_enumerated()
            .map(|(id, field)| (id, entity.place(source, field)))
            .filter_map(found)
            .collect(),
        Err(why) => vec![Finding::error(type_id, Layout::KEY, why)],
    }
}

impl Model {
    /// The columns that a new row demands and that nothing gives it.
    fn unwritten(&self, type_id: ResourceTypeId) -> Vec<Finding> {
        let (entity, layout) = (&self.entities[type_id], &self.layouts[type_id]);
        let is_filled = |field: FieldId| {
            layout.fields[field].is_written
                || [layout.created, layout.modified].contains(&Some(field))
        };
        let parts = std::iter::once((None, &entity.main)).chain(
            entity
                .related
                .iter()
                .enumerate()
                .map(|(at, part)| (Some(at), part)),
        );
        let mut findings = Vec::new();
        for (related, part) in
            parts.filter(|(related, part)| related.is_none() || !self.holds_records(part))
        {
            let places = || {
                entity
                    .places
                    .iter_enumerated()
                    .filter_map(|(field, place)| Some((field, place.as_ref()?)))
            };
            let own =
                || places().filter(|(field, place)| place.related == related && is_filled(*field));
            let is_given = |column: &Column| {
                column.name == part.key.name && (related.is_some() || part.takes_a_uuid())
                    || part
                        .created
                        .as_ref()
                        .is_some_and(|created| created.name == column.name)
                    || own()
                        .any(|(_, place)| place.columns.iter().any(|own| own.name == column.name))
            };
            let Some((field, _)) = own().next() else {
                continue;
            };
            for column in part
                .table
                .columns
                .iter()
                .filter(|column| !column.nullable && !column.has_default && !is_given(column))
            {
                let cure = "unless a trigger does, give it a rule with a `constant` or a `write`";
                let why = format!(
                    "`{}.{}` must have a value and nothing writes one, so no row can be added; {cure}",
                    part.table.name, column.name
                );
                findings.push(Finding::error(
                    type_id,
                    related.map_or(Layout::KEY, |_| field),
                    why,
                ));
            }
        }
        findings
    }

    /// The columns that requests search by, each once, with whether letter case is ignored.
    fn searched(&self, lookups: &[Lookup]) -> Vec<(ResourceTypeId, FieldId, &Part, &Column, bool)> {
        let mut searched = Vec::new();
        for (type_id, entity) in self.entities.iter_enumerated() {
            searched.push((type_id, Layout::KEY, &entity.main, &entity.main.key, false));
            for (field, (part, place)) in entity
                .places
                .keys()
                .filter_map(|field| Some((field, self.locate(type_id, field)?)))
            {
                let folds = lookups
                    .iter()
                    .find(|(own, other, _)| (*own, *other) == (type_id, field))
                    .map(|(.., folds)| *folds);
                let is_link = !self.layouts[type_id].fields[field]
                    .linked_types()
                    .is_empty();
                let folds = folds
                    .or(is_link.then_some(false))
                    .map(|folds| folds && place.column().is_character());
                searched.extend(folds.map(|folds| (type_id, field, part, place.column(), folds)));
                searched.extend(
                    place
                        .related
                        .map(|_| (type_id, field, part, &part.key, false)),
                );
            }
        }
        let mut seen = std::collections::HashSet::new();
        searched.retain(|(.., part, column, folds)| {
            seen.insert((part.table.name.clone(), column.name.clone(), *folds))
        });
        searched
    }

    /// The statement that adds the index, if none serves.
    async fn missing_index(
        &self,
        connection: &mut Connection,
        part: &Part,
        column: &Column,
        folds: bool,
    ) -> Result<Option<String>, Error> {
        let name = self.dialect.identifier(&column.name).to_string();
        let wanted = if folds && self.dialect.indexes_lower_case() {
            format!("lower({name})")
        } else {
            name
        };
        let bare = |text: &str| {
            text.to_lowercase()
                .replace("::text", "")
                .replace(['"', '`', '(', ')', ' ', '[', ']'], "")
        };
        let indexes = connection
            .run(&self.dialect.indexes(&part.table))
            .await?
            .rows;
        let exists = indexes
            .iter()
            .filter_map(|row| row.first()?.as_deref())
            .any(|first| bare(first) == bare(&wanted));
        let index = format!("{}_{}_scim", part.table.name, column.name)
            .replace(|letter: char| !letter.is_alphanumeric(), "_");
        Ok((!exists).then(|| format!("CREATE INDEX {index} ON {} ({wanted});", part.table.sql)))
    }
}

//! Finds the tables and columns that a mapping names and the database lacks.

use std::sync::Arc;

use crate::backend::Finding;
use crate::backend::sql::model::{Catalog, Entity, Model, sql_source};
use crate::drivers::sql::Dialect;
use crate::record::{ByType, Layout, ResourceTypeId};

/// Like `Model::bind`, but reports every missing column and not only the first.
pub fn bind(
    dialect: &Arc<dyn Dialect>,
    layouts: &Arc<ByType<Layout>>,
    catalog: &Catalog,
) -> Result<Model, Vec<Finding>> {
    let mut findings = Vec::new();
    for (type_id, layout) in layouts.iter_enumerated() {
        findings.extend(missing_names(dialect.as_ref(), type_id, layout, catalog));
    }
    if !findings.is_empty() {
        return Err(findings);
    }

    Model::bind(dialect, layouts, catalog)
        .map_err(|message| vec![Finding::error(ResourceTypeId(0), Layout::KEY, message)])
}

fn missing_names(
    dialect: &dyn Dialect,
    type_id: ResourceTypeId,
    layout: &Layout,
    catalog: &Catalog,
) -> Vec<Finding> {
    let Some(source) = sql_source(layout) else {
        return Vec::new();
    };
    let mut entity = match Entity::bind_tables(dialect, layout, source, catalog) {
        Ok(entity) => entity,
        Err(message) => return vec![Finding::error(type_id, Layout::KEY, message)],
    };

    let mut findings = Vec::new();
    for field in layout.fields.keys() {
        if let Err(message) = entity.bind_field(dialect, layout, source, field) {
            findings.push(Finding::error(type_id, field, message));
        }
    }
    findings
}

//! Checks a mapping file and compiles it. Problems are collected, so that one run reports them all.

mod backlinks;
mod codec;
mod fields;
mod paths;
mod resource;
mod rule;
mod schemas;

use std::path::Path;

use xxhash_rust::xxh3::xxh3_128;

use super::file::MappingFile;
use super::{Mapping, ResourceMapping, publish};
use crate::config::{Diagnostic, Document, Position, Problems, TenantValues};
use crate::record::{ByType, Layout, ResourceTypeId};
pub use paths::to_value_path;
pub use rule::formula;
use schemas::SchemaCatalog;
pub use schemas::ShortNames;

impl Mapping {
    /// Compiles a mapping with the defaults of its variables.
    pub fn compile(
        document: &Document,
        read: &dyn Fn(&Path) -> Result<Document, Problems>,
    ) -> Result<Self, Problems> {
        Self::compile_with(document, &TenantValues::default(), read)
    }

    /// `read` fetches the schema files that the mapping names.
    pub fn compile_with(
        document: &Document,
        values: &TenantValues,
        read: &dyn Fn(&Path) -> Result<Document, Problems>,
    ) -> Result<Self, Problems> {
        let expanded = document.parse_mapping::<MappingFile>(values)?;
        let file = expanded.file;
        let syntax_errors = expanded.diagnostics;
        let mut diagnostics = Vec::new();
        let catalog = SchemaCatalog::load(&file, document, read, &mut diagnostics)?;
        let type_names: Vec<&str> = file.resources.keys().map(|name| name.as_str()).collect();

        let mut resources = ByType::new();
        let mut layouts = ByType::new();
        for (position, (name, resource)) in file.resources.iter().enumerate() {
            let type_id = ResourceTypeId(position);
            let compiled = resource::compile(
                type_id,
                name,
                resource,
                &catalog,
                &type_names,
                &mut diagnostics,
            );
            if let Some((mapping, layout)) = compiled {
                resources.push(mapping);
                layouts.push(layout);
            }
        }

        if type_names.is_empty() {
            let message = "there are no resource types; start with `User`";
            diagnostics.push((file.resources.position, message.to_owned()));
        } else if diagnostics.is_empty() && syntax_errors.is_empty() {
            diagnostics = conflicts_between_types(&file, &resources, &layouts);
        }

        // On a line with a syntax error, any other problem is only a consequence of it.
        diagnostics.retain(|(position, _)| {
            syntax_errors
                .iter()
                .all(|(other, _)| other.line != position.line)
        });
        diagnostics.extend(syntax_errors);
        if !diagnostics.is_empty() {
            return Err(document.problems(diagnostics));
        }

        backlinks::add(&mut resources, &mut layouts);
        let all_text = [expanded.text.as_str(), &catalog.file_text].concat();
        Ok(Self {
            published: publish::schemas(&resources),
            resources,
            layouts: layouts.into(),
            fingerprint: xxh3_128(all_text.as_bytes()),
            default_table_prefix: file.table_prefix.clone(),
            document: document.clone(),
            short_names: catalog.short_names(),
        })
    }
}

/// Checks that the resource types have distinct endpoints and ids, and share one kind of backend.
fn conflicts_between_types(
    file: &MappingFile,
    resources: &ByType<ResourceMapping>,
    layouts: &ByType<Layout>,
) -> Vec<Diagnostic> {
    let first_backend = layouts[ResourceTypeId(0)].source.name();

    let mut diagnostics = Vec::new();
    for (resource, (name, resource_file)) in resources.iter().zip(file.resources.iter()) {
        let layout = &layouts[resource.type_id];
        let endpoint = &resource.resource_type.endpoint;
        let has_global_keys = layout
            .source
            .has_global_keys(&layout.fields[Layout::KEY].name);

        for earlier in &resources[..resource.type_id] {
            let other = &earlier.resource_type;
            if other.endpoint.eq_ignore_ascii_case(endpoint) {
                let message = format!("{} has the same endpoint", other.name);
                diagnostics.push((name.position, message));
            }
            if earlier.ids.prefix == resource.ids.prefix && !has_global_keys {
                let message = format!(
                    "these ids could equal those of {}; give them another `prefix`",
                    other.name
                );
                diagnostics.push((resource_file.id.position, message));
            }
        }

        if layout.source.name() != first_backend {
            let message = format!(
                "all resource types must live in one backend, and the first has `{first_backend}`"
            );
            diagnostics.push((name.position, message));
        }
    }
    diagnostics
}

/// An error at a position in the mapping file.
fn error_at<T>(position: Position, message: impl Into<String>) -> Result<T, Diagnostic> {
    Err((position, message.into()))
}

//! Resolves the SCIM paths in a mapping file.

use super::schemas::SchemaCatalog;
use crate::scim::ResourceType;
use crate::scim::path::{Path, Target};

pub fn resolve(
    resource_type: &ResourceType,
    catalog: &SchemaCatalog,
    text: &str,
) -> Result<Path, String> {
    let expanded = catalog.short_names().expand(text.trim());
    match Target::parse(resource_type, &expanded) {
        Ok(Target::Path(path)) => Ok(path),
        Ok(Target::Section(_)) => Err("name an attribute, not a whole schema".to_owned()),
        Ok(Target::Unknown) => Err(catalog.no_such_schema(schema_prefix(text))),
        Err(error) => Err(error.detail),
    }
}

/// The schema's short name or URN at the start of a path, or else the whole path.
fn schema_prefix(path: &str) -> &str {
    let name = path.split_once('[').map_or(path, |(name, _)| name);
    name.rsplit_once(':').map_or(path, |(prefix, _)| prefix)
}

/// Makes the path end at a simple value. A path to a complex attribute means its `value`.
pub fn to_value_path(resource_type: &ResourceType, path: Path) -> Result<Path, String> {
    let attribute = &resource_type.attributes[path.attribute];
    let name = &attribute.name;
    match path.sub.or(attribute.value_sub()) {
        None if attribute.is_complex() => {
            let example = attribute.sub_attributes.first().map_or("", |sub| &sub.name);
            Err(format!("name a sub-attribute, such as `{name}.{example}`"))
        }
        None if path.selector.is_some() => {
            Err(format!("`{name}` has no sub-attributes to select by"))
        }
        sub => Ok(Path { sub, ..path }),
    }
}

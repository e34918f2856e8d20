//! Checks a mapping file and compiles it. Every problem is collected, so that one run reports them all.

mod fields;
mod resource;
mod rule;
mod schemas;

use std::path::Path;

use super::file::MappingFile;
use super::{Binding, Mapping, ResourceMapping, publish};
use crate::config::{Diagnostic, Document, Problems};
use crate::record::{ByType, FieldLayout, Layout, ResourceTypeId, Shape};
pub use resource::to_value;
pub use rule::formula;
use schemas::Library;
pub use schemas::ShortNames;

impl Mapping {
    /// `read` fetches the schema files that the mapping names.
    pub fn compile(
        document: &Document,
        read: &dyn Fn(&Path) -> Result<Document, Problems>,
    ) -> Result<Self, Problems> {
        let (file, misread): (MappingFile, _) = document.parse_most(None)?;
        let mut faults = Vec::new();
        let library = Library::load(&file, document, read, &mut faults)?;
        let names: Vec<&str> = file.resources.keys().map(|name| name.as_str()).collect();
        let compiled = file
            .resources
            .iter()
            .enumerate()
            .map(|(index, (name, resource))| {
                resource::compile(
                    ResourceTypeId(index),
                    name,
                    resource,
                    &library,
                    &names,
                    &mut faults,
                )
            });
        let (mut resources, mut layouts): (ByType<_>, ByType<_>) = compiled.flatten().unzip();
        if names.is_empty() {
            faults.push((
                file.resources.position,
                "there are no resource types; start with `User`".to_owned(),
            ));
        } else if faults.is_empty() && misread.is_empty() {
            check_together(&file, &resources, &layouts, &mut faults);
        }
        // What else is wrong in a line that was misread follows from that.
        faults.retain(|(place, _)| misread.iter().all(|(other, _)| other.line != place.line));
        faults.extend(misread);
        if !faults.is_empty() {
            return Err(document.problems(faults));
        }
        add_backlinks(&mut resources, &mut layouts);
        let fingerprint = xxhash_rust::xxh3::xxh3_128(
            [document.text.as_str(), &library.text].concat().as_bytes(),
        );
        Ok(Self {
            published: publish::schemas(&resources),
            resources,
            layouts: layouts.into(),
            fingerprint,
            document: document.clone(),
            short_names: library.short_names(),
        })
    }
}

fn check_together(
    file: &MappingFile,
    resources: &ByType<ResourceMapping>,
    layouts: &ByType<Layout>,
    faults: &mut Vec<Diagnostic>,
) {
    for (type_id, (name, written)) in resources.keys().zip(file.resources.iter()) {
        let (own, source) = (&resources[type_id], &layouts[type_id].source);
        for other in &resources[..type_id] {
            let other_name = &other.resource_type.name;
            if other
                .resource_type
                .endpoint
                .eq_ignore_ascii_case(&own.resource_type.endpoint)
            {
                faults.push((name.position, format!("{other_name} has the same endpoint")));
            }
            if other.ids.prefix == own.ids.prefix
                && !source.has_global_keys(&layouts[type_id].fields[Layout::KEY].name)
            {
                faults.push((
                    written.id.position,
                    format!(
                        "these ids could equal those of {other_name}; give them another `prefix`"
                    ),
                ));
            }
        }
        if source.name() != layouts[ResourceTypeId(0)].source.name() {
            faults.push((
                name.position,
                format!(
                    "all resource types must live in one backend, and the first has `{}`",
                    layouts[ResourceTypeId(0)].source.name()
                ),
            ));
        }
    }
}

/// Gives each attribute that is the inverse of another, as `User.groups` is of `Group.members`, its fields.
fn add_backlinks(resources: &mut ByType<ResourceMapping>, layouts: &mut ByType<Layout>) {
    let mut inverses = Vec::new();
    for resource in resources.iter() {
        for (index, attribute) in resource
            .attributes()
            .iter()
            .enumerate()
            .filter(|(index, _)| resource.bindings[*index].is_none())
        {
            let Some((type_name, name)) = attribute
                .inverse_of
                .as_ref()
                .and_then(|inverse| inverse.split_once('.'))
            else {
                continue;
            };
            let Some(container) = resources
                .iter()
                .find(|other| other.resource_type.name == type_name)
            else {
                continue;
            };
            let fields = container
                .resource_type
                .position(name)
                .map_or(&[][..], |members| container.link_fields(members));
            inverses.extend(
                fields
                    .iter()
                    .map(|field| (resource.type_id, index, container.type_id, *field)),
            );
        }
    }
    for (type_id, index, container, field) in inverses {
        // A group that can be a member gets backlinks too, which lead on to the indirect memberships.
        for member in [type_id, container] {
            let shape = Shape::Backlinks {
                type_id: container,
                field,
            };
            let is_new = !layouts[member]
                .fields
                .iter()
                .any(|known| known.shape == shape);
            if !is_new
                || !layouts[container].fields[field]
                    .linked_types()
                    .contains(&member)
            {
                continue;
            }
            let name = format!(
                "{}.{}",
                layouts[container].name, layouts[container].fields[field].name
            );
            resources[member]
                .backlinks
                .push(layouts[member].fields.next_key());
            layouts[member].fields.push(FieldLayout {
                name,
                shape,
                ..FieldLayout::default()
            });
            if member == type_id {
                resources[type_id].bindings[index] = Some(Binding::Backlinks);
                let container_name = layouts[container].name.clone();
                let attribute = &mut resources[type_id].resource_type.attributes[index];
                attribute.ref_sub().into_iter().for_each(|sub| {
                    attribute.sub_attributes[sub].reference_types = vec![container_name.clone()]
                });
            }
        }
    }
}

//! Adds the fields behind attributes that are the inverse of another, as `User.groups` is of
//! `Group.members`.

use crate::mapping::{Binding, ResourceMapping};
use crate::record::{ByType, FieldId, FieldLayout, Layout, ResourceTypeId, Shape};

/// An attribute that shows the records which link to its own through one field.
struct Inverse {
    /// The resource type that has the attribute, such as `User`.
    member: ResourceTypeId,
    index: usize,
    /// The resource type that has the field, such as `Group`.
    container: ResourceTypeId,
    field: FieldId,
}

pub fn add(resources: &mut ByType<ResourceMapping>, layouts: &mut ByType<Layout>) {
    for inverse in find_inverses(resources) {
        let member = &mut resources[inverse.member];
        if add_field(member, layouts, &inverse) {
            member.bindings[inverse.index] = Some(Binding::Backlinks);

            let attribute = &mut member.resource_type.attributes[inverse.index];
            if let Some(sub) = attribute.ref_sub() {
                let container_name = layouts[inverse.container].name.clone();
                attribute.sub_attributes[sub].reference_types = vec![container_name];
            }
        }

        // A group that can itself be a member gets the field too, to find indirect memberships.
        add_field(&mut resources[inverse.container], layouts, &inverse);
    }
}

fn find_inverses(resources: &ByType<ResourceMapping>) -> Vec<Inverse> {
    let mut inverses = Vec::new();
    for resource in resources {
        for (index, attribute) in resource.attributes().iter().enumerate() {
            let (None, Some(inverse_of)) = (&resource.bindings[index], &attribute.inverse_of)
            else {
                continue;
            };
            let Some((container, fields)) = link_fields(resources, inverse_of) else {
                continue;
            };
            inverses.extend(fields.iter().map(|&field| Inverse {
                member: resource.type_id,
                index,
                container,
                field,
            }));
        }
    }
    inverses
}

/// Resolves a name such as `Group.members` to its resource type and its fields.
fn link_fields<'a>(
    resources: &'a ByType<ResourceMapping>,
    name: &str,
) -> Option<(ResourceTypeId, &'a [FieldId])> {
    let (type_name, attribute_name) = name.split_once('.')?;
    let container = resources
        .iter()
        .find(|resource| resource.resource_type.name == type_name)?;
    let index = container.resource_type.position(attribute_name)?;
    Some((container.type_id, container.link_fields(index)))
}

/// Gives `resource` the field of backlinks, unless it has it or cannot be linked to. Returns
/// whether the field was added.
fn add_field(
    resource: &mut ResourceMapping,
    layouts: &mut ByType<Layout>,
    inverse: &Inverse,
) -> bool {
    let container = &layouts[inverse.container];
    let links = &container.fields[inverse.field];
    if !links.linked_types().contains(&resource.type_id) {
        return false;
    }

    let name = format!("{}.{}", container.name, links.name);
    let shape = Shape::Backlinks {
        type_id: inverse.container,
        field: inverse.field,
    };
    let fields = &mut layouts[resource.type_id].fields;
    if fields.iter().any(|known| known.shape == shape) {
        return false;
    }

    let field = fields.push_and_get_key(FieldLayout {
        name,
        shape,
        ..FieldLayout::default()
    });
    resource.backlinks.push(field);
    true
}

//! A mapping file, compiled: how resources become records and records become resources. No I/O happens here,
//! except that `compile` is handed a way to read schema files.

mod codec;
mod compile;
mod derivation;
pub mod expression;
pub mod file;
mod format;
mod id;
mod lint;
mod overview;
mod pairing;
mod password;
mod publish;
mod pushdown;
mod read;
mod rows;
mod rule;
mod slots;
pub mod stored;
mod write;

use std::sync::Arc;

pub use derivation::{Derivation, Derived};
pub use file::{OnDelete, Unmapped};
pub use id::IdScheme;
pub use overview::{PathHandling, Summary};
pub use password::PasswordHash;
pub use pushdown::{LookupResults, PlannerLookup};
pub use read::{Aliases, ReadContext};
pub use write::{Before, Draft, ReferenceEdit};

use crate::record::{ByType, Cell, FieldId, Layout, ResourceTypeId, Shape};
use crate::scim::{Attribute, Object, ResourceType, Schema};
use rule::Rule;

#[derive(Debug)]
pub struct Mapping {
    /// Parallel to `layouts`: a position in either is a `Kind`.
    pub resources: ByType<ResourceMapping>,
    pub layouts: Arc<ByType<Layout>>,
    /// The schemas as `/Schemas` shows them.
    pub published: Vec<Schema>,
    /// Changes whenever the mapping or one of its schema files does.
    pub fingerprint: u128,
    /// The file, for messages about it.
    pub document: crate::config::Document,
    short_names: compile::ShortNames,
}

#[derive(Debug)]
pub struct ResourceMapping {
    pub type_id: ResourceTypeId,
    /// All that a client may send, whether or not the backend can hold it.
    pub resource_type: ResourceType,
    pub ids: IdScheme,
    pub unmapped: Unmapped,
    pub on_delete: OnDelete,
    /// The boolean attribute that `on_delete: disable` turns off.
    pub active_attribute: Option<usize>,
    /// Whether the backend can change anything in an existing record.
    pub is_updatable: bool,
    /// The rules as they were written.
    pub summaries: Vec<Summary>,
    /// The rules on fields that hold one value.
    rules: Vec<Rule>,
    /// How each attribute is read, by its position.
    bindings: Vec<Option<Binding>>,
    /// The fields that link to the groups around this resource, also where no attribute shows them.
    pub backlinks: Vec<FieldId>,
}

#[derive(Debug)]
enum Binding {
    /// By the rule at this position.
    Simple(usize),
    /// A complex attribute as one slot, or a multi-valued one as a slot for each element.
    Slots(Vec<Slot>),
    /// An element for each row. The rules' fields are the row's columns.
    Rows {
        field: FieldId,
        width: usize,
        rules: Vec<Rule>,
    },
    Links {
        fields: Vec<FieldId>,
        on_create_only: bool,
    },
    Backlinks,
}

#[derive(Debug)]
struct Slot {
    /// The sub-attributes that tell this element from others, such as its `type`.
    fixed: Object,
    primary: bool,
    /// Each sub-attribute, and the position of its rule.
    rules: Vec<(usize, usize)>,
}

impl Mapping {
    pub fn at_endpoint(&self, endpoint: &str) -> Option<&ResourceMapping> {
        self.resources.iter().find(|resource| {
            resource
                .resource_type
                .endpoint
                .eq_ignore_ascii_case(endpoint)
        })
    }

    pub fn named(&self, name: &str) -> Option<&ResourceMapping> {
        self.resources
            .iter()
            .find(|resource| resource.resource_type.name.eq_ignore_ascii_case(name))
    }

    /// Whether any resource type keeps something in the state store that must not be lost.
    pub fn needs_state_store(&self) -> bool {
        self.resources.iter().any(|resource| {
            resource.unmapped == Unmapped::Keep
                || resource.on_delete == OnDelete::Disable
                || resource.key_changes()
        })
    }

    pub fn writes_passwords(&self) -> bool {
        self.resources.iter().any(|resource| {
            resource
                .attributes()
                .iter()
                .enumerate()
                .any(|(index, attribute)| attribute.is_secret() && resource.consumes(index, None))
        })
    }

    /// The kinds of record that the backlinks of `kind` lead to.
    pub fn containers(&self, type_id: ResourceTypeId) -> impl Iterator<Item = ResourceTypeId> {
        self.layouts[type_id]
            .fields
            .iter()
            .filter_map(|field| match field.shape {
                Shape::Backlinks { type_id, .. } => Some(type_id),
                _ => None,
            })
    }

    /// Whether a resource of `kind` can be in a group by way of another.
    pub fn nests(&self, type_id: ResourceTypeId) -> bool {
        self.containers(type_id)
            .any(|container| self.containers(container).next().is_some())
    }
}

impl ResourceMapping {
    pub fn attributes(&self) -> &[Attribute] {
        &self.resource_type.attributes
    }

    pub fn is_disabled(&self, resource: &Object) -> bool {
        self.active_attribute
            .and_then(|switch| resource.get(switch))
            == Some(&crate::scim::Value::Bool(false))
    }

    /// The attributes that list references to other resources, as `members` does.
    pub fn memberships(&self) -> impl Iterator<Item = usize> {
        (0..self.bindings.len()).filter(|index| {
            self.attributes()[*index].multi_valued && !self.link_fields(*index).is_empty()
        })
    }

    /// The fields behind an attribute that refers to other resources.
    pub fn link_fields(&self, attribute: usize) -> &[FieldId] {
        match &self.bindings[attribute] {
            Some(Binding::Links { fields, .. }) => fields,
            _ => &[],
        }
    }

    /// Whether a rule can change the record's key.
    pub fn key_changes(&self) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.field == Some(Layout::KEY) && rule.path_or_inputs().next().is_some())
    }

    /// Whether values of the field that differ only in letter case are different values. Never so for a key or a
    /// generated name, which the legacy system's own users type.
    pub fn is_case_exact(&self, field: FieldId) -> bool {
        let is_exact =
            |rule: &Rule| rule.write.is_none() && rule.attribute(self.attributes()).case_exact;
        field != Layout::KEY
            && self
                .rules
                .iter()
                .any(|rule| rule.field == Some(field) && is_exact(rule))
    }

    /// The attributes that a cell is written from, for a message to the client.
    pub fn sources_of(&self, cell: Cell) -> Option<String> {
        let name = |index, sub| format!("`{}`", self.resource_type.name_of(index, sub));
        let scalars = self
            .rules
            .iter()
            .filter(|rule| rule.field == Some(cell.field));
        let mut names: Vec<String> = scalars
            .flat_map(Rule::path_or_inputs)
            .map(|path| name(path.attribute, path.sub))
            .collect();
        for (index, binding) in self.bindings.iter().enumerate() {
            match binding {
                Some(Binding::Rows { field, rules, .. }) if *field == cell.field => {
                    let rule = rules.iter().find(|rule| {
                        rule.field == cell.column.map(FieldId)
                            && self.attributes()[index].is_complex()
                    });
                    names.push(name(
                        index,
                        rule.and_then(|rule| rule.path_or_inputs().next())
                            .map(|path| path.attribute),
                    ));
                }
                Some(Binding::Links { fields, .. }) if fields.contains(&cell.field) => {
                    names.push(name(index, None))
                }
                _ => {}
            }
        }
        (!names.is_empty()).then(|| names.join(" and "))
    }

    /// Whether some rule writes from this attribute or, if one is given, this sub-attribute.
    fn consumes(&self, index: usize, sub: Option<usize>) -> bool {
        let mut inputs = self
            .rules
            .iter()
            .filter(|rule| rule.field.is_some())
            .flat_map(Rule::path_or_inputs);
        inputs.any(|path| path.attribute == index && (sub.is_none() || path.sub == sub))
    }
}

#[cfg(test)]
pub(crate) mod tests;

//! Binds an attribute that refers to other resources, by a rule with `refers_to`.

use super::Compiler;
use crate::config::{Diagnostic, Located, OneOrMany};
use crate::mapping::Binding;
use crate::mapping::compile::error_at;
use crate::mapping::compile::fields::Access;
use crate::mapping::file::{Apply, RuleFile};
use crate::record::{ResourceTypeId, Shape};
use crate::scim::Attribute;
use crate::scim::path::Path;
use crate::scim::schema::Datatype;
use crate::text::did_you_mean;

impl Compiler<'_> {
    pub(super) fn links_rule(
        &mut self,
        file: &Located<RuleFile>,
        path: &Path,
    ) -> Result<(), Diagnostic> {
        let index = path.attribute;
        let attribute = &self.mapping.resource_type.attributes[index];
        let (Some(backend), Some(targets)) = (&file.backend, &file.refers_to) else {
            return error_at(file.position, "`refers_to` needs a `backend` field");
        };

        let has_literal = file.constant.is_some() || file.default.is_some();
        if has_literal || file.converts() || file.has_expression() || file.each.is_some() {
            let message = "`refers_to` combines only with `placeholder`, `apply` and `required`";
            return error_at(file.position, message);
        }
        if !holds_id(attribute, path) || targets.is_empty() {
            let message = "`refers_to` names resource types, for an attribute that holds ids, as \
                           `manager` does";
            return error_at(file.position, message);
        }

        let shape = Shape::Links {
            type_ids: self.resolve_types(targets)?,
            many: attribute.multi_valued,
            placeholder: file
                .placeholder
                .as_ref()
                .map(|literal| literal.text.clone()),
        };
        let field = self.fields.add(backend, shape, Access::Readable)?;
        self.fields.layouts[field].list.clone_from(&file.list);
        self.fields.layouts[field].refers_by.clone_from(&file.by);
        self.fields.layouts[field].clear = file.clear;

        // Several rules may bind one attribute, such as one for users and one for nested groups.
        let binding = self.mapping.bindings[index].get_or_insert(Binding::Links {
            fields: Vec::new(),
            updatable: Vec::new(),
            is_immutable: false,
        });
        let Binding::Links {
            fields, updatable, ..
        } = binding
        else {
            let message = format!("`{}` is already mapped without `refers_to`", attribute.name);
            return error_at(file.position, message);
        };
        fields.push(field);
        if file.apply != Apply::Create {
            updatable.push(field);
        }

        self.describe_references(index);
        Ok(())
    }

    fn resolve_types(
        &self,
        names: &Located<OneOrMany<String>>,
    ) -> Result<Vec<ResourceTypeId>, Diagnostic> {
        let mut type_ids = Vec::new();
        for name in names.iter() {
            let Some(position) = self.type_names.iter().position(|known| known == name) else {
                let hint = did_you_mean(name, self.type_names);
                let message = format!("there is no resource type `{name}` in this mapping{hint}");
                return error_at(names.position, message);
            };
            type_ids.push(ResourceTypeId(position));
        }
        Ok(type_ids)
    }

    /// Updates the attribute's definition to match the fields that are bound to it so far.
    fn describe_references(&mut self, index: usize) {
        let target_names: Vec<String> = self
            .mapping
            .link_fields(index)
            .iter()
            .flat_map(|field| self.fields.layouts[*field].linked_types())
            .map(|type_id| self.type_names[type_id.0].to_owned())
            .collect();
        let attribute = &mut self.mapping.resource_type.attributes[index];
        attribute.is_mapped_to_ids = true;

        // A client that never read the members does not send them in a PUT, so emptying a group
        // must be explicit.
        attribute.keep_when_omitted = attribute.multi_valued;

        // Ids are looked up case-sensitively, so filters must compare them that way too.
        match attribute.value_sub() {
            Some(sub) => attribute.sub_attributes[sub].case_exact = true,
            None => attribute.case_exact = true,
        }

        if let Some(sub) = attribute.ref_sub() {
            attribute.sub_attributes[sub].reference_types = target_names.clone();
        }
        if let Some(sub) = attribute.type_sub() {
            attribute.sub_attributes[sub].canonical_values = target_names;
        }
    }
}

/// Whether the path leads to a simple string, or to a complex attribute's `value`.
fn holds_id(attribute: &Attribute, path: &Path) -> bool {
    if !attribute.is_complex() {
        return attribute.datatype == Datatype::String;
    }
    let value_sub = attribute.value_sub();
    value_sub.is_some() && (path.sub.is_none() || path.sub == value_sub)
}

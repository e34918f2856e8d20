//! Settles what depends on all of a resource type's rules together.

use super::Compiler;
use crate::config::{Diagnostic, Located};
use crate::mapping::compile::error_at;
use crate::mapping::file::ResourceFile;

use crate::mapping::slots::Slot;
use crate::mapping::{Binding, OnDelete, ResourceMapping};
use crate::record::source::UpdatableFields;
use crate::record::{FieldId, Shape};
use crate::scim::Attribute;
use crate::scim::schema::{Datatype, Mutability};

impl Compiler<'_> {
    /// Adjusts each attribute's definition to what its binding can store, and reports the required
    /// attributes that are stored nowhere.
    pub(super) fn finalize_attributes(&mut self, name: &Located<String>) -> Vec<Diagnostic> {
        let mapping = &mut self.mapping;
        let mut diagnostics = Vec::new();

        for index in 0..mapping.bindings.len() {
            let is_stored = mapping.bindings[index].is_some()
                || mapping.keeps(index)
                || mapping.is_written(index);
            let is_core = mapping.resource_type.core().range.contains(&index);
            let keeps_unmapped = mapping.keeps(index);
            let attribute = &mut mapping.resource_type.attributes[index];
            attribute.keeps_unmapped = keeps_unmapped;

            match &mapping.bindings[index] {
                Some(Binding::Simple(rule)) => {
                    let rule = &mapping.rules[*rule];
                    attribute.keep_when_omitted =
                        rule.default.is_some() || rule.codec.cannot_be_absent();
                    attribute.required &= rule.field.is_some();
                }
                Some(Binding::Slots(slots)) if attribute.multi_valued => {
                    attribute.slots = slots.iter().map(|slot| slot.selector.clone()).collect();
                    attribute.primary_not_stored = !stores_primary(attribute, slots);
                }
                Some(Binding::Rows(rows)) => {
                    if let Some(primary) = attribute.primary_sub() {
                        attribute.primary_not_stored = rows.rules_for(primary).next().is_none();
                    }
                }
                None if keeps_unmapped => attribute.primary_not_stored = true,
                _ if is_stored || !attribute.required => {}
                _ if is_core && attribute.mutability != Mutability::ReadOnly => {
                    let message = format!("`{}` is required, so it needs a rule", attribute.name);
                    diagnostics.push((name.position, message));
                }
                _ => attribute.required = false,
            }
        }
        diagnostics
    }

    /// Finds `active`, and checks that `on_delete: disable` has a rule for it.
    pub(super) fn finalize_active(&mut self, file: &ResourceFile) -> Result<(), Diagnostic> {
        self.mapping.active_index = boolean_active(&self.mapping);
        self.mapping.verifiable_active = updatable_active(&self.mapping);

        if let Some(index) = self.mapping.verifiable_active {
            // A PUT that omits `active` must not enable a disabled account.
            self.mapping.resource_type.attributes[index].keep_when_omitted = true;
        } else if let Some(on_delete) = &file.on_delete
            && on_delete.value == OnDelete::Disable
        {
            let message = "`on_delete: disable` needs a rule that reads and writes `active`";
            return error_at(on_delete.position, message);
        }
        match self.fields.source.soft_delete_conflict() {
            Some(conflict) if self.mapping.on_delete == OnDelete::Disable => Err(conflict),
            _ => Ok(()),
        }
    }

    /// Records in the layout which fields are written, and which of those must be unique.
    pub(super) fn mark_written_fields(&mut self) {
        let layouts = &mut self.fields.layouts;
        for rule in &self.mapping.rules {
            if let Some(field) = rule.field
                && !rule.is_read_only(self.mapping.attributes())
            {
                layouts[field].is_written = true;
                layouts[field].unique |= rule.unique;
                if let Some(salt_field) = rule.salt_field {
                    layouts[salt_field].is_written = true;
                }
            }
        }

        for layout in layouts {
            layout.is_written |= layout.shape != Shape::Value;
        }
    }

    /// Marks the rules whose field the backend cannot update, so that discovery can say so.
    pub(super) fn mark_immutable_rules(&mut self) -> Result<(), Vec<Diagnostic>> {
        let layouts = &self.fields.layouts;
        let is_updatable = match self.fields.source.updatable_fields(layouts)? {
            UpdatableFields::All => return Ok(()),
            UpdatableFields::Only(flags) => flags,
        };

        for rule in &mut self.mapping.rules {
            let mut fields = rule.field.into_iter().chain(rule.salt_field);
            rule.is_immutable = fields.any(|field| !is_updatable[field]);
        }
        for binding in self.mapping.bindings.iter_mut().flatten() {
            match binding {
                Binding::Links {
                    fields,
                    is_immutable,
                    ..
                } => {
                    *is_immutable = fields.iter().all(|field| !is_updatable[*field]);
                }
                Binding::Rows(rows) => {
                    for rule in &mut rows.rules {
                        rule.is_immutable = !is_updatable[rows.field];
                    }
                }
                Binding::Simple(_) | Binding::Slots(_) | Binding::Backlinks => {}
            }
        }
        self.mapping.is_updatable = layouts
            .iter_enumerated()
            .any(|(field, layout)| layout.is_written && is_updatable[field]);
        Ok(())
    }
}

/// Whether some slot shows its element as primary, always or by a field.
fn stores_primary(attribute: &Attribute, slots: &[Slot]) -> bool {
    let has_rule = |slot: &Slot| {
        attribute
            .primary_sub()
            .is_some_and(|sub| slot.rule_for(sub).is_some())
    };
    slots
        .iter()
        .any(|slot| slot.selector.primary || has_rule(slot))
}

/// The index of `active`, if it is a boolean that one rule reads and some rule writes on update.
fn updatable_active(mapping: &ResourceMapping) -> Option<usize> {
    let index = mapping.active_index?;
    (mapping.bindings[index].is_some() && mapping.can_disable()).then_some(index)
}

fn boolean_active(mapping: &ResourceMapping) -> Option<usize> {
    let index = mapping.resource_type.position("active")?;
    (mapping.attributes()[index].datatype == Datatype::Boolean).then_some(index)
}

/// The field that holds the resource's display name, if it holds it exactly as it is shown.
pub fn label_field(mapping: &ResourceMapping) -> Option<FieldId> {
    let mut attributes = mapping.attributes().iter();
    let index = attributes.position(|attribute| attribute.is_display_name)?;
    let Some(Binding::Simple(rule)) = mapping.bindings[index] else {
        return None;
    };

    let rule = &mapping.rules[rule];
    if rule.read.is_some() || !rule.codec.is_plain() || rule.placeholder.is_some() {
        return None;
    }
    rule.field
}

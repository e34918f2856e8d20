//! Binds the rules on single-valued fields: simple attributes, sub-attributes and slots.

use super::Compiler;
use crate::config::{Diagnostic, Located};
use crate::mapping::Binding;
use crate::mapping::compile::fields::{Access, FieldRegistry};
use crate::mapping::compile::rule::{self, Context};
use crate::mapping::compile::{error_at, paths};
use crate::mapping::file::RuleFile;
use crate::mapping::rule::Rule;
use crate::mapping::slots::{Slot, SlotRule};
use crate::record::FieldId;
use crate::scim::path::Path;
use crate::scim::schema::Uniqueness;
use crate::scim::slot::SlotSelector;
use crate::scim::{Common, Object, Value};

impl Compiler<'_> {
    /// Binds a sub-attribute of `meta` to the field named by `created` or `modified`, if any.
    pub(super) fn timestamp(
        &mut self,
        sub: usize,
        name: Option<&Located<String>>,
    ) -> Result<Option<FieldId>, Diagnostic> {
        let Some(name) = name else {
            return Ok(None);
        };
        let field = self.fields.value_field(name, Access::Readable)?;
        self.written_at.insert(field, name.position);

        let rule = Rule {
            path: Some(Path::to(Common::META, Some(sub))),
            field: Some(field),
            ..Rule::default()
        };
        self.add_rule(rule, false)
            .map_err(|message| (name.position, message))?;
        Ok(Some(field))
    }

    pub(super) fn value_rule(
        &mut self,
        file: &Located<RuleFile>,
        path: Option<Path>,
    ) -> Result<(), Diagnostic> {
        let resource_type = &self.mapping.resource_type;
        let scope = resource_type.attributes.as_slice();
        let resolve = |text: &str| {
            let path = paths::resolve(resource_type, self.catalog, text)?;
            paths::to_value_path(resource_type, path)
        };
        let mut context = Context {
            scope,
            resolve: &resolve,
            fields: &mut self.fields,
        };

        let mut rule = rule::compile(file, path, &mut context)?;
        let is_unique_in_schema = rule.attribute(scope).uniqueness != Uniqueness::None;
        rule.unique = file.unique.unwrap_or(is_unique_in_schema);

        if let Some(name) = &file.backend {
            rule.repeats_disable = self.fields.source.needs_repeated_disable(name);
        }
        if let Some(read) = &rule.read {
            for field in &read.inputs {
                self.fields.layouts[*field].secret |= read.expression.is_redacted();
            }
        }
        for field in rule.field.into_iter().chain(rule.salt_field) {
            self.claim_field(field, &rule)?;
        }
        self.add_rule(rule, file.primary)
            .map_err(|message| (file.position, message))
    }

    /// Records that the rule writes the field. Only `bit` rules may share a field with an earlier
    /// rule.
    fn claim_field(&mut self, field: FieldId, rule: &Rule) -> Result<(), Diagnostic> {
        let is_confidential = rule.is_confidential(self.mapping.attributes());
        let layout = &mut self.fields.layouts[field];
        layout.secret |= layout.write_only || is_confidential;
        // The rest of such a field is usually a password hash.
        layout.secret |= rule.codec.lock_prefix.is_some();
        layout.is_hashed |= rule.codec.is_hash();
        layout.codes.extend(rule.codes());
        if layout.placeholder.is_none() {
            layout.placeholder.clone_from(&rule.placeholder);
        }
        if layout.constant.is_none() {
            layout.constant.clone_from(&rule.constant);
        }

        let earlier = self.written_at.insert(field, rule.position);
        if let Some(earlier) = earlier
            && rule.codec.bit.is_none()
        {
            let name = &layout.name;
            let line = earlier.line;
            let message = format!(
                "`{name}` is already written on line {line}; to show it again, use \
                 `read: '[{name}]'`"
            );
            return error_at(rule.position, message);
        }
        Ok(())
    }

    /// Adds the rule and binds its attribute. Of several rules on one path, all write and the first
    /// reads.
    fn add_rule(&mut self, rule: Rule, is_primary: bool) -> Result<(), String> {
        let position = self.mapping.rules.len();
        let path = rule.path.clone();
        self.mapping.rules.push(rule);

        let Some(path) = path else {
            return Ok(());
        };
        let Some(sub) = path.sub else {
            self.mapping.bindings[path.attribute].get_or_insert(Binding::Simple(position));
            return Ok(());
        };

        let slot = self.slot_for(&path, is_primary)?;
        if slot.rule_for(sub).is_none() {
            slot.rules.push(SlotRule {
                sub,
                rule: position,
            });
        }
        Ok(())
    }

    /// The slot that a path selects, which is added if it is new.
    fn slot_for(&mut self, path: &Path, is_primary: bool) -> Result<&mut Slot, String> {
        let attribute = &self.mapping.resource_type.attributes[path.attribute];
        let name = &attribute.name;
        let fixed = match &path.selector {
            Some(selector) => selector.implied_values().ok_or(
                r#"a slot is selected with `eq` and `and` alone, as in `[type eq "work"]`"#,
            )?,
            None => Object::default(),
        };

        let binding =
            self.mapping.bindings[path.attribute].get_or_insert(Binding::Slots(Vec::new()));
        let Binding::Slots(slots) = binding else {
            return Err(format!("`{name}` is already mapped as a whole"));
        };

        let selected_primary = attribute.primary_sub().and_then(|sub| fixed.get(sub));
        let primary = is_primary || selected_primary == Some(&Value::Bool(true));
        let is_other_primary = |slot: &Slot| slot.selector.primary && slot.selector.fixed != fixed;
        if primary && slots.iter().any(is_other_primary) {
            return Err(format!(
                "another slot of `{name}` is already the primary one"
            ));
        }

        let position = match slots.iter().position(|slot| slot.selector.fixed == fixed) {
            Some(position) => position,
            None => {
                let selector = SlotSelector {
                    fixed,
                    primary,
                    is_only_slot: slots.is_empty(),
                };
                if let Some(first) = slots.first_mut() {
                    first.selector.is_only_slot = false;
                }
                slots.push(Slot {
                    selector,
                    rules: Vec::new(),
                });
                slots.len() - 1
            }
        };
        slots[position].selector.primary |= primary;
        Ok(&mut slots[position])
    }
}

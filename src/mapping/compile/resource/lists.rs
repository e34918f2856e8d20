//! Settles what becomes of a list that a `write` expression gives.
//!
//! A field that can hold several values gets all the items. Any other gets the first, if the list
//! is only a multi-valued attribute that was passed on, and is otherwise a mistake.

use super::Compiler;
use crate::config::Diagnostic;
use crate::mapping::Binding;
use crate::mapping::rows::element_scope;
use crate::mapping::rule::Rule;
use crate::record::{Column, Layout, ListOrigin, Shape};

const NO_ROOM: &str = "this `write` gives a list, and its field takes one value; pick an item with \
                       `Item`, or make one text with `Join`";

impl Compiler<'_> {
    pub(super) fn finalize_lists(&mut self) -> Vec<Diagnostic> {
        let scope = &self.mapping.resource_type.attributes;
        let mut diagnostics = Vec::new();

        for rule in &mut self.mapping.rules {
            let (Some(field), Some(origin)) = (rule.field, rule.list_origin(scope)) else {
                continue;
            };
            let layout = &mut self.fields.layouts[field];
            let needs_one_value =
                field == Layout::KEY || rule.unique || layout.write_only || !can_encode_items(rule);
            if !needs_one_value && self.fields.source.takes_list(&layout.name, origin) {
                layout.shape = Shape::Rows(vec![Column::default()]);
                layout.written_list = Some(origin);
                rule.writes_list = true;
            } else if origin == ListOrigin::Function {
                diagnostics.push((rule.position, NO_ROOM.to_owned()));
            }
        }

        for (attribute, binding) in scope.iter().zip(&self.mapping.bindings) {
            let Some(Binding::Rows(rows)) = binding else {
                continue;
            };
            let scope = element_scope(attribute);
            for rule in &rows.rules {
                if rule.list_origin(&scope) == Some(ListOrigin::Function) {
                    diagnostics.push((rule.position, NO_ROOM.to_owned()));
                }
            }
        }
        diagnostics
    }
}

/// Whether the rule converts a value without regard to the field's present one.
fn can_encode_items(rule: &Rule) -> bool {
    rule.codec.bit.is_none() && !rule.codec.is_hash()
}

//! Settles what becomes of a list that a `write` expression gives.
//!
//! A field that can hold several values gets all the items. Any other gets the first, which `lint`
//! reports.

use super::Compiler;
use crate::mapping::rule::Rule;
use crate::record::{Column, Layout, Shape};

impl Compiler<'_> {
    pub(super) fn finalize_lists(&mut self) {
        let scope = &self.mapping.resource_type.attributes;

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
            }
        }
    }
}

/// Whether the rule converts a value without regard to the field's present one.
fn can_encode_items(rule: &Rule) -> bool {
    rule.codec.bit.is_none() && !rule.codec.is_hash()
}

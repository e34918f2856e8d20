//! Sort pushdown: turns `sortBy` into an order that the backend can apply.

use super::value::always_readable;
use crate::mapping::rule::Rule;
use crate::mapping::{Binding, ResourceMapping};
use crate::record::{self, Order, TypeCapabilities};
use crate::scim::Common;
use crate::scim::schema::Datatype;
use crate::scim::sort::{SortBy, folds_case};

impl ResourceMapping {
    /// The backend's order for `sortBy`, if it has one that agrees with the gateway's.
    pub fn order(
        &self,
        sort: SortBy,
        descending: bool,
        capabilities: &TypeCapabilities,
    ) -> Option<Order> {
        let is_stored_timestamp = sort.attribute == Common::META
            && sort
                .sub
                .is_some_and(|sub| self.may_store_timestamp(sub, true));
        if self.keeps(sort.attribute) || is_stored_timestamp {
            return None;
        }

        let rule = self.only_rule(sort.attribute, sort.sub)?;
        let field = rule.field?;
        if rule.read.is_some() || !rule.codec.is_plain() {
            return None;
        }

        let attribute = sort.leaf(&self.resource_type);
        let column = capabilities.cell(field.into());
        let as_text = matches!(attribute.datatype, Datatype::String | Datatype::Reference);
        let orders_agree = if as_text {
            column.datatype != record::Datatype::Bytes
        } else {
            always_readable(attribute, column.datatype) && rule.placeholder.is_none()
        };
        if !column.is_sortable || !orders_agree {
            return None;
        }

        let placeholder = rule
            .placeholder
            .as_ref()
            .map(|value| value.text().into_owned());
        Some(Order {
            field,
            placeholder,
            fold_case: folds_case(attribute),
            as_text,
            descending,
        })
    }

    /// The rule that reads an attribute or sub-attribute, if all its values come from one rule.
    fn only_rule(&self, index: usize, sub: Option<usize>) -> Option<&Rule> {
        let position = match (self.bindings[index].as_ref()?, sub) {
            (Binding::Simple(rule), None) => *rule,
            (Binding::Slots(slots), Some(sub)) if slots.len() == 1 => slots[0].rule_for(sub)?,
            _ => return None,
        };
        Some(&self.rules[position])
    }
}

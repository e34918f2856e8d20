//! Decides which values of a request may be shown.
//!
//! A request is shown by rendering its call again from masked values. So a secret is masked where
//! it is put in, whatever its length and however it is escaped.

use std::sync::Arc;

use super::capabilities;
use super::model::Model;
use crate::record::document::{Node, RecordMask, Selection};
use crate::record::source::http::{Api, Call, FieldLocation};
use crate::record::{ByType, Layout, ResourceTypeId};

/// For each type, shows the values that the mapping names and that are not secret.
pub fn record_masks(layouts: &ByType<Layout>, apis: &ByType<Api>) -> ByType<Arc<RecordMask>> {
    // Members hold these lists, so they are in records of another type than their field's.
    let memberships: Vec<Selection> = apis
        .iter()
        .flat_map(|api| &api.fields)
        .filter(|field| matches!(field.location, FieldLocation::Members(_)))
        .filter_map(|field| selection(&field.location))
        .collect();

    let mask_of = |(layout, api): (&Layout, &Api)| {
        let mut mask = RecordMask {
            public: memberships.clone(),
            secret: Vec::new(),
        };
        for (layout, field) in layout.fields.iter().zip(&api.fields) {
            if layout.secret {
                mask.secret.extend(selection(&field.location));
            } else {
                mask.public.extend(selection(&field.location));
            }
        }
        Arc::new(mask)
    };
    layouts.iter().zip(apis).map(mask_of).collect()
}

fn selection(location: &FieldLocation) -> Option<Selection> {
    let (path, columns) = match location {
        FieldLocation::Value(path) => (path, Vec::new()),
        FieldLocation::Rows(path, columns) => (path, columns.clone()),
        FieldLocation::Keys(list) | FieldLocation::Members(list) => {
            (&list.items, vec![list.value.clone()])
        }
        FieldLocation::Calls(_) | FieldLocation::Derived => return None,
    };
    let path = path.clone();
    Some(Selection { path, columns })
}

impl Model {
    /// The texts in a record that an error must not quote.
    pub fn secrets_in(&self, type_id: ResourceTypeId, node: &Node) -> Vec<String> {
        self.masks[type_id].split(node).1
    }

    /// Whether a `get` or `find` call looks records up by a secret field.
    pub fn finds_by_secret(&self, type_id: ResourceTypeId, call: &Call) -> bool {
        let mut fields = self.layouts[type_id].fields.iter_enumerated();
        fields.any(|(field, layout)| {
            let find = capabilities::find_call(&self.apis[type_id], field);
            layout.secret && find.is_some_and(|find| std::ptr::eq(find, call))
        })
    }
}

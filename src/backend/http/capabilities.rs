//! Which tests an API's calls can evaluate. Every result is a superset, because how an API compares
//! values is unknown.

use crate::record::source::http::{Api, ApiField, Call, FieldLocation};
use crate::record::{
    ByType, Capabilities, ColumnCapabilities, FieldId, Layout, Precision, Shape, TypeCapabilities,
};

pub fn of(layouts: &ByType<Layout>, apis: &ByType<Api>) -> Capabilities {
    let types = layouts
        .iter()
        .zip(apis)
        .map(|(layout, api)| of_type(layout, api));
    Capabilities {
        types: types.collect(),
    }
}

fn of_type(layout: &Layout, api: &Api) -> TypeCapabilities {
    let cells = layout
        .fields
        .keys()
        .map(|field| (field.into(), of_field(layout, api, field)));
    let lists_whole_records = api.list.as_ref().is_some_and(|list| !list.partial);

    TypeCapabilities {
        reuses_keys: true,
        leaves_dangling_links: !api.cleans_up,
        lacks_row_locks: true,
        is_eventually_consistent: true,
        lacks_delete: api.delete.is_empty(),
        stores_members_separately: api.fields.iter().any(ApiField::has_separate_members),
        reads_one_by_one: lists_whole_records && api.details.is_empty(),
        cells: cells.collect(),
        ..TypeCapabilities::default()
    }
}

fn of_field(layout: &Layout, api: &Api, field: FieldId) -> ColumnCapabilities {
    let superset_if = |is_supported| {
        if is_supported {
            Precision::Superset
        } else {
            Precision::Unsupported
        }
    };
    let find_call = find_call(api, field);
    let is_link = matches!(layout.fields[field].shape, Shape::Links { .. });

    ColumnCapabilities {
        exact_equality: superset_if(find_call.is_some()),
        equality: superset_if(is_link || find_call.is_some_and(|call| call.ignores_case)),
        ..ColumnCapabilities::default()
    }
}

/// The call that finds records by a field: its own `find` or, for the key, `get`.
pub fn find_call(api: &Api, field: FieldId) -> Option<&Call> {
    match &api.fields[field].find {
        Some(call) => Some(call),
        None if field == Layout::KEY => api.get.as_ref(),
        None => None,
    }
}

impl ApiField {
    /// Whether these are a group's members, and are held somewhere other than in the group.
    pub fn has_separate_members(&self) -> bool {
        matches!(
            self.location,
            FieldLocation::Members(_) | FieldLocation::Calls(_)
        )
    }
}

//! What an API's calls can narrow down. All of it is a superset: nobody knows how an API compares.

use crate::record::source::http::{Api, FieldLocation};
use crate::record::{
    ByType, Capabilities, ColumnCapabilities, Layout, Precision, Shape, TypeCapabilities,
};

pub fn of(layouts: &ByType<Layout>, apis: &ByType<Api>) -> Capabilities {
    Capabilities {
        types: layouts
            .iter()
            .zip(apis)
            .map(|(layout, api)| of_kind(layout, api))
            .collect(),
    }
}

fn of_kind(layout: &Layout, api: &Api) -> TypeCapabilities {
    let superset_if = |is_able| {
        if is_able {
            Precision::Superset
        } else {
            Precision::Unsupported
        }
    };
    let cells = layout
        .fields
        .iter_enumerated()
        .zip(&api.fields)
        .map(|((id, layout), field)| {
            let finder = field
                .find
                .as_ref()
                .or(api.get.as_ref().filter(|_| id == Layout::KEY));
            let is_link = matches!(layout.shape, Shape::Links { .. });
            let capabilities = ColumnCapabilities {
                exact_equality: superset_if(finder.is_some()),
                equality: superset_if(is_link || finder.is_some_and(|call| call.ignores_case)),
                ..ColumnCapabilities::default()
            };
            (id.into(), capabilities)
        });
    let is_apart =
        |home: &FieldLocation| matches!(home, FieldLocation::Members(_) | FieldLocation::Calls(_));
    TypeCapabilities {
        reuses_keys: true,
        leaves_links: !api.cleans_up,
        lacks_row_locks: true,
        lags: true,
        lacks_delete: api.delete.is_empty(),
        stores_members_separately: api.fields.iter().any(|field| is_apart(&field.location)),
        reads_one_by_one: api.list.as_ref().is_some_and(|list| !list.partial)
            && api.details.is_empty(),
        cells: cells.collect(),
        ..TypeCapabilities::default()
    }
}

//! What an API's calls can narrow down. All of it is a superset: nobody knows how an API compares.

use crate::record::source::http::{Api, Home};
use crate::record::{Abilities, ColumnAbilities, KindAbilities, Layout, Precision, Shape};

pub fn of(layouts: &[Layout], apis: &[Api]) -> Abilities {
    Abilities {
        kinds: layouts
            .iter()
            .zip(apis)
            .map(|(layout, api)| of_kind(layout, api))
            .collect(),
    }
}

fn of_kind(layout: &Layout, api: &Api) -> KindAbilities {
    let superset_if = |is_able| {
        if is_able {
            Precision::Superset
        } else {
            Precision::Unsupported
        }
    };
    let cells = layout
        .fields
        .iter()
        .zip(&api.fields)
        .enumerate()
        .map(|(id, (layout, field))| {
            let finder = field
                .find
                .as_ref()
                .or(api.get.as_ref().filter(|_| id == Layout::KEY));
            let is_link = matches!(layout.shape, Shape::Links { .. });
            let abilities = ColumnAbilities {
                exact_equality: superset_if(finder.is_some()),
                equality: superset_if(is_link || finder.is_some_and(|call| call.ignores_case)),
                ..ColumnAbilities::default()
            };
            (id.into(), abilities)
        });
    let is_apart = |home: &Home| matches!(home, Home::Members(_) | Home::Calls(_));
    KindAbilities {
        reuses_keys: true,
        leaves_links: !api.cleans_up,
        ignores_pins: true,
        lags: true,
        lacks_delete: api.delete.is_empty(),
        holds_members_apart: api.fields.iter().any(|field| is_apart(&field.home)),
        reads_one_by_one: api.list.as_ref().is_some_and(|list| !list.partial)
            && api.details.is_empty(),
        cells: cells.collect(),
        ..KindAbilities::default()
    }
}

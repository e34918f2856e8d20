//! Which tests the directory can evaluate on each field, and how precisely.

use super::model::Model;
use super::schema::Attribute;
use crate::record::source::LdapSource;
use crate::record::{
    Capabilities, Cell, ColumnCapabilities, Datatype, FieldId, Precision, ResourceTypeId, Shape,
    TypeCapabilities,
};

pub fn of(model: &Model) -> Capabilities {
    let types = model.layouts.keys().map(|type_id| of_type(model, type_id));
    Capabilities {
        types: types.collect(),
    }
}

fn of_type(model: &Model, type_id: ResourceTypeId) -> TypeCapabilities {
    let cells = model.attributes[type_id]
        .iter_enumerated()
        .filter(|(_, attribute)| !attribute.is_pseudo())
        .map(|(field, _)| of_field(model, type_id, field));

    TypeCapabilities {
        supports_boolean_logic: true,
        reuses_keys: !LdapSource::is_uuid(&model.key_attribute(type_id).name),
        leaves_dangling_links: !model.is_active_directory,
        cells: cells.collect(),
        ..TypeCapabilities::default()
    }
}

fn of_field(model: &Model, type_id: ResourceTypeId, field: FieldId) -> (Cell, ColumnCapabilities) {
    let attribute = &model.attributes[type_id][field];
    // No attribute's presence tells of a membership by primary group.
    let shows_primary_group = model.shows_primary_group(type_id, field);
    let of_links = |presence, equality| ColumnCapabilities {
        presence: if shows_primary_group {
            Precision::Unsupported
        } else {
            presence
        },
        equality,
        ..ColumnCapabilities::default()
    };

    let mut cell = Cell::from(field);
    let capabilities = match model.layouts[type_id].fields[field].shape {
        Shape::Value => of_values(attribute, Precision::Exact),
        // A test of a row is not tied to one value, so it is inexact and may not be negated.
        Shape::Rows(_) => {
            cell.column = Some(0);
            of_values(attribute, Precision::Superset)
        }
        // A link may dangle, so an attribute that is present may still show none.
        Shape::Links { .. } => of_links(Precision::Superset, Precision::Exact),
        Shape::Backlinks { .. } if model.has_member_of(type_id, attribute) => {
            of_links(Precision::Superset, Precision::Exact)
        }
        Shape::Backlinks {
            type_id: group_type,
            ..
        } if group_type == type_id => of_links(Precision::Unsupported, Precision::Exact),
        Shape::Backlinks { .. } => of_links(Precision::Unsupported, Precision::Superset),
    };
    (cell, capabilities)
}

/// `best` is the precision of tests for presence and for bits. Comparisons are supersets at most: a
/// directory ignores spaces, and tests every value where a field shows only the first.
fn of_values(attribute: &Attribute, best: Precision) -> ColumnCapabilities {
    let superset_if = |is_supported| {
        if is_supported {
            Precision::Superset
        } else {
            Precision::Unsupported
        }
    };
    let is_binary = attribute.datatype == Datatype::Bytes;
    let is_integer = attribute.datatype == Datatype::Integer;

    ColumnCapabilities {
        datatype: attribute.datatype,
        presence: best,
        exact_equality: superset_if(attribute.has_equality),
        equality: superset_if(attribute.has_equality && (attribute.ignores_case || is_binary)),
        substring: superset_if(attribute.has_substrings),
        ordering: superset_if(attribute.has_ordering),
        bits: if is_integer {
            best
        } else {
            Precision::Unsupported
        },
        ..ColumnCapabilities::default()
    }
}

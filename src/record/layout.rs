//! The fields that the records of one resource type have, and where those records are stored.

use schemars::JsonSchema;
use serde::Deserialize;

use super::source::Source;
use super::{ByField, ByType, FieldId, ListFormat, ResourceTypeId, Scalar};
use crate::config::Position;

/// A field, or one column of a field of rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cell {
    pub field: FieldId,
    pub column: Option<usize>,
}

impl From<FieldId> for Cell {
    fn from(field: FieldId) -> Self {
        Self {
            field,
            column: None,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Layout {
    /// The resource type's name.
    pub name: String,
    pub source: Source,
    /// The key comes first.
    pub fields: ByField<FieldLayout>,
    /// The field behind `meta.created`.
    pub created: Option<FieldId>,
    /// The field behind `meta.lastModified`.
    pub modified: Option<FieldId>,
    /// The field whose value is shown as the display name in links to the record.
    pub label: Option<FieldId>,
}

#[derive(Debug, Clone, Default)]
pub struct FieldLayout {
    /// As the mapping file spells it: a column, `table.column`, an LDAP attribute, a JSONPath or
    /// an XPath.
    pub name: String,
    /// Where the mapping file first names the field.
    pub position: Position,
    pub shape: Shape,
    /// At least one rule writes the field.
    pub is_written: bool,
    /// No two records may have the same value.
    pub unique: bool,
    /// The field is never read.
    pub write_only: bool,
    /// The field's values must not be logged.
    pub secret: bool,
    /// The gateway hashes values before it writes them.
    pub is_hashed: bool,
    /// The value that a new record, or a new related row, gets in this field.
    pub constant: Option<Scalar>,
    /// What the field's rule writes when it has no value.
    pub placeholder: Option<Scalar>,
    /// The keys of the `values` by which rules read the field.
    pub codes: Vec<String>,
    /// The field's rows are the items of a list that a `write` expression gives.
    pub written_list: Option<ListOrigin>,
    /// The field's rows or links are stored as one text, in this format.
    pub list: Option<ListFormat>,
    /// The field of the linked records that a link holds, if it is not their key.
    pub refers_by: Option<String>,
    /// The rule's own `clear`.
    pub clear: Option<Clear>,
}

/// How an API is sent a field that has no value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Clear {
    /// JSON's `null`, or `xsi:nil`.
    Nil,
    Empty,
    /// Left out.
    Omit,
    /// Removed with the list item that holds it.
    DropItem,
}

/// Where an expression gets the list that it gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ListOrigin {
    /// A multi-valued attribute that it passes on. Its author may have had one value in mind.
    Input,
    /// A function such as `Split`.
    Function,
}

/// What kind of data a field holds.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Shape {
    #[default]
    Value,
    Rows(Vec<Column>),
    /// References to records of these resource types.
    Links {
        type_ids: Vec<ResourceTypeId>,
        many: bool,
        /// Stored when there are no links, if the backend does not allow an empty field.
        placeholder: Option<String>,
    },
    /// The records of `type_id` whose `field` links to this record.
    Backlinks {
        type_id: ResourceTypeId,
        field: FieldId,
    },
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Column {
    /// Empty when the field is a plain list of values.
    pub name: String,
    /// The rule's own `clear`.
    pub clear: Option<Clear>,
}

impl Layout {
    pub const KEY: FieldId = FieldId(0);

    /// Every field, in any layout, that can link to a record of `type_id`.
    pub fn referrers(
        layouts: &ByType<Self>,
        type_id: ResourceTypeId,
    ) -> impl Iterator<Item = (ResourceTypeId, FieldId)> + '_ {
        layouts
            .iter_enumerated()
            .flat_map(move |(referrer, layout)| {
                layout
                    .fields
                    .iter_enumerated()
                    .filter(move |(_, field)| field.linked_types().contains(&type_id))
                    .map(move |(field, _)| (referrer, field))
            })
    }
}

impl Shape {
    pub fn is_list(&self) -> bool {
        matches!(self, Self::Rows(_) | Self::Links { many: true, .. })
    }

    /// Whether this is a list of rows with named columns, rather than a plain list of values.
    pub fn has_named_columns(&self) -> bool {
        match self {
            Self::Rows(columns) => columns.iter().any(|column| !column.name.is_empty()),
            _ => false,
        }
    }
}

impl FieldLayout {
    /// The resource types that a field of links can refer to. Empty for any other field.
    pub fn linked_types(&self) -> &[ResourceTypeId] {
        match &self.shape {
            Shape::Links { type_ids, .. } => type_ids,
            _ => &[],
        }
    }

    /// Like [`Self::linked_types`], but also for a field of backlinks.
    pub fn target_types(&self) -> &[ResourceTypeId] {
        match &self.shape {
            Shape::Backlinks { type_id, .. } => std::slice::from_ref(type_id),
            _ => self.linked_types(),
        }
    }

    /// Whether the field is a list of links, which may be too long to load with every read.
    pub fn is_membership(&self) -> bool {
        matches!(self.shape, Shape::Links { many: true, .. })
    }
}

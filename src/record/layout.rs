//! Which fields a kind of record has, and where it lives.

use super::source::Source;
use super::{ByField, ByType, FieldId, ResourceTypeId, Scalar};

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
    pub name: String,
    pub source: Source,
    /// The key comes first.
    pub fields: ByField<FieldLayout>,
    pub created: Option<FieldId>,
    pub modified: Option<FieldId>,
    /// The field whose value names the record in links to it.
    pub label: Option<FieldId>,
}

#[derive(Debug, Clone, Default)]
pub struct FieldLayout {
    /// As the mapping file spells it: a column, `table.column`, an LDAP attribute, a JSONPath or an XPath.
    pub name: String,
    /// Where the mapping file first names it.
    pub position: crate::config::Position,
    pub shape: Shape,
    /// Some rule writes it.
    pub is_written: bool,
    /// No two records hold the same value.
    pub unique: bool,
    /// Never read.
    pub write_only: bool,
    /// Its values stay out of logs.
    pub secret: bool,
    /// What is written is a hash that the gateway made.
    pub is_hashed: bool,
    /// What a new record, or a new related row, gets here.
    pub constant: Option<Scalar>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub enum Shape {
    #[default]
    Value,
    Rows(Vec<Column>),
    /// References to records of these kinds.
    Links {
        type_ids: Vec<ResourceTypeId>,
        many: bool,
        /// Held in place of links by a field that may not be empty.
        placeholder: Option<String>,
    },
    /// The records of `kind` whose `field` links to this one.
    Backlinks {
        type_id: ResourceTypeId,
        field: FieldId,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    /// Empty when the field is a plain list of values.
    pub name: String,
}

impl Layout {
    pub const KEY: FieldId = FieldId(0);

    /// Every field, among all `layouts`, that can link to a record of `kind`.
    pub fn referrers(
        layouts: &ByType<Self>,
        type_id: ResourceTypeId,
    ) -> impl Iterator<Item = (ResourceTypeId, FieldId)> + '_ {
        layouts
            .iter_enumerated()
            .flat_map(move |(referrer, layout)| {
                let fields = layout.fields.iter_enumerated();
                let linking =
                    fields.filter(move |(_, field)| field.linked_types().contains(&type_id));
                linking.map(move |(field, _)| (referrer, field))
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
    pub fn linked_types(&self) -> &[ResourceTypeId] {
        match &self.shape {
            Shape::Links { type_ids, .. } => type_ids,
            _ => &[],
        }
    }

    /// The kinds that a field of links or of backlinks leads to.
    pub fn target_types(&self) -> &[ResourceTypeId] {
        match &self.shape {
            Shape::Backlinks { type_id, .. } => std::slice::from_ref(type_id),
            _ => self.linked_types(),
        }
    }

    /// A list of links that may be far too long to load with every read.
    pub fn is_membership(&self) -> bool {
        matches!(self.shape, Shape::Links { many: true, .. })
    }
}

//! Which records to read, and how much of each.

use serde::{Deserialize, Serialize};

use super::{Cell, FieldId, Key, Record, RecordRef, ResourceTypeId, Scalar};
use crate::text::name::Name;

#[derive(Debug, Clone)]
pub struct Query {
    pub type_id: ResourceTypeId,
    /// Contains only tests that the backend's capabilities support.
    pub condition: Condition,
    pub load: Load,
    /// Only by a field that the backend can sort. A backend that pages orders by key to break
    /// ties, and when this is `None`.
    pub order: Option<Order>,
    pub start: Start,
    /// The page size. A backend that does not page takes it as a hint, and may return more or
    /// fewer records.
    pub limit: usize,
    /// Takes a shared lock on the records that are found, if the backend can, so that they cannot
    /// be deleted until the session ends.
    pub share_lock: bool,
    /// Also finds the records that have this name in this field, although the mapping hides that:
    /// they are out of scope, or the name is a second value. The field then shows the name.
    pub hidden_holders: Option<(FieldId, Name)>,
}

impl Query {
    /// A number of keys that fits in one statement or search in every backend.
    pub const BATCH: usize = 500;

    pub fn new(type_id: ResourceTypeId, condition: Condition, load: Load) -> Self {
        Self {
            type_id,
            condition,
            load,
            order: None,
            start: Start::Offset(0),
            limit: Self::BATCH + 1,
            share_lock: false,
            hidden_holders: None,
        }
    }
}

/// Which fields of each record to load.
#[derive(Debug, Clone, PartialEq)]
pub enum Load {
    /// The key and nothing else.
    Key,
    /// The key and these fields. A backend may load more.
    Fields(Vec<FieldId>),
    /// Every readable field, with this much of the membership fields.
    All(Members),
}

/// Which links of a membership field to load.
#[derive(Debug, Clone, PartialEq)]
pub enum Members {
    None,
    /// The links to these records. A backend may load more.
    Among(Vec<RecordRef>),
    All,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Order {
    pub field: FieldId,
    /// Text that counts as no value.
    pub placeholder: Option<String>,
    pub fold_case: bool,
    /// Compare as text, even if the field holds numbers or times.
    pub as_text: bool,
    /// Records without a value come last when ascending and first when descending.
    pub descending: bool,
}

/// Where a page starts.
#[derive(Debug, Clone, PartialEq)]
pub enum Start {
    /// Must be 0 unless the backend pages.
    Offset(usize),
    /// Only for a backend that pages. Valid in any later session.
    After(PagePosition),
    /// The backend's own continuation token. Valid only in the same session.
    Token(Vec<u8>),
}

/// A position in an ordered result, for keyset pagination.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PagePosition {
    /// The value of the sort field.
    pub value: Option<Scalar>,
    pub key: Key,
}

impl PagePosition {
    /// The position of a record in the result of the query that found it.
    pub fn of(record: &Record, query: &Query) -> Self {
        let value = query
            .order
            .as_ref()
            .and_then(|order| record.value(order.field));
        Self {
            value: value.cloned(),
            key: record.key.clone(),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Page {
    pub records: Vec<Record>,
    /// Where the next page starts, unless this is known to be the last.
    pub next: Option<Start>,
}

/// A predicate on records. Unlike in SQL, the logic is two-valued: a test of an empty field is
/// false, and its negation is true.
#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    /// True when empty.
    And(Vec<Condition>),
    /// False when empty.
    Or(Vec<Condition>),
    Not(Box<Condition>),
    /// A cell with a column is only tested below `AnyRow`.
    Test(Cell, Test),
    AnyRow(FieldId, Box<Condition>),
    KeyIn(Vec<Key>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Test {
    Present,
    /// Text is compared by code point with the field's text as it is read. If `fold_case` is set,
    /// `value` is already folded. Numbers and times are compared by value.
    Compare {
        comparison: Comparison,
        value: Scalar,
        fold_case: bool,
    },
    /// The field holds the name: in a spelling that [`Name::matches`], or as in `CollatesAs`. So that
    /// an index serves, a backend may look for only the likely spellings that `Name` lists.
    Name(Name),
    /// The field's own collation takes its value for the name, perhaps by ignoring accents.
    CollatesAs(Name),
    /// The field's number has a bit of this mask set.
    HasBit(u64),
    /// The field of links or backlinks holds one of these.
    LinksTo(Vec<RecordRef>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Contains,
    StartsWith,
    EndsWith,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

impl Test {
    pub fn equals(value: Scalar, fold_case: bool) -> Self {
        let value = match value {
            Scalar::Text(text) if fold_case => Scalar::Text(crate::text::fold(&text).into_owned()),
            other => other,
        };
        Self::Compare {
            comparison: Comparison::Equal,
            value,
            fold_case,
        }
    }
}

impl Condition {
    pub const ALWAYS: Self = Self::And(Vec::new());
    pub const NEVER: Self = Self::Or(Vec::new());

    pub fn constant(holds: bool) -> Self {
        if holds { Self::ALWAYS } else { Self::NEVER }
    }

    /// The conjunction of the terms, simplified.
    pub fn all(terms: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for term in terms {
            match term {
                Self::And(inner) => flat.extend(inner),
                never if never == Self::NEVER => return never,
                other if flat.contains(&other) => {}
                other => flat.push(other),
            }
        }

        // A comparison implies presence, so a presence test of the same cell is redundant.
        let implied: Vec<Cell> = flat.iter().filter_map(Self::compared_cell).collect();
        flat.retain(
            |term| !matches!(term, Self::Test(cell, Test::Present) if implied.contains(cell)),
        );

        if flat.len() == 1 {
            flat.swap_remove(0)
        } else {
            Self::And(flat)
        }
    }

    /// The disjunction of the terms, simplified.
    pub fn any(terms: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for term in terms {
            match term {
                Self::Or(inner) => flat.extend(inner),
                always if always == Self::ALWAYS => return always,
                other => flat.push(other),
            }
        }
        if flat.len() == 1 {
            flat.swap_remove(0)
        } else {
            Self::Or(flat)
        }
    }

    pub fn any_row(field: FieldId, condition: Self) -> Self {
        if condition == Self::NEVER {
            condition
        } else {
            Self::AnyRow(field, Box::new(condition))
        }
    }

    pub fn key_in(keys: Vec<Key>) -> Self {
        if keys.is_empty() {
            Self::NEVER
        } else {
            Self::KeyIn(keys)
        }
    }

    /// Whether the condition asks for particular keys or values, and so probably selects few
    /// records.
    pub fn is_lookup(&self) -> bool {
        match self {
            Self::And(terms) => terms.iter().any(Self::is_lookup),
            Self::Or(terms) => terms.iter().all(Self::is_lookup),
            Self::AnyRow(_, inner) => inner.is_lookup(),
            Self::KeyIn(_) | Self::Test(_, Test::Name(_) | Test::CollatesAs(_)) => true,
            Self::Test(_, Test::Compare { comparison, .. }) => *comparison == Comparison::Equal,
            Self::Not(_) | Self::Test(..) => false,
        }
    }

    /// Each test for a name in a field of one value.
    pub fn name_tests(&self) -> Vec<(FieldId, &Name)> {
        match self {
            Self::And(terms) | Self::Or(terms) => terms.iter().flat_map(Self::name_tests).collect(),
            Self::Not(inner) => inner.name_tests(),
            Self::Test(cell, Test::Name(name)) => vec![(cell.field, name)],
            Self::Test(..) | Self::AnyRow(..) | Self::KeyIn(_) => Vec::new(),
        }
    }

    fn compared_cell(&self) -> Option<Cell> {
        match self {
            Self::Test(cell, Test::Compare { .. } | Test::Name(_)) => Some(*cell),
            _ => None,
        }
    }
}

impl std::ops::Not for Condition {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            Self::And(terms) if terms.is_empty() => Self::NEVER,
            Self::Or(terms) if terms.is_empty() => Self::ALWAYS,
            other => Self::Not(Box::new(other)),
        }
    }
}

//! Which records to read, and how much of each.

use serde::{Deserialize, Serialize};

use super::{Cell, FieldId, Key, Record, RecordRef, ResourceTypeId, Scalar};

#[derive(Debug, Clone)]
pub struct Query {
    pub type_id: ResourceTypeId,
    /// Holds only tests that the backend's abilities admit.
    pub condition: Condition,
    pub load: Load,
    /// Only for a field that the backend sorts by. Ties, and all records without it, go by key if the backend pages.
    pub order: Option<Order>,
    pub start: Start,
    /// The page's size. A backend that does not page takes it as a hint, and may return more or fewer.
    pub limit: usize,
    /// Keep the records that are found from being deleted until the session ends, if the backend can.
    pub share_lock: bool,
}

impl Query {
    /// Small enough for one statement or search in every backend.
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
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Load {
    /// The key and nothing else.
    Key,
    /// The key and these fields. A backend may load more.
    Fields(Vec<FieldId>),
    /// Every field that can be read, and so much of the membership fields.
    All(Members),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Members {
    None,
    /// At least those that are among these.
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

#[derive(Debug, Clone, PartialEq)]
pub enum Start {
    /// Anything but 0 only for a backend that pages.
    Offset(usize),
    /// Only for a backend that pages. Good in any later session.
    After(PagePosition),
    /// Whatever the backend needs to go on. Good in the same session only.
    Token(Vec<u8>),
}

/// A place in an ordered result.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PagePosition {
    /// The value of the field that is sorted by.
    pub value: Option<Scalar>,
    pub key: Key,
}

impl PagePosition {
    /// The place of a record in the result of the query that found it.
    pub fn of(record: &Record, query: &Query) -> Self {
        Self {
            value: query
                .order
                .as_ref()
                .and_then(|order| record.value(order.field))
                .cloned(),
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

/// Two-valued: a test of an empty field is false, and its negation true.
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
    /// A text value compares with the field's text as it is read, by code point, and is already folded if
    /// `fold_case` is set. A number or a time compares by its value.
    Compare {
        comparison: Comparison,
        value: Scalar,
        fold_case: bool,
    },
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
        // A field that compares with something is present.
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

    /// Whether it asks for particular keys or values, and so probably selects few records.
    pub fn is_lookup(&self) -> bool {
        match self {
            Self::And(terms) => terms.iter().any(Self::is_lookup),
            Self::Or(terms) => terms.iter().all(Self::is_lookup),
            Self::AnyRow(_, inner) => inner.is_lookup(),
            Self::KeyIn(_)
            | Self::Test(
                _,
                Test::Compare {
                    comparison: Comparison::Equal,
                    ..
                },
            ) => true,
            Self::Not(_) | Self::Test(..) => false,
        }
    }

    fn compared_cell(&self) -> Option<Cell> {
        match self {
            Self::Test(cell, Test::Compare { .. }) => Some(*cell),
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

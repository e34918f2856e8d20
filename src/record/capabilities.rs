//! What a backend can do, as data, so that queries are planned in one place for all of them.

use std::collections::HashMap;

use super::{ByType, Cell, Comparison, ResourceTypeId, Scalar, Test};

/// Earlier times have no spelling that every backend reads.
const FIRST_SECOND_OF_YEAR_ONE: i64 = -62_135_596_800;

#[derive(Debug, Clone, Default)]
pub struct Capabilities {
    pub types: ByType<TypeCapabilities>,
}

#[derive(Debug, Clone, Default)]
pub struct TypeCapabilities {
    /// It counts, keeps a fixed order, and starts at any offset or position.
    pub pages: bool,
    /// It evaluates any mix of and, or and not. Otherwise it uses what it can of a condition and returns a superset.
    pub combines: bool,
    /// A deleted record's key may be given to a later one.
    pub reuses_keys: bool,
    /// Deleting a record leaves the links to it behind, unless they are removed first.
    pub leaves_links: bool,
    /// Nothing keeps a record from being deleted while it is being linked to.
    pub lacks_row_locks: bool,
    /// Its members are not part of the record: changing them may change theirs, and they outlast it.
    pub stores_members_separately: bool,
    /// Each record that is read by its key costs a call, while listing gives whole records.
    pub reads_one_by_one: bool,
    /// A write may take a while to show, so one that does not show may yet have happened.
    pub lags: bool,
    pub lacks_delete: bool,
    /// A cell that is not listed cannot be tested.
    pub cells: HashMap<Cell, ColumnCapabilities>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ColumnCapabilities {
    pub datatype: Datatype,
    pub presence: Precision,
    /// Of text that must match in letter case.
    pub exact_equality: Precision,
    /// Of folded text, numbers, times and links.
    pub equality: Precision,
    pub substring: Precision,
    pub text_ordering: Precision,
    /// Of numbers and times.
    pub ordering: Precision,
    pub bits: Precision,
    pub sorts: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Datatype {
    #[default]
    Text,
    Integer,
    Decimal,
    Bool,
    Time,
    Bytes,
}

/// How well a backend evaluates a test.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precision {
    #[default]
    Unsupported,
    /// It finds every match, and perhaps more.
    Superset,
    Exact,
}

impl Capabilities {
    pub fn of(&self, type_id: ResourceTypeId) -> &TypeCapabilities {
        &self.types[type_id]
    }
}

impl TypeCapabilities {
    pub fn cell(&self, cell: Cell) -> ColumnCapabilities {
        self.cells.get(&cell).copied().unwrap_or_default()
    }

    pub fn precision(&self, cell: Cell, test: &Test) -> Precision {
        let able = self.cell(cell);
        let (comparison, value, fold_case) = match test {
            Test::Present => return able.presence,
            Test::HasBit(_) => return able.bits,
            Test::LinksTo(_) => return able.equality,
            Test::Compare {
                comparison,
                value,
                fold_case,
            } => (comparison, value, *fold_case),
        };
        let is_ordering = !matches!(
            comparison,
            Comparison::Equal
                | Comparison::Contains
                | Comparison::StartsWith
                | Comparison::EndsWith
        );
        match (value, able.datatype) {
            (Scalar::Text(_), Datatype::Bytes) => Precision::Unsupported,
            (Scalar::Text(text), _) if fold_case && has_too_many_letters(text) => {
                Precision::Unsupported
            }
            (Scalar::Time(time), _) if time.as_second() < FIRST_SECOND_OF_YEAR_ONE => {
                Precision::Unsupported
            }
            (Scalar::Text(_), _) if *comparison == Comparison::Equal => {
                if fold_case {
                    able.equality
                } else {
                    able.exact_equality
                }
            }
            // Backends fold reliably only within ASCII, which is enough to place any text against ASCII text.
            (Scalar::Text(text), _)
                if is_ordering && (text.contains('\0') || fold_case && !text.is_ascii()) =>
            {
                Precision::Unsupported
            }
            (Scalar::Text(_), _) if is_ordering => able.text_ordering,
            (Scalar::Text(_), _) => able.substring,
            (Scalar::Number(_), Datatype::Integer | Datatype::Decimal)
            | (Scalar::Time(_), Datatype::Time) => able.ordering,
            (Scalar::Bytes(_), Datatype::Bytes) if *comparison == Comparison::Equal => {
                able.equality
            }
            _ => Precision::Unsupported,
        }
    }
}

/// Folding takes a step for each distinct letter beyond ASCII, and a query may nest only so many.
fn has_too_many_letters(text: &str) -> bool {
    let cased = text
        .chars()
        .filter(|letter| !letter.is_ascii() && letter.is_lowercase());
    cased.collect::<std::collections::HashSet<_>>().len() > 64
}

//! What a backend can do, declared as data so that one query planner serves every backend.

use std::collections::{HashMap, HashSet};

use super::{ByType, Cell, Comparison, ResourceTypeId, Scalar, Test};
use crate::text::name::Name;

/// No way of writing an earlier time is accepted by every backend.
const FIRST_SECOND_OF_YEAR_ONE: i64 = -62_135_596_800;

/// Case folding in a query takes one nested step for each distinct non-ASCII letter, and backends
/// limit the nesting.
const MAX_FOLDED_LETTERS: usize = 64;

#[derive(Debug, Clone, Default)]
pub struct Capabilities {
    pub types: ByType<TypeCapabilities>,
}

/// What the backend can do with the records of one resource type.
#[derive(Debug, Clone, Default)]
pub struct TypeCapabilities {
    /// The backend counts results, keeps them in a stable order, and can start at any offset or
    /// position.
    pub supports_paging: bool,
    /// The backend evaluates any mix of `and`, `or` and `not`. Otherwise it uses what it can of a
    /// condition, and returns a superset of the matches.
    pub supports_boolean_logic: bool,
    /// A deleted record's key may be given to a later record.
    pub reuses_keys: bool,
    /// Deleting a record leaves dangling links to it, unless they are removed first.
    pub leaves_dangling_links: bool,
    /// Nothing stops a record from being deleted while a link to it is being added.
    pub lacks_row_locks: bool,
    /// Memberships are not part of the group's record. Changing them may change the members'
    /// records, and they outlive the group.
    pub stores_members_separately: bool,
    /// Reading by key costs one call for each record, whereas a listing returns whole records.
    pub reads_one_by_one: bool,
    /// Reads are eventually consistent, so a write that is not visible may still have succeeded.
    pub is_eventually_consistent: bool,
    pub lacks_delete: bool,
    /// A record may show a value that is not stored as such, which a search for hidden holders
    /// would miss.
    pub computes_values: bool,
    /// A cell that is not listed cannot be tested.
    pub cells: HashMap<Cell, ColumnCapabilities>,
}

/// How precisely the backend evaluates each kind of test on one cell.
#[derive(Debug, Clone, Copy, Default)]
pub struct ColumnCapabilities {
    pub datatype: Datatype,
    pub presence: Precision,
    /// Case-sensitive equality of text.
    pub exact_equality: Precision,
    /// Equality of case-folded text, numbers, times and links.
    pub equality: Precision,
    /// Equality under the cell's own collation, where that may ignore more than a [`Name`] does.
    pub collated_equality: Precision,
    pub substring: Precision,
    pub text_ordering: Precision,
    /// Comparison of numbers and times.
    pub ordering: Precision,
    pub bits: Precision,
    /// Whether the backend can sort by the cell.
    pub is_sortable: bool,
}

/// The type of a cell in the backend.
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
    /// The backend returns every match, and perhaps other records too.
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
        let column = self.cell(cell);
        match test {
            Test::Present => column.presence,
            Test::HasBit(_) => column.bits,
            Test::LinksTo(_) => column.equality,
            Test::Name(name) => column.name_precision(name),
            Test::CollatesAs(name) if name.ignores_case() => column.collated_equality,
            Test::CollatesAs(_) => Precision::Unsupported,
            Test::Compare {
                comparison,
                value,
                fold_case,
            } => column.comparison_precision(*comparison, value, *fold_case),
        }
    }
}

impl ColumnCapabilities {
    /// No backend normalizes text just as the gateway does, so only an ordinary name is exact.
    fn name_precision(&self, name: &Name) -> Precision {
        let letters = Scalar::Text(String::from_iter(name.forms()));
        let precision = self.comparison_precision(Comparison::Equal, &letters, name.ignores_case());
        if name.is_ordinary() {
            precision
        } else {
            precision.min(Precision::Superset)
        }
    }

    fn comparison_precision(
        &self,
        comparison: Comparison,
        value: &Scalar,
        fold_case: bool,
    ) -> Precision {
        match (value, self.datatype) {
            (Scalar::Text(_), Datatype::Bytes) => Precision::Unsupported,
            (Scalar::Text(text), _) => self.text_precision(comparison, text, fold_case),
            (Scalar::Number(_), Datatype::Integer | Datatype::Decimal) => self.ordering,
            (Scalar::Time(time), Datatype::Time)
                if time.timestamp().as_second() >= FIRST_SECOND_OF_YEAR_ONE =>
            {
                self.ordering
            }
            (Scalar::Bytes(_), Datatype::Bytes) if comparison == Comparison::Equal => self.equality,
            _ => Precision::Unsupported,
        }
    }

    fn text_precision(&self, comparison: Comparison, text: &str, fold_case: bool) -> Precision {
        if fold_case && has_too_many_letters_to_fold(text) {
            return Precision::Unsupported;
        }

        match comparison {
            Comparison::Equal if fold_case => self.equality,
            Comparison::Equal => self.exact_equality,
            Comparison::Contains | Comparison::StartsWith | Comparison::EndsWith => self.substring,
            Comparison::Greater
            | Comparison::GreaterOrEqual
            | Comparison::Less
            | Comparison::LessOrEqual => {
                // Backends fold case reliably only within ASCII. That is enough to order any
                // stored text against an ASCII operand.
                if text.contains('\0') || (fold_case && !text.is_ascii()) {
                    Precision::Unsupported
                } else {
                    self.text_ordering
                }
            }
        }
    }
}

fn has_too_many_letters_to_fold(text: &str) -> bool {
    let letters: HashSet<char> = text
        .chars()
        .filter(|letter| !letter.is_ascii() && letter.is_lowercase())
        .collect();
    letters.len() > MAX_FOLDED_LETTERS
}

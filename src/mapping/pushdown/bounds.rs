//! The pair of backend conditions that enclose a part of a filter.

use crate::record::{Cell, Condition, Precision, Test, TypeCapabilities};
use crate::scim::filter::Filter;

#[derive(Debug, Clone)]
pub struct Bounds {
    /// Selects every record that matches, and perhaps others.
    pub superset: Condition,
    /// Selects only records that match, but perhaps not all of them.
    pub subset: Condition,
}

impl Bounds {
    pub const UNKNOWN: Self = Self {
        superset: Condition::ALWAYS,
        subset: Condition::NEVER,
    };

    pub fn exactly(condition: Condition) -> Self {
        Self {
            superset: condition.clone(),
            subset: condition,
        }
    }

    pub fn constant(holds: bool) -> Self {
        Self::exactly(Condition::constant(holds))
    }

    pub fn all(terms: impl IntoIterator<Item = Self>) -> Self {
        let (supersets, subsets) = Self::unzip(terms);
        Self {
            superset: Condition::all(supersets),
            subset: Condition::all(subsets),
        }
    }

    pub fn any(terms: impl IntoIterator<Item = Self>) -> Self {
        let (supersets, subsets) = Self::unzip(terms);
        Self {
            superset: Condition::any(supersets),
            subset: Condition::any(subsets),
        }
    }

    fn unzip(terms: impl IntoIterator<Item = Self>) -> (Vec<Condition>, Vec<Condition>) {
        terms
            .into_iter()
            .map(|term| (term.superset, term.subset))
            .unzip()
    }

    pub fn negated(self) -> Self {
        Self {
            superset: !self.subset,
            subset: !self.superset,
        }
    }

    /// Drops the subset, and so promises only that no match is missed.
    pub fn superset_only(self) -> Self {
        Self {
            superset: self.superset,
            subset: Condition::NEVER,
        }
    }

    /// Translates `and`, `or` and `not`. Each other test goes to `leaf`, with the position of the
    /// attribute that it tests.
    pub fn of(filter: &Filter, leaf: &mut dyn FnMut(usize, &Filter) -> Self) -> Self {
        match filter {
            Filter::And(terms) => Self::all(terms.iter().map(|term| Self::of(term, leaf))),
            Filter::Or(terms) => Self::any(terms.iter().map(|term| Self::of(term, leaf))),
            Filter::Not(inner) => Self::of(inner, leaf).negated(),
            Filter::Present(index) | Filter::Compare(index, ..) | Filter::Within(index, _) => {
                leaf(*index, filter)
            }
        }
    }

    /// One test, as precisely as the backend can evaluate it.
    pub fn test(capabilities: &TypeCapabilities, cell: Cell, test: Test) -> Self {
        if matches!(&test, Test::LinksTo(links) if links.is_empty()) {
            return Self::constant(false);
        }
        match capabilities.precision(cell, &test) {
            Precision::Exact => Self::exactly(Condition::Test(cell, test)),
            Precision::Superset => Self {
                superset: Condition::Test(cell, test),
                subset: Condition::NEVER,
            },
            Precision::Unsupported if test == Test::Present => Self::UNKNOWN,
            // Only a cell that has a value can pass any other test.
            Precision::Unsupported => Self::test(capabilities, cell, Test::Present).superset_only(),
        }
    }
}

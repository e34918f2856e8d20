//! Evaluates a condition on one record, in the plainest way that the backend contract allows.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::record::{
    Cell, Comparison, Condition, Precision, Record, Row, Scalar, Test, TypeCapabilities,
};
use crate::text::{self, timestamp};

pub struct ReferenceBackend<'a> {
    pub capabilities: &'a TypeCapabilities,
    pub record: &'a Record,
    /// Whether a test with `Precision::Superset` selects everything, as it is allowed to.
    pub widens: bool,
}

impl ReferenceBackend<'_> {
    /// `row` is the current row, below an `AnyRow`.
    pub fn selects(&self, condition: &Condition, row: Option<&Row>) -> bool {
        match condition {
            Condition::And(terms) => terms.iter().all(|term| self.selects(term, row)),
            Condition::Or(terms) => terms.iter().any(|term| self.selects(term, row)),
            Condition::Not(inner) => !self.selects(inner, row),
            Condition::KeyIn(keys) => keys.contains(&self.record.key),
            Condition::AnyRow(field, inner) => self
                .record
                .rows(*field)
                .iter()
                .any(|row| self.selects(inner, Some(row))),
            Condition::Test(cell, test) => match self.capabilities.precision(*cell, test) {
                Precision::Unsupported => panic!("the backend cannot do {test:?}"),
                Precision::Superset if self.widens => true,
                _ => self.passes(*cell, test, row),
            },
        }
    }

    fn passes(&self, cell: Cell, test: &Test, row: Option<&Row>) -> bool {
        let links = self.record.links(cell.field);
        let stored = cell.column.map_or(self.record.value(cell.field), |column| {
            row.unwrap()[column].as_ref()
        });
        match (test, stored.map(Scalar::text)) {
            (Test::Present, stored) => stored.is_some() || !links.is_empty(),
            (Test::LinksTo(wanted), _) => links.iter().any(|linked| wanted.contains(&linked.link)),
            (_, None) | (Test::CollatesAs(_), _) => false,
            (Test::Name(name), Some(stored)) => name.matches(&stored),
            (Test::HasBit(mask), Some(stored)) => {
                stored.parse::<i64>().unwrap().cast_unsigned() & mask != 0
            }
            (
                Test::Compare {
                    comparison,
                    value,
                    fold_case,
                },
                Some(stored),
            ) => {
                let stored = if *fold_case {
                    text::fold(&stored)
                } else {
                    Cow::from(&*stored)
                };
                compares(&stored, *comparison, value)
            }
        }
    }
}

fn compares(stored: &str, comparison: Comparison, value: &Scalar) -> bool {
    let operand = value.text();
    let ordering: Ordering = match value {
        Scalar::Number(number) => stored
            .parse::<f64>()
            .unwrap()
            .total_cmp(&number.as_f64().unwrap()),
        Scalar::Time(time) if stored.starts_with("9999") => {
            i64::MAX.cmp(&time.timestamp().as_second())
        }
        Scalar::Time(time) => timestamp::parse(stored).unwrap().cmp(&time.timestamp()),
        _ => stored.cmp(&operand),
    };
    match comparison {
        Comparison::Equal => ordering.is_eq(),
        Comparison::Contains => stored.contains(&*operand),
        Comparison::StartsWith => stored.starts_with(&*operand),
        Comparison::EndsWith => stored.ends_with(&*operand),
        Comparison::Greater => ordering.is_gt(),
        Comparison::GreaterOrEqual => ordering.is_ge(),
        Comparison::Less => ordering.is_lt(),
        Comparison::LessOrEqual => ordering.is_le(),
    }
}

//! Filters (RFC 7644 §3.4.2.2): parsed, checked against a schema, and evaluated.

mod check;
pub mod parser;
pub mod syntax;

use std::cmp::Ordering;

pub use check::Checker;
pub use syntax::{Literal, Op, Operator, Syntax};

use super::sort::Comparable;
use super::{Attribute, Error, ErrorKind, Object, Value};

/// A filter that is known to fit its schema. Positions count within the resource or, below `Within`, the element.
#[derive(Debug, Clone, PartialEq)]
pub enum Filter {
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    Present(usize),
    /// Some value of a simple attribute compares so.
    Compare(usize, Op, Operand),
    /// Some element matches. An element of a simple attribute is its own only sub-attribute.
    Within(usize, Box<Filter>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Operand {
    pub value: Value,
    pub comparable: Comparable,
}

impl Syntax {
    pub fn parse(text: &str) -> Result<Self, Error> {
        parser::filter(text).map_err(|why| {
            ErrorKind::InvalidFilter.with_detail(format!("The filter is not valid: {why}."))
        })
    }
}

impl Filter {
    #[cfg(any(test, fuzzing))]
    pub fn parse(resource_type: &super::ResourceType, text: &str) -> Result<Self, Error> {
        let mut checker = Checker::new(ErrorKind::InvalidFilter);
        let filter = checker.check(resource_type, &Syntax::parse(text)?)?;
        checker.finish().map(|()| filter)
    }

    pub fn constant(holds: bool) -> Self {
        if holds {
            Self::And(Vec::new())
        } else {
            Self::Or(Vec::new())
        }
    }

    /// `attribute eq value`, or `attribute.sub eq value`.
    pub fn equals(scope: &[Attribute], index: usize, sub: Option<usize>, value: &Value) -> Self {
        match sub {
            Some(sub) => Self::Within(
                index,
                Box::new(Self::equals(&scope[index].sub_attributes, sub, None, value)),
            ),
            None => Self::Compare(
                index,
                Op::Equal,
                Operand {
                    value: value.clone(),
                    comparable: Comparable::of(&scope[index], value),
                },
            ),
        }
    }

    pub fn matches(&self, scope: &[Attribute], object: &Object) -> bool {
        match self {
            Self::And(terms) => terms.iter().all(|term| term.matches(scope, object)),
            Self::Or(terms) => terms.iter().any(|term| term.matches(scope, object)),
            Self::Not(inner) => !inner.matches(scope, object),
            Self::Present(index) => !object.elements(*index).is_empty(),
            Self::Compare(index, op, operand) => object
                .elements(*index)
                .iter()
                .any(|value| operand.admits(*op, &scope[*index], value)),
            Self::Within(index, inner) => object
                .elements(*index)
                .iter()
                .any(|element| inner.selects(&scope[*index], element)),
        }
    }

    /// Whether this, the filter inside `attribute[...]`, selects the element.
    pub fn selects(&self, attribute: &Attribute, element: &Value) -> bool {
        match element {
            Value::Complex(object) => self.matches(&attribute.sub_attributes, object),
            simple => self.matches(
                std::slice::from_ref(attribute),
                &Object::from_iter([(0, simple.clone())]),
            ),
        }
    }

    /// Whether the filter tests the attribute at `index` of its own scope.
    pub fn reads(&self, index: usize) -> bool {
        match self {
            Self::And(terms) | Self::Or(terms) => terms.iter().any(|term| term.reads(index)),
            Self::Not(inner) => inner.reads(index),
            Self::Present(read) | Self::Compare(read, ..) | Self::Within(read, _) => *read == index,
        }
    }

    /// The values that a filter of nothing but `eq` and `and` pins down, such as `type eq "work"`.
    pub fn pinned_values(&self) -> Option<Object> {
        match self {
            Self::Compare(index, Op::Equal, operand) => {
                Some(Object::from_iter([(*index, operand.value.clone())]))
            }
            Self::And(terms) => terms
                .iter()
                .try_fold(Object::default(), |mut pinned, term| {
                    for (index, value) in term.pinned_values()?.iter() {
                        if pinned.get(index).is_some_and(|other| other != value) {
                            return None;
                        }
                        pinned.set(index, value.clone());
                    }
                    Some(pinned)
                }),
            _ => None,
        }
    }

    /// How many tests the filter makes of one value at most.
    pub fn size(&self) -> usize {
        match self {
            Self::And(terms) | Self::Or(terms) => {
                terms.iter().map(Self::size).sum::<usize>().max(1)
            }
            Self::Not(inner) | Self::Within(_, inner) => inner.size(),
            Self::Present(_) | Self::Compare(..) => 1,
        }
    }

    /// Whether the filter is nothing but `eq` on the attribute at `index`, or several of them joined by `or`.
    pub fn only_lists_values(&self, index: usize) -> bool {
        match self {
            Self::Or(terms) => terms.iter().all(|term| term.only_lists_values(index)),
            other => matches!(other, Self::Compare(read, Op::Equal, _) if *read == index),
        }
    }

    /// Values of which the attribute at `index` must have one for the filter to match, if there is such a list.
    pub fn candidates(&self, index: usize) -> Option<Vec<&Value>> {
        match self {
            Self::Compare(read, Op::Equal, operand) if *read == index => Some(vec![&operand.value]),
            Self::And(terms) => terms.iter().find_map(|term| term.candidates(index)),
            Self::Or(terms) => terms
                .iter()
                .map(|term| term.candidates(index))
                .collect::<Option<Vec<_>>>()
                .map(|lists| lists.concat()),
            _ => None,
        }
    }
}

impl std::ops::Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

impl Operand {
    /// Whether `value op self` holds.
    pub fn admits(&self, op: Op, attribute: &Attribute, value: &Value) -> bool {
        if let (Value::Text(value), Comparable::Text(operand), true) =
            (value, &self.comparable, attribute.case_exact)
        {
            return op.holds_for_text(value, operand);
        }
        match (Comparable::of(attribute, value), &self.comparable) {
            (Comparable::Text(value), Comparable::Text(operand)) => {
                op.holds_for_text(&value, operand)
            }
            (Comparable::Absent, _) => false,
            (value, operand) => op.holds(value.cmp(operand)),
        }
    }
}

impl Op {
    pub fn is_substring(self) -> bool {
        matches!(self, Self::Contains | Self::StartsWith | Self::EndsWith)
    }

    fn holds_for_text(self, value: &str, operand: &str) -> bool {
        match self {
            Self::Contains => value.contains(operand),
            Self::StartsWith => value.starts_with(operand),
            Self::EndsWith => value.ends_with(operand),
            _ => self.holds(value.cmp(operand)),
        }
    }

    fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal | Self::Contains | Self::StartsWith | Self::EndsWith => ordering.is_eq(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
        }
    }
}

#[cfg(test)]
mod tests;

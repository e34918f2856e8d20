//! Filters (RFC 7644 §3.4.2.2).
//!
//! `parser` turns text into a [`Syntax`] tree, and a [`Checker`] turns that into a [`Filter`] for
//! one resource type. This file evaluates and analyses a `Filter`.

mod check;
pub mod parser;
pub mod syntax;

use std::cmp::Ordering;

pub use check::Checker;
pub use syntax::{Literal, Op, Operator, Syntax};

use super::sort::{Comparable, as_name};
use super::{Attribute, Error, ErrorKind, Object, Value};
use crate::text::name::Name;

/// A filter that has been checked against a schema.
///
/// Each number is the position of an attribute or, inside `Within`, of a sub-attribute.
#[derive(Debug, Clone, PartialEq)]
pub enum Filter {
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    Present(usize),
    /// Some value of a simple attribute satisfies the comparison.
    Compare(usize, Op, Operand),
    /// Some element of the attribute matches the inner filter. For that filter, an element of a
    /// simple attribute is its own sub-attribute 0.
    Within(usize, Box<Filter>),
}

/// The right-hand side of a comparison.
#[derive(Debug, Clone, PartialEq)]
pub struct Operand {
    pub value: Value,
    /// The same value, normalised once so that each comparison does not have to do it.
    pub comparable: Comparable,
    /// The value as a name, if the attribute is unique. `eq` then accepts any spelling of it.
    pub name: Option<Name>,
    /// Other names that `eq` accepts, because the backend's collation takes them for `name`.
    aliases: Vec<String>,
}

impl Syntax {
    pub fn parse(text: &str) -> Result<Self, Error> {
        parser::filter(text).map_err(|error| {
            ErrorKind::InvalidFilter.with_detail(format!("The filter is not valid: {error}."))
        })
    }
}

impl Filter {
    /// Parses a filter and checks it against one resource type.
    #[cfg(any(test, fuzzing))]
    pub fn parse(resource_type: &super::ResourceType, text: &str) -> Result<Self, Error> {
        let mut checker = Checker::new(ErrorKind::InvalidFilter);
        let filter = checker.check(resource_type, &Syntax::parse(text)?)?;
        checker.finish()?;
        Ok(filter)
    }

    /// Builds a filter that matches everything or nothing.
    pub fn constant(matches: bool) -> Self {
        if matches {
            Self::And(Vec::new())
        } else {
            Self::Or(Vec::new())
        }
    }

    /// Builds `attribute eq value`, or `attribute.sub eq value`.
    pub fn equals(scope: &[Attribute], index: usize, sub: Option<usize>, value: &Value) -> Self {
        let operand = Operand::new(scope[index].leaf(sub), value.clone());
        match sub {
            Some(sub) => Self::Within(index, Box::new(Self::Compare(sub, Op::Equal, operand))),
            None => Self::Compare(index, Op::Equal, operand),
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
                .any(|value| operand.matches(*op, &scope[*index], value)),
            Self::Within(index, inner) => object
                .elements(*index)
                .iter()
                .any(|element| inner.selects(&scope[*index], element)),
        }
    }

    /// Whether this filter, as the selector in `attribute[...]`, matches the element.
    pub fn selects(&self, attribute: &Attribute, element: &Value) -> bool {
        match element {
            Value::Complex(object) => self.matches(&attribute.sub_attributes, object),
            simple => {
                let object = Object::from_iter([(0, simple.clone())]);
                self.matches(std::slice::from_ref(attribute), &object)
            }
        }
    }

    /// Makes each `eq` with `name` accept these texts too.
    pub fn add_aliases(&mut self, name: &Name, aliases: &[String]) {
        match self {
            Self::And(terms) | Self::Or(terms) => {
                for term in terms {
                    term.add_aliases(name, aliases);
                }
            }
            Self::Not(inner) | Self::Within(_, inner) => inner.add_aliases(name, aliases),
            Self::Compare(_, _, operand) if operand.name.as_ref() == Some(name) => {
                operand.aliases.extend_from_slice(aliases);
            }
            Self::Compare(..) | Self::Present(_) => {}
        }
    }

    /// Whether the filter tests the attribute at `index`. It does not look inside `Within`.
    pub fn reads(&self, index: usize) -> bool {
        match self {
            Self::And(terms) | Self::Or(terms) => terms.iter().any(|term| term.reads(index)),
            Self::Not(inner) => inner.reads(index),
            Self::Present(tested) | Self::Compare(tested, ..) | Self::Within(tested, _) => {
                *tested == index
            }
        }
    }

    /// Returns the values that every match must have, such as `work` for `type eq "work"`.
    ///
    /// Returns `None` if the filter uses anything but `eq` and `and`, or if it contradicts itself.
    pub fn implied_values(&self) -> Option<Object> {
        match self {
            Self::Compare(index, Op::Equal, operand) => {
                Some(Object::from_iter([(*index, operand.value.clone())]))
            }
            Self::And(terms) => {
                let mut values = Object::default();
                for term in terms {
                    let term_values = term.implied_values()?;
                    if values.conflicts_with(&term_values) {
                        return None;
                    }
                    values.merge(&term_values);
                }
                Some(values)
            }
            _ => None,
        }
    }

    /// Returns the number of tests in the filter, as a measure of the cost of evaluating it.
    pub fn size(&self) -> usize {
        match self {
            Self::And(terms) | Self::Or(terms) => {
                terms.iter().map(Self::size).sum::<usize>().max(1)
            }
            Self::Not(inner) | Self::Within(_, inner) => inner.size(),
            Self::Present(_) | Self::Compare(..) => 1,
        }
    }

    /// Whether the filter is one `eq` on the attribute at `index`, or several joined by `or`.
    pub fn is_value_list(&self, index: usize) -> bool {
        match self {
            Self::Or(terms) => terms.iter().all(|term| term.is_value_list(index)),
            Self::Compare(tested, Op::Equal, _) => *tested == index,
            _ => false,
        }
    }

    /// Returns a list of values such that every match has one of them in the attribute at `index`.
    /// Returns `None` if the filter does not restrict the attribute to such a list.
    pub fn candidates(&self, index: usize) -> Option<Vec<&Value>> {
        match self {
            Self::Compare(tested, Op::Equal, operand) if *tested == index => {
                Some(vec![&operand.value])
            }
            Self::And(terms) => terms.iter().find_map(|term| term.candidates(index)),
            Self::Or(terms) => {
                let mut values = Vec::with_capacity(terms.len());
                for term in terms {
                    values.extend(term.candidates(index)?);
                }
                Some(values)
            }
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
    fn new(attribute: &Attribute, value: Value) -> Self {
        Self {
            comparable: Comparable::of(attribute, &value),
            name: as_name(attribute, &value),
            aliases: Vec::new(),
            value,
        }
    }

    /// Evaluates `value op self`.
    pub fn matches(&self, op: Op, attribute: &Attribute, value: &Value) -> bool {
        if op == Op::Equal
            && let Some(name) = &self.name
            && let Value::Text(text) = value
        {
            return name.matches(text) || self.aliases.contains(text);
        }

        // Case-exact text needs no normalising, which saves an allocation.
        if attribute.case_exact
            && let Value::Text(value) = value
            && let Comparable::Text(operand) = &self.comparable
        {
            return op.accepts_text(value, operand);
        }

        match (Comparable::of(attribute, value), &self.comparable) {
            (Comparable::Text(value), Comparable::Text(operand)) => {
                op.accepts_text(&value, operand)
            }
            (Comparable::Absent, _) => false,
            (value, operand) => op.accepts_ordering(value.cmp(operand)),
        }
    }
}

impl Op {
    pub fn is_substring(self) -> bool {
        matches!(self, Self::Contains | Self::StartsWith | Self::EndsWith)
    }

    fn accepts_text(self, value: &str, operand: &str) -> bool {
        match self {
            Self::Contains => value.contains(operand),
            Self::StartsWith => value.starts_with(operand),
            Self::EndsWith => value.ends_with(operand),
            _ => self.accepts_ordering(value.cmp(operand)),
        }
    }

    fn accepts_ordering(self, ordering: Ordering) -> bool {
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

//! Checks a parsed filter against a schema: resolves its names, and gives its values their types.

use indexmap::IndexMap;

use super::syntax::{Literal, Op, Operator, Syntax};
use super::{Filter, Operand};
use crate::scim::ErrorKind::{self, InvalidFilter};
use crate::scim::resource_type::ResolvedName;
use crate::scim::schema::{Attribute, Datatype};
use crate::scim::{Error, ResourceType, Value, input};
use crate::text::excerpt;

/// Checks one filter against one resource type or, for a search at the root, against several.
///
/// Call [`Self::check`] for each resource type, and then [`Self::finish`].
pub struct Checker {
    /// The kind of error for a filter on a secret. RFC 7644 §7.5.2 defines a special one for a
    /// filter that came in a URL.
    secret_error_kind: ErrorKind,
    /// Each name so far, with its error message for as long as no resource type has had it.
    name_errors: IndexMap<String, Option<String>>,
}

impl Checker {
    pub fn new(secret_error_kind: ErrorKind) -> Self {
        Self {
            secret_error_kind,
            name_errors: IndexMap::new(),
        }
    }

    /// Returns the filter for one resource type. An attribute that the type lacks is treated as
    /// having no value (RFC 7644 §3.4.2.1).
    pub fn check(
        &mut self,
        resource_type: &ResourceType,
        syntax: &Syntax,
    ) -> Result<Filter, Error> {
        map_terms(syntax, &mut |name, term| {
            let ResolvedName::Attribute(index, sub) = resource_type.lookup(name) else {
                self.name_errors
                    .entry(name.to_owned())
                    .or_insert_with(|| Some(resource_type.no_such_attribute(name)));
                return Ok(Filter::constant(matches_unassigned(term)));
            };
            self.name_errors.insert(name.to_owned(), None);
            self.check_term(&resource_type.attributes[index], index, sub, term)
        })
    }

    /// Rejects a name that none of the resource types has. If a typo gave an empty result instead,
    /// the client would go on to create duplicates.
    pub fn finish(self) -> Result<(), Error> {
        match self.name_errors.into_values().flatten().next() {
            Some(message) => Err(InvalidFilter.with_detail(message)),
            None => Ok(()),
        }
    }

    /// Checks the filter between the brackets of `attribute[...]`.
    pub fn selector(&self, attribute: &Attribute, syntax: &Syntax) -> Result<Filter, Error> {
        map_terms(syntax, &mut |name, term| {
            self.check_selector_term(attribute, name, term)
        })
    }

    fn check_selector_term(
        &self,
        attribute: &Attribute,
        name: &str,
        term: &Syntax,
    ) -> Result<Filter, Error> {
        if let Some(sub) = attribute.sub(name) {
            return self.check_term(&attribute.sub_attributes[sub], sub, None, term);
        }
        // In a list of simple values, `value` means the element itself.
        if !attribute.is_complex() && name.eq_ignore_ascii_case("value") {
            let element = Attribute {
                multi_valued: false,
                ..attribute.clone()
            };
            return self.check_term(&element, 0, None, term);
        }

        let name = excerpt(name);
        let detail = format!("`{}` has no sub-attribute `{name}`.", attribute.name);
        Err(InvalidFilter.with_detail(detail))
    }

    /// Checks a term whose name has been resolved to `attribute`, at `index`, and to `sub`.
    fn check_term(
        &self,
        attribute: &Attribute,
        index: usize,
        sub: Option<usize>,
        term: &Syntax,
    ) -> Result<Filter, Error> {
        let name = &attribute.name;
        if attribute.is_secret() {
            let detail = format!("`{name}` cannot be used in a filter.");
            return Err(self.secret_error_kind.with_detail(detail));
        }

        let has_elements = attribute.is_complex() || attribute.multi_valued;
        match term {
            Syntax::Within(_, inner) if sub.is_none() && has_elements => {
                Ok(within(index, self.selector(attribute, inner)?))
            }
            Syntax::Compare(_, operator, literal) if !literal.is_null() => {
                // A comparison with a complex attribute applies to its `value`.
                let Some(sub) = sub.or(attribute.value_sub()) else {
                    return check_simple_comparison(attribute, index, *operator, literal);
                };
                let filter = self.check_sub_term(attribute, index, sub, term)?;
                match operator {
                    Operator::Is(_) => Ok(filter),
                    Operator::NotEqual => Ok(unassigned_or(index, filter)),
                }
            }
            // The comparisons that are left are with null. `ne null` means `pr`.
            Syntax::Present(_) | Syntax::Compare(_, Operator::NotEqual, _) => match sub {
                Some(sub) => self.check_sub_term(attribute, index, sub, term),
                None => Ok(Filter::Present(index)),
            },
            Syntax::Compare(path, Operator::Is(Op::Equal), _) => {
                let present = Syntax::Present(path.clone());
                Ok(!self.check_term(attribute, index, sub, &present)?)
            }
            Syntax::Compare(..) => {
                Err(InvalidFilter.with_detail("Only `eq` and `ne` can compare with null."))
            }
            _ => {
                let detail = format!("`{name}` has no elements to select with `[...]`.");
                Err(InvalidFilter.with_detail(detail))
            }
        }
    }

    /// Checks a term on a sub-attribute. The result matches if some element does.
    fn check_sub_term(
        &self,
        attribute: &Attribute,
        index: usize,
        sub: usize,
        term: &Syntax,
    ) -> Result<Filter, Error> {
        let inner = self.check_term(&attribute.sub_attributes[sub], sub, None, term)?;
        Ok(within(index, inner))
    }
}

/// Builds a filter with the same `and`, `or` and `not` structure as `syntax`. Each term, which
/// tests one attribute, is converted by `check_term`, given the attribute's name and the term.
fn map_terms(
    syntax: &Syntax,
    check_term: &mut dyn FnMut(&str, &Syntax) -> Result<Filter, Error>,
) -> Result<Filter, Error> {
    let mut map_all = |operands: &[Syntax]| -> Result<Vec<Filter>, Error> {
        operands
            .iter()
            .map(|operand| map_terms(operand, check_term))
            .collect()
    };
    match syntax {
        Syntax::And(operands) => Ok(Filter::And(map_all(operands)?)),
        Syntax::Or(operands) => Ok(Filter::Or(map_all(operands)?)),
        Syntax::Not(inner) => Ok(!map_terms(inner, check_term)?),
        Syntax::Present(name) | Syntax::Compare(name, ..) | Syntax::Within(name, _) => {
            check_term(name, syntax)
        }
    }
}

/// Whether a term is true for an attribute that has no value.
fn matches_unassigned(term: &Syntax) -> bool {
    match term {
        Syntax::Compare(_, Operator::Is(Op::Equal), literal) => literal.is_null(),
        Syntax::Compare(_, Operator::NotEqual, literal) => !literal.is_null(),
        _ => false,
    }
}

fn within(index: usize, inner: Filter) -> Filter {
    Filter::Within(index, Box::new(inner))
}

/// Extends `filter` to also match when the attribute has no value, as `ne` requires.
fn unassigned_or(index: usize, filter: Filter) -> Filter {
    Filter::Or(vec![!Filter::Present(index), filter])
}

/// Checks a comparison that involves no sub-attribute, and rewrites `ne` in terms of `eq`.
fn check_simple_comparison(
    attribute: &Attribute,
    index: usize,
    operator: Operator,
    literal: &Literal,
) -> Result<Filter, Error> {
    match operator {
        Operator::Is(op) => build_comparison(attribute, index, op, literal),
        // On a list, `ne` asks whether some element differs.
        Operator::NotEqual if attribute.multi_valued => {
            let element_differs = !build_comparison(attribute, 0, Op::Equal, literal)?;
            Ok(unassigned_or(index, within(index, element_differs)))
        }
        Operator::NotEqual => Ok(!build_comparison(attribute, index, Op::Equal, literal)?),
    }
}

fn build_comparison(
    attribute: &Attribute,
    index: usize,
    op: Op,
    literal: &Literal,
) -> Result<Filter, Error> {
    check_operator(attribute, op)?;

    let text = literal.text();
    let parsed = match attribute.datatype {
        Datatype::String | Datatype::Reference => Ok(Value::from(text)),
        // An integer may be compared with a fraction.
        Datatype::Integer => input::from_text(Datatype::Decimal, text),
        datatype => input::from_text(datatype, text),
    };

    let is_numeric = matches!(attribute.datatype, Datatype::Integer | Datatype::Decimal);
    match parsed {
        Ok(value) => Ok(Filter::Compare(index, op, Operand::new(attribute, value))),
        // Entra tests a connection by searching its matching attribute for a random GUID, whatever
        // the attribute's type is.
        Err(_) if op == Op::Equal && is_numeric => Ok(Filter::constant(false)),
        Err(expected) => {
            let detail = format!("`{}` can only be compared with {expected}.", attribute.name);
            Err(InvalidFilter.with_detail(detail))
        }
    }
}

/// Rejects an operator that does not apply to the attribute's type.
fn check_operator(attribute: &Attribute, op: Op) -> Result<(), Error> {
    let name = &attribute.name;
    let is_allowed = match attribute.datatype {
        Datatype::Complex => {
            return Err(InvalidFilter.with_detail(format!("Compare a sub-attribute of `{name}`.")));
        }
        Datatype::String | Datatype::Reference => true,
        Datatype::Boolean | Datatype::Binary => op == Op::Equal,
        Datatype::Integer | Datatype::Decimal | Datatype::DateTime => !op.is_substring(),
    };
    if !is_allowed {
        let detail = format!("This operator does not apply to the type of `{name}`.");
        return Err(InvalidFilter.with_detail(detail));
    }
    Ok(())
}

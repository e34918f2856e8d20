//! Binds a filter's names and values to a schema.

use super::syntax::{Literal, Op, Operator, Syntax};
use super::{Filter, Operand};
use crate::scim::ErrorKind::{self, InvalidFilter};
use crate::scim::resource_type::Named;
use crate::scim::schema::{Attribute, Datatype};
use crate::scim::sort::Comparable;
use crate::scim::{Error, ResourceType, Value, input};
use crate::text::excerpt;

/// Checks one filter against one or, for a search at the root, several resource types.
pub struct Checker {
    /// How a test of a secret is refused: RFC 7644 §7.5.2 has a word for it when it came in a URL.
    on_secret: ErrorKind,
    /// Why each name met so far is unknown, or `None` once some resource type has known it.
    names: indexmap::IndexMap<String, Option<String>>,
}

impl Checker {
    pub fn new(on_secret: ErrorKind) -> Self {
        Self {
            on_secret,
            names: indexmap::IndexMap::new(),
        }
    }

    /// An attribute that this resource type lacks has no value (RFC 7644 §3.4.2.1).
    pub fn check(
        &mut self,
        resource_type: &ResourceType,
        syntax: &Syntax,
    ) -> Result<Filter, Error> {
        logic(syntax, &mut |name, test| {
            let Named::Attribute(index, sub) = resource_type.lookup(name) else {
                self.names
                    .entry(name.to_owned())
                    .or_insert_with(|| Some(resource_type.no_such_attribute(name)));
                return Ok(on_no_value(test));
            };
            self.names.insert(name.to_owned(), None);
            self.test(&resource_type.attributes, index, sub, test)
        })
    }

    /// Refuses a name that no resource type knew. An empty list for a typo would make a client create duplicates.
    pub fn finish(self) -> Result<(), Error> {
        self.names
            .into_values()
            .flatten()
            .next()
            .map_or(Ok(()), |reason| Err(InvalidFilter.with_detail(reason)))
    }

    /// The filter between the brackets of `attribute[...]`.
    pub fn selector(&self, attribute: &Attribute, syntax: &Syntax) -> Result<Filter, Error> {
        logic(syntax, &mut |name, test| match attribute.sub(name) {
            Some(sub) => self.test(&attribute.sub_attributes, sub, None, test),
            None if !attribute.is_complex() && name.eq_ignore_ascii_case("value") => self.test(
                &[Attribute {
                    multi_valued: false,
                    ..attribute.clone()
                }],
                0,
                None,
                test,
            ),
            None => Err(InvalidFilter.with_detail(format!(
                "`{}` has no sub-attribute `{}`.",
                attribute.name,
                excerpt(name)
            ))),
        })
    }

    fn test(
        &self,
        scope: &[Attribute],
        index: usize,
        sub: Option<usize>,
        test: &Syntax,
    ) -> Result<Filter, Error> {
        let attribute = &scope[index];
        if attribute.is_secret() {
            return Err(self
                .on_secret
                .with_detail(format!("`{}` cannot be used in a filter.", attribute.name)));
        }
        let within = |inner| Filter::Within(index, Box::new(inner));
        match (test, sub) {
            (Syntax::Within(_, inner), None)
                if attribute.is_complex() || attribute.multi_valued =>
            {
                self.selector(attribute, inner).map(within)
            }
            (Syntax::Compare(_, operator, literal), _) if !is_null(literal) => {
                match (operator, sub.or(attribute.value_sub())) {
                    (Operator::Is(_), Some(sub)) => self
                        .test(&attribute.sub_attributes, sub, None, test)
                        .map(within),
                    (Operator::NotEqual, Some(sub)) => {
                        let differs =
                            within(self.test(&attribute.sub_attributes, sub, None, test)?);
                        Ok(Filter::Or(vec![!Filter::Present(index), differs]))
                    }
                    (Operator::Is(op), None) => compare(attribute, index, *op, literal),
                    (Operator::NotEqual, None) if attribute.multi_valued => {
                        let differs = within(!compare(attribute, 0, Op::Equal, literal)?);
                        Ok(Filter::Or(vec![!Filter::Present(index), differs]))
                    }
                    (Operator::NotEqual, None) => {
                        Ok(!compare(attribute, index, Op::Equal, literal)?)
                    }
                }
            }
            (Syntax::Present(_) | Syntax::Compare(_, Operator::NotEqual, _), None) => {
                Ok(Filter::Present(index))
            }
            (Syntax::Present(_) | Syntax::Compare(_, Operator::NotEqual, _), Some(sub)) => self
                .test(&attribute.sub_attributes, sub, None, test)
                .map(within),
            (Syntax::Compare(name, Operator::Is(Op::Equal), _), _) => {
                Ok(!self.test(scope, index, sub, &Syntax::Present(name.clone()))?)
            }
            (Syntax::Compare(..), _) => {
                Err(InvalidFilter.with_detail("Only `eq` and `ne` can compare with null."))
            }
            _ => Err(InvalidFilter.with_detail(format!(
                "`{}` has no elements to select with `[...]`.",
                attribute.name
            ))),
        }
    }
}

/// Carries over `and`, `or` and `not`, and leaves each test of an attribute to `leaf`.
fn logic(
    syntax: &Syntax,
    leaf: &mut dyn FnMut(&str, &Syntax) -> Result<Filter, Error>,
) -> Result<Filter, Error> {
    match syntax {
        Syntax::And(terms) => terms
            .iter()
            .map(|term| logic(term, leaf))
            .collect::<Result<_, _>>()
            .map(Filter::And),
        Syntax::Or(terms) => terms
            .iter()
            .map(|term| logic(term, leaf))
            .collect::<Result<_, _>>()
            .map(Filter::Or),
        Syntax::Not(inner) => Ok(!logic(inner, leaf)?),
        Syntax::Present(name) | Syntax::Compare(name, ..) | Syntax::Within(name, _) => {
            leaf(name, syntax)
        }
    }
}

fn is_null(literal: &Literal) -> bool {
    matches!(literal, Literal::Bare(word) if word.eq_ignore_ascii_case("null"))
}

fn on_no_value(test: &Syntax) -> Filter {
    Filter::constant(match test {
        Syntax::Compare(_, Operator::Is(Op::Equal), literal) => is_null(literal),
        Syntax::Compare(_, Operator::NotEqual, literal) => !is_null(literal),
        _ => false,
    })
}

fn compare(
    attribute: &Attribute,
    index: usize,
    op: Op,
    literal: &Literal,
) -> Result<Filter, Error> {
    let name = &attribute.name;
    let allowed = match attribute.datatype {
        Datatype::Complex => {
            return Err(InvalidFilter.with_detail(format!("Compare a sub-attribute of `{name}`.")));
        }
        Datatype::String | Datatype::Reference => true,
        Datatype::Boolean | Datatype::Binary => op == Op::Equal,
        Datatype::Integer | Datatype::Decimal | Datatype::DateTime => !op.is_substring(),
    };
    if !allowed {
        return Err(InvalidFilter.with_detail(format!(
            "This operator does not apply to the type of `{name}`."
        )));
    }
    let (Literal::Quoted(text) | Literal::Bare(text)) = literal;
    let value = match attribute.datatype {
        Datatype::String | Datatype::Reference => Ok(Value::from(text.as_str())),
        Datatype::Integer => input::from_text(Datatype::Decimal, text),
        datatype => input::from_text(datatype, text),
    };
    match value {
        Ok(value) => Ok(Filter::Compare(
            index,
            op,
            Operand {
                comparable: Comparable::of(attribute, &value),
                value,
            },
        )),
        // Entra tests a connection by looking for a random GUID in the matching attribute, whatever its type.
        Err(_)
            if op == Op::Equal
                && matches!(attribute.datatype, Datatype::Integer | Datatype::Decimal) =>
        {
            Ok(Filter::constant(false))
        }
        Err(wanted) => {
            Err(InvalidFilter.with_detail(format!("`{name}` can only be compared with {wanted}.")))
        }
    }
}

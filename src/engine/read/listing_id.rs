//! The text that tells one listing from another, whichever of its pages is read.
//!
//! It is a stored format: a cursor is sealed with it, so a cursor of an earlier release opens only
//! while the text stays the same.

use crate::record::ResourceTypeId;
use crate::scim::filter::{Literal, Op, Operator, Syntax};
use crate::scim::search::Search;

pub fn listing_id(type_id: Option<ResourceTypeId>, search: &Search) -> String {
    let resource_type = optional(type_id.map(|type_id| type_id.0.to_string()));
    let filter = optional(search.filter.as_ref().map(filter_text));
    let sort_by = optional(search.sort_by.as_ref().map(|name| format!("{name:?}")));
    format!("{resource_type} {filter} {sort_by} {}", search.descending)
}

fn optional(text: Option<String>) -> String {
    match text {
        Some(text) => format!("Some({text})"),
        None => "None".to_owned(),
    }
}

fn filter_text(filter: &Syntax) -> String {
    let list = |terms: &[Syntax]| terms.iter().map(filter_text).collect::<Vec<_>>().join(", ");
    match filter {
        Syntax::And(terms) => format!("And([{}])", list(terms)),
        Syntax::Or(terms) => format!("Or([{}])", list(terms)),
        Syntax::Not(inner) => format!("Not({})", filter_text(inner)),
        Syntax::Present(name) => format!("Present({name:?})"),
        Syntax::Compare(name, operator, literal) => {
            let operator = operator_text(*operator);
            let literal = literal_text(literal);
            format!("Compare({name:?}, {operator}, {literal})")
        }
        Syntax::Within(name, inner) => format!("Within({name:?}, {})", filter_text(inner)),
    }
}

fn operator_text(operator: Operator) -> &'static str {
    match operator {
        Operator::NotEqual => "NotEqual",
        Operator::Is(Op::Equal) => "Is(Equal)",
        Operator::Is(Op::Contains) => "Is(Contains)",
        Operator::Is(Op::StartsWith) => "Is(StartsWith)",
        Operator::Is(Op::EndsWith) => "Is(EndsWith)",
        Operator::Is(Op::Greater) => "Is(Greater)",
        Operator::Is(Op::GreaterOrEqual) => "Is(GreaterOrEqual)",
        Operator::Is(Op::Less) => "Is(Less)",
        Operator::Is(Op::LessOrEqual) => "Is(LessOrEqual)",
    }
}

fn literal_text(literal: &Literal) -> String {
    match literal {
        Literal::Quoted(text) => format!("Quoted({text:?})"),
        Literal::Bare(word) => format!("Bare({word:?})"),
    }
}

//! Describes a condition in words, to show an operator what a filter becomes.

use std::fmt::Display;

use super::document::to_json;
use super::{Cell, Comparison, Condition, Layout, Shape, Test};

/// The most keys that a description lists.
const MAX_LISTED: usize = 10;

impl Condition {
    pub fn describe(&self, layout: &Layout) -> String {
        match self {
            Self::And(terms) if terms.is_empty() => "anything".to_owned(),
            Self::Or(terms) if terms.is_empty() => "nothing, since no record can match".to_owned(),
            Self::And(terms) => describe_terms(terms, " and ", layout),
            Self::Or(terms) => describe_terms(terms, " or ", layout),
            Self::Not(inner) => format!("not ({})", inner.describe(layout)),
            Self::AnyRow(field, inner) => {
                let name = &layout.fields[*field].name;
                format!("{name} has one where {}", inner.describe(layout))
            }
            Self::KeyIn(keys) => {
                let name = &layout.fields[Layout::KEY].name;
                format!("{name} is among {}", list_keys(keys.iter()))
            }
            Self::Test(cell, test) => {
                format!("{} {}", cell_name(*cell, layout), describe_test(test))
            }
        }
    }
}

fn describe_terms(terms: &[Condition], separator: &str, layout: &Layout) -> String {
    let descriptions: Vec<String> = terms
        .iter()
        .map(|term| match term {
            Condition::And(_) | Condition::Or(_) => format!("({})", term.describe(layout)),
            _ => term.describe(layout),
        })
        .collect();
    descriptions.join(separator)
}

fn describe_test(test: &Test) -> String {
    match test {
        Test::Present => "has a value".to_owned(),
        Test::HasBit(mask) => format!("has the bit {mask}"),
        Test::LinksTo(links) => {
            let keys = links.iter().map(|link| &link.key);
            format!("leads to {}", list_keys(keys))
        }
        Test::Name(name) | Test::CollatesAs(name) => {
            describe_test(&Test::equals(name.canonical().into(), name.ignores_case()))
        }
        Test::Compare {
            comparison,
            value,
            fold_case,
        } => {
            let suffix = if *fold_case {
                " in any letter case"
            } else {
                ""
            };
            format!("{} {}{suffix}", operator(*comparison), to_json(value))
        }
    }
}

fn operator(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => "=",
        Comparison::Contains => "contains",
        Comparison::StartsWith => "starts with",
        Comparison::EndsWith => "ends with",
        Comparison::Greater => ">",
        Comparison::GreaterOrEqual => ">=",
        Comparison::Less => "<",
        Comparison::LessOrEqual => "<=",
    }
}

fn cell_name(cell: Cell, layout: &Layout) -> &str {
    let field = &layout.fields[cell.field];
    match (&field.shape, cell.column) {
        (Shape::Rows(columns), Some(column)) if !columns[column].name.is_empty() => {
            &columns[column].name
        }
        _ => &field.name,
    }
}

fn list_keys(keys: impl ExactSizeIterator<Item = impl Display>) -> String {
    let omitted = keys.len().saturating_sub(MAX_LISTED);
    let listed: Vec<String> = keys.take(MAX_LISTED).map(|key| key.to_string()).collect();
    let listed = listed.join(", ");
    if omitted == 0 {
        listed
    } else {
        format!("{listed} and {omitted} more")
    }
}

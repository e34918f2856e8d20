//! A condition in words, for someone who asks what a filter becomes.

use super::{Cell, Comparison, Condition, Layout, Shape, Test};

const MAX_LISTED: usize = 10;

fn listed(keys: Vec<String>) -> String {
    let more = keys
        .len()
        .checked_sub(MAX_LISTED + 1)
        .map(|more| format!(" and {} more", more + 1));
    keys[..keys.len().min(MAX_LISTED)].join(", ") + &more.unwrap_or_default()
}

impl Layout {
    fn name_of(&self, cell: Cell) -> &str {
        let field = &self.fields[cell.field];
        match (&field.shape, cell.column) {
            (Shape::Rows(columns), Some(column)) if !columns[column].name.is_empty() => {
                &columns[column].name
            }
            _ => &field.name,
        }
    }
}

impl Condition {
    pub fn describe(&self, layout: &Layout) -> String {
        let joined = |terms: &[Self], word: &str| {
            let term = |term: &Self| {
                if matches!(term, Self::And(_) | Self::Or(_)) {
                    format!("({})", term.describe(layout))
                } else {
                    term.describe(layout)
                }
            };
            terms.iter().map(term).collect::<Vec<_>>().join(word)
        };
        match self {
            Self::And(terms) if terms.is_empty() => "anything".to_owned(),
            Self::Or(terms) if terms.is_empty() => "nothing, since no record can match".to_owned(),
            Self::And(terms) => joined(terms, " and "),
            Self::Or(terms) => joined(terms, " or "),
            Self::Not(inner) => format!("not ({})", inner.describe(layout)),
            Self::AnyRow(field, inner) => {
                format!(
                    "{} has one where {}",
                    layout.fields[*field].name,
                    inner.describe(layout)
                )
            }
            Self::KeyIn(keys) => format!(
                "{} is among {}",
                layout.fields[Layout::KEY].name,
                listed(keys.iter().map(ToString::to_string).collect())
            ),
            Self::Test(cell, test) => format!("{} {}", layout.name_of(*cell), test.describe()),
        }
    }
}

impl Test {
    fn describe(&self) -> String {
        let (comparison, value, fold_case) = match self {
            Self::Present => return "has a value".to_owned(),
            Self::HasBit(mask) => return format!("has the bit {mask}"),
            Self::LinksTo(links) => {
                return format!(
                    "leads to {}",
                    listed(links.iter().map(|link| link.key.to_string()).collect())
                );
            }
            Self::Compare {
                comparison,
                value,
                fold_case,
            } => (comparison, value, *fold_case),
        };
        let verb = match comparison {
            Comparison::Equal => "=",
            Comparison::Contains => "contains",
            Comparison::StartsWith => "starts with",
            Comparison::EndsWith => "ends with",
            Comparison::Greater => ">",
            Comparison::GreaterOrEqual => ">=",
            Comparison::Less => "<",
            Comparison::LessOrEqual => "<=",
        };
        format!(
            "{verb} {}{}",
            super::document::to_json(value),
            if fold_case { " in any letter case" } else { "" }
        )
    }
}

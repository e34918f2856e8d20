//! Conditions as LDAP filters (RFC 4515). Every value is escaped here.

use std::collections::HashMap;
use std::fmt::Write;

use jiff::Timestamp;

use super::model::Model;
use super::schema::Attribute;
use crate::record::{
    Comparison, Condition, Datatype, FieldId, RecordRef, ResourceTypeId, Scalar, Test,
};
use crate::text::unfoldings;

const BIT_AND: &str = "1.2.840.113556.1.4.803";
const ALWAYS: &str = "(objectClass=*)";
pub const NEVER: &str = "(!(objectClass=*))";

/// The filter for each test of links, which takes searches to find.
pub type LinkFilters<'a> = HashMap<(FieldId, &'a [RecordRef]), String>;

fn escape(value: &[u8]) -> String {
    let mut escaped = String::with_capacity(value.len());
    for &byte in value {
        let is_plain = (b' '..=b'~').contains(&byte) && !b"*()\\".contains(&byte);
        let _ = if is_plain {
            escaped.write_char(byte.into())
        } else {
            write!(escaped, "\\{byte:02x}")
        };
    }
    escaped
}

pub fn equals(attribute: &str, value: impl AsRef<[u8]>) -> String {
    format!("({attribute}={})", escape(value.as_ref()))
}

pub fn any(filters: impl IntoIterator<Item = String>) -> String {
    match filters.into_iter().collect::<Vec<_>>().as_slice() {
        [] => NEVER.to_owned(),
        [only] => only.clone(),
        several => format!("(|{})", several.concat()),
    }
}

/// With the fraction that Active Directory demands.
pub fn generalized_time(time: Timestamp) -> String {
    time.strftime("%Y%m%d%H%M%S.0Z").to_string()
}

/// Each test of links in a condition.
pub fn link_tests(condition: &Condition) -> Vec<(FieldId, &[RecordRef])> {
    match condition {
        Condition::And(terms) | Condition::Or(terms) => terms.iter().flat_map(link_tests).collect(),
        Condition::Not(inner) | Condition::AnyRow(_, inner) => link_tests(inner),
        Condition::Test(cell, Test::LinksTo(links)) => vec![(cell.field, links)],
        Condition::Test(..) | Condition::KeyIn(_) => Vec::new(),
    }
}

impl Model {
    pub fn filter(
        &self,
        type_id: ResourceTypeId,
        condition: &Condition,
        links: &LinkFilters<'_>,
    ) -> String {
        let each = |terms: &[Condition]| {
            terms
                .iter()
                .map(|term| self.filter(type_id, term, links))
                .collect::<Vec<_>>()
        };
        match condition {
            Condition::And(terms) if terms.is_empty() => ALWAYS.to_owned(),
            Condition::And(terms) => format!("(&{})", each(terms).concat()),
            Condition::Or(terms) => any(each(terms)),
            Condition::Not(inner) => format!("(!{})", self.filter(type_id, inner, links)),
            Condition::AnyRow(_, inner) => self.filter(type_id, inner, links),
            Condition::KeyIn(keys) => any(keys
                .iter()
                .filter_map(|key| self.key_value(type_id, key))
                .map(|value| equals(&self.key_attribute(type_id).name, value))),
            Condition::Test(cell, Test::LinksTo(wanted)) => links
                .get(&(cell.field, wanted))
                .map_or(ALWAYS, String::as_str)
                .to_owned(),
            Condition::Test(cell, Test::Present)
                if matches!(
                    self.layouts[type_id].fields[cell.field].shape,
                    crate::record::Shape::Backlinks { .. }
                ) =>
            {
                format!("({}=*)", super::model::MEMBER_OF)
            }
            Condition::Test(cell, test) => value_test(&self.attributes[type_id][cell.field], test),
        }
    }
}

/// Where the directory might call a test undefined, and so miss a match, it is widened to presence.
fn value_test(attribute: &Attribute, test: &Test) -> String {
    let (name, present) = (&attribute.name, format!("({}=*)", attribute.name));
    let (comparison, value, fold_case) = match test {
        Test::Present | Test::LinksTo(_) => return present,
        Test::HasBit(mask) => return format!("({name}:{BIT_AND}:={mask})"),
        Test::Compare {
            comparison,
            value,
            fold_case,
        } => (*comparison, value, *fold_case),
    };
    let between = |lower: String, upper: String| match comparison {
        Comparison::Greater | Comparison::GreaterOrEqual => format!("({name}>={lower})"),
        Comparison::Less | Comparison::LessOrEqual => format!("({name}<={upper})"),
        _ => format!("(&({name}>={lower})({name}<={upper}))"),
    };
    match value {
        Scalar::Time(time) => {
            let next_second = time
                .saturating_add(jiff::SignedDuration::from_secs(1))
                .unwrap_or(*time);
            between(generalized_time(*time), generalized_time(next_second))
        }
        Scalar::Number(number) => {
            let fits = |number: &i64| !attribute.is_32_bits || i32::try_from(*number).is_ok();
            number.as_i64().filter(fits).map_or(present, |number| {
                between(number.to_string(), number.to_string())
            })
        }
        Scalar::Bytes(bytes) => equals(name, bytes),
        Scalar::Text(_) | Scalar::Bool(_) => {
            let text = if attribute.datatype == Datatype::Bool {
                value.text().to_uppercase().into()
            } else {
                value.text()
            };
            let is_doubtful = |letter: char| fold_case && !folds_everywhere(letter);
            let pieces: Vec<String> = text
                .split(is_doubtful)
                .map(|piece| escape(piece.trim().as_bytes()))
                .collect();
            let (before, after) = match comparison {
                _ if pieces.concat().is_empty()
                    || pieces.len() > 1 && !attribute.has_substrings =>
                {
                    return present;
                }
                Comparison::Equal if pieces.len() == 1 => return equals(name, text.as_bytes()),
                Comparison::Equal => ("", ""),
                Comparison::Contains => ("*", "*"),
                Comparison::StartsWith => ("", "*"),
                Comparison::EndsWith => ("*", ""),
                Comparison::Greater
                | Comparison::GreaterOrEqual
                | Comparison::Less
                | Comparison::LessOrEqual => {
                    return present;
                }
            };
            let mut pattern: Vec<char> = [before, &pieces.join("*"), after]
                .concat()
                .chars()
                .collect();
            pattern.dedup_by(|a, b| [*a, *b] == ['*'; 2]);
            format!("({name}={})", String::from_iter(pattern))
        }
    }
}

/// Servers have old case tables. Any other letter is asked for as a wildcard.
fn folds_everywhere(letter: char) -> bool {
    let is_classic = matches!(letter, '\0'..='\u{17F}' | '\u{3AC}'..='\u{3CE}' | '\u{430}'..='\u{45F}' | '\u{1E00}'..='\u{1EF9}');
    is_classic && !"ßσ".contains(letter) || unfoldings(letter).next().is_none()
}

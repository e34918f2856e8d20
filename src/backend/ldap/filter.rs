//! Translates conditions into LDAP filters (RFC 4515). Every value is escaped here.

use std::collections::HashMap;
use std::fmt::Write;

use indexmap::IndexSet;
use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::model::{MEMBER_OF, Model};
use super::schema::Attribute;
use crate::record::{
    Comparison, Condition, Datatype, FieldId, Key, RecordRef, ResourceTypeId, Scalar, Shape, Test,
};
use crate::text::case_variants;
use crate::text::name::Name;

/// The OID of the matching rule that tests bits.
const BIT_AND: &str = "1.2.840.113556.1.4.803";
const ALWAYS: &str = "(objectClass=*)";
pub const NEVER: &str = "(!(objectClass=*))";

/// The filter for each test of links in a condition. These take searches to work out.
pub type LinkFilters<'a> = HashMap<(FieldId, &'a [RecordRef]), String>;

fn escape(value: &[u8]) -> String {
    let mut escaped = String::with_capacity(value.len());
    for &byte in value {
        let is_printable = (b' '..=b'~').contains(&byte);
        if is_printable && !b"*()\\".contains(&byte) {
            escaped.push(byte.into());
        } else {
            let _ = write!(escaped, "\\{byte:02x}");
        }
    }
    escaped
}

pub fn equals(attribute: &str, value: impl AsRef<[u8]>) -> String {
    format!("({attribute}={})", escape(value.as_ref()))
}

pub fn present(attribute: &str) -> String {
    format!("({attribute}=*)")
}

/// Matches an entry that any of the filters match.
pub fn any(filters: impl IntoIterator<Item = String>) -> String {
    match filters.into_iter().collect::<Vec<_>>().as_slice() {
        [] => NEVER.to_owned(),
        [only] => only.clone(),
        several => format!("(|{})", several.concat()),
    }
}

/// Negates a filter that this module has made, by negating each of its tests. 389 Directory Server
/// misses entries if a negated `|` is part of another `|`.
fn negate(filter: &str) -> String {
    let operands = |opening: &str| filter.strip_prefix(opening)?.strip_suffix(')');
    let negate_each = |list: &str| {
        split_filters(list)
            .into_iter()
            .map(negate)
            .collect::<String>()
    };

    if let Some(inner) = operands("(!") {
        inner.to_owned()
    } else if let Some(list) = operands("(|") {
        format!("(&{})", negate_each(list))
    } else if let Some(list) = operands("(&") {
        format!("(|{})", negate_each(list))
    } else {
        format!("(!{filter})")
    }
}

/// Splits filters that stand side by side. Parentheses in values are escaped, so they do not count.
fn split_filters(list: &str) -> Vec<&str> {
    let mut filters = Vec::new();
    let mut depth = 0;
    let mut start = 0;
    for (index, parenthesis) in list.match_indices(['(', ')']) {
        depth += if parenthesis == "(" { 1 } else { -1 };
        if depth == 0 {
            filters.push(&list[start..=index]);
            start = index + 1;
        }
    }
    filters
}

/// A time in whole seconds, with the `.0` that Active Directory demands.
pub fn generalized_time(time: DateTime) -> String {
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
    /// A test of links that is missing from `link_filters` matches every entry.
    pub fn filter(
        &self,
        type_id: ResourceTypeId,
        condition: &Condition,
        link_filters: &LinkFilters<'_>,
    ) -> String {
        let translate = |condition: &Condition| self.filter(type_id, condition, link_filters);
        let is_backlinks = |field: FieldId| {
            matches!(
                self.layouts[type_id].fields[field].shape,
                Shape::Backlinks { .. }
            )
        };

        match condition {
            Condition::And(terms) if terms.is_empty() => ALWAYS.to_owned(),
            Condition::And(terms) => {
                format!("(&{})", terms.iter().map(translate).collect::<String>())
            }
            Condition::Or(terms) => any(terms.iter().map(translate)),
            Condition::Not(inner) => negate(&translate(inner)),
            Condition::AnyRow(_, inner) => translate(inner),
            Condition::KeyIn(keys) => self.key_filter(type_id, keys),
            Condition::Test(cell, Test::LinksTo(links)) => link_filters
                .get(&(cell.field, links))
                .map_or(ALWAYS, String::as_str)
                .to_owned(),
            Condition::Test(cell, Test::Present) if is_backlinks(cell.field) => present(MEMBER_OF),
            Condition::Test(cell, test) => {
                value_filter(&self.attributes[type_id][cell.field], test)
            }
        }
    }

    pub fn key_filter<'a>(
        &self,
        type_id: ResourceTypeId,
        keys: impl IntoIterator<Item = &'a Key>,
    ) -> String {
        let attribute = &self.key_attribute(type_id).name;
        let values = keys
            .into_iter()
            .filter_map(|key| self.key_value(type_id, key));
        any(values.map(|value| equals(attribute, value)))
    }
}

/// A test that the directory might evaluate as undefined, and so miss a match, is widened to a
/// test of presence.
fn value_filter(attribute: &Attribute, test: &Test) -> String {
    let name = &attribute.name;
    let (comparison, value, fold_case) = match test {
        Test::Present | Test::LinksTo(_) => return present(name),
        Test::Name(wanted) | Test::CollatesAs(wanted) => return name_filter(attribute, wanted),
        Test::HasBit(mask) => return format!("({name}:{BIT_AND}:={mask})"),
        Test::Compare {
            comparison,
            value,
            fold_case,
        } => (*comparison, value, *fold_case),
    };

    match value {
        Scalar::Time(time) => {
            let next_second = time.utc.saturating_add(SignedDuration::from_secs(1));
            let lower = generalized_time(time.utc);
            let upper = generalized_time(next_second);
            range_filter(name, comparison, &lower, &upper)
        }
        Scalar::Number(number) => match number.as_i64() {
            Some(integer) if !attribute.is_32_bits || i32::try_from(integer).is_ok() => {
                let bound = integer.to_string();
                range_filter(name, comparison, &bound, &bound)
            }
            _ => present(name),
        },
        Scalar::Bytes(bytes) => equals(name, bytes),
        Scalar::Text(_) | Scalar::Bool(_) => {
            let mut text = value.text();
            if attribute.datatype == Datatype::Bool {
                text = text.to_uppercase().into();
            }
            text_filter(attribute, comparison, &text, fold_case)
        }
    }
}

/// Every directory ignores extra spaces, but not every one normalizes Unicode.
fn name_filter(attribute: &Attribute, name: &Name) -> String {
    let mut spellings = name.forms();
    if attribute.datatype == Datatype::Text && !attribute.holds_dns {
        spellings.extend(name.unicode_spellings());
    }
    let filters: IndexSet<String> = spellings
        .iter()
        .map(|text| text_filter(attribute, Comparison::Equal, text, name.ignores_case()))
        .collect();
    any(filters)
}

/// Compares with a value that lies between `lower` and `upper`. LDAP has no strict `<` or `>`.
fn range_filter(name: &str, comparison: Comparison, lower: &str, upper: &str) -> String {
    match comparison {
        Comparison::Greater | Comparison::GreaterOrEqual => format!("({name}>={lower})"),
        Comparison::Less | Comparison::LessOrEqual => format!("({name}<={upper})"),
        _ => format!("(&({name}>={lower})({name}<={upper}))"),
    }
}

/// Letters whose case a server may not know are replaced by wildcards.
fn text_filter(
    attribute: &Attribute,
    comparison: Comparison,
    text: &str,
    fold_case: bool,
) -> String {
    let name = &attribute.name;
    let pieces: Vec<String> = text
        .split(|letter| fold_case && !every_server_folds(letter))
        .map(|piece| escape(piece.trim().as_bytes()))
        .collect();
    let has_wildcards = pieces.len() > 1;
    if pieces.iter().all(String::is_empty) || (has_wildcards && !attribute.has_substrings) {
        return present(name);
    }

    let (prefix, suffix) = match comparison {
        Comparison::Equal if !has_wildcards => return equals(name, text),
        Comparison::Equal => ("", ""),
        Comparison::Contains => ("*", "*"),
        Comparison::StartsWith => ("", "*"),
        Comparison::EndsWith => ("*", ""),
        Comparison::Greater
        | Comparison::GreaterOrEqual
        | Comparison::Less
        | Comparison::LessOrEqual => return present(name),
    };

    // Two wildcards in a row are a syntax error.
    let mut pattern: Vec<char> = [prefix, &pieces.join("*"), suffix]
        .concat()
        .chars()
        .collect();
    pattern.dedup_by(|a, b| *a == '*' && *b == '*');
    format!("({name}={})", String::from_iter(pattern))
}

/// Whether even a server with old case tables finds this letter in either case.
fn every_server_folds(letter: char) -> bool {
    // Latin, Greek and Cyrillic.
    let is_in_old_tables = matches!(
        letter,
        '\0'..='\u{17F}' | '\u{3AC}'..='\u{3CE}' | '\u{430}'..='\u{45F}' | '\u{1E00}'..='\u{1EF9}'
    );
    if is_in_old_tables && !matches!(letter, 'ß' | 'σ') {
        return true;
    }
    // No other letter folds to this one.
    case_variants(letter).next().is_none()
}

//! Facts about sampled entries, and about what their classes demand.

use std::collections::BTreeMap;

use crate::backend::{DiscoveredSchema, Sample};
use crate::onboarding::scaffold::Line;
use crate::text::yaml_scalar;

pub fn most_common<'a>(values: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut counts = BTreeMap::<&str, usize>::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    let (value, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
    Some(value)
}

pub fn usual_value<'a>(entries: &[&'a Sample], attribute: &str) -> Option<&'a str> {
    most_common(entries.iter().filter_map(|entry| entry.first(attribute)))
}

pub fn is_true_of_most(entries: &[&Sample], test: impl Fn(&Sample) -> bool) -> bool {
    2 * entries.iter().filter(|entry| test(entry)).count() > entries.len()
}

/// The attribute that names most of the entries.
pub fn usual_rdn<'a>(entries: &[&'a Sample]) -> Option<&'a str> {
    most_common(
        entries
            .iter()
            .filter_map(|it| Some(it.dn.split_once('=')?.0)),
    )
}

/// The classes that most entries have, without `top`.
pub fn usual_classes<'a>(entries: &[&'a Sample]) -> Vec<&'a str> {
    let mut seen: Vec<&str> = vec!["top"];
    let mut usual = Vec::new();
    for class in entries.iter().flat_map(|entry| entry.values("objectClass")) {
        if !contains(&seen, class) {
            seen.push(class);
            if is_true_of_most(entries, |entry| entry.has_class(class)) {
                usual.push(class.as_str());
            }
        }
    }
    usual
}

/// Names of classes and attributes ignore letter case.
pub fn contains(names: &[&str], name: &str) -> bool {
    names.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// The `object_classes` that select entries, and the `extra_classes` that make up `new_classes`.
pub fn class_keys(selecting: &str, new_classes: &[&str]) -> Vec<Line> {
    let mut keys = vec![Line::new(format!("object_classes: [{selecting}]"))];
    let extra = new_classes
        .iter()
        .filter(|class| !class.eq_ignore_ascii_case(selecting));
    let extra = Vec::from_iter(extra.map(|class| yaml_scalar(class)));
    if !extra.is_empty() {
        let text = format!("extra_classes: [{}]", extra.join(", "));
        keys.push(Line::guess(text, "for new entries, as most have them"));
    }
    keys
}

/// The attributes that the classes require, apart from `objectClass`.
pub fn required<'a>(schema: &'a DiscoveredSchema, classes: &[&str]) -> Vec<&'a str> {
    let known = classes
        .iter()
        .filter_map(|it| schema.classes.get(&it.to_lowercase()));
    let mut required: Vec<&str> = Vec::new();
    for attribute in known.flat_map(|class| &class.must) {
        if !contains(&required, attribute) && !attribute.eq_ignore_ascii_case("objectClass") {
            required.push(attribute);
        }
    }
    required
}

/// True also if the schema cannot be read.
pub fn is_allowed(schema: &DiscoveredSchema, classes: &[&str], attribute: &str) -> bool {
    let mut known = classes
        .iter()
        .filter_map(|it| schema.classes.get(&it.to_lowercase()));
    schema.classes.is_empty() || known.any(|class| class.allows(attribute))
}

/// Leaves out the classes that need a value which no rule writes, such as Samba's SID. Any value
/// that `init` made up could be wrong, or be another entry's. Returns a comment for each.
pub fn drop_unfilled(
    schema: &DiscoveredSchema,
    classes: &mut Vec<&str>,
    written: &[&str],
) -> Vec<String> {
    let mut dropped = Vec::new();
    classes.retain(|class| {
        let mut missing = required(schema, &[class]);
        missing.retain(|attribute| !contains(written, attribute));
        if !missing.is_empty() {
            dropped.push(format!(
                "`{class}`, which needs a rule for `{}`",
                missing.join("`, `")
            ));
        }
        missing.is_empty()
    });
    dropped
}

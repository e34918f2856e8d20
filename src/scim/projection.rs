//! Which attributes a response shows: `attributes`, `excludedAttributes` and `returned` (RFC 7644 §3.9).

use super::ResourceType;
use super::filter::parser;
use super::resource_type::Named;
use super::schema::{Attribute, Returned};

/// The attribute names that a client asked for, or asked to leave out.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Selection {
    pub attributes: Vec<String>,
    pub excluded: Vec<String>,
}

impl Selection {
    /// Splits a comma-separated list. Microsoft's tests put value filters in it, which may hold commas.
    pub fn split(list: &str) -> impl Iterator<Item = String> {
        let mut depth = 0_usize;
        let names = list.split(move |letter| {
            depth = match letter {
                '[' => depth + 1,
                ']' => depth.saturating_sub(1),
                _ => depth,
            };
            letter == ',' && depth == 0
        });
        names.map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned)
    }
}

/// A selection bound to one resource type. Names that it does not know select nothing.
#[derive(Debug, Clone, Default)]
pub struct Projection {
    only: Option<Vec<(usize, Option<usize>)>>,
    excluded: Vec<(usize, Option<usize>)>,
}

impl Projection {
    pub fn new(resource_type: &ResourceType, selection: &Selection) -> Self {
        let only = (!selection.attributes.is_empty()).then(|| resolve(resource_type, &selection.attributes));
        Self { only, excluded: resolve(resource_type, &selection.excluded) }
    }

    pub fn shows(&self, index: usize, attribute: &Attribute) -> bool {
        let asked = self.only.as_ref().map(|only| only.iter().any(|(named, _)| *named == index));
        visible(attribute, asked, self.excluded.contains(&(index, None)))
    }

    /// For a sub-attribute of an attribute that is shown.
    pub fn shows_sub(&self, index: usize, sub: usize, sub_attribute: &Attribute) -> bool {
        let narrowed = self.only.as_ref().filter(|only| only.iter().any(|(named, _)| *named == index));
        let asked = narrowed.map(|only| only.contains(&(index, Some(sub))) || only.contains(&(index, None)));
        visible(sub_attribute, asked, self.excluded.contains(&(index, Some(sub))))
    }
}

fn visible(attribute: &Attribute, asked: Option<bool>, excluded: bool) -> bool {
    match attribute.returned {
        _ if attribute.is_secret() => false,
        Returned::Always => true,
        Returned::Default => asked.unwrap_or(true) && !excluded,
        Returned::Request | Returned::Never => asked.unwrap_or(false) && !excluded,
    }
}

fn resolve(resource_type: &ResourceType, names: &[String]) -> Vec<(usize, Option<usize>)> {
    let mut resolved = Vec::new();
    for path in names.iter().filter_map(|name| parser::path(name).ok()) {
        let name = path.sub.map_or(path.attribute.clone(), |sub| format!("{}.{sub}", path.attribute));
        match resource_type.lookup(&name) {
            Named::Attribute(index, sub) => resolved.push((index, sub)),
            Named::Section(section) => {
                resolved.extend(resource_type.sections[section].range.clone().map(|index| (index, None)))
            }
            Named::Foreign | Named::Unknown => {}
        }
    }
    resolved.sort_unstable();
    resolved.dedup();
    resolved
}

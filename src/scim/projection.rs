//! Decides which attributes a response includes, from `attributes`, `excludedAttributes` and each
//! attribute's `returned` (RFC 7644 §3.9).

use super::ResourceType;
use super::filter::parser;
use super::resource_type::ResolvedName;
use super::schema::{Attribute, Returned};

/// The attribute names that a client asked to include or to exclude.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Selection {
    pub attributes: Vec<String>,
    pub excluded: Vec<String>,
}

impl Selection {
    /// Splits a comma-separated list of names. Commas inside `[...]` do not separate, because
    /// Microsoft's tests put value filters in the list.
    pub fn split(list: &str) -> impl Iterator<Item = String> {
        let mut bracket_depth = 0_usize;
        let is_separator = move |character| {
            match character {
                '[' => bracket_depth += 1,
                ']' => bracket_depth = bracket_depth.saturating_sub(1),
                _ => {}
            }
            character == ',' && bracket_depth == 0
        };

        list.split(is_separator)
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
    }
}

/// The position of an attribute and, optionally, of one of its sub-attributes.
type AttributeRef = (usize, Option<usize>);

/// A [`Selection`] resolved against one resource type. Unknown names select nothing.
#[derive(Debug, Clone, Default)]
pub struct Projection {
    /// `None` if the request had no `attributes` parameter.
    included: Option<Vec<AttributeRef>>,
    excluded: Vec<AttributeRef>,
}

impl Projection {
    pub fn new(resource_type: &ResourceType, selection: &Selection) -> Self {
        let included = if selection.attributes.is_empty() {
            None
        } else {
            Some(resolve(resource_type, &selection.attributes))
        };
        Self {
            included,
            excluded: resolve(resource_type, &selection.excluded),
        }
    }

    /// The same projection, with one more attribute excluded.
    pub fn without(&self, index: usize) -> Self {
        let mut projection = self.clone();
        projection.excluded.push((index, None));
        projection
    }

    /// Whether the response includes the top-level attribute at `index`.
    pub fn includes(&self, index: usize, attribute: &Attribute) -> bool {
        let requested = self
            .included
            .as_ref()
            .map(|included| names_attribute(included, index));
        let excluded = self.excluded.contains(&(index, None));
        is_returned(attribute, requested, excluded)
    }

    /// Whether the response includes a sub-attribute, given that it includes the attribute.
    pub fn includes_sub(&self, index: usize, sub: usize, sub_attribute: &Attribute) -> bool {
        let requested = match &self.included {
            Some(included) if names_attribute(included, index) => {
                Some(included.contains(&(index, Some(sub))) || included.contains(&(index, None)))
            }
            _ => None,
        };
        let excluded = self.excluded.contains(&(index, Some(sub)));
        is_returned(sub_attribute, requested, excluded)
    }
}

/// Whether the list names the attribute at `index`, or one of its sub-attributes.
fn names_attribute(list: &[AttributeRef], index: usize) -> bool {
    list.iter().any(|(listed, _)| *listed == index)
}

/// Applies the attribute's `returned`. `requested` is `None` if no `attributes` list applies.
fn is_returned(attribute: &Attribute, requested: Option<bool>, excluded: bool) -> bool {
    if attribute.is_secret() {
        return false;
    }
    match attribute.returned {
        Returned::Always => true,
        Returned::Default => requested.unwrap_or(true) && !excluded,
        Returned::Request | Returned::Never => requested.unwrap_or(false) && !excluded,
    }
}

/// Resolves names to positions. Value filters are ignored, and a schema's URN stands for all of its
/// attributes.
fn resolve(resource_type: &ResourceType, names: &[String]) -> Vec<AttributeRef> {
    let mut resolved = Vec::new();
    for name in names {
        let Ok(path) = parser::path(name) else {
            continue;
        };
        let dotted_name = match path.sub {
            Some(sub) => format!("{}.{sub}", path.attribute),
            None => path.attribute,
        };

        match resource_type.lookup(&dotted_name) {
            ResolvedName::Attribute(index, sub) => resolved.push((index, sub)),
            ResolvedName::Section(section) => {
                let range = resource_type.sections[section].range.clone();
                resolved.extend(range.map(|index| (index, None)));
            }
            ResolvedName::UnknownSchema | ResolvedName::UnknownAttribute => {}
        }
    }

    resolved.sort_unstable();
    resolved.dedup();
    resolved
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::render::ProjectedResource;
    use crate::scim::testing::{ENTERPRISE, device, json, resource, rows};

    /// Each case is `attributes`, a slash, and `excludedAttributes`.
    #[track_caller]
    fn assert_shown(resource_type: &ResourceType, stored: &str, table: &str) {
        let resource = &resource(resource_type, stored);
        for (case, expected) in rows(table) {
            let names = |list: &str| Selection::split(&list.replace("ENT", ENTERPRISE)).collect();
            let (attributes, excluded) = case.split_once('/').unwrap();
            let selection = Selection {
                attributes: names(attributes),
                excluded: names(excluded),
            };
            let shown = ProjectedResource {
                resource_type,
                projection: &Projection::new(resource_type, &selection),
                resource,
            };
            assert_eq!(
                serde_json::to_value(shown).unwrap(),
                json(expected),
                "{case}"
            );
        }
    }

    #[test]
    fn shows_what_is_asked_for_and_always_the_id() {
        let stored = "{'id':'u1','password':'x','name':{'givenName':'A','familyName':'K'},'department':'Ops',
            'emails':[{'value':'a','type':'work'},{'value':'b'}]}";
        let table = r#"
            NAME.givenname, password, shoe / => {'id':'u1','name':{'givenName':'A'}};
            shoe / => {'id':'u1'};
            name.middleName / => {'id':'u1'};
            ENT / => {'id':'u1','ENT':{'department':'Ops'}};
            emails.type / => {'id':'u1','emails':[{'type':'work'}]};
            emails[type eq "a,b"].value / => {'id':'u1','emails':[{'value':'a'},{'value':'b'}]};
            / id, emails, ENT:department, name.givenName => {'id':'u1','name':{'familyName':'K'}};"#;
        assert_shown(&ResourceType::user(), stored, table);
    }

    #[test]
    fn follows_returned() {
        let table = "/ => {'os':{'name':'x'}}; notes, os.pin / => {'notes':'n'};";
        assert_shown(
            &device(),
            "{'notes':'n','os':{'name':'x','pin':'1'}}",
            table,
        );
    }

    #[test]
    fn an_empty_group_shows_its_members_unless_they_are_excluded() {
        assert_shown(
            &ResourceType::group(),
            "{'members':[]}",
            "/ => {'members':[]}; / members => {};",
        );
    }
}

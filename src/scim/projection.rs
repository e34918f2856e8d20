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
        names
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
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
        let only = (!selection.attributes.is_empty())
            .then(|| resolve(resource_type, &selection.attributes));
        Self {
            only,
            excluded: resolve(resource_type, &selection.excluded),
        }
    }

    pub fn shows(&self, index: usize, attribute: &Attribute) -> bool {
        let asked = self
            .only
            .as_ref()
            .map(|only| only.iter().any(|(named, _)| *named == index));
        visible(attribute, asked, self.excluded.contains(&(index, None)))
    }

    /// For a sub-attribute of an attribute that is shown.
    pub fn shows_sub(&self, index: usize, sub: usize, sub_attribute: &Attribute) -> bool {
        let narrowed = self
            .only
            .as_ref()
            .filter(|only| only.iter().any(|(named, _)| *named == index));
        let asked = narrowed
            .map(|only| only.contains(&(index, Some(sub))) || only.contains(&(index, None)));
        visible(
            sub_attribute,
            asked,
            self.excluded.contains(&(index, Some(sub))),
        )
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
        let name = path.sub.map_or(path.attribute.clone(), |sub| {
            format!("{}.{sub}", path.attribute)
        });
        match resource_type.lookup(&name) {
            Named::Attribute(index, sub) => resolved.push((index, sub)),
            Named::Section(section) => resolved.extend(
                resource_type.sections[section]
                    .range
                    .clone()
                    .map(|index| (index, None)),
            ),
            Named::Foreign | Named::Unknown => {}
        }
    }
    resolved.sort_unstable();
    resolved.dedup();
    resolved
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::render::Shown;
    use crate::scim::testing::{ENTERPRISE, device, json, resource, rows};

    /// Each case is `attributes`, a slash, and `excludedAttributes`.
    #[track_caller]
    fn assert_shown(resource_type: &ResourceType, held: &str, table: &str) {
        let resource = &resource(resource_type, held);
        for (case, wanted) in rows(table) {
            let names = |list: &str| Selection::split(&list.replace("ENT", ENTERPRISE)).collect();
            let (attributes, excluded) = case.split_once('/').unwrap();
            let selection = Selection {
                attributes: names(attributes),
                excluded: names(excluded),
            };
            let shown = Shown {
                resource_type,
                projection: &Projection::new(resource_type, &selection),
                resource,
            };
            assert_eq!(serde_json::to_value(shown).unwrap(), json(wanted), "{case}");
        }
    }

    #[test]
    fn shows_what_is_asked_for_and_always_the_id() {
        let held = "{'id':'u1','password':'x','name':{'givenName':'A','familyName':'K'},'department':'Ops',
            'emails':[{'value':'a','type':'work'},{'value':'b'}]}";
        let table = r#"
            NAME.givenname, password, shoe / => {'id':'u1','name':{'givenName':'A'}};
            shoe / => {'id':'u1'};
            name.middleName / => {'id':'u1'};
            ENT / => {'id':'u1','ENT':{'department':'Ops'}};
            emails.type / => {'id':'u1','emails':[{'type':'work'}]};
            emails[type eq "a,b"].value / => {'id':'u1','emails':[{'value':'a'},{'value':'b'}]};
            / id, emails, ENT:department, name.givenName => {'id':'u1','name':{'familyName':'K'}};"#;
        assert_shown(&ResourceType::user(), held, table);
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

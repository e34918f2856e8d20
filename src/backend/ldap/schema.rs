//! What the server says of itself and of its attributes. A filter on an attribute that lacks the matching rule for it
//! finds nothing and reports no error, so nothing is pushed down without this.

use std::collections::{BTreeMap, HashMap};

use ldap3::Scope;

use super::wire::{Entry, Line, Search};
use crate::backend::Error;
use crate::record::Datatype;
use crate::record::source::LdapSource;

const ACTIVE_DIRECTORY: &str = "1.2.840.113556.1.4.800";
const MATCHED_VALUES: &str = "1.2.826.0.1.3344810.2.3";
const SYNTAXES: &str = "1.3.6.1.4.1.1466.115.121.1.";

/// What is sure to have an equality rule that ignores case, if the schema cannot be read.
const SEARCHABLE: [&str; 7] = [
    "uid",
    "cn",
    "sn",
    "givenName",
    "displayName",
    "mail",
    "employeeNumber",
];

pub struct Schema {
    pub is_active_directory: bool,
    /// It can return just those values of an attribute that match a filter.
    pub matches_values: bool,
    /// By each of their names, in lower case. Empty if the schema cannot be read.
    pub attributes: HashMap<String, Attribute>,
}

#[derive(Debug, Clone, Default)]
pub struct Attribute {
    /// As the server returns it.
    pub name: String,
    pub datatype: Datatype,
    pub holds_dns: bool,
    pub has_equality: bool,
    pub ignores_case: bool,
    pub has_substrings: bool,
    pub has_ordering: bool,
    pub max_chars: Option<usize>,
    pub is_32_bits: bool,
    /// Only Active Directory tells.
    pub is_unindexed: bool,
}

/// An object class's required attributes, with those that it inherits.
#[derive(Debug, Clone, Default)]
pub struct Class {
    pub must: Vec<String>,
}

impl Schema {
    pub fn attribute(&self, name: &str) -> Option<Attribute> {
        let (plain, options) = name.split_at(name.find(';').unwrap_or(name.len()));
        if self.attributes.is_empty() {
            let holds_dns = !plain.eq_ignore_ascii_case("memberUid");
            return Some(Attribute {
                name: name.to_owned(),
                holds_dns,
                has_equality: SEARCHABLE
                    .iter()
                    .any(|known| known.eq_ignore_ascii_case(plain)),
                ignores_case: true,
                ..Attribute::default()
            });
        }
        self.attributes
            .get(&plain.to_ascii_lowercase())
            .map(|found| Attribute {
                name: format!("{}{options}", found.name),
                ..found.clone()
            })
    }
}

/// Of Active Directory's thousands of attributes, only those `wanted` are read.
pub async fn read(line: &mut Line, wanted: &[&str]) -> Result<Schema, Error> {
    let about = [
        "supportedCapabilities",
        "supportedControl",
        "subschemaSubentry",
        "schemaNamingContext",
    ];
    // Access rules may hide the schema, and the gateway can do without.
    let root = line
        .visible(&Search::of_entry("", &about))
        .await?
        .pop()
        .unwrap_or_default();
    let is_active_directory = root
        .texts("supportedCapabilities")
        .any(|oid| oid == ACTIVE_DIRECTORY);
    let matches_values = root
        .texts("supportedControl")
        .any(|oid| oid == MATCHED_VALUES);
    let attributes = match (
        root.texts("schemaNamingContext").next(),
        root.texts("subschemaSubentry").next(),
    ) {
        (Some(base), _) if is_active_directory => {
            let names = wanted
                .iter()
                .filter(|name| LdapSource::is_attribute_name(name))
                .chain(&["memberOf"]);
            let filter = format!(
                "(|{})",
                names
                    .map(|name| format!("(lDAPDisplayName={name})"))
                    .collect::<String>()
            );
            let search = Search {
                scope: Scope::OneLevel,
                filter,
                ..Search::of_entry(
                    base,
                    &[
                        "lDAPDisplayName",
                        "attributeSyntax",
                        "rangeUpper",
                        "searchFlags",
                    ],
                )
            };
            line.search(&search)
                .await?
                .iter()
                .filter_map(of_active_directory)
                .map(|it| (it.name.to_ascii_lowercase(), it))
                .collect()
        }
        (_, Some(subentry)) => {
            let search = Search {
                filter: "(objectClass=subschema)".into(),
                ..Search::of_entry(subentry, &["attributeTypes"])
            };
            of_subschema(
                line.visible(&search)
                    .await?
                    .iter()
                    .flat_map(|entry| entry.texts("attributeTypes")),
            )
        }
        _ => HashMap::new(),
    };
    Ok(Schema {
        is_active_directory,
        matches_values,
        attributes,
    })
}

/// By name in lower case. Empty for Active Directory, which fills in by itself what its classes demand.
pub async fn classes(line: &mut Line) -> Result<BTreeMap<String, Class>, Error> {
    let root = line
        .visible(&Search::of_entry(
            "",
            &["supportedCapabilities", "subschemaSubentry"],
        ))
        .await?
        .pop()
        .unwrap_or_default();
    let is_active_directory = root
        .texts("supportedCapabilities")
        .any(|oid| oid == ACTIVE_DIRECTORY);
    let Some(subentry) = root
        .texts("subschemaSubentry")
        .next()
        .filter(|_| !is_active_directory)
    else {
        return Ok(BTreeMap::new());
    };
    let search = Search {
        filter: "(objectClass=subschema)".into(),
        ..Search::of_entry(subentry, &["objectClasses"])
    };
    let entry = line.visible(&search).await?.pop().unwrap_or_default();
    let named = entry.texts("objectClasses").flat_map(|text| {
        listed(text, "NAME")
            .into_iter()
            .map(move |name| (name.to_ascii_lowercase(), text))
    });
    let descriptions: HashMap<String, &str> = named.collect();
    let class = |description: &str| {
        let superior = |text: &&str| {
            descriptions
                .get(&listed(text, "SUP").first()?.to_ascii_lowercase())
                .copied()
        };
        let lineage = || std::iter::successors(Some(description), superior).take(16);
        Class {
            must: lineage()
                .flat_map(|text| listed(text, "MUST"))
                .map(str::to_owned)
                .collect(),
        }
    };
    Ok(descriptions
        .iter()
        .map(|(name, description)| (name.clone(), class(description)))
        .collect())
}

/// The word, or the words in brackets, after a keyword of a description (RFC 4512 §4.1).
fn listed<'a>(description: &'a str, keyword: &str) -> Vec<&'a str> {
    let is_quoted = |at: usize| description[..at].matches('\'').count() % 2 == 1;
    let start = description
        .match_indices(&format!(" {keyword} "))
        .map(|(at, found)| at + found.len())
        .find(|at| !is_quoted(*at));
    let rest = start.map_or("", |start| &description[start..]);
    let words = rest
        .strip_prefix('(')
        .map_or_else(|| rest.split(' ').next(), |list| list.split(')').next());
    words
        .unwrap_or_default()
        .split([' ', '$', '\''])
        .filter(|word| !word.is_empty())
        .collect()
}

fn of_active_directory(entry: &Entry) -> Option<Attribute> {
    let syntax = entry
        .texts("attributeSyntax")
        .next()?
        .strip_prefix("2.5.5.")?;
    let datatype = match syntax {
        "8" => Datatype::Bool,
        "9" | "16" => Datatype::Integer,
        "11" => Datatype::Time,
        "10" | "15" | "17" => Datatype::Bytes,
        _ => Datatype::Text,
    };
    Some(Attribute {
        name: entry.texts("lDAPDisplayName").next()?.to_owned(),
        datatype,
        holds_dns: syntax == "1",
        has_equality: true,
        ignores_case: !matches!(syntax, "3" | "5"),
        has_substrings: matches!(syntax, "4" | "12"),
        has_ordering: true,
        max_chars: entry
            .texts("rangeUpper")
            .next()
            .and_then(|max| max.parse().ok())
            .filter(|_| datatype == Datatype::Text),
        is_32_bits: syntax == "9",
        is_unindexed: entry
            .texts("searchFlags")
            .next()
            .and_then(|flags| flags.parse::<u32>().ok())
            .is_some_and(|flags| flags & 1 == 0),
    })
}

/// From attribute type descriptions (RFC 4512 §4.1.2), with what each inherits.
fn of_subschema<'a>(descriptions: impl Iterator<Item = &'a str>) -> HashMap<String, Attribute> {
    let mut by_name: HashMap<String, (&str, Vec<&str>)> = HashMap::new();
    for description in descriptions {
        let names = listed(description, "NAME");
        let words: Vec<&str> = description
            .split('\'')
            .step_by(2)
            .flat_map(str::split_whitespace)
            .collect();
        by_name.extend(
            names
                .iter()
                .map(|name| (name.to_ascii_lowercase(), (names[0], words.clone()))),
        );
    }
    let own = |name: &str, keyword: &str| {
        by_name
            .get(name)?
            .1
            .windows(2)
            .find(|pair| pair[0] == keyword)
            .map(|pair| pair[1].to_ascii_lowercase())
    };
    let inherited = |name: &String, keyword| {
        std::iter::successors(Some(name.clone()), |name| own(name, "SUP"))
            .take(16)
            .find_map(|name| own(&name, keyword))
    };
    let attribute = |key: &String, name: &str| {
        let syntax = inherited(key, "SYNTAX").unwrap_or_default();
        let syntax = syntax
            .strip_prefix(SYNTAXES)
            .and_then(|rest| rest.split('{').next())
            .unwrap_or_default();
        let equality = inherited(key, "EQUALITY");
        Attribute {
            name: name.to_owned(),
            datatype: match syntax {
                "7" => Datatype::Bool,
                "27" => Datatype::Integer,
                "24" => Datatype::Time,
                "4" | "5" | "8" | "28" | "40" => Datatype::Bytes,
                _ => Datatype::Text,
            },
            holds_dns: matches!(syntax, "12" | "34"),
            has_equality: equality.is_some(),
            ignores_case: equality
                .is_some_and(|rule| !rule.starts_with("caseexact") && !rule.starts_with("octet")),
            has_substrings: inherited(key, "SUBSTR")
                .is_some_and(|rule| rule.starts_with("caseignore") && !rule.contains("list")),
            has_ordering: inherited(key, "ORDERING").is_some(),
            ..Attribute::default()
        }
    };
    by_name
        .iter()
        .map(|(key, (name, _))| (key.clone(), attribute(key, name)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_has_the_rules_of_its_superior_under_each_of_its_names() {
        let attributes = of_subschema(
            [
                "( 1.1 NAME 'name' DESC 'no ORDERING here' EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch )",
                "( 1.2 NAME ( 'sn' 'surname' ) SUP name )",
                "( 1.3 NAME 'fax' SYNTAX 1.3.6.1.4.1.1466.115.121.1.22 )",
            ]
            .into_iter(),
        );
        let summary = |name: &str| {
            attributes.get(name).map(|it| {
                (
                    it.name.as_str(),
                    it.ignores_case,
                    it.has_substrings,
                    it.has_ordering,
                )
            })
        };
        assert_eq!(
            [summary("surname"), summary("fax")],
            [
                Some(("sn", true, true, false)),
                Some(("fax", false, false, false))
            ]
        );
    }
}

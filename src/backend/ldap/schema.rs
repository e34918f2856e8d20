//! Reads what the server publishes about itself, its attributes and its object classes.
//!
//! A filter on an attribute that lacks the needed matching rule finds nothing and reports no error,
//! so no test is pushed down to the directory unless the schema allows it.

use std::collections::{BTreeMap, HashMap};

use ldap3::Scope;

use super::connections::LdapConnections;
use super::dn::Dn;
use super::ds389;
use super::model::MEMBER_OF;
use super::protocol::{Entry, Search};
use crate::backend::Error;
use crate::record::Datatype;
use crate::record::source::LdapSource;

const ACTIVE_DIRECTORY_OID: &str = "1.2.840.113556.1.4.800";
const MATCHED_VALUES_OID: &str = "1.2.826.0.1.3344810.2.3";
/// The prefix of the standard syntaxes (RFC 4517 §3.3).
const SYNTAX_OID_PREFIX: &str = "1.3.6.1.4.1.1466.115.121.1.";
/// Active Directory's prefix for `attributeSyntax`.
const AD_SYNTAX_OID_PREFIX: &str = "2.5.5.";
/// The bit of `searchFlags` that marks an indexed attribute.
const INDEXED: u32 = 1;
/// Bounds a chain of `SUP` references, which a broken schema could make circular.
const MAX_INHERITANCE_DEPTH: usize = 16;

/// The attributes that are assumed to have a case-insensitive equality rule when the schema cannot
/// be read.
const ASSUMED_SEARCHABLE: [&str; 7] = [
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
    /// The server can return just those values of an attribute that match a filter (RFC 3876).
    pub supports_matched_values: bool,
    /// By each of their names, in lower case. Empty if the schema cannot be read.
    pub attributes: HashMap<String, Attribute>,
    /// For each attribute's name, the object classes that require or allow it, without their
    /// subclasses. Empty for Active Directory.
    pub classes_by_attribute: HashMap<String, Vec<String>>,
    /// By name in lower case. Empty for Active Directory.
    pub classes: BTreeMap<String, Class>,
    /// The roots of the trees that the server holds.
    pub naming_contexts: Vec<Dn>,
}

#[derive(Debug, Clone, Default)]
pub struct Attribute {
    /// As the server spells it in results.
    pub name: String,
    pub datatype: Datatype,
    pub holds_dns: bool,
    /// In a field of links with `by`, the attribute of the target that it holds.
    pub refers_by: Option<String>,
    pub is_directory_string: bool,
    pub is_ascii_only: bool,
    pub is_single_valued: bool,
    pub has_equality: bool,
    pub ignores_case: bool,
    pub has_substrings: bool,
    pub has_ordering: bool,
    pub max_chars: Option<usize>,
    pub is_32_bits: bool,
    /// Known only for Active Directory.
    pub is_unindexed: bool,
}

/// An object class.
#[derive(Debug, Clone, Default)]
pub struct Class {
    /// Its required attributes, including inherited ones.
    pub must: Vec<String>,
    /// Its optional attributes, likewise.
    pub may: Vec<String>,
    /// The server lets an existing entry take this class on.
    pub can_be_added: bool,
}

impl Class {
    pub fn requires(&self, attribute: &str) -> bool {
        self.must
            .iter()
            .any(|it| it.eq_ignore_ascii_case(attribute))
    }

    pub fn allows(&self, attribute: &str) -> bool {
        self.requires(attribute) || self.may.iter().any(|it| it.eq_ignore_ascii_case(attribute))
    }
}

impl Schema {
    /// `name` may have options, as in `cn;lang-de`.
    pub fn attribute(&self, name: &str) -> Option<Attribute> {
        let (plain_name, options) = name.split_at(name.find(';').unwrap_or(name.len()));
        if self.attributes.is_empty() {
            return Some(Attribute::assumed(name, plain_name));
        }

        let attribute = self.attributes.get(&plain_name.to_ascii_lowercase())?;
        Some(Attribute {
            name: format!("{}{options}", attribute.name),
            ..attribute.clone()
        })
    }
}

impl Attribute {
    /// Whether this stands for a field such as `$ou`, which comes from the DN and has no attribute.
    pub fn is_pseudo(&self) -> bool {
        self.name.is_empty()
    }

    /// A cautious guess, for when the schema cannot be read.
    fn assumed(name: &str, plain_name: &str) -> Self {
        let is_member_uid = plain_name.eq_ignore_ascii_case("memberUid");
        Self {
            name: name.to_owned(),
            holds_dns: !is_member_uid,
            is_ascii_only: is_member_uid,
            has_equality: ASSUMED_SEARCHABLE
                .iter()
                .any(|known| known.eq_ignore_ascii_case(plain_name)),
            ignores_case: !is_member_uid,
            ..Self::default()
        }
    }

    /// From an `attributeSchema` entry of Active Directory.
    fn from_schema_entry(entry: &Entry) -> Option<Self> {
        let syntax = entry
            .first_text("attributeSyntax")?
            .strip_prefix(AD_SYNTAX_OID_PREFIX)?;
        let datatype = match syntax {
            "8" => Datatype::Bool,
            "9" | "16" => Datatype::Integer,
            "11" => Datatype::Time,
            "10" | "15" | "17" => Datatype::Bytes,
            _ => Datatype::Text,
        };
        let max_chars = match datatype {
            Datatype::Text => entry
                .first_text("rangeUpper")
                .and_then(|max| max.parse().ok()),
            _ => None,
        };
        let search_flags = entry
            .first_text("searchFlags")
            .and_then(|flags| flags.parse::<u32>().ok());

        Some(Self {
            name: entry.first_text("lDAPDisplayName")?.to_owned(),
            datatype,
            holds_dns: syntax == "1",
            is_single_valued: entry.first_text("isSingleValued") == Some("TRUE"),
            has_equality: true,
            ignores_case: !matches!(syntax, "3" | "5"),
            has_substrings: matches!(syntax, "4" | "12"),
            has_ordering: true,
            max_chars,
            is_32_bits: syntax == "9",
            is_unindexed: search_flags.is_some_and(|flags| flags & INDEXED == 0),
            ..Self::default()
        })
    }
}

/// Active Directory has thousands of attributes, so there only the `wanted` ones are read.
pub async fn read(connections: &mut LdapConnections, wanted: &[&str]) -> Result<Schema, Error> {
    let root_attributes = [
        "supportedCapabilities",
        "supportedControl",
        "subschemaSubentry",
        "schemaNamingContext",
        "namingContexts",
        "vendorName",
    ];
    let root = read_root_dse(connections, &root_attributes).await?;
    let is_active_directory = is_active_directory(&root);

    let mut classes_by_attribute = HashMap::new();
    let mut classes = BTreeMap::new();
    let mut attributes =
        if is_active_directory && let Some(base) = root.first_text("schemaNamingContext") {
            read_active_directory_attributes(connections, base, wanted).await?
        } else if let Some(dn) = root.first_text("subschemaSubentry") {
            let subschema =
                read_subschema(connections, dn, &["attributeTypes", "objectClasses"]).await?;
            let attributes = parse_attribute_types(subschema.texts("attributeTypes"));
            classes_by_attribute = index_classes(subschema.texts("objectClasses"), &attributes);
            classes = parse_object_classes(subschema.texts("objectClasses"));
            replace_aliases(&mut classes, &attributes);
            attributes
        } else {
            HashMap::new()
        };

    if ds389::is_vendor_of(&root) {
        attributes.values_mut().for_each(ds389::add_default_rules);
        // 389 lets an entry have several structural classes.
        for class in classes.values_mut() {
            class.can_be_added = true;
        }
    }

    Ok(Schema {
        is_active_directory,
        supports_matched_values: root
            .texts("supportedControl")
            .any(|oid| oid == MATCHED_VALUES_OID),
        attributes,
        classes_by_attribute,
        classes,
        naming_contexts: root.texts("namingContexts").filter_map(Dn::parse).collect(),
    })
}

/// Gives each attribute of a class its main name. OpenLDAP's `account` requires `uid` as `userid`.
fn replace_aliases(classes: &mut BTreeMap<String, Class>, attributes: &HashMap<String, Attribute>) {
    for class in classes.values_mut() {
        for name in class.must.iter_mut().chain(&mut class.may) {
            if let Some(attribute) = attributes.get(&name.to_ascii_lowercase()) {
                name.clone_from(&attribute.name);
            }
        }
    }
}

/// The entry in which a server describes itself. It is empty if access rules hide it, and the
/// gateway can work without it.
pub async fn read_root_dse(
    connections: &mut LdapConnections,
    attributes: &[&str],
) -> Result<Entry, Error> {
    let search = Search::of_entry("", attributes);
    let mut entries = connections.search_if_visible(&search).await?;
    Ok(entries.pop().unwrap_or_default())
}

fn is_active_directory(root: &Entry) -> bool {
    root.texts("supportedCapabilities")
        .any(|oid| oid == ACTIVE_DIRECTORY_OID)
}

/// Some attributes of the subschema entry, which is empty if access rules hide it.
async fn read_subschema(
    connections: &mut LdapConnections,
    dn: &str,
    attributes: &[&str],
) -> Result<Entry, Error> {
    let search = Search::new(
        dn,
        Scope::Base,
        "(objectClass=subschema)".into(),
        attributes,
    );
    let mut entries = connections.search_if_visible(&search).await?;
    Ok(entries.pop().unwrap_or_default())
}

async fn read_active_directory_attributes(
    connections: &mut LdapConnections,
    base: &str,
    wanted: &[&str],
) -> Result<HashMap<String, Attribute>, Error> {
    let terms: String = wanted
        .iter()
        .filter(|name| LdapSource::is_attribute_name(name))
        .chain(&[MEMBER_OF])
        .map(|name| format!("(lDAPDisplayName={name})"))
        .collect();
    let properties = [
        "lDAPDisplayName",
        "attributeSyntax",
        "rangeUpper",
        "searchFlags",
        "isSingleValued",
    ];
    let search = Search::new(base, Scope::OneLevel, format!("(|{terms})"), &properties);

    let entries = connections.search(&search).await?;
    Ok(entries
        .iter()
        .filter_map(Attribute::from_schema_entry)
        .map(|attribute| (attribute.name.to_ascii_lowercase(), attribute))
        .collect())
}

/// Parses object class descriptions (RFC 4512 §4.1.1).
fn parse_object_classes<'a>(
    descriptions: impl Iterator<Item = &'a str>,
) -> BTreeMap<String, Class> {
    let mut by_name = HashMap::new();
    for description in descriptions {
        for name in keyword_values(description, "NAME") {
            by_name.insert(name.to_ascii_lowercase(), description);
        }
    }
    let superclass = |description: &&str| {
        let name = keyword_values(description, "SUP")
            .first()?
            .to_ascii_lowercase();
        by_name.get(&name).copied()
    };

    let mut classes = BTreeMap::new();
    for (name, &description) in &by_name {
        let inherited = |keyword| {
            std::iter::successors(Some(description), superclass)
                .take(MAX_INHERITANCE_DEPTH)
                .flat_map(|description| keyword_values(description, keyword))
                .map(str::to_owned)
                .collect()
        };
        let class = Class {
            must: inherited("MUST"),
            may: inherited("MAY"),
            can_be_added: description.contains(" AUXILIARY "),
        };
        classes.insert(name.clone(), class);
    }
    classes
}

/// For each attribute's name, the classes whose descriptions list it.
fn index_classes<'a>(
    descriptions: impl Iterator<Item = &'a str>,
    attributes: &HashMap<String, Attribute>,
) -> HashMap<String, Vec<String>> {
    let mut index: HashMap<String, Vec<String>> = HashMap::new();
    for description in descriptions {
        let Some(&class) = keyword_values(description, "NAME").first() else {
            continue;
        };
        for keyword in ["MUST", "MAY"] {
            for alias in keyword_values(description, keyword) {
                if let Some(attribute) = attributes.get(&alias.to_ascii_lowercase()) {
                    let classes = index.entry(attribute.name.clone()).or_default();
                    classes.push(class.to_owned());
                }
            }
        }
    }
    index
}

/// The word, or the words in parentheses, after a keyword in a description (RFC 4512 §4.1).
fn keyword_values<'a>(description: &'a str, keyword: &str) -> Vec<&'a str> {
    let is_quoted = |offset: usize| description[..offset].matches('\'').count() % 2 == 1;
    let start = description
        .match_indices(&format!(" {keyword} "))
        .map(|(offset, found)| offset + found.len())
        .find(|&offset| !is_quoted(offset));
    let Some(start) = start else {
        return Vec::new();
    };

    let rest = &description[start..];
    let values = match rest.strip_prefix('(') {
        Some(list) => list.split(')').next(),
        None => rest.split(' ').next(),
    };
    values
        .unwrap_or_default()
        .split([' ', '$', '\''])
        .filter(|word| !word.is_empty())
        .collect()
}

/// An attribute type description (RFC 4512 §4.1.2).
struct AttributeType<'a> {
    /// The first of its names.
    name: &'a str,
    /// The words outside quotes.
    words: Vec<&'a str>,
}

impl AttributeType<'_> {
    /// The word after a keyword, in lower case.
    fn property(&self, keyword: &str) -> Option<String> {
        let pair = self.words.windows(2).find(|pair| pair[0] == keyword)?;
        Some(pair[1].to_ascii_lowercase())
    }

    /// The attribute, with the properties that it inherits from its supertypes among `all`.
    fn resolve(&self, all: &HashMap<String, Self>) -> Attribute {
        let inherited = |keyword: &str| {
            std::iter::successors(Some(self), |subtype| all.get(&subtype.property("SUP")?))
                .take(MAX_INHERITANCE_DEPTH)
                .find_map(|ancestor| ancestor.property(keyword))
        };
        let equality = inherited("EQUALITY");
        let substrings = inherited("SUBSTR");
        let syntax_oid = inherited("SYNTAX").unwrap_or_default();
        // The OID may end in a length, as in `.15{64}`.
        let syntax = syntax_oid
            .strip_prefix(SYNTAX_OID_PREFIX)
            .and_then(|rest| rest.split('{').next())
            .unwrap_or_default();

        Attribute {
            name: self.name.to_owned(),
            datatype: match syntax {
                "7" => Datatype::Bool,
                "27" => Datatype::Integer,
                "24" => Datatype::Time,
                "4" | "5" | "8" | "28" | "40" => Datatype::Bytes,
                _ => Datatype::Text,
            },
            holds_dns: matches!(syntax, "12" | "34"),
            is_directory_string: syntax == "15",
            is_ascii_only: syntax == "26",
            is_single_valued: self.words.contains(&"SINGLE-VALUE"),
            has_equality: equality.is_some(),
            ignores_case: equality
                .is_some_and(|rule| !rule.starts_with("caseexact") && !rule.starts_with("octet")),
            has_substrings: substrings
                .is_some_and(|rule| rule.starts_with("caseignore") && !rule.contains("list")),
            has_ordering: inherited("ORDERING").is_some(),
            ..Attribute::default()
        }
    }
}

fn parse_attribute_types<'a>(
    descriptions: impl Iterator<Item = &'a str>,
) -> HashMap<String, Attribute> {
    let mut by_name = HashMap::new();
    for description in descriptions {
        let names = keyword_values(description, "NAME");
        let unquoted_parts = description.split('\'').step_by(2);
        let words: Vec<&str> = unquoted_parts.flat_map(str::split_whitespace).collect();
        for alias in &names {
            let attribute_type = AttributeType {
                name: names[0],
                words: words.clone(),
            };
            by_name.insert(alias.to_ascii_lowercase(), attribute_type);
        }
    }

    by_name
        .iter()
        .map(|(alias, attribute_type)| (alias.clone(), attribute_type.resolve(&by_name)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_inherits_matching_rules_under_each_of_its_names() {
        let descriptions = [
            "( 1.1 NAME 'name' DESC 'no ORDERING here' EQUALITY caseIgnoreMatch \
             SUBSTR caseIgnoreSubstringsMatch )",
            "( 1.2 NAME ( 'sn' 'surname' ) SUP name )",
            "( 1.3 NAME 'fax' SYNTAX 1.3.6.1.4.1.1466.115.121.1.22 )",
        ];
        let attributes = parse_attribute_types(descriptions.into_iter());

        let surname = &attributes["surname"];
        assert_eq!(surname.name, "sn");
        assert!(surname.ignores_case);
        assert!(surname.has_substrings);
        assert!(!surname.has_ordering);

        let fax = &attributes["fax"];
        assert_eq!(fax.name, "fax");
        assert!(!fax.ignores_case);
        assert!(!fax.has_substrings);
        assert!(!fax.has_ordering);
    }
}

//! Drafts a mapping for an LDAP directory, by adapting the ready mapping to its classes, attributes and branches.

use std::collections::{BTreeMap, BTreeSet};

use super::{Remarks, Scaffold, rule, vocabulary};
use crate::backend::{DiscoveredSchema, Sample};
use crate::tenant::ready_mapping;
use crate::text::yaml_scalar;

/// `inetOrgPerson` and its superclasses, in lower case.
const PERSON_CLASSES: [&str; 4] = ["top", "person", "organizationalperson", "inetorgperson"];
/// The attributes in which servers keep an entry's permanent id. The first is the standard one.
const ID_ATTRIBUTES: [&str; 3] = ["entryUUID", "nsUniqueId", "GUID"];
const MAX_UNSERVED_BRANCHES: usize = 10;

/// Where the entries of one resource type are, and what a new one looks like.
struct EntryType<'a> {
    name: &'a str,
    samples: &'a [Sample],
    /// A pattern for the usual names of its branch, which finds the branch while it is still empty.
    branch_names: &'a str,
    classes: &'a [&'a str],
    rdn: &'a str,
}

struct Drafter<'a> {
    schema: &'a DiscoveredSchema,
    scaffold: Scaffold,
}

pub fn of_directory(schema: &DiscoveredSchema) -> Scaffold {
    if schema.is_active_directory {
        return Scaffold {
            text: ready_mapping("active-directory")
                .unwrap_or_default()
                .to_owned(),
            guesses: 0,
            remarks: Remarks::default(),
        };
    }

    let mut drafter = Drafter {
        schema,
        scaffold: Scaffold::new("a directory's schema and entries"),
    };
    drafter.users();
    drafter.scaffold.line(0, "");
    drafter.groups();
    drafter.scaffold
}

impl Drafter<'_> {
    fn users(&mut self) {
        let people = &self.schema.people;
        let classes = user_classes(people);
        let rdn_attributes = people
            .iter()
            .filter_map(|(dn, _)| Some(dn.split_once('=')?.0));
        let rdn = most_common(rdn_attributes).unwrap_or("uid");
        self.header(&EntryType {
            name: "User",
            samples: people,
            branch_names: "people|users|staff|accounts",
            classes: &classes,
            rdn,
        });

        let mut covered = vec!["objectclass".to_owned()];
        for ready_rule in ready_user_rules() {
            let attribute = backend_attribute(ready_rule);
            covered.push(attribute.to_lowercase());
            self.adapt_rule(ready_rule, attribute, rdn);
        }

        let required: BTreeSet<&String> = classes
            .iter()
            .filter_map(|class| self.schema.classes.get(&class.to_lowercase()))
            .flat_map(|class| &class.must)
            .filter(|attribute| !covered.contains(&attribute.to_lowercase()))
            .collect();
        for attribute in required {
            self.required_attribute(attribute);
        }
    }

    /// Copies, replaces or drops one rule of the ready mapping.
    fn adapt_rule(&mut self, ready_rule: &str, attribute: &str, rdn: &str) {
        match attribute {
            "pwdAccountLockedTime" => self.active_rule(ready_rule),
            "uid" => self.scaffold.guess(3, ready_rule, "people sign in by this"),
            // An RDN must be unique, and a person's name is not.
            "cn" if rdn.eq_ignore_ascii_case("cn") => {
                let from_user_name = "- { backend: cn, write: '[userName]', apply: create }";
                self.scaffold.guess(3, from_user_name, "it names the entry");
            }
            _ if self.has_attribute(attribute) => self.scaffold.line(3, ready_rule),
            _ => {}
        }
    }

    /// Maps `active` to the server's way of locking an account. `ppolicy_rule` uses OpenLDAP's password policy.
    fn active_rule(&mut self, ppolicy_rule: &str) {
        if self.has_attribute("nsAccountLock") {
            let options = "values: { 'true': false }, otherwise: true";
            self.scaffold.rule(
                "active",
                "nsAccountLock",
                options,
                "the server has this lock",
            );
        } else if self.has_attribute("pwdAccountLockedTime") {
            self.scaffold.guess(
                3,
                ppolicy_rule,
                "it needs a password policy with pwdLockout",
            );
        } else {
            let reason = "load the ppolicy overlay; until then, a leaver can still bind";
            self.scaffold.guess(3, &format!("# {ppolicy_rule}"), reason);
        }
    }

    /// Gives a value to an attribute that a new user's classes require and that no rule writes.
    fn required_attribute(&mut self, attribute: &str) {
        let options = match attribute {
            "uidNumber" => {
                r#"write: 'Append("1", RandomString(8, 8, 0, 0, 0))', apply: create, unique: true"#
                    .to_owned()
            }
            "homeDirectory" => {
                r#"write: 'Append("/home/", Word([userName], 1, "@"))', apply: create"#.to_owned()
            }
            _ => {
                let key = attribute.to_lowercase();
                let values = self
                    .schema
                    .people
                    .iter()
                    .filter_map(|(_, values)| values.get(&key)?.first());
                let usual = most_common(values.map(String::as_str)).unwrap_or("?");
                format!("constant: {}", yaml_scalar(usual))
            }
        };
        let text = format!("- {{ backend: {attribute}, {options} }}");
        self.scaffold.guess(3, &text, "a new entry must have one");
    }

    fn groups(&mut self) {
        let groups = &self.schema.groups;
        let count = |class: &str| {
            groups
                .iter()
                .filter(|group| has_class(group, class))
                .count()
        };
        let (class, member_attribute) = if count("groupOfUniqueNames") > count("groupOfNames") {
            ("groupOfUniqueNames", "uniqueMember")
        } else {
            ("groupOfNames", "member")
        };
        if count("posixGroup") > count(class) {
            self.scaffold.line(
                1,
                "# Most groups here are posixGroups, which this leaves alone.",
            );
        }

        self.header(&EntryType {
            name: "Group",
            samples: groups,
            branch_names: "groups?|roles|teams",
            classes: &[class],
            rdn: "cn",
        });
        self.scaffold.line(3, &rule("displayName", "cn", ""));
        let options = "refers_to: [User, Group], placeholder: cn=nobody";
        self.scaffold
            .line(3, &rule("members", member_attribute, options));
    }

    /// Writes all of a resource type but its rules.
    fn header(&mut self, entry_type: &EntryType<'_>) {
        self.scaffold.line(1, &format!("{}:", entry_type.name));
        self.scaffold.line(2, "ldap:");
        if let Some(branch) = find_branch(self.schema, entry_type) {
            self.base(branch, entry_type.samples);
        }
        let classes = format!("object_classes: [{}]", entry_type.classes.join(", "));
        self.scaffold.guess(3, &classes, "for new entries");
        self.scaffold.line(3, &format!("rdn: {}", entry_type.rdn));

        let id = ID_ATTRIBUTES
            .into_iter()
            .find(|name| self.has_attribute(name));
        self.scaffold
            .line(2, &format!("id: {}", id.unwrap_or(ID_ATTRIBUTES[0])));
        self.scaffold.line(2, "created: createTimestamp");
        self.scaffold.line(2, "modified: modifyTimestamp");
        self.scaffold.line(
            2,
            "unmapped: keep   # Such as externalId, in the state store.",
        );
        self.scaffold.line(2, "attributes:");
    }

    /// Writes `base`, and warns of the other branches that hold such entries.
    fn base(&mut self, branch: &str, samples: &[Sample]) {
        if let Some(relative) = relative_dn(branch, &self.schema.base) {
            let text = format!("base: {}", yaml_scalar(relative));
            self.scaffold
                .guess(3, &text, "where they belong, below base_dn");
        }

        let suffix = branch.to_lowercase();
        let unserved: BTreeSet<&str> = parent_dns(samples)
            .filter(|parent| !parent.to_lowercase().ends_with(&suffix))
            .collect();
        for parent in unserved.into_iter().take(MAX_UNSERVED_BRANCHES) {
            let warning = format!("# Not served, so nobody there can be disabled: {parent}");
            self.scaffold
                .guess(3, &warning, "remove `base` to serve it too");
        }
    }

    fn has_attribute(&self, name: &str) -> bool {
        self.schema.attributes.contains(&name.to_lowercase())
    }
}

/// `inetOrgPerson`, and the auxiliary classes that all sampled people have.
fn user_classes(people: &[Sample]) -> Vec<&str> {
    let mut classes = vec!["inetOrgPerson"];
    let Some(first) = people.first() else {
        return classes;
    };
    for class in object_classes(first) {
        let is_auxiliary = !PERSON_CLASSES.contains(&class.to_lowercase().as_str());
        if is_auxiliary
            && people
                .iter()
                .all(|person| object_classes(person).contains(class))
        {
            classes.push(class);
        }
    }
    classes
}

/// The lines that hold the User rules of the ready mapping for OpenLDAP.
fn ready_user_rules() -> impl Iterator<Item = &'static str> {
    ready_mapping("openldap")
        .unwrap_or_default()
        .lines()
        .map(str::trim)
        .take_while(|line| *line != "Group:")
        .filter(|line| line.starts_with("- {"))
}

/// The value of `backend:` in a one-line rule.
fn backend_attribute(rule: &str) -> &str {
    let (_, rest) = rule.split_once("backend: ").unwrap_or_default();
    rest.split([',', ' ']).next().unwrap_or_default()
}

/// The DN of the branch that has most of the samples, or else of an organizational unit with a usual name.
fn find_branch<'a>(schema: &'a DiscoveredSchema, entry_type: &EntryType<'a>) -> Option<&'a str> {
    if let Some(parent) = most_common(parent_dns(entry_type.samples)) {
        return Some(parent);
    }
    let is_usual = |name: &String| vocabulary::matches(entry_type.branch_names, name);
    let (dn, _) = schema
        .units
        .iter()
        .find(|unit| values(unit, "ou").iter().any(is_usual))?;
    Some(dn)
}

/// `dn` without the comma and the `base` at its end, or `None` if it is the base itself.
fn relative_dn<'a>(dn: &'a str, base: &str) -> Option<&'a str> {
    let length = dn.len().checked_sub(base.len() + 1)?;
    dn.get(..length)
}

fn parent_dns(samples: &[Sample]) -> impl Iterator<Item = &str> {
    samples
        .iter()
        .filter_map(|(dn, _)| Some(dn.split_once(',')?.1))
}

fn has_class(entry: &Sample, class: &str) -> bool {
    object_classes(entry)
        .iter()
        .any(|name| name.eq_ignore_ascii_case(class))
}

fn object_classes(entry: &Sample) -> &[String] {
    values(entry, "objectclass")
}

/// `attribute` is in lower case.
fn values<'a>((_, attributes): &'a Sample, attribute: &str) -> &'a [String] {
    attributes.get(attribute).map_or(&[], Vec::as_slice)
}

fn most_common<'a>(values: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut counts = BTreeMap::<&str, usize>::new();
    for value in values {
        *counts.entry(value).or_default() += 1;
    }
    let (value, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
    Some(value)
}

//! A mapping for a directory: the ready one, cut to fit its classes, attributes and branches.

use std::collections::{BTreeMap, BTreeSet};

use super::Scaffold;
use crate::backend::{DiscoveredSchema, Sample};
use crate::tenant::ready_mapping;
use crate::text::yaml_scalar;

/// Each class of group, with the attribute of its members.
const GROUPS: [(&str, &str); 2] = [
    ("groupOfNames", "member"),
    ("groupOfUniqueNames", "uniqueMember"),
];

pub fn of_directory(survey: &DiscoveredSchema) -> Scaffold {
    if survey.is_active_directory {
        return Scaffold {
            text: ready_mapping("active-directory")
                .unwrap_or_default()
                .to_owned(),
            guesses: 0,
        };
    }
    let mut scaffold = Scaffold::new("a directory's schema and entries");
    users(&mut scaffold, survey);
    scaffold.line(0, "");
    groups(&mut scaffold, survey);
    scaffold
}

fn users(scaffold: &mut Scaffold, survey: &DiscoveredSchema) {
    let is_auxiliary = |class: &&String| {
        !["top", "person", "organizationalperson", "inetorgperson"]
            .contains(&class.to_lowercase().as_str())
    };
    let everyone_has = |class: &&String| {
        survey
            .people
            .iter()
            .all(|(_, values)| values["objectclass"].contains(class))
    };
    let shared = survey
        .people
        .first()
        .into_iter()
        .flat_map(|(_, values)| &values["objectclass"])
        .filter(is_auxiliary)
        .filter(everyone_has);
    let classes: Vec<&str> = ["inetOrgPerson"]
        .into_iter()
        .chain(shared.map(String::as_str))
        .collect();
    let rdn = commonest(
        survey
            .people
            .iter()
            .filter_map(|(dn, _)| dn.split_once('='))
            .map(|(name, _)| name),
    )
    .unwrap_or("uid");
    head(
        scaffold,
        "User",
        survey,
        &survey.people,
        "people|users|staff|accounts",
        (&classes, rdn),
    );
    let mut written = vec!["objectclass".to_owned()];
    let ready = ready_mapping("openldap").unwrap_or_default();
    for rule in ready
        .lines()
        .take_while(|line| line.trim() != "Group:")
        .map(str::trim)
        .filter(|line| line.starts_with("- {"))
    {
        let field = rule
            .split("backend: ")
            .nth(1)
            .and_then(|rest| rest.split([',', ' ']).next())
            .unwrap_or_default();
        written.push(field.to_lowercase());
        match field {
            "pwdAccountLockedTime" => lock(scaffold, survey, rule),
            "uid" => scaffold.guess(3, rule, "people sign in by this"),
            // An entry's name must be its own, which a person's is not.
            "cn" if rdn.eq_ignore_ascii_case("cn") => scaffold.guess(
                3,
                "- { backend: cn, write: '[userName]', apply: create }",
                "it names the entry",
            ),
            _ if has(survey, field) => scaffold.line(3, rule),
            _ => {}
        }
    }
    let demanded = classes
        .iter()
        .filter_map(|class| survey.classes.get(&class.to_lowercase()))
        .flat_map(|class| &class.must);
    for name in demanded
        .filter(|name| !written.contains(&name.to_lowercase()))
        .collect::<BTreeSet<_>>()
    {
        let usual = commonest(
            survey
                .people
                .iter()
                .filter_map(|(_, values)| values.get(&name.to_lowercase())?.first())
                .map(String::as_str),
        );
        let how = match name.as_str() {
            "uidNumber" => {
                r#"write: 'Append("1", RandomString(8, 8, 0, 0, 0))', apply: create, unique: true"#
                    .to_owned()
            }
            "homeDirectory" => {
                r#"write: 'Append("/home/", Word([userName], 1, "@"))', apply: create"#.to_owned()
            }
            _ => format!("constant: {}", yaml_scalar(usual.unwrap_or("?"))),
        };
        scaffold.guess(
            3,
            &format!("- {{ backend: {name}, {how} }}"),
            "a new entry must have one",
        );
    }
}

fn lock(scaffold: &mut Scaffold, survey: &DiscoveredSchema, by_policy: &str) {
    match () {
        () if has(survey, "nsAccountLock") => {
            scaffold.rule(
                "active",
                "nsAccountLock",
                "values: { 'true': false }, otherwise: true",
                "the server has this lock",
            );
        }
        () if has(survey, "pwdAccountLockedTime") => {
            scaffold.guess(3, by_policy, "it needs a password policy with pwdLockout")
        }
        () => scaffold.guess(
            3,
            &format!("# {by_policy}"),
            "load the ppolicy overlay; until then, a leaver can still bind",
        ),
    }
}

fn groups(scaffold: &mut Scaffold, survey: &DiscoveredSchema) {
    let count = |class: &str| {
        survey
            .groups
            .iter()
            .filter(|(_, values)| {
                values["objectclass"]
                    .iter()
                    .any(|own| own.eq_ignore_ascii_case(class))
            })
            .count()
    };
    let (class, member) = if count(GROUPS[1].0) > count(GROUPS[0].0) {
        GROUPS[1]
    } else {
        GROUPS[0]
    };
    if count("posixGroup") > count(class) {
        scaffold.line(
            1,
            "# Most groups here are posixGroups, which this leaves alone.",
        );
    }
    head(
        scaffold,
        "Group",
        survey,
        &survey.groups,
        "groups?|roles|teams",
        (&[class], "cn"),
    );
    scaffold.line(3, &super::rule("displayName", "cn", ""));
    scaffold.line(
        3,
        &super::rule(
            "members",
            member,
            "refers_to: [User, Group], placeholder: cn=nobody",
        ),
    );
}

/// `units` are the usual names of the branch, for when it is still empty.
fn head(
    scaffold: &mut Scaffold,
    kind: &str,
    survey: &DiscoveredSchema,
    entries: &[Sample],
    units: &str,
    (classes, rdn): (&[&str], &str),
) {
    scaffold.line(1, &format!("{kind}:"));
    scaffold.line(2, "ldap:");
    let parent = commonest(
        entries
            .iter()
            .filter_map(|(dn, _)| Some(dn.split_once(',')?.1)),
    );
    let is_usual = |(_, values): &&Sample| {
        values["ou"]
            .iter()
            .any(|name| super::vocabulary::fits(units, name))
    };
    let branch = parent.or_else(|| {
        survey
            .units
            .iter()
            .find(is_usual)
            .map(|(dn, _)| dn.as_str())
    });
    let below = branch.and_then(|dn| dn.get(..dn.len().checked_sub(survey.base.len() + 1)?));
    below.into_iter().for_each(|base| {
        scaffold.guess(
            3,
            &format!("base: {}", yaml_scalar(base)),
            "where they belong, below base_dn",
        )
    });
    let is_elsewhere =
        |dn: &&str| branch.is_some_and(|own| !dn.to_lowercase().ends_with(&own.to_lowercase()));
    let others: BTreeSet<&str> = entries
        .iter()
        .filter_map(|(dn, _)| Some(dn.split_once(',')?.1))
        .filter(is_elsewhere)
        .collect();
    for other in others.into_iter().take(10) {
        scaffold.guess(
            3,
            &format!("# Not served, so nobody there can be disabled: {other}"),
            "remove `base` to serve it too",
        );
    }
    scaffold.guess(
        3,
        &format!("object_classes: [{}]", classes.join(", ")),
        "for new entries",
    );
    scaffold.line(3, &format!("rdn: {rdn}"));
    let id = ["entryUUID", "nsUniqueId", "GUID"]
        .into_iter()
        .find(|name| has(survey, name))
        .unwrap_or("entryUUID");
    let rest = "created: createTimestamp\nmodified: modifyTimestamp\nunmapped: keep   # Such as externalId, in the state store.\nattributes:";
    format!("id: {id}\n{rest}")
        .lines()
        .for_each(|line| scaffold.line(2, line));
}

fn has(survey: &DiscoveredSchema, attribute: &str) -> bool {
    survey.attributes.contains(&attribute.to_lowercase())
}

fn commonest<'a>(values: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut counts = BTreeMap::<&str, usize>::new();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    counts
        .into_iter()
        .max_by_key(|(_, count)| *count)
        .map(|(value, _)| value)
}

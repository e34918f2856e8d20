//! Drafts the resource type `User`, by adapting the rules of the ready mapping for OpenLDAP.

use super::entries::{self, contains, is_true_of_most, usual_value};
use super::{NUMBERS, Section, branches, counter, lock};
use crate::backend::{DiscoveredSchema, Sample};
use crate::onboarding::scaffold::vocabulary::USER_NAME;
use crate::onboarding::scaffold::{Line, Remarks, rule};
use crate::tenant::ready_mapping;
use crate::text::yaml_scalar;

/// The classes that make an entry a person, in order of preference.
const PERSON_CLASSES: [&str; 4] = ["inetOrgPerson", "nsPerson", "posixAccount", "person"];
/// What the draft can write for a class that requires it.
const FILLED: [&str; 8] = [
    "uid",
    "cn",
    "sn",
    "displayName",
    "userPassword",
    "uidNumber",
    "gidNumber",
    "homeDirectory",
];
/// The part of the name before any `@`, in characters that are safe in a path.
const HOME: &str = r#"'Join("", "/home/", Left(Replace(NormalizeDiacritics([userName]), , "@.*|[^A-Za-z0-9_.-]", , "", , ), 32), "-")'"#;

pub fn draft<'a>(
    schema: &'a DiscoveredSchema,
    account: &str,
    remarks: &mut Remarks,
) -> Section<'a> {
    let is_account = |person: &&Sample| person.dn.eq_ignore_ascii_case(account);
    let people = Vec::from_iter(schema.people.iter().filter(|it| !is_account(it)));
    let branch = branches::choose(schema, &people, branches::PEOPLE);
    let people = branch.entries.as_slice();
    if !branch.others.is_empty() {
        remarks.undecided.push(format!(
            "Whether people in {} should be served too. Nobody there can be disabled until `base` includes them.",
            branch.others.join("; ")
        ));
    }
    if people.iter().any(|person| branches::is_special(person)) {
        remarks.undecided.push(
            "Whether `base` includes accounts of services or administrators. Keep them out with `filter`.".to_owned(),
        );
    }

    let classes = new_classes(schema, people, remarks);
    let rdn = entries::usual_rdn(people).unwrap_or("uid");
    let mut keys = selection(people, &classes);
    keys.push(Line::new(format!("rdn: {}", yaml_scalar(rdn))));

    let login = login_attribute(people);
    let mut rules = vec![Line::guess(
        rule(USER_NAME, login, ""),
        "people sign in by this",
    )];
    rules.extend(lock::rules(
        schema,
        contains(&classes, "shadowAccount"),
        remarks,
    ));
    rules.extend(ordinary_rules(schema, &classes, login, rdn));
    if contains(&classes, "posixAccount") {
        let uid_counter = counter("nextUid", &branch, NUMBERS);
        add_posix(people, &uid_counter, &mut keys, &mut rules);
    }
    Section {
        name: "User",
        branch,
        keys,
        rules,
    }
}

/// The classes of a new entry: those that most people have, or else the standard one.
fn new_classes<'a>(
    schema: &DiscoveredSchema,
    people: &[&'a Sample],
    remarks: &mut Remarks,
) -> Vec<&'a str> {
    let mut classes = entries::usual_classes(people);
    for dropped in entries::drop_unfilled(schema, &mut classes, &FILLED) {
        let question = format!("Whether new users need the class {dropped}.");
        remarks.undecided.push(question);
    }
    let structural = ["inetOrgPerson", "nsPerson", "person", "account"];
    if !structural.iter().any(|class| contains(&classes, class)) {
        classes.insert(0, "inetOrgPerson");
    }
    if contains(&classes, "inetOrgPerson") {
        classes.retain(|class| !contains(&["person", "organizationalPerson"], class));
    }
    classes
}

/// The keys that select every person, whichever classes each has.
fn selection(people: &[&Sample], classes: &[&str]) -> Vec<Line> {
    let is_in_all =
        |class: &&str| contains(classes, class) && people.iter().all(|it| it.has_class(class));
    if let Some(class) = PERSON_CLASSES.into_iter().find(is_in_all) {
        return entries::class_keys(class, classes);
    }

    let is_used =
        |class: &&str| contains(classes, class) || people.iter().any(|it| it.has_class(class));
    let used = PERSON_CLASSES.into_iter().filter(is_used);
    let terms: String = used.map(|class| format!("(objectClass={class})")).collect();
    let mut keys = entries::class_keys("top", classes);
    keys.push(Line::new(format!(
        "filter: (|{terms})   # No one class covers them all."
    )));
    keys
}

fn login_attribute(people: &[&Sample]) -> &'static str {
    let is_usual =
        |name: &&str| people.is_empty() || is_true_of_most(people, |it| it.first(name).is_some());
    ["uid", "mail"].into_iter().find(is_usual).unwrap_or("cn")
}

/// The ready mapping's rules for the attributes that the classes allow.
fn ordinary_rules(
    schema: &DiscoveredSchema,
    classes: &[&str],
    login: &str,
    rdn: &str,
) -> Vec<Line> {
    let required = entries::required(schema, classes);
    let mut rules = Vec::new();
    for ready_rule in ready_user_rules() {
        let attribute = backend_attribute(ready_rule);
        let is_needed = contains(&required, attribute) || attribute.eq_ignore_ascii_case(rdn);
        let from_user_name =
            format!("- {{ backend: {attribute}, write: '[userName]', apply: create }}");
        match attribute {
            _ if attribute == login || attribute == "pwdAccountLockedTime" => {}
            "uid" if !is_needed => {}
            "uid" => rules.push(Line::guess(from_user_name, "a new entry must have one")),
            // An RDN must be unique, and a person's name is not.
            "cn" if rdn.eq_ignore_ascii_case("cn") => {
                rules.push(Line::guess(from_user_name, "it names the entry"))
            }
            "displayName" if is_needed => {
                rules.push(Line::new(rule(attribute, attribute, "placeholder: '?'")))
            }
            _ if entries::is_allowed(schema, classes, attribute) => {
                rules.push(Line::new(ready_rule))
            }
            _ => {}
        }
    }
    rules
}

/// Whether most accounts have a group of their own, with their own number.
pub fn has_private_groups(people: &[&Sample]) -> bool {
    is_true_of_most(people, |it| {
        it.first("gidNumber").is_some() && it.first("gidNumber") == it.first("uidNumber")
    })
}

fn add_posix(people: &[&Sample], uid_counter: &str, keys: &mut Vec<Line>, rules: &mut Vec<Line>) {
    keys.push(Line::new("new_entry:"));
    let reason = "if another program has a counter, name that one";
    keys.push(Line::guess(format!("  uidNumber: {uid_counter}"), reason));
    keys.push(Line::new("  homeDirectory: { append: uidNumber }"));
    rules.push(Line::guess(
        format!("- {{ backend: homeDirectory, apply: create, write: {HOME} }}"),
        "the number keeps a newcomer out of an earlier user's home",
    ));

    let mut constants = vec!["loginShell"];
    if has_private_groups(people) {
        let reason = "most accounts have a group number of their own";
        keys.push(Line::guess("  gidNumber: { copy: uidNumber }", reason));
    } else {
        constants.push("gidNumber");
    }
    for attribute in constants {
        if let Some(usual) = usual_value(people, attribute) {
            let text = format!(
                "- {{ backend: {attribute}, constant: {} }}",
                yaml_scalar(usual)
            );
            rules.push(Line::guess(text, "most accounts have it"));
        }
    }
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

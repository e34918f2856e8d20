//! Drafts the resource type `Group`, for the kind of group that the directory has most of.

use super::entries::{self, contains, is_true_of_most};
use super::{NUMBERS, Section, branches, counter, users};
use crate::backend::{DiscoveredSchema, Sample};
use crate::onboarding::scaffold::{Line, Remarks, rule};

const POSIX_GROUP: &str = "posixGroup";
/// Each class of group with its attribute for members. A group that has several counts as the first.
const KINDS: [(&str, &str); 4] = [
    ("groupOfNames", "member"),
    ("groupOfUniqueNames", "uniqueMember"),
    ("groupOfMembers", "member"),
    (POSIX_GROUP, "memberUid"),
];
/// Where accounts take their group's number from their own, other groups need a range apart.
const NUMBERS_BESIDE_PRIVATE_GROUPS: &str = "min: 100000, max: 149999";

pub fn draft<'a>(
    schema: &'a DiscoveredSchema,
    people: &[&Sample],
    remarks: &mut Remarks,
) -> Section<'a> {
    let all = Vec::from_iter(&schema.groups);
    let branch = branches::choose(schema, &all, branches::GROUPS);
    let of_kind = |class: &str| {
        let is_of_kind = |group: &&Sample| kind_of(schema, group) == Some(class);
        Vec::from_iter(branch.entries.iter().copied().filter(is_of_kind))
    };
    let kinds = KINDS.into_iter().rev();
    let (class, attribute) = kinds
        .max_by_key(|(class, _)| of_kind(class).len())
        .unwrap_or(KINDS[0]);
    let groups = of_kind(class);

    let others = branch.entries.len() - groups.len();
    if others > 0 {
        remarks.undecided.push(format!(
            "What to do about {others} groups that list members in another way than a `{class}`. Nobody \
             is removed from those lists."
        ));
    }
    if class != POSIX_GROUP && groups.iter().any(|group| lists_names(schema, group)) {
        remarks.undecided.push(format!(
            "Whether hosts read `memberUid`, which some groups have beside `{attribute}`. A member who is \
             removed stays there."
        ));
    }

    let mut classes = entries::usual_classes(&groups);
    if !contains(&classes, class) {
        classes.insert(0, class);
    }
    for dropped in entries::drop_unfilled(schema, &mut classes, &["cn", "gidNumber", attribute]) {
        remarks
            .undecided
            .push(format!("Whether new groups need the class {dropped}."));
    }
    let mut keys = entries::class_keys(class, &classes);
    keys.push(Line::new("rdn: cn"));
    if contains(&classes, POSIX_GROUP) {
        let is_beside_private = users::has_private_groups(people);
        let numbers = if is_beside_private {
            NUMBERS_BESIDE_PRIVATE_GROUPS
        } else {
            NUMBERS
        };
        let text = format!("  gidNumber: {}", counter("nextGid", &branch, numbers));
        keys.push(Line::new("new_entry:"));
        keys.push(Line::guess(
            text,
            "if another program has a counter, name that one",
        ));
        if is_true_of_most(people, |person| person.has_class("posixAccount")) {
            keys.push(Line::guess(
                "primary_group: { attribute: gidNumber }",
                "with a `fallback`, a member can be removed from their primary group",
            ));
        }
    }

    let may_be_empty =
        !schema.classes.is_empty() && !contains(&entries::required(schema, &classes), attribute);
    let options = match class {
        POSIX_GROUP => "refers_to: User, by: uid",
        _ if may_be_empty => "refers_to: [User, Group]",
        _ => "refers_to: [User, Group], placeholder: cn=nobody",
    };
    let rules = [
        rule("displayName", "cn", ""),
        rule("members", attribute, options),
    ];
    Section {
        name: "Group",
        branch,
        keys,
        rules: rules.map(Line::new).into(),
    }
}

fn kind_of(schema: &DiscoveredSchema, group: &Sample) -> Option<&'static str> {
    // A `posixGroup` may have another class of group only because it needs a structural one.
    if lists_names(schema, group) && !schema.groups_listing_dns.contains(&group.dn) {
        return Some(POSIX_GROUP);
    }
    let (class, _) = KINDS
        .into_iter()
        .find(|(class, _)| group.has_class(class))?;
    Some(class)
}

fn lists_names(schema: &DiscoveredSchema, group: &Sample) -> bool {
    schema.groups_listing_names.contains(&group.dn)
}

//! Property-based tests of PATCH.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::scim::sort::equivalent;
use crate::scim::testing::{self, seeded};

const IDS: [&str; 6] = ["u1", "u2", "u3", "u4", "U1", "g1"];

/// Generates up to `max` different ids, in any order.
fn ids(max: usize) -> impl Strategy<Value = Vec<&'static str>> {
    subsequence(IDS.to_vec(), 0..=max).prop_shuffle()
}

fn members(ids: &[&str]) -> Json {
    ids.iter().map(|id| json!({ "value": id })).collect()
}

fn group_of(ids: &[&str]) -> Object {
    resource(
        &ResourceType::group(),
        &json!({ "displayName": "G", "members": members(ids) }).to_string(),
    )
}

#[derive(Debug, Clone, Copy)]
enum MembershipChange {
    Add,
    Replace,
    RemoveAllOthers,
    RemoveBySelector,
    RemoveByValue,
}

/// The changes to pick from. One that is repeated is picked more often.
const MEMBERSHIP_CHANGES: [MembershipChange; 10] = [
    MembershipChange::Add,
    MembershipChange::Add,
    MembershipChange::Add,
    MembershipChange::Add,
    MembershipChange::Replace,
    MembershipChange::RemoveAllOthers,
    MembershipChange::RemoveBySelector,
    MembershipChange::RemoveBySelector,
    MembershipChange::RemoveByValue,
    MembershipChange::RemoveByValue,
];

/// Applies a change to the model, a plain list of ids, and returns the equivalent operation.
fn change_membership(
    model: &mut Vec<&'static str>,
    change: MembershipChange,
    ids: &[&'static str],
) -> Json {
    let terms: Vec<_> = ids.iter().map(|id| format!("value eq \"{id}\"")).collect();
    let selector = terms.join(" or ");

    match change {
        MembershipChange::Add => {
            for id in ids {
                if !model.contains(id) {
                    model.push(id);
                }
            }
            json!({ "op": "add", "path": "members", "value": members(ids) })
        }
        MembershipChange::Replace => {
            *model = ids.to_vec();
            json!({ "op": "replace", "value": { "members": members(ids) } })
        }
        MembershipChange::RemoveAllOthers if !ids.is_empty() => {
            model.retain(|id| ids.contains(id));
            json!({ "op": "remove", "path": format!("members[not ({selector})]") })
        }
        MembershipChange::RemoveBySelector if !ids.is_empty() => {
            model.retain(|id| !ids.contains(id));
            json!({ "op": "remove", "path": format!("members[{selector}]") })
        }
        // A selector cannot be empty, so the two changes above end up here if there are no ids.
        _ => {
            model.retain(|id| !ids.contains(id));
            json!({ "op": "Remove", "path": "members", "value": members(ids) })
        }
    }
}

/// Generates an operation on a user.
fn user_operation() -> impl Strategy<Value = Json> {
    let texts = ["'a'", "'W@X'", "''", "null"];
    let elements = [
        "{'value':'a'}",
        "{'value':'h@x','primary':true}",
        "{'value':'b','type':'work','display':'B'}",
    ];
    let lists = [
        "[]",
        "[{'value':'a','type':'home','primary':true},{'value':'w@x'}]",
        "[{'value':'h@x'}]",
        "null",
    ];
    let text_paths = [
        "title",
        "name.givenName",
        "manager",
        "manager.value",
        "emails.display",
        "emails[type eq \"work\"].value",
        "emails[type eq \"other\"].value",
        "emails[primary eq true].value",
        "emails[value eq \"h@x\"].type",
    ];
    let flag_paths = [
        "active",
        "emails[type eq \"home\"].primary",
        "emails.primary",
    ];
    let element_paths = ["emails[type eq \"work\"]", "emails[value ew \"x\"]"];

    let target = prop_oneof![
        3 => (select(text_paths.to_vec()), select(texts.to_vec())),
        2 => (select(vec!["emails", "roles"]), select([&elements[..], &lists].concat())),
        1 => (select(element_paths.to_vec()), select(elements.to_vec())),
        1 => (select(flag_paths.to_vec()), select(vec!["true", "false"])),
    ];
    (select(vec!["add", "replace", "remove"]), target).prop_map(
        |(op, (path, value))| json!({ "op": op, "path": path, "value": testing::json(value) }),
    )
}

/// Applies the operations to `ADA` one at a time, and skips any that fails.
fn patched_user(operations: Vec<Json>) -> Object {
    let user = ResourceType::user();
    let mut patched = resource(&user, ADA);
    for operation in operations {
        if let Ok(edit) = run(&user, &patched, vec![operation]) {
            patched = edit.resource;
        }
    }
    patched
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn membership_matches_a_model_even_if_only_the_named_members_are_loaded(
        start in ids(6),
        steps in vec((select(MEMBERSHIP_CHANGES.to_vec()), ids(3)), 1..6),
    ) {
        let group = ResourceType::group();
        let mut model = start.clone();
        let operations: Vec<Json> = steps
            .iter()
            .map(|(change, ids)| change_membership(&mut model, *change, ids))
            .collect();

        let patch = Patch::read(&group, &message(operations)).unwrap();
        let after = |ids: &[&str]| {
            let edit = patch.apply(&group, &group_of(ids)).unwrap();
            member_ids(&group, &edit.resource)
        };
        prop_assert_eq!(after(&start), model.clone());

        let index = group.position("members").unwrap();
        if let Some(named) = patch.affected_reference_ids(index, &group.attributes[index]) {
            let (loaded, not_loaded): (Vec<&str>, Vec<&str>) =
                start.iter().partition(|id| named.contains(id));
            let mut whole = after(&loaded);
            whole.extend(not_loaded.into_iter().map(str::to_owned));
            whole.sort_unstable();
            model.sort_unstable();
            prop_assert_eq!(whole, model);
        }
    }

    #[test]
    fn an_operation_is_idempotent(
        history in vec(user_operation(), 0..4),
        retried in user_operation(),
    ) {
        let user = ResourceType::user();
        let once = patched_user([history.clone(), vec![retried.clone()]].concat());
        let twice = patched_user([history, vec![retried.clone(), retried]].concat());
        for (index, attribute) in user.attributes.iter().enumerate() {
            let agree = match (once.get(index), twice.get(index)) {
                (Some(once), Some(twice)) => equivalent(attribute, once, twice),
                (once, twice) => once == twice,
            };
            prop_assert!(agree, "{:?} became {:?}", once.get(index), twice.get(index));
        }
    }

    #[test]
    fn a_patch_leaves_canonical_values_and_touches_only_what_it_names(
        operations in vec(user_operation(), 1..8),
    ) {
        let user = ResourceType::user();
        let before = resource(&user, ADA);
        match run(&user, &before, operations) {
            Err(error) => prop_assert_eq!(error.kind, ErrorKind::NoTarget),
            Ok(edit) => for (index, attribute) in user.attributes.iter().enumerate() {
                let elements = edit.resource.elements(index);
                prop_assert!(edit.mentioned.contains(&index) || elements == before.elements(index));
                prop_assert_eq!(elements.is_empty(), edit.resource.get(index).is_none());
                prop_assert!(elements.iter().all(|element| input::has_data(attribute, element)));
                prop_assert!(attribute.count_primaries(elements) <= 1);
            },
        }
    }

    #[test]
    fn one_failing_operation_fails_the_patch(
        mut operations in vec(user_operation(), 0..5),
        position in 0..5_usize,
    ) {
        let user = ResourceType::user();
        let failing = json!({
            "op": "replace",
            "path": "ims[value eq \"none\"].type",
            "value": "aim",
        });
        operations.insert(position.min(operations.len()), failing);

        let error = run(&user, &resource(&user, ADA), operations).unwrap_err();
        prop_assert_eq!(error.kind, ErrorKind::NoTarget);
    }
}

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::scim::sort::same;
use crate::scim::testing::{self, seeded};

const IDS: [&str; 6] = ["u1", "u2", "u3", "u4", "U1", "g1"];

fn ids(most: usize) -> impl Strategy<Value = Vec<&'static str>> {
    subsequence(IDS.to_vec(), 0..=most).prop_shuffle()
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

/// Makes one change to a plain list of ids, and gives the operation that asks for the same.
fn change_membership(model: &mut Vec<&'static str>, form: u8, ids: &[&'static str]) -> Json {
    let selector = ids
        .iter()
        .map(|id| format!("value eq \"{id}\""))
        .collect::<Vec<_>>()
        .join(" or ");
    match form {
        0..4 => {
            model.extend(
                ids.iter()
                    .filter(|id| !model.contains(id))
                    .collect::<Vec<_>>(),
            );
            json!({ "op": "add", "path": "members", "value": members(ids) })
        }
        4 => {
            *model = ids.to_vec();
            json!({ "op": "replace", "value": { "members": members(ids) } })
        }
        5 if !ids.is_empty() => {
            model.retain(|id| ids.contains(id));
            json!({ "op": "remove", "path": format!("members[not ({selector})]") })
        }
        _ => {
            model.retain(|id| !ids.contains(id));
            match form {
                6..8 if !ids.is_empty() => {
                    json!({ "op": "remove", "path": format!("members[{selector}]") })
                }
                _ => json!({ "op": "Remove", "path": "members", "value": members(ids) }),
            }
        }
    }
}

fn user_operation() -> impl Strategy<Value = Json> {
    let texts = ["'a'", "'W@X'", "''", "null"];
    let element = [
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
    let target = prop_oneof![
        3 => (select(text_paths.to_vec()), select(texts.to_vec())),
        2 => (select(vec!["emails", "roles"]), select([&element[..], &lists].concat())),
        1 => (select(vec!["emails[type eq \"work\"]", "emails[value ew \"x\"]"]), select(element.to_vec())),
        1 => (select(flag_paths.to_vec()), select(vec!["true", "false"])),
    ];
    (select(vec!["add", "replace", "remove"]), target).prop_map(
        |(op, (path, value))| json!({ "op": op, "path": path, "value": testing::json(value) }),
    )
}

/// Ada, after whichever of the operations succeed.
fn patched_user(operations: Vec<Json>) -> Object {
    let user = ResourceType::user();
    operations
        .into_iter()
        .fold(resource(&user, ADA), |held, operation| {
            run(&user, &held, vec![operation]).map_or(held, |edit| edit.resource)
        })
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn membership_agrees_with_a_plain_list_also_when_only_the_named_members_are_loaded(
        start in ids(6),
        steps in vec((0..10_u8, ids(3)), 1..6),
    ) {
        let group = ResourceType::group();
        let mut model = start.clone();
        let operations: Vec<Json> = steps.iter().map(|(form, ids)| change_membership(&mut model, *form, ids)).collect();
        let patch = Patch::read(&group, json!({ "Operations": operations }).as_object().unwrap()).unwrap();
        let after = |ids: &[&str]| member_ids(&group, &patch.apply(&group, &group_of(ids)).unwrap().resource);
        prop_assert_eq!(after(&start), model.clone());

        let index = group.position("members").unwrap();
        if let Some(named) = patch.references_named(index, &group.attributes[index]) {
            let (loaded, unseen): (Vec<&str>, Vec<&str>) = start.iter().partition(|id| named.contains(id));
            let mut whole = after(&loaded);
            whole.extend(unseen.into_iter().map(str::to_owned));
            whole.sort_unstable();
            model.sort_unstable();
            prop_assert_eq!(whole, model);
        }
    }

    #[test]
    fn a_retried_operation_changes_nothing_more(history in vec(user_operation(), 0..4), retried in user_operation()) {
        let user = ResourceType::user();
        let once = patched_user([history.clone(), vec![retried.clone()]].concat());
        let twice = patched_user([history, vec![retried.clone(), retried]].concat());
        for (index, attribute) in user.attributes.iter().enumerate() {
            let agree = match (once.get(index), twice.get(index)) {
                (Some(once), Some(twice)) => same(attribute, once, twice),
                (once, twice) => once == twice,
            };
            prop_assert!(agree, "{:?} became {:?}", once.get(index), twice.get(index));
        }
    }

    #[test]
    fn a_patch_leaves_canonical_values_and_touches_only_what_it_names(operations in vec(user_operation(), 1..8)) {
        let user = ResourceType::user();
        let before = resource(&user, ADA);
        match run(&user, &before, operations) {
            Err(error) => prop_assert_eq!(error.kind, ErrorKind::NoTarget),
            Ok(edit) => for (index, attribute) in user.attributes.iter().enumerate() {
                let elements = edit.resource.elements(index);
                prop_assert!(edit.mentioned.contains(&index) || elements == before.elements(index));
                prop_assert_eq!(elements.is_empty(), edit.resource.get(index).is_none());
                prop_assert!(elements.iter().all(|element| input::has_substance(attribute, element)));
                prop_assert!(attribute.count_primaries(elements) <= 1);
            },
        }
    }

    #[test]
    fn one_failing_operation_fails_the_patch(mut operations in vec(user_operation(), 0..5), at in 0..5_usize) {
        let user = ResourceType::user();
        let failing = json!({ "op": "replace", "path": "ims[value eq \"none\"].type", "value": "aim" });
        operations.insert(at.min(operations.len()), failing);
        prop_assert_eq!(run(&user, &resource(&user, ADA), operations).unwrap_err().kind, ErrorKind::NoTarget);
    }
}

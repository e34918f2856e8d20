//! Renames of a key that the API stores in another spelling, or not at all.

use super::staff::StaffApi;
use crate::support::http_relay::Action;
use crate::support::{Json, json, replace};

fn active() -> [Json; 1] {
    [json!({ "scim": "active", "backend": "enabled", "default": true })]
}

#[test]
fn the_id_follows_the_key_that_the_api_stored() {
    for quirks in [&["respell"][..], &["respell", "silent"]] {
        let api = StaffApi::with(quirks);
        let site = api.serve(json!({}), &active());
        let bob = site.user("bob");
        site.user("bobk2");

        for (sent, stored) in [
            ("BobK", "bobk"),
            ("Robert.Kingsley", "robertki"),
            ("ROBERTKI", "robertki"),
        ] {
            assert_eq!(
                site.change(&bob, &[replace("userName", sent)]).id(),
                bob.id()
            );
            assert_eq!(site.user_named(sent).id(), bob.id());
            assert_eq!(api.record(stored)["enabled"], true);
        }
        site.change(&bob, &[replace("active", false)]);
        assert_eq!(api.record("robertki")["enabled"], false);
        assert_eq!(api.record("bobk2")["enabled"], true);
    }
}

#[test]
fn the_id_follows_although_the_response_is_lost() {
    let api = StaffApi::with(&["respell"]);
    let site = api.serve(json!({}), &active());
    let bob = site.user("bob");
    api.relay.intercept_writes(Action::DropResponse);
    site.change(&bob, &[replace("userName", "BobK")]);
    assert_eq!(site.read(&bob)["userName"], "BobK");
}

#[test]
fn a_create_finds_the_key_that_the_api_stored() {
    let api = StaffApi::with(&["respell", "silent"]);
    let site = api.serve(json!({ "create": "PUT /staff/{id}" }), &active());
    let bob = site.user("BobK");
    site.change(&bob, &[replace("active", false)]);
    assert_eq!(api.record("bobk")["enabled"], false);
}

#[test]
fn a_rename_that_the_api_ignores_or_turns_into_a_copy_fails_and_keeps_the_id() {
    for quirk in ["ignore", "copy"] {
        let api = StaffApi::with(&[quirk]);
        let site = api.serve(json!({}), &active());
        let bob = site.user("bob");
        site.patch(&bob.path(), &[replace("userName", "robert")])
            .error(503);
        assert_eq!(site.read(&bob)["userName"], "bob", "{quirk}");
    }
}

#[test]
fn a_rename_can_have_a_call_of_its_own() {
    let api = StaffApi::with(&["respell"]);
    let body = r#"{"handle": {value}, "enabled": {enabled}}"#;
    let set = json!({ "handle": { "request": "PUT /staff/{id}?rename", "body": body } });
    let site = api.serve(json!({ "set": set, "renames": false }), &active());
    let bob = site.user("bob");

    let edits = [replace("userName", "BobK"), replace("active", false)];
    let requests = api.relay.record(|| site.change(&bob, &edits));
    assert_eq!(
        super::writes(&requests),
        ["PUT /staff/bob", "PUT /staff/bob?rename="]
    );
    assert_eq!(
        api.record("bobk"),
        json!({ "handle": "bobk", "enabled": false })
    );
    assert_eq!(site.read(&bob)["userName"], "BobK");
}

//! Answers that never arrive, and failures between the calls of one operation.

use super::{Relayed, writes};
use crate::support::http_relay::{Fate, answer};
use crate::support::{Json, json, replace, user};

/// `enabled` has a call of its own, which follows the record's.
fn in_two_calls() -> Json {
    json!({ "set": { "enabled": { "request": "PATCH /users/{id}?switch", "body": r#"{"enabled": {value}}"# } } })
}

#[test]
fn a_create_whose_answer_is_lost_is_found_and_not_sent_again() {
    let api = Relayed::new();
    let site = api.serve(in_two_calls());
    api.relay.next(1, "POST /users", Fate::LoseAnswer);
    let seen = api
        .relay
        .watch(|| site.user_with("ada", json!({ "active": false })));
    assert_eq!(writes(&seen), ["POST /users", "PATCH /users/1?switch="]);
    assert_eq!(
        api.users(),
        json!([{ "login": "ada", "id": 1, "enabled": false }])
    );
}

#[test]
fn a_write_that_never_arrived_is_left_to_the_client() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    let ada = site.user("ada");
    for fate in [
        Fate::Drop,
        answer(500, "", "{}"),
        answer(200, "", "<html>Please sign in</html>"),
    ] {
        api.relay.judge(move |seen| {
            if seen.line.starts_with("GET") {
                Fate::Pass
            } else {
                fate.clone()
            }
        });
        let seen = api.relay.watch(|| {
            site.post("/Users", &user("bob", json!({}))).try_later(503);
            site.patch(&ada.path(), &[replace("active", false)])
                .try_later(503);
            site.delete(&ada.path()).try_later(503);
            site.read(&ada)
        });
        assert_eq!(
            writes(&seen),
            ["POST /users", "PATCH /users/1", "DELETE /users/1"]
        );
    }
}

#[test]
fn a_change_or_a_delete_whose_answer_is_lost_is_seen_to_have_happened() {
    let api = Relayed::new();
    let site = api.serve(in_two_calls());
    let ada = site.user("ada");
    api.relay.judge(|seen| {
        if seen.line.starts_with("GET") {
            Fate::Pass
        } else {
            Fate::LoseAnswer
        }
    });
    let seen = api.relay.watch(|| {
        site.change(&ada, &[replace("title", "Chief"), replace("active", false)]);
        site.destroy(&ada);
    });
    assert_eq!(
        writes(&seen),
        [
            "PATCH /users/1",
            "PATCH /users/1?switch=",
            "DELETE /users/1"
        ]
    );
}

#[test]
fn a_failure_between_two_calls_leaves_nothing_half_written() {
    let api = Relayed::new();
    let site = api.serve(in_two_calls());
    let ada = site.user_with("ada", json!({ "title": "Clerk", "active": true }));
    let before = api.users();
    for (fate, status) in [(Fate::Drop, 503), (answer(422, "", "{}"), 400)] {
        api.relay.next(2, "?switch", fate);
        site.post("/Users", &user("bob", json!({ "active": false })))
            .error(status);
        site.patch(
            &ada.path(),
            &[replace("title", "Chief"), replace("active", false)],
        )
        .error(status);
        assert_eq!(api.users(), before);
    }
    site.user_with("bob", json!({ "active": false }));
}

#[test]
fn what_cannot_be_undone_is_logged() {
    let api = Relayed::new();
    let site = api.serve(in_two_calls());
    api.relay.judge(|seen| {
        if seen.line.starts_with(['G']) || seen.line.starts_with("POST") {
            Fate::Pass
        } else {
            Fate::Drop
        }
    });
    site.post("/Users", &user("ada", json!({ "active": false })))
        .try_later(503);
    site.gateway.logged(&["undoing it failed", "Delete"]);
}

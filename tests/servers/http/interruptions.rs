//! Lost responses, and failures between the calls of one operation.

use super::{Relayed, writes};
use crate::support::http_relay::{Action, respond};
use crate::support::{Json, json, replace, user};

/// Settings under which `enabled` is written by a second call, after the record.
fn in_two_calls() -> Json {
    json!({
        "set": {
            "enabled": { "request": "PATCH /users/{id}?switch", "body": r#"{"enabled": {value}}"# },
        },
    })
}

#[test]
fn a_create_whose_answer_is_lost_is_found_and_not_sent_again() {
    let api = Relayed::new();
    let site = api.serve(in_two_calls());
    api.relay
        .intercept_next(1, "POST /users", Action::DropResponse);
    let requests = api
        .relay
        .record(|| site.user_with("ada", json!({ "active": false })));
    assert_eq!(writes(&requests), ["POST /users", "PATCH /users/1?switch="]);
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
    for action in [
        Action::DropRequest,
        respond(500, "", "{}"),
        respond(200, "", "<html>Please sign in</html>"),
    ] {
        api.relay.intercept_writes(action);
        let requests = api.relay.record(|| {
            site.post("/Users", &user("bob", json!({}))).try_later(503);
            site.patch(&ada.path(), &[replace("active", false)])
                .try_later(503);
            site.delete(&ada.path()).try_later(503);
            site.read(&ada)
        });
        // Nothing is sent twice. The last write tries to disable the account that stayed.
        assert_eq!(
            writes(&requests),
            [
                "POST /users",
                "PATCH /users/1",
                "DELETE /users/1",
                "PATCH /users/1"
            ]
        );
    }
}

#[test]
fn a_change_or_a_delete_whose_response_is_lost_is_confirmed_by_a_read() {
    let api = Relayed::new();
    let site = api.serve(in_two_calls());
    let ada = site.user("ada");
    api.relay.intercept_writes(Action::DropResponse);
    let requests = api.relay.record(|| {
        site.change(&ada, &[replace("title", "Chief"), replace("active", false)]);
        site.destroy(&ada);
    });
    assert_eq!(
        writes(&requests),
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
    // The patch enables, because one that disables is applied even if a part of it fails.
    let ada = site.user_with("ada", json!({ "title": "Clerk", "active": false }));
    let before = api.users();
    for (action, status) in [(Action::DropRequest, 503), (respond(422, "", "{}"), 400)] {
        api.relay.intercept_next(2, "?switch", action);
        site.post("/Users", &user("bob", json!({ "active": false })))
            .error(status);
        site.patch(
            &ada.path(),
            &[replace("title", "Chief"), replace("active", true)],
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
    api.relay.intercept(|request| {
        if request.is_get() || request.line.starts_with("POST") {
            Action::Forward
        } else {
            Action::DropRequest
        }
    });
    site.post("/Users", &user("ada", json!({ "active": false })))
        .try_later(503);
    site.gateway.logged(&["undoing it failed", "Delete"]);
}

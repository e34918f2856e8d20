//! How the gateway interprets an API's responses: errors, wrong shapes, redirects and retries.

use std::time::Duration;

use super::{Relayed, writes};
use crate::support::client::Request;
use crate::support::http_relay::{Action, HttpRelay, respond};
use crate::support::{ids, json, replace, user, wait_until};

#[test]
fn an_answer_of_the_wrong_shape_is_never_an_empty_list_or_a_404() {
    let api = Relayed::new();
    let site = api.serve_with(json!({}), json!({ "max_response": "2KiB" }));
    let ada = site.user("ada");
    let page = "<!DOCTYPE html><html><h1>Not here</h1></html>";
    for (status, body) in [
        (200, page),
        (404, page),
        (502, page),
        (200, ""),
        (200, "{}"),
        (200, r#"{"error": "down"}"#),
        (200, "[1]"),
        (200, "[{"),
        (418, "{}"),
    ] {
        api.relay.intercept(move |_| respond(status, "", body));
        for reply in [
            site.get("/Users"),
            site.get(&ada.path()),
            site.post("/Users", &user("ada", json!({}))),
        ] {
            assert!(
                [502, 503].contains(&reply.status),
                "{status} {body} gave {reply:?}"
            );
        }
        api.relay.forward_all();
        wait_until("the circuit to close", || site.get("/Users").status == 200);
    }
    api.relay.intercept(|_| respond(404, "", "{}"));
    site.get("/Users").try_later(503).mentioning("path");
    api.relay
        .intercept(|_| respond(200, "", format!("[{}]", " ".repeat(4000))));
    site.get("/Users").error(502);
    site.gateway.logged(&["max_response"]);
}

#[test]
fn the_mapping_says_what_an_answer_means() {
    let api = Relayed::new();
    let errors = json!([
        { "is": "not_found", "at": "error.code", "equals": [17, 18] },
        { "is": "conflict", "status": "4xx", "contains": "EXISTS", "field": "login" },
        { "is": "try_later", "at": "header:X-Busy" },
        { "is": "invalid", "at": "error", "field": "title" },
    ]);
    let site = api.serve(json!({ "errors": errors }));
    let ada = site.user("ada");
    api.relay
        .intercept_next(1, "GET", respond(200, "", r#"{"error": {"code": 18}}"#));
    site.get(&ada.path()).error(404);
    api.relay
        .intercept_next(1, "POST", respond(400, "", "It exists."));
    site.post("/Users", &user("bob", json!({})))
        .refused(409, "uniqueness")
        .mentioning("`userName`");
    api.relay
        .intercept_next(1, "PATCH", respond(200, "", r#"{"error": "too grand"}"#));
    site.patch(&ada.path(), &[replace("title", "King")])
        .refused(400, "invalidValue")
        .mentioning("`title`");
    api.relay
        .intercept_next(1, "PATCH", respond(200, "X-Busy: yes", "{}"));
    assert_eq!(
        site.change(&ada, &[replace("title", "Chief")])["title"],
        "Chief"
    );
}

#[test]
fn a_disable_or_delete_that_the_api_ignores_is_503() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    let ada = site.user_with("ada", json!({ "active": true }));
    api.relay.intercept_writes(respond(200, "", "{}"));
    site.patch(&ada.path(), &[replace("active", false)])
        .try_later(503)
        .mentioning("still active");
    site.delete(&ada.path())
        .try_later(503)
        .mentioning("still there");
}

#[test]
fn a_read_is_tried_again() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    let ada = site.user("ada");
    for action in [Action::DropRequest, respond(500, "", "")] {
        api.relay.intercept_next(2, "GET", action);
        assert_eq!(api.relay.record(|| site.read(&ada)).len(), 3);
    }
}

#[test]
fn the_apis_retry_after_is_honoured() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    api.relay
        .intercept_next(1, "POST", respond(429, "Retry-After: 1", ""));
    let requests = api.relay.record(|| site.user("ada"));
    assert_eq!(writes(&requests), ["POST /users"; 2]);
    assert!(requests[2].time - requests[1].time >= Duration::from_secs(1));

    api.relay
        .intercept_next(1, "GET", respond(429, "Retry-After: 500", ""));
    let requests = api.relay.record(|| {
        for _ in 0..3 {
            let reply = site.get("/Users").try_later(503);
            let seconds: u32 = reply.header("retry-after").parse().unwrap();
            assert!(seconds > 300);
        }
    });
    assert_eq!(requests.len(), 1);
}

#[test]
fn a_redirect_is_followed_only_within_the_origin() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    let elsewhere = HttpRelay::to(&api.server.url);
    let ada = site.user("ada");
    api.relay
        .intercept_next(1, "GET", respond(302, "Location: /users/1?moved", ""));
    assert_eq!(site.read(&ada), ada);
    for status in [302, 307] {
        api.relay.intercept_next(
            1,
            "GET",
            respond(status, &format!("Location: {}/users/1", elsewhere.url), ""),
        );
        assert!(
            elsewhere
                .record(|| site
                    .get(&ada.path())
                    .try_later(503)
                    .mentioning("another origin"))
                .is_empty()
        );
    }
}

#[test]
fn an_answer_may_be_in_a_legacy_character_set() {
    let api = Relayed::new();
    let body = &b"[{\"id\": 1, \"login\": \"ren\xe9e\"}]"[..];
    api.relay.intercept(move |_| respond(200, "", body));
    api.serve(json!({})).get("/Users").error(502);
    assert_eq!(
        api.serve_with(json!({}), json!({ "charset": "latin1" }))
            .user_named("RENÉE")
            .id(),
        "1"
    );
}

#[test]
fn names_are_unique_in_any_case_although_the_api_searches_in_one() {
    let api = Relayed::new();
    let site = api.serve(
        json!({ "find": { "login": "GET /users?login={value}" }, "except": { "title": "Robot" } }),
    );
    let ada = site.user("Ada");
    assert_eq!(site.find("/Users", r#"userName eq "aDA""#), ids(&[&ada]));
    api.server
        .post("/users", json!({ "login": "r2", "title": "Robot" }));
    // An upsert would overwrite the robot, which is not the tenant's.
    for name in ["ada", "r2"] {
        assert!(
            writes(&api.relay.record(|| {
                site.post("/Users", &user(name, json!({})))
                    .refused(409, "uniqueness")
            }))
            .is_empty()
        );
    }
}

#[test]
fn the_new_key_is_where_the_mapping_says_or_is_looked_for() {
    let api = Relayed::new();
    for (id, status, headers, body) in [
        (Some("result.key"), 200, "", r#"{"result": {"key": KEY}}"#),
        (Some("header:X-Id"), 200, "X-Id: KEY", ""),
        (None, 201, "Location: /users/KEY", ""),
        (None, 204, "", ""),
        // The id of a job, which happens to equal another user's.
        (None, 202, "", r#"{"id": 1}"#),
    ] {
        let site = api.serve(json!({ "create": { "id": id } }));
        let url = format!("{}/users", api.server.url);
        api.relay.intercept(move |request| {
            if !request.line.starts_with("POST") {
                return Action::Forward;
            }

            // Creates the record itself, and reports the key in the form under test.
            let created = Request::to("POST", &url)
                .body(request.body.clone())
                .header("content-type", "application/json")
                .send();
            let key = created.json()["id"].to_string();
            respond(
                status,
                &headers.replace("KEY", &key),
                body.replace("KEY", &key),
            )
        });
        let name = format!("user{status}{id:?}");
        assert_eq!(
            api.server.get(&format!("/users/{}", site.user(&name).id()))["login"],
            name
        );
    }
}

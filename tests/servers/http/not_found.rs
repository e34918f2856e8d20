//! A 404 is believed from the API, and not from a proxy in front of it.

use super::{Relayed, writes};
use crate::support::client::Request;
use crate::support::http_relay::{Action, respond};
use crate::support::{Json, Site, json, user};

/// The content type and the body of a 404.
type Page = (&'static str, &'static str);

const PAGES: [Page; 4] = [
    ("text/plain", "404 page not found"),
    ("text/html", "<html><h1>Not Found</h1></html>"),
    ("application/json", r#"{"message": "no Route matched"}"#),
    ("text/plain", ""),
];

fn not_found((content_type, body): Page) -> Action {
    respond(404, &format!("Content-Type: {content_type}"), body)
}

/// Takes any 404 for one record at its word, as an API whose own is HTML needs.
fn trusting_get() -> Json {
    json!({ "get": { "errors": [{ "is": "not_found", "status": 404 }] } })
}

#[track_caller]
fn assert_outage(site: &Site, method: &str, path: &str) {
    let reply = site.request(method, path).send();
    assert!([502, 503].contains(&reply.status), "{reply:?}");
}

#[test]
fn a_proxys_404_is_an_outage() {
    let api = Relayed::new();
    api.server.post("/users", json!({ "login": "ada" }));
    api.server.post("/users", json!({ "login": "bob" }));
    for page in PAGES {
        // The proxy has lost every route, or only that to single records.
        for lost in ["/users", "/users/"] {
            api.relay.intercept(move |request| {
                if request.line.contains(lost) {
                    not_found(page)
                } else {
                    Action::Forward
                }
            });
            let site = api.serve(trusting_get());
            assert_outage(&site, "GET", "/Users/1");
            assert_outage(&site, "DELETE", "/Users/1");
        }
    }
    assert_eq!(api.users().as_array().unwrap().len(), 2);
}

#[test]
fn a_404_from_a_proxy_that_recovers_at_once_is_not_believed() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    let ada = site.user("ada");
    site.get("/Users/7").error(404);
    api.relay.intercept_next(1, "GET", not_found(PAGES[2]));
    site.destroy(&ada);
    assert_eq!(api.users(), json!([]));
}

#[test]
fn a_proxys_404_for_a_search_makes_no_duplicate() {
    let api = Relayed::new();
    let site = api.serve(json!({
        "find": { "login": { "request": "GET /users?login={value}", "ignores_case": true } },
        "errors": [{ "is": "empty", "status": 404 }],
    }));
    site.user("ada");
    api.relay.intercept(|request| {
        if request.is_get() {
            not_found(PAGES[0])
        } else {
            Action::Forward
        }
    });

    assert_outage(&site, "GET", "/Users");
    let create = || site.post("/Users", &user("ada", json!({}))).try_later(503);
    assert_eq!(writes(&api.relay.record(create)), [""; 0]);
}

#[test]
fn an_apis_own_404_is_believed_in_any_form() {
    let api = Relayed::new();
    for page in PAGES {
        let url = api.server.url.clone();
        api.relay.intercept(move |request| {
            let Some(path) = request.line.strip_prefix("GET ") else {
                return Action::Forward;
            };
            match Request::to("GET", &format!("{url}{path}")).send().status {
                404 => not_found(page),
                _ => Action::Forward,
            }
        });

        let site = api.serve(trusting_get());
        site.get("/Users/7").error(404);
        let users = [site.user("ada"), site.user("bob")];
        // Once the form is known, a 404 costs one other record and the same call again.
        let requests = api.relay.record(|| site.get("/Users/7").error(404));
        assert_eq!(requests.len(), 3);
        for user in &users {
            site.destroy(user);
            site.get(&user.path()).error(404);
        }
        assert_eq!(api.users(), json!([]));
    }
}

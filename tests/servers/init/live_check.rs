//! `check --live` reads an API's records back, and notices those that its list does not reach.

use super::canned::{Request, canned, ok, people, slice};
use crate::support::http_relay::{Action, respond};
use crate::support::web::WebServer;
use crate::support::{Config, Json, Tenant, assert_mentions, json, merged};

fn tenant(url: &str, http: Json, id: &str) -> Tenant {
    let users = json!({
        "http": merged(json!({ "path": "/users" }), http),
        "id": id,
        "attributes": [
            { "scim": "userName", "backend": "login" },
            { "scim": "active", "backend": "enabled" },
        ],
    });
    let mapping = json!({ "version": 1, "resources": { "User": users } });
    Tenant::new(&mapping.to_string(), json!({ "http": { "url": url } }))
}

#[track_caller]
fn check(url: &str, http: Json, code: i32) -> String {
    let config = Config::default().tenant("acme", &tenant(url, http, "id"));
    config.expect(code, &["check", "--live"])
}

fn json_server() -> WebServer {
    let server = WebServer::json_server();
    for user in people(12) {
        server.post("/users", user);
    }
    server
}

/// An API of 244 users with a right `get`.
#[track_caller]
fn check_list(list: fn(&Request, &[Json]) -> Option<Action>, http: Json, code: i32) -> String {
    let users = people(244);
    let api = canned(move |request| match request.url.path() {
        "/users" => list(request, &users),
        _ => ok(request.record("/users/", &users, "id")?.clone()),
    });
    check(&api.url, http, code)
}

#[test]
fn a_wrong_get_is_named() {
    let server = json_server();
    for http in [
        json!({ "get": "GET /stuff/{id}" }),
        json!({ "get": "GET /stuff/{id}", "list": { "partial": true } }),
        json!({ "get": "GET /users/7?unused={id}" }),
    ] {
        assert_mentions(
            &check(&server.url, http, 1),
            &["`get` does not read a listed record"],
        );
    }
    let http = json!({ "get": { "select": "data" } });
    assert_mentions(&check(&server.url, http, 1), &["`get`", "`select`"]);
}

#[test]
fn a_wrapper_beside_the_key_is_named() {
    for is_partial in [false, true] {
        let users = people(2);
        let api = canned(
            move |request| match request.record("/users/", &users, "id") {
                Some(user) => ok(json!({ "id": user["id"], "data": user })),
                None if is_partial => ok(json!([{ "id": 7 }, { "id": 10 }])),
                None => ok(users.clone().into()),
            },
        );
        let list = json!({ "partial": is_partial });
        let report = check(&api.url, json!({ "list": list }), 1);
        assert_mentions(&report, &["`get` gives no `login`", "`select`"]);
        check(
            &api.url,
            json!({ "list": list, "get": { "select": "data" } }),
            0,
        );
    }
}

#[test]
fn a_list_of_summaries_must_be_partial() {
    let list = |_: &Request, users: &[Json]| {
        let summary = |user: &Json| json!({ "id": user["id"], "login": user["login"] });
        ok(users.iter().map(summary).collect())
    };
    assert_mentions(
        &check_list(list, json!({}), 1),
        &["`list` leaves out `enabled`"],
    );
    check_list(list, json!({ "list": { "partial": true } }), 0);
}

#[test]
fn each_find_is_tried() {
    let server = json_server();
    let report = |request: &str, ignores_case: bool, code| {
        let call = json!({ "request": request, "ignores_case": ignores_case });
        check(&server.url, json!({ "find": { "login": call } }), code)
    };
    assert_mentions(
        &report("GET /users?email={value}", false, 1),
        &["the `find` for `login` does not find"],
    );
    assert_mentions(
        &report("GET /users?login={value}", true, 1),
        &["remove its `ignores_case`"],
    );
    assert_mentions(
        &report("GET /users?nope={value}", true, 0),
        &["ignores its filter"],
    );
    assert!(!report("GET /users?q={value}", true, 0).contains("`find`"));
}

#[test]
fn a_rule_that_writes_lower_case_needs_no_call_that_ignores_case() {
    let server = json_server();
    let call = json!({ "request": "GET /users?login={value}", "ignores_case": true });
    let http = json!({ "find": { "login": call } });
    let config = Config::default().tenant("acme", &tenant(&server.url, http, "id"));
    let mapping = config.read("mappings/acme.yaml");
    let rule = r#""backend":"login","write":"ToLower([userName])""#;
    config.write(
        "mappings/acme.yaml",
        &mapping.replace(r#""backend":"login""#, rule),
    );
    config.expect(0, &["check", "--live"]);

    server.post("/users", json!({ "login": "Capital", "enabled": true }));
    assert_mentions(&config.expect(1, &["check", "--live"]), &["`ignores_case`"]);
}

#[test]
fn a_find_that_hides_disabled_users_is_named() {
    let server = json_server();
    let request = server.request("PATCH", "/users/13", Some(&json!({ "enabled": false })));
    request.send().expect(200);
    let http = json!({ "find": { "login": "GET /users?enabled=true&login={value}" } });
    assert_mentions(
        &check(&server.url, http, 1),
        &["the `find` for `login` does not find"],
    );
}

#[test]
fn a_key_must_be_unique() {
    let server = json_server();
    let config = Config::default().tenant(
        "acme",
        &tenant(&server.url, json!({ "get": "none" }), "enabled"),
    );
    assert_mentions(
        &config.expect(1, &["check", "--live"]),
        &["cannot be the `id`"],
    );
}

#[test]
fn the_count_is_compared_with_a_total_that_the_mapping_lacks() {
    let server = json_server();
    let report = check(&server.url, json!({ "list": "GET /users?_limit=5" }), 1);
    assert_mentions(
        &report,
        &["gives 5 records, but the API says 12 at `header:x-total-count`"],
    );
}

#[test]
fn a_silent_limit_is_noticed() {
    let list = |request: &Request, users: &[Json]| {
        ok(slice(users, request.number("offset").unwrap_or(0), 200).into())
    };
    assert_mentions(
        &check_list(list, json!({}), 1),
        &["gives 200 records", "`offset`"],
    );
    check_list(list, json!({ "list": "GET /users?offset={offset}" }), 0);

    let without_paging = |_: &Request, users: &[Json]| ok(slice(users, 0, 200).into());
    assert_mentions(
        &check_list(without_paging, json!({}), 0),
        &["may be the API's limit"],
    );
}

#[test]
fn a_link_that_is_not_followed_is_noticed() {
    let list = |request: &Request, users: &[Json]| {
        let page = slice(users, request.number("at").unwrap_or(0), 3);
        Some(respond(
            200,
            "Link: </users?at=3>; rel=next",
            Json::from(page).to_string(),
        ))
    };
    assert_mentions(
        &check_list(list, json!({}), 1),
        &["the link at `header:link`"],
    );
}

#[test]
fn a_skipped_first_page_is_noticed() {
    let list = |request: &Request, users: &[Json]| {
        ok(slice(users, request.number("page").unwrap_or(0) * 50, 50).into())
    };
    let request = "GET /users?page={page}";
    assert_mentions(
        &check_list(list, json!({ "list": request }), 1),
        &["gives 194 records", "`first`"],
    );
    check_list(
        list,
        json!({ "list": { "request": request, "first": 0 } }),
        0,
    );
}

#[test]
fn a_mapping_that_fails_these_checks_is_still_reloaded() {
    let server = json_server();
    let site = tenant(&server.url, json!({}), "id").uncached().serve();
    let mapping = site.config.read("mappings/acme.yaml");
    let cut_short = mapping.replace(r#""path":"#, r#""list":"GET /users?_limit=5","path":"#);
    site.config.write("mappings/acme.yaml", &cut_short);
    site.config.expect(1, &["check", "--live"]);
    crate::support::wait_until("the reload", || site.list("/Users", &[]).total == 5);
}

//! Each way in which an API can page its list.

use super::Relayed;
use crate::support::http_relay::respond;
use crate::support::reply::texts;
use crate::support::{Json, json};

const USERS: usize = 7;

fn with_users() -> Relayed {
    let api = Relayed::new();
    for n in 0..USERS {
        api.server
            .post("/users", json!({ "login": format!("u{n}") }));
    }
    api
}

fn logins() -> Vec<String> {
    (0..USERS).map(|n| format!("u{n}")).collect()
}

#[test]
fn every_style_of_paging_reaches_every_record_once() {
    let api = with_users();
    for (list, calls) in [
        (json!({}), 1),
        (
            json!({ "request": "GET /users?_start={offset}&_limit={limit}", "page_size": 3 }),
            4,
        ),
        (
            json!({
                "request": "GET /users?_start={offset}&_limit=3",
                "total": "header:X-Total-Count",
            }),
            3,
        ),
        (
            json!({ "query": { "_page": "{page}", "_limit": "{limit}" }, "page_size": 4 }),
            3,
        ),
        (
            json!({ "request": "GET /users?_page=1&_limit=2", "next_link": "header:Link" }),
            4,
        ),
        (
            json!({
                "request": "GET /users?_limit=3&id_gte={cursor}&id_ne={cursor}",
                "next": "$[2].id",
            }),
            3,
        ),
        (
            json!({ "request": "GET /db", "select": "$.users[*]", "partial": true }),
            1 + USERS + USERS,
        ),
    ] {
        let site = api.serve(json!({ "list": list }));
        let requests = api.relay.record(|| {
            assert_eq!(
                site.list("/Users", &[]).texts("userName"),
                logins(),
                "{list}"
            )
        });
        assert!(
            requests.len() <= calls,
            "{list} took {} calls",
            requests.len()
        );
        assert_eq!(
            texts(&site.all_by_index("/Users", &[("count", "2")]), "userName"),
            logins(),
            "{list}"
        );
    }
}

#[test]
fn a_listing_that_would_be_short_or_endless_is_an_error() {
    let api = with_users();
    let refuses = |list: Json, words: &str| {
        let site = api.serve(json!({ "list": list }));
        site.get("/Users").error(502);
        site.gateway.logged(&[words]);
    };
    refuses(
        json!({ "request": "GET /users?_limit=3&ignored={offset}" }),
        "repeats a page",
    );
    refuses(
        json!({ "request": "GET /users?_limit=3", "total": "header:X-Total-Count" }),
        "fewer records",
    );
    api.relay.intercept(|_| {
        respond(
            200,
            "",
            r#"{"users": [{"id": 1}], "next": "http://127.0.0.1:1/users"}"#,
        )
    });
    refuses(
        json!({ "select": "users", "next_link": "next" }),
        "another origin",
    );
}

#[test]
fn a_filter_that_the_api_cannot_do_stays_within_the_scan_limit() {
    let api = with_users();
    let mapping = include_str!("../../../mappings/json-server.yaml");
    let site = api
        .server
        .tenant(mapping, json!({}))
        .with(json!({ "limits": { "scan": USERS - 1 } }))
        .serve();
    site.query("/Users", &[("filter", r#"userName co "3""#)])
        .refused(400, "tooMany");
    assert_eq!(site.user_named("U3")["userName"], "u3");
}

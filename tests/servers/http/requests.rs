//! What the gateway sends.

use std::time::Duration;

use super::{Relayed, writes};
use crate::support::http_relay::{RecordedRequest, respond};
use crate::support::{Json, concurrently, json, remove, replace, user};

const AWKWARD: &str = "a&b=c \"<é>\" {id} %41+#?\\";

fn last_write(requests: Vec<RecordedRequest>) -> RecordedRequest {
    requests
        .into_iter()
        .rfind(|request| !request.is_get())
        .unwrap()
}

#[test]
fn an_update_sends_the_changes_or_the_whole_record() {
    let api = Relayed::new();
    let name = json!({ "first": "Ada", "maiden": "Byron" });
    api.server.post(
        "/users",
        json!({ "login": "ada", "title": "Clerk", "name": name, "desk": 7, "etag": "x" }),
    );
    let sent = |http: Json, operations: &[Json]| {
        let site = api.serve(http);
        let requests = api
            .relay
            .record(|| site.change(&site.user_named("ada"), operations));
        serde_json::from_slice::<Json>(&last_write(requests).body).unwrap()
    };
    let changes = sent(
        json!({}),
        &[replace("name.givenName", "Augusta"), remove("title")],
    );
    assert_eq!(
        changes,
        json!({ "title": null, "name": { "first": "Augusta", "maiden": "Byron" } })
    );
    let whole = sent(
        json!({ "update": "PUT /users/{id}", "clear": "omit", "omit": ["etag"] }),
        &[remove("name.givenName")],
    );
    assert_eq!(
        whole,
        json!({ "login": "ada", "title": null, "name": { "maiden": "Byron" }, "desk": 7, "id": 1 })
    );
}

#[test]
fn a_value_stays_a_value_in_a_form_a_template_and_a_query() {
    for create in [
        json!({ "format": "form" }),
        json!({ "format": "form", "body": "login={login}&title={title}" }),
        json!({ "body": r#"{"login": {login}, "title": "{title}"}"# }),
    ] {
        let api = Relayed::new();
        let site = api.serve(json!({
            "create": create,
            "find": {
                "title": "GET /users?title={value}",
                "login": {
                    "request": "GET /users?login_like=^{value|regex}$",
                    "ignores_case": true,
                },
            },
        }));
        site.user_with("a.*(&id=1", json!({ "title": AWKWARD }));
        assert_eq!(
            api.users(),
            json!([{ "login": "a.*(&id=1", "title": AWKWARD, "id": 1 }]),
            "{create}"
        );
        assert_eq!(site.user_named("A.*(&ID=1")["title"], AWKWARD);
    }
}

#[test]
fn a_line_break_cannot_add_a_header() {
    let api = Relayed::new();
    let site = api.serve(json!({ "create": { "headers": { "X-Title": "{title}" } } }));
    site.post(
        "/Users",
        &user("ada", json!({ "title": "a\r\nX-Admin: 1" })),
    )
    .refused(400, "invalidValue");
    assert_eq!(
        last_write(
            api.relay
                .record(|| site.user_with("ada", json!({ "title": "Clerk" })))
        )
        .header("x-title"),
        "Clerk"
    );
}

#[test]
fn an_operation_may_take_several_calls_and_a_record_several_reads() {
    let api = Relayed::new();
    let mapping = r#"
version: 1
resources:
  User:
    http:
      path: /users
      create: [POST /users, { request: POST /seats, body: '{"id": {id}, "desk": "none"}' }]
      delete: ["DELETE /seats/{id}", "DELETE /users/{id}"]
      details: { seat: "GET /seats/{id}" }
      set: { seat.desk: { request: "PUT /seats/{id}", body: '{"desk": {value}}' } }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: seat.desk }"#;
    let site = api.server.tenant(mapping, json!({})).serve();
    let ada = site.user_with("ada", json!({ "title": "Corner" }));
    assert_eq!(site.list("/Users", &[]).only()["title"], "Corner");
    assert_eq!(
        api.server.get("/db"),
        json!({
            "users": [{ "login": "ada", "id": 1 }],
            "groups": [],
            "seats": [{ "desk": "Corner", "id": 1 }],
        })
    );
    site.destroy(&ada);
    assert_eq!(
        api.server.get("/db"),
        json!({ "users": [], "groups": [], "seats": [] })
    );
}

#[test]
fn what_the_api_lacks_is_501_and_discovery_says_so() {
    let api = Relayed::new();
    let ada = api.serve(json!({})).user("ada");
    let site = api.serve(json!({
        "create": "none",
        "update": "none",
        "delete": "none",
        "list": "none",
        "find": { "login": { "request": "GET /users?login={value}", "ignores_case": true } },
    }));
    let requests = api.relay.record(|| {
        site.post("/Users", &user("bob", json!({}))).error(501);
        site.patch(&ada.path(), &[replace("title", "Chief")])
            .error(501);
        site.delete(&ada.path()).error(501);
        site.get("/Users").error(501);
    });
    assert!(writes(&requests).is_empty());
    assert_eq!(site.user_named("ada").id(), ada.id());
    assert_eq!(
        site.get("/ServiceProviderConfig").json()["patch"]["supported"],
        false
    );
}

/// The relay plays the API, because none of the test servers speaks XML without SOAP.
#[test]
fn plain_xml_is_read_and_written_and_may_hold_no_dtd() {
    let api = Relayed::new();
    let mapping = r#"
version: 1
resources:
  User:
    http:
      format: xml
      namespaces: { h: "urn:hr" }
      get: GET /people/{id}
      update: { request: "PUT /people/{id}", body: "<h:person>{record}</h:person>" }
    id: "@no"
    attributes:
      - { scim: userName, backend: h:login }
      - { scim: title, backend: "h:field[@name='title']" }"#;
    let site = api
        .server
        .tenant(mapping, json!({ "url": api.relay.url }))
        .uncached()
        .serve();
    let person = r#"<person xmlns="urn:hr" no="7"><login>ada</login><desk>3</desk></person>"#;
    api.relay.intercept(move |_| respond(200, "", person));
    let requests = api.relay.record(|| {
        site.patch("/Users/7", &[replace("title", "<b>")])
            .expect(200)
    });
    let body = last_write(requests).text();
    let content = r#"<login xmlns="urn:hr">ada</login><desk xmlns="urn:hr">3</desk><h:field name="title">&lt;b&gt;</h:field>"#;
    assert_eq!(
        body,
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?><h:person xmlns:h="urn:hr">{content}</h:person>"#
        )
    );
    api.relay.intercept(move |_| {
        respond(
            200,
            "",
            format!(r#"<!DOCTYPE person [<!ENTITY e "x">]>{person}"#),
        )
    });
    site.get("/Users/7").error(502);
}

#[test]
fn calls_stay_within_the_rate_limit() {
    let api = Relayed::new();
    let site = api.serve_with(json!({}), json!({ "per_second": 10 }));
    let start = std::time::Instant::now();
    let requests = api
        .relay
        .record(|| concurrently(6, |n| site.get(&format!("/Users/{n}")).error(404)));
    // Only a lower bound, which no slow machine can break.
    assert!(requests[5].time - start >= Duration::from_millis(490));
}

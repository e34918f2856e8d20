//! APIs that are slow to show a write, rewrite values, or acknowledge a write without making it.

use std::time::{Duration, Instant};

use super::{Relayed, writes};
use crate::support::http_relay::{Action, respond};
use crate::support::{Json, Site, json, merged, replace, user};

fn with_teams(api: &Relayed, http: Json, members: Json) -> Site {
    let users = json!({
        "http": { "path": "/users" },
        "id": "id",
        "attributes": [{ "scim": "userName", "backend": "login" }],
    });
    let rules = json!([
        { "scim": "displayName", "backend": "name" },
        { "scim": "members", "backend": "members", "refers_to": members },
    ]);
    let groups = json!({
        "http": merged(json!({ "path": "/groups" }), http),
        "id": "id",
        "attributes": rules,
    });
    let mapping =
        json!({ "version": 1, "resources": { "User": users, "Group": groups } }).to_string();
    api.server
        .tenant(&mapping, json!({ "url": api.relay.url }))
        .uncached()
        .serve()
}

fn removal(id: &str) -> Json {
    json!({ "op": "remove", "path": format!("members[value eq \"{id}\"]") })
}

#[test]
fn a_disable_that_is_slow_to_show_is_waited_for_and_never_undone() {
    for (lag, status) in [
        (Duration::from_millis(50), 200),
        (Duration::from_secs(600), 503),
    ] {
        let api = Relayed::new();
        let site = api.serve(json!({}));
        let ada = site.user_with("ada", json!({ "active": true }));
        let stale = api.users()[0].to_string();
        let mut written = None;
        api.relay.intercept(move |request| match written {
            _ if !request.is_get() => {
                written = Some(Instant::now());
                Action::Forward
            }
            Some(at) if at.elapsed() < lag => respond(200, "", stale.clone()),
            _ => Action::Forward,
        });
        let requests = api.relay.record(|| {
            assert_eq!(
                site.patch(&ada.path(), &[replace("active", false)]).status,
                status
            )
        });
        assert_eq!(
            (writes(&requests).len(), &api.users()[0]["enabled"]),
            (1, &json!(false))
        );
    }
}

#[test]
fn a_404_for_a_write_is_502_while_the_record_exists() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    let ada = site.user("ada");
    api.relay.intercept_writes(respond(404, "", "{}"));
    site.delete(&ada.path()).error(502);
    site.patch(&ada.path(), &[replace("active", false)])
        .error(502);
}

#[test]
fn a_name_that_the_api_rewrites_makes_one_account() {
    let api = Relayed::new();
    let site =
        api.serve(json!({ "create": { "body": r#"{"login": "short", "asked": {login}}"# } }));
    assert_eq!(site.user("a.long.name")["userName"], "short");
    assert_eq!(api.users().as_array().unwrap().len(), 1);
}

#[test]
fn a_new_record_that_cannot_be_read_back_is_deleted() {
    let api = Relayed::new();
    let site = api.serve(json!({}));
    api.relay.intercept(|request| {
        if request.line == "GET /users/1" {
            respond(500, "", "")
        } else {
            Action::Forward
        }
    });
    site.post("/Users", &user("ada", json!({}))).try_later(503);
    assert_eq!(api.users(), json!([]));
}

#[test]
fn only_a_rule_makes_an_error_an_empty_list() {
    let api = Relayed::new();
    let list = json!({ "select": "data" });
    api.relay
        .intercept(|_| respond(200, "", r#"{"data": null, "error": "down"}"#));
    api.serve(json!({ "list": list })).get("/Users").error(502);
    api.relay.intercept(|_| respond(404, "", "{}"));
    api.serve(json!({ "errors": [{ "is": "not_found", "status": 404 }] }))
        .get("/Users")
        .error(502);
    assert_eq!(
        api.serve(json!({ "errors": [{ "is": "empty", "status": 404 }] }))
            .get("/Users")
            .json()["totalResults"],
        0
    );
}

#[test]
fn an_omitted_field_is_sent_when_it_changes() {
    let api = Relayed::new();
    let site = api.serve(json!({ "update": "PUT /users/{id}", "omit": ["password"] }));
    let ada = site.user_with("ada", json!({ "password": "first" }));
    site.change(&ada, &[replace("password", "second")]);
    assert_eq!(api.users()[0]["password"], "second");
}

#[test]
fn a_whole_update_is_never_built_from_a_summary() {
    let api = Relayed::new();
    let site = with_teams(
        &api,
        json!({ "update": "PUT /groups/{id}" }),
        json!("Group"),
    );
    for name in ["a", "b", "c", "d"] {
        api.server
            .post("/groups", json!({ "name": name, "rights": "all" }));
    }
    let summaries =
        json!([1, 2, 3, 4].map(|id| json!({ "id": id, "name": id.to_string() }))).to_string();
    api.relay.intercept(move |request| {
        if request.line == "GET /groups" {
            respond(200, "", summaries.clone())
        } else {
            Action::Forward
        }
    });
    site.get("/Groups");
    let members = json!(["group-2", "group-3", "group-4"].map(|id| json!({ "value": id })));
    assert_eq!(
        site.patch("/Groups/group-1", &[replace("members", members)])
            .status,
        204
    );
    assert_eq!(
        api.server.get("/groups/1"),
        json!({ "id": 1, "name": "a", "rights": "all", "members": [2, 3, 4] })
    );
}

#[test]
fn a_member_removal_that_the_api_ignores_is_503() {
    let list = json!({ "request": "GET /groups/{id}?members", "select": "members" });
    for http in [
        json!({}),
        json!({
            "links": { "members": { "list": list, "remove": "DELETE /groups/{id}/{member}" } },
        }),
    ] {
        let api = Relayed::new();
        let site = with_teams(&api, http, json!("User"));
        site.user("ada");
        api.server
            .post("/groups", json!({ "name": "staff", "members": [1] }));
        api.relay.intercept_writes(respond(200, "", "{}"));
        site.patch("/Groups/group-1", &[removal("1")])
            .try_later(503)
            .mentioning("still shows");
    }
}

#[test]
fn unreadable_members_are_502_and_not_an_empty_group() {
    let api = Relayed::new();
    api.server.post(
        "/groups",
        json!({ "name": "staff", "members": [{ "id": 1 }] }),
    );
    for http in [
        json!({}),
        json!({ "links": { "members": { "list": "GET /groups/{id}/a/b" } } }),
    ] {
        with_teams(&api, http, json!("User"))
            .get("/Groups/group-1")
            .error(502);
    }
}

#[test]
fn a_secret_that_the_api_quotes_is_not_logged() {
    let api = Relayed::new();
    let site = api.serve_with(json!({}), json!({ "query": { "key": "TenantKey1" } }));
    api.relay.intercept_next(
        1,
        "POST",
        respond(422, "", r"no: Sommer-Gr\u00fcn, key=TenantKey1."),
    );
    site.post("/Users", &user("ada", json!({ "password": "Sommer-Grün" })))
        .error(400);
    site.gateway.logged(&["gave 422: (withheld"]);
}

//! `init` puts in a documented path the field that its parameter names, or drafts no call.

use super::canned::{canned, ok, people, slice};
use super::{Drafted, init};
use crate::support::http_relay::{HttpRelay, respond};
use crate::support::{Config, Json, assert_mentions, json, merged};

fn body(required: &[&str], properties: Json) -> Json {
    let schema = json!({ "required": required, "properties": properties });
    json!({ "parameters": [{ "in": "body", "name": "user", "schema": schema }] })
}

/// An API that lists and writes users under `/admin`, by name. It pages only when asked for a page.
fn init_with(more_paths: Json) -> (HttpRelay, Drafted) {
    let with_alias = |user| merged(user, json!({ "alias": "" }));
    let users = Vec::from_iter(people(7).into_iter().map(with_alias));
    let paths = json!({
        "/admin/users": { "get": {}, "post": body(&["username"], json!({ "username": {}, "email": {} })) },
        "/admin/users/{username}": {
            "patch": body(&["alias"], json!({ "alias": {}, "email": {}, "enabled": {} })),
            "delete": {},
        },
        "/orgs/{org}/teams": { "get": {} },
    });
    let document = json!({ "swagger": "2.0", "paths": merged(paths, more_paths) });
    let api = canned(move |request| match request.url.path() {
        "/swagger.json" => ok(document.clone()),
        "/v1/admin/users" => {
            let size = request.number("limit").unwrap_or(30);
            ok(match request.number("page") {
                Some(page) if page > 0 => slice(&users, (page - 1) * size, size).into(),
                _ => users.clone().into(),
            })
        }
        _ => ok(request.record("/v1/users/", &users, "login")?.clone()),
    });
    let drafted = init(&["--backend", &format!("{}/v1/admin/users", api.url)]);
    (api, drafted)
}

#[test]
fn a_path_that_no_read_has_tried_gets_no_write() {
    let (api, drafted) = init_with(json!({}));
    assert_mentions(
        drafted.undecided(),
        &[
            "`update: none`",
            "`delete: none`",
            "`username` in its path takes `login`",
        ],
    );
    assert_mentions(&drafted.mapping(), &["# delete: 'DELETE /users/{login}'"]);
    let path = drafted.scim.user_named("user1").path();
    let requests = api.record(|| {
        drafted.scim.delete(&path).error(501);
    });
    assert!(requests.iter().all(|request| request.is_get()));
}

#[test]
fn a_read_elsewhere_shows_what_a_parameter_takes() {
    let (_api, drafted) = init_with(json!({ "/users/{username}": { "get": {} } }));
    assert_mentions(
        &drafted.mapping(),
        &[
            "GET /admin/users?page={page}&limit={limit}",
            "id: login",
            "  delete: 'DELETE /admin/users/{id}'",
            "{ backend: username, write: '[userName]', apply: create }",
        ],
    );
    assert_mentions(
        drafted.undecided(),
        &["`alias`, which is empty", "/orgs/{org}/teams"],
    );
}

#[test]
fn a_member_is_named_as_the_path_asks() {
    let users = people(4);
    let team = json!({ "id": 1, "name": "Staff" });
    let document = json!({ "openapi": "3.0.0", "paths": {
        "/users": { "get": {} },
        "/teams/{id}/members/{username}": { "put": {}, "delete": {} },
    } });
    let api = canned(move |request| match request.url.path() {
        "/openapi.json" => ok(document.clone()),
        "/users" => ok(users.clone().into()),
        "/teams" => ok(json!([team])),
        "/teams/1" => ok(team.clone()),
        "/teams/1/members" => ok(slice(&users, 0, 3).into()),
        _ => ok(request.record("/users/", &users, "id")?.clone()),
    });
    let mapping = init(&["--backend", &api.url]).mapping();
    assert_mentions(&mapping, &["DELETE /teams/{id}/members/{member.login}"]);
}

#[test]
fn an_api_that_reads_by_post_is_sent_to_the_manual() {
    let api = canned(|_| Some(respond(405, "", "{}")));
    let output = Config::default().expect(1, &["init", "acme", "--backend", &api.url]);
    assert_mentions(&output, &["reads by POST", "docs/http.md"]);
}
